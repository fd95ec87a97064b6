"""What a generator returns."""

from oftcore._arrays import F64
from oftcore._io.formats.writing import write_instance
from oftcore._io.places import PathLike, Place
from oftcore._problem import Problem
from oftcore._tables import arrow


class Generated(Problem):
    """A `Problem` from a generator. `x` and `y` are its nodes' coordinates, where the family has any."""

    x: F64 | None = None
    y: F64 | None = None

    def write(self, path: PathLike, *, format: str | None = None) -> None:
        """Like `oftcore.write`, with `x` and `y` in the node table."""
        axes = {"x": self.x, "y": self.y}
        extra = {axis: arrow.from_numpy(values) for axis, values in axes.items() if values is not None}
        write_instance(self, Place.at(path), format, extra)


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
