"""Packs, threads and histories change no bit of an answer."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

import oftcore
from oftcore import Options, Problem
from oftcore._devices import cpu
from oftcore._regularized import newton
from oftcore._solve import solve_together
from tests.gallery import grid
from tests.oftcore.devices.graphs import awkward
from tests.oftcore.regularized.graphs import both_methods, changed, small


def assert_same(found, expected):
    for name in ("status", "message", "iterations", "objective", "residual", "epsilon"):
        assert getattr(found, name) == getattr(expected, name), name
    for name in ("flow", "potential", "node_price", "history"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


@both_methods
def test_each_instance_of_a_pack_gets_the_bits_that_it_gets_alone(method):
    plain = small(0)
    problems = [
        plain,
        small(1, nodes=150, edge_capacity=True),
        Problem([], [], [], [0]),
        small(2, node_capacity=True),
        Problem([0], [1], [1], [4, -3]),
        changed(plain, cost=plain.cost * 3, lower=np.full(plain.edges, 0.001)),
        Problem([0, 1, 2], [1, 2, 0], [-5, 1, 1], [0, 0, 0], [2, 3, 4]),
    ]
    options = dict(method=method, epsilon=0.05, tol=1e-4, history=True, max_iterations=1500)
    started = time.perf_counter()
    packed = solve_together(problems, Options(**options))
    elapsed = time.perf_counter() - started

    for problem, solution in zip(problems, packed, strict=True):
        assert solution.problem is problem
        assert_same(solution, oftcore.solve(problem, **options))
        assert 0 <= solution.entropic_seconds < solution.solve_seconds
    assert len({solution.iterations for solution in packed}) > 3
    assert sum(solution.solve_seconds for solution in packed) <= elapsed


def test_a_member_that_takes_newton_steps_is_charged_its_own_run(monkeypatch):
    """A Newton step costs as much as many sweeps, so iterations must not share time between the two."""
    clock, iterate = SimpleNamespace(elapsed=0.0, expired=False), newton.iterate

    def slow(*arguments):
        clock.elapsed += 10
        iterate(*arguments)

    monkeypatch.setattr(newton, "iterate", slow)
    swept, mesh = solve_together([small(0), grid(0, side=50)], Options(method="entropic"), clock)
    assert (swept.solve_seconds, mesh.solve_seconds, mesh.entropic_seconds) == (0, 10, 10)


@both_methods
def test_threads_change_no_bit_and_long_rows_are_summed_whole(method, monkeypatch):
    monkeypatch.setattr(cpu, "_WORK_A_THREAD", 500)
    problem = awkward(701, hub=5000)
    options = dict(method=method, epsilon=100, tol=1e-12, max_iterations=15, history=True, keep_backflow=True)
    solution = oftcore.solve(problem, threads=1, **options)
    assert_same(oftcore.solve(problem, threads=3, **options), solution)
    assert solution.history[-1] == pytest.approx([15, solution.residual, solution.objective], rel=1e-6)


@both_methods
def test_the_history_has_a_row_an_iteration_and_ends_at_the_answer(method):
    problem = small(3, edge_capacity=True, node_capacity=True)
    options = dict(method=method, epsilon=0.05, tol=1e-5, keep_backflow=True)
    solution, plain = oftcore.solve(problem, history=True, **options), oftcore.solve(problem, **options)
    assert plain.history is None and np.array_equal(solution.flow, plain.flow)
    assert solution.history[:, 0].tolist() == list(range(1, solution.iterations + 1))
    assert solution.history[0, 1] > 0.01
    assert solution.history[-1, 1:] == pytest.approx([solution.residual, solution.objective], abs=2e-6)
