"""Backflow removal: the paper's `max(0, P - P^T)`, on a graph with parallel edges, bounds and any costs."""

import numpy as np

from oftcore._arrays import F64, I64, Bools
from oftcore._kernels.source import compiled
from oftcore._problem import Problem


def remove_backflow(problem: Problem, flow: F64) -> F64:
    """Cancel flow that runs both ways between two nodes, or round a self-loop, wherever that costs nothing.

    Balances do not change and lower bounds hold. Among parallel edges the dearest are emptied first.
    """
    lower = np.zeros(problem.edges) if problem.lower is None else problem.lower
    edges = np.flatnonzero(flow > lower)
    source, target = problem.source[edges].astype(np.int64), problem.target[edges].astype(np.int64)
    flow = flow.copy()
    loops = edges[(source == target) & (problem.cost[edges] >= 0)]
    flow[loops] = lower[loops]

    pair = np.minimum(source, target) * problem.nodes + np.maximum(source, target)
    two_way = _in_both(pair, source < target, source > target)
    if two_way.any():
        edges, pair, backward = edges[two_way], pair[two_way], (source > target)[two_way]
        cost = problem.cost[edges].astype(np.float64)
        order = np.lexsort((-cost, backward, pair))
        edges = edges[order]
        spare = flow[edges] - lower[edges]
        _cancel(pair[order], backward[order], cost[order], spare)
        flow[edges] = np.minimum(lower[edges] + spare, flow[edges])
    return flow


def _in_both(pair: I64, forward: Bools, backward: Bools) -> Bools:
    """The edges whose pair of nodes has an edge each way."""
    keys = np.sort(2 * pair[forward | backward] + backward[forward | backward])
    both = keys[:-1][(keys[:-1] % 2 == 0) & (np.diff(keys) == 1)] // 2
    if not len(both):
        return np.zeros(len(pair), np.bool_)
    return both.take(np.searchsorted(both, pair), mode="clip") == pair


@compiled
def _cancel(pair: I64, backward: Bools, cost: F64, spare: F64) -> None:
    """Each pair's edges stand together: the forward ones and then the backward ones, both dearest first."""
    first = 0
    while first < len(pair):
        middle = first
        while not backward[middle]:
            middle += 1
        last = middle
        while last < len(pair) and pair[last] == pair[first]:
            last += 1
        there, back = first, middle
        while there < middle and back < last and cost[there] + cost[back] >= 0:
            amount = min(spare[there], spare[back])
            spare[there] -= amount
            spare[back] -= amount
            there += spare[there] == 0
            back += spare[back] == 0
        first = last
