"""Bellman-Ford, and which negative edges it takes away."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import NegativeCycleError, bellman_ford

import oftcore
from benchmarks import posings, workloads
from oftcore._exact import dispatch
from oftcore._presolve import cycles
from oftcore._presolve.form import split_form
from oftcore._presolve.offsets import offsets
from oftcore._system.clock import Clock
from tests.reference import or_tools


@pytest.mark.parametrize("kind", [np.int64, np.float64, object])
def test_the_least_potentials_or_a_negative_cycle_as_in_scipy(kind):
    found = 0
    for seed in range(60):
        random = np.random.default_rng(seed)
        source, target = np.unique(random.integers(30, size=(2, 70), dtype=np.int32), axis=1)
        cost = random.choice([-7, -2, 3, 5, 8, 13, 20, 40, 40, 60, 90], len(source))
        rows, columns = np.append(source, np.full(30, 30)), np.append(target, np.arange(30))
        graph = csr_array((np.append(cost, np.ones(30)), (rows, columns)), shape=(31, 31))
        try:
            potential = cycles.least_potentials(30, source, target, cost.astype(kind), Clock())
        except cycles.NegativeCycle as cycle:
            assert cost[cycle.edges].sum() < 0
            assert np.array_equal(target[cycle.edges], np.roll(source[cycle.edges], -1))
            with pytest.raises(NegativeCycleError):
                bellman_ford(graph, indices=30)
            found += 1
        else:
            assert np.array_equal(potential, 1 - bellman_ford(graph, indices=30)[:30])
    assert 10 < found < 50


def test_a_long_path_takes_one_pass_however_it_is_numbered(monkeypatch):
    passes, relax = [], cycles._relax
    monkeypatch.setattr(cycles, "_relax", lambda *given: (relax(*given), passes.append(given[-2][2])))
    node = np.random.default_rng(0).permutation(50_000).astype(np.int32)
    potential = cycles.least_potentials(len(node), node[:-1], node[1:], np.full(len(node) - 1, -1), Clock())
    assert np.array_equal(potential[node], np.arange(len(node))) and passes == [1]


def circulation(problem):
    """The last two nodes were the source and the sink."""
    back = problem.nodes - 1, problem.nodes - 2, 0, problem.supply.max()
    columns = problem.source, problem.target, problem.cost, problem.capacity
    source, target, cost, capacity = map(np.append, columns, back)
    return oftcore.Problem(source, target, cost, 0 * problem.supply, capacity)


@pytest.mark.parametrize("side", [40, 330])
@pytest.mark.parametrize(
    "make",
    [
        lambda side: workloads.reviewers(side, side, 0),
        lambda side: circulation(workloads.reviewers(side, side, 0)),
        lambda side: posings.offsets(workloads.clouds(side, 0), np.random.default_rng(0)).problem,
    ],
)
def test_profits_and_offsets_do_not_saturate_every_pair(make, side, monkeypatch):
    problem, sent, solve = make(side), [], dispatch._solve
    monkeypatch.setattr(
        dispatch, "_solve", lambda *given: sent.append(given[1].total_supply) or solve(*given)
    )
    assert oftcore.solve(problem).objective_exact == or_tools(problem)
    assert len(sent) == 1 and sent[0] <= 4 * side


def test_offsets_are_found_where_there_are_some():
    plain = workloads.images(40, 0, reach=3)
    shifted = posings.offsets(plain, np.random.default_rng(0)).problem
    potential = offsets(split_form(shifted, 1), shifted.cost)
    reduced = shifted.cost - potential[plain.source] + potential[plain.target]
    assert np.abs(reduced - plain.cost).mean() < 0.05 * np.abs(shifted.cost - plain.cost).mean()
    assert offsets(split_form(plain, 1), -plain.cost) is None


def test_offsets_come_out_of_a_circulation_that_has_a_return_edge(monkeypatch):
    plain, costs, solve = workloads.graph_cut(150, 0), [], dispatch._solve
    monkeypatch.setattr(dispatch, "_solve", lambda *given: costs.append(given[1].cost) or solve(*given))
    problem = posings.offsets(plain, np.random.default_rng(0)).problem
    assert oftcore.solve(problem).objective_exact == or_tools(plain)
    assert np.mean(costs[0] == 0) > 0.75
