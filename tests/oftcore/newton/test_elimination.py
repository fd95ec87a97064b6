"""The exact eliminations, against the flows that their solutions must balance and against rationals."""

from fractions import Fraction

import numpy as np
import pytest

from oftcore._devices.cpu import Cpu
from oftcore._newton.laplacian import elimination
from oftcore._newton.laplacian.frontal import plan_front
from oftcore._newton.laplacian.sequence import LaplacianSequence
from oftcore._newton.locality import is_long, local_order
from tests.oftcore.newton.test_laplacian import grid, outflow


def over_time(sites, steps, links, hubs=0, seed=0):
    """The same `links` random pairs of sites in each step, and each site to itself. Hubs touch every node."""
    random = np.random.default_rng(seed)
    node = np.arange(sites * steps).reshape(steps, sites)
    one, two = np.hstack([random.integers(0, sites, (2, links)), [np.arange(sites)] * 2])
    source = np.hstack([node[:-1, one], *[node[:-1]] * hubs])
    target = np.hstack([node[1:, two], *(np.full_like(node[1:], node.size + hub) for hub in range(hubs))])
    return source.ravel(), target.ravel(), node.size + hubs


def with_oddities(source, target, nodes):
    """Loops, parallel edges both ways, a component of two nodes, and two nodes without an edge."""
    more = np.array([[5, 5], [source[9], target[9]], [target[9], source[9]], [nodes, nodes + 1], [nodes] * 2])
    return np.append(source, more[:, 0]), np.append(target, more[:, 1]), nodes + 4


def solve(source, target, nodes, weight, b, threads=1):
    sequence = LaplacianSequence(Cpu(threads), source.astype(np.uint32), target.astype(np.uint32), nodes)
    for each in (weight[::-1].copy(), weight):  # Nothing may be left over from the first.
        sequence.set_weights(each, similar=False)
        x = sequence.solve(b, 1e-9, follows=False)
    return x, sequence


GRAPHS = {
    "a path": (np.arange(2999), np.arange(1, 3000), 3000),
    "thin": over_time(12, 400, 6),
    "thin, with hubs": with_oddities(*over_time(12, 400, 10, hubs=3)),
    "a wide front": with_oddities(*over_time(40, 150, 300, hubs=1)),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("zeros", [0, 0.3])
def test_a_long_graph_is_solved_exactly_and_alike_on_any_threads(name, zeros, monkeypatch):
    monkeypatch.setattr(elimination, "_BLOCK_EDGES", 1000)
    source, target, _ = graph = GRAPHS[name]
    random = np.random.default_rng(1)
    weight = random.lognormal(0, 2, len(source)) * (random.random(len(source)) >= zeros)
    b = outflow(*graph, random.normal(size=len(source)) * (weight > 0))
    x, sequence = solve(*graph, weight, b)
    assert sequence.is_exact
    np.testing.assert_allclose(outflow(*graph, weight * (x[source] - x[target])), b, atol=1e-4)
    assert np.array_equal(solve(*graph, weight, b, threads=3)[0], x)


def test_what_is_left_of_a_wide_graph_goes_to_the_multigrid():
    source, target, _ = graph = grid(220)
    random = np.random.default_rng(2)
    weight, b = random.lognormal(0, 1, len(source)), outflow(*graph, random.normal(size=len(source)))
    x, sequence = solve(*graph, weight, b)
    assert not sequence.is_exact and sequence._elimination
    assert np.abs(outflow(*graph, weight * (x[source] - x[target])) - b).sum() < 1e-2 * np.abs(b).sum()


@pytest.mark.parametrize("frontal", [False, True])
def test_weights_far_apart_lose_no_accuracy(frontal):
    """Two paths join the ends of a ring, so the resistance between those is known."""
    nodes, half = 200, 77
    source, target = np.arange(nodes, dtype=np.uint32), np.roll(np.arange(nodes, dtype=np.uint32), -1)
    weight, b = 10 ** np.random.default_rng(3).uniform(-10, 10, nodes), np.zeros(nodes)
    b[[0, half]] = 1, -1
    if frontal:
        factor = plan_front(source, target, nodes, 10**6)
        factor.factor(weight)
        x = factor.solve(b)
    else:
        x, _ = solve(source, target, nodes, weight, b)
    paths = [sum(1 / Fraction(each) for each in part) for part in np.split(weight, [half])]
    assert x[0] - x[half] == pytest.approx(float(1 / sum(1 / path for path in paths)), rel=1e-5)


def test_the_order_of_time_is_found_from_shuffled_ids_beside_hubs():
    sites, steps = 10, 3000
    source, target, nodes = over_time(sites, steps, 30, hubs=2)
    random = np.random.default_rng(4)
    number, rows = random.permutation(nodes).astype(np.uint32), random.permutation(len(source))
    place, edges = local_order(Cpu(1), number[source[rows]], number[target[rows]], nodes)
    assert sorted(place) == list(range(nodes)) and sorted(edges) == list(range(len(source)))
    place, plain = place[number].astype(int), target < sites * steps
    assert sorted(place[-2:]) == [0, 1] and np.abs(place[source] - place[target])[plain].max() < 8 * sites
    assert (np.diff(np.maximum(place[source], place[target])[rows][edges]) >= 0).all()


def test_a_random_graph_keeps_its_order():
    source, target = np.random.default_rng(5).integers(0, 2000, (2, 8000), dtype=np.uint32)
    assert local_order(Cpu(1), source, target, 2000) is None


@pytest.mark.parametrize(
    ("graph", "long"),
    [(over_time(10, 300, 30, hubs=1), True), (over_time(300, 10, 900, hubs=1), False), (grid(12), False)],
)
def test_a_graph_is_long_by_its_paths_that_avoid_the_hubs(graph, long):
    source, target, nodes = graph
    assert is_long(source.astype(np.uint32), target.astype(np.uint32), nodes) == long
