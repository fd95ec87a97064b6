"""Each solver of a network on its own, against OR-Tools, so that no choice between them can hide one."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest

import oftcore
from benchmarks import workloads
from oftcore import Options, Problem
from oftcore._newton.start import newton_start
from oftcore._sinkhorn.start.sinkhorn import entropic_start
from oftcore._solvers import auction, cost_scaling, lemon, primal_dual, shortest_paths
from oftcore._solvers.context import Context
from oftcore._solvers.level_cut import violated_cut
from oftcore._solvers.neighbourhoods import is_mesh
from oftcore._solvers.network import Answer, Network, NoFlow, Start, run_to_end
from oftcore._solvers.network_simplex import crossover, sifting
from oftcore._system.clock import Clock
from oftcore.generate import netgen, vision
from tests import gallery
from tests.reference import or_tools


def from_a_rough_start(solver, network, context, start):
    """The optimum's potentials with noise, and half of its edges. Nothing, if there is no optimum."""
    random = np.random.default_rng(0)
    try:
        best = lemon.solve(network)
    except NoFlow:
        best = Answer(np.zeros(network.edges), np.zeros(network.nodes))
    core = np.flatnonzero(best.flow * random.integers(2, size=network.edges))
    potential = best.potential + random.normal(0, 10, network.nodes)
    return solver(network, context, Start(potential, core, best.flow[core], 10))


# One line a solver. Each is tried on every graph, and on networks that have no flow.
SOLVERS = {
    "simplex": sifting.solve,
    "shortest paths": shortest_paths.solve,
    "auction": auction.solve,
    "primal-dual": primal_dual.solve,
    "cost scaling": cost_scaling.solve,
    "entropic": entropic_start,
    "newton": newton_start,
    "crossover": partial(from_a_rough_start, crossover.solve),
    "warm primal-dual": partial(from_a_rough_start, primal_dual.solve),
}
GRAPHS = {
    "random": gallery.random_graph,
    "ties": lambda seed: gallery.random_graph(seed, most_cost=3),
    "sparse": lambda seed: gallery.random_graph(seed, nodes=2000, degree=1, used_share=0.7),
    "grid": lambda seed: gallery.grid(seed, terminals=2),
    "netgen": lambda seed: netgen(1500, seed=seed),
    "vision": lambda seed: vision(1500, seed=seed),
    "clouds": lambda seed: workloads.clouds(150, seed, weighted=seed % 2),
    "tied clouds": lambda seed: coarse(workloads.clouds(100, seed, weighted=seed % 2), 10**5),
    "unlimited clouds": lambda seed: unlimited(workloads.clouds(80, seed, weighted=True)),
    "k-means": lambda seed: workloads.kmeans(600, 9, seed),
    "matching": lambda seed: workloads.matching(12, 300, seed),
    "vehicles": lambda seed: workloads.vehicle_scheduling(120, seed),
    "volume": lambda seed: workloads.unwrap_volume(9, seed),
    "evacuation": lambda seed: workloads.evacuation(36, 40, seed),
    "images": lambda seed: workloads.images(16, seed),
    "map": lambda seed: workloads.images(14, seed, reach=3),
    "heavy": lambda seed: gallery.heavy_terminals(seed, nodes=800),
}


