"""`solve`: check the options, and hand the problem to its method as directed edges of finite cost."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Literal, NoReturn

import numpy as np

from oftcore import _numbers as numbers
from oftcore._devices import require
from oftcore._directed import Directed
from oftcore._errors import InvalidProblem
from oftcore._exact import solve_exact
from oftcore._options import Options
from oftcore._point_problem import PointProblem
from oftcore._problem import Problem
from oftcore._progress import Progress, ReportingClock, report
from oftcore._proof import measure
from oftcore._solution import Pairs, PointSolution, Solution
from oftcore._system.clock import Clock
from oftcore._system.threads import usable_cores


def solve(
    problem: Problem | PointProblem,
    *,
    method: Literal["exact", "entropic", "paper"] = "exact",
    unbalanced: bool = False,
    max_flow: bool = False,
    amount: float | None = None,
    supply_type: Literal["eq", "geq", "leq"] = "eq",
    gap: float = 0.0,
    entropic_stage: Literal["auto", "always", "never"] = "auto",
    epsilon: float | None = None,
    tol: float | None = None,
    virtual_flow: float | None = None,
    normalize: bool = False,
    keep_backflow: bool = False,
    history: bool = False,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    device: Literal["auto", "cpu", "gpu"] = "auto",
    threads: int | None = None,
    warm_start: Solution | None = None,
    progress: Callable[[Progress], object] | None = None,
    **misspelt: NoReturn,
) -> Solution:
    """Find a flow of least cost. An infeasible or unbounded problem is a status, and no error.

    Args:
        problem: what to solve: a `Problem`, or a `PointProblem`.
        method: "exact" gives a proven optimum. "entropic" and "paper" give the regularised optimum.
        unbalanced: ship the smaller of total supply and total demand (exact).
        max_flow: ship as much as the network allows (exact).
        amount: ship just this total, with the supplies and demands as limits (exact).
        supply_type: whether each node's outflow less inflow equals its supply ("eq"), is at least that
            ("geq") or is at most that ("leq"), as in LEMON (exact).
        gap: may stop, as `feasible`, once a flow is proven within this relative gap (exact).
        entropic_stage: "always" or "never" overrules the choice of solver (exact).
        epsilon: the weight of the entropy; by default from the costs (entropic, paper).
        tol: the share of the supply that may stay out of balance (entropic, paper).
        virtual_flow: the flow on each node's virtual self-loop (paper).
        normalize: `epsilon` and `virtual_flow` are for a largest cost and a total supply of 1
            (entropic, paper).
        keep_backflow: keep flow that runs both ways between two nodes (entropic, paper).
        history: record the residual and the objective as the iterations go (entropic, paper).
        max_iterations: the most Sinkhorn iterations.
        time_limit: seconds, after which the status is `limit`, with the best bound known.
        device: where the iterations run; "auto" takes a GPU if there is one.
        threads: by default the usable cores. The result does not depend on it.
        warm_start: a solution on the same nodes, whose potentials and flow are reused (exact). One
            without potentials, such as an `infeasible` one, gives a cold solve. Points start from
            a coarser copy of themselves instead.
        progress: is called with a `Progress` at each stage, and up to ten times a second within one.
        misspelt: any other keyword is a `TypeError` that lists the options.

    Raises:
        InvalidProblem: the problem does not suit the options, or the warm start the problem.
        ValueError: an option has a bad value.
        DeviceError: `device="gpu"`, and no GPU can be used.
    """
    given = locals()
    options = Options.from_keywords({each.name: given[each.name] for each in fields(Options)} | misspelt)
    require(options)
    if not isinstance(problem, Problem | PointProblem):
        raise TypeError(
            f"solve takes a Problem, not {type(problem).__name__}; read(path) makes one from a file"
        )
    if warm_start is not None:
        warm_start = _checked_warm_start(problem, options, warm_start)
    if progress is None:
        return _solve(problem, options, Clock(options.time_limit), warm_start)
    if not callable(progress):
        raise TypeError(f"progress must be a function that takes a Progress, not {progress!r}")

    clock = ReportingClock(options.time_limit, progress)
    with clock.stopping_on_interrupt():
        report(clock, "presolve")
        solution = _solve(problem, options, clock, warm_start)
    figures = {
        name: getattr(solution, name) for name in ("iterations", "residual", "objective", "lower_bound")
    }
    report(clock, "interrupted" if clock.interrupted else "done", **figures)
    if clock.interrupted:
        raise KeyboardInterrupt
    return solution


def _solve(
    problem: Problem | PointProblem, options: Options, clock: Clock, warm_start: Solution | None
) -> Solution:
    if isinstance(problem, PointProblem):
        return replace(_solve_points(problem, options, clock), solve_seconds=clock.elapsed)
    if options.method != "exact":
        report(clock, options.method)
        return solve_together([problem], options, clock)[0]
    check_supplies(problem, options)
    directed = Directed(problem, options.threads or usable_cores())
    if warm_start is not None and warm_start.flow is not None:
        same_edges = len(warm_start.flow) == problem.edges
        warm_start = replace(warm_start, flow=directed.flow(warm_start.flow) if same_edges else None)
    solution = directed.restore(solve_exact(directed.problem, options, clock, warm_start))
    return replace(solution, solve_seconds=clock.elapsed)


def _solve_points(problem: PointProblem, options: Options, clock: Clock) -> PointSolution:
    for name in ("supply", "demand"):
        if not options.ships_part and np.isinf(amounts := getattr(problem, name)).any():
            raise InvalidProblem(
                f"{name}, row {amounts.argmax()}: inf needs the option unbalanced, or an amount"
            )
    if options.method == "exact":
        from oftcore._points.exact import solve_points  # It loads Numba.

        return solve_points(problem, options, clock, _solve)
    try:
        formed = problem._on_all_edges()
    except InvalidProblem as error:
        raise InvalidProblem(
            f"the method {options.method} puts flow on every pair of points, so it needs an edge for each: "
            f"{error}; the method exact needs none"
        ) from None
    found, pairs = _solve(formed, options, clock, None), None
    if found.flow is not None:
        used = np.flatnonzero(found.flow)
        pairs = Pairs(formed.source[used], formed.target[used] - len(problem.x), found.flow[used])
    return PointSolution(**found._shared_fields(problem=problem, flow=None), pairs=pairs)


def solve_together(
    problems: Sequence[Problem], options: Options, clock: Clock | None = None
) -> list[Solution]:
    """Solve several problems by `entropic` or `paper`, packed into one."""
    from oftcore._regularized import solve_packed

    for problem in problems:
        check_supplies(problem, options)
    forms = [Directed(problem) for problem in problems]
    solutions = solve_packed([form.problem for form in forms], options, clock or Clock(options.time_limit))
    return [_restore_regularized(form, solution) for form, solution in zip(forms, solutions, strict=True)]


def _restore_regularized(directed: Directed, found: Solution) -> Solution:
    solution = directed.restore(found)
    if solution.flow is None or solution.objective is None:
        return solution
    if directed.given.undirected:  # What ran both ways along an edge has cancelled.
        measures = measure(directed.problem, directed.flow(solution.flow))
        solution = replace(solution, objective=measures.objective, residual=measures.residual)
    return replace(solution, shipped=float(numbers.total(np.maximum(directed.given.supply, 0))))


def check_supplies(problem: Problem, options: Options) -> None:
    """Refuse supplies of `inf` where they have no meaning."""
    endless = np.flatnonzero(np.isinf(problem.supply))
    if len(endless) and not options.ships_part:
        node, supply = problem._labels(endless[:1])[0], problem.supply[endless[0]]
        raise InvalidProblem(
            f"node {node!r} has the supply {supply}, "
            "which needs the option max_flow or unbalanced, or an amount"
        )
    if options.unbalanced and not options.max_flow and len(np.unique(problem.supply[endless])) == 2:
        raise InvalidProblem(
            "total supply and total demand are both inf, so unbalanced has no smaller total to ship; "
            "max_flow ships what the network allows"
        )


def _checked_warm_start(
    problem: Problem | PointProblem, options: Options, earlier: Solution
) -> Solution | None:
    """`None` if it has no potentials, so that a loop over problems goes on after an infeasible one."""
    if options.method != "exact":
        raise ValueError(f"warm_start needs the method exact, not {options.method}")
    if earlier.potential is None:
        return None
    if len(earlier.potential) != problem.nodes:
        raise InvalidProblem(
            f"warm_start has {len(earlier.potential)} nodes, and the problem {problem.nodes}"
        )
    return earlier
