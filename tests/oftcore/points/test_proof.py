"""The proof over every pair, against the whole matrix and against altered answers."""

import ast
import inspect
from dataclasses import replace

import numpy as np
import pytest

import oftcore
from oftcore import PointProblem, ProofError
from oftcore._proof import every_pair, points
from oftcore._solution import Pairs
from tests.oftcore.points.clouds import METRICS, cloud, cost_matrix

KINDS = [(metric, 2) for metric in METRICS] + [
    (metric, size) for metric in METRICS[:4] for size in (1, 3, 12)
]


@pytest.mark.parametrize(("metric", "dimensions"), KINDS)
def test_the_pass_finds_each_least_reduced_cost(metric, dimensions):
    problem, random = cloud(300, 2100, dimensions, metric), np.random.default_rng(0)
    cost = cost_matrix(problem)
    smooth = -cost[:40].mean(0)
    for other in (
        smooth,
        smooth + 1e-4 * cost.mean() * random.normal(size=2100),
        random.normal(size=2100) * cost.std(),
    ):
        own = (cost + other).min(1) + cost.mean() * random.normal(size=300) * 10.0 ** random.integers(
            -9, 0, 300
        )
        found = every_pair.violations(problem._form, *problem._embedded, own, other, 0.0, 2)
        least = (cost - own[:, None] + other).min(1).clip(max=0)
        assert found.reduced == pytest.approx(least, rel=0, abs=1e-12 * cost.mean())
        assert 100 < np.count_nonzero(found.point >= 0) < 200


def test_the_proof_imports_nothing_of_the_pricing():
    for module in (every_pair, points):
        imported = [
            node.module
            for node in ast.walk(ast.parse(inspect.getsource(module)))
            if isinstance(node, ast.ImportFrom)
        ]
        assert "oftcore._errors" in imported or "oftcore._metrics" in imported
        assert not [
            name for name in imported if name.startswith(("oftcore._points", "oftcore._kernels.points"))
        ]


def best_without(problem, source, sink, **options):
    """The optimum of all pairs but one, with its potentials, claimed as that of all pairs."""
    cost = cost_matrix(problem)
    cost[source, sink] = np.inf
    found = oftcore.solve(oftcore.Problem.from_cost_matrix(cost, problem.supply, problem.demand), **options)
    plan, figures = found.plan().tocoo(), ("objective", "lower_bound", "residual", "shipped", "potential")
    return {"pairs": Pairs(plan.row, plan.col, plan.data)} | {name: getattr(found, name) for name in figures}


@pytest.mark.parametrize("options", [{}, {"amount": 0.5}])
@pytest.mark.parametrize(("sources", "sinks", "dimensions"), [(90, 60, 2), (60, 90, 3), (50, 60, 12)])
def test_one_overlooked_pair_is_found(sources, sinks, dimensions, options):
    problem = cloud(sources, sinks, dimensions, uneven=True)
    solution = oftcore.solve(problem, **options)
    for source, sink in list(zip(solution.pairs.source, solution.pairs.sink, strict=True))[::15]:
        with pytest.raises(ProofError, match="do not prove the plan optimal"):
            oftcore.verify(replace(solution, **best_without(problem, source, sink, **options)))


@pytest.mark.parametrize("metric", ["sqeuclidean", "cityblock", "euclidean"])
def test_whole_numbers_must_be_optimal_to_the_last_unit(metric):
    x, y, weights = [0, 1, 10**7], [0, 1, 10**6], [1, 1, 10**6 if metric != "euclidean" else 1]
    solution = oftcore.solve(PointProblem(x, y, weights, weights, metric))
    crossed = solution.pairs._replace(sink=solution.pairs.sink[[1, 0, 2]])
    with pytest.raises(ProofError, match="do not prove the plan optimal"):
        oftcore.verify(
            replace(solution, pairs=crossed, objective=solution.objective + 2, objective_exact=None)
        )


def test_altered_answers_are_refused():
    problem = cloud(80, 70, uneven=True)
    solution = oftcore.solve(problem)
    source, sink, flow = solution.pairs
    for change, fault in [
        ({"objective": solution.objective * 0.999}, "the objective is"),
        ({"lower_bound": solution.objective * 1.001}, "prove the lower bound"),
        ({"pairs": None}, "no plan"),
        ({"pairs": Pairs(source, sink, flow * 0.999)}, "out of balance"),
        ({"pairs": Pairs(source, sink, -flow)}, "outside its bounds"),
        ({"pairs": Pairs(source, sink - 1, flow)}, "none of the 70 points"),
        ({"potential": None}, "no finite potential"),
        ({"potential": solution.potential * np.nan}, "no finite potential"),
        ({"potential": solution.potential * 0}, "do not prove"),
        ({"potential": solution.potential + 1e20}, "do not prove"),
        ({"status": oftcore.Status.INFEASIBLE}, "do not prove the problem infeasible"),
        ({"status": oftcore.Status.UNBOUNDED}, "has no proof"),
        ({"options": oftcore.Options(amount=0.5)}, "ships"),
        (
            {"problem": PointProblem(problem.x, problem.y, problem.supply, problem.demand, "euclidean")},
            "do not prove",
        ),
    ]:
        with pytest.raises(ProofError, match=fault):
            oftcore.verify(replace(solution, **change))
