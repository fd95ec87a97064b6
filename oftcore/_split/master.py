"""The master of column generation: the edges that the solver holds, within its memory."""

import math
from dataclasses import replace

import numpy as np

from oftcore._arrays import F64
from oftcore._errors import InvalidProblem
from oftcore._proof.excerpt import Edges, Excerpt
from oftcore._solution import Solution
from oftcore._system.memory import BYTES_PER_EDGE, BYTES_PER_NODE
from oftcore._tables.checks import MOST_EDGES


class TooLarge(InvalidProblem):
    """The master does not fit in memory."""


def most_master_edges(memory: int, nodes: int) -> int:
    """Beside the solve, the process holds the last master and its solution, or what the shards have sent."""
    return max(0, min(MOST_EDGES, (memory // 2 - BYTES_PER_NODE * nodes) // BYTES_PER_EDGE))


class Master:
    """Edges leave only after the flow has improved, so the same master never comes back."""

    def __init__(self, problem: Excerpt, most_edges: int) -> None:
        self.problem, self.most_edges = problem, most_edges
        # The latest optimum of a master, and how good the one was after which edges last left.
        self.best: Solution | None = None
        self._pruned_at = (math.inf, math.inf)
        if problem.edges > most_edges:
            raise self.too_large(problem.edges)

    def add(self, edges: list[Edges]) -> None:
        """Take as many as there is room for. Raises `TooLarge` if that is next to none."""
        held, new = self.problem.listing, sum(len(part.number) for part in edges)
        if len(held.number) + new > self.most_edges:
            held = self._pruned(self.most_edges // 2)
        room = self.most_edges - len(held.number)
        if new > room:
            offered = Excerpt.of(self.problem, edges).listing
            places = np.flatnonzero(~np.isin(offered.number, held.number, assume_unique=True))
            if len(places) and room <= self.most_edges // 100:
                raise self.too_large(len(held.number) + len(places))
            edges = [offered.at(np.random.default_rng(0).permutation(places)[:room])]
        self.problem = Excerpt.of(self.problem, [held, *edges])

    def missing(self, seen: Excerpt) -> list[Edges]:
        """The edges of `seen` that the master lacks."""
        new = ~np.isin(seen.numbers, self.problem.numbers, assume_unique=True)
        return [seen.listing.at(new)] if new.any() else []

    def warm_start(self) -> Solution | None:
        """The latest optimum, on the edges that the master has now."""
        if self.best is None:
            return None
        earlier, flow = self.best.problem, self.best.flow
        assert isinstance(earlier, Excerpt) and flow is not None
        return replace(self.best, problem=self.problem, flow=self.problem.flow_from(earlier, flow))

    def too_large(self, edges: int) -> TooLarge:
        return TooLarge(
            f"even split, it does not fit in memory: at least {edges:,} edges matter (they carry flow, "
            f"have a lower bound or may improve the flow), and the solver has room for {self.most_edges:,}"
        )

    def _pruned(self, keep: int) -> Edges:
        """Without the idle edges of highest reduced cost, if the flow is the best so far."""
        problem, best = self.problem, self.best
        if best is None or best.problem is not problem or best.flow is None:
            return problem.listing
        merit = -(best.shipped or 0) * best.options.max_flow, best.objective_exact or best.objective or 0
        if merit >= self._pruned_at:
            return problem.listing
        self._pruned_at = merit
        reduced = reduced_costs(best)
        needed = (best.flow != 0) if problem.lower is None else (best.flow != 0) | (problem.lower != 0)
        reduced[needed] = -np.inf
        needed[np.argsort(reduced, kind="stable")[:keep]] = True
        return problem.listing.at(needed)


def potentials(solution: Solution) -> tuple[F64, F64 | None]:
    """For the edges that leave a node, and for those that enter it where that differs."""
    assert solution.potential is not None
    leaving = solution.potential.astype(np.float64)
    return leaving, None if solution.node_price is None else leaving + solution.node_price


def reduced_costs(solution: Solution) -> F64:
    problem, (leaving, entering) = solution.problem, potentials(solution)
    entering = leaving if entering is None else entering
    reduced = problem.cost - leaving[problem.source] + entering[problem.target]
    if problem.undirected:
        return np.minimum(reduced, problem.cost - leaving[problem.target] + entering[problem.source])
    return reduced
