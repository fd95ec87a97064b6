"""`entropic` on meshes, where it takes Newton steps."""

import numpy as np
import pytest

import oftcore
from oftcore import Options
from oftcore._devices import cpu
from oftcore._newton import interior_point
from oftcore._regularized import newton
from oftcore._solve import solve_together
from oftcore._system import memory
from tests import gallery
from tests.oftcore.regularized.graphs import changed, convex_optimum, small
from tests.oftcore.regularized.test_pack import assert_same
from tests.reference import or_tools

GRID = gallery.grid(0, side=50)


def entropic(problem, **options):
    return oftcore.solve(problem, method="entropic", **options)


def assert_is_regularised_optimum(solution, tol):
    """A balanced flow of this form is the optimum, by the Karush-Kuhn-Tucker conditions."""
    problem, flow = solution.problem, solution.flow
    gain = solution.potential[problem.source] - solution.potential[problem.target] - problem.cost
    wanted = np.exp(np.minimum(gain / solution.epsilon, 50)).clip(problem.lower, problem.capacity)
    np.testing.assert_allclose(flow, wanted, rtol=1e-6, atol=1e-14 * problem.supply.max())
    net = np.bincount(problem.source, flow, problem.nodes) - np.bincount(problem.target, flow, problem.nodes)
    assert np.abs(net - problem.supply).sum() / 2 <= tol * problem.supply.clip(0).sum()


def test_a_volume_cut_at_its_capacity_takes_few_steps():
    problem = oftcore.generate.vision(8000, seed=3)
    solution = entropic(problem)
    assert solution.status == "converged" and solution.iterations < 40
    assert solution.objective == pytest.approx(or_tools(problem), rel=0.01)
    oftcore.verify(solution)


def test_a_hot_model_that_nearly_fills_most_edges_takes_few_steps():
    problem = oftcore.generate.vision(20_000, seed=1)
    solution = entropic(problem, normalize=True, epsilon=1e-2, keep_backflow=True)
    assert solution.status == "converged" and solution.iterations < 50
    assert (solution.flow == problem.capacity).mean() > 0.1


EDGE = np.arange(GRID.edges)
VARIANTS = {
    "plain": GRID,
    "no capacities": changed(GRID, capacity=None),
    "lower bounds": changed(GRID, lower=np.where(EDGE % 97 == 0, 2, 0)),
    "fixed and closed edges": changed(
        GRID,
        lower=np.where(EDGE % 101 == 0, 3, 0),
        capacity=np.where(EDGE % 101 == 0, 3, 20 * (EDGE % 53 > 0)),
    ),
    "negative costs": changed(GRID, cost=GRID.cost - 20),
    "a few huge costs": changed(GRID, cost=np.where(EDGE % 50 == 0, 1e30, GRID.cost)),
    "other units": changed(GRID, supply=GRID.supply * 1e9, capacity=GRID.capacity * 1e9),
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_flow_is_the_regularised_optimum(name, tol):
    solution = entropic(VARIANTS[name], epsilon=1, tol=tol, keep_backflow=True)
    assert solution.status == "converged" and solution.iterations < 60
    assert_is_regularised_optimum(solution, tol)


def test_the_flow_is_the_convex_solver_s(monkeypatch):
    monkeypatch.setattr(newton, "suits", lambda model: True)
    problem = small(4, edge_capacity=True)
    solution = entropic(problem, epsilon=0.2, tol=1e-9, keep_backflow=True)
    assert solution.status == "converged" and solution.iterations < 40
    np.testing.assert_allclose(solution.flow, convex_optimum(problem, 0.2), atol=1e-5)


@pytest.mark.parametrize("steps", [3, 9])
def test_sweeps_take_over_from_steps_that_stall(steps, monkeypatch):
    monkeypatch.setattr(interior_point, "_MOST_STEPS", steps)
    solution = entropic(GRID, epsilon=5, tol=1e-4, keep_backflow=True, history=True)
    assert solution.status == "converged" and solution.iterations > steps
    assert len(solution.history) == solution.iterations
    assert_is_regularised_optimum(solution, 1e-4)


def test_newton_steps_take_over_from_slow_sweeps(monkeypatch):
    monkeypatch.setattr(newton, "suits", lambda model: False)
    monkeypatch.setattr(newton, "MOST_SWEEPS", 160)
    options = dict(method="entropic", keep_backflow=True, history=True)
    alone = oftcore.solve(GRID, **options)
    assert alone.status == "converged" and 160 < alone.iterations < 200
    assert alone.history[:, 0].tolist() == list(range(1, alone.iterations + 1))
    assert_is_regularised_optimum(alone, 1e-3)
    assert_same(solve_together([small(0), GRID], Options(**options))[1], alone)


def test_without_the_memory_for_newton_steps_there_are_sweeps(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "usable_memory", lambda: memory.estimate_memory(GRID.nodes, GRID.edges))
    solution = entropic(GRID, epsilon=10)
    assert solution.status == "converged" and solution.iterations > 100


def test_an_infeasible_mesh_comes_with_its_proof():
    solution = entropic(changed(GRID, supply=GRID.supply * 10))
    assert solution.status == "infeasible" and solution.iterations <= 100
    oftcore.verify(solution)


def test_packs_threads_and_a_history_change_no_bit(monkeypatch):
    monkeypatch.setattr(cpu, "_WORK_A_THREAD", 500)
    options = dict(method="entropic", keep_backflow=True, history=True)
    alone = oftcore.solve(GRID, threads=1, **options)
    assert_same(solve_together([small(0), GRID], Options(threads=3, **options))[1], alone)
    assert np.array_equal(entropic(GRID, keep_backflow=True).flow, alone.flow)
    assert alone.history[-1] == pytest.approx([alone.iterations, alone.residual, alone.objective], rel=1e-6)


def test_a_limit_on_the_iterations_holds():
    solution = entropic(GRID, max_iterations=4)
    assert (solution.status, solution.iterations) == ("limit", 4) and np.isfinite(solution.objective)


@pytest.mark.parametrize("epsilon", [1e-300, 1e-12, 1e300])
def test_an_absurd_epsilon_gives_no_nan_and_no_false_success(epsilon):
    solution = entropic(GRID, epsilon=epsilon, max_iterations=40)
    assert solution.status == "limit" or (solution.status == "converged" and solution.residual <= 1e-3)
    assert np.isfinite([*solution.flow, *solution.potential, solution.objective, solution.residual]).all()
