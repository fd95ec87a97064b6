"""The compiled simplex for small members against HiGHS, and its check against wrong answers."""

import numpy as np
import pytest
from scipy.optimize import linprog

from oftcore import Options
from oftcore._layer import exact
from oftcore._layer.batch import Batch
from oftcore._layer.check import check_members

MEMBERS = 12


def batch_of(source, target, cost, supply, capacity):
    columns = (np.array(each, float, ndmin=2) for each in (cost, supply, capacity))
    return Batch(source, target, *columns, (len(np.atleast_2d(cost)),), 2.0**-52, Options(device="cpu"))


@pytest.mark.parametrize("seed", range(12))
def test_it_proves_the_optimum_of_highs_and_nothing_where_there_is_none(seed):
    """With loops, parallel and forbidden edges, negative costs, ties and several components."""
    random = np.random.default_rng(seed)
    nodes, shape = 3 + 2 * seed, (MEMBERS, 6 + 5 * seed)
    source, target = random.integers(nodes, size=(2, shape[1]))
    incidence = np.eye(nodes)[source] - np.eye(nodes)[target]
    draw = (lambda: random.integers(4, size=shape) / 1) if seed % 2 else (lambda: 3 * random.random(shape))
    planted = draw() * (random.random(shape) < 0.5)
    cost = np.where((planted == 0) & (random.random(shape) < 0.1), np.inf, draw() - seed % 3)
    capacity = np.where(random.random(shape) < 0.15, np.inf, planted + draw())
    capacity[0] = np.where(planted[0] > 0, planted[0] / 2, capacity[0])
    batch = batch_of(source, target, cost, planted @ incidence, capacity)
    value, flow, potential = np.zeros(MEMBERS), np.zeros(shape), np.zeros((MEMBERS, nodes))
    proven, solvable = exact._solve_small(batch, value, flow, potential), 0
    for member, allowed in enumerate(cost < np.inf):
        bounds = [(0, most) for most in capacity[member, allowed]]
        expected = linprog(
            cost[member, allowed], A_eq=incidence[allowed].T, b_eq=batch.supply[member], bounds=bounds
        )
        solvable += expected.success
        assert not proven[member] or value[member] == pytest.approx(expected.fun, rel=1e-9, abs=1e-12)
    assert proven.sum() >= solvable - 1


def test_minute_amounts_count_as_they_do_in_solve():
    overfull = batch_of([0, 0], [1, 1], [1, 1e20], [1 + 2e-14, -1 - 2e-14], [1, np.inf])
    assert exact.forward(overfull, by_capacity=False)[0][0] == pytest.approx(1)
    batch = batch_of([0, 1], [2, 2], [0, 1], [6e9, 3e-4, -6e9 - 3e-4], [np.inf, np.inf])
    assert exact.forward(batch, by_capacity=False)[0][0] == pytest.approx(3e-4, rel=1e-9)


@pytest.mark.parametrize(
    "flow, potential, right",
    [
        ([1, 1, 0, 0], [2, 0], True),
        ([1 - 1e-8, 1 + 1e-8, 0, 0], [2, 0], False),  # dearer
        ([1, 0, 1, 0], [3, 0], False),  # dearer, and leaves an edge with a negative reduced cost unused
        ([1, 1, 0, 0], [2.5, 0], False),
        ([1, 1 - 1e-11, 0, 0], [2, 0], False),  # ships too little
        ([2, 0, 0, 0], [1, 0], False),  # above a capacity
        ([1, 2, -1, 0], [2, 0], False),
        ([1, 0, 0, 1], [2, 0], False),  # on a forbidden edge
        ([1, 1, 0, 0], [np.nan, 0], False),
        ([1, np.nan, 0, 0], [2, 0], False),
    ],
)
def test_the_check_accepts_only_an_optimum_with_its_potentials(flow, potential, right):
    batch = batch_of([0] * 4, [1] * 4, [1, 2, 3, np.inf], [2, -2], [1, np.inf, np.inf, np.inf])
    columns = (
        np.array(each, float).ravel() for each in (batch.cost, batch.supply, batch.capacity, flow, potential)
    )
    value, proven = np.zeros(1), np.ones(1, bool)
    check_members(*batch.unsigned_ends, *columns, batch.precision, value, proven)
    assert proven[0] == right
    assert value[0] == 3 or not right
