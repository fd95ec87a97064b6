"""`amount`: ship a given total, with the supplies and demands as limits."""

from dataclasses import replace

import numpy as np
import pytest

from oftcore import Options, Problem, ProofError, Status, generate, solve, verify
from tests.campaign.altering import with_figures
from tests.reference import solved

# Two routes: 3 units at a cost of 1, and 4 at a cost of 5. The totals are 12 and 10.
ROUTES = Problem([0, 1], [2, 3], [1, 5], [6, 6, -5, -5], [3, 4], node_ids=["a", "b", "c", "d"])


@pytest.mark.parametrize(
    ("amount", "flow"),
    [
        (0, [0, 0]),
        (2, [2, 0]),
        (5.0, [3, 2]),
        (np.int8(7), [3, 4]),
        (3.5, [3, 0.5]),
        (np.float32(0.5), [0.5, 0]),
    ],
)
def test_the_cheapest_part_is_shipped(amount, flow):
    solution = solved(ROUTES, amount=amount)
    assert (solution.status, solution.flow.tolist(), solution.shipped) == ("optimal", flow, amount)
    assert (solution.flow.dtype.kind == "i") == (amount % 1 == 0)


@pytest.mark.parametrize(
    ("amount", "message"),
    [
        (11, "the amount 11 is above total demand 10"),
        (8, "to ship the amount 8, nodes 'a', 'b' have a net supply of 8, but at most 7 can leave them"),
        (7 + 1e-9, "but at most 7 can"),
    ],
)
def test_more_than_can_be_shipped(amount, message):
    solution = solved(ROUTES, amount=amount)
    assert solution.status == "infeasible" and message in solution.message
    with pytest.raises(ProofError, match="does not prove"):
        verify(replace(solution, options=Options(amount=7)))


def test_less_than_the_lower_bounds_force():
    assert solved(ROUTES.replace(lower=[0, 3]), amount=2).status == "infeasible"
    assert solved(ROUTES.replace(lower=[0, 3]), amount=4).objective == 16


def test_partial_transport_agrees_with_pot():
    import ot

    random = np.random.default_rng(0)
    cost, a, b = random.random((30, 20)), random.dirichlet(np.ones(30)), 2 * random.dirichlet(np.ones(20))
    for amount in (0.05, 0.6, 0.99):
        solution = solved(Problem.from_cost_matrix(cost, a, b), amount=amount)
        assert solution.objective == pytest.approx(
            ot.partial.partial_wasserstein2(a, b, cost, amount), rel=1e-9
        )


def test_an_amount_that_passes_a_limit_by_its_rounding():
    thirds = Problem.from_cost_matrix(1 - np.eye(3))
    assert solved(thirds, amount=1).objective == 0
    assert solved(thirds, amount=1 + 1e-9).status == "infeasible"
    assert solved(Problem([0], [1], [1], [1, -1], [0.3]), amount=0.1 + 0.2).flow == [0.3]


def test_unlimited_supplies_and_amounts_past_float64s_digits():
    assert solved(ROUTES.replace(supply=[np.inf, np.inf, -np.inf, -np.inf]), amount=4).objective == 8
    assert solved(Problem([0], [1], [1], [2**62, -(2**62)]), amount=2**60 + 1).objective_exact == 2**60 + 1


def test_the_proof_refuses_another_total():
    for shipped, amount in ((4, 5), (5, 4), (4, 4.5), (4.5, 4), (4.5, 4.5 + 1e-8)):
        with pytest.raises(ProofError, match=r"not the amount|not whole"):
            verify(with_figures(replace(solved(ROUTES, amount=shipped), options=Options(amount=amount))))


@pytest.mark.parametrize("options", [{"amount": 2}, {"unbalanced": True}])
def test_a_cycle_proves_nothing_beside_a_flow_that_ships_too_little(options):
    problem = Problem([0, 2], [1, 2], [1, -1], [2, -2, 0])
    solution = solved(problem, **options)
    assert solution.status == Status.UNBOUNDED
    with pytest.raises(ProofError, match="the flow ships 0"):
        verify(replace(solution, flow=0 * solution.flow))


def test_a_time_limit_leaves_a_true_bound():
    problem = generate.netgen(256, seed=0)
    solution = solved(problem, amount=1000)
    stopped = replace(solution, status=Status.LIMIT, flow=None, lower_bound=solution.objective * (1 - 1e-9))
    verify(stopped)
    with pytest.raises(ProofError, match="lower bound"):
        verify(replace(stopped, lower_bound=solution.objective + 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"amount": bad}, "amount must be a number, at least 0")
            for bad in (-1, np.nan, np.inf, "3", True)
        ),
        ({"amount": 1, "method": "entropic"}, "amount needs the method exact"),
        ({"amount": 1, "unbalanced": True}, "amount does not go with"),
        ({"amount": 1, "max_flow": True}, "amount does not go with"),
        ({"amount": 0, "supply_type": "leq"}, "amount does not go with"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        solve(ROUTES, **options)
