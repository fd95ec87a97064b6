"""Passes of capacity scaling in ever finer units, with the flow in Python integers. See `amounts.py`."""

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I64, Numbers
from oftcore._presolve.form import Form
from oftcore._presolve.free_cycles import without_cycles
from oftcore._presolve.residual import Costs, Guess, Router, reduced_costs
from oftcore._presolve.settling import is_beyond_units, is_settled, with_tails_served
from oftcore._presolve.sparse_flow import SparseFlow, lower_bounds, merged, node_excess, residual_of
from oftcore._presolve.units import SUPPLY_BITS, rounded_up
from oftcore._solvers.context import Context
from oftcore._solvers.network import Answer, OutOfTime
from oftcore._system.clock import Clock

# A pass gains over 20 bits, and float64 spans 2,100.
_MOST_PASSES = 120


class ExactFlow:
    """A flow and its potentials, with all amounts as Python integers in units of 2^-`bits`."""

    def __init__(self, form: Form, costs: Costs, flow: SparseFlow, potential: I64) -> None:
        self._form, self._costs, self._potential = form, costs, potential
        self._bits = bits = 0 if form.whole else numbers.FRACTION_BITS
        self._supply = numbers.as_integers(form.supply, bits)
        for place, amount in enumerate(form.dummy_supply, form.nodes - len(form.dummy_supply)):
            self._supply[place] = int(amount * 2**bits)
        rounding = np.zeros(form.nodes) if form.rounding is None else form.rounding
        self._rounding = numbers.as_integers(rounding, bits)
        # How far each supply has had to move for the data to balance.
        self._shift = np.zeros(form.nodes, object)
        self._flow = SparseFlow(flow.edges, numbers.as_integers(flow.amount, bits))

    def refine(self, router: Router, guess: Guess | None, strict: bool) -> Answer:
        form = self._form
        for done in range(_MOST_PASSES):
            excess = node_excess(form, self._supply, self._flow)
            unrouted = excess - self._shift
            if not unrouted.any():
                break
            if done and not strict and not form.whole:
                left = numbers.as_floats(unrouted, self._bits)
                if is_settled(form, self._costs, self._rounded(), left, self._potential, 0):
                    break
                shift = numbers.as_floats(self._shift, self._bits)
                if served := with_tails_served(
                    form, self._costs, self._rounded(), shift, self._potential, router.context.threads
                ):
                    return served
            try:
                self._pass(excess, router, None if done else guess)
            except OutOfTime as stop:
                raise OutOfTime(self._potential + stop.potential) from None
        if not form.whole:
            self._cancel_free_cycles()
        return Answer(
            (self._flow if form.whole else self._rounded()).dense(len(form.source)), self._potential
        )

    def _cancel_free_cycles(self) -> None:
        """Passes may leave flow on cycles that cost nothing. In float64 it would drown a minute flow."""
        form, flow, potential = self._form, self._flow, self._potential
        ends = form.source[flow.edges], form.target[flow.edges]
        tight = self._costs.values[flow.edges] == potential[ends[0]] - potential[ends[1]]
        forced = np.clip(np.zeros(len(tight), object), *self._bounds(flow.edges))
        free = np.where(tight, flow.amount - forced, 0)
        self._flow = SparseFlow(flow.edges, flow.amount - free + without_cycles(*ends, free, form.nodes))

    def _rounded(self) -> SparseFlow:
        return SparseFlow(self._flow.edges, numbers.as_floats(self._flow.amount, self._bits))

    def _bounds(self, edges: I64) -> tuple[Numbers, Numbers]:
        capacity = self._form.capacity[edges]
        upper = numbers.as_integers(capacity, self._bits)
        upper[capacity == self._form.no_limit] = numbers.BEYOND
        return numbers.as_integers(lower_bounds(self._form, edges), self._bits), upper

    def _pass(self, excess: Numbers, router: Router, guess: Guess | None) -> None:
        form, flow, unrouted, context = self._form, self._flow, excess - self._shift, router.context
        needed = max(unrouted[unrouted > 0].sum(), -unrouted[unrouted < 0].sum())
        shift = max(int(needed).bit_length() - SUPPLY_BITS, 0)  # a unit is 2^shift of the integers

        costs = self._reduced_costs(context)
        # An edge of no capacity is saturated with no flow, so it may be negative too.
        held = self._with_edges(costs.negative)
        lower, upper = self._bounds(held.edges)
        residual, spare = residual_of(form, costs, held, held.amount - lower, context.threads)
        rise = rounded_up(form.capacity, shift - self._bits, context.threads)
        rise[held.edges] = rounded_up(upper - held.amount, shift)
        wanted = ((unrouted + (1 << shift >> 1)) >> shift).astype(np.int64)
        network = residual.network(rise, rounded_up(spare, shift), wanted)
        least, most = -rounded_up(self._rounding - excess, shift), rounded_up(excess + self._rounding, shift)
        amount = self._rounded().amount if guess else flow.amount
        start = residual.start(network, guess, flow.edges, amount, 2.0 ** (shift - self._bits))
        leeway = np.zeros(form.nodes) if form.rounding is None else form.rounding
        answer, supply = router.solve_within(network, least, most, leeway, start)

        self._potential = self._potential + answer.potential
        self._add(residual.edge_changes(answer.flow), shift)
        if is_beyond_units(wanted - supply) or not shift:
            moved = (wanted - supply).astype(object) << shift
            self._shift = np.clip(self._shift + moved, -self._rounding, self._rounding)

    def _with_edges(self, more: I64) -> SparseFlow:
        edges = merged(self._flow.edges, more)
        amount = np.zeros(len(edges), object)
        amount[np.searchsorted(edges, self._flow.edges)] = self._flow.amount
        return SparseFlow(edges, amount)

    def _add(self, change: I64, shift: int) -> None:
        changed = np.flatnonzero(change != 0)
        flow = self._flow = self._with_edges(changed)
        at = np.searchsorted(flow.edges, changed)
        flow.amount[at] = np.clip(
            flow.amount[at] + (change[changed].astype(object) << shift), *self._bounds(changed)
        )

    def _reduced_costs(self, context: Context) -> Costs:
        form, costs = self._form, self._costs
        if not self._potential.any():
            return costs
        if np.ptp(self._potential) > costs.longest_path:
            self._tighten_potentials(context.clock)
        potential = self._potential = self._potential - self._potential.min()
        reduced = reduced_costs(form, costs.values, potential, context.threads)
        return Costs.of(reduced, costs.longest_path + int(potential.max()), costs.unit)

    def _tighten_potentials(self, clock: Clock) -> None:
        """Potentials may drift apart from pass to pass. The least ones span no more than a path."""
        from oftcore._presolve.cycles import least_potentials

        form, flow, cost = self._form, self._flow, self._costs.values
        lower, upper = self._bounds(flow.edges)
        rising, falling = form.capacity > 0, flow.edges[flow.amount > lower]
        rising[flow.edges] = flow.amount < upper
        tails = np.concatenate([form.source[rising], form.target[falling]])
        heads = np.concatenate([form.target[rising], form.source[falling]])
        cost = np.append(cost[rising], -cost[falling])
        self._potential = least_potentials(form.nodes, tails, heads, cost, clock)
