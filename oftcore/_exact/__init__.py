"""The method `exact`: presolve, solve, undo, and prove on the problem as given.

`refinement.py` has the loop that gives the answers, and `portfolio.py` chooses the solver of each network.

Invariant: a status comes from the proof, never from a solver.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I32, I64, Bools, Numbers
from oftcore._errors import InvalidProblem, ProofError
from oftcore._exact import messages
from oftcore._exact.dispatch import router
from oftcore._exact.refinement import answers
from oftcore._options import Options
from oftcore._presolve import form as forms
from oftcore._presolve.amounts import solve_amounts
from oftcore._presolve.form import Form
from oftcore._presolve.free_cycles import without_cycles
from oftcore._presolve.lifting import Unbounded
from oftcore._presolve.residual import Costs, Guess
from oftcore._presolve.shipping import most_shipped
from oftcore._problem import Problem
from oftcore._progress import report
from oftcore._proof import Proof, certificates, check_feasible, lower_bound, prove
from oftcore._solution import Solution
from oftcore._solvers.context import Context
from oftcore._solvers.network import Answer, NoFlow, OutOfTime, sample
from oftcore._status import Status
from oftcore._system.clock import Clock
from oftcore._system.threads import usable_cores

Fields = dict[str, Any]
Cut = tuple[I32, Bools] | tuple[None, None]


def solve_exact(problem: Problem, options: Options, clock: Clock, warm_start: Solution | None) -> Solution:
    """`problem` is directed, and its costs are finite."""
    context = Context(replace(options, threads=options.threads or usable_cores()), clock)
    with np.errstate(over="ignore", invalid="ignore"):  # The proof refuses what has overflowed.
        fields = _Exact(problem, context).fields(warm_start)
    fields["message"] = "; ".join(filter(None, [fields.get("message"), context.note]))
    return Solution(
        problem=problem,
        options=options,
        device=context.device,
        stages=(*context.stages, "proof"),
        epsilon=context.epsilon,
        iterations=context.sweeps,
        core_edges=context.core_edges,
        entropic_seconds=context.entropic_seconds,
        finish_seconds=context.finish_seconds,
        **fields,
    )


class _Exact:
    """One solve. Each of its endings gives the fields of a `Solution`."""

    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem, self._context, self._options = problem, context, context.options
        self._router = router(context)
        self._most_flow: Numbers | None = None
        self._form = self._split = forms.split_form(
            problem, context.threads, self._options.has_fractional_amount
        )

    def fields(self, warm_start: Solution | None) -> Fields:
        try:
            try:
                cut = self._fix_supplies()
                return self._unequal_totals() or self._optimum(cut, warm_start)
            except Unbounded as found:
                return self._unbounded(found.cycle)
        except NoFlow as failure:
            return self._infeasible(failure.cuts)
        except OutOfTime as stop:
            return self._limit(stop.potential)

    def _fix_supplies(self) -> Cut:
        """Complete the form. Returns the minimum cut, if one limits what is shipped."""
        problem, options, split = self._problem, self._options, self._split
        shipped, inside = None, None
        if options.amount is not None:
            self._form = forms.with_amount(split, problem, options.amount)
            return None, None
        if options.max_flow:
            shipped, inside, self._most_flow = most_shipped(split, problem, self._router)
        elif options.unbalanced:
            shipped = min(forms.totals(problem))
        self._form = forms.with_supplies(split, problem, options.supply_type, shipped)
        return (None, None) if inside is None else forms.restore_cut(split, problem, inside)

    def _unequal_totals(self) -> Fields | None:
        problem, options, rounding = self._problem, self._options, self._form.rounding
        if options.amount is not None:
            surplus = Fraction(options.amount) - min(forms.totals(problem))
            allowed = forms.amount_rounding(self._split, problem, options.amount)
        elif options.ships_part:
            return None
        else:
            surplus = numbers.exact_total(problem.supply)
            surplus = {"eq": abs(surplus), "geq": surplus, "leq": -surplus}[options.supply_type]
            allowed = 0 if rounding is None else float(rounding[: self._split.nodes].sum())
        if surplus <= allowed:
            return None
        cut = np.arange(problem.nodes, dtype=np.int32), np.zeros(problem.nodes, bool)
        certificates.check_cut(problem, options, *cut)
        message = messages.unequal_totals(*forms.totals(problem), options)
        return {"status": Status.INFEASIBLE, "message": message, "cut": cut[0], "cut_at_capacity": cut[1]}

    def _optimum(self, cut: Cut, warm_start: Solution | None) -> Fields:
        problem, form, options = self._problem, self._form, self._options
        guess = Guess(*forms.earlier_solution(form, problem, warm_start)) if warm_start else None
        best: Fields = {}
        fault = "the solver gave no answer"
        for flow, potential, price in self._candidates(guess):
            try:
                flow, proof = self._proven(flow, potential, price, cut)
            except ProofError as error:
                fault = f"the answer failed its check: {error}"
                continue
            if proof.gap is not None and (proof.optimal or proof.gap < best.get("gap", np.inf)):
                best = _figures(proof) | {"flow": flow, "potential": potential, "node_price": price}
                best |= {"cut": cut[0], "cut_at_capacity": cut[1]}
                if proof.optimal or proof.gap <= options.gap:
                    return best
        if best:
            return best | {"message": messages.unresolved(best["gap"])}
        if numbers.largest(form.cost) * max(form.nodes, numbers.magnitude(form.supply)) == np.inf:
            raise InvalidProblem(
                "the cost of the flow is beyond float64; to forbid an edge, give it the cost inf"
            )
        return {"status": Status.FAILED, "message": fault}

    def _candidates(self, guess: Guess | None) -> Iterator[tuple[Numbers, Numbers, Numbers | None]]:
        """Ever more careful flows, potentials and node prices for the problem."""
        problem, form, options = self._problem, self._form, self._options
        free = not (sample(problem.cost).any() or problem.cost.any())
        found = answers(form, guess, self._router)
        if free and self._most_flow is not None:  # With no costs, any maximum flow is optimal.
            found = chain([Answer(self._most_flow, np.zeros(form.nodes, np.int64))], found)
        for answer in found:
            report(self._context.clock, "proof")
            flow = forms.restore_flow(form, problem, answer.flow)
            duals = forms.restore_potential(form, problem, answer.potential, options.supply_type)
            if free or options.ships_part:
                yield _without_free_cycles(problem, flow), *duals
            yield flow, *duals  # Cancelling a large cycle in float64 may have upset a small node's balance.

    def _proven(
        self, flow: Numbers, potential: Numbers, price: Numbers | None, cut: Cut
    ) -> tuple[Numbers, Proof]:
        """The flow and its proof. Supplies such as 1e20 that are mere limits leave a whole flow whole."""
        problem, options = self._problem, self._options
        small = options.ships_part and flow.dtype.kind == "f" and numbers.largest(flow) < 2.0**53
        if small and numbers.is_whole(flow):
            whole = flow.astype(np.int64)
            with suppress(ProofError):
                proof = prove(problem, options, whole, potential, price, *cut)
                if proof.measures.whole and proof.optimal:
                    return whole, proof
        return flow, prove(problem, options, flow, potential, price, *cut)

    def _unbounded(self, cycle: I64) -> Fields:
        """A cycle proves nothing without a feasible flow, so this may raise `NoFlow`."""
        problem, form = self._problem, self._form
        if form is self._split and self._options.max_flow:  # The amount is unbounded, so any will do.
            form = forms.with_bypass(form, problem, _forced_total(form))
        no_costs = Costs.of(np.zeros(len(form.cost), np.int64), 0)
        flow = forms.restore_flow(
            form, problem, solve_amounts(form, no_costs, self._router, strict=True).flow
        )
        cost = certificates.check_cycle(problem, cycle, self._options)
        try:
            check_feasible(problem, self._options, flow)
        except ProofError as fault:
            return {"status": Status.FAILED, "message": f"the answer failed its check: {fault}"}
        message = messages.cycle(problem, cycle, cost)
        return {"status": Status.UNBOUNDED, "message": message, "flow": flow, "cycle": cycle}

    def _infeasible(self, cuts: tuple[Bools, ...]) -> Fields:
        """Of each cut's two sides, the smallest that proves it."""
        problem, options = self._problem, self._options
        sides = [
            (forms.restore_cut(self._split, problem, cut, inward), inward)
            for inward in (False, True)
            for cut in cuts
        ]
        for (nodes, at_capacity), inward in sorted(sides, key=lambda side: len(side[0][0])):
            crossing = certificates.crossing(problem, nodes, at_capacity, inward)
            if len(nodes) and crossing.proves_infeasible(options):
                message = messages.cut(problem, options, nodes, at_capacity, crossing)
                return {
                    "status": Status.INFEASIBLE,
                    "message": message,
                    "cut": nodes,
                    "cut_at_capacity": at_capacity,
                }
        return {"status": Status.FAILED, "message": "no flow was found, and no cut proves that there is none"}

    def _limit(self, reached: Numbers) -> Fields:
        """The better bound of the potentials reached and of none at all."""
        problem, options = self._problem, self._options
        fields: Fields = {"status": Status.LIMIT, "message": messages.limit(options.time_limit)}
        for candidate in (np.zeros(len(reached)), np.nan_to_num(reached.astype(np.float64))):
            potential, price = forms.restore_potential(self._split, problem, candidate, options.supply_type)
            bound = lower_bound(problem, potential, price, options)
            if bound is not None and bound > fields.get("lower_bound", -np.inf):
                fields |= {"lower_bound": bound, "potential": potential, "node_price": price}
        return fields


