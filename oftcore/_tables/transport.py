"""Transport problems, from a cost matrix and two histograms. The rows are the first nodes."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from oftcore._arrays import I32, Numbers
from oftcore._errors import InvalidProblem
from oftcore._tables import checks, labels
from oftcore._tables.faults import BadColumn, quoted, refuse
from oftcore._tables.ids import ids_of_objects
from oftcore._tables.numbers import precision
from oftcore._tables.sparse import entries, on_edges

Made = TypeVar("Made")

_SINK_MARK = " (sink)"


def from_cost_matrix(make: Callable[..., Made], cost: Any, supply: Any, demand: Any, capacity: Any) -> Made:
    """`make` takes the arguments of `Problem`."""
    matrix = entries(cost) if hasattr(cost, "tocoo") else _dense(cost, "cost")
    if len(matrix.shape) != 2:
        raise InvalidProblem(f"cost must be a matrix, not of the shape {tuple(matrix.shape)}")
    shape = rows, columns = int(matrix.shape[0]), int(matrix.shape[1])
    if hasattr(matrix, "tocoo"):
        order = np.lexsort((matrix.col, matrix.row))
        source, target, values = matrix.row[order], matrix.col[order] + rows, matrix.data[order]
        if hasattr(capacity, "tocoo"):
            capacity = on_edges(capacity, "capacity", matrix)[order]
    else:
        checks.require_room(rows + columns, rows * columns)
        source = np.repeat(np.arange(rows, dtype=np.int32), columns)
        target = np.tile(np.arange(rows, rows + columns, dtype=np.int32), rows)
        values = _with_masked_forbidden(matrix).reshape(-1)

    sides = [_side("index", cost, supply, capacity), _side("columns", cost, demand, capacity)]
    gives, one = _histogram(labels.aligned(supply, "supply", sides[0]), "supply", rows)
    takes, other = _histogram(labels.aligned(demand, "demand", sides[1]), "demand", columns)
    by_label = capacity if labels.is_pandas(capacity) and capacity.ndim == 1 else None
    capacity = None if by_label is not None else _on_pairs(capacity, sides, shape, source, target)
    names = _names(sides, shape)
    try:
        ids = None if names is None else node_ids(names[:rows], names[rows:])
        problem: Any = make(
            source, target, values, np.concatenate([gives, 0 - takes]), capacity, node_ids=ids
        )
    except BadColumn as error:
        if error.row is None or error.column not in ("cost", "capacity"):
            raise
        row, column = int(source[error.row]), int(target[error.row])
        pair = f"{quoted(names[row])}, {quoted(names[column])}" if names else f"{row}, {column - rows}"
        cure = "; to forbid the pair, give inf" if error.column == "cost" and "NaN" in error.fault else ""
        raise InvalidProblem(f"{error.column}[{pair}]: {error.fault}{cure}") from None
    problem.supply_precision, problem._shape, problem._own_nodes = max(one, other), shape, names
    return problem if by_label is None else problem.replace(capacity=by_label)


def node_ids(rows: list[Any], columns: list[Any]) -> Any:
    """Distinct ids for the labels of both sides, or `None` if a side repeats a label."""
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        return None
    return ids_of_objects(rows + sink_ids(rows, columns))


def sink_ids(sources: list[Any], sinks: list[Any]) -> list[Any]:
    """The sinks' labels, with a mark on those that a source has too."""
    taken, ids = set(map(str, sources)), []
    for label in sinks:
        while str(label) in taken:
            label = f"{label}{_SINK_MARK}"
        taken.add(str(label))
        ids.append(label)
    return ids


def _dense(matrix: Any, name: str) -> Any:
    if hasattr(matrix, "__cuda_array_interface__") or isinstance(matrix, np.ma.MaskedArray):
        return matrix
    try:
        return np.asarray(matrix)
    except ValueError as error:
        raise InvalidProblem(f"{name} must be a matrix, with rows of one length") from error


def _with_masked_forbidden(cost: Any) -> Any:
    if not isinstance(cost, np.ma.MaskedArray):
        return cost
    if not np.ma.is_masked(cost):
        return np.asarray(cost)
    # As objects, integers that float64 would round are refused.
    is_large = cost.dtype.kind in "iu" and (abs(cost.filled(0)) >= 2**53).any()
    return np.where(cost.mask, np.inf, np.asarray(cost, object if is_large else None))


def _side(axis: str, cost: Any, histogram: Any, capacity: Any) -> Any:
    """The index that the others follow: that of the cost, or else the first that there is."""
    frames = [
        getattr(each, axis) if labels.is_pandas(each) and each.ndim == 2 else None
        for each in (cost, capacity)
    ]
    found = (frames[0], labels.index_of(histogram), frames[1])
    return next((index for index in found if index is not None), None)


def _names(sides: list[Any], shape: tuple[int, int]) -> list[Any] | None:
    """The labels of the rows and then of the columns, if either has any."""
    if all(side is None or labels.is_default(side) for side in sides):
        return None
    listed = [
        range(count) if side is None else side.tolist() for side, count in zip(sides, shape, strict=True)
    ]
    return [*listed[0], *listed[1]] if tuple(map(len, listed)) == shape else None


def _on_pairs(capacity: Any, sides: list[Any], shape: tuple[int, int], source: I32, target: I32) -> Any:
    """A matrix of capacities in the order of the edges. Anything else is already in that order."""
    if labels.is_pandas(capacity):
        for axis, side in enumerate(sides):
            if (order := labels.order(capacity.axes[axis], "capacity", side)) is not None:
                capacity = capacity.take(order, axis)
        capacity = np.ma.array(capacity.fillna(0).infer_objects().to_numpy(), mask=capacity.isna().to_numpy())
    elif hasattr(capacity, "tocoo"):
        capacity = entries(capacity).toarray()
    is_nested = isinstance(capacity, list | tuple) and len(capacity) and np.ndim(capacity[0]) == 1
    if not (is_nested or len(getattr(capacity, "shape", ())) == 2):
        return capacity
    matrix = _dense(capacity, "capacity")
    if tuple(matrix.shape) == shape:
        is_complete = len(source) == shape[0] * shape[1]
        return matrix.reshape(-1) if is_complete else matrix[source, target - shape[0]]
    if sorted(matrix.shape) == sorted((1, len(source))):
        return matrix.reshape(-1)
    raise InvalidProblem(f"capacity has the shape {tuple(matrix.shape)}, but cost has {shape}")


def _histogram(values: Any, name: str, count: int) -> tuple[Numbers, float]:
    """The amounts and their precision. `None` or an empty list is uniform, with a total of 1."""
    column = np.zeros(0) if values is None else checks.sequence(values, name)
    if not len(column):
        column = np.full(count, 1 / max(count, 1))
    if len(column) != count:
        side = "rows" if name == "supply" else "columns"
        raise BadColumn(name, None, f"has {len(column):,} values, but cost has {count:,} {side}")
    try:
        amounts = checks.checked(column, "supply", count)
    except BadColumn as error:
        raise BadColumn(name, error.row, error.fault) from None
    refuse(
        name, amounts < 0, lambda row: f"{amounts[row]} is negative; give supply and demand without a sign"
    )
    return amounts, precision(column)
