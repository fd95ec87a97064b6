"""The master problem: the least-cost plan on a list of pairs, by the network simplex from a guess."""

import math
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I32, I64
from oftcore._points.levels import Level
from oftcore._points.pricing import TimeIsUp
from oftcore._solvers.network import Network
from oftcore._solvers.network_simplex.simplex import SLICE, Simplex
from oftcore._system.clock import Clock

# Costs and potentials become whole numbers of up to this many bits. The rest is room for sums along paths.
_BITS = 52
_GROWTH = 4


class Potentials(NamedTuple):
    """A pair's reduced cost is `cost - sources[source] + sinks[sink]`. Each array ends with the dummy's."""

    sources: F64
    sinks: F64


class Pairs(NamedTuple):
    source: I32
    sink: I32
    cost: F64

    def reduced(self, potentials: Potentials) -> F64:
        return self.cost - (potentials.sources[self.source] - potentials.sinks[self.sink])


def optimise(
    level: Level, pairs: Pairs, flow: I64 | None, guess: Potentials, whole: bool, clock: Clock
) -> tuple[I64, Potentials]:
    """The optimal flow on `pairs`, which must allow one, and its potentials. Raises `TimeIsUp`."""
    first_sink = len(level.sources.amount)
    potential = np.concatenate(guess)
    unit = (
        1.0
        if whole
        else 2.0 ** max(math.frexp(max(pairs.cost.max(), np.abs(potential).max()))[1] - _BITS, -1000)
    )
    cost, potential = (np.rint(values / unit).astype(np.int64) for values in (pairs.cost, potential))
    source, target = pairs.source, pairs.sink + np.int32(first_sink)
    supply = np.concatenate([level.sources.amount, -level.sinks.amount])

    # A point with one pair has no choice. Where many points go to few, that leaves a small problem.
    degree = np.bincount(source, minlength=len(supply)) + np.bincount(target, minlength=len(supply))
    by_source = degree[source] == 1
    by_sink = (degree[target] == 1) & ~by_source
    fixed = np.where(by_source, supply[source], np.where(by_sink, -supply[target], 0))
    folded = np.flatnonzero(by_source | by_sink)
    np.subtract.at(supply, source[folded], fixed[folded])
    np.add.at(supply, target[folded], fixed[folded])
    edges = np.flatnonzero(~(by_source | by_sink))

    if len(edges):
        capacity = np.broadcast_to(np.int64(2**62), len(cost))
        network = Network(source, target, cost, capacity, supply, 2**_BITS)
        found, potential = _pivot(network, edges, flow, potential, clock)
        fixed += found
    potential[source[by_source]] = potential[target[by_source]] + cost[by_source]
    potential[target[by_sink]] = potential[source[by_sink]] - cost[by_sink]
    potential -= np.sort(potential[:: 1 + len(potential) // 64])[min(len(potential), 64) // 4]
    return fixed, Potentials(*np.split(potential * unit, [first_sink]))


def _pivot(network: Network, edges: I64, flow: I64 | None, guess: I64, clock: Clock) -> tuple[I64, I64]:
    simplex = Simplex(network, guess, edges, None if flow is None else flow[edges])
    reduced = np.abs(network.reduced_cost(guess, edges[:: 1 + len(edges) // 4096]))
    penalty = np.full(network.nodes, 1 + int(np.median(reduced)))
    while True:
        while not simplex.run(penalty, SLICE):
            if clock.expired:
                raise TimeIsUp
        if not simplex.unrouted():
            return simplex.flow(), simplex.potential(penalty)
        penalty *= _GROWTH
