"""What potentials prove: the gap of a feasible flow, or a lower bound on their own."""

import math

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64, Numbers
from oftcore._problem import Problem
from oftcore._proof import flows
from oftcore._proof.flows import Measures
from oftcore._threads import over_ranges, usable_cores

# Edges at a time: the temporaries of one chunk stay in cache.
_CHUNK = 2**15
# A reduced cost this small beside its three terms is the rounding of float64 potentials.
_NOISE = 2.0**-46


class Dual:
    """Potentials and node prices, in a dtype in which reduced costs do not overflow."""

    def __init__(self, problem: Problem, potential: Numbers, node_price: Numbers | None) -> None:
        self.problem = problem
        parts = [potential] if node_price is None else [potential, node_price]
        reach = 2 * sum(numbers.largest(part) for part in parts)
        integers = all(part.dtype.kind == "i" for part in (*parts, problem.cost))
        if integers and reach + numbers.largest(problem.cost) < 2.0**63:
            dtype: type = np.int64
            self.exact = True
        else:
            dtype = np.float64
            self.exact = reach < 2.0**53 and all(numbers.is_whole(part) for part in (*parts, problem.cost))
        self.leaving: Numbers = potential.astype(dtype, copy=False)
        self.price: Numbers | None = None if node_price is None else node_price.astype(dtype, copy=False)
        self.entering = self.leaving if self.price is None else self.leaving + self.price

    def reduced_cost(self, edges: slice | I64) -> Numbers:
        problem = self.problem
        return problem.cost[edges] - (
            self.leaving.take(problem.source[edges]) - self.entering.take(problem.target[edges])
        )

    def negative_edges(self, threads: int) -> I64:
        """The edges of negative reduced cost."""

        def scan(first: int, last: int) -> list[I64]:
            starts = range(first * _CHUNK, last * _CHUNK, _CHUNK)
            return [at + np.flatnonzero(self.reduced_cost(slice(at, at + _CHUNK)) < 0) for at in starts]

        parts = over_ranges(scan, self.problem.edges // _CHUNK + 1, threads)
        return np.concatenate([edges for part in parts for edges in part])


def slack(dual: Dual, flow: Numbers, measures: Measures, partial: bool, threads: int) -> float:
    """How far above the optimum the feasible `flow` can be: all that breaks complementary slackness."""
    problem = dual.problem
    negative = dual.negative_edges(threads)
    gain = -dual.reduced_cost(negative).astype(np.float64)
    room = _room_above(problem, negative, flow[negative])
    if room.any():
        most = np.full(len(negative), _useful_flow(problem))
        if not dual.exact:
            # A cycle that is negative only by rounding is not one: no more flow counts than there is now.
            most[gain <= _noise(dual, negative)] = numbers.volume(problem) + numbers.largest(flow)
        room = np.minimum(room, most)
    found = float((gain * room).sum())

    raised = measures.used if problem.lower is None else np.flatnonzero(flow != problem.lower)
    above = flow[raised] if problem.lower is None else _difference(flow[raised], problem.lower[raised])
    found += float(np.multiply(np.maximum(dual.reduced_cost(raised), 0), above, dtype=np.float64).sum())

    # Fractional supplies are known only to their rounding, so that much is neither spare nor out of balance.
    rounding: Numbers = np.zeros(problem.nodes, np.int64)
    if not measures.whole:
        rounding = flows.rounding_of_nodes(problem, flows.node_sizes(problem, flow, measures.used))
        unexplained = np.maximum(np.abs(measures.imbalance) - rounding, 0)
        found += float((unexplained * np.abs(dual.leaving)).sum())
    if dual.price is not None:
        priced = np.flatnonzero(dual.price)
        spare = np.maximum(flows.node_room(problem, flow, measures)[priced] - rounding[priced], 0)
        found += float(np.multiply(dual.price[priced], spare, dtype=np.float64).sum())
    if partial:
        found += _choice_slack(dual.entering, problem.supply, measures.shipped, rounding)
        found += _choice_slack(-dual.leaving, -problem.supply, -measures.shipped, rounding)
    return found


def lower_bound(
    problem: Problem, potential: Numbers, node_price: Numbers | None = None, partial: bool = False
) -> float | None:
    """The bound on the optimum that any potentials prove, or `None` if they prove none."""
    dual = Dual(problem, potential.astype(np.float64), node_price)
    negative = dual.negative_edges(usable_cores())
    lower = np.zeros(len(negative), np.int64) if problem.lower is None else problem.lower[negative]
    room = np.minimum(_room_above(problem, negative, lower), _useful_flow(problem))
    worth = np.where(problem.supply > 0, dual.entering, dual.leaving) * problem.supply
    terms = [
        np.minimum(worth, 0) if partial else worth,
        dual.reduced_cost(negative) * room,
    ]
    if problem.lower is not None:
        forced = np.flatnonzero(problem.lower)
        terms.append(dual.reduced_cost(forced) * problem.lower[forced])
    if dual.price is not None and problem.node_capacity is not None:
        priced = np.flatnonzero(dual.price)
        terms.append(-dual.price[priced] * problem.node_capacity[priced])
    bound = sum(float(term.sum()) - _NOISE * numbers.magnitude(term) for term in terms)
    return bound if math.isfinite(bound) else None


def _difference(high: Numbers, low: Numbers) -> F64:
    """`high - low` in float64, and 0 only where they are equal."""
    rounded = np.subtract(high, low, dtype=np.float64)
    return np.where((rounded == 0) & (high != low), 1.0, rounded)


def _room_above(problem: Problem, edges: I64, amount: Numbers) -> F64:
    if problem.capacity is None:
        return np.full(len(edges), np.inf)
    capacity = problem.capacity[edges]
    return np.where(
        numbers.unlimited(capacity, numbers.volume(problem)), np.inf, _difference(capacity, amount)
    )


def _useful_flow(problem: Problem) -> float:
    """Some optimum raises no edge by more than this: paths carry the supplies, and cycles a negative edge."""
    negative = np.flatnonzero(problem.cost < 0)
    lower = np.zeros(len(negative), np.int64) if problem.lower is None else problem.lower[negative]
    return numbers.volume(problem) + float(_room_above(problem, negative, lower).sum())


def _noise(dual: Dual, edges: I64) -> F64:
    problem = dual.problem
    ends = np.abs(dual.leaving[problem.source[edges]]) + np.abs(dual.entering[problem.target[edges]])
    return _NOISE * (np.abs(problem.cost[edges]) + np.minimum(ends, 2 * numbers.magnitude(problem.cost)))


def _choice_slack(price: Numbers, offered: Numbers, shipped: Numbers, rounding: Numbers) -> float:
    """What shipping the same total from the cheapest of the offering nodes would save."""
    nodes = np.flatnonzero(offered > 0)
    if not len(nodes):
        return 0.0
    nodes = nodes[np.argsort(price[nodes], kind="stable")]
    spare = np.maximum(_difference(offered[nodes], shipped[nodes]) - rounding[nodes], 0)
    price, shipped = price[nodes], np.maximum(shipped[nodes] - rounding[nodes], 0)
    # Any dividing price gives a bound. The best one has as much spare below it as is shipped above it.
    shipped_above = np.cumsum(shipped[::-1], dtype=np.float64)[::-1] - shipped
    dividing = price[np.argmax(np.cumsum(spare) >= shipped_above)]
    return float(
        (np.maximum(price - dividing, 0) * 1.0 * shipped + np.maximum(dividing - price, 0) * spare).sum()
    )
