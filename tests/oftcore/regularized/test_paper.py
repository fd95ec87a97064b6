"""`paper` against the paper's algorithms on dense matrices."""

from itertools import islice

import numpy as np
import pytest

import oftcore
from tests.oftcore.regularized.graphs import changed, small


def dense_iterates(problem, epsilon, d, *, q_before_k=False):
    """Algorithm 1, or 2 if there are capacities. Yields the coupling after each iteration, by edge."""
    n, s, edges = problem.nodes, problem.supply, (problem.source, problem.target)
    D, S = np.full((n, n), np.inf), np.full((n, n), np.inf)
    D[edges] = problem.cost
    np.fill_diagonal(D, 0)
    np.fill_diagonal(S, d)
    if problem.capacity is not None:
        S[edges] = problem.capacity
    r = np.full(n, np.inf) if problem.node_capacity is None else problem.node_capacity
    free = problem.capacity is None and problem.node_capacity is None
    held = np.flatnonzero(free | np.isfinite(r))

    K = gibbs = np.exp(-D.astype(type(epsilon)) / epsilon)
    v, q = np.ones(n), np.maximum(0, s)
    while True:
        u = (q + d) / (K @ v)  # Eq. 8
        v = (q - s + d) / (K.T @ u)
        old, K = K, np.minimum(gibbs, S / np.outer(u, v))  # Eq. 14 and 15
        K[held, held] = (d / (u * v))[held]  # Eq. 10
        used = old if q_before_k else K
        q = s / 2 + np.sqrt((used @ v) * (used.T @ u) + s**2 / 4) - d  # Eq. 9 and 13
        q = np.minimum(q, np.minimum(r, r + s))
        yield (u[:, None] * K * v)[edges]


def residual(problem, flow):
    net = np.bincount(problem.source, flow, problem.nodes) - np.bincount(problem.target, flow, problem.nodes)
    return np.abs(net - problem.supply).sum() / 2 / problem.supply.clip(0).sum()


@pytest.mark.parametrize("edge_capacity", [False, True])
@pytest.mark.parametrize("node_capacity", [False, True])
@pytest.mark.parametrize(("epsilon", "d"), [(0.3, 2.0), (0.02, 1e-3)])
def test_every_iterate_is_that_of_the_dense_algorithm(edge_capacity, node_capacity, epsilon, d):
    problem = small(1, edge_capacity=edge_capacity, node_capacity=node_capacity)
    options = dict(method="paper", epsilon=epsilon, virtual_flow=d, tol=1e-14, keep_backflow=True)
    expected = list(islice(dense_iterates(problem, epsilon, d), 70))
    for count in (*range(1, 19), 33, 70):
        solution = oftcore.solve(problem, max_iterations=count, **options)
        assert (solution.status, solution.iterations) == ("limit", count)
        np.testing.assert_allclose(solution.flow, expected[count - 1], rtol=1e-8, atol=1e-16)

    history = oftcore.solve(problem, max_iterations=70, history=True, **options).history
    rows = [(at + 1, residual(problem, flow), problem.cost @ flow) for at, flow in enumerate(expected)]
    np.testing.assert_allclose(history, rows, rtol=1e-8, atol=1e-12)


def test_algorithm_2_does_not_settle_if_q_is_taken_from_the_old_kernel():
    problem = small(1, nodes=30, edge_capacity=True)

    def worst_late_residual(**order):
        flows = islice(dense_iterates(problem, 0.02, 1e-3, **order), 4000, 5000)
        return max(residual(problem, flow) for flow in flows)

    assert worst_late_residual() < 1e-4
    assert worst_late_residual(q_before_k=True) > 1e-2


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp < 16384, reason="long double has no wider range here")
@pytest.mark.parametrize("capacities", [False, True])
def test_where_float64_underflows_the_iterates_are_those_of_a_wider_type(capacities):
    """The virtual flow is large, or the dense `q + d` of a starved sink would cancel to 0 in any type."""
    given = small(2, edge_capacity=capacities, node_capacity=capacities)
    problem = changed(given, cost=0.4 + given.cost / 100)
    assert not np.exp(-problem.cost / 5e-4).any()
    expected = list(islice(dense_iterates(problem, np.longdouble(5e-4), 0.5), 1000))
    options = dict(epsilon=5e-4, virtual_flow=0.5, max_iterations=1000, history=True, keep_backflow=True)
    solution = oftcore.solve(problem, method="paper", **options)
    assert solution.flow.max() > 0.05
    np.testing.assert_allclose(solution.flow, expected[-1].astype(float), rtol=1e-6, atol=1e-12)
    objectives = [float(problem.cost @ flow) for flow in expected]
    np.testing.assert_allclose(solution.history[:, 2], objectives, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("node_capacity", [False, True])
def test_it_converges_where_the_plain_kernel_underflows(node_capacity):
    problem = small(2, node_capacity=node_capacity)
    assert not np.exp(-problem.cost / 1e-4).any()
    solution = oftcore.solve(problem, method="paper", epsilon=1e-4, tol=1e-3, history=True)
    assert solution.status == "converged" and np.isfinite(solution.history).all()
    assert solution.objective == pytest.approx(oftcore.solve(problem).objective, rel=3e-3)


def test_normalize_gives_the_iterates_of_the_scaled_problem_in_the_callers_units():
    unit = small(3, edge_capacity=True)
    large = changed(unit, cost=unit.cost * 500, supply=unit.supply * 40, capacity=unit.capacity * 40)
    options = dict(method="paper", epsilon=0.05, virtual_flow=1e-3, max_iterations=25)
    expected, found = oftcore.solve(unit, **options), oftcore.solve(large, normalize=True, **options)
    np.testing.assert_allclose(found.flow, 40 * expected.flow, rtol=1e-9, atol=1e-14)
    assert found.objective == pytest.approx(40 * 500 * expected.objective)
    assert found.epsilon == pytest.approx(500 * 0.05)