def _without_free_cycles(problem: Problem, flow: Numbers) -> Numbers:
    """A solver may send flow round cycles that cost nothing, unless a bound forces it."""
    edges = np.flatnonzero(flow != 0)
    edges = edges[problem.cost[edges] == 0]
    spare = flow[edges]
    if problem.lower is not None:
        upper = 0 if problem.capacity is None else np.minimum(problem.capacity[edges], 0)
        spare = spare - (np.maximum(problem.lower[edges], 0) + upper).astype(flow.dtype)
    left = without_cycles(problem.source[edges], problem.target[edges], spare, problem.nodes)
    if left is not spare:
        flow = flow.copy()
        flow[edges] += left - spare
    return flow


def _forced_total(form: Form) -> forms.Amount:
    """Enough to feed every bound that forces flow."""
    if form.lower is None:
        return 0
    return numbers.exact_total(np.maximum(np.maximum(form.lower, -form.capacity), 0))


def _figures(proof: Proof) -> Fields:
    names = ("objective", "objective_exact", "residual", "shipped")
    status = Status.OPTIMAL if proof.optimal else Status.FEASIBLE
    figures = {name: getattr(proof.measures, name) for name in names}
    return figures | {"status": status, "lower_bound": proof.lower_bound, "gap": proof.gap}
