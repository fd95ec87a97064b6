"""The exact objective of a batch, and its gradients, which are the optimum's flow and dual values."""

import numpy as np

from oftcore._arrays import F64, Bools
from oftcore._layer.batch import Batch
from oftcore._layer.check import check_members
from oftcore._layer.simplex import solve_members

# On members with more edges, the fixed cost of `solve` is small beside what its choice of solver gains.
_SMALL_MEMBER = 2**17


def forward(batch: Batch, by_capacity: bool) -> list[F64]:
    """Each member's objective, and its gradients by cost, by supply and, if wanted, by capacity.

    Each member is scaled to integers, and proven, on its own.
    """
    value, flow, potential = np.zeros(batch.size), np.zeros(batch.cost.shape), np.zeros(batch.supply.shape)
    for member in np.flatnonzero(~_solve_small(batch, value, flow, potential)).tolist():
        solution = batch.solve_exactly(member)
        value[member], flow[member], potential[member] = solution.objective, solution.flow, solution.potential
    found = [value, flow, batch.centred(potential)]
    if by_capacity:
        reduced_cost = batch.cost - batch.drop(potential)
        # On an edge that is plainly not full, a negative reduced cost is only rounding.
        found.append(np.where(flow >= batch.capacity / 2, np.minimum(reduced_cost, 0), 0.0))
    return found


def _solve_small(batch: Batch, value: F64, flow: F64, potential: F64) -> Bools:
    """Fill the rows of the members that the compiled simplex solves, and say which of them are proven."""
    proven = np.zeros(batch.size, np.bool_)
    if batch.size and 0 < batch.edges <= _SMALL_MEMBER:
        columns = batch.cost, batch.supply, batch.capacity
        cost, supply, capacity = (np.require(each, requirements=["C", "W"]).reshape(-1) for each in columns)
        problem = *batch.unsigned_ends, cost, supply, capacity
        answer = flow.reshape(-1), potential.reshape(-1)
        components = batch.component - batch.component.min(axis=1, keepdims=True)
        solve_members(*problem, components.reshape(-1), *answer, proven)
        check_members(*problem, *answer, batch.precision, value, proven)
    return proven
