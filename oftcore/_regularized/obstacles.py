"""Problems that the iterations cannot solve. `exact` decides, and supplies the proof."""

from dataclasses import replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._exact import solve_exact
from oftcore._numbers.rounding import Rounding
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._solution import Solution
from oftcore._status import Status
from oftcore._system.clock import Clock


class Obstacles:
    """Finds out whether one problem has no solution, with at most one exact solve of it."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self._problem, self._options, self._clock = problem, options, clock
        self.asked_exact = False
        # The answer to give in place of the iterations', once an obstacle is found.
        self.verdict: Solution | None = None

    def look_ahead(self) -> None:
        """Look for what shows in the data, before any iteration."""
        problem = self._problem
        if problem.lower is not None and (problem.lower < 0).any():
            edge = int(np.argmax(problem.lower < 0))
            message = (
                f"edge {edge} has a negative lower bound, where entropy is not defined; use the method exact"
            )
            self.verdict = Solution(
                problem=problem, options=self._options, status=Status.INVALID, message=message
            )
        elif self._supplies_look_wrong() or self._has_endless_cycle():
            self.hopeless()

    def hopeless(self) -> bool:
        """Whether the problem is infeasible or unbounded."""
        if not self.asked_exact:
            self.asked_exact = True
            exact = self._solve_exactly(self._problem)
            if exact.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                self.verdict = replace(exact, options=self._options)
        return self.verdict is not None

    def _supplies_look_wrong(self) -> bool:
        problem, supply = self._problem, self._problem.supply
        rounding = 0 if numbers.has_whole_flows(problem) else Rounding(problem).of(np.abs(supply * 1.0)).sum()
        return (
            abs(numbers.total(supply)) > rounding
            or (problem.edges == 0 and bool(supply.any()))
            or (problem.node_capacity is not None and bool((problem.node_capacity < np.abs(supply)).any()))
        )

    def _has_endless_cycle(self) -> bool:
        """The entropy would bound the flow round such a cycle, and so hide that the problem is unbounded."""
        problem = self._problem
        if problem.cost.min(initial=0) >= 0:
            return False
        free = np.ones(problem.edges, np.bool_)
        if problem.capacity is not None:
            free = numbers.unlimited(problem.capacity, numbers.volume(problem))
        if problem.cost.min(where=free, initial=0) >= 0:
            return False
        edges = (problem.source[free], problem.target[free], problem.cost[free])
        cycles = Problem(*edges, np.zeros(problem.nodes, np.int64), node_capacity=problem.node_capacity)
        return self._solve_exactly(cycles).status == Status.UNBOUNDED

    def _solve_exactly(self, problem: Problem) -> Solution:
        options = Options(device="cpu", threads=self._options.threads, time_limit=self._options.time_limit)
        return solve_exact(problem, options, self._clock, None)
