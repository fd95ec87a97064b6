"""The master problem: the least-cost plan on a list of pairs, from a guess at its potentials.

The network simplex solves any master. But a pivot takes time in proportion to the tree, so on a large master
epsilon-scaling goes first, and leaves few pivots to do. It can also stop early, at a plan whose pairs
have reduced costs of up to epsilon.
"""

import math
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I32, I64
from oftcore._points.levels import Level
from oftcore._points.pricing import TimeIsUp
from oftcore._points.scaling import phases
from oftcore._solvers.network import Network, sample
from oftcore._solvers.network_simplex.simplex import SLICE, Simplex
from oftcore._system.clock import Clock

# Costs and potentials become whole numbers of up to this many bits. The rest is room for sums along paths.
_BITS = 52
# Scaling has fewer, since its potentials only rise.
_SCALING_BITS = 44
# The simplex's penalty on an imbalance grows by this factor.
_GROWTH = 4
# By node, the simplex's work grows with about the root of their number, and that of scaling hardly at all.
# They meet near this many nodes, or near an eighth of that where scaling may stop early.
LARGE = 200_000
# Scaling hands over to the simplex at this share of the typical reduced cost.
_LAST_EPSILON = 2.0**-13


class Potentials(NamedTuple):
    """A pair's reduced cost is `cost - sources[source] + sinks[sink]`. Each array ends with the dummy's."""

    sources: F64
    sinks: F64


class Pairs(NamedTuple):
    """In the order of their sources."""

    source: I32
    sink: I32
    cost: F64

    def reduced(self, potentials: Potentials) -> F64:
        return self.cost - (potentials.sources[self.source] - potentials.sinks[self.sink])


class Accuracy(NamedTuple):
    """In units of cost."""

    typical: float  # the usual reduced cost of the master's pairs
    error: float  # about how far off the guess is
    wanted: float  # the reduced cost that a pair with flow may keep; 0 for the optimum
    whole: bool  # whether the costs are whole numbers, and the optimum's potentials must be too
    # Coarse points lie almost on a lattice, where bids run into price wars and push-relabel does not.
    is_coarse: bool


def optimise(
    level: Level, pairs: Pairs, flow: I64 | None, guess: Potentials, accuracy: Accuracy, clock: Clock
) -> tuple[I64, Potentials]:
    """A flow on `pairs`, which must allow one, and its potentials. Raises `TimeIsUp`.

    `flow` is an earlier plan on these pairs, which goes with the guess.
    """
    first_sink, potential = len(level.sources.amount), np.concatenate(guess)
    source, target, cost = pairs.source, pairs.sink + np.int32(first_sink), pairs.cost
    supply = np.concatenate([level.sources.amount, -level.sinks.amount])

    # A point with one pair has no choice. Where many points go to few, that leaves a small problem.
    degree = np.bincount(source, minlength=len(supply)) + np.bincount(target, minlength=len(supply))
    by_source = np.flatnonzero((degree == 1)[source])
    by_sink = np.flatnonzero((degree == 1)[target] & (degree > 1)[source])
    found, is_free = np.zeros(len(cost), np.int64), np.ones(len(cost), bool)
    found[by_source], found[by_sink] = supply[source[by_source]], -supply[target[by_sink]]
    for fixed in (by_source, by_sink):
        np.subtract.at(supply, source[fixed], found[fixed])
        np.add.at(supply, target[fixed], found[fixed])
        is_free[fixed] = False

    if is_free.any():
        free = slice(None) if is_free.all() else is_free
        master = _Master(source[free], target[free], cost[free], supply, clock)
        found[free], potential = master.solve(None if flow is None else flow[free], potential, accuracy)
    potential[source[by_source]] = potential[target[by_source]] + cost[by_source]
    potential[target[by_sink]] = potential[source[by_sink]] - cost[by_sink]
    # Potentials near 0 lose the least to rounding.
    potential -= np.quantile(sample(potential[degree > 0]), 0.5, method="lower")
    potential[degree == 0] = 0
    return found, Potentials(*np.split(potential, [first_sink]))


class _Master(NamedTuple):
    source: I32
    target: I32
    cost: F64
    supply: I64
    clock: Clock

    def solve(self, flow: I64 | None, potential: F64, accuracy: Accuracy) -> tuple[I64, F64]:
        error, unit = accuracy.error, self._unit(potential, _SCALING_BITS)
        last = max(accuracy.wanted, _LAST_EPSILON * accuracy.typical, unit)
        least = LARGE // 8 if accuracy.wanted else LARGE
        if error >= last and np.count_nonzero(self.supply) >= least:
            network, guess = self._in_units(potential, unit)
            for phase in phases(network, flow, guess, int(error / unit), not accuracy.is_coarse, self.clock):
                flow, potential, error = phase.flow, np.multiply(phase.potential, unit), phase.epsilon * unit
                if error <= accuracy.wanted:
                    return flow, self._settled(potential)
                if error <= last:
                    break
            del network
            potential = self._settled(potential)
        unit = 1.0 if accuracy.whole else self._unit(potential, _BITS)
        flow, pivoted = _pivot(*self._in_units(potential, unit), flow, int(error / unit) + 1, self.clock)
        return flow, np.multiply(pivoted, unit)

    def _unit(self, potential: F64, bits: int) -> float:
        return 2.0 ** max(math.frexp(max(self.cost.max(), np.abs(potential).max()))[1] - bits, -1000)

    def _in_units(self, potential: F64, unit: float) -> tuple[Network, I64]:
        cost, guess = (np.rint(values / unit).astype(np.int64) for values in (self.cost, potential))
        # Just more than a pair can carry, so that no feasible flow fills it.
        capacity = np.minimum(self.supply[self.source], -self.supply[self.target]) + 1
        return Network(self.source, self.target, cost, capacity, self.supply, 2**_BITS), guess

    def _settled(self, potential: F64) -> F64:
        """Potentials around 0, under which no pair has a negative reduced cost."""
        starts = np.flatnonzero(np.diff(self.source, prepend=-1))
        potential[self.source[starts]] = np.minimum.reduceat(self.cost + potential[self.target], starts)
        return potential - np.median(sample(potential[self.source[starts]]))


def _pivot(network: Network, guess: I64, flow: I64 | None, error: int, clock: Clock) -> tuple[I64, I64]:
    """With a small penalty the trees of the basis stay small, and their pivots cheap."""
    network.capacity[:] = 2**62  # Else an unbalanced basis could hold a pair at its capacity.
    simplex = Simplex(network, guess, np.arange(network.edges), flow)
    penalty = np.full(network.nodes, error)
    while True:
        if simplex.run(penalty, SLICE):
            if not simplex.unrouted():
                return simplex.flow(), simplex.potential(penalty)
            penalty *= _GROWTH
        if clock.expired:
            raise TimeIsUp
