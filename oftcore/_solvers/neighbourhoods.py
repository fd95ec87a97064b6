"""Tell from a few neighbourhoods how long a graph's paths are.

On a *mesh*, such as a grid or a road map, paths are long. A Sinkhorn iteration couples only neighbours, so
there it needs very many.
"""

import numpy as np

from oftcore._arrays import I64, U32, Numbers, unsigned_ends
from oftcore._kernels.source import in_place
from oftcore._problem import Problem
from oftcore._solvers.network import Network, scattered

# One bit of a byte for each ball.
_BALLS = 8
# Balls grow to a radius of 2, and up to this one while they hold too few nodes to tell.
_MOST_RADIUS, _TELLING_SIZE = 12, 300
# In a tree every edge out of a ball finds a new node. In a mesh under this share of them do.
_NEW_SHARE = 0.62
# A ball that holds more than this share of the nodes runs into itself in any graph.
_LARGEST_BALL = 0.1


def is_mesh(network: Network | Problem) -> bool:
    """Grow a few small balls along the edges, and see whether their edges mostly lead back into them."""
    if network.edges / network.nodes > _LARGEST_BALL * network.nodes / 4:
        return False
    inside = np.zeros(network.nodes, np.uint8)
    centres = network.source[scattered(_BALLS, network.edges)]
    np.bitwise_or.at(inside, centres, (1 << np.arange(_BALLS)).astype(np.uint8))
    ends = unsigned_ends(network.source, network.target)
    for radius in range(1, _MOST_RADIUS + 1):
        edges, grown = np.zeros(_BALLS, np.int64), inside.copy()
        _grow(*ends, inside, grown, edges)
        inside = grown
        if radius < 2:
            continue
        sizes = np.unpackbits(inside[inside > 0][:, None], axis=1, bitorder="little").sum(axis=0)
        if np.mean((sizes - 1 < _NEW_SHARE * edges) & (sizes < _LARGEST_BALL * network.nodes)) >= 0.5:
            return True
        if np.median(sizes) > _TELLING_SIZE:
            break
    return False


@in_place
def _grow(source: U32, target: U32, inside: Numbers, grown: Numbers, edges: I64) -> None:
    for edge in range(len(source)):
        balls = inside[source[edge]]
        if balls:
            grown[target[edge]] |= balls
            for ball in range(_BALLS):
                edges[ball] += (balls >> ball) & 1
