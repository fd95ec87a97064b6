"""Transport between points, against POT."""

import numpy as np
import pytest

import oftcore
from oftcore import PointProblem
from oftcore._points import master, scaling
from tests.oftcore.points.clouds import METRICS, awkward, check_optimal, cloud, cost_matrix


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("metric", METRICS)
def test_each_metric(metric, uneven):
    assert check_optimal(cloud(500, 430, 2, metric, uneven)).stages == ("multiscale", "proof")


@pytest.mark.parametrize("metric", METRICS[:4])
@pytest.mark.parametrize(
    ("sources", "sinks", "dimensions"), [(300, 300, 1), (350, 400, 5), (270, 1100, 9), (90, 70, 256)]
)
def test_any_dimension(sources, sinks, dimensions, metric):
    check_optimal(cloud(sources, sinks, dimensions, metric, uneven=dimensions > 5))


@pytest.mark.parametrize(("sources", "sinks"), [(1, 1), (1, 300), (300, 1), (2, 3), (6000, 7), (7, 6000)])
def test_unequal_sides(sources, sinks):
    check_optimal(cloud(sources, sinks, uneven=True))


@pytest.mark.parametrize("metric", ["sqeuclidean", "cityblock", "euclidean"])
def test_whole_numbers_with_duplicates_ties_and_zero_weights(metric):
    random = np.random.default_rng(1)
    x, y = random.integers(0, 14, (600, 2)), random.integers(5, 25, (500, 2))
    supply, demand = (random.multinomial(900, np.full(count, 1 / count)) for count in (600, 500))
    solution = check_optimal(PointProblem(x, y, supply, demand, metric))
    assert solution.plan().dtype == np.int64 and solution.shipped == 900
    assert (solution.objective_exact is None) == (metric == "euclidean")


def test_a_plan_that_happens_to_cost_a_whole_number_is_not_called_exact():
    solution = check_optimal(PointProblem([[0, 0], [9, 1]], [[3, 4], [9, 2]], [1, 1], [1, 1], "euclidean"))
    assert (solution.objective, solution.objective_exact) == (6, None)


@pytest.mark.parametrize("dimensions", [2, 12])
def test_the_same_points_on_both_sides_cost_nothing(dimensions):
    x = cloud(300, 1, dimensions).x
    assert check_optimal(PointProblem(x, x[::-1])).objective == 0


def test_whole_weights_whose_total_passes_int64_stay_exact():
    x, y = np.random.default_rng(5).integers(0, 99, (2, 100, 2))
    unit = check_optimal(PointProblem(x, y, [3] * 100, [3] * 100))
    solution = oftcore.solve(PointProblem(x, y, [3 * 2**58] * 100, [3 * 2**58] * 100))
    assert (solution.status, solution.objective_exact) == ("optimal", unit.objective_exact * 2**58)


def test_nothing_to_ship():
    solution = oftcore.solve(PointProblem([0, 1], [2], [0, 0], [0]))
    assert (solution.status, solution.objective, solution.plan().nnz) == ("optimal", 0, 0)
    oftcore.verify(solution)


def test_float32_weights_balance():
    problem = cloud(200, 300, uneven=True)
    solution = oftcore.solve(
        PointProblem(problem.x, problem.y, np.float32(problem.supply), np.float32(problem.demand))
    )
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(oftcore.solve(problem).objective, rel=1e-6)


def test_the_far_tails_of_a_histogram_are_served():
    line = np.linspace(0, 1, 150)
    supply, demand = (np.exp(-((line - centre) ** 2) / 0.004) for centre in (0.3, 0.6))
    check_optimal(PointProblem(line, line, supply / supply.sum(), demand / demand.sum()))


@pytest.mark.parametrize("dimensions", [2, 10])
def test_costs_that_are_minute_beside_the_distances(dimensions):
    random = np.random.default_rng(2)
    x = random.random((300, dimensions))
    moved = x + 1e-9 * random.normal(size=x.shape)
    solution = oftcore.solve(PointProblem(x, moved[::-1]))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(((x - moved) ** 2).sum(1).mean(), rel=1e-9, abs=0)


@pytest.mark.parametrize("dimensions", [2, 10])
def test_clusters_that_lie_far_apart(dimensions):
    parts = [cloud(count, count, dimensions, seed=count) for count in (70, 100, 130)]
    x, y = (
        np.concatenate([getattr(part, side) + 1e6 * at for at, part in enumerate(parts)]) for side in "xy"
    )
    solution = oftcore.solve(PointProblem(x, y))
    assert solution.status == "optimal"
    each = [check_optimal(part).objective * len(part.x) / 300 for part in parts]
    assert solution.objective == pytest.approx(sum(each), rel=1e-8)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"unbalanced": True}, {"max_flow": True}, {"supply_type": "geq"}, {"amount": 200}, {"amount": 33.25}],
)
def test_shipping_a_part(options, whole):
    points, random = cloud(400, 300), np.random.default_rng(3)
    supply, demand = random.integers(0, 4, 400), random.integers(0, 9, 300)
    supply, demand = (supply, demand) if whole else (supply * 0.93, demand * 1.01)
    there = check_optimal(PointProblem(points.x, points.y, supply, demand), **options)
    options = {"supply_type": "leq"} if "supply_type" in options else options
    back = check_optimal(PointProblem(points.y, points.x, demand, supply), **options)
    if "supply_type" in options:
        assert there.potential.min() == 0 == back.potential.max()


