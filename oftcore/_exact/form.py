"""The standard form: node capacities and partial shipping turned into plain edges, and the way back.

A node with a capacity is split. Its edges leave from the node itself, and arrive at a new *entry* node,
which also holds its supply; an *inner* edge from the entry to the node bears the capacity. Supply that need
not be shipped runs to a *dump* node, and demand that need not be met is fed by a *spring* node.
"""

from dataclasses import dataclass, replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I32, I64, UNLIMITED, Bools, Numbers
from oftcore._problem import Problem
from oftcore._proof.flows import as_whole
from oftcore._solution import Solution


@dataclass(frozen=True)
class Form:
    """Edges and supplies. Amounts are all int64, or all float64. The problem's nodes and edges come first."""

    source: I32
    target: I32
    cost: Numbers
    lower: Numbers | None
    capacity: Numbers
    supply: Numbers
    rounding: F64 | None  # by node: how far a fractional supply may be from what was meant
    split: I64  # the nodes that have an entry node, in the order of those

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def whole(self) -> bool:
        return self.rounding is None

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


def standard_form(problem: Problem) -> Form:
    whole, volume = numbers.has_whole_flows(problem), numbers.volume(problem)
    dtype = np.int64 if whole else np.float64

    def limits(column: Numbers) -> Numbers:
        if whole:
            return as_whole(column)
        free = numbers.unlimited(column, volume)
        return np.where(free, np.inf, column) if free.any() else column.astype(np.float64, copy=False)

    supply = problem.supply.astype(dtype, copy=False)
    lower = (
        problem.lower.astype(dtype, copy=False) if problem.lower is not None and problem.lower.any() else None
    )
    capacity = limits(np.full(problem.edges, UNLIMITED) if problem.capacity is None else problem.capacity)
    form = Form(
        problem.source, problem.target, problem.cost, lower, capacity, supply, None, np.zeros(0, np.int64)
    )
    if problem.node_capacity is not None:
        split = np.flatnonzero(~numbers.unlimited(problem.node_capacity, volume))
        form = _split_nodes(form, split, limits(problem.node_capacity[split]))
    return form if whole else replace(form, rounding=numbers.supply_rounding(problem) * np.abs(form.supply))


def _split_nodes(form: Form, split: I64, capacity: Numbers) -> Form:
    entry = np.arange(form.nodes, dtype=np.int32)
    entry[split] = form.nodes + np.arange(len(split))
    supply = np.concatenate([form.supply, np.maximum(form.supply[split], 0)])
    supply[split] = np.minimum(supply[split], 0)
    lower = None
    if form.lower is not None:  # Where flow may run backwards, so may the inflow be negative.
        lower = numbers.node_sums(np.zeros_like(form.supply), (form.target, np.minimum(form.lower, 0)))[split]
    form = replace(form, target=entry[form.target], supply=supply, split=split)
    return form.with_edges(entry[split], split, capacity, lower)


def totals(form: Form) -> tuple[int | float, int | float]:
    """The total supply and the total demand."""
    return numbers.total(form.supply[form.supply > 0]), -numbers.total(form.supply[form.supply < 0])


def shipping(form: Form, shipped: int | float) -> Form:
    """The form in which only `shipped` of the supply meets demand. Its last nodes are spring and dump."""
    spring, dump = form.nodes, form.nodes + 1
    givers, takers = np.flatnonzero(form.supply > 0), np.flatnonzero(form.supply < 0)
    supply, demand = totals(form)
    source = np.concatenate([givers, np.full(len(takers), spring)])
    target = np.concatenate([np.full(len(givers), dump), takers])
    form = form.with_edges(source, target, np.concatenate([form.supply[givers], -form.supply[takers]]))
    rounding = (
        None
        if form.rounding is None
        else np.append(form.rounding, numbers.ROUNDING * np.array([demand, supply]))
    )
    spare = np.array([demand - shipped, shipped - supply], form.supply.dtype)
    return replace(form, supply=np.concatenate([form.supply, spare]), rounding=rounding)


def restore_potential(form: Form, problem: Problem, potential: Numbers) -> tuple[Numbers, Numbers | None]:
    """The problem's potentials and node prices."""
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
    flow, potential = np.zeros(len(form.source)), np.zeros(form.nodes)
    potential[: problem.nodes] = solution.potential
    entries = slice(problem.nodes, problem.nodes + len(form.split))
    potential[entries] = potential[form.split] + (
        0 if solution.node_price is None else solution.node_price[form.split]
    )
    if solution.flow is not None and len(solution.flow) == problem.edges:
        flow[: problem.edges] = solution.flow
        if len(form.split):
            through = np.bincount(problem.target, solution.flow, problem.nodes) + np.maximum(
                problem.supply, 0
            )
            flow[problem.edges :][: len(form.split)] = through[form.split]
    return flow, potential
