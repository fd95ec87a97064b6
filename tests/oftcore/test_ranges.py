"""Stand-ins, infinities, the end of int64, long tails and float32."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import oftcore
from oftcore import InvalidProblem, Problem
from oftcore._exact import dispatch
from tests import gallery
from tests.campaign.altering import with_figures
from tests.reference import solved

INF, TOP = np.inf, 2**63 - 1


def all_pairs(cost, supply, demand):
    rows, columns = np.indices(np.shape(cost)).reshape(2, -1)
    return Problem(rows, len(supply) + columns, np.ravel(cost), np.concatenate([supply, -demand]))


@pytest.mark.parametrize("offer", [10**6, TOP, 1e15, 1e20, np.finfo(float).max, INF])
@pytest.mark.parametrize("amount", [7, 0.7])
def test_a_large_offer_changes_nothing(offer, amount):
    for problem, mode in [
        (Problem([0], [1], [2], [offer, -offer], [amount]), "max_flow"),
        (Problem([0], [1], [2], [offer, -7], [amount]), "max_flow"),
        (Problem([0, 1], [2, 2], [2, 3], np.array([offer, offer, -amount])), "unbalanced"),
    ]:
        solution = solved(problem, **{mode: True})
        assert (solution.status, solution.shipped, solution.objective) == ("optimal", amount, 2 * amount)
        assert solution.objective_exact == (14 if amount == 7 else None)


def test_infinite_supplies_need_a_meaning():
    problem = Problem([0, 1], [1, 2], [1, 1], [INF, 0, -INF], node_ids=["well", "pump", "sea"])
    for options in ({}, {"method": "entropic"}, {"supply_type": "leq"}):
        with pytest.raises(InvalidProblem, match="'well' has the supply inf, which needs"):
            oftcore.solve(problem, **options)
    with pytest.raises(InvalidProblem, match="both inf"):
        oftcore.solve(problem, unbalanced=True)
    endless = solved(problem, max_flow=True)
    assert endless.status == "unbounded" and "the path 'well' -> 'pump' -> 'sea'" in endless.message
    assert solved(problem.replace(node_capacity=[INF, 4, INF]), max_flow=True).shipped == 4


def test_totals_past_int64_stay_exact():
    many = Problem([0, 1, 2], [3, 4, 5], [1, 2, 3], [TOP, TOP - 1, TOP - 2, -TOP, 1 - TOP, 2 - TOP])
    for mode in ({}, {"unbalanced": True}, {"max_flow": True}):
        solution = solved(many, **mode)
        assert (solution.objective_exact, solution.shipped) == (6 * TOP - 8, 3 * TOP - 3)
    assert solved(many.replace(capacity=[TOP, TOP - 2, TOP])).status == "infeasible"


def test_a_flow_past_int64_comes_back_in_floats():
    solution = solved(Problem([0, 1, 2, 2], [1, 2, 3, 4], 1, [TOP, TOP, 0, -TOP, -TOP]))
    assert solution.status == "optimal" and solution.flow[1] == 2.0**64


def test_potentials_past_int64_still_prove_whole_numbers():
    cost = [TOP, TOP, TOP - 1, TOP, -TOP, -TOP, 1 - TOP]
    solution = solved(Problem([0, 1, 1, 2, 3, 4, 5], [1, 2, 2, 3, 4, 5, 6], cost, [5, 0, 0, 0, 0, 0, -5]))
    assert (solution.status, solution.objective_exact, solution.flow[2]) == ("optimal", 0, 5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("stage", ["auto", "always"])
def test_histograms_with_long_tails(dtype, stage):
    bins = np.arange(70)
    one, two = (np.exp(-((bins - mean) ** 2) / 3).astype(dtype) for mean in (22, 47))
    problem = all_pairs(abs(bins[:, None] - bins), one / one.sum(), two / two.sum())
    solution = solved(problem, entropic_stage=stage)
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(25, rel=8 * float(np.finfo(dtype).eps) + 1e-12),
    )
    assert solution.flow.reshape(70, 70).sum(1) == pytest.approx(one / one.sum(), rel=2e-6, abs=0)


def test_a_minute_demand_behind_a_huge_cost_beside_a_self_loop():
    problem = Problem([0, 2, 1], [0, 0, 2], [0, 1e18, 0], [-3e-10, 5e6 / 3, -5e6 / 3], lower=[-500, 0, 0])
    assert solved(problem).objective == pytest.approx(3e8, rel=1e-9)


def test_rounding_is_not_sent_over_a_huge_cost():
    """Each group of three balances but for its rounding, and most edges are huge."""
    source, target = [0, 1, 3, 3] + [2] * 200, [2, 2, 4, 5] + [3] * 200
    for huge in (1e12, 1e30):
        problem = Problem(source, target, [1] * 4 + [huge] * 200, [0.1, 0.2, -0.3, 0.3, -0.1, -0.2])
        assert solved(problem).objective == pytest.approx(0.6)


@pytest.mark.parametrize("mode", [{}, {"unbalanced": True}, {"max_flow": True}])
@pytest.mark.parametrize("amount", [0.1, 0.7])
def test_float32_beside_float64(amount, mode):
    pairs = np.arange(3), np.arange(3, 6), 1
    mixed = Problem(*pairs, np.repeat([np.float32(amount), -amount], 3))
    narrow = Problem(*pairs, np.repeat([amount, -amount], 3), np.full(3, amount, np.float32))
    for problem in (mixed, narrow):
        assert solved(problem, **mode).objective == pytest.approx(3 * amount, rel=2e-7)
    assert solved(narrow.replace(supply=narrow.supply * 1.00001)).status == "infeasible"


def test_short_decimals_are_not_taken_for_float32():
    assert solved(Problem([0], [1], [1], [1000000.3, -1000000.3], [1000000.25])).status == "infeasible"


@pytest.mark.parametrize("method", ["exact", "entropic", "paper"])
def test_a_cost_of_inf_forbids_its_edge(method):
    cost = np.array([[1, INF, 4], [INF, 2, 3]])
    problem = all_pairs(cost, np.array([2, 2]), np.array([1, 1, 2]))
    solution = solved(problem, method=method)
    assert solution.status.succeeded and solution.problem is problem and solution.shipped == 4
    assert solution.flow == pytest.approx([1, 0, 1, 0, 1, 1], rel=0.02, abs=0)
    cost[0, 2] = INF
    assert solved(problem.replace(cost=cost.ravel()), method=method).status == "infeasible"


def test_forbidden_edges_keep_their_numbers_in_cycles_and_warm_starts():
    assert solved(Problem([0, 0, 1], [1, 1, 0], [INF, 1, -2], [0, 0])).cycle.sum() == 3
    base = gallery.random_graph(3)
    cost = np.where(np.arange(base.edges) % 50 == 0, INF, base.cost)
    warm = solved(base.replace(cost=cost), warm_start=solved(base, max_flow=True), max_flow=True)
    closed = base.replace(capacity=np.where(cost == INF, 0, base.capacity))
    assert warm.objective_exact == solved(closed, max_flow=True).objective_exact


def test_a_forbidden_edge_cannot_be_forced():
    with pytest.raises(
        InvalidProblem, match="lower, row 1: the lower bound 2 forces flow onto an edge whose cost"
    ):
        Problem([0, 0], [1, 1], [1, INF], [2, -2], lower=[0, 2])


def test_a_cost_beyond_float64_is_named():
    with pytest.raises(InvalidProblem, match="beyond float64"):
        oftcore.solve(Problem([0, 1], [1, 2], [1.5e308, 1.5e308], [3, 0, -3]))


def test_long_tails_on_a_large_graph_take_one_solve(monkeypatch):
    bins, networks, solve = np.arange(200), [], dispatch._solve
    monkeypatch.setattr(dispatch, "_solve", lambda *given: networks.append(given) or solve(*given))
    one, two = (np.exp(-((bins - mean) ** 2) / 20) for mean in (80, 110))
    solution = solved(Problem.from_cost_matrix(abs(bins[:, None] - bins), one / one.sum(), two / two.sum()))
    assert (solution.status, solution.objective, len(networks)) == (
        "optimal",
        pytest.approx(30, rel=1e-12),
        1,
    )
    assert solution.flow.reshape(200, 200).sum(0) == pytest.approx(two / two.sum(), rel=1e-6, abs=0)


def test_the_search_for_negative_cycles_looks_at_the_clock(monkeypatch):
    """The first search starts in the middle of the ring's negative edges, so a second pass is needed."""
    monkeypatch.setattr("oftcore._presolve.cycles._SLICE", 100)
    cost = np.where(np.arange(500) == 250, 1000, -1)
    chain = Problem(np.arange(500), np.roll(np.arange(500), 1), cost, np.zeros(500, int))
    assert solved(chain).status == "optimal"
    assert solved(chain, time_limit=1e-9).status == "limit"


@pytest.mark.parametrize("unit", [1, 0.37])
def test_negative_costs_on_a_large_transport_problem(unit):
    cost = np.random.default_rng(0).integers(-1000, 50, (370, 370)) * unit
    solution = solved(Problem.from_cost_matrix(cost, np.ones(370), np.ones(370)))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-12)
    swapped = solution.flow.reshape(370, 370)[[1, 0, *range(2, 370)]].ravel()
    with pytest.raises(oftcore.ProofError, match="do not prove"):
        oftcore.verify(with_figures(replace(solution, flow=swapped)))
