"""Every posing of a problem has the optimum that OR-Tools finds for the plain one."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import families, workloads
from benchmarks.posings import POSINGS
from tests.reference import or_tools, solved

PROBLEMS = {
    "kmeans": lambda: workloads.kmeans(120, 6, 1),
    "clouds": lambda: workloads.clouds(25, 2, weighted=True),
    "reviewers": lambda: workloads.reviewers(20, 24, 3),
    "tracking": lambda: workloads.tracking(150, 3, 4),
    "images": lambda: workloads.images(10, 5),
    "evacuation": lambda: workloads.evacuation(24, 12, 6),
    "torus": lambda: families.torus(216, 7),
    "graph_cut": lambda: workloads.graph_cut(12, 8),
}
WITHOUT_SUPPLIES = {
    "tracking": {"shuffled", "reversed_edges", "offsets", "noise"},
    "graph_cut": {"shuffled", "reversed_edges", "offsets", "noise", "max_flow"},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_all_posings_agree_on_the_optimum(name):
    problem = PROBLEMS[name]()
    plain = solved(problem)
    assert plain.objective_exact == or_tools(problem) != 0
    wrong = replace(plain, objective_exact=2 * plain.objective_exact)
    posings = {label: pose(problem, np.random.default_rng(0)) for label, pose in POSINGS.items()}
    posings = {label: posed for label, posed in posings.items() if posed}
    assert set(posings) == WITHOUT_SUPPLIES.get(name, set(POSINGS))
    for label, posed in posings.items():
        solution = solved(posed.problem, **posed.options)
        assert solution.status == "optimal", label
        assert posed.agrees(solution, plain), label
        assert not posed.agrees(solution, wrong), label
