"""What makes columns a valid problem. Valid input is only read, and nothing large is allocated for it."""

from typing import Any

import numpy as np

from oftcore._arrays import I32, UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._system.memory import require_memory
from oftcore._tables import arrow
from oftcore._tables.faults import BadColumn, refuse
from oftcore._tables.numbers import CAPACITIES, host_column, numbers, unlimited

# The solver adds a node and an edge for each node with a capacity. With those, node numbers still fit
# int32, and the two ends of all edges can be counted in uint32.
MOST_NODES = 10**9
MOST_EDGES = 10**9

# No limit, a forbidden edge, and a node that gives any amount. A supply may also be -inf.
_MAY_BE_INF = (*CAPACITIES, "cost", "supply")


def require_limits(nodes: int, edges: int) -> None:
    for count, most, what in ((nodes, MOST_NODES, "nodes"), (edges, MOST_EDGES, "edges")):
        if count > most:
            raise InvalidProblem(f"{count:,} {what} are more than the limit of {most:,}")


def require_room(nodes: int, edges: int) -> None:
    """Refuse, before anything is allocated, a size that is past the limits or the memory."""
    require_limits(nodes, edges)
    require_memory(nodes, edges)


def is_scalar(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.ndim == 0


def sequence(values: Any, name: str) -> Any:
    """A host column for which one number cannot stand."""
    column = host_column(values, name)
    if is_scalar(column):
        raise BadColumn(name, None, f"must be a list or an array, not {values!r}")
    return column


def node_numbers(column: Any, name: str, nodes: int, first: int = 0) -> I32:
    """The ends of edges as int32 from 0, where the caller counts from `first`."""
    if not isinstance(column, np.ndarray) and column.type == "int32" and not column.null_count:
        column = arrow.to_numpy(column)
    ends = column if isinstance(column, np.ndarray) and column.dtype.kind in "iu" else numbers(column, name)
    if ends.dtype.kind == "f":
        refuse(name, ends != np.rint(ends), lambda row: f"{ends[row]} is not a node number")
    if len(ends) and (ends.min() < first or ends.max() >= first + nodes):
        known = f"the nodes are {first} to {first + nodes - 1}" if nodes else "there are no nodes"
        bad = (ends < first) | (ends >= first + nodes)
        refuse(name, bad, lambda row: f"there is no node {ends[row]}; {known}")
    return np.require(ends - first if first else ends, np.int32, ["C", "A", "W", "E"])


def checked(values: Any, name: str, count: int) -> Numbers:
    """A column of `count` numbers, or one number for all: finite, but where `inf` has a meaning."""
    column = host_column(values, name)
    if is_scalar(column):
        return np.repeat(checked(column.reshape(1), name, 1), count)
    require_length(column, name, count)
    array = numbers(column, name)
    if array.dtype.kind == "i":
        if array.min(initial=0) < -UNLIMITED:
            refuse(name, array < -UNLIMITED, "-2^63 is out of range")
    elif not (array.min(initial=0) > -np.inf and (name in _MAY_BE_INF or array.max(initial=0) < np.inf)):
        refuse(name, np.isnan(array), "the value is NaN")
        if name != "supply":
            bad = np.isneginf(array) if name in _MAY_BE_INF else np.isinf(array)
            refuse(name, bad, lambda row: f"the value must be finite, not {array[row]}")
    return array


def require_length(column: Any, name: str, count: int) -> None:
    if len(column) != count:
        other = "supply" if name.startswith("node") else "source"
        raise BadColumn(name, None, f"has {len(column):,} values, but {other} has {count:,}")


def require_not_negative(capacity: Numbers, name: str) -> None:
    if capacity.min(initial=0) < 0:
        refuse(name, capacity < 0, lambda row: f"{capacity[row]} is negative; for no limit, give inf")


def require_ordered(lower: Numbers, capacity: Numbers) -> None:
    above = lower > capacity
    if lower.dtype != capacity.dtype:
        # NumPy compared them as floats, which cannot tell large neighbours apart.
        close = np.flatnonzero((lower == capacity) & (abs(lower) >= 2**53))
        above[close] = lower[close].astype(object) > capacity[close].astype(object)
        above &= ~unlimited(capacity)
    refuse("lower", above, lambda row: f"the lower bound {lower[row]} is above the capacity {capacity[row]}")


def require_nothing_forced(cost: Numbers, lower: Numbers, capacity: Numbers | None) -> None:
    """An edge of cost `inf` carries nothing, so its bounds must allow that."""
    if cost.dtype.kind == "f" and cost.max(initial=0) == np.inf:
        forbidden, fault = cost == np.inf, "forces flow onto an edge whose cost is inf"
        refuse("lower", forbidden & (lower > 0), lambda row: f"the lower bound {lower[row]} {fault}")
        if capacity is not None:
            refuse(
                "capacity", forbidden & (capacity < 0), lambda row: f"the capacity {capacity[row]} {fault}"
            )


def require_undirected(cost: Numbers, lower: Numbers | None) -> None:
    """With a negative cost or a lower bound, an edge's direction would be a choice of its own."""
    if cost.min(initial=0) < 0:
        refuse("cost", cost < 0, lambda row: f"an undirected edge cannot have the negative cost {cost[row]}")
    if lower is not None:
        refuse(
            "lower", lower != 0, lambda row: f"an undirected edge cannot have the lower bound {lower[row]}"
        )
