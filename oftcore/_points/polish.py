"""The last rounds of column generation, with the general exact method as the master.

The levels round amounts to 2^-61 of their total, and costs to 2^-52 of the largest. The proof refuses that
for the far tails of a histogram, or where the plan costs next to nothing beside the distances between the
points. The general method refines both until they are right, and is slower.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oftcore._arrays import F64, I64, Numbers
from oftcore._options import Options
from oftcore._point_problem import PointProblem
from oftcore._points import candidates
from oftcore._points.levels import Level, Side, pair_ends, pair_keys
from oftcore._points.master import Potentials
from oftcore._points.pricing import Pricing, TimeIsUp
from oftcore._points.tree import spatial_order
from oftcore._problem import Problem
from oftcore._proof.points import Verdict
from oftcore._solution import Pairs, Solution
from oftcore._status import Status
from oftcore._system.clock import Clock

SolveEdges = Callable[[Problem, Options, Clock, Solution | None], Solution]


def polished(
    problem: PointProblem,
    options: Options,
    pairs: Pairs,
    potential: F64,
    pricing: Pricing,
    solve_edges: SolveEdges,
    judge: Callable[[Pairs, Numbers], Verdict | None],
) -> None:
    """Hand each master's optimum to `judge`, until that returns `None` or finds no new pair.

    Each round adds a pair, and none leaves. Raises `TimeIsUp`.
    """
    count, options = len(problem.x), replace(options, gap=0.0, device="cpu")
    orders = [spatial_order(side) for side in problem._embedded]
    level = Level(
        *(
            Side(side[order], np.zeros(1, np.int64))
            for side, order in zip(problem._embedded, orders, strict=True)
        )
    )

    def priced(potential: Numbers) -> I64:
        sides = zip(np.split(potential.astype(np.float64), [count]), orders, strict=True)
        potentials = Potentials(*(np.append(values[order], 0) for values, order in sides))
        source, sink = pair_ends(candidates.priced(level, potentials, pricing))
        return pair_keys(orders[0][source], orders[1][sink])

    # With a pair to the largest point of the other side, each point can ship what the rounding left out.
    largest = np.array([[problem.supply.argmax()], [problem.demand.argmax()]])
    spokes = pair_keys(np.arange(count), largest[1]), pair_keys(largest[0], np.arange(len(problem.y)))
    keys = candidates.union(pair_keys(pairs.source, pairs.sink), *spokes, priced(potential))
    start = None
    while True:
        source, sink = pair_ends(keys)
        master = problem._on_edges(source, sink + count, problem._costs(source, sink))
        found = solve_edges(master, options, pricing.clock, start)
        if found.status == Status.LIMIT:
            raise TimeIsUp
        if found.flow is None or found.potential is None:
            return
        pricing.mean_cost = (found.objective or 0) / (found.shipped or 1)
        used = np.flatnonzero(found.flow)
        verdict = judge(Pairs(source[used], sink[used], found.flow[used]), found.potential)
        if verdict is None or np.isin(missed := pair_keys(verdict.source, verdict.sink), keys).all():
            return
        carrying, keys = keys[used], candidates.union(keys, missed, priced(found.potential))
        flow = np.zeros(len(keys), found.flow.dtype)
        flow[np.searchsorted(keys, carrying)] = found.flow[used]
        start = replace(found, flow=flow)
