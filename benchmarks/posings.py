"""Time `exact` on the same problem posed in other ordinary ways, and check that the optima agree.

    python -m benchmarks.posings [CASE or INSTANCE ...] [--posings NAME,...] [--most-ratio R] [--peer]

Each figure is the time over that of the instance as it is, and `>` marks a solve that was stopped. A cell is
blank where the posing does not apply, as for a source and a sink in a problem that has no supplies.
"""

import argparse
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import oftcore
from benchmarks.building import from_groups
from benchmarks.cases import add_case_arguments, chosen_cases
from benchmarks.exact import print_row
from benchmarks.isolated import is_timed_warm
from benchmarks.peers import fastest, run_peers
from oftcore import Problem, Solution
from oftcore._arrays import Numbers

_NOISE = 0.001


@dataclass(frozen=True)
class Posed:
    """A problem and the options to solve it with. Its optimum is `scale * the plain optimum + offset`.

    With `noise`, each cost was moved by up to that much, so the optimum moves by up to that for each unit of
    flow on an edge. With `reward`, the plain problem earned that much for each unit that this one ships.
    """

    problem: Problem
    options: dict[str, Any] = field(default_factory=dict)
    scale: float = 1
    offset: float = 0
    noise: float = 0
    reward: float = 0

    def agrees(self, solution: Solution, plain: Solution) -> bool:
        """Whether an optimum of this posing and one of the plain problem are related as they must be."""
        ours, theirs = _objective(solution), _objective(plain)
        if self.reward:
            ours -= self.reward * (solution.shipped or 0)
        expected = self.scale * theirs + self.offset
        if self.noise:
            flows = [np.abs(each.flow).sum() for each in (solution, plain) if each.flow is not None]
            return abs(ours - expected) <= self.noise * max(flows)
        return ours == expected if isinstance(ours, int) else math.isclose(ours, expected, rel_tol=1e-8)


# A posing takes a problem with edge capacities, and gives `None` if it does not apply to it.
Posing = Callable[[Problem, np.random.Generator], Posed | None]


def _objective(solution: Solution) -> float:
    assert solution.objective is not None
    return solution.objective if solution.objective_exact is None else solution.objective_exact


def _edge_columns(problem: Problem) -> list[Numbers]:
    if problem.capacity is None or problem.node_capacity is not None or problem.undirected:
        raise ValueError("a posing needs directed edges with capacities, and takes no node capacities")
    lower = np.zeros_like(problem.capacity) if problem.lower is None else problem.lower
    return [problem.source, problem.target, problem.cost, problem.capacity, lower]


def _total(problem: Problem) -> float:
    return problem.supply[problem.supply > 0].sum().item()


def through_terminals(problem: Problem, supply: float, *more: tuple[Any, ...]) -> Problem:
    """With a new source that feeds each supply and a new sink that drains each demand, as the last nodes."""
    givers, takers = np.flatnonzero(problem.supply > 0), np.flatnonzero(problem.supply < 0)
    feed = problem.nodes, givers, 0, problem.supply[givers], 0
    drain = takers, problem.nodes + 1, 0, -problem.supply[takers], 0
    supplies = np.append(np.zeros_like(problem.supply), [supply, -supply])
    return from_groups(supplies, _edge_columns(problem), feed, drain, *more)


def shuffled(problem: Problem, random: np.random.Generator) -> Posed:
    """The edges in a random order, and the nodes numbered at random."""
    row, number = random.permutation(problem.edges), random.permutation(problem.nodes)
    source, target, *rest = (column[row] for column in _edge_columns(problem))
    return Posed(from_groups(problem.supply[np.argsort(number)], [number[source], number[target], *rest]))


def reversed_edges(problem: Problem, random: np.random.Generator) -> Posed:
    """Every edge turned round, and the demands as supplies."""
    source, target, *rest = _edge_columns(problem)
    return Posed(from_groups(-problem.supply, [target, source, *rest]))


def one_source(problem: Problem, random: np.random.Generator) -> Posed | None:
    """One source and one sink, whose edges have the supplies and demands as their capacities."""
    total = _total(problem)
    return Posed(through_terminals(problem, total)) if total else None


def return_edge(problem: Problem, random: np.random.Generator) -> Posed | None:
    """A circulation: one source and one sink, and an edge back whose flow is fixed at the total."""
    total = _total(problem)
    back = problem.nodes + 1, problem.nodes, 0, total, total
    return Posed(through_terminals(problem, 0, back)) if total else None


def penalties(problem: Problem, random: np.random.Generator) -> Posed | None:
    """A slack node that takes any supply and meets any demand, at a cost above that of every path."""
    givers, takers = np.flatnonzero(problem.supply > 0), np.flatnonzero(problem.supply < 0)
    slack, penalty = problem.nodes, 1 + problem.nodes * np.abs(problem.cost).max(initial=0)
    supply = np.append(problem.supply, 0)
    spill = givers, slack, penalty, problem.supply[givers], 0
    shortage = slack, takers, penalty, -problem.supply[takers], 0
    return Posed(from_groups(supply, _edge_columns(problem), spill, shortage)) if len(givers) else None


def offsets(problem: Problem, random: np.random.Generator) -> Posed:
    """`cost + p[source] - p[target]`, with a random `p` of up to ten times the median cost other than 0."""
    sizes = np.abs(problem.cost[problem.cost != 0])
    p = random.integers(
        0, math.ceil(10 * np.median(sizes)) if len(sizes) else 10, problem.nodes, endpoint=True
    )
    offset = np.dot(p.astype(object), problem.supply.astype(object))
    return Posed(problem.replace(cost=problem.cost + p[problem.source] - p[problem.target]), offset=offset)


