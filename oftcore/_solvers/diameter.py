"""Estimate how many edges lie between the far ends of a graph, from how quickly a few small balls grow.

A ball of radius r in d dimensions has about r^d nodes. Its last two sizes give d, and so the radius at which
it would hold the whole graph. Edges count in both directions. Balls do not grow through hubs, since a hub
that touches every node makes all paths look short, although little flow can use it.

Complexity: at most six passes over the edges.
"""

import math

import numpy as np

from oftcore._arrays import I32, U32, Numbers, unsigned_ends
from oftcore._kernels.source import in_place
from oftcore._solvers.network import sample

# One bit of a byte for each ball.
_BALLS = 8
# Balls grow until they have this radius, or this many nodes each.
_MOST_RADIUS, _TELLING_SIZE = 6, 200
# A hub has this many times the median degree, or is joined to this share of all nodes.
_HUB_DEGREE, _HUB_SHARE = 50, 0.05
# Where most edges touch a hub, as in dense transport, nothing is far.
_SHORT = 2.0


def diameter(source: I32, target: I32, degree: U32) -> float:
    """`degree` counts each node's edges in both directions."""
    nodes = len(degree)
    hub = degree > min(_HUB_DEGREE * np.median(sample(degree)), max(_HUB_SHARE * nodes, _HUB_DEGREE))
    tails, heads = sample(source), sample(target)
    centres = tails[~(hub[tails] | hub[heads])]
    if len(centres) < max(_BALLS, len(tails) / 2):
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
