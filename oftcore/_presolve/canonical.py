"""Bring a network into one canonical form, so that the ways of posing a problem look alike to the solvers.

Each reduction gives a smaller network and the function that undoes it, or `None` if it has nothing to gain.
The reductions are those of Andersen and Andersen (1995), "Presolving in linear programming", for networks.

Invariant: undoing an optimum of the reduced network gives an optimum of the network, with its potentials.
Complexity: O(n + m).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I32, I64, UNLIMITED, Bools, Numbers
from oftcore._presolve import elimination
from oftcore._solvers.network import LONGEST_PATH, Answer, Network, NoFlow, Steps

# A copy of the network repays its time and memory if it has this share fewer edges.
_LEAST_GAIN = 0.1
# A source or sink is folded only if it is one of at most about this many, as one added to a problem is.
_FEW_TERMINALS = 16
# The edges are turned round if the demands outnumber the supplies this many times.
_LOPSIDED = 8
# Eliminating nodes adds supplies to capacities, which must not overflow.
_MOST_SUPPLY = 2**60


class Reduced(NamedTuple):
    network: Network
    undo: Callable[[Answer], Answer]
    undo_cut: Callable[[Bools], Bools]  # for a set of nodes that their supply cannot all leave

    def restored(self, steps: Steps[Answer | None]) -> Steps[Answer | None]:
        """A solver's steps on the reduced network, with all that it reports in the terms of the original."""
        try:
            while True:
                step = next(steps)
                yield step._replace(potential=partial(self._potential, step.potential))
                del step
        except StopIteration as end:
            return end.value and self.undo(end.value)
        except NoFlow as failure:
            raise NoFlow(*map(self.undo_cut, failure.cuts)) from None

    def _potential(self, reached: Callable[[], Numbers]) -> Numbers:
        bound = 2.0 * LONGEST_PATH
        whole = np.nan_to_num(reached()).clip(-bound, bound).astype(np.int64)
        return self.undo(Answer(np.zeros(self.network.edges, np.int64), whole)).potential


def unreduced(network: Network) -> Reduced:
    return Reduced(network, lambda answer: answer, lambda cut: cut)


def canonical(network: Network) -> Reduced:
    """The network after all reductions."""
    whole = unreduced(network)
    for reduction in (_without_fixed_edges, _without_chains, _towards_few_sinks):
        if whole.network.total_supply and whole.network.edges and (further := reduction(whole.network)):
            whole = _composed(whole, further)
    return whole


def _composed(first: Reduced, second: Reduced) -> Reduced:
    return Reduced(
        second.network,
        lambda answer: first.undo(second.undo(answer)),
        lambda cut: first.undo_cut(second.undo_cut(cut)),
    )


