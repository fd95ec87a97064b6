"""Time each of our own solvers alone, to show what the choice among them loses."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import oftcore
from oftcore._exact import portfolio


def prepare(path: Path, options: dict[str, Any], seconds: float) -> Callable[[], tuple[float, str] | None]:
    """The work gives the least time and its stage, or `None` if no solver ends within `seconds`."""
    problem = oftcore.read(path)
    oftcore.solve(problem, **options)

    def work() -> tuple[float, str] | None:
        best = None
        for stage in portfolio.SOLVERS:
            alone = dict.fromkeys(portfolio.SOLVERS, 1e100) | {stage: 0}
            with mock.patch.object(portfolio, "expected_work", return_value=alone):
                solution = oftcore.solve(problem, time_limit=best[0] if best else seconds, **options)
            if solution.status == "optimal" and solution.solve_seconds < (best[0] if best else seconds):
                best = solution.solve_seconds, stage
        return best

    return work
