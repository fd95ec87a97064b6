"""Primal-dual successive shortest paths, between two shortest-path forests that are repaired in place.

Invariant: no residual arc has a negative reduced cost, so the flow is optimal once it is feasible.

One forest grows from the nodes with an excess, and its potentials rise with time. The other grows from those
with a deficit, and its potentials fall. A free node joins a forest when an arc between them becomes tight
(of reduced cost 0). When an arc between the forests does, flow moves from root to root, and whatever hangs
below a saturated arc or a balanced root is set free.

Potentials are doubled here, so that the forests meet at whole times.
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import I8, I64, U32, UNLIMITED
from oftcore._kernels.source import helper, i64, in_place, u32
from oftcore._solvers.context import Context
from oftcore._solvers.heap import Heap, decrease, empty_heap, pop
from oftcore._solvers.network import Answer, Network, NoFlow, Start, Step, Steps
from oftcore._solvers.residual import Arcs, build_arcs, read_flow, send

_RISING, _FREE, _FALLING = 1, 0, -1
_NO_ARC = u32(2**32 - 1)
# The places in `Forests.counters`.
NOW, UNROUTED, WORK = range(3)
# What a look at an arc costs, and how many a step has at most.
_ARC_WORK, _SLICE = 13, 10**6


class Forests(NamedTuple):
    side: I8
    base: I64  # a node's potential is base + side * now
    excess: I64
    link: U32  # the node's arc to its parent
    # Nodes, each at or before the time of its next event, and the arc that the event is on.
    events: Heap
    event_arc: U32
    freed: U32
    counters: I64


def solve(network: Network, context: Context, start: Start | None) -> Steps[Answer]:
    columns = network.source, network.target, network.capacity, network.cost
    arcs = build_arcs(network.nodes, *columns, context.threads)
    forests = _roots_only(network.supply)
    counters = forests.counters
    counters[WORK] = 2 * network.edges
    _scan_roots(arcs, forests)
    while counters[UNROUTED]:
        if not forests.events.size[0]:
            raise NoFlow(forests.side == _RISING, forests.side != _FALLING)
        context.tell(counters[UNROUTED] / network.total_supply)
        work, counters[WORK] = _ARC_WORK * counters[WORK], 0
        yield Step(work, 1 - counters[UNROUTED] / network.total_supply, lambda: _potential(forests))
        _grow(arcs, forests, min(_SLICE, network.edges))
    potential = _potential(forests)
    forests = _roots_only(network.supply[:0])
    arcs = arcs._replace(cost=arcs.cost[:0].copy(), head=arcs.head[:0].copy())  # Frees memory.
    return Answer(read_flow(arcs, network.source, network.target), potential)


def _roots_only(supply: I64) -> Forests:
    """Every terminal is a root."""
    nodes = len(supply)
    # Only a small part of `freed` is ever written, and so ever takes memory.
    link, event_arc, freed = np.full(nodes, _NO_ARC), np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    side, counters = np.sign(supply).astype(np.int8), np.array([0, supply[supply > 0].sum(), 0], np.int64)
    base = np.zeros(nodes, np.int64)
    return Forests(side, base, supply.copy(), link, empty_heap(nodes), event_arc, freed, counters)


def _potential(forests: Forests) -> I64:
    """Takes the place of `base`, to save memory. No event may follow."""
    np.add(forests.base, forests.counters[NOW], out=forests.base, where=forests.side == _RISING)
    np.subtract(forests.base, forests.counters[NOW], out=forests.base, where=forests.side == _FALLING)
    return np.right_shift(forests.base, 1, out=forests.base)


@in_place
def _scan_roots(arcs: Arcs, forests: Forests) -> None:
    for node in range(len(forests.side)):
        if forests.side[node] != _FREE:
            _scan(arcs, forests, u32(node))


@in_place
def _grow(arcs: Arcs, forests: Forests, until: int) -> None:
    """Handle events until the work done reaches `until`, all is routed, or there is none left."""
    counters, side = forests.counters, forests.side
    while counters[UNROUTED] > 0 and forests.events.size[0] > 0 and counters[WORK] < until:
        counters[NOW], node = forests.events.key[0], forests.events.node[0]
        pop(forests.events)
        arc = forests.event_arc[node]
        if arc == _NO_ARC or _event_time(arcs, forests, node, arc) != counters[NOW]:
            _rescan(arcs, forests, node)
        elif side[node] == _FREE:
            side[node] = side[arcs.head[arc]]
            forests.base[node] -= side[node] * counters[NOW]
            forests.link[node] = arc
            _scan(arcs, forests, node)
        else:
            _augment(arcs, forests, arc if side[node] == _RISING else arcs.reverse[arc])
            if side[node] != _FREE:
                _rescan(arcs, forests, node)


@helper
def _event_time(arcs: Arcs, forests: Forests, node: u32, arc: u32) -> int:
    """When the edge of one of `node`'s arcs becomes tight, if its reduced cost is falling."""
    other = arcs.head[arc]
    closing = i64(forests.side[node]) - i64(forests.side[other])
    if (
        closing == 0
        or forests.side[other] == _FREE
        or arcs.residual[arc if closing > 0 else arcs.reverse[arc]] == 0
    ):
        return UNLIMITED
    apart = 2 * arcs.cost[arc] - forests.base[node] + forests.base[other]
    return (apart if closing > 0 else -apart) >> (abs(closing) - 1)


