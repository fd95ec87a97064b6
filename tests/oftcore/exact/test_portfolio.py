"""Each kind of graph goes through the portfolio, and ends at LEMON's optimum."""

import numpy as np
import pytest
from pylmcf.pylmcf_cpp import lmcf

import oftcore
from benchmarks import families, workloads
from oftcore._exact import portfolio
from oftcore._solvers.diameter import diameter, hubs
from oftcore.generate import netgen
from tests import gallery
from tests.reference import solved


def random_lanes(side, edges, most):
    random = np.random.default_rng(3)
    source, target = random.integers(side, size=(2, edges))
    amounts, cost = random.integers(1, most + 1, side), random.integers(1, 10_000, edges)
    return oftcore.Problem(source, side + target, cost, np.append(amounts, -amounts), np.full(edges, most))


def partly_busy(problem):
    supply = problem.supply * (np.arange(problem.nodes) % 4 == 0)
    supply[0] -= supply.sum()
    return problem.replace(supply=supply)


def congested(problem):
    return problem.replace(capacity=np.abs(problem.supply).max() // 4)


def timetable(stops, times):
    """Vehicles wait at stops, and from a few places can drive to any."""
    random, node = np.random.default_rng(3), np.arange(stops * times).reshape(stops, times)
    ends = random.choice(node.size, 1500, replace=False)
    source = np.append(node, np.repeat(ends, 20))
    target = np.append(np.roll(node, -1, axis=1), random.integers(node.size, size=20 * len(ends)))
    cost = np.append(np.ones(node.size, int), random.integers(10, 300, 20 * len(ends)))
    supply = np.bincount(ends, minlength=node.size)
    return oftcore.Problem(source, target, cost, supply - np.roll(supply, 77), len(ends))


# Just large enough for the portfolio.
KINDS = {
    "dense transport": lambda: workloads.clouds(330, 3),
    "price war": lambda: workloads.clouds(500, 3, weighted=True),
    "k-means": lambda: workloads.kmeans(5000, 21, 3),
    "k-means, few clusters": lambda: workloads.kmeans(17_000, 6, 3),
    "sparse tracking": lambda: workloads.tracking(1300, 10, 3),
    "tracking": lambda: workloads.tracking(60, 100, 3),
    "3-D unwrapping": lambda: workloads.unwrap_volume(33, 3),
    "evacuation": lambda: workloads.evacuation(150, 160, 3),
    "hubs": lambda: workloads.hubs(2**14, 3),
    "2-D unwrapping": lambda: workloads.unwrap_image(170, 3),
    "images": lambda: workloads.images(175, 3),
    "grid": lambda: workloads.supply_grid(175, 3),
    "partly busy grid": lambda: partly_busy(workloads.supply_grid(175, 3)),
    "modest grid": lambda: workloads.supply_grid(160, 3),
    "one-way grid": lambda: families.crossed_grid(225, 3),
    "heavy sources": lambda: netgen(2**14, seed=3, sources=8, supply=300_000),
    "chains": lambda: timetable(400, 200),
    "very dense": lambda: netgen(1000, seed=3, edges=110_000),
    "random lanes": lambda: random_lanes(2000, 110_000, 50),
    "sparse assignment": lambda: random_lanes(2000, 110_000, 1),
    "congested map": lambda: congested(workloads.images(60, 3, reach=3)),
    "map": lambda: workloads.images(60, 3, reach=3),
}


def lemon(problem):
    """It takes no negative costs, so those edges start full and are turned round."""
    turned = problem.cost < 0
    source = np.where(turned, problem.target, problem.source).astype(np.int64)
    target = np.where(turned, problem.source, problem.target).astype(np.int64)
    supply, full = problem.supply.copy(), problem.capacity * turned
    np.add.at(supply, source, full)
    np.subtract.at(supply, target, full)
    order, cost = np.lexsort((target, source)), np.abs(problem.cost)
    flow = lmcf(supply, *(column[order] for column in (source, target, problem.capacity, cost)))
    return int(flow @ cost[order] + full @ problem.cost)


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_and_the_same_flow_on_any_threads(kind):
    problem = KINDS[kind]()
    solution = solved(problem, threads=1)
    assert solution.status == "optimal" and "lemon" not in solution.stages
    assert solution.objective_exact == lemon(problem)
    assert np.array_equal(solution.flow, oftcore.solve(problem, threads=3).flow)


@pytest.mark.parametrize(
    ("kind", "first"),
    [
        ("k-means", "auction"),
        ("3-D unwrapping", "primal-dual"),
        ("2-D unwrapping", "shortest-paths"),
        ("images", "newton"),
    ],
)
def test_the_first_choice_where_one_solver_is_far_ahead(kind, first):
    assert oftcore.solve(KINDS[kind]()).stages[0] == first


@pytest.mark.parametrize("first", portfolio.SOLVERS)
def test_any_first_choice_ends_at_the_optimum(first, monkeypatch):
    """Every prediction is far too low, so all solvers start, and are paused many times."""
    expected = dict.fromkeys(portfolio.SOLVERS, 2.0) | {first: 1.0}
    monkeypatch.setattr(portfolio, "expected_work", lambda network: dict(expected))
    monkeypatch.setattr("oftcore._solvers.lemon.is_quick", lambda *given: False)
    problem = workloads.stock(30, 80, 3)
    solution = solved(problem)
    assert solution.objective_exact == lemon(problem) and len(solution.stages) > 5
    assert np.array_equal(solution.flow, oftcore.solve(problem, threads=3).flow)


@pytest.mark.parametrize(
    ("problem", "least", "most"),
    [
        (gallery.grid(0, side=100), 40, 200),
        (workloads.stock(20, 1000, 0), 100, 2000),  # It has a hub.
        (netgen(20_000, seed=0), 2, 8),
        (workloads.clouds(200, 0), 2, 2),
    ],
)
def test_the_estimate_of_the_diameter(problem, least, most):
    degree = np.bincount(np.append(problem.source, problem.target))
    assert least <= diameter(problem.source, problem.target, hubs(degree)) <= most


def test_a_long_line_is_not_left_to_lemon_which_cannot_be_stopped():
    node, supply = np.arange(45_000), np.random.default_rng(0).integers(-9, 10, 45_000)
    supply[0] -= supply.sum()
    problem = oftcore.Problem(np.append(node[:-1], node[1:]), np.append(node[1:], node[:-1]), 1, supply)
    solution = solved(problem)
    assert solution.objective_exact == np.abs(np.cumsum(supply)).sum() and "lemon" not in solution.stages


def test_under_a_short_time_limit_only_tiny_graphs_go_to_lemon():
    assert oftcore.solve(netgen(2000, seed=0)).stages[0] == "lemon"
    assert "lemon" not in oftcore.solve(netgen(2000, seed=0), time_limit=1).stages
    assert oftcore.solve(netgen(200, seed=0), time_limit=1).stages[0] == "lemon"


@pytest.mark.parametrize("kind", ["dense transport", "3-D unwrapping", "images"])
def test_fractional_costs_and_amounts_give_the_same_optimum(kind):
    whole = KINDS[kind]()
    problem = whole.replace(cost=whole.cost * np.pi, supply=whole.supply / 7, capacity=whole.capacity / 7)
    solution = solved(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(oftcore.solve(whole).objective * np.pi / 7, rel=1e-9)


@pytest.mark.parametrize("kind", ["dense transport", "k-means", "hubs", "evacuation", "grid"])
def test_too_little_capacity_is_proven(kind):
    problem = KINDS[kind]()
    giver = problem.supply.argmax()
    narrowed = problem.replace(capacity=np.where(problem.source == giver, 0, problem.capacity))
    solution = solved(narrowed)
    assert solution.status == "infeasible"


@pytest.mark.parametrize("kind", ["netgen", "k-means", "3-D unwrapping", "images", "grid"])
def test_a_warm_start_is_used_after_a_small_change_and_dropped_after_a_large_one(kind):
    problem = netgen(2**14, seed=3) if kind == "netgen" else KINDS[kind]()
    earlier, random = oftcore.solve(problem), np.random.default_rng(0)
    cost = problem.cost.copy()
    chosen = np.flatnonzero(earlier.flow)[::500]
    cost[chosen] += cost.max()
    small = solved(problem.replace(cost=cost), warm_start=earlier)
    assert small.stages == ("warm-start", "proof")
    assert small.objective_exact == oftcore.solve(small.problem).objective_exact

    changed = problem.replace(cost=random.permutation(problem.cost) * 3)
    large = solved(changed, warm_start=earlier)
    assert large.status == "optimal" and "warm-start" not in large.stages
