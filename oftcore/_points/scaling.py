"""Epsilon-scaling on a large master, from a guess at its potentials. It leaves the simplex few pivots to do.

Both methods are those of `_solvers`, driven here so that they begin at the guess, and at a small epsilon.
They end early, with what they have, if a phase takes far longer than usual.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oftcore._arrays import I64
from oftcore._points.pricing import TimeIsUp
from oftcore._solvers import cost_scaling
from oftcore._solvers.auction import bids
from oftcore._solvers.auction.state import STACKED, WORK, flowing, initial_state
from oftcore._solvers.network import Network, sample
from oftcore._solvers.residual import backward_arcs, build_arcs, load_flow
from oftcore._system.clock import Clock

# Epsilon falls by this factor in each phase.
_FALL = 8
# The auction is for amounts of up to this many equal units a point. With more, bids split them ever finer.
_MOST_UNITS = 4
# By node, the auction's work after which the first epsilon proves too small, and after which a later phase is
# given up for push-relabel.
_FIRST_WORK, _PHASE_WORK = 5000, 15_000
# The work between two looks at the clock.
_SLICE = 5 * 10**7
# A phase of push-relabel is given up after this many global updates.
_MOST_UPDATES = 200
# It leaves out the idle pairs whose reduced cost is over this many epsilons.
_NEAR = 24


class Phase(NamedTuple):
    """A feasible flow. Its pairs' reduced costs are at most epsilon, and few others are below -epsilon."""

    flow: I64
    potential: I64
    epsilon: int


def phases(
    network: Network, flow: I64 | None, guess: I64, epsilon: int, may_bid: bool, clock: Clock
) -> Iterator[Phase]:
    """Raises `TimeIsUp`. No feasible flow may fill an edge of `network`."""
    amounts = np.abs(network.supply[network.supply != 0])
    if may_bid and np.median(sample(amounts)) <= _MOST_UNITS * float(np.gcd.reduce(amounts)):
        for phase in _by_auction(network, guess, epsilon, clock):
            yield phase
            flow, guess, epsilon = phase.flow, phase.potential, phase.epsilon // _FALL
    yield from _by_push_relabel(network, flow, guess, epsilon, clock)


def _by_auction(network: Network, guess: I64, epsilon: int, clock: Clock) -> Iterator[Phase]:
    state, is_first = initial_state(network, 0), True
    state.potential[:] = guess
    counters, nodes = state.counters, np.count_nonzero(network.supply)
    while epsilon:
        bids.set_epsilon(state, epsilon, False)
        may_rise = is_first and epsilon < network.largest_cost
        until = counters[WORK] + (_FIRST_WORK if may_rise else _PHASE_WORK) * nodes
        while counters[STACKED] and counters[WORK] < until:
            ending = bids.bid(state, min(counters[WORK] + _SLICE, until))
            if ending == bids.NEEDS_MEMORY:
                state = state._replace(inflows=np.tile(state.inflows, 2))
            elif ending != bids.PAUSED:
                return
            if clock.expired:
                raise TimeIsUp
        if counters[STACKED] and not may_rise:
            return
        if counters[STACKED]:
            epsilon *= _FALL
            continue
        (edges, amount), flow, potential = (
            flowing(state),
            np.zeros(network.edges, np.int64),
            state.potential.copy(),
        )
        flow[edges] = amount
        # The auction counts a pair as full once it carries all that one end has, and lets its reduced cost
        # fall below 0. That end's potential makes up for it.
        shared = edges[amount < network.supply[network.source[edges]]]
        np.maximum.at(
            potential, network.target[shared], potential[network.source[shared]] - network.cost[shared]
        )
        yield Phase(flow, potential, epsilon)
        epsilon, is_first = epsilon // _FALL, False


def _by_push_relabel(
    network: Network, flow: I64 | None, potential: I64, epsilon: int, clock: Clock
) -> Iterator[Phase]:
    nodes, edges = network.nodes, np.arange(network.edges)
    buckets = [np.empty(nodes + 1, np.int64) for _ in range(4)]
    current, queue, path = [np.empty(size, np.uint32) for size in (nodes, nodes, cost_scaling._PATH)]
    while epsilon:
        if flow is not None:
            reduced = network.cost - potential[network.source] + potential[network.target]
            edges = np.flatnonzero((reduced < _NEAR * epsilon) | (flow > 0))
        source, target, excess = network.source[edges], network.target[edges], network.supply.copy()
        arcs = build_arcs(nodes, source, target, network.capacity[edges], network.cost[edges])
        backward, potential = backward_arcs(arcs, source, target), potential.copy()
        if flow is not None:
            load_flow(arcs, backward, flow[edges], excess)
        cost_scaling._saturate_negative_arcs(arcs, potential, excess)
        for updates in itertools.count():
            if not excess.any():
                break
            if updates == _MOST_UPDATES:
                return
            if clock.expired:
                raise TimeIsUp
            if cost_scaling._global_update(arcs, potential, excess, epsilon, *buckets):
                cost_scaling._discharge(arcs, potential, excess, epsilon, current, queue, path, 2 * nodes)
            elif flow is None:  # An excess is so many epsilons from any deficit that the guess is far off.
                epsilon *= _FALL
            else:
                return
        flow = np.zeros(network.edges, np.int64)
        flow[edges] = arcs.residual[backward]
        del arcs, backward
        yield Phase(flow, potential, epsilon)
        epsilon //= _FALL
