"""The columns of a transport problem, from a cost matrix and two histograms."""

from typing import Any

import numpy as np

from oftcore._arrays import I32, Numbers
from oftcore._errors import InvalidProblem
from oftcore._tables import checks
from oftcore._tables.faults import BadColumn, refuse
from oftcore._tables.numbers import host_column, precision


def transport_columns(cost: Any, supply: Any, demand: Any) -> tuple[I32, I32, Numbers, Numbers, float]:
    """Source, target, cost, supply and the supplies' precision. The rows are the first nodes."""
    if hasattr(cost, "tocoo"):
        matrix = (cost.get() if hasattr(cost, "get") and not isinstance(cost, dict) else cost).tocoo()
        rows, columns = _shape(matrix)
        order = np.lexsort((matrix.col, matrix.row))
        source, target, values = matrix.row[order], matrix.col[order] + rows, matrix.data[order]
    else:
        try:
            matrix = cost if hasattr(cost, "__cuda_array_interface__") else np.asarray(cost)
        except ValueError as error:
            raise InvalidProblem("cost must be a matrix, with rows of one length") from error
        rows, columns = _shape(matrix)
        checks.require_room(rows + columns, rows * columns)
        source = np.repeat(np.arange(rows, dtype=np.int32), columns)
        target = np.tile(np.arange(rows, rows + columns, dtype=np.int32), rows)
        values = host_column(matrix.reshape(-1), "cost")
    try:
        values = checks.checked(values, "cost", len(source))
    except BadColumn as error:
        if error.row is None:
            raise
        raise InvalidProblem(
            f"cost[{source[error.row]}, {target[error.row] - rows}]: {error.fault}"
        ) from None
    (gives, one), (takes, other) = _histogram(supply, "supply", rows), _histogram(demand, "demand", columns)
    return source, target, values, np.concatenate([gives, 0 - takes]), max(one, other)


def _shape(matrix: Any) -> tuple[int, int]:
    if len(matrix.shape) != 2:
        raise InvalidProblem(f"cost must be a matrix, not of the shape {tuple(matrix.shape)}")
    return int(matrix.shape[0]), int(matrix.shape[1])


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
