"""The network simplex from scratch, by sifting: pivot on a working set of edges, and price the rest seldom.

A dense graph starts from its cheapest edges. Once their flow is feasible, those far from entering are traded
for the nearest of all, which keeps the search for a pivot short. Invariant: the basis is never dropped.
"""

import itertools
import math

import numpy as np

from oftcore._arrays import I64
from oftcore._solvers.context import Context
from oftcore._solvers.network import (
    GOLDEN,
    Answer,
    Network,
    NoFlow,
    Start,
    Steps,
    sample,
    sampled_places,
)
from oftcore._solvers.network_simplex.pricing import entering_edges
from oftcore._solvers.network_simplex.simplex import SLICE, Simplex

# Edges are priced in scattered runs of this many, so that a block samples the whole graph.
_RUN = 4
# The edges a node in the first working set, and at least in the later ones.
_FIRST_DEGREE, _LATER_DEGREE = 6, 3
# Fewer entering edges a node than this join the working set as it is.
_FEW_ENTERING = 0.1
# What choosing an edge for the working set costs, in edges priced.
_SET_UP = 8


def solve(network: Network, context: Context, start: Start | None) -> Steps[Answer]:
    edges, share = np.arange(network.edges), _FIRST_DEGREE * network.nodes / network.edges
    if share < 0.5:
        edges = np.flatnonzero(network.cost <= np.quantile(sample(network.cost), share))
    simplex = Simplex(network, np.zeros(network.nodes, np.int64), _shuffled(edges), None)
    penalty, wanted = np.where(network.supply < 0, network.longest_path + 1, 0), 0
    simplex.work += _SET_UP * network.edges
    while True:
        optimal = simplex.run(penalty, min(SLICE, 100 * network.edges))
        unrouted = simplex.unrouted() / network.total_supply
        if optimal or not (unrouted or wanted):
            potential = simplex.potential(penalty)
            edges = entering_edges(network, math.inf, potential, simplex.numbers, context.threads)
            if optimal and not len(edges):
                break
            # Where many want to enter, the potentials are far off, and a small set would only churn.
            wanted = max(wanted, _LATER_DEGREE * network.nodes, 2 * len(edges))
            if len(edges) > _FEW_ENTERING * network.nodes and not unrouted:
                edges = _sift(simplex, potential, wanted, context.threads)
            simplex.add(_shuffled(edges))
            simplex.work += 2 * network.edges + _SET_UP * len(edges)
        context.tell(unrouted)
        yield simplex.step(penalty, 1 - unrouted)
    if unrouted:
        raise NoFlow
    return Answer(simplex.flow(), potential)


def _sift(simplex: Simplex, potential: I64, wanted: int, threads: int) -> I64:
    """Drop all but about the `wanted` edges of least reduced cost. Returns those of them that are missing."""
    network = simplex.network
    reduced = network.reduced_cost(potential, sampled_places(network.edges))
    margin = 1 + max(0, int(np.quantile(reduced, min(1, wanted / network.edges))))
    simplex.drop_idle(margin)
    return entering_edges(network, math.inf, potential, simplex.numbers, threads, margin)


def _shuffled(edges: I64) -> I64:
    runs = -(-len(edges) // _RUN)
    stride = next(step for step in itertools.count(int(GOLDEN * runs)) if math.gcd(step, runs) == 1)
    order = ((np.arange(runs) * stride % runs)[:, None] * _RUN + np.arange(_RUN)).ravel()
    return edges[order[order < len(edges)]]
