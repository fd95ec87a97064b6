"""How much memory this process may use, and how much a solve needs."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from oftcore._errors import InvalidProblem
from oftcore._system.cgroups import cgroup_folders

# The peak of a whole job, the problem included, with some room to spare.
BYTES_PER_EDGE = 110
BYTES_PER_NODE = 200
# The same with Newton steps, on a mesh. They are left out where they would not fit, so no job needs this
# much.
_NEWTON_BYTES_PER_EDGE = 200

# Any process that has started has this much, so smaller jobs skip the look at the system's limits.
_ALWAYS_FITS = 32 * 2**20


def estimate_memory(nodes: int, edges: int) -> int:
    """The bytes that reading and solving take, above the idle process."""
    return BYTES_PER_EDGE * edges + BYTES_PER_NODE * nodes


def usable_memory() -> int:
    """The bytes that this process may use: the least of the machine, its cgroups, rlimits and SLURM job."""
    import psutil

    return min(psutil.virtual_memory().total, *_cgroup_limits(Path("/")), *_rlimits(), _slurm_limit())


def require_memory(nodes: int, edges: int) -> None:
    """Refuse a problem that cannot be solved in this process."""
    needed = estimate_memory(nodes, edges)
    if needed > _ALWAYS_FITS and needed > (usable := usable_memory()):
        raise InvalidProblem(
            f"{nodes:,} nodes and {edges:,} edges need about {needed / 1e9:,.1f} GB of memory, "
            f"and this process may use {usable / 1e9:,.1f} GB"
        )


def has_room_for_newton(nodes: int, edges: int) -> bool:
    needed = _NEWTON_BYTES_PER_EDGE * edges + BYTES_PER_NODE * nodes
    return needed <= _ALWAYS_FITS or needed <= usable_memory()


def release_memory() -> None:
    """Give back to the system what Arrow's allocator and the C library keep after it was freed."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@cache
def _cgroup_limits(root: Path) -> tuple[int, ...]:
    """The limit of this process's cgroup and of each one above it."""
    limits = []
    for folder in cgroup_folders("memory", root):
        for file in ("memory.max", "memory.limit_in_bytes"):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no such file, or the word "max"
                limits.append(int((folder / file).read_text()))
    return tuple(limits)


def _rlimits() -> Iterator[int]:
    """These limits count address space, so what is mapped but not in use is taken off."""
    if sys.platform != "linux":
        return
    try:
        import resource
    except ImportError:
        return
    import psutil

    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            used = psutil.Process().memory_info()
            yield max(0, limit - max(0, getattr(used, counted) - used.rss))


def _slurm_limit() -> int:
    """SLURM gives mebibytes, and 0 for all of the node."""

    def number(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdecimal() else 0

    cores = number("SLURM_CPUS_ON_NODE") or number("SLURM_CPUS_PER_TASK") or 1
    return (number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * cores) * 2**20 or sys.maxsize
