"""The standard form: node capacities and supplies that are limits turned into plain edges, and the way back.

Node splitting: the edges of a node with a capacity leave from the node itself and arrive at a new *entry*
node, which also holds its supply. An *inner* edge from the entry to the node bears the capacity.

Dummy nodes: a supply that is only a limit becomes the capacity of an edge from a dummy source, and such a
demand that of an edge to a dummy sink. So the form's supplies are what is shipped, never what is offered.

Invariant: the problem's nodes and edges come first and keep their numbers, and added edges cost nothing.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I32, I64, UNLIMITED, Bools, Numbers
from oftcore._numbers.rounding import Rounding, forced_flow
from oftcore._problem import Problem
from oftcore._solution import Solution

Amount = int | Fraction


@dataclass(frozen=True)
class Form:
    """Edges and supplies. Amounts are all int64, or all float64."""

    source: I32
    target: I32
    cost: Numbers
    lower: Numbers | None
    capacity: Numbers  # perhaps one value, broadcast
    supply: Numbers
    split: I64  # the nodes that have an entry node, in the order of those
    rounding: F64 | None = None  # by node, for fractional data: how far its supply may be from what was meant
    dummy_supply: tuple[Amount, ...] = ()  # of the last nodes, exactly; `supply` has the nearest it can hold
    cost_unit: float = 1.0  # one unit of `cost`, in the problem's costs

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def whole(self) -> bool:
        return self.supply.dtype.kind == "i"

    @property
    def no_limit(self) -> int | float:
        return UNLIMITED if self.whole else np.inf

    def with_edges(
        self, source: Numbers, target: Numbers, capacity: Numbers, lower: Numbers | None = None
    ) -> "Form":
        """With more edges, which cost nothing."""
        lowers = None
        if self.lower is not None:
            lowers = np.concatenate([self.lower, np.zeros_like(capacity) if lower is None else lower])
        return replace(
            self,
            source=np.concatenate([self.source, source], dtype=np.int32),
            target=np.concatenate([self.target, target], dtype=np.int32),
            cost=np.concatenate([self.cost, np.zeros(len(source), self.cost.dtype)]),
            lower=lowers,
            capacity=np.concatenate([self.capacity, capacity]),
        )

    def only(self, edges: Bools) -> "Form":
        columns = {name: getattr(self, name) for name in ("source", "target", "cost", "lower", "capacity")}
        return replace(
            self, **{name: column[edges] for name, column in columns.items() if column is not None}
        )


def split_form(problem: Problem, threads: int, fractional: bool = False) -> Form:
    """The problem with its nodes split. `with_supplies` or `with_amount` completes it.

    With `fractional`, amounts are float64 even if the problem's own are whole numbers.
    """
    whole, volume = not fractional and numbers.has_whole_flows(problem), numbers.volume(problem)

    def amounts(column: Numbers) -> Numbers:
        return numbers.as_whole(column) if whole else column.astype(np.float64, copy=False)

    def limits(column: Numbers) -> Numbers:
        if whole or numbers.greatest(column, threads) < UNLIMITED:
            return amounts(column)
        return np.where(numbers.unlimited(column, volume), np.inf, column)

    lower = amounts(problem.lower) if problem.lower is not None and problem.lower.any() else None
    if problem.capacity is None:
        capacity = np.broadcast_to(UNLIMITED if whole else np.inf, problem.edges)
    else:
        capacity = limits(problem.capacity)
    ends = problem.source, problem.target
    form = Form(*ends, problem.cost, lower, capacity, amounts(problem.supply), np.zeros(0, np.int64))
    if problem.node_capacity is None:
        return form
    split = np.flatnonzero(~numbers.unlimited(problem.node_capacity, volume))
    return _split_nodes(form, split, limits(problem.node_capacity[split]))


def _entries(form: Form, nodes: int) -> I32:
    """For each of the problem's nodes, where its edges arrive."""
    entry = np.arange(nodes, dtype=np.int32)
    entry[form.split] = nodes + np.arange(len(form.split))
    return entry


