"""The seeded problems on which the solvers are measured, for `benchmarks.ranking`.

Half are drawn freely: a kind of graph, of costs, of supplies and of capacities, each by itself. The others
are the benchmark's generated workloads at other sizes and proportions.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

import oftcore
from benchmarks import families, workloads
from benchmarks.building import from_groups
from benchmarks.over_time import fleet, stock_variant
from oftcore import Problem
from oftcore._arrays import F64, I64
from oftcore.generate import netgen, vision

Random = np.random.Generator
# The edges' sources and targets, and a place for each node.
Graph = tuple[I64, I64, F64]


def _between(random: Random, low: float, high: float) -> int:
    return round(math.exp(random.uniform(math.log(low), math.log(high))))


def _nearest(random: Random, edges: int) -> Graph:
    """Two-way links to the nearest points in a strip, a square or a cube."""
    degree, sides = _between(random, 2, 16), [[1, 1], [1, 1], [100, 1], [1, 1, 1]][random.integers(4)]
    place = random.random((edges // degree // 2, len(sides))) * sides
    place = place[np.lexsort((place[:, 1], (place[:, 0] * 100).astype(int)))]
    one, two = (
        np.repeat(np.arange(len(place)), degree),
        KDTree(place).query(place, degree + 1)[1][:, 1:].ravel(),
    )
    source, target = np.unique([np.append(one, two), np.append(two, one)], axis=1)
    return source, target, place


def _scattered(random: Random, edges: int) -> Graph:
    """Edges that lead anywhere, evenly or mostly to a few hubs."""
    nodes, skew = edges // _between(random, 2.5, 100), random.choice([1, 1, 3])
    source, target = (nodes * random.random((2, edges)) ** skew).astype(np.int64)
    order = np.argsort(source, kind="stable")
    return source[order], target[order], random.random((nodes, 8))


def _bipartite(random: Random, edges: int) -> Graph:
    """Each point of the first side is joined to the nearest of the second, which come last."""
    degree, dimensions = _between(random, 4, 300), random.choice([2, 3, 10])
    givers = edges // degree
    takers = max(degree, int(givers * random.choice([0.02, 0.3, 1, 1, 3])))
    place = random.random((givers + takers, dimensions))
    nearest = KDTree(place[givers:]).query(place[:givers], degree, eps=1)[1]
    return np.repeat(np.arange(givers), degree), givers + np.sort(nearest).ravel(), place


def _layers(random: Random, edges: int) -> Graph:
    """A network over time, whose edges lead a few steps on, or through a few stages."""
    degree, steps = _between(random, 2, 12), _between(random, 4, 3000)
    width = max(2, edges // degree // steps)
    source = np.repeat(np.arange(width * (steps - 1)), degree)
    later = np.minimum(source // width + random.geometric(0.6, len(source)), steps - 1)
    target = later * width + random.integers(width, size=len(source))
    target[::degree] = source[::degree] + width
    return source, target, np.column_stack([np.arange(width * steps) // width, random.random(width * steps)])


def _drawn(random: Random, edges: int) -> Problem:
    graph = [_nearest, _nearest, _scattered, _bipartite, _bipartite, _layers][random.integers(6)]
    source, target, place = graph(random, edges)
    nodes, edges, length = len(place), len(source), np.linalg.norm(place[source] - place[target], axis=1)
    cost = [
        length / length.mean() * _between(random, 2, 1e5),
        length / length.mean() * _between(random, 100, 1e5),
        random.integers(1, 1 + _between(random, 1, 10), edges),
        random.integers(1, 10_000, edges),
        random.lognormal(4, 1.5, edges),
        random.integers(1, _between(random, 2, 1000), edges)
        * (random.random(edges) < random.uniform(0, 0.5)),
    ][random.integers(6)].astype(np.int64)
    most = int(random.choice([1, 30, 1000]))
    gives = [random.random(nodes) < 0.5, np.sin(place[:, 0] * 8 / place[:, 0].max()) > 0][random.integers(2)]
    active = random.random(nodes) < 1 / _between(random, 0.5, 500)
    if graph is _bipartite:
        gives, active = np.arange(nodes) <= source.max(), np.ones(nodes, bool)
    active[[source[0], target[-1]]], gives[[source[0], target[-1]]] = True, [True, False]
    amount = random.integers(1, most + 1, nodes) * active
    ratio = amount[gives].sum() / amount[~gives].sum() * random.choice([1, 1, 1.3])
    supply = np.where(gives, amount, -np.ceil(amount * ratio).astype(np.int64))
    widest = int(random.choice([most // 4 + 1, most, 10 * most, amount.sum(), amount.sum()]))
    problem = Problem(source, target, cost, supply, random.integers(widest // 2 + 1, widest + 1, edges))
    if random.random() < 0.3:  # What cannot be shipped takes a hub, at a price.
        givers, takers, price = (
            np.flatnonzero(supply > 0),
            np.flatnonzero(supply < 0),
            30 * int(cost.mean()) + 1,
        )
        groups = (givers, nodes, price, supply[givers]), (nodes, takers, price, -supply[takers])
        return from_groups(
            np.append(supply, -supply.sum()), (source, target, cost, problem.capacity), *groups
        )
    flow = oftcore.solve(problem.replace(cost=0), max_flow=True).flow
    assert flow is not None
    shipped = np.bincount(source, flow, nodes) - np.bincount(target, flow, nodes)
    return problem.replace(supply=shipped.astype(np.int64))


def _workloads(random: Random, edges: int, seed: int) -> list[Callable[[], Problem]]:
    few, some, side = _between(random, 5, 100), _between(random, 30, 1000), math.isqrt(edges)
    return [
        lambda: workloads.clouds(side, seed, int(random.choice([2, 3, 20]))),
        lambda: workloads.clouds(side, seed, int(random.choice([2, 3, 20])), weighted=True),
        lambda: workloads.matching(side // 4, side * _between(random, 1, 4), seed),
        lambda: workloads.kmeans(edges // few, few, seed),
        lambda: workloads.vehicle_scheduling(int(1.7 * side), seed),
        lambda: workloads.tracking(edges // (few * (3 + few // 8)), few, seed),
        lambda: workloads.reviewers(side, side, seed),
        lambda: workloads.images(side // 2, seed),
        lambda: workloads.images(side // 6, seed, reach=3),
        lambda: workloads.supply_grid(side // 2, seed),
        lambda: workloads.unwrap_volume(round((edges / 3) ** (1 / 3)), seed),
        lambda: workloads.unwrap_image(side // 2, seed),
        lambda: workloads.hubs(edges // 8, seed),
        lambda: workloads.stock(some, edges // some // 7, seed),
        lambda: workloads.evacuation(some, edges // some // 4, seed),
        lambda: workloads.graph_cut(side // 2, seed),
        lambda: families.roads(edges // 3, seed),
        lambda: families.assignment(side, seed),
        lambda: families.crossed_grid(int(side / 1.4), seed),
        lambda: families.torus(edges // 8, seed),
        lambda: families.skewed(edges // 8, seed, 0.01, bool(seed % 2)),
        lambda: netgen(edges // few, seed=seed, edges=edges),
        lambda: netgen(edges // 8, seed=seed, sources=few, supply=few * _between(random, 100, 50_000)),
        lambda: vision(edges // 6, seed=seed),
    ]


def training_problem(seed: int) -> Problem:
    """One of 100,000 to 600,000 edges, more or less. From seed 1,000 on, it is a network over a long time."""
    random = np.random.default_rng(seed)
    edges = _between(random, 120_000, 600_000)
    if seed >= 1000:
        sites = _between(random, 10, 200)
        if seed % 2:
            return fleet(sites, edges // sites // 2, 10 * sites, seed)
        return stock_variant(
            sites, edges // sites // 4, seed, int(random.integers(1, 6)), _between(random, 3, 100)
        )
    makers = _workloads(random, edges, seed)
    return _drawn(random, edges) if seed % 2 else makers[seed // 2 % len(makers)]()
