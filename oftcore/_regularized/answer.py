"""From where the iterations ended to a `Solution` in the caller's units."""

from dataclasses import replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64
from oftcore._options import Options
from oftcore._proof import lower_bound, measure
from oftcore._regularized.backflow import remove_backflow
from oftcore._regularized.convergence import DEFAULT_MAX_ITERATIONS, Ending
from oftcore._regularized.model import Model
from oftcore._solution import Solution
from oftcore._status import Status

# Flows that together stay below this share of what is shipped are lost in its rounding, and become 0.
_ROUNDING = 2.0**-53
# The epsilon to advise, as a multiple of the one at which rounding alone uses up `tol`.
_SAFE_EPSILON = 100


def answer(model: Model, options: Options, ending: Ending) -> Solution:
    """Measure the flow afresh on the problem as given. That measurement has the last word on `converged`."""
    problem, iterate = model.problem, ending.iterate
    converged = ending.stopped and ending.temperature == 1
    raw = _given_flow(model, iterate.flow)
    flow = raw if options.keep_backflow else remove_backflow(problem, raw)
    measures, message = measure(problem, flow), ""
    if converged and measures.residual > model.tol and not model.total_supply and flow is not raw:
        flow, measures = raw, measure(problem, raw)
        message = "backflow was kept, since the circulation is little else"

    potential, price = model.epsilon * iterate.log_u, None
    if problem.node_capacity is not None:
        price = model.epsilon * np.maximum(-(iterate.log_u + iterate.log_v), 0)
        price[np.isinf(model.scaled_most_outflow())] = 0
    solution = Solution(
        problem=problem,
        options=options,
        status=Status.CONVERGED,
        message=message,
        objective=measures.objective,
        lower_bound=lower_bound(problem, potential, price),
        residual=measures.residual,
        flow=flow,
        potential=potential,
        node_price=price,
        epsilon=model.epsilon * ending.temperature,
        iterations=ending.sweeps,
        history=ending.history,
    )
    if converged and measures.residual <= model.tol:
        return solution
    return replace(
        solution, status=Status.LIMIT, message=_shortfall(model, options, ending, measures.residual)
    )


def _given_flow(model: Model, scaled: F64) -> F64:
    problem = model.problem
    flow = scaled * model.flow_unit
    shipped = model.total_supply or float(flow.sum())
    flow *= flow >= (
        np.inf if shipped < model.negligible_flow else _ROUNDING * shipped / max(problem.edges, 1)
    )
    # Scaling there and back may have moved a flow past its bound by one rounding.
    if problem.capacity is not None:
        np.minimum(flow, problem.capacity, out=flow)
    if problem.lower is not None:
        np.maximum(flow, problem.lower, out=flow)
    return flow


def _shortfall(model: Model, options: Options, ending: Ending, residual: float) -> str:
    if ending.stopped and ending.temperature > 1:
        return (
            f"{_cost_range(model)}, and float64 cannot resolve the flow to tol {model.tol:.3g} at an epsilon "
            f"under about {_SAFE_EPSILON * model.epsilon * ending.temperature:.1g}; "
            "raise epsilon or tol, or use the method exact"
        )
    if ending.stopped:
        return f"float64 resolves the flow only to residual {residual:.3g}; raise tol or epsilon"
    spent = ending.sweeps >= (options.max_iterations or DEFAULT_MAX_ITERATIONS)
    cause = f"the {'iterations' if spent else 'time'} ran out at residual {residual:.3g}"
    if _ROUNDING * numbers.largest(model.problem.cost) > model.epsilon and residual > model.tol:
        cause = f"{_cost_range(model)}, and {cause}"
    if ending.temperature > 1:
        return f"{cause}, before epsilon had fallen to {model.epsilon:.3g}"
    if residual <= model.tol:
        return f"{cause}, before the flow had settled within tol {model.tol:.3g}"
    return f"{cause}, above tol {model.tol:.3g}"


def _cost_range(model: Model) -> str:
    size = np.abs(model.problem.cost, dtype=np.float64)
    size = size[(size > 0) & np.isfinite(size)]
    return f"the costs range from {size.min():.3g} to {size.max():.3g}" if len(size) else "the costs are 0"
