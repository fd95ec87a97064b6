"""The Laplacian solver against dense linear algebra."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from oftcore._devices import cpu
from oftcore._devices.cpu import Cpu
from oftcore._newton.laplacian import Laplacian


def grid(side):
    cell = np.arange(side * side).reshape(side, side)
    source = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    return source, np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()]), side * side


def tangle(nodes=900):
    """Two hubs, loops, parallel edges, small components and isolated nodes."""
    random = np.random.default_rng(0)
    source, target = random.integers(0, nodes, (2, nodes))
    hubs, spokes = np.repeat([0, 1], [5000, 40]), random.integers(0, nodes // 2, 5040)
    return np.concatenate([source, hubs]), np.concatenate([target, spokes]), nodes


def solver_of(source, target, nodes, weight, device=None):
    device = device or Cpu(1)
    ends = (device.upload(end.astype(np.uint32)) for end in (source, target))
    return Laplacian(device, *ends, nodes).weighted(device.upload(weight))


def outflow(source, target, nodes, flow):
    return np.bincount(source, flow, nodes) - np.bincount(target, flow, nodes)


def centred(source, target, nodes, weight, values):
    """Less their mean on each component."""
    graph = coo_array((weight[weight > 0], (source[weight > 0], target[weight > 0])), shape=(nodes, nodes))
    label = connected_components(graph, directed=False)[1]
    return values - (np.bincount(label, values) / np.bincount(label))[label]


@pytest.mark.parametrize("graph", [grid(25), tangle(), (np.arange(599), np.arange(1, 600), 600)])
@pytest.mark.parametrize("zeros", [0, 0.4])
def test_the_solution_is_the_pseudoinverse_s(graph, zeros):
    source, target, nodes = graph
    random = np.random.default_rng(1)
    weight = random.lognormal(0, 1.5, len(source)) * (random.random(len(source)) >= zeros)
    incidence = np.eye(nodes)[source] - np.eye(nodes)[target]
    b = random.normal(size=nodes)
    expected = np.linalg.pinv(incidence.T @ (weight[:, None] * incidence), rcond=1e-13, hermitian=True) @ b

    solver = solver_of(*graph, weight)
    for scale in (1, -3):
        solved = solver.solve(scale * centred(*graph, weight, b), tol=1e-11)
        assert solved.converged
        np.testing.assert_allclose(
            centred(*graph, weight, solved.x), scale * expected, atol=1e-7 * np.ptp(expected)
        )


def random_graph(nodes):
    return *np.random.default_rng(5).integers(nodes, size=(2, 8 * nodes)), nodes


@pytest.mark.parametrize(("graph", "coarsens"), [(random_graph(2000), False), (grid(45), True)])
def test_coarse_levels_are_built_only_where_they_are_missed(graph, coarsens):
    weight, b = np.ones(len(graph[0])), outflow(*graph, np.ones(len(graph[0])))
    solver = solver_of(*graph, weight)
    x = solver.solve(b, tol=1e-8).x
    assert bool(solver._finest.below) == coarsens
    assert np.abs(outflow(*graph, x[graph[0]] - x[graph[1]]) - b).sum() < 1e-6 * np.abs(b).sum()


def test_the_levels_of_a_random_graph_hold_fewer_links_than_itself_and_still_serve():
    source, target, nodes = graph = random_graph(12_000)
    random = np.random.default_rng(6)
    weight, x = 10 ** (12 * random.random(len(source)) ** 8), random.normal(size=nodes)
    flow, solver = weight * (x[source] - x[target]), solver_of(*graph, weight)
    assert solver.coarsen() is None
    level, links = solver._finest, 0
    while level.below:
        level = level.below[1]
        links += level.links.count if level.links else 0
    assert links < len(source)
    solved = solver.solve(outflow(*graph, flow), tol=1e-6)
    error = solved.x - x
    assert solved.converged and solved.iterations < 80
    assert weight @ (error[source] - error[target]) ** 2 < 1e-10 * (flow @ (flow / weight))


@pytest.mark.parametrize("orders", [0, 4, 12])
def test_neither_size_nor_contrast_needs_many_iterations(orders):
    source, target, nodes = graph = grid(200)
    random = np.random.default_rng(3)
    weight, x = 10 ** (orders * random.random(len(source))), random.normal(size=nodes)
    flow = weight * (x[source] - x[target])
    solved = solver_of(*graph, weight).solve(outflow(*graph, flow), tol=1e-6)
    error = solved.x - x
    assert solved.converged and solved.iterations < 50
    assert weight @ (error[source] - error[target]) ** 2 < 1e-10 * (flow @ (flow / weight))


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(cpu, "_WORK_A_THREAD", 300)
    source, _, _ = graph = tangle(20_000)
    random = np.random.default_rng(4)
    weight, b = random.lognormal(0, 3, len(source)), outflow(*graph, random.normal(size=len(source)))
    one, three = (solver_of(*graph, weight, Cpu(threads)).solve(b, tol=1e-3).x for threads in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize("edges", [0, 3])
def test_a_graph_without_weight_or_a_zero_right_side_gives_zero(edges):
    ends = np.arange(edges), np.arange(edges) + 1
    for weight in (np.zeros(edges), np.ones(edges)):
        solved = solver_of(*ends, 5, weight).solve(np.zeros(5), tol=1e-9)
        assert solved.converged and not solved.x.any()
