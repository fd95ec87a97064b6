"""Very large, very small and rounded numbers."""

import numpy as np
import pytest

from oftcore import Problem
from tests import gallery
from tests.reference import or_tools, solved

pytestmark = pytest.mark.parametrize("stage", ["auto", "always"])


def optimal(problem, stage):
    solution = solved(problem, entropic_stage=stage)
    assert solution.status == "optimal", solution.message
    return solution


@pytest.mark.parametrize(
    ("cost", "supply"),
    [(2**31 + 1, 2**23 + 1), (2**40 + 1, 2**40 + 1), (2**61 + 1, 3), (3, 2**62 + 1), (2**62 + 1, 2**62 + 1)],
)
def test_objectives_past_float64_and_int64(cost, supply, stage):
    problem = Problem([0, 1, 0], [1, 2, 2], [cost - 1, 1, cost + 1], [supply, 0, -supply])
    assert optimal(problem, stage).objective_exact == cost * supply


@pytest.mark.parametrize("unit", [1, 0.001])
@pytest.mark.parametrize("forbidden", [1e30, 2.0**62, 1e300])
def test_forbidden_edges_cost_the_others_no_accuracy(forbidden, unit, stage):
    base = gallery.random_graph(1)
    random = np.random.default_rng(1)
    source, target = random.integers(0, base.nodes, (2, 500))
    problem = Problem(
        np.append(base.source, source),
        np.append(base.target, target),
        np.append(base.cost * unit, np.full(500, forbidden)),
        base.supply,
        np.append(base.capacity, np.full(500, 100)),
    )
    assert optimal(problem, stage).objective == pytest.approx(or_tools(base) * unit, rel=1e-12)


def test_a_forbidden_edge_that_must_be_used_leaves_the_rest_optimal(stage):
    problem = Problem([0, 1, 1], [1, 2, 2], [1e30, 2, 1], [4, 0, -4], [9, 9, 3])
    assert optimal(problem, stage).flow.tolist() == [4, 1, 3]


@pytest.mark.parametrize("no_limit", [2**63 - 1, 2**62, 1e20, np.inf])
def test_stand_ins_for_no_capacity(no_limit, stage):
    base = gallery.random_graph(2)
    free = np.arange(base.edges) % 3 == 0
    solution = optimal(gallery.changed(base, capacity=np.where(free, no_limit, base.capacity)), stage)
    assert solution.objective_exact == or_tools(
        gallery.changed(base, capacity=np.where(free, 10**6, base.capacity))
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_supplies_that_miss_zero_by_rounding(dtype, stage):
    problem = Problem([0, 0, 0], [1, 2, 3], [1, 2, 3], np.array([1, -1 / 3, -1 / 3, -1 / 3], dtype))
    assert optimal(problem, stage).objective == pytest.approx(2, rel=1e-6)


def test_amounts_of_very_different_sizes(stage):
    problem = Problem([0, 2, 2], [1, 3, 3], [1e-9, 1e15, 3e15], [1e15, -1e15, 2e-9, -2e-9], [2e15, 1e-9, 1])
    solution = optimal(problem, stage)
    assert solution.flow == pytest.approx([1e15, 1e-9, 1e-9], rel=1e-9, abs=0)
    assert solution.objective == pytest.approx(5e6, rel=1e-9)


def test_no_edges(stage):
    assert optimal(Problem([], [], [], [0, 0]), stage).objective == 0
    assert solved(Problem([], [], [], [1, -1]), entropic_stage=stage).status == "infeasible"
