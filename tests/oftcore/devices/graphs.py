"""Graphs with the shapes that trip a GPU kernel."""

import numpy as np

import oftcore


def awkward(nodes=1003, degree=6, hub=700, seed=0, *, capacities=True, node_capacities=False):
    """A feasible random graph with two hubs and a tenth of its nodes isolated. No size is a round number."""
    random = np.random.default_rng(seed)
    used = random.permutation(nodes)[: nodes * 9 // 10]
    terminals, amount = len(used) // 20, 10

    def some(count):
        return random.choice(used, count)

    source = np.concatenate([used, some(degree * nodes), np.full(hub, used[0]), some(hub)])
    target = np.concatenate([np.roll(used, 1), some(degree * nodes), some(hub), np.full(hub, used[-1])])
    supply = np.zeros(nodes, int)
    supply[used[:terminals]], supply[used[-terminals:]] = amount, -amount
    # The hubs carry much, so that their rows stay long after screening.
    supply[used[0]] += hub
    supply[used[-1]] -= hub
    cost = random.integers(1, 1000, len(source))
    capacity = random.integers(1, 3 * amount, len(source))
    capacity[: len(used)] = terminals * amount + hub
    capacity[len(source) - 2 * hub :] = 2
    limit = np.abs(supply) + 3 * amount if node_capacities else None
    return oftcore.Problem(
        source, target, cost, supply, capacity if capacities else None, node_capacity=limit
    )


def all_live(nodes, edges):
    """A bipartite graph on which screening drops nothing: each node has a supply, and costs are near 0."""
    place = np.arange(edges)
    source, target = place % (nodes // 2), nodes // 2 + (place + place // (nodes // 2)) % (nodes // 2)
    cost = (place == 0).astype(int)
    supply = np.bincount(source, minlength=nodes) - np.bincount(target, minlength=nodes)
    return oftcore.Problem(source, target, cost, supply, np.full(edges, 2))
