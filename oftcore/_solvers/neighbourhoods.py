"""Tell from a few neighbourhoods how long a graph's paths are.

On a *mesh*, such as a grid or a road map, paths are long, and a Sinkhorn sweep carries news one edge at a
time. On a *shallow* graph, as in transport and matching, flow takes only a few edges.
"""

import numpy as np

from oftcore._arrays import I64, U32, Bools, Numbers, unsigned_ends
from oftcore._kernels.source import in_place
from oftcore._problem import Problem
from oftcore._solvers.network import Network, sample, scattered

# One bit of a byte for each ball.
_BALLS = 8
# Balls grow to a radius of 2, and up to this one while they hold too few nodes to tell.
_MOST_RADIUS, _TELLING_SIZE = 12, 300
# In a tree every edge out of a ball finds a new node. In a mesh under this share of them do.
_NEW_SHARE = 0.62
# A ball that holds more than this share of the nodes runs into itself in any graph.
_LARGEST_BALL = 0.1
# A hub has this many times the median degree.
_HUB = 50
# In a shallow graph, this share of the edges is among the first two of every path, or among the last two.
_SHALLOW_SHARE = 0.9
# Or those edges join split nodes, as in tracking, and flow starts or ends at this share of the nodes.
_ENDING_SHARE = 0.2


def is_shallow(network: Network) -> bool:
    leaving, entering = network.degrees
    source, target = sample(network.source), sample(network.target)
    narrowest = np.minimum(entering[source], leaving[target])
    if np.mean(narrowest == 0) >= _SHALLOW_SHARE:
        return True
    if np.mean(narrowest <= 1) < _SHALLOW_SHARE:
        return False
    if np.count_nonzero(network.supply) >= _ENDING_SHARE * network.nodes:
        return True
    ends = unsigned_ends(network.source, network.target)
    far_from_start, far_from_end = np.zeros(network.nodes, bool), np.zeros(network.nodes, bool)
    _spread(*ends, entering > 0, far_from_start)
    _spread(*ends[::-1], leaving > 0, far_from_end)
    return bool(np.mean(~(far_from_start[source] & far_from_end[target])) >= _SHALLOW_SHARE)


@in_place
def _spread(tail: U32, head: U32, marked: Bools, reached: Bools) -> None:
    for edge in range(len(tail)):
        if marked[tail[edge]]:
            reached[head[edge]] = True


def is_two_way_mesh(network: Network) -> bool:
    """For a shallow graph, in which a ball must grow against the edges too. It does not grow through hubs."""
    degree = np.add(*network.degrees)
    return is_mesh(network, two_way_without=degree > _HUB * np.median(degree))


def is_mesh(network: Network | Problem, two_way_without: Bools | None = None) -> bool:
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
        if two_way_without is not None:
            _grow(*ends[::-1], inside, grown, edges)
            grown[two_way_without] = 0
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
