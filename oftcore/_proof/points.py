"""The proof of a plan between points, which covers every pair without listing them.

A pass over every pair moves each potential of the larger side just so far that none of its pairs has a
negative reduced cost. A pair with no flow then breaks no rule, so the ordinary proof on the pairs that carry
flow, with those potentials, is a proof for all pairs. What the potentials were moved by shows as its slack.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I64, Numbers
from oftcore._errors import ProofError
from oftcore._options import Options
from oftcore._point_problem import EXACT_WHOLE, PointProblem
from oftcore._problem import Problem
from oftcore._proof import _check_bound, _check_figures, certificates, flows, verify
from oftcore._proof.every_pair import violations
from oftcore._proof.optimality import OPTIMAL_GAP, Proof, checked_potential, prove
from oftcore._solution import Pairs, PointSolution, Solution
from oftcore._status import Status
from oftcore._system.threads import usable_cores

# The pass may overlook reduced costs of this share of the plan's mean cost, which is then charged as slack.
# Without it, pairs that tie could never be ruled out in groups.
_TOLERANCE = 2.0**-34


class Verdict(NamedTuple):
    """`source` and `sink` are pairs of negative reduced cost, at most one a point of the larger side."""

    proof: Proof
    source: I64
    sink: I64


class _Carrying(Problem):
    """The pairs that carry flow. No other pair has a negative reduced cost, and no more is known of them."""

    def _require_edges_below(self, reduced_cost: float) -> None:
        if reduced_cost > 0:
            raise ProofError("the potentials do not decide whether the plan is optimal")


def prove_points(
    problem: PointProblem, options: Options, pairs: Pairs | None, potential: Numbers | None
) -> Verdict:
    """Raise `ProofError` unless the plan is feasible; else say how near to the optimum it is proven to be."""
    pairs = _checked_pairs(problem, pairs)
    source, target, flow = pairs.source, pairs.sink + len(problem.x), pairs.flow
    cost = problem._costs(pairs.source, pairs.sink)
    potential = checked_potential(problem._on_edges(source[:0], target[:0], cost[:0]), potential, None)
    potential = potential.astype(np.float64)
    largest = np.abs(potential).max()
    if largest > 1e250:
        raise ProofError("a potential is too large to be checked")
    whole = problem._has_whole_costs and largest < EXACT_WHOLE
    if whole:  # With whole costs, potentials that are rounded down prove all that they did.
        potential, cost, tolerance = np.floor(potential), cost.astype(np.int64), 0.5
    else:
        with np.errstate(all="ignore"):
            tolerance = _TOLERANCE * float((cost * (flow / flow.sum(dtype=float))).sum())
        # An idle loop of fractional cost says that the costs are not all whole, even if these happen to be.
        source, target, flow, cost = (
            np.append(*each) for each in ((source, 0), (target, 0), (flow, 0), (cost, 0.5))
        )
    carrying = problem._on_edges(source, target, cost, _Carrying)
    flows.check_feasible(carrying, options, flow)
    if not math.isfinite(tolerance):
        raise ProofError("the cost of the plan is beyond float64")

    potential, *missed = _feasible_potential(
        problem, potential, tolerance, whole, options.threads or usable_cores()
    )
    proof = prove(carrying, as_shipping(options), flow, potential, None)
    if proof.lower_bound is None or proof.lower_bound < 0:  # No cost is negative.
        objective = proof.measures.objective
        proof = replace(proof, lower_bound=0.0, gap=float(objective > 0), optimal=objective == 0)
    return Verdict(proof, *missed)


def as_shipping(options: Options) -> Options:
    """Where every pair is open and no cost is negative, these options have the optimum of `unbalanced`.

    For `supply_type`, that holds if there is any feasible plan.
    """
    if options.max_flow or options.supply_type != "eq":
        return replace(options, unbalanced=True, max_flow=False, supply_type="eq")
    return options


def totals_rule_out(problem: PointProblem, options: Options) -> bool:
    """Whether no plan is feasible. Since every pair is open, only the totals can stand in the way."""
    none = np.zeros(0, np.int32)
    try:
        certificates.check_cut(
            problem._on_edges(none, none, none), options, np.arange(problem.nodes, dtype=np.int32), None
        )
    except ProofError:
        return False
    return True


def verify_points(solution: PointSolution) -> None:
    """Raise `ProofError` unless the solution's arrays prove its status and its figures."""
    problem, options, status = solution.problem, solution.options, solution.status
    endless = [bool(np.isinf(side).any()) for side in (problem.supply, problem.demand)]
    if any(endless) and (not options.ships_part or (all(endless) and options.amount is None)):
        raise ProofError("a supply or a demand is infinite, and the options set no total to ship")
    if status == Status.INFEASIBLE:
        if not totals_rule_out(problem, options):
            raise ProofError("the totals do not prove the problem infeasible")
    elif options.method != "exact" and status in (Status.CONVERGED, Status.LIMIT):
        verify(_on_all_edges(solution))
    elif status in (Status.OPTIMAL, Status.FEASIBLE, Status.LIMIT):
        proof = prove_points(problem, options, solution.pairs, solution.potential).proof
        if status == Status.OPTIMAL and not proof.optimal:
            raise ProofError(f"the potentials do not prove the plan optimal: the gap is {proof.gap}")
        _check_figures(solution, proof.measures, proof.noise)
        exact = proof.measures.objective_exact is not None
        _check_bound(solution, proof.lower_bound, 0.0 if exact else OPTIMAL_GAP * proof.measures.objective)
    else:
        raise ProofError(f"the status {status} has no proof")


