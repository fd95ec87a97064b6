"""The methods `paper` and `entropic`, which solve the regularised model. See docs/regularized.md."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from oftcore._arrays import F64
from oftcore._devices import on_device, require
from oftcore._devices.base import Device
from oftcore._newton import interior_point
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._progress import report
from oftcore._regularized import accelerated, newton, paper
from oftcore._regularized.answer import answer
from oftcore._regularized.convergence import Convergence, Ending
from oftcore._regularized.model import Model, build_model
from oftcore._regularized.obstacles import Obstacles
from oftcore._regularized.pack import Iterate, Pack
from oftcore._solution import Solution
from oftcore._system.clock import Clock

_ITERATE = {"entropic": accelerated.iterate, "paper": paper.iterate}
# The device memory of a run in which every edge is live and has a lower bound, with a history.
_BYTES_AN_EDGE, _BYTES_A_NODE = 200, 400


def solve_packed(
    problems: Sequence[Problem], options: Options, clock: Clock, sweeps_first: bool = False
) -> list[Solution]:
    """Solve the problems side by side. Each gets the answer that it would get alone.

    `sweeps_first` is for a graph that only looks like a mesh, such as many small graphs given as one.
    """
    require(options)
    obstacles = [Obstacles(problem, options, clock) for problem in problems]
    for obstacle in obstacles:
        obstacle.look_ahead()
    models = [build_model(problem, options) for problem in problems]
    runs = _Runs(models, obstacles, options, clock)
    open_places = [at for at, problem in enumerate(problems) if problem.edges and not obstacles[at].verdict]
    runs.solve(open_places, sweeps_first)
    ran = runs.ended

    solutions = []
    for place, (model, obstacle) in enumerate(zip(models, obstacles, strict=True)):
        ending, device, note = ran.get(place) or (_at_rest(model, options), "cpu", "")
        solution = obstacle.verdict or answer(model, options, ending)
        stages = (options.method,) * (place in ran) + ("feasibility",) * obstacle.asked_exact
        message = "; ".join(filter(None, (solution.message, note)))
        solutions.append(
            replace(solution, device=device, stages=stages, message=message, iterations=ending.sweeps)
        )
    return _share_time(solutions, clock.elapsed, runs.seconds)


class _Runs:
    """Gives each model to an iteration: sweeps take many in one pack, and Newton steps one at a time."""

    def __init__(
        self, models: list[Model], obstacles: list[Obstacles], options: Options, clock: Clock
    ) -> None:
        self._models, self._obstacles, self._options, self._clock = models, obstacles, options, clock
        self._accelerated = options.method == "entropic"
        # By place among the models: the ending, the device, and a note for the user.
        self.ended: dict[int, tuple[Ending, str, str]] = {}
        # Likewise, its share of each run that it was in, by size times iterations.
        self.seconds = np.zeros(len(models))

    def solve(self, places: list[int], sweeps_first: bool) -> None:
        """A mesh's model is replaced, in the list that was given, if its epsilon is the default."""
        may_suit = places if self._accelerated and not sweeps_first else []
        meshes = [place for place in may_suit if newton.suits(self._models[place])]
        if packed := sorted(set(places) - set(meshes)):
            self._run(packed, by_newton=False)
        for place in meshes:
            if self._options.epsilon is None:
                self._models[place] = newton.with_default_epsilon(self._models[place])
            self._run([place], by_newton=True)
        for place in packed:
            if self.ended[place][0].handed_over:
                self._run([place], by_newton=True)

    def _run(self, places: list[int], by_newton: bool) -> None:
        models, obstacles = [self._models[at] for at in places], [self._obstacles[at] for at in places]
        options, clock = self._options, self._clock

        def work(device: Device) -> list[Ending]:
            pack = Pack(device, models)
            convergence = Convergence(pack, options, clock, lambda instance: obstacles[instance].hopeless())
            if places[0] in self.ended:
                convergence.go_on_from(self.ended[places[0]][0])
            if self._accelerated and not by_newton:
                convergence.hand_over_at[[newton.can_take(model) for model in models]] = newton.MOST_SWEEPS
            (newton.iterate if by_newton else _ITERATE[options.method])(pack, convergence)
            return convergence.endings()

        nodes = sum(model.problem.nodes for model in models)
        edges = sum(model.problem.edges for model in models)
        needed = _BYTES_AN_EDGE * edges + _BYTES_A_NODE * nodes
        if by_newton:
            needed = max(needed, interior_point.device_bytes(nodes, edges))
        report(clock, options.method)
        began = clock.elapsed
        endings, device, note = on_device(work, options, needed)
        shares = _sizes(model.problem for model in models) * [1 + ending.sweeps for ending in endings]
        self.seconds[places] += (clock.elapsed - began) * shares / shares.sum()
        self.ended |= {place: (ending, device, note) for place, ending in zip(places, endings, strict=True)}


def _at_rest(model: Model, options: Options) -> Ending:
    """The ending of a problem without edges."""
    logs = np.zeros(model.problem.nodes)
    history = np.zeros((0, 3)) if options.history else None
    return Ending(Iterate(np.zeros(0), logs, logs), True, 0, 1.0, history)


def _sizes(problems: Iterable[Problem]) -> F64:
    return np.array([problem.nodes + problem.edges + 1.0 for problem in problems])


def _share_time(solutions: list[Solution], seconds: float, entropic_seconds: F64) -> list[Solution]:
    """The time outside the iterations is shared out by size."""
    size = _sizes(solution.problem for solution in solutions)
    solve_seconds = entropic_seconds + (seconds - entropic_seconds.sum()) * size / size.sum()
    return [
        replace(solution, solve_seconds=float(whole), entropic_seconds=float(part), finish_seconds=0.0)
        for solution, whole, part in zip(solutions, solve_seconds, entropic_seconds, strict=True)
    ]
