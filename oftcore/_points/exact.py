"""The method `exact` for points. Invariant: a status comes from the proof, never from a solver."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, Numbers
from oftcore._errors import InvalidProblem, ProofError
from oftcore._exact import messages
from oftcore._options import Options
from oftcore._point_problem import PointProblem
from oftcore._points import candidates, generation
from oftcore._points.levels import Hierarchy, Level, Plan, Side, in_units, pair_keys, refined
from oftcore._points.line import is_a_line
from oftcore._points.master import Potentials
from oftcore._points.polish import SolveEdges, polished
from oftcore._points.pricing import Pricing, TimeIsUp
from oftcore._points.tree import spatial_order
from oftcore._progress import report
from oftcore._proof.optimality import OPTIMAL_GAP
from oftcore._proof.points import Verdict, as_shipping, prove_points, totals_rule_out
from oftcore._solution import Pairs, PointSolution
from oftcore._status import Status
from oftcore._system.clock import Clock

Fields = dict[str, Any]
# After the time limit, a bound takes about as long as this many searches. It may take this many seconds, or
# this share of the time so far.
_BOUND_SEARCHES, _LEAST_OVERTIME, _OVERTIME_SHARE = 3, 2.0, 0.1


def solve_points(
    problem: PointProblem, options: Options, clock: Clock, solve_edges: SolveEdges
) -> PointSolution:
    """`solve_edges` is the exact method for ordinary problems."""
    totals = numbers.exact_total(problem.supply), numbers.exact_total(problem.demand)
    if totals_rule_out(problem, options):
        return PointSolution(
            problem=problem,
            options=options,
            status=Status.INFEASIBLE,
            message=messages.unequal_totals(*totals, options),
            cut=np.arange(problem.nodes, dtype=np.int32),
            cut_at_capacity=np.zeros(problem.nodes, bool),
            stages=("proof",),
        )
    if options.amount is None and min(totals) >= numbers.BEYOND:
        raise InvalidProblem("total supply and total demand are both inf; give the amount to ship")
    shipped = min(totals) if options.amount is None else min(options.amount, *totals)
    solve = _Solve(problem, options, clock, solve_edges)
    fields = solve.fields(shipped)
    fields["message"] = "; ".join(filter(None, [fields.get("message"), solve.pricing.note]))
    return PointSolution(
        problem=problem,
        options=options,
        device=solve.pricing.device,
        stages=(*solve.stages, "proof"),
        core_edges=solve.most_pairs,
        **fields,
    )


class _Solve:
    """One solve. Each of its endings gives the fields of a `PointSolution`."""

    def __init__(
        self, problem: PointProblem, options: Options, clock: Clock, solve_edges: SolveEdges
    ) -> None:
        self._problem, self._options, self._clock, self._solve_edges = problem, options, clock, solve_edges
        self.pricing = Pricing(problem._form, options, clock)
        self.stages, self.most_pairs = ["multiscale"], 0
        self._latest: tuple[Level, Potentials] | None = None
        # The answer with the least proven gap, and why the latest one was refused.
        self._best: Fields = {}
        self._fault = "the solver gave no answer"

    def fields(self, shipped: Any) -> Fields:
        problem, options = self._problem, self._options
        none = np.zeros(0, np.int32)
        self._whole = (
            numbers.has_whole_flows(problem._on_edges(none, none, none)) and not options.has_fractional_amount
        )
        if not shipped:
            flow = np.zeros(0, np.int64 if self._whole else np.float64)
            self._judge(Pairs(none, none, flow), np.zeros(problem.nodes))
            return self._ending()
        report(self._clock, "multiscale")
        limit = (int(shipped) if self._whole else float(shipped)) if as_shipping(options).ships_part else None
        supply, demand, units, self._unit = in_units(problem.supply, problem.demand, limit, self._whole)
        self._hierarchy = Hierarchy(*problem._embedded, supply, demand, units)
        self._plan = self._hierarchy.first_plan
        try:
            for level, potentials in self._answers():
                answer = self._pairs(self._plan), self._potential(level, potentials, self.pricing)
                self._judge(*answer)
                if self._is_done():
                    return self._best
            self.stages.append("polish")
            report(self._clock, "polish")
            polished(
                problem, as_shipping(options), *answer, self.pricing, self._solve_edges, self._judge_or_stop
            )
        except TimeIsUp:
            return self._at_limit()
        return self._ending()

    def _answers(self) -> Iterator[tuple[Level, Potentials]]:
        """Solve the levels in turn, and yield whenever `_plan` may be good enough. The last is optimal."""
        hierarchy, gap = self._hierarchy, self._options.gap
        finest = hierarchy.levels[-1]
        for level in [finest] if is_a_line(finest) else hierarchy.levels:
            whole = level is finest and self._problem._has_whole_costs
            for found in generation.rounds(
                level, self._plan, self._latest, gap if level is finest else None, whole, self.pricing
            ):
                self._plan, self._latest = found.plan, (level, found.potentials)
                self.most_pairs = max(self.most_pairs, found.pairs)
                if level is not finest:
                    if found.is_rough_optimum:
                        break
                    continue
                report(self._clock, "multiscale", objective=found.objective * (self._unit or 1))
                if found.slack <= (0 if whole else OPTIMAL_GAP / 10) * found.objective:
                    break
                if found.slack <= gap * found.objective:
                    yield level, found.potentials
            if level is finest or (gap and self._excess(found.objective) <= gap / 2):
                yield level, found.potentials

    def _excess(self, coarse_objective: float) -> float:
        """The share by which the coarse plan costs more between the points themselves: about its gap."""
        finest = self._hierarchy.levels[-1]
        plan = refined(self._plan, finest.sources.amount, finest.sinks.amount)
        objective = generation.objective_of(finest, plan, self.pricing.form)
        return abs(objective - coarse_objective) / (objective or 1)

    def _pairs(self, plan: Plan) -> Pairs:
        source, sink, amount = self._hierarchy.given_plan(plan)
        order = np.argsort(pair_keys(source, sink))
        return Pairs(
            source[order], sink[order], amount[order] if self._unit is None else amount[order] * self._unit
        )

    def _potential(self, level: Level, potentials: Potentials, pricing: Pricing) -> F64:
        """By the caller's points. Those without an amount get the c-transform of the others."""
        hierarchy, (x, y) = self._hierarchy, self._problem._embedded
        finest, pricing.mean_cost = hierarchy.levels[-1], self.pricing.mean_cost
        potentials = candidates.inherited(level, potentials, finest, pricing)
        sources, sinks = (hierarchy.given_potential(side, potentials[side]) for side in (0, 1))
        if (idle := np.isnan(sinks)).any():
            sinks[idle] = -candidates.transformed(y[idle], finest.sources, -potentials.sources, pricing)
        if (idle := np.isnan(sources)).any():
            order = spatial_order(y)
            every_sink = Side(y[order], finest.sinks.amount[-1:])
            sources[idle] = candidates.transformed(
                x[idle], every_sink, np.append(sinks[order], potentials.sinks[-1]), pricing
            )
        return np.concatenate([sources, sinks])

    def _judge(self, pairs: Pairs, potential: Numbers) -> Verdict | None:
        """Keep the answer if the proof gives it the least gap so far."""
        report(self._clock, "proof")
        potential = self._normalised(potential if pairs.flow.any() else np.zeros(len(potential)))
        try:
            verdict = prove_points(self._problem, self._options, pairs, potential)
        except ProofError as error:
            self._fault = f"the answer failed its check: {error}"
            return None
        proof = verdict.proof
        assert proof.gap is not None
        if proof.optimal or proof.gap < self._best.get("gap", math.inf):
            names = ("objective", "objective_exact", "residual", "shipped")
            self._best = {name: getattr(proof.measures, name) for name in names} | {
                "status": Status.OPTIMAL if proof.optimal else Status.FEASIBLE,
                "lower_bound": proof.lower_bound,
                "gap": proof.gap,
                "pairs": pairs,
                "potential": potential,
            }
        return verdict

    def _judge_or_stop(self, pairs: Pairs, potential: Numbers) -> Verdict | None:
        verdict = self._judge(pairs, potential)
        return None if self._is_done() else verdict

    def _normalised(self, potential: Numbers) -> Numbers:
        """Under `supply_type`, potentials have a sign, and are 0 where a limit is not met."""
        problem, kind = self._problem, self._options.supply_type
        sources, sinks = np.split(potential, [len(problem.x)])
        if kind == "geq" and problem.demand.any():
            potential = np.maximum(potential - sinks[problem.demand > 0].min(), 0)
        elif kind == "leq" and problem.supply.any():
            potential = np.minimum(potential - sources[problem.supply > 0].max(), 0)
        fits = problem._has_whole_costs and numbers.largest(potential) < 2.0**62
        return np.floor(potential).astype(np.int64) if fits else potential.astype(np.float64)

    def _is_done(self) -> bool:
        best, gap = self._best, self._options.gap
        return bool(best) and (best["status"] == Status.OPTIMAL or 0 < best["gap"] <= gap)

    def _ending(self) -> Fields:
        if self._is_done():
            return self._best
        if self._best:
            return self._best | {"message": messages.unresolved(self._best["gap"])}
        return {"status": Status.FAILED, "message": self._fault}

    def _at_limit(self) -> Fields:
        """The latest plan, with the bound of its potentials if there is time to prove it."""
        problem, potential = self._problem, np.zeros(self._problem.nodes)
        overtime = _BOUND_SEARCHES * Pricing.seconds(*problem._embedded)
        if self._latest is not None and overtime <= max(
            _LEAST_OVERTIME, _OVERTIME_SHARE * self._clock.elapsed
        ):
            potential = self._potential(*self._latest, Pricing(problem._form, self._options, Clock()))
        self._judge(self._pairs(self._plan), potential)
        if self._is_done():
            return self._best
        return self._best | {"status": Status.LIMIT, "message": messages.limit(self._options.time_limit)}