def coarse(problem, unit):
    return gallery.changed(problem, cost=problem.cost // unit)


def unlimited(problem):
    return gallery.changed(problem, capacity=np.full(problem.edges, 10**12))


def network_of(problem):
    columns = problem.source, problem.target, problem.cost, problem.capacity, problem.supply
    return Network(*columns, int(problem.cost.max()) * problem.nodes)


def run(solver, problem):
    """The solver's answer, or the crossover's from the start that it gave."""
    network, context = network_of(problem), Context(Options(entropic_stage="always", device="cpu"), Clock())
    outcome = run_to_end(solver(network, context, None), Clock())
    if isinstance(outcome, Start):
        return run_to_end(crossover.solve(network, context, outcome), Clock())
    return outcome


def assert_optimal(problem, answer, optimum=None):
    flow, excess = answer.flow, problem.supply.copy()
    np.subtract.at(excess, problem.source, flow)
    np.add.at(excess, problem.target, flow)
    assert not excess.any() and (flow >= 0).all() and (flow <= problem.capacity).all()
    assert flow.astype(object) @ problem.cost == (or_tools(problem) if optimum is None else optimum)
    reduced = problem.cost - answer.potential[problem.source] + answer.potential[problem.target]
    assert (reduced[flow > 0] <= 0).all() and (reduced[flow < problem.capacity] >= 0).all()


def cannot_leave(problem, inside):
    leaving = inside[problem.source] & ~inside[problem.target]
    return problem.supply[inside].sum() > problem.capacity[leaving].sum()


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_optimum_and_its_potentials(solver, graph):
    for seed in range(4):
        problem = GRAPHS[graph](seed)
        assert_optimal(problem, run(SOLVERS[solver], problem))


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_flow_is_noticed_and_any_cut_proves_it(solver):
    for seed in range(4):
        problem = netgen(600, seed=seed)
        problem = gallery.changed(problem, supply=problem.supply * 6)
        assert or_tools(problem) is None
        with pytest.raises(NoFlow) as failure:
            run(SOLVERS[solver], problem)
        assert failure.value.cuts or solver in (
            "simplex",
            "primal-dual",
            "warm primal-dual",
            "auction",
        )
        assert all(cannot_leave(problem, cut) for cut in failure.value.cuts)


def test_no_level_of_a_feasible_network_is_a_violated_cut():
    network = network_of(gallery.random_graph(0, used_share=1))
    assert violated_cut(network, network.supply.astype(float)) is None


@pytest.mark.parametrize("supply", [3, 1000])
def test_one_costly_edge_takes_what_a_maximum_flow_leaves(supply):
    for seed in range(6):
        base = gallery.random_graph(seed)
        problem = gallery.changed(
            base,
            source=np.append(base.source, 0),
            target=np.append(base.target, 1),
            cost=np.append(np.zeros(base.edges, int), 7),
            capacity=np.append(base.capacity, supply),
            supply=np.concatenate([[supply, -supply], np.zeros(base.nodes - 2, int)]),
        )
        assert_optimal(problem, run(primal_dual.solve, problem))


@pytest.mark.parametrize(
    ("problem", "mesh"),
    [
        (gallery.grid(0, side=80), True),
        (vision(20_000, seed=0), True),
        (netgen(20_000, seed=0), False),
        (gallery.random_graph(0, nodes=20_000, degree=3), False),
    ],
)
def test_a_mesh_is_told_from_a_random_graph(problem, mesh):
    assert is_mesh(network_of(problem)) == mesh


def test_the_auction_hands_on_its_flow_where_costs_leave_no_bits_for_epsilon():
    problem = coarse(workloads.clouds(150, 0), 10**4)
    network, context = replace(network_of(problem), longest_path=2**58), Context(Options(), Clock())
    start = run_to_end(auction.solve(network, context, None), Clock())
    assert isinstance(start, Start)
    assert_optimal(problem, run_to_end(crossover.solve(network, context, start), Clock()))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_pauses_and_its_counted_work_does_not_depend_on_the_threads(solver):
    network = network_of(netgen(15_000, seed=0))

    def steps(threads):
        context = Context(Options(device="cpu", threads=threads), Clock())
        return [step[:2] for step in islice(SOLVERS[solver](network, context, None), 4)]

    first = steps(1)
    assert len(first) == 4 and first == steps(3)
    assert all(work >= 0 and 0 <= done <= 1 for work, done in first)


def within(steps, most):
    """The outcome, or `None` if it takes more steps. An auction with no flow bids on and on."""
    try:
        for _ in range(most):
            next(steps)
    except StopIteration as end:
        return end.value


def awkward(seed):
    """Loops, parallel edges, no capacity, no cost, idle nodes, and numbers up to the solvers' limits."""
    random = np.random.default_rng(seed)
    nodes, edges = random.integers(2, 14), random.integers(1, 60)
    source, target = random.integers(0, nodes, (2, edges))
    if seed % 2:  # Nothing enters the first half, and nothing leaves the second.
        source, target = source // 2, nodes - 1 - target // 2
    cost = random.integers(0, random.choice([2, 10, 2**40]), edges)
    unit = random.choice([1, 2**45 + 1])
    capacity = random.integers(0, 6, edges)
    flow = random.integers(0, capacity + 1)
    supply = (np.bincount(source, flow, nodes) - np.bincount(target, flow, nodes)).astype(int)
    np.add.at(supply, random.integers(0, nodes, 2), np.array([1, -1]) * random.choice([0, 0, 3]))
    capacity = np.where(random.random(edges) < 0.3, 2**63 - 1, capacity * unit)
    return Problem(source, target, cost, supply * unit, capacity)


@pytest.mark.parametrize(
    "solver", ["simplex", "shortest paths", "auction", "primal-dual", "warm primal-dual"]
)
def test_awkward_networks_end_as_lemon_says(solver):
    outcomes = []
    for seed in range(400):
        problem = awkward(seed)
        network, context = network_of(problem), Context(Options(), Clock())
        if not network.total_supply:
            continue
        try:
            best = lemon.solve(network).flow.astype(object) @ problem.cost
        except NoFlow:
            best = None
        try:
            answer = within(SOLVERS[solver](network, context, None), 2000)
        except NoFlow:
            assert best is None
            outcomes.append("infeasible")
            continue
        if isinstance(answer, Answer):
            assert_optimal(problem, answer, best)
            outcomes.append("optimal")
    assert outcomes.count("optimal") > 250 and outcomes.count("infeasible") > 20


def test_many_bidders_for_few_are_sampled_whether_or_not_the_sample_has_a_flow():
    even = workloads.kmeans(3000, 9, 0)
    # Each point may join only the cluster that a feasible assignment gave it, or the next one.
    given = oftcore.solve(even).flow[:-9].reshape(-1, 9)
    narrow = even.replace(capacity=np.append(given | np.roll(given, 1, axis=1), np.full(9, 10**4)))
    only = even.replace(capacity=np.append(given, given.sum(axis=0) + even.supply[3000:-1]))
    for problem in (even, narrow, only):
        assert_optimal(problem, run(auction.solve, problem))
