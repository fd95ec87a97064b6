"""Number a graph's nodes and edges so that neighbours are close, whatever order they came in.

The order is that of a breadth-first search which does not pass through hubs (Cuthill and McKee, 1969). On a
network over time, that is the order of time. It takes O(edges).
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import U32, Bools
from oftcore._devices.cpu import Cpu, count_keys
from oftcore._kernels.source import compiled, kernel
from oftcore._solvers.network import sample, scattered

u64 = np.uint64
# A hub has this many times the mean degree.
_HUB = 50
# An order is of no use if neighbours are on average this share of the nodes apart.
_FAR = 0.02
# A graph is long if most of some nodes are this many edges from the first.
_LONG, _TRIED_NODES = 40, 15


class Order(NamedTuple):
    place: U32  # each node's new number; the hubs come first
    edges: U32  # in the order of their later ends


def local_order(cpu: Cpu, source: U32, target: U32, nodes: int) -> Order | None:
    """`None` if neighbours would still be far apart, as in a random graph."""
    hub = hubs_of(source, target, nodes)
    place = _places(*neighbours(source, target, hub, False)[:2], hub)
    one, two = sample(source), sample(target)
    apart = np.abs(place[one].astype(np.int64) - place[two])[~(hub[one] | hub[two])]
    if len(apart) and apart.mean() > _FAR * nodes:
        return None
    later = np.empty(len(source), np.uint32)
    cpu.launch(_later_ends, len(source), source, target, place, later)
    return Order(place, cpu.group(later, nodes)[1])


def is_long(source: U32, target: U32, nodes: int) -> bool:
    """Whether a typical node is many edges from where the search began, on paths that avoid the hubs."""
    if len(source) * _LONG > nodes**2:
        return False
    hub = hubs_of(source, target, nodes)
    starts, other, _ = neighbours(source, target, hub, False)
    place = _places(starts, other, hub)

    def depth(node: int) -> int:
        for steps in range(_LONG):
            near = other[starts[node] : starts[node + 1]]
            if not len(near) or place[near].min() > place[node]:
                return steps
            node = int(near[place[near].argmin()])
        return _LONG

    return bool(np.median([depth(node) for node in scattered(_TRIED_NODES, nodes)]) == _LONG)


def _places(starts: U32, other: U32, hub: Bools) -> U32:
    place, every = np.empty(len(hub), np.uint32), np.arange(len(hub), dtype=np.uint32)
    place[breadth_first(starts, other, hub, every)] = every
    return place


def hubs_of(source: U32, target: U32, nodes: int) -> Bools:
    degree = np.zeros(nodes, np.uint32)
    for ends in (source, target):
        count_keys(ends, degree)
    return degree > _HUB * 2 * len(source) / max(nodes, 1)


@compiled
def neighbours(source: U32, target: U32, without: Bools, with_edges: bool) -> tuple[U32, U32, U32]:
    """Where each node's list starts, the lists, and if asked their edges. Loops are left out."""
    starts = np.zeros(len(without) + 2, np.uint32)
    for edge in range(len(source)):
        one, two = u64(source[edge]), u64(target[edge])
        if not (without[one] | without[two] | (one == two)):
            starts[one + u64(2)] += 1
            starts[two + u64(2)] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    other, edges = np.empty(starts[-1], np.uint32), np.empty(starts[-1] if with_edges else 0, np.uint32)
    cursor = starts[1:]
    for edge in range(len(source)):
        one, two = u64(source[edge]), u64(target[edge])
        if not (without[one] | without[two] | (one == two)):
            other[cursor[one]], other[cursor[two]] = two, one
            if with_edges:
                edges[cursor[one]] = edges[cursor[two]] = edge
            cursor[one] += 1
            cursor[two] += 1
    return starts[:-1], other, edges


@compiled
def breadth_first(starts: U32, other: U32, hub: Bools, roots: U32) -> U32:
    """The hubs, and then the other nodes as they are found from the `roots`, which are tried in turn."""
    nodes = len(hub)
    seen, queue, count = hub.copy(), np.empty(nodes + 1, np.uint32), u64(0)
    for node in range(nodes):
        queue[count] = node
        count += u64(hub[node])
    at = count
    for root in roots:
        if not seen[root]:
            seen[root], queue[count], count = True, root, count + u64(1)
        while at < count:
            for entry in range(u64(starts[queue[at]]), u64(starts[queue[at] + u64(1)])):
                found = queue[count] = other[entry]
                count += u64(not seen[found])
                seen[found] = True
            at += u64(1)
    return queue[:nodes]


@kernel
def _later_ends(first: int, last: int, source: U32, target: U32, place: U32, later: U32) -> None:
    for edge in range(first, last):
        later[edge] = max(place[source[edge]], place[target[edge]])
