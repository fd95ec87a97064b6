"""Share the work out among the solvers, until one of them has the optimum."""

from oftcore._exact.shape import Shape
from oftcore._exact.warm_start import refit
from oftcore._sinkhorn.start.newton import newton_start
from oftcore._sinkhorn.start.sinkhorn import entropic_start
from oftcore._solvers import auction, cost_scaling, primal_dual, shortest_paths
from oftcore._solvers.context import Context
from oftcore._solvers.network import Answer, Network, OutOfTime, Solver, Start, Steps
from oftcore._solvers.network_simplex import crossover, sifting

SOLVERS: dict[str, Solver] = {
    "auction": auction.solve,
    "primal-dual": primal_dual.solve,
    "shortest-paths": shortest_paths.solve,
    "network-simplex": sifting.solve,
    "newton": newton_start,
    "entropic": entropic_start,
    "cost-scaling": cost_scaling.solve,
}


def expected_work(shape: Shape) -> dict[str, float]:
    """By edge."""
    if shape.forced:
        return {"entropic": 0, "network-simplex": 1e6}
    expected = {
        "auction": 150 if shape.dense_and_shallow else 20_000,
        "primal-dual": 300 if shape.tied or shape.nearly_free else 8000,
        "shortest-paths": 400 if shape.mesh and not (shape.busy_uneven or shape.tied) else 7000,
        "network-simplex": 1000 if shape.suits_pivots else 6000,
        "cost-scaling": 30_000,
    }
    if shape.entropic:
        expected["newton"] = (8000 if shape.suits_pivots else 3000) if shape.mesh or shape.flooded else 10_000
        expected["entropic"] = 3500 if shape.suits_sweeps else 40_000
    return expected


def to_optimum(
    stage: str, shape: Shape, context: Context, start: Start | None = None
) -> Steps[Answer | None]:
    """A solver, and the finish if it gives only a start."""
    outcome: Answer | Start | None = start
    if stage != "entropic":
        context.begin("max-flow" if stage == "primal-dual" and shape.nearly_free else stage)
    if start is None:
        outcome = yield from SOLVERS[stage](shape.network, context, None)
        if isinstance(outcome, Start):
            context.begin("finish")
    if isinstance(outcome, Start):
        tied = shape.busy_ties or (start is not None and shape.tied)
        return (yield from (primal_dual.solve if tied else crossover.solve)(shape.network, context, outcome))
    return outcome


def solve_by_portfolio(network: Network, context: Context, earlier: Start | None) -> Answer:
    """Raises `NoFlow` and `OutOfTime`."""
    shape = Shape(network, context.options.entropic_stage)
    expected = expected_work(shape)
    runs = {stage: to_optimum(stage, shape, context) for stage in expected}
    start = earlier and refit(network, earlier, context.threads, shape.dense_and_shallow)
    if start is not None:
        expected["warm-start"], runs["warm-start"] = -1, to_optimum("warm-start", shape, context, start)
    spent = dict.fromkeys(runs, 0.0)
    while True:
        stage = min(runs, key=lambda stage: max(expected[stage], spent[stage] / network.edges))
        try:
            step = next(runs[stage])
        except StopIteration as end:
            if end.value is not None:
                return end.value
            del runs[stage]
            continue
        spent[stage] += step.work
        if context.clock.expired:
            raise OutOfTime(step.potential())