def test_sinks_of_no_limit_take_their_nearest_sources():
    points = cloud(500, 6)
    problem = PointProblem(points.x, points.y, None, np.full(6, np.inf))
    assert check_optimal(problem, unbalanced=True).objective == pytest.approx(
        cost_matrix(problem).min(1).mean()
    )
    with pytest.raises(oftcore.InvalidProblem, match="demand, row 0: inf needs the option unbalanced"):
        oftcore.solve(problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "total supply 3 differs from total demand 2"),
        ({"amount": 3}, "amount 3"),
        ({"supply_type": "geq"}, "geq"),
    ],
)
def test_totals_that_allow_no_plan(options, message):
    solution = oftcore.solve(PointProblem([0, 1], [2], [1, 2], [2]), **options)
    assert solution.status == "infeasible" and message in solution.message
    oftcore.verify(solution)
    with pytest.raises(ValueError, match="no plan; its status is infeasible"):
        solution.plan()


@pytest.mark.parametrize("options", [{}, {"amount": 0.75}])
@pytest.mark.parametrize(("uneven", "method"), [(False, "_by_auction"), (True, "_by_push_relabel")])
def test_scaling_goes_first_on_a_large_master(uneven, method, options, monkeypatch):
    monkeypatch.setattr(master, "LARGE", 1000)
    ended, original = [], getattr(scaling, method)
    monkeypatch.setattr(
        scaling, method, lambda *given: (ended.append(each) or each for each in original(*given))
    )
    problem = cloud(1024, 1024, uneven=uneven)
    best = check_optimal(problem, **options)
    assert best.stages == ("multiscale", "proof") and len(ended) > 2
    rough = oftcore.solve(problem, gap=1e-5, **options)
    assert rough.gap <= 1e-5 and rough.lower_bound <= best.objective * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_awkward_random_problems(seed, monkeypatch):
    monkeypatch.setattr(master, "LARGE", 64 if seed % 2 else master.LARGE)
    problem, options = awkward(seed)
    check_optimal(problem, **options)


def test_a_gap_ends_the_solve_on_a_coarse_level():
    problem = cloud(3000, 3000)
    best, rough = oftcore.solve(problem), oftcore.solve(problem, gap=0.05)
    assert rough.status == "feasible" and rough.gap <= 0.05 and rough.core_edges < best.core_edges / 2
    assert rough.lower_bound <= best.objective <= rough.objective
    oftcore.verify(rough)


@pytest.mark.parametrize("dimensions", [2, 10])
@pytest.mark.parametrize("looks", [0, 16, 24])
def test_a_time_limit_leaves_a_feasible_plan_and_a_bound(looks, dimensions, monkeypatch):
    problem = cloud(1200, 1100, dimensions, uneven=True)
    best, count = oftcore.solve(problem), iter(range(10**9))
    monkeypatch.setattr(
        master.Clock, "expired", property(lambda clock: clock._limit < 99 and next(count) >= looks)
    )
    stopped = oftcore.solve(problem, time_limit=1)
    assert stopped.status == "limit" and stopped.lower_bound <= best.objective <= stopped.objective
    assert (stopped.lower_bound > 0) == (looks > 0)
    assert stopped.plan().sum(0) == pytest.approx(problem.demand)
    oftcore.verify(stopped)


def test_progress_is_told():
    told = []
    solution = oftcore.solve(cloud(300, 300), progress=told.append)
    assert list(dict.fromkeys(each.stage for each in told)) == ["presolve", "multiscale", "proof", "done"]
    assert told[-1].objective == solution.objective


def test_the_result_does_not_depend_on_the_threads():
    random = np.random.default_rng(4)
    problem = PointProblem(
        random.integers(0, 60, (1500, 2)), random.integers(20, 90, (1500, 2)), metric="cityblock"
    )
    one, three = (oftcore.solve(problem, threads=threads) for threads in (1, 3))
    assert np.array_equal(one.potential, three.potential) and (one.plan() != three.plan()).nnz == 0


def test_a_regularised_method_forms_the_edges_if_they_fit():
    problem, options = cloud(30, 20), {"method": "entropic", "epsilon": 0.05}
    solution = oftcore.solve(problem, **options)
    matrix = oftcore.solve(oftcore.Problem.from_cost_matrix(cost_matrix(problem)), **options)
    assert (solution.status, solution.flow) == ("converged", None)
    assert solution.plan().toarray() == pytest.approx(matrix.flow.reshape(30, 20), abs=1e-6)
    oftcore.verify(solution)
    with pytest.raises(
        oftcore.InvalidProblem, match=r"entropic puts flow on every pair.*10,000,000,000 edges"
    ):
        oftcore.solve(cloud(10**5, 10**5), **options)
