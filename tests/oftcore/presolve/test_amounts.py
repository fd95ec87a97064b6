"""Amounts with a common step, and flow that would only go round in circles."""

import networkx as nx
import numpy as np
import pytest

import oftcore
from benchmarks import posings, workloads
from oftcore._exact import dispatch
from oftcore._presolve import free_cycles
from tests.reference import or_tools, solved


@pytest.mark.parametrize(
    "whole", [workloads.unwrap_image(40, 0), workloads.images(20, 0), workloads.kmeans(300, 9, 0)]
)
def test_counts_that_were_divided_by_their_total_are_solved_as_counts(whole, monkeypatch):
    sent, solve = [], dispatch._solve
    monkeypatch.setattr(dispatch, "_solve", lambda *given: sent.append(given[1].supply) or solve(*given))
    posed = posings.divided(whole, None)
    solution = solved(posed.problem)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(posed.scale * or_tools(whole)))
    assert len(sent) == 1 and np.array_equal(sent[0], whole.supply)


def test_a_capacity_between_two_steps_still_counts_in_full():
    solution = solved(oftcore.Problem([0, 0], [1, 1], [1, 2], [0.3, -0.3], [0.1 * np.e, np.inf]))
    assert solution.flow == pytest.approx([0.1 * np.e, 0.3 - 0.1 * np.e], rel=1e-12)


@pytest.mark.parametrize("unit", [1, np.pi])
@pytest.mark.parametrize("many_arcs", [0, 10**9])
@pytest.mark.parametrize("paid_share", [0, 0.1])
def test_a_maximum_flow_has_no_cycles(unit, many_arcs, paid_share, monkeypatch):
    monkeypatch.setattr(free_cycles, "_MANY_ARCS", many_arcs)
    for seed in range(12):
        random = np.random.default_rng(seed)
        source, target = np.unique(random.integers(100, size=(2, 900)), axis=1)
        capacity, cost = random.integers(1, 20, len(source)), 1 * (random.random(len(source)) < paid_share)
        supply = np.append([np.inf, -np.inf], np.zeros(98))
        solution = solved(oftcore.Problem(source, target, cost, supply, unit * capacity), max_flow=True)
        graph = nx.DiGraph()
        graph.add_weighted_edges_from(zip(source, target, capacity, strict=True), "capacity")
        assert solution.shipped == pytest.approx(unit * nx.maximum_flow_value(graph, 0, 1))
        used = solution.flow > 0
        assert nx.is_directed_acyclic_graph(nx.DiGraph(zip(source[used], target[used], strict=True)))


def test_a_cycle_that_a_lower_bound_forces_stays():
    problem = oftcore.Problem([0, 1, 2, 1], [1, 2, 1, 3], 0, [9, 0, 0, -9], [4, 7, 7, 9], lower=[0, 2, 0, 0])
    assert solved(problem, max_flow=True).flow.tolist() == [4, 2, 2, 4]
