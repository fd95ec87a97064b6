"""Solve a network: bring it into its canonical form, rank the solvers, and let them race."""

from collections.abc import Callable
from functools import partial

from oftcore._exact.race import Entrant, race
from oftcore._exact.ranking import expected_work
from oftcore._exact.warm_start import refit
from oftcore._newton.start import newton_start
from oftcore._presolve.canonical import Reduced, canonical, unreduced
from oftcore._sinkhorn.start.sinkhorn import entropic_start
from oftcore._solvers import auction, cost_scaling, primal_dual, shortest_paths
from oftcore._solvers.context import Context
from oftcore._solvers.network import LARGE, Answer, Network, NoFlow, Solver, Start, Steps, T, run_to_end
from oftcore._solvers.network_simplex import crossover, sifting
from oftcore._system.memory import estimate_memory, usable_memory

# Each solver by its name in `Solution.stages`, with the bytes an edge that it holds.
SOLVERS: dict[str, tuple[Solver, int]] = {
    "auction": (auction.solve, 30),
    "primal-dual": (primal_dual.solve, 70),
    "shortest-paths": (shortest_paths.solve, 55),
    "network-simplex": (sifting.solve, 50),
    "newton": (newton_start, 200),
    "entropic": (entropic_start, 50),
    "cost-scaling": (cost_scaling.solve, 65),
}
# It is seldom the quickest, but its work is polynomial. So it is not ranked, and expects this many times the
# work of the first choice.
LAST_RESORT, _LAST_RESORT_WORK = "cost-scaling", 20
_ENTROPIC_STAGES = "newton", "entropic"
# Under `entropic_stage=always`, the others wait until the sweeps have stalled for this much work an edge.
_STALLED = 30_000
# What `estimate_memory` allows for one solver, in bytes an edge.
_ONE_SOLVER = 70
# Where many paths tie, the finish that is the less likely expects this much work an edge.
_SECOND_FINISH = 3000


def solve_by_portfolio(network: Network, context: Context, earlier: Start | None) -> Answer:
    """Raises `NoFlow` and `OutOfTime`."""
    always = context.options.entropic_stage == "always"
    reduced = unreduced(network) if always else canonical(network)  # Reductions might leave nothing to sweep.
    if not reduced.network.total_supply:
        return reduced.undo(reduced.network.no_flow())
    if not reduced.network.edges:
        raise NoFlow
    expected, edges = expected_work(reduced.network), reduced.network.edges
    if always:
        expected = {"entropic": 0.0, "network-simplex": _STALLED * (edges + LARGE)}
    elif context.options.entropic_stage == "never":
        expected = {stage: work for stage, work in expected.items() if stage not in _ENTROPIC_STAGES}
    least = min(filter(None, expected.values()))
    expected.setdefault(LAST_RESORT, _LAST_RESORT_WORK * least)
    entrants = [
        Entrant(
            partial(_from_cold, stage, reduced, context),
            work,
            max(1, min(work / least, _LAST_RESORT_WORK)),
            SOLVERS[stage][1] * edges,
        )
        for stage, work in expected.items()
    ]
    first_choice = min(expected, key=expected.__getitem__)
    if first_choice == "shortest-paths" and edges >= LARGE:
        earlier = None  # That solver's potentials are too degenerate for the crossover to start from.
    if start := earlier and refit(network, earlier, context.threads, least):
        tied = network.few_costs or first_choice == "primal-dual"
        warm = _named("warm-start", context, _finish(network, context, start, tied, interior=False))
        entrants.insert(0, Entrant(lambda: warm, 0))

    def fits(memory: int) -> bool:
        return estimate_memory(network.nodes, network.edges) - _ONE_SOLVER * edges + memory <= usable_memory()

    answer = run_to_end(race(entrants, fits), context.clock)
    assert answer is not None, "the network simplex never gives up"
    return answer


def _from_cold(stage: str, reduced: Reduced, context: Context) -> Steps[Answer | None]:
    return reduced.restored(solve_alone(stage, reduced.network, context))


def solve_alone(stage: str, network: Network, context: Context) -> Steps[Answer | None]:
    """One solver, and the finish if it gives only a start."""
    steps = SOLVERS[stage][0](network, context, None)
    if stage == "primal-dual" and network.is_max_flow:
        stage = "max-flow"
    outcome = yield from steps if stage == "entropic" else _named(stage, context, steps)  # It names its own.
    if isinstance(outcome, Start):
        finish = _finish(network, context, outcome, network.few_costs, interior=stage == "newton")
        return (yield from _named("finish", context, finish))
    return outcome


def _finish(
    network: Network, context: Context, start: Start, tied: bool, interior: bool
) -> Steps[Answer | None]:
    """From near the optimum to the optimum, by the crossover or, where many paths tie, by maximum flows.

    After an `interior` point the crossover goes first even so, since it can keep the flow on edges that tie.
    """
    solvers: list[Callable[[Network, Context, Start], Steps[Answer | None]]] = [crossover.solve]
    if tied:
        solvers.insert(1 if interior else 0, primal_dual.solve)
    begins = [partial(solver, network, context, start) for solver in solvers]
    return race([Entrant(begin, rank * _SECOND_FINISH * network.edges) for rank, begin in enumerate(begins)])


def _named(stage: str, context: Context, steps: Steps[T]) -> Steps[T]:
    context.begin(stage)
    return (yield from steps)
