"""Newton steps and their crossover on networks over time."""

import numpy as np
import pytest

import oftcore
from benchmarks.over_time import fleet, stock_variant
from benchmarks.posings import shuffled
from oftcore import Options
from oftcore._newton.start import newton_start
from oftcore._solvers.context import Context
from oftcore._solvers.network import Network, Start, run_to_end
from oftcore._solvers.network_simplex import crossover
from oftcore._system.clock import Clock
from tests.reference import or_tools

MAKERS = {
    "fleet": lambda steps: fleet(12, steps, 60, seed=1),
    "stock": lambda steps: stock_variant(12, steps, seed=1, lead=3, storage=5, season=30),
}


def network_of(problem):
    """Edges of negative cost are filled and turned round. Also returns what that costs."""
    turned = problem.cost < 0
    begun = problem.capacity * turned
    supply = problem.supply.copy()
    np.subtract.at(supply, problem.source, begun)
    np.add.at(supply, problem.target, begun)
    ends = np.where(turned, problem.target, problem.source), np.where(turned, problem.source, problem.target)
    return Network(*ends, np.abs(problem.cost), problem.capacity, supply, 10**9), problem.cost @ begun


def solve(problem, threads=1):
    """The cost, the flow, and the work of the steps and the crossover."""
    (network, spent), work = network_of(problem), []
    context = Context(Options(device="cpu", threads=threads), Clock())

    def counted():
        outcome = None
        for solver in (newton_start, crossover.solve):
            steps = solver(network, context, outcome)
            try:
                while True:
                    work.append((step := next(steps)).work)
                    yield step
            except StopIteration as end:
                outcome = end.value
        return outcome

    flow = run_to_end(counted(), Clock()).flow
    return spent + network.cost @ flow, flow, sum(work)


@pytest.mark.parametrize("name", MAKERS)
def test_four_times_the_horizon_takes_under_six_times_the_work_in_any_order(name):
    short, long = (shuffled(MAKERS[name](steps), np.random.default_rng(2)).problem for steps in (300, 1200))
    (cost, flow, work), (_, _, more_work) = solve(short), solve(long)
    assert cost == or_tools(short)
    assert more_work < 6 * work
    assert np.array_equal(solve(short, threads=3)[1], flow)


@pytest.mark.parametrize("name", MAKERS)
def test_entropic_converges_with_its_defaults(name):
    solution = oftcore.solve(MAKERS[name](400), method="entropic")
    assert solution.status == "converged" and solution.iterations < 60
    oftcore.verify(solution)


def test_the_crossover_keeps_a_flow_that_is_shared_among_ties():
    """Three parallel edges of one cost, none of which can carry all."""
    ends = np.zeros(3, np.int32), np.ones(3, np.int32)
    network = Network(*ends, np.full(3, 7), np.full(3, 10), np.array([15, -15]), 100)
    start = Start(np.array([7.0, 0.0]), np.arange(3), np.array([4.2, 4.9, 5.9]), 0.1)
    answer = run_to_end(crossover.solve(network, Context(Options(), Clock()), start), Clock())
    assert answer.flow.tolist() == [4, 5, 6] and answer.potential[0] - answer.potential[1] == 7