@in_place
def _rescan(arcs: Arcs, forests: Forests, node: u32) -> None:
    """Queue `node` for the first event on its arcs."""
    first, chosen = UNLIMITED, _NO_ARC
    for arc in range(arcs.starts[node], arcs.starts[node + 1]):
        time = _event_time(arcs, forests, node, u32(arc))
        if time < first:
            first, chosen = time, u32(arc)
    forests.counters[WORK] += i64(arcs.starts[node + 1]) - i64(arcs.starts[node]) + 4
    _queue(forests, node, first, chosen)


@in_place
def _scan(arcs: Arcs, forests: Forests, node: u32) -> None:
    """`node` has joined a forest: queue the events that this brings about."""
    side = i64(forests.side[node])
    degree = i64(arcs.starts[node + 1]) - i64(arcs.starts[node])
    for arc in range(arcs.starts[node], arcs.starts[node + 1]):
        other = arcs.head[arc]
        if forests.side[other] == side or arcs.residual[u32(arc) if side > 0 else arcs.reverse[arc]] == 0:
            continue
        apart = side * (2 * arcs.cost[arc] - forests.base[node] + forests.base[other])
        if forests.side[other] == _FREE:
            _queue(forests, other, apart, arcs.reverse[arc])
        elif i64(arcs.starts[other + 1]) - i64(arcs.starts[other]) < degree:
            # Queue the end of lower degree, whose rescan is cheaper.
            _queue(forests, other, apart >> 1, arcs.reverse[arc])
        else:
            _queue(forests, node, apart >> 1, u32(arc))
    forests.counters[WORK] += degree + 4


@in_place
def _augment(arcs: Arcs, forests: Forests, bridge: u32) -> None:
    """Send all that fits over the tight arc `bridge`, from the rising root to the falling root."""
    ends = (arcs.head[arcs.reverse[bridge]], arcs.head[bridge])
    amount = arcs.residual[bridge]
    for node in ends:
        side = forests.side[node]
        while forests.link[node] != _NO_ARC:
            link = forests.link[node]
            amount = min(amount, arcs.residual[arcs.reverse[link] if side > 0 else link])
            node = arcs.head[link]
            forests.counters[WORK] += 2
        amount = min(amount, side * forests.excess[node])

    send(arcs, bridge, amount)
    forests.counters[UNROUTED] -= amount
    count = 0
    for node in ends:
        side, highest = forests.side[node], _NO_ARC
        while forests.link[node] != _NO_ARC:
            link = forests.link[node]
            arc = arcs.reverse[link] if side > 0 else link
            send(arcs, arc, amount)
            if arcs.residual[arc] == 0:
                highest = node
            node = arcs.head[link]
        forests.excess[node] -= side * amount
        if forests.excess[node] == 0:
            highest = node
        if highest != _NO_ARC:
            forests.freed[count] = highest
            count += 1
    if forests.counters[UNROUTED] > 0:
        _set_free(arcs, forests, count)


@helper
def _set_free(arcs: Arcs, forests: Forests, count: int) -> None:
    """Free the subtrees of the first `count` nodes of `freed`."""
    at = 0
    while at < count:
        node = forests.freed[at]
        at += 1
        forests.base[node] += forests.side[node] * forests.counters[NOW]
        forests.side[node], forests.link[node] = _FREE, _NO_ARC
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            if forests.link[arcs.head[arc]] == arcs.reverse[arc]:
                forests.freed[count] = arcs.head[arc]
                count += 1
    for at in range(count):
        _rescan(arcs, forests, forests.freed[at])


@helper
def _queue(forests: Forests, node: u32, time: int, arc: u32) -> None:
    """Bring the node's event forward to `time`, unless it is that early already."""
    if decrease(forests.events, node, time):
        forests.event_arc[node] = arc
