"""Estimate how many edges lie between the far ends of a graph, from how quickly a few small balls grow.

A ball of radius r in d dimensions has about r^d nodes. Its last two sizes give d, and so the radius at which
it would hold the whole graph. Edges count in both directions. Balls do not grow through hubs, since a hub
that touches every node makes all paths look short, although little flow can use it.

Complexity: at most six passes over the edges.
"""

import math

import numpy as np

from oftcore._arrays import I32, I64, U32, Bools, Numbers, unsigned_ends
from oftcore._kernels.source import in_place
from oftcore._solvers.network import sample, sampled_places

# One bit of a byte for each ball.
_BALLS = 8
# Balls grow until they have this radius, or this many nodes each.
_MOST_RADIUS, _TELLING_SIZE = 6, 200
# A hub has this many times the median degree, or is joined to this share of all nodes.
_HUB_DEGREE, _HUB_SHARE = 50, 0.05
# Where under this share of the edges avoid the hubs, as in dense transport, the diameter is taken to be 2.
_LEAST_SHARE, _SHORT = 0.1, 2.0


def hubs(degree: U32) -> Bools:
    """`degree` counts each node's edges in both directions."""
    return degree > min(_HUB_DEGREE * np.median(sample(degree)), max(_HUB_SHARE * len(degree), _HUB_DEGREE))


def ordinary_edges(source: I32, target: I32, hub: Bools) -> I64:
    """A sample of the edges that touch no hub, or none if those are too few to matter."""
    edges = sampled_places(len(source))
    ordinary = edges[~(hub[source[edges]] | hub[target[edges]])]
    return ordinary if len(ordinary) >= max(_BALLS, _LEAST_SHARE * len(edges)) else ordinary[:0]


def diameter(source: I32, target: I32, hub: Bools) -> float:
    nodes, centres = len(hub), source[ordinary_edges(source, target, hub)]
    if not len(centres):
        return _SHORT
    inside = np.zeros(nodes, np.uint8)
    np.bitwise_or.at(
        inside, centres[:: len(centres) // _BALLS][:_BALLS], 1 << np.arange(_BALLS, dtype=np.uint8)
    )
    size = 1.0
    for radius in range(1, _MOST_RADIUS + 1):
        grown = inside.copy()
        _grow(*unsigned_ends(source, target), inside, grown)
        grown[hub] = 0
        inside, earlier, size = grown, size, np.bitwise_count(grown[grown > 0]).sum() / _BALLS
        if size <= earlier:
            return radius
        if radius > 1 and size > _TELLING_SIZE:
            break
    dimension = math.log(size / earlier) / math.log((radius + 0.5) / (radius - 0.5))
    return radius * (nodes / size) ** (1 / max(dimension, 1))


@in_place
def _grow(source: U32, target: U32, inside: Numbers, grown: Numbers) -> None:
    for edge in range(len(source)):
        if inside[source[edge]] | inside[target[edge]]:
            grown[target[edge]] |= inside[source[edge]]
            grown[source[edge]] |= inside[target[edge]]
