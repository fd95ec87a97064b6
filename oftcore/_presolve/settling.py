"""Whether a fractional flow needs another pass, and how to spare one that only minute nodes need."""

import math

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64
from oftcore._numbers.rounding import balance_tolerance
from oftcore._presolve.form import Form
from oftcore._presolve.residual import Costs, reduced_costs
from oftcore._presolve.sparse_flow import (
    SparseFlow,
    merged,
    node_excess,
    node_turnover,
)
from oftcore._solvers.network import Answer

# Excesses are left unrouted only if routing them would change the cost by less than about this share.
_NEGLIGIBLE = 2.0**-34
# Below this many edges, more passes are quicker than loading the kernel that serves minute nodes.
_MANY_EDGES = 2**15
# A node takes in minute excesses if its tolerance is this many times the largest. Bounds may force retries.
_ROOT_MARGIN, _TAIL_ROUNDS = 32, 6


def is_beyond_units(moved: I64) -> bool:
    """Whether supplies moved by more than their rounding to units explains, so that the data misses too."""
    return numbers.magnitude(moved) > 2 * len(moved) + 32


def is_settled(form: Form, costs: Costs, flow: SparseFlow, excess: F64, potential: I64, error: float) -> bool:
    """Whether each node balances, and the excesses left do not matter to the cost.

    An excess is known to the share `error` of what passes through its node.
    """
    size = node_turnover(form, flow)
    scale = numbers.largest(size)
    if not (np.abs(excess) <= balance_tolerance(size) / 4).all() or scale == math.inf:
        return False
    if not scale:
        return True
    unrouted = math.sqrt(np.square((np.abs(excess) + error * size) / scale).sum())
    spent = abs(float((costs.values[flow.edges] * (flow.amount / scale)).sum()))
    return unrouted * (costs.largest + float(np.ptp(potential))) <= _NEGLIGIBLE * spent


def with_tails_served(
    form: Form, costs: Costs, flow: SparseFlow, shift: F64, potential: I64, threads: int
) -> Answer | None:
    """The flow with its minute excesses sent to large nodes, if that settles it at next to no cost."""
    if len(form.source) < _MANY_EDGES:
        return None
    from oftcore._presolve.tails import route_to_roots

    dense, reduced = (
        flow.dense(len(form.source)),
        reduced_costs(form, costs.values, potential, threads),
    )
    served = flow
    for _ in range(_TAIL_ROUNDS):
        excess, allowed = (
            node_excess(form, form.supply, served) - shift,
            balance_tolerance(node_turnover(form, served)) / 4,
        )
        minute = np.where(np.abs(excess) > allowed, excess, 0)
        if not minute.any():
            break
        route_to_roots(form, reduced, dense, minute, allowed >= _ROOT_MARGIN * numbers.largest(minute))
        edges = merged(flow.edges, np.flatnonzero(dense != 0))
        served = SparseFlow(edges, dense[edges])
    else:
        return None
    added = np.dot(reduced[served.edges], served.amount - flow.dense(len(dense))[served.edges])
    negligible = added <= _NEGLIGIBLE * abs(np.dot(costs.values[flow.edges], flow.amount))
    if negligible and is_settled(form, costs, served, excess, potential, 2.0**-53):
        return Answer(dense, potential)
    return None
