"""The residual network of a flow, in whole units, and the step that routes the nodes' excesses through it.

Invariant: the flow is within its bounds and keeps complementary slackness, so no residual arc is negative.
Capacities are rounded up. So if the rounded network has no flow, the true one has none either.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I64, Numbers
from oftcore._presolve.form import Form
from oftcore._solvers.context import Context
from oftcore._solvers.network import Answer, Network, NoFlow, OutOfTime, Start


@dataclass(frozen=True)
class Costs:
    """Whole costs for a form's edges, at least 0 where an edge has no limit."""

    values: I64
    longest_path: int  # no path costs more
    largest: float  # the largest magnitude
    negative: I64  # the edges whose value is below 0
    unit: float = 1.0  # in the user's costs
    # The user's objective less the cost under `values`, in units, where that is known.
    objective_offset: float | None = None

    @staticmethod
    def of(
        values: I64,
        longest_path: int,
        unit: float = 1.0,
        offset: float | None = None,
        extremes: tuple[float, float] | None = None,
        threads: int = 1,
    ) -> "Costs":
        """`extremes` are those of `values`, if they are known."""
        least, most = extremes or numbers.extremes(values, threads)
        negative = numbers.where(lambda part: values[part] < 0, len(values) if least < 0 else 0, threads)
        return Costs(values, longest_path, max(most, -least), negative, unit, offset)


@dataclass(frozen=True)
class Guess:
    """An earlier flow on the form's edges, and potentials in the units of the costs."""

    flow: Numbers
    potential: Numbers
    error: float | None = None  # about how far off the potentials are


def reduced_costs(form: Form, cost: I64, potential: I64, threads: int) -> I64:
    reduced = np.empty_like(cost)

    def reduce(part: slice) -> None:
        np.add(
            cost[part], potential.take(form.target[part]) - potential.take(form.source[part]), reduced[part]
        )

    numbers.by_chunks(reduce, len(cost), threads)
    return reduced


class Residual:
    """One arc an edge: forward, or backward if the edge's cost is negative, for then it is saturated.

    The `two_way` edges, which cost nothing and have flow to lose, get a backward arc as well.
    """

    def __init__(self, form: Form, costs: Costs, two_way: I64, threads: int) -> None:
        self._form, self._costs, self._two_way, self._threads = form, costs, two_way, threads
        self.reversible = np.concatenate([costs.negative, two_way])  # the edges with a backward arc
        self._backward = np.concatenate([costs.negative, len(costs.values) + np.arange(len(two_way))])

    def network(self, rise: I64, fall: I64, excess: I64) -> Network:
        """`rise` is how many units each edge can gain, and `fall` how many each reversible edge can lose."""
        form, cost, edges = self._form, self._costs.values, self.reversible
        return Network(
            self._by_arc(form.source, form.target[edges]),
            self._by_arc(form.target, form.source[edges]),
            self._by_arc(cost, -cost[edges]),
            self._by_arc(rise, fall),
            excess,
            self._costs.longest_path,
            self._costs.unit,
        )

    def start(
        self, network: Network, guess: Guess | None, edges: I64, flow: Numbers, unit: float
    ) -> Start | None:
        """The guess as a change from `flow`, which is that of `edges`. The other edges have none."""
        if guess is None:
            return None
        change = guess.flow
        if len(edges):
            change = change.astype(np.float64)
            change[edges] -= flow
        change = self._by_arc(change, -change[self.reversible])
        core = np.flatnonzero(change > 0)
        with np.errstate(over="ignore"):
            amount = np.minimum(change[core] / unit, network.useful_capacity(core))
        error = network.typical_cost / 100 if guess.error is None else guess.error
        return Start(guess.potential, core, amount, error)

    def edge_changes(self, arc_flow: I64) -> I64:
        """By edge, the units gained. `arc_flow` is used up."""
        lost, change = arc_flow[self._backward], arc_flow[: len(self._costs.values)]
        change[self._costs.negative] = 0
        change[self.reversible] -= lost
        return change

    def _by_arc(self, forward: Numbers, backward: Numbers) -> Numbers:
        if not len(self._two_way) and np.array_equal(forward[self._backward], backward):
            return numbers.contiguous(forward, self._threads)
        column = numbers.copied(forward, len(self._two_way), self._threads)
        column[self._backward] = backward
        return column


@dataclass(frozen=True)
class Router:
    """The presolve's way to the solvers. Both functions raise `NoFlow` with its cuts, and `OutOfTime`."""

    context: Context
    solve: Callable[[Network, Start | None], Answer]
    feasible_flow: Callable[[Network], I64]  # ignores the costs

    def solve_within(
        self, network: Network, least: I64, most: I64, leeway: Numbers, start: Start | None
    ) -> tuple[Answer, I64]:
        """Solve with supplies between `least` and `most`, and return those too.

        They differ from the network's only where they must. Those of most `leeway` take up a surplus first.
        """
        supply = _balanced(network.supply, least, most, leeway)
        if not supply.sum():
            with suppress(NoFlow):
                return self.solve(replace(network, supply=supply), start), supply
        supply = self._routable(replace(network, supply=supply), least, most)
        return self.solve(replace(network, supply=supply), start), supply

    def _routable(self, network: Network, least: I64, most: I64) -> I64:
        """Find a flow with a dummy node that takes or gives what each supply may move."""
        loose, dummy = np.flatnonzero(least != most), network.nodes
        dummies, supply = np.full(len(loose), dummy), network.supply
        source = np.concatenate([network.source, loose, dummies], dtype=np.int32)
        target = np.concatenate([network.target, dummies, loose], dtype=np.int32)
        capacity = np.concatenate([network.capacity, (supply - least)[loose], (most - supply)[loose]])
        supply = np.append(supply, -supply.sum())
        try:
            flow = self.feasible_flow(
                Network(source, target, np.broadcast_to(0, len(source)), capacity, supply, 0)
            )
        except NoFlow as failure:
            raise NoFlow(*(cut[:dummy] for cut in failure.cuts)) from None
        except OutOfTime:
            raise OutOfTime(np.zeros(dummy)) from None
        taken, given = flow[network.edges :].reshape(2, -1)
        supply[loose] += given - taken
        return supply[:dummy]


def _balanced(supply: I64, least: I64, most: I64, leeway: Numbers) -> I64:
    """`supply`, moved within its limits until it sums to 0, or as far as it can be."""
    surplus = int(supply.sum())
    room = supply - least if surplus > 0 else most - supply
    order = np.array([leeway.argmax()])
    if room[order[0]] < abs(surplus):
        order = np.flatnonzero(room)
        order = order[np.argsort(-leeway[order], kind="stable")]
    room = np.minimum(room[order], abs(surplus))
    enough = np.searchsorted(np.cumsum(room, dtype=np.float64), 2.0 * abs(surplus)) + 1
    moved = np.diff(np.minimum(np.cumsum(room[:enough]), abs(surplus)), prepend=0)
    supply = supply.copy()
    supply[order[:enough]] -= np.sign(surplus) * moved
    return supply
