"""Minimum-cost flow by entropic optimal flow transport, with an exact finish and a proof.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from oftcore._errors import DeviceError, InvalidProblem, ProofError
from oftcore._options import Options
from oftcore._progress import Progress
from oftcore._status import Status
from oftcore._version import __version__

if TYPE_CHECKING:
    from oftcore import generate
    from oftcore._io.formats import read, write
    from oftcore._point_problem import PointProblem
    from oftcore._problem import Problem
    from oftcore._solution import Solution
    from oftcore._solve import solve
    from oftcore._verify import verify

__all__ = [
    "DeviceError",
    "InvalidProblem",
    "Options",
    "PointProblem",
    "Problem",
    "Progress",
    "ProofError",
    "Solution",
    "Status",
    "__version__",
    "generate",
    "read",
    "solve",
    "verify",
    "write",
]

# These load NumPy, Arrow or Numba, so they wait for their first use: the command line starts at once.
_MODULE_OF = {
    "PointProblem": "_point_problem",
    "Problem": "_problem",
    "Solution": "_solution",
    "read": "_io.formats",
    "solve": "_solve",
    "verify": "_verify",
    "write": "_io.formats",
}


def __getattr__(name: str) -> Any:
    if name == "generate":
        return import_module("oftcore.generate")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'oftcore' has no attribute {name!r}")
    return getattr(import_module(f"oftcore.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
