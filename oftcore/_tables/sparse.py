"""Problems from sparse matrices."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from oftcore._errors import InvalidProblem
from oftcore._tables import checks

Made = TypeVar("Made")


def from_sparse(
    make: Callable[..., Made], cost: Any, supply: Any, capacity: Any, lower: Any, node_capacity: Any
) -> Made:
    """`make` takes the arguments of `Problem`."""
    if not hasattr(cost, "tocoo"):
        raise InvalidProblem(f"cost must be a sparse matrix, not a {type(cost).__name__}")
    edges = entries(cost)
    nodes = len(checks.sequence(supply, "supply"))
    if edges.shape != (nodes, nodes):
        raise InvalidProblem(f"cost has the shape {edges.shape}, but supply has {nodes:,} nodes")
    capacity, lower = on_edges(capacity, "capacity", edges), on_edges(lower, "lower", edges)
    return make(edges.row, edges.col, edges.data, supply, capacity, lower, node_capacity)


def entries(matrix: Any) -> Any:
    """A SciPy COO matrix. That of a cupyx matrix is fetched from the device."""
    is_on_device = hasattr(matrix, "get") and not isinstance(matrix, dict)
    return (matrix.get() if is_on_device else matrix).tocoo()


def on_edges(values: Any, name: str, edges: Any) -> Any:
    """A matrix's entries in the order of the edges. Anything else is already in that order."""
    if not hasattr(values, "tocoo"):
        return values
    matrix = entries(values)
    if matrix.shape != edges.shape:
        raise InvalidProblem(f"{name} has the shape {matrix.shape}, but cost has {edges.shape}")
    if np.array_equal(matrix.row, edges.row) and np.array_equal(matrix.col, edges.col):
        return matrix.data

    nodes = edges.shape[1]
    wanted, stored = (each.row.astype(np.int64) * nodes + each.col for each in (edges, matrix))
    common, edge, entry = np.intersect1d(wanted, stored, return_indices=True)
    faults = [(np.setdiff1d(stored[matrix.data != 0], common), f"is in {name} but not in cost")]
    if name == "capacity":
        faults.append((np.setdiff1d(wanted, common), "is in cost but not in capacity"))
    for keys in (np.sort(wanted), np.sort(stored)):
        faults.append(
            (keys[1:][keys[1:] == keys[:-1]], f"is stored twice, so {name} needs the order of cost")
        )
    for keys, fault in faults:
        if len(keys):
            raise InvalidProblem(f"the entry {divmod(int(keys[0]), nodes)} {fault}")
    column = np.zeros(len(wanted), matrix.dtype)
    column[edge] = matrix.data[entry]
    return column
