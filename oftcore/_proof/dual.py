"""Potentials and node prices: the reduced costs that they give, and the lower bound that they prove."""

import math

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64, Numbers
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._system.threads import usable_cores

# A value this small beside the terms that it is made of is float64's rounding.
NOISE = 2.0**-46
# From this many edges on, the solvers have loaded Numba, and the pass over all edges uses it too.
_MANY_EDGES = 2**17


class Dual:
    """Each node's potential for the edges `leaving` it and, with its price added, for those `entering` it.

    They are held in a dtype in which their differences do not overflow. If `exact`, nor do they round.
    """

    def __init__(self, problem: Problem, potential: Numbers, node_price: Numbers | None) -> None:
        self.problem = problem
        parts = [potential] if node_price is None else [potential, node_price]
        reach = 2 * sum(numbers.largest(part) for part in parts)
        whole_costs = problem.cost.dtype.kind == "i"
        self.exact = reach < (2.0**63 if whole_costs else 2.0**53) and all(map(numbers.is_whole, parts))
        dtype = np.int64 if self.exact and whole_costs else np.float64
        self.leaving: Numbers = np.ascontiguousarray(potential, dtype)
        self.entering = self.leaving if node_price is None else self.leaving + node_price.astype(dtype)

    def fall(self, edges: I64) -> Numbers:
        """Of the potential along these edges."""
        return self.leaving.take(self.problem.source[edges]) - self.entering.take(self.problem.target[edges])

    def reduced_cost(self, edges: I64) -> F64:
        return numbers.difference(self.problem.cost[edges], self.fall(edges))

    def edges_below(self, threshold: float, threads: int) -> I64:
        """The edges whose reduced cost is below `threshold`."""
        self.problem._require_edges_below(threshold)
        return self._scan(self.leaving + threshold if threshold else self.leaving, None, threads)

    def edges_of_note(self, flow: Numbers, threads: int) -> I64:
        """The edges that have flow, a lower bound or a negative reduced cost."""
        lower = self.problem.lower
        return self._scan(self.leaving, flow if lower is None else (flow != 0) | (lower != 0), threads)

    def _scan(self, leaving: Numbers, marks: Numbers | None, threads: int) -> I64:
        """The edges that cost less than the fall from `leaving`, or whose mark is not 0."""
        problem = self.problem
        entering = self.entering.astype(leaving.dtype, copy=False)
        if problem.edges >= _MANY_EDGES:
            from oftcore._proof.scan import edges_of_note

            marks = marks if marks is None or marks.itemsize == 8 else (marks != 0).astype(np.int64)
            return edges_of_note(
                problem.source, problem.target, problem.cost, leaving, entering, marks, threads
            )
        found = problem.cost < leaving.take(problem.source) - entering.take(problem.target)
        return np.flatnonzero(found if marks is None else found | (marks != 0))


def lower_bound(
    problem: Problem, potential: Numbers, node_price: Numbers | None = None, options: Options | None = None
) -> float | None:
    """The bound on the optimum that any potentials prove, or `None` if they prove none."""
    options = options or Options()
    dual = Dual(problem, potential.astype(np.float64), node_price)
    supply, most = problem.supply, useful_flow(problem, 2 * most_shipped(problem, options))
    negative = dual.edges_below(0, options.threads or usable_cores())
    room = np.minimum(room_above(problem, negative, lower_bounds(problem, negative)), most)
    terms = [dual.reduced_cost(negative) * room]

    # A node gives at its entering potential and takes at its leaving one: a fixed amount, or one in a range.
    for side, sign, price in (("geq", 1, dual.entering), ("leq", -1, -dual.leaving)):
        offered = np.maximum(sign * supply, 0)
        fixed = not options.ships_part and options.supply_type in ("eq", side)
        if fixed:
            terms.append(price * offered)
        if options.ships_part and not options.max_flow:
            terms.append(_cheapest(price, offered, most_shipped(problem, options)))
        elif not fixed or options.supply_type == side:
            choice = np.full(problem.nodes, most) if fixed else np.minimum(offered, most)
            terms.append(price[price < 0] * choice[price < 0])
    if problem.lower is not None:
        forced = np.flatnonzero(problem.lower)
        terms.append(dual.reduced_cost(forced) * problem.lower[forced])
    if problem.node_capacity is not None:
        priced = np.flatnonzero(dual.entering != dual.leaving)
        terms.append(
            np.multiply((dual.leaving - dual.entering)[priced], problem.node_capacity[priced], dtype=float)
        )
    with np.errstate(over="ignore", invalid="ignore"):
        bound = sum(float(term.sum()) - NOISE * numbers.magnitude(term) for term in terms)
    return bound if math.isfinite(bound) else None


def _cheapest(price: F64, offered: Numbers, total: float) -> F64:
    """What each node adds to the price of `total`, if the cheapest ship first."""
    order = np.argsort(price, kind="stable")
    offered = np.minimum(offered[order], total)
    before = np.append(0, np.cumsum(offered)[:-1])
    return price[order] * np.clip(total - before, 0, offered)


def most_shipped(problem: Problem, options: Options) -> float:
    """No feasible flow ships more."""
    totals = [numbers.magnitude(np.maximum(sign * problem.supply, 0)) for sign in (1, -1)]
    if options.amount is not None:
        return min(float(options.amount), *totals)
    return min(totals) if options.ships_part else max(totals)


def lower_bounds(problem: Problem, edges: I64) -> Numbers:
    return np.zeros(len(edges), np.int64) if problem.lower is None else problem.lower[edges]


def room_above(problem: Problem, edges: I64, amount: Numbers) -> F64:
    """The residual capacity of edges that carry `amount`."""
    if problem.capacity is None:
        return np.full(len(edges), np.inf)
    capacity = problem.capacity[edges]
    room = numbers.difference(capacity, amount)
    if amount.dtype.kind == "i" and capacity.dtype.kind == "f":
        close = (np.abs(capacity) >= 2.0**53) & (np.abs(capacity) < 2.0**63)
        room[close] = numbers.difference(capacity[close].astype(np.int64), amount[close])
    return np.where(numbers.unlimited(capacity, numbers.volume(problem)), np.inf, room)


def useful_flow(problem: Problem, shipped: float, threads: int = 1) -> float:
    """Some optimum raises no edge by more: paths carry what is shipped, and cycles a negative edge."""
    most = shipped + 2 * numbers.magnitude(problem.lower)
    negative = numbers.where(lambda part: problem.cost[part] < 0, problem.edges, threads)
    most += problem._unlisted_negative_room
    return most + numbers.magnitude(room_above(problem, negative, lower_bounds(problem, negative)))
