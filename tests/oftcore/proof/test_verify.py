"""Whatever is damaged, the check does not pass it."""

from dataclasses import replace

import numpy as np
import pytest

import oftcore
from oftcore import Options, Problem, ProofError, Status
from tests import gallery

# Two ways from node 0 to node 2, which cost 3 and 5 a unit. The cheap one takes only 3 units.
TRIANGLE = {"source": [0, 0, 1], "target": [1, 2, 2], "cost": [1, 5, 2], "capacity": [3, 9, 9]}


def refused(solution, match=None, **damage):
    oftcore.verify(solution)
    with pytest.raises(ProofError, match=match):
        oftcore.verify(replace(solution, **damage))


@pytest.fixture(params=[1, 1e-9, 1e14 / 3], ids=["whole", "small", "large"])
def unit(request):
    return request.param


@pytest.fixture
def solution(unit):
    scaled = {"capacity": np.array(TRIANGLE["capacity"]) * unit, "supply": np.array([4, 0, -4]) * unit}
    return oftcore.solve(Problem(**TRIANGLE | scaled))


@pytest.mark.parametrize(
    ("flow", "fault"),
    [
        ([4, 0, 4], "outside its bounds"),
        ([-1, 5, -1], "outside its bounds"),
        ([3, np.nan, 3], "outside its bounds"),
        ([3, 1, 2], "out of balance"),
        ([2, 2, 2], "do not prove"),
        ([3, 1], "no flow"),
    ],
)
def test_a_damaged_flow(solution, unit, flow, fault):
    flow = np.array(flow) * unit
    objective = float(flow @ solution.problem.cost[: len(flow)])
    refused(solution, fault, flow=flow, objective=objective, objective_exact=None)


def test_a_flow_that_is_off_in_the_eighth_digit(solution, unit):
    flow = solution.flow + np.array([-1, 1, -1]) * (3e-8 * unit)
    refused(solution, flow=flow, objective=float(flow @ solution.problem.cost), objective_exact=None)


@pytest.mark.parametrize("change", [[1, 0, 0], [0, 0, 1], [0, -1, 0], [np.inf, 0, 0], [1e30, 1e30, 1e30]])
def test_damaged_potentials(solution, change):
    refused(solution, potential=solution.potential + np.array(change))


def test_damaged_figures(solution):
    refused(solution, "objective", objective=solution.objective * (1 - 1e-9))
    refused(solution, "exact objective", objective_exact=13)
    refused(solution, "lower bound", lower_bound=solution.objective * 1.001)


def test_whole_numbers_are_not_optimal_one_unit_off():
    problem = Problem([0, 0], [1, 1], [10**15, 10**15 + 1], [10**6, -(10**6)])
    best = oftcore.solve(problem)
    refused(
        best, "do not prove", flow=best.flow + np.array([-1, 1]), objective_exact=best.objective_exact + 1
    )


def test_a_node_over_its_capacity():
    solution = oftcore.solve(Problem(**TRIANGLE, supply=[4, 0, -4], node_capacity=[9, 2, 9]))
    assert solution.flow.tolist() == [2, 2, 2]
    refused(solution, "node 1 is over its capacity", flow=np.array([3, 1, 3]))
    refused(solution, "do not prove", node_price=np.zeros(3, int))


@pytest.mark.parametrize("mode", ["unbalanced", "max_flow"])
def test_shipping_too_little_or_from_the_wrong_node(mode):
    solution = oftcore.solve(Problem([0, 1], [2, 2], [5, 1], [4, 4, -6]), **{mode: True})
    refused(solution, "ships 5", flow=np.array([1, 4]))
    refused(solution, "do not prove", flow=np.array([3, 3]), objective=18, objective_exact=18)
    refused(solution, "out of balance", options=Options())


def test_no_set_of_nodes_proves_a_feasible_problem_infeasible():
    features = {"lower", "node capacities", "fractional amounts"}
    feasible = [
        s for s in (oftcore.solve(gallery.mixed(seed, 4, 9, features)) for seed in range(12)) if s.gap == 0
    ]
    assert feasible
    for solution in feasible:
        for sides in np.ndindex(3, 3, 3, 3):
            cut = np.flatnonzero(sides)
            refused(solution, status=Status.INFEASIBLE, cut=cut, cut_at_capacity=np.array(sides)[cut] == 2)


@pytest.mark.parametrize(
    ("cycle", "fault"), [([0], "join up"), ([0, 2], "capacity"), ([0, 3], "not negative")]
)
def test_a_damaged_cycle(cycle, fault):
    problem = Problem([0, 1, 1, 1], [1, 0, 0, 0], [1, -2, -2, -1], [0, 0], [np.inf, np.inf, 5, np.inf])
    refused(oftcore.solve(problem), fault, cycle=np.array(cycle))