def _split_nodes(form: Form, split: I64, capacity: Numbers) -> Form:
    form = replace(form, split=split)
    entry = _entries(form, form.nodes)
    supply = np.concatenate([form.supply, np.maximum(form.supply[split], 0)])
    supply[split] = np.minimum(supply[split], 0)
    lower = None
    if form.lower is not None:  # Where flow may run backwards, the inflow may be negative too.
        lower = numbers.node_sums(np.zeros_like(form.supply), (form.target, np.minimum(form.lower, 0)))[split]
        lower = numbers.as_whole(lower) if form.whole else lower * (1 + 2.0**-20)
    form = replace(form, target=entry[form.target], supply=supply)
    return form.with_edges(entry[split], split, capacity, lower)


def totals(problem: Problem) -> tuple[Amount, Amount]:
    """The total supply and the total demand, exactly."""
    supply = problem.supply
    return numbers.exact_total(supply[supply > 0]), -numbers.exact_total(supply[supply < 0])


def with_supplies(
    form: Form, problem: Problem, supply_type: str = "eq", shipped: Amount | None = None
) -> Form:
    """The form that ships exactly `shipped` of the supplies or, without it, keeps them as `supply_type` says.

    A side that is shipped in full keeps its supplies, and needs no dummy node.
    """
    supply, demand = totals(problem) if shipped is not None or supply_type != "eq" else (0, 0)
    if supply_type == "geq":
        form = _with_dummies(form, problem, None, supply)
        everywhere = _entries(form, problem.nodes)
        form = form.with_edges(*_star(form.nodes - 1, everywhere, form))
    elif supply_type == "leq":
        form = _with_dummies(form, problem, demand, None)
        dummy, everywhere, no_limits = _star(form.nodes - 1, np.arange(problem.nodes), form)
        form = form.with_edges(everywhere, dummy, no_limits)
    elif shipped is not None:
        form = _with_dummies(
            form, problem, *(shipped if shipped < side else None for side in (supply, demand))
        )
    return _with_rounding(form, problem)


def with_amount(form: Form, problem: Problem, amount: float) -> Form:
    """The form that ships `amount`, or the smaller total where the amount passes that by its rounding."""
    shipped = min(Fraction(amount), *totals(problem))
    if form.whole:
        return with_supplies(form, problem, shipped=int(shipped))
    # Both sides get a dummy node, since it is the amount that may move by its rounding, and not a supply.
    form = _with_rounding(_with_dummies(form, problem, shipped, shipped), problem)
    assert form.rounding is not None
    form.rounding[-2:] += 2 * amount_rounding(form, problem, amount)
    return form


def amount_rounding(form: Form, problem: Problem, amount: float) -> float:
    """How far an amount to ship may be from what was meant."""
    return 0 if form.whole else float(Rounding(problem).of(np.array([float(amount)]))[0])


def with_bypass(form: Form, problem: Problem, offered: Amount) -> Form:
    """The form that sends `offered` from dummy source to dummy sink. Its last edge joins them directly."""
    form = _with_dummies(form, problem, offered, offered)
    return _with_rounding(form.with_edges(*_star(form.nodes - 2, np.array([form.nodes - 1]), form)), problem)


def _star(centre: int, others: Numbers, form: Form) -> tuple[Numbers, Numbers, Numbers]:
    """Unlimited edges from one node to others."""
    return np.full(len(others), centre), others, np.full(len(others), form.no_limit)


def _with_dummies(form: Form, problem: Problem, given: Amount | None, taken: Amount | None) -> Form:
    """With a dummy source that gives `given`, and then a dummy sink that takes `taken`, unless `None`."""
    supply, dummies = form.supply.copy(), list[Amount]()
    edges = []
    for sign, amount in ((1, given), (-1, taken)):
        if amount is not None:
            nodes = np.flatnonzero(sign * form.supply > 0)
            limit, supply[nodes] = sign * form.supply[nodes], 0
            if problem.supply.dtype.kind == "i" and form.whole:
                # As a capacity 2^63 - 1 would mean no limit, so such a supply gets two edges.
                top = limit == UNLIMITED
                nodes, limit = np.append(nodes, nodes[top]), np.append(limit - top, np.ones(top.sum(), int))
            source, target = (np.full(len(nodes), form.nodes + len(dummies)), nodes)[::sign]
            edges.append((source, target, limit))
            dummies.append(sign * amount)
    if not dummies:
        return form
    if form.whole:
        nearest = numbers.as_whole(np.array([int(amount) for amount in dummies], object))
    else:
        nearest = np.nan_to_num([numbers.rounded(amount) for amount in dummies])
    form = form.with_edges(*(np.concatenate(parts) for parts in zip(*edges, strict=True)))
    return replace(form, supply=np.concatenate([supply, nearest]), dummy_supply=tuple(dummies))


