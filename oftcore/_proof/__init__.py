"""The check that alone may say `optimal`. It works on the problem as given, and shares no solver's code.

flows.py          is the flow feasible, and what does it cost
circulation.py    what of it merely goes round, and so earns no tolerance
dual.py           reduced costs, and the lower bound of potentials alone
slackness.py      how far complementary slackness is broken
negative_cycle.py the same in exact integers, where float64 cannot tell
optimality.py     the verdict on a flow and its potentials
certificates.py   cuts and cycles
"""

import math

from oftcore import _numbers as numbers
from oftcore._directed import Directed
from oftcore._errors import ProofError
from oftcore._proof import certificates, flows
from oftcore._proof.dual import NOISE, lower_bound
from oftcore._proof.flows import Measures, check_feasible, measure
from oftcore._proof.optimality import OPTIMAL_GAP, Proof, checked_potential, prove
from oftcore._solution import Solution
from oftcore._status import Status

__all__ = ["Measures", "Proof", "check_feasible", "lower_bound", "measure", "prove", "verify", "verify_cycle"]


def verify(solution: Solution) -> None:
    """Check that a solution's arrays prove its status and its figures, without solving anything.

    Args:
        solution: from `solve`, or put together from saved arrays.

    Raises:
        ProofError: with the first fault found.
    """
    solution = Directed(solution.problem).solution(solution)
    problem, options, status = solution.problem, solution.options, solution.status
    if not options.ships_part and not math.isfinite(abs(problem.supply).max(initial=0)):
        raise ProofError("a supply is infinite, which needs the option max_flow or unbalanced, or an amount")
    if status in (Status.OPTIMAL, Status.FEASIBLE):
        _verify_optimum(solution)
    elif status == Status.INFEASIBLE:
        certificates.check_cut(problem, options, solution.cut, solution.cut_at_capacity)
    elif status == Status.UNBOUNDED:
        certificates.check_cycle(problem, solution.cycle, options)
        check_feasible(problem, options, solution.flow)
    elif status in (Status.CONVERGED, Status.LIMIT):
        if status == Status.CONVERGED or solution.flow is not None:
            _check_figures(solution, _measured(solution))
        if solution.lower_bound is not None:
            potential = checked_potential(problem, solution.potential, solution.node_price)
            _check_bound(solution, lower_bound(problem, potential, solution.node_price, options))
    else:
        raise ProofError(f"the status {status} has no proof")


def verify_cycle(solution: Solution) -> None:
    """The part of the proof of `unbounded` that needs no flow."""
    solution = Directed(solution.problem).solution(solution)
    certificates.check_cycle(solution.problem, solution.cycle, solution.options)


def _verify_optimum(solution: Solution) -> None:
    arrays = solution.flow, solution.potential, solution.node_price, solution.cut, solution.cut_at_capacity
    # Releases that saved no `shipped` could give unfit potentials to nodes that ship little of their offer.
    search = (
        solution.shipped is None and solution.options.ships_part and solution.problem.supply.dtype.kind == "f"
    )
    proof = prove(solution.problem, solution.options, *arrays, search=search)
    _check_figures(solution, proof.measures, proof.noise)
    leeway = proof.noise
    if solution.status == Status.OPTIMAL:
        if not proof.optimal:
            raise ProofError(f"the potentials do not prove the flow optimal: the gap is {proof.gap}")
        if not proof.measures.whole:
            leeway += OPTIMAL_GAP * abs(proof.measures.objective)
    _check_bound(solution, proof.lower_bound, leeway)


def _measured(solution: Solution) -> Measures:
    flow = flows.require_flow(solution.problem, solution.flow)
    flows.check_bounds(solution.problem, flow)
    return measure(solution.problem, flow, solution.options)


def _check_figures(solution: Solution, measures: Measures, noise: float = 0.0) -> None:
    # The residual is what is left of sums, so it is known only to their rounding.
    moved = numbers.magnitude(measures.amount)
    floors = {"objective": noise, "residual": 1e-12 + NOISE * moved / (measures.shipped or moved or 1)}
    floors |= {} if solution.shipped is None else {"shipped": 0.0}
    for name, floor in floors.items():
        claimed, found = getattr(solution, name), getattr(measures, name)
        if isinstance(claimed, int) and isinstance(found, int):
            right = claimed == found
        else:
            right = claimed is not None and math.isclose(claimed, found, rel_tol=1e-11, abs_tol=floor)
        if not right:
            raise ProofError(f"the {name} is {found}, not {claimed}")
    if solution.objective_exact not in (None, measures.objective_exact):
        raise ProofError(f"the exact objective is {measures.objective_exact}, not {solution.objective_exact}")


def _check_bound(solution: Solution, proven: float | None, leeway: float = 0.0) -> None:
    claimed, objective = solution.lower_bound, solution.objective
    if claimed is not None and (proven is None or not claimed <= proven + 1e-12 * abs(proven) + leeway):
        raise ProofError(f"the potentials prove the lower bound {proven}, not {claimed}")
    if solution.status == Status.FEASIBLE:
        if claimed is None or objective is None or solution.gap is None:
            raise ProofError("the status feasible needs a lower bound and a gap")
        gap = (objective - claimed) / (max(abs(objective), abs(claimed)) or 1.0)
        if solution.gap < gap - 1e-12:
            raise ProofError(f"the gap is {gap}, not {solution.gap}")
