"""Seeded problems for the tests."""

import numpy as np

from oftcore import Problem

COLUMNS = ("source", "target", "cost", "supply", "capacity", "lower", "node_capacity")


def changed(problem, **columns):
    return Problem(**{name: getattr(problem, name) for name in COLUMNS} | columns)


def _with_supplies(random, source, target, nodes, most_cost, used_share):
    """Feasible, because the supplies are those of a random flow."""
    capacity = random.integers(1, 30, len(source))
    flow = random.integers(0, capacity + 1) * (random.random(len(source)) < used_share)
    supply = np.bincount(source, flow, nodes) - np.bincount(target, flow, nodes)
    return Problem(source, target, random.integers(0, most_cost, len(source)), supply.astype(int), capacity)


def random_graph(seed, nodes=200, degree=6, most_cost=1000, used_share=0.1):
    random = np.random.default_rng(seed)
    source, target = random.integers(0, nodes, (2, nodes * degree))
    return _with_supplies(random, source, target, nodes, most_cost, used_share)


def grid(seed, side=20, terminals=4):
    """Few terminals, anywhere on a square grid."""
    random = np.random.default_rng(seed)
    cell = np.arange(side * side).reshape(side, side)
    one = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    two = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()])
    supply = np.zeros(side * side, int)
    supply[random.choice(side * side, 2 * terminals, replace=False)] = np.repeat([12, -12], terminals)
    cost, capacity = random.integers(0, 100, 2 * len(one)), random.integers(6, 15, 2 * len(one))
    return Problem(np.concatenate([one, two]), np.concatenate([two, one]), cost, supply, capacity)


def mixed(seed, nodes, edges, features):
    """A small problem with the named features. Most are feasible, being built round a flow."""
    random = np.random.default_rng(seed)
    source, target = random.integers(0, nodes, (2, edges))
    # Thirds and tenths are not exact in binary, so fractional supplies miss 0 by rounding.
    flow = random.integers(0, 6, edges) * (random.random(edges) < 0.5)
    step = random.choice([0.1, 1 / 3]) if "fractional amounts" in features else 1
    lower = None
    if "lower" in features:
        flow = flow - random.integers(0, 3, edges) * (random.random(edges) < 0.15)
        lower = (flow - random.integers(0, 4, edges) * (random.random(edges) < 0.8)) * step
    capacity = (np.maximum(flow, 0) + random.integers(0, 4, edges)) * step
    if "unlimited" in features:
        capacity = np.where(random.random(edges) < 0.4, random.choice([np.inf, 1e20, 2.0**63]), capacity)
    out, into = np.bincount(source, flow, nodes), np.bincount(target, flow, nodes)
    supply = (out - into) * (0 if "circulation" in features else 1)
    if "moved supply" in features:
        np.add.at(supply, random.integers(0, nodes, 2), [3, -3])
    if "imbalance" in features:
        supply[random.integers(nodes)] += random.choice([-2, 2])
    node_capacity = None
    if "node capacities" in features:
        through = np.maximum(np.maximum(out, into) + random.integers(-1, 6, nodes), 0)
        node_capacity = np.where(random.random(nodes) < 0.5, through * step, np.inf)
    cost = random.integers(-4 if "negative costs" in features else 0, 12, edges)
    if "fractional costs" in features:
        cost = (
            cost * random.choice([0.1, np.pi]) * np.where(random.random(edges) < 0.5, 1, random.random(edges))
        )
    return Problem(source, target, cost, supply * step, capacity, lower, node_capacity)


def heavy_terminals(seed, nodes=3000, ring_cost=200_000, heaviest=400):
    """Terminals whose supply overflows their cheap edges into a ring of very costly ones."""
    random = np.random.default_rng(seed)
    source, target = random.integers(0, nodes, (2, 6 * nodes))
    ring, amounts = random.permutation(nodes), np.append(random.integers(1, 30, 40), heaviest)
    supply = np.zeros(nodes, int)
    supply[random.choice(nodes, 2 * len(amounts), replace=False)] = np.concatenate([amounts, -amounts])
    return Problem(
        np.concatenate([source, ring]),
        np.concatenate([target, np.roll(ring, -1)]),
        np.concatenate([random.integers(1, 1000, 6 * nodes), np.full(nodes, ring_cost)]),
        supply,
        np.concatenate([random.integers(1, 15, 6 * nodes), np.full(nodes, amounts.sum())]),
    )