def _with_rounding(form: Form, problem: Problem) -> Form:
    if form.whole:
        return form
    own = slice(problem.edges)
    target = form.target[own]
    if form.lower is not None and len(form.split):  # A self-loop stays one, though its node is split.
        target = np.where(problem.source == problem.target, problem.source, target)
    lower = None if form.lower is None else form.lower[own]
    forced = forced_flow(problem.source, target, lower, form.capacity[own], form.nodes)
    rounding = Rounding(problem).of(np.abs(form.supply), forced)
    real = form.nodes - len(form.dummy_supply)
    rounding[real:] = rounding[:real].sum()
    return replace(form, rounding=rounding)


def cut_capacity(form: Form, inside: Bools) -> Amount:
    """The capacity of the edges out of `inside`, less the lower bounds of those into it, exactly."""
    leaves, enters = inside[form.source], inside[form.target]
    forced = 0 if form.lower is None else numbers.exact_total(form.lower[enters & ~leaves])
    return numbers.exact_total(form.capacity[leaves & ~enters]) - forced


def restore_flow(form: Form, problem: Problem, flow: Numbers) -> Numbers:
    """The problem's flow. Whole numbers become float64 only if one of them passes int64."""
    own = flow[: problem.edges]
    if own.dtype.kind != "O":
        return own
    return own.astype(np.int64) if np.abs(own).max(initial=0) <= UNLIMITED else numbers.as_floats(own)


def restore_potential(
    form: Form, problem: Problem, potential: Numbers, supply_type: str
) -> tuple[Numbers, Numbers | None]:
    """The problem's potentials and node prices. Under `geq` and `leq`, the dummy node's potential is 0."""
    if supply_type != "eq":
        potential = potential - potential[-1]
    own = potential[: problem.nodes]
    if problem.node_capacity is None:
        return own, None
    price = np.zeros_like(own)
    price[form.split] = np.maximum(potential[problem.nodes :][: len(form.split)] - own[form.split], 0)
    return own, price


def restore_cut(form: Form, problem: Problem, inside: Bools, inward: bool = False) -> tuple[I32, Bools]:
    """The problem's nodes `inside`, or with `inward` those outside, and which of them are cut through."""
    leaving = inside[: problem.nodes]
    entering = leaving.copy()
    entering[form.split] |= inside[problem.nodes :][: len(form.split)]
    nodes = np.flatnonzero(~leaving if inward else entering).astype(np.int32)
    return nodes, (entering & ~leaving)[nodes]


def earlier_solution(form: Form, problem: Problem, solution: Solution) -> tuple[Numbers, F64]:
    """A flow and potentials on `form` from a solution of a problem on the same nodes."""
    assert solution.potential is not None
    potential = np.zeros(form.nodes)
    potential[: problem.nodes] = solution.potential
    entries = slice(problem.nodes, problem.nodes + len(form.split))
    price = 0 if solution.node_price is None else solution.node_price[form.split]
    potential[entries] = potential[form.split] + price
    if solution.flow is None or len(solution.flow) != problem.edges:
        return np.zeros(len(form.source)), potential
    if len(form.source) == problem.edges:
        return solution.flow, potential

    flow = np.zeros(len(form.source))
    flow[: problem.edges] = solution.flow
    inflow = np.bincount(problem.target, solution.flow, problem.nodes)
    net = np.bincount(problem.source, solution.flow, problem.nodes) - inflow
    flow[problem.edges :][: len(form.split)] = (inflow + np.maximum(net, 0))[form.split]
    # A dummy node's edges carry what their other ends ship, and those that are partly full set its potential.
    added, real = np.arange(problem.edges + len(form.split), len(flow)), form.nodes - len(form.dummy_supply)
    gives = form.source[added] >= real
    ends = np.where(gives, form.target[added], form.source[added])
    owner = np.concatenate([np.arange(problem.nodes), form.split])[ends]
    shipped = np.where(gives, net[owner], -net[owner]) - np.abs(form.supply[ends])
    flow[added] = np.clip(shipped, 0, form.capacity[added])
    for dummy in range(real, form.nodes):
        used = (np.maximum(form.source[added], form.target[added]) == dummy) & (flow[added] > 0)
        if used.any():
            around = potential[ends[used]]
            potential[dummy] = around.max() if gives[used].all() else around.min()
    return flow, potential
