"""Sets of points, and their optimum by POT on SciPy's cost matrix."""

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import oftcore

METRICS = ["sqeuclidean", "euclidean", "cityblock", "cosine", "haversine"]


def cost_matrix(problem):
    if problem.metric != "haversine":
        return cdist(problem.x, problem.y, problem.metric).clip(min=0)
    (north, east), (other_north, other_east) = np.radians(problem.x).T[:, :, None], np.radians(problem.y).T
    half = np.sin((north - other_north) / 2) ** 2
    half += np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(half.clip(max=1)))


def cloud(sources, sinks, dimensions=2, metric="sqeuclidean", uneven=False, seed=0):
    """A cube of sources, and a ball of sinks beside it."""
    random = np.random.default_rng(seed)
    x, y = random.random((sources, dimensions)), random.normal(0.8, 0.4, (sinks, dimensions))
    if metric == "haversine":
        x, y = (x - 0.5) * [180, 360], ((y - 0.5) * [40, 90]).clip([-90, -360], [90, 360])
    weights = [random.random(count) for count in (sources, sinks)]
    return oftcore.PointProblem(x, y, *(each / each.sum() if uneven else None for each in weights), metric)


def awkward(seed):
    """A problem and its options, with ties, clusters, outliers, flat shapes and weights of any kind."""
    random = np.random.default_rng(seed)
    metric = random.choice(METRICS)
    dimensions = 2 if metric == "haversine" else random.choice([1, 2, 2, 3, 5, 8])
    sizes = np.broadcast_to(random.choice([1, 2, 9, 70, 150, 256], random.integers(1, 3)), 2)
    shapes = [
        lambda size: random.random(size),
        lambda size: random.integers(1, 5, size),
        lambda size: random.standard_cauchy(size).clip(-80, 80),
        lambda size: 20 * random.integers(1, 4, (size[0], 1)) + 0.01 * random.normal(size=size),
        lambda size: np.outer(random.random(size[0]), random.random(size[1])),
    ]
    x, y = (random.choice(shapes)((size, dimensions)) for size in sizes)
    kinds = [
        np.ones,
        random.random,
        lambda size: random.integers(0, 4, size),
        lambda size: random.lognormal(0, 3, size),
    ]
    supply, demand = (
        random.choice(kinds)(size) + (np.arange(size) == 0) * random.integers(2) for size in sizes
    )
    supply[0], demand[0] = supply[0] or 1, demand[0] or 1
    least = min(supply.sum(), demand.sum())
    options = random.choice(
        [{}, {}, {"unbalanced": True}, {"amount": random.random() * least}, {"amount": least // 2}]
    )
    if not options:
        supply, demand = supply / supply.sum(), demand / demand.sum()
    return oftcore.PointProblem(x, y, supply, demand, str(metric)), options


def check_optimal(problem, **options):
    """Solve, and hold the plan and the potentials against the whole matrix."""
    solution, cost = oftcore.solve(problem, **options), cost_matrix(problem)
    assert (solution.status, solution.flow) == ("optimal", None), solution.message
    oftcore.verify(solution)
    plan = solution.plan().toarray()
    assert plan.min() >= 0
    assert (plan * cost).sum() == pytest.approx(solution.objective, rel=1e-9, abs=1e-14 * plan.sum())
    sources, sinks = np.split(solution.potential, [len(problem.x)])
    assert (cost - sources[:, None] + sinks).min() >= -1e-6 * cost.mean() - 1e-14
    supply, demand = problem.supply.astype(float), problem.demand.astype(float)
    if solution.options.ships_part or solution.options.supply_type != "eq":
        assert (plan.sum(1) <= supply * (1 + 1e-9)).all() and (plan.sum(0) <= demand * (1 + 1e-9)).all()
        shipped = options.get("amount", min(supply.sum(), demand.sum()))
        assert plan.sum() == pytest.approx(shipped)
        # A row and a column of no cost take what is not shipped, and may not trade with each other.
        supply, demand = supply.clip(max=shipped), demand.clip(max=shipped)
        supply, demand = np.append(supply, demand.sum() - shipped), np.append(demand, supply.sum() - shipped)
        supply, demand, cost = supply.clip(min=0), demand.clip(min=0), np.pad(cost, (0, 1))
        cost[-1, -1] = 1 + 2 * cost.max()
    else:
        assert plan.sum(1) == pytest.approx(supply, rel=1e-5, abs=0)
        assert plan.sum(0) == pytest.approx(demand, rel=1e-5, abs=0)
    if not supply.sum():
        return solution
    rounding = max(1e-9, 10 * problem.supply_precision)
    assert solution.objective == pytest.approx(
        ot.emd2(supply, demand, cost, numItermax=10**8),
        rel=rounding,
        abs=1e-12 * supply.sum() * (cost.max() + 0.01),
    )
    return solution