def _feasible_potential(
    problem: PointProblem, potential: F64, tolerance: float, whole: bool, threads: int
) -> tuple[Numbers, I64, I64]:
    """Potentials under which no reduced cost is negative, and the pairs for which they had to move."""
    sides, values = problem._embedded, np.split(potential, [len(problem.x)])
    flipped = len(problem.y) > len(problem.x)
    if flipped:  # Costs are symmetric, so the sinks can play the sources, with the opposite sign.
        sides, values = sides[::-1], [-values[1], -values[0]]
    own, other = values
    queries = points = np.zeros(0, np.int64)
    if own.max() > other.min():  # Else no pair can have a negative reduced cost, since no cost is negative.
        found = violations(problem._form, *sides, own, other, tolerance, threads)
        queries = np.flatnonzero(found.point >= 0)
        points = found.point[queries]
        # Whole reduced costs that are within 1/2 of the least are not below it.
        own = own + found.reduced if whole else np.nextafter(own + (found.reduced - tolerance), -np.inf)
    potential = np.concatenate([-other, -own] if flipped else [own, other])
    return (
        potential.astype(np.int64) if whole else potential,
        *((points, queries) if flipped else (queries, points)),
    )


def _checked_pairs(problem: PointProblem, pairs: Pairs | None) -> Pairs:
    if pairs is None or not pairs.source.shape == pairs.sink.shape == pairs.flow.shape == (pairs.flow.size,):
        raise ProofError("there is no plan")
    for name, ends, count in (("source", pairs.source, len(problem.x)), ("sink", pairs.sink, len(problem.y))):
        if ends.dtype.kind != "i" or ends.min(initial=0) < 0 or ends.max(initial=0) >= count:
            raise ProofError(f"the plan has a pair whose {name} is none of the {count} points")
    return pairs


def _on_all_edges(solution: PointSolution) -> Solution:
    problem, flow = solution.problem, None
    if solution.pairs is not None:
        pairs = _checked_pairs(problem, solution.pairs)
        flow = np.bincount(pairs.edge(len(problem.y)), pairs.flow, problem.edges)
    return Solution(**solution._shared_fields(problem=problem._on_all_edges(), flow=flow))