def _without_fixed_edges(network: Network) -> Reduced | None:
    """Drop the edges of no capacity, and fold each source or sink that fills all its edges into supplies."""
    source, target, capacity, supply = network.source, network.target, network.capacity, network.supply
    leaving: Numbers = network.degrees[0]
    entering: Numbers = network.degrees[1]
    closed = np.zeros(0, np.int64)
    if not (least := int(capacity.min())):
        closed, least = np.flatnonzero(capacity == 0), 1
        leaving = leaving - np.bincount(source[closed], minlength=network.nodes)
        entering = entering - np.bincount(target[closed], minlength=network.nodes)
    terminals = np.flatnonzero(np.abs(supply) > network.total_supply // _FEW_TERMINALS)
    amount, leaving, entering = supply[terminals], leaving[terminals], entering[terminals]
    out = _forced_edges(network, source, terminals[(entering == 0) & (amount // least >= leaving)])
    into = _forced_edges(network, target, terminals[(leaving == 0) & (-amount // least >= entering)])
    full = np.union1d(out, into)
    if not len(closed) and not len(full):
        return None

    kept = np.ones(network.edges, bool)
    kept[closed] = kept[full] = False
    supply = numbers.node_sums(supply, (source[full], -capacity[full]), (target[full], capacity[full]))
    columns = {name: getattr(network, name)[kept] for name in ("source", "target", "cost", "capacity")}
    smaller, numbered = _on_its_own_nodes(
        replace(network, supply=supply, **columns), capacity[full], network.cost[full]
    )

    def undo(answer: Answer) -> Answer:
        flow, potential = np.zeros(network.edges, np.int64), np.zeros(network.nodes, np.int64)
        flow[kept], flow[full], potential[numbered] = answer.flow, capacity[full], answer.potential
        # A full edge needs a reduced cost of 0 or less, so the sinks go down and then the sources go up.
        potential[target[into]] = UNLIMITED
        np.minimum.at(potential, target[into], potential[source[into]] - network.cost[into])
        potential[source[out]] = -UNLIMITED
        np.maximum.at(potential, source[out], potential[target[out]] + network.cost[out])
        return Answer(flow, potential)

    def undo_cut(cut: Bools) -> Bools:
        inside = np.zeros(network.nodes, bool)
        inside[numbered], inside[source[out]] = cut, True
        return inside

    return Reduced(smaller, undo, undo_cut)


def _forced_edges(network: Network, ends: I32, candidates: I64) -> I64:
    """The edges of those candidates whose supply or demand is the sum of their edges' capacities."""
    if not len(candidates):
        return candidates
    chosen = np.zeros(network.nodes, bool)
    chosen[candidates] = True
    edges = numbers.where(lambda part: chosen.take(ends[part]), network.edges)
    edges = edges[network.capacity[edges] > 0]
    total = numbers.node_sums(np.zeros(network.nodes, np.int64), (ends[edges], network.capacity[edges]))
    return edges[(total == np.abs(network.supply))[ends[edges]]]


def _without_chains(network: Network) -> Reduced | None:
    """Eliminate the nodes that have one or two edges."""
    thin = np.count_nonzero(np.add(*network.degrees) <= 2)
    if thin < _LEAST_GAIN * network.edges or network.total_supply >= _MOST_SUPPLY:
        return None
    graph, log = elimination.eliminate(network)
    kept = np.flatnonzero(graph.capacity)
    columns = {name: getattr(graph, name)[kept] for name in ("source", "target", "cost", "capacity")}
    spent = log["spent"], np.ones(len(log), np.int64)
    smaller, numbered = _on_its_own_nodes(replace(network, supply=graph.supply, **columns), *spent)
    del graph

    def undo(answer: Answer) -> Answer:
        flow, potential = np.zeros(network.edges, np.int64), np.zeros(network.nodes, np.int64)
        flow[kept], potential[numbered] = answer.flow, answer.potential
        elimination.restore(log, flow, potential)
        return Answer(flow, potential)

    def undo_cut(cut: Bools) -> Bools:
        inside = np.zeros(network.nodes, bool)
        inside[numbered] = cut
        elimination.restore_cut(log, inside)
        return inside

    return Reduced(smaller, undo, undo_cut)


def _on_its_own_nodes(network: Network, amount: I64, cost: I64) -> tuple[Network, Bools]:
    """Without idle nodes, and which nodes stay. The ends are renumbered in place.

    The reduction has sent each `amount` at its `cost`.
    """
    used = network.supply != 0
    used[network.source] = used[network.target] = True
    number = np.cumsum(used, dtype=np.int32) - 1
    for ends in (network.source, network.target):
        number.take(ends, out=ends, mode="clip")
    offset = network.objective_offset
    if offset is not None:
        offset += float(np.multiply(amount, cost, dtype=np.float64).sum())
    return replace(network, supply=network.supply[used], objective_offset=offset), used


def _towards_few_sinks(network: Network) -> Reduced | None:
    """Turn every edge round if few sources feed many sinks. Bids and pushes gather excesses on their way."""
    if np.count_nonzero(network.supply < 0) < _LOPSIDED * np.count_nonzero(network.supply > 0):
        return None
    turned = replace(network, source=network.target, target=network.source, supply=-network.supply)
    return Reduced(turned, lambda answer: Answer(answer.flow, -answer.potential), np.logical_not)
