"""`solve`: check the options and hand the problem to its method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from oftcore._clock import Clock
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._solution import Solution


def solve(problem: Problem, *, warm_start: Solution | None = None, **keywords: Any) -> Solution:
    """Solve `problem`. The keywords are the fields of `Options`.

    `warm_start` is a solution on the same nodes, whose potentials are reused.
    """
    options = Options.from_keywords(keywords)
    if options.method != "exact":
        return solve_together([problem], options)[0]

    from oftcore._exact import solve_exact

    clock = Clock(options.time_limit)
    solution = solve_exact(problem, options, clock, warm_start)
    return replace(solution, solve_seconds=clock.elapsed)


def solve_together(problems: Sequence[Problem], options: Options) -> list[Solution]:
    """Solve several problems by `entropic` or `paper`, packed into one."""
    from oftcore._regularized import solve_packed

    return solve_packed(problems, options)