def divided(problem: Problem, random: np.random.Generator) -> Posed | None:
    """Supplies and bounds divided by the total supply, as for probabilities."""
    total = _total(problem)
    if not total:
        return None
    *edges, capacity, lower = _edge_columns(problem)
    return Posed(
        from_groups(problem.supply / total, [*edges, capacity / total, lower / total]), scale=1 / total
    )


def noise(problem: Problem, random: np.random.Generator) -> Posed:
    """Up to 0.001 added to each cost, as users do to break ties."""
    return Posed(problem.replace(cost=problem.cost + _NOISE * random.random(problem.edges)), noise=_NOISE)


def max_flow(problem: Problem, random: np.random.Generator) -> Posed | None:
    """`max_flow=True` from one source to one sink.

    A circulation in which only one edge has a cost, and earns, is a maximum flow already. It loses that
    return edge, whose ends become the source and the sink.
    """
    if _total(problem):
        return Posed(through_terminals(problem, np.inf), {"max_flow": True})
    paid, columns = np.flatnonzero(problem.cost), _edge_columns(problem)
    if len(paid) != 1 or problem.cost[paid[0]] > 0 or columns[-1].any():
        return None
    sink, source, cost, capacity, _ = (column[paid[0]].item() for column in columns)
    supply = np.zeros(problem.nodes, columns[3].dtype)
    supply[[source, sink]] = capacity, -capacity
    without = from_groups(supply, [np.delete(column, paid) for column in columns])
    return Posed(without, {"max_flow": True}, reward=-cost)


POSINGS: dict[str, Posing] = {
    posing.__name__: posing
    for posing in (
        shuffled, reversed_edges, one_source, return_edge, penalties, offsets, divided, noise, max_flow,
    )
}  # fmt: skip


def _timed(posed: Posed, threads: int | None, limit: float | None) -> Solution:
    """The quickest of a few solves, since the first may have to load kernels. A stopped one is final."""
    options: dict[str, Any] = {"device": "cpu", "threads": threads, "time_limit": limit} | posed.options
    seconds: list[float] = []
    while not is_timed_warm(seconds):
        solution = oftcore.solve(posed.problem, **options)
        if solution.status not in ("optimal", "limit"):
            raise SystemExit(f"a solve ended {solution.status}: {solution.message}")
        if solution.status == "limit" and not seconds:
            return solution
        if solution.status == "optimal":
            optimum = solution
        seconds.append(solution.solve_seconds)
    return replace(optimum, solve_seconds=min(seconds))


def _row(name: str, path: Path, peers: tuple[str, ...], arguments: argparse.Namespace) -> list[str]:
    problem = oftcore.read(path)
    plain = _timed(Posed(problem), arguments.threads, None)
    limit = min(max(arguments.most_ratio * plain.solve_seconds, 1), arguments.most_seconds or math.inf)
    cells, against_peer = [name, f"{plain.solve_seconds:.3g}"], ""
    for posing in arguments.posings:
        posed = POSINGS[posing](problem, np.random.default_rng(arguments.seed))
        if posed is None:
            cells.append("")
            continue
        solution = _timed(posed, arguments.threads, limit)
        stopped = solution.status == "limit"
        if not stopped and not posed.agrees(solution, plain):
            raise SystemExit(f"{name}, {posing}: {solution.objective} disagrees with {plain.objective}")
        stages = f" ({', '.join(solution.stages)})" if arguments.stages else ""
        cells.append(f"{'> ' * stopped}{solution.solve_seconds / plain.solve_seconds:.2g}{stages}")
        if posing == "offsets" and arguments.peer:
            against_peer = _against_peer(posed, solution, peers)
    return cells + [against_peer] * arguments.peer


def _against_peer(posed: Posed, ours: Solution, peers: tuple[str, ...]) -> str:
    """The fastest peer's time over ours. It is enough to know that a peer takes twice as long."""
    with tempfile.TemporaryDirectory(prefix="oft-posings-") as scratch:
        oftcore.write(posed.problem, path := Path(scratch, "posed"))
        results = run_peers(path, peers, 2 * ours.solve_seconds)
        best = fastest(list(results))
    if ours.status == "limit" and best.objective is None:
        return "all stopped"
    sign = "< " if ours.status == "limit" else "> " if best.objective is None else ""
    return f"{sign}{best.seconds / ours.solve_seconds:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_case_arguments(parser)
    parser.add_argument(
        "--posings", type=lambda names: names.split(","), default=list(POSINGS), help=",".join(POSINGS)
    )
    parser.add_argument("--threads", type=int)
    parser.add_argument("--most-ratio", type=float, default=6, help="stop a cell at this ratio, or after 1 s")
    parser.add_argument("--most-seconds", type=float, help="stop a cell after this long")
    parser.add_argument(
        "--peer", action="store_true", help="add the fastest peer's time over ours on offsets"
    )
    parser.add_argument("--stages", action="store_true", help="show the stages of each solve")
    arguments = parser.parse_args()
    if unknown := set(arguments.posings) - set(POSINGS):
        parser.error(f"there is no posing {min(unknown)}; the posings are {', '.join(POSINGS)}")

    header = ["instance", "seconds", *arguments.posings, *["offsets: peer over ours"] * arguments.peer]
    cases = chosen_cases(parser, arguments, "posed")
    print_row(*header)
    print_row(*["---"] * len(header))
    for name, case, path in cases:
        print_row(*_row(name, path, case.peers, arguments))


if __name__ == "__main__":
    main()
