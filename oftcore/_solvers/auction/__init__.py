"""The auction algorithm with epsilon-scaling, for dense graphs whose paths are short: transport, matching.

Invariant: no edge that can take more has a negative reduced cost, and no edge that carries flow has one above
epsilon. A node with an excess *bids*: it sends flow along its best arc, and raises its potential as far as
the invariant allows. Each phase divides epsilon, and empties the edges that then break the invariant.

The method is that of Bertsekas (1991), "Auction algorithms for network flow problems: a tutorial
introduction". Here a node bids from a shortlist, so that most edges are seldom looked at.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from oftcore._arrays import I64
from oftcore._devices.cpu import Cpu
from oftcore._numbers import taken
from oftcore._solvers.auction import bids
from oftcore._solvers.auction.refinement import exact_potentials
from oftcore._solvers.auction.state import STACKED, WORK, State, flowing, initial_state
from oftcore._solvers.context import Context
from oftcore._solvers.level_cut import violated_cut
from oftcore._solvers.network import Answer, Network, NoFlow, Start, Step, Steps, sample, scattered

# The first epsilon, as a share of the typical cost.
_FIRST_EPSILON = 0.1
# Bidders who want the same things have far to go. So the first phase has rounds of this much work, by edge
# and by node. While one leaves an excess at over this share of the terminals, epsilon rises by this factor,
# up to this share of the largest cost.
_EDGE_WORK, _NODE_WORK, _LEFT, _RISE, _MOST_EPSILON = 1, 2000, 0.02, 8, 1 / 64
# It also rises after this many such rounds. If it can rise no more, there may be no flow: a cut is tried.
_SLOW_ROUNDS = 6
_FALL = 8
# A later phase that takes this much work an edge is a price war, which pivots settle sooner, if it also takes
# this much a node. With even amounts the pivots are mostly degenerate, so it must outlast the first phase.
_PHASE_EDGE_WORK, _PHASE_NODE_WORK = 16, 5000
# With this many bidders for each other node, one in so many bids first, and stands for the others.
_MANY, _SAMPLED = 100, 8
# Price refinement is tried after a phase that changed the objective by under this many epsilons a node.
_SETTLED = 0.004
# What a look at an edge costs, and how many a step has at most.
_LOOK_WORK, _SLICE = 1.5, 10**7
# Price refinement gives up after this many looks an edge.
_REFINEMENT = 600
# Edges are sorted by source first, unless they come in runs of this length on average.
_LEAST_RUN, _SORTING_WORK = 3, 15


def solve(network: Network, context: Context, start: Start | None) -> Steps[Answer | Start | None]:
    """A `Start` comes back from a price war, or if the costs leave epsilon too few bits."""
    if _LEAST_RUN * np.count_nonzero(network.source[1:] != network.source[:-1]) <= network.edges:
        return (yield from _Auction(network).run())
    starts, order = Cpu(context.threads).group(network.source.view(np.uint32), network.nodes)
    target, cost, capacity = (
        taken(each, order, context.threads) for each in (network.target, network.cost, network.capacity)
    )
    source = np.repeat(np.arange(network.nodes, dtype=np.int32), np.diff(starts))
    ordered = replace(network, source=source, target=target, cost=cost, capacity=capacity)
    yield Step(_SORTING_WORK * network.edges, 0, lambda: np.zeros(network.nodes))
    outcome = yield from _Auction(ordered).run()
    if isinstance(outcome, Answer):
        flow, used = np.zeros(network.edges, np.int64), np.flatnonzero(outcome.flow != 0)
        flow[order[used]] = outcome.flow[used]
        return replace(outcome, flow=flow)
    return outcome and replace(outcome, core=order[outcome.core].astype(np.int64))


class _Auction:
    def __init__(self, network: Network) -> None:
        self.network, self.done = network, 0.0
        # With epsilon below 1 / nodes, no residual cycle is negative.
        self.shift = max(0, min(network.nodes.bit_length(), 58 - network.longest_path.bit_length()))
        self.state = initial_state(network, self.shift)

    def run(self) -> Steps[Answer | Start | None]:
        network = self.network
        epsilon = yield from self._first_phase()
        typical_flow, objective = network.total_supply / network.nodes, np.inf
        counters, price_war = self.state.counters, False
        usual_work = counters[WORK] if network.even_amounts else _PHASE_NODE_WORK * network.nodes
        while epsilon is not None:
            edges, flow = flowing(self.state)
            self.done += (1 - self.done) / 3
            earlier, objective = objective, np.multiply(network.cost[edges], flow, dtype=np.float64).sum()
            settled = _SETTLED * network.nodes * typical_flow * epsilon / 2**self.shift
            if epsilon == 1 or abs(earlier - objective) <= settled:
                began = counters[WORK]
                potential = exact_potentials(self.state, began + _REFINEMENT * network.edges)
                if potential is not None:
                    return _answer(network, self.state, edges, flow, potential)
                yield self._step(counters[WORK] - began)
            reached = Start(self.state.potential >> self.shift, edges, flow, epsilon / 2**self.shift)
            if epsilon == 1 or price_war:
                return reached
            epsilon, began = max(1, epsilon // _FALL), counters[WORK]
            bids.set_epsilon(self.state, epsilon, False)
            if not (yield from self._bid()):
                return reached
            price_war = counters[WORK] - began > max(usual_work, _PHASE_EDGE_WORK * network.edges)
        return None

    def _first_phase(self) -> Steps[int | None]:
        """The epsilon at which all was routed."""
        network = self.network
        epsilon = max(1, int(_FIRST_EPSILON * network.typical_cost * 2**self.shift))
        if (yield from self._sample_bids(epsilon)):
            epsilon = max(1, epsilon // _FALL)
        bids.set_epsilon(self.state, epsilon, False)
        counters, rounds = self.state.counters, 0
        # Crowding says nothing of the few costs that are far above the rest, such as penalties.
        most_epsilon = _MOST_EPSILON * 4 * float(np.quantile(sample(network.cost), 0.75)) * 2**self.shift
        while (yield from self._bid(_EDGE_WORK * network.edges + _NODE_WORK * network.nodes)):
            if not counters[STACKED]:
                return epsilon
            rounds += 1
            crowded = counters[STACKED] > _LEFT * np.count_nonzero(network.supply) and epsilon < most_epsilon
            if epsilon < _MOST_EPSILON * (network.largest_cost << self.shift):
                if crowded or not rounds % _SLOW_ROUNDS:
                    epsilon *= _RISE
                    bids.set_epsilon(self.state, epsilon, False)
            elif (
                not rounds % _SLOW_ROUNDS and (cut := violated_cut(network, self.state.potential)) is not None
            ):
                raise NoFlow(cut)
        return None

    def _sample_bids(self, epsilon: int) -> Steps[bool]:
        """Where many bid for few, as in clustering, let a sample of the bidders set the potentials first."""
        network, nodes = self.network, self.state.nodes
        bidders = np.flatnonzero((network.degrees[1] == 0) & (network.supply > 0))
        if len(bidders) < _MANY * (network.nodes - len(bidders)):
            return False
        chosen = np.unique(bidders[scattered(len(bidders) // _SAMPLED, len(bidders))])
        chosen = chosen[np.cumsum(network.supply[chosen]) <= network.supply[bidders].sum() // _SAMPLED]
        nodes["excess"][bidders] = 0
        nodes["excess"][chosen], nodes["weight"][chosen] = _SAMPLED * network.supply[chosen], _SAMPLED
        bids.set_epsilon(self.state, epsilon, False)
        with suppress(NoFlow):  # The sample may have no flow where the whole has one.
            if (yield from self._bid(_NODE_WORK * network.nodes)) and not self.state.counters[STACKED]:
                bids.set_epsilon(self.state, epsilon, False)
                nodes["excess"][bidders], nodes["weight"][chosen] = network.supply[bidders], 1
                return True
        self.state = initial_state(network, self.shift)
        return False

    def _bid(self, most_work: int = 2**61) -> Steps[bool]:
        """Until no excess is left, or the work is spent. Returns False if a potential would overflow."""
        counters = self.state.counters
        until = counters[WORK] + most_work
        while counters[STACKED] and (began := counters[WORK]) < until:
            ending = bids.bid(self.state, min(began + min(_SLICE, 10 * self.network.edges), until))
            if ending == bids.NEEDS_MEMORY:
                self.state = self.state._replace(inflows=np.tile(self.state.inflows, 2))
            elif ending == bids.TRAPPED:
                raise NoFlow
            elif ending == bids.TOO_HIGH:
                return False
            yield self._step(counters[WORK] - began)
        return True

    def _step(self, looks: int) -> Step:
        return Step(_LOOK_WORK * looks, self.done, lambda: self.state.potential / 2.0**self.shift)


def _answer(network: Network, state: State, edges: I64, flow: I64, potential: I64) -> Answer:
    """An edge that only `most_out` or `most_in` closed is made tight, by the end that has no other flow."""
    source, target, cost = network.source[edges], network.target[edges], network.cost[edges]
    loose = (flow < network.capacity[edges]) & (cost < potential[source] - potential[target])
    at_source = loose & (flow == state.nodes["most_out"][source])
    at_target = loose & ~at_source
    potential[source[at_source]] = (cost + potential[target])[at_source]
    potential[target[at_target]] = (potential[source] - cost)[at_target]
    flows = np.zeros(network.edges, np.int64)
    flows[edges] = flow
    return Answer(flows, potential)
