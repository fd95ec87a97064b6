"""What a generator returns."""

from typing import NamedTuple

from oftcore._arrays import F64
from oftcore._formats.places import PathLike, Place
from oftcore._formats.writing import write_instance
from oftcore._input import arrow
from oftcore._problem import Problem


class Generated(NamedTuple):
    """A problem, and where to draw its nodes if they have a place."""

    problem: Problem
    x: F64 | None = None
    y: F64 | None = None

    def write(self, path: PathLike, *, format: str | None = None) -> None:
        """Like `oftcore.write`, with `x` and `y` in the node table."""
        axes = {"x": self.x, "y": self.y}
        extra = {axis: arrow.from_numpy(values) for axis, values in axes.items() if values is not None}
        write_instance(self.problem, Place.at(path), format, extra)


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
