"""Fit an earlier solution to a network that has changed, and judge whether it is still worth having."""

from dataclasses import replace

import numpy as np

from oftcore._solvers.network import LARGE, Network, Start
from oftcore._solvers.network_simplex.pricing import entering_edges

# Edges this many errors from tight join the core, which halves the rounds of pricing. An edge that is further
# off starts at its bound: in the first basis, it would shift the potentials of a whole subtree.
_NEAR = 5
# A cold solve is as quick once the edges that are further off number this share of those with flow, or once
# this share of the supply is out of balance. On a small graph, any start is kept.
_MOST_BROKEN, _MOST_IMBALANCE = 0.06, 0.05
# That share is less, in proportion, where a cold solve is expected to take under this much work an edge.
_USUAL_WORK = 500


def refit(network: Network, start: Start, threads: int, cold_work: float) -> Start | None:
    """The start with a flow that its potentials nearly justify, or `None` if too much has changed."""
    bound, near, large = network.longest_path, _NEAR * start.error, network.edges >= LARGE
    sent = np.bincount(network.source[start.core], start.flow, network.nodes)
    excess = network.supply - sent + np.bincount(network.target[start.core], start.flow, network.nodes)
    if large and np.abs(excess).sum() / 2 > _MOST_IMBALANCE * network.total_supply:
        return None

    potential = start.whole_potential(bound)
    more = entering_edges(network, np.inf, potential, start.core, threads, margin=min(int(near), bound))
    core, flow = np.concatenate([start.core, more]), np.concatenate([start.flow, np.zeros(len(more))])
    reduced = network.reduced_cost(potential, core)
    capacity = network.capacity[core]
    to_empty, to_fill = (reduced > near) & (flow > 0), (reduced < -near) & (flow < capacity)
    most_broken = _MOST_BROKEN * min(1, cold_work / (_USUAL_WORK * network.edges))
    if large and np.count_nonzero(to_empty | to_fill) > most_broken * len(start.core):
        return None
    to_fill &= capacity <= network.total_supply
    return replace(start, core=core, flow=np.where(to_empty, 0, np.where(to_fill, capacity, flow)))
