"""The check on the problem as given, which alone may say `optimal`. It is NumPy, with no solver code."""

import math
from dataclasses import dataclass

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I32, Bools, Numbers
from oftcore._errors import ProofError
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._proof import bounds, certificates, flows
from oftcore._proof.bounds import lower_bound
from oftcore._proof.flows import Measures, measure
from oftcore._solution import Solution
from oftcore._status import Status
from oftcore._threads import usable_cores

__all__ = ["OPTIMAL_GAP", "Measures", "Proof", "lower_bound", "measure", "prove", "relative_gap", "verify"]

# Fractional data is `optimal` within this gap. Whole numbers need a gap of exactly 0.
OPTIMAL_GAP = 1e-9
# Where costs cancel to about 0, no relative gap can be reached: the objective's own rounding is allowed.
_CANCELLATION = 2.0**-46


@dataclass(frozen=True)
class Proof:
    """What a feasible flow and its potentials prove."""

    measures: Measures
    lower_bound: float | None
    gap: float | None
    optimal: bool


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / (max(abs(objective), abs(bound)) or 1.0)


def prove(
    problem: Problem,
    options: Options,
    flow: Numbers | None,
    potential: Numbers | None,
    node_price: Numbers | None,
    cut: I32 | None = None,
    cut_at_capacity: Bools | None = None,
) -> Proof:
    """Raise `ProofError` unless `flow` is feasible; else say how near to the optimum it is proven to be."""
    partial = flows.is_partial(options)
    flow = flows.check_bounds(problem, flow)
    measures = measure(problem, flow, partial)
    tolerance = flows.check_feasible(problem, flow, measures)
    if partial:
        _check_shipped(problem, options, measures, tolerance, cut, cut_at_capacity)

    dual = bounds.Dual(problem, _checked_potential(problem, potential, node_price), node_price)
    slack = bounds.slack(dual, flow, measures, partial, options.threads or usable_cores())
    if not math.isfinite(slack):
        return Proof(measures, None, None, False)
    bound = measures.objective - slack
    gap = slack / (max(abs(measures.objective), abs(bound)) or 1.0)
    if slack == 0 or (measures.whole and dual.exact):
        return Proof(measures, bound, gap, slack == 0)
    spent = np.multiply(problem.cost[measures.used], flow[measures.used], dtype=np.float64)
    return Proof(
        measures, bound, gap, gap <= OPTIMAL_GAP or slack <= _CANCELLATION * numbers.magnitude(spent)
    )


def verify(solution: Solution) -> None:
    """Raise `ProofError` unless the solution's arrays prove its status and its figures."""
    problem, options, status = solution.problem, solution.options, solution.status
    if status in (Status.OPTIMAL, Status.FEASIBLE):
        arrays = (
            solution.flow,
            solution.potential,
            solution.node_price,
            solution.cut,
            solution.cut_at_capacity,
        )
        proof = prove(problem, options, *arrays)
        _check_figures(solution, proof.measures)
        if status == Status.OPTIMAL and not proof.optimal:
            raise ProofError(f"the potentials do not prove the flow optimal: the gap is {proof.gap}")
        _check_bound(solution, proof.lower_bound)
    elif status == Status.INFEASIBLE:
        certificates.check_cut(problem, options, solution.cut, solution.cut_at_capacity)
    elif status == Status.UNBOUNDED:
        certificates.check_cycle(problem, solution.cycle)
        flow = flows.check_bounds(problem, solution.flow)
        flows.check_feasible(problem, flow, measure(problem, flow, flows.is_partial(options)))
    elif status in (Status.CONVERGED, Status.LIMIT):
        if status == Status.CONVERGED or solution.flow is not None:
            _check_figures(solution, measure(problem, flows.check_bounds(problem, solution.flow)))
        if solution.lower_bound is not None:
            potential = _checked_potential(problem, solution.potential, solution.node_price)
            _check_bound(
                solution, lower_bound(problem, potential, solution.node_price, flows.is_partial(options))
            )
    else:
        raise ProofError(f"the status {status} has no proof")


def _checked_potential(problem: Problem, potential: Numbers | None, node_price: Numbers | None) -> Numbers:
    if potential is None or potential.shape != (problem.nodes,) or not np.isfinite(potential).all():
        raise ProofError(f"there is no finite potential for each of the {problem.nodes} nodes")
    if node_price is not None:
        if problem.node_capacity is None or node_price.shape != potential.shape:
            raise ProofError("the node prices do not match the node capacities")
        free = numbers.unlimited(problem.node_capacity, numbers.volume(problem))
        if not (np.isfinite(node_price) & (node_price >= 0)).all() or node_price[free].any():
            raise ProofError("a node price is negative, or stands at a node without a capacity")
    return potential


def _check_shipped(
    problem: Problem,
    options: Options,
    measures: Measures,
    tolerance: F64 | None,
    cut: I32 | None,
    cut_at_capacity: Bools | None,
) -> None:
    """Check that no more could have been shipped."""
    supply = problem.supply.astype(np.int64) if measures.whole else problem.supply
    most = min(numbers.total(np.maximum(supply, 0)), numbers.total(np.maximum(-supply, 0)))
    if options.max_flow and cut is not None:
        most = min(most, certificates.crossing(problem, cut, cut_at_capacity).most_shipped)
    shipped = numbers.total(np.maximum(measures.shipped, 0))
    if most - shipped > (0 if tolerance is None else tolerance.sum()):
        raise ProofError(f"the flow ships {numbers.text(shipped)}, and {numbers.text(most)} is not ruled out")


def _check_figures(solution: Solution, measures: Measures) -> None:
    for name, floor in (("objective", 0.0), ("residual", 1e-12)):
        claimed, found = getattr(solution, name), getattr(measures, name)
        if claimed is None or not math.isclose(claimed, found, rel_tol=1e-11, abs_tol=floor):
            raise ProofError(f"the {name} is {found}, not {claimed}")
    if solution.objective_exact not in (None, measures.objective_exact):
        raise ProofError(f"the exact objective is {measures.objective_exact}, not {solution.objective_exact}")


def _check_bound(solution: Solution, proven: float | None) -> None:
    claimed = solution.lower_bound
    if claimed is not None and (proven is None or claimed > proven + 1e-12 * abs(proven)):
        raise ProofError(f"the potentials prove the lower bound {proven}, not {claimed}")
    if solution.status == Status.FEASIBLE:
        if claimed is None or solution.objective is None or solution.gap is None:
            raise ProofError("the status feasible needs a lower bound and a gap")
        if solution.gap < relative_gap(solution.objective, claimed) - 1e-12:
            raise ProofError(f"the gap is {relative_gap(solution.objective, claimed)}, not {solution.gap}")
