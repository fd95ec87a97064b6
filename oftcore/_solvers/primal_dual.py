"""The primal-dual method with cost scaling by bits, for graphs on which many paths cost the same.

Invariant: no residual arc has a negative reduced cost. Each phase moves the potentials by Dijkstra's
distances, so that every excess has a tight path (one of reduced cost 0) to a deficit, or the other way round,
and then sends a maximum flow along the tight arcs. Ties stall the network simplex, and only help here.

Where there are many different costs, their leading bits come first, which keeps the phases few.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from oftcore._arrays import I64, U32, UNLIMITED
from oftcore._kernels.source import helper, i64, in_place, u32
from oftcore._solvers.context import Context
from oftcore._solvers.heap import Heap, clear, decrease, empty_heap, pop
from oftcore._solvers.network import Answer, Network, NoFlow, Start, Step, Steps
from oftcore._solvers.prefetch import FAR, NEAR, prefetch
from oftcore._solvers.push_relabel import IN, OUT, Subgraph, maximum_flow, push, whole_graph
from oftcore._solvers.residual import Arcs, backward_arcs, build_arcs, load_flow
from oftcore._solvers.rounding import tight_potentials
from oftcore._system.threads import over_ranges

u64 = np.uint64
# The bits of the costs that each scaling step adds.
_BITS = 2
# Marks a tight arc in `Subgraph.open`, while a node's arcs are being sorted.
_TIGHT = 4
# Arcs are read this many times as fast in their order. So once a search's frontier is wide, the nodes outside
# look for it instead, as in direction-optimising breadth-first search.
_IN_ORDER = 4
# Fewer arcs than this do not repay another thread.
_ARCS_A_THREAD = 200_000
# What a look at an arc costs.
_ARC_WORK = 7


class _Search(NamedTuple):
    heap: Heap
    moved: I64  # a node's distance plus its potential, which is negated in a search from the excesses
    queue: U32  # the nodes whose distance is final
    shorter: U32  # the arcs of one node that may shorten a distance


def solve(network: Network, context: Context, start: Start | None) -> Steps[Answer]:
    nodes, ends = network.nodes, (network.source, network.target)
    arcs = build_arcs(nodes, *ends, network.useful_capacity(), network.cost, context.threads)
    excess, potential, shift = network.supply.copy(), np.zeros(nodes, np.int64), 0
    shorter = np.empty(int(np.diff(arcs.starts).max()) + 1, np.uint32)
    search = _Search(empty_heap(nodes), np.empty(nodes, np.int64), np.empty(nodes + 1, np.uint32), shorter)
    if start is not None:
        potential = tight_potentials(network, start)
        _lower_to_fit(arcs, potential, network.total_supply, search.heap)
        backward, flow = backward_arcs(arcs, *ends)[start.core], np.rint(start.flow).astype(np.int64)
        load_flow(arcs, backward, flow.clip(0, network.useful_capacity(start.core)), excess)
    elif not network.few_costs:
        shift = max(0, network.largest_cost.bit_length() - 1)
    graph, origin = whole_graph(arcs), np.arange(len(arcs.head), dtype=np.uint32)
    if start is not None:
        _saturate_negative_arcs(graph, potential, excess, shift)

    work, way, scalings = 5 * network.edges, IN, 1 + -(-shift // _BITS)
    for scaling in range(scalings):
        to_route = int(excess[excess > 0].sum())
        while unrouted := int(excess[excess > 0].sum()):
            context.tell(unrouted / network.total_supply)
            searched = _move_potentials(graph, potential, excess, shift, way, search)
            if searched < 0:
                raise NoFlow
            _put_tight_arcs_first(graph, potential, shift, origin, context.threads)
            work, way = work + searched + network.edges, IN + OUT - way
            done = (scaling + 1 - unrouted / to_route) / scalings
            for pushed in maximum_flow(graph, excess):
                yield Step(_ARC_WORK * (work + pushed), done, partial(np.left_shift, potential, shift))
                work = 0
        if not shift:
            break
        potential <<= min(_BITS, shift)
        shift -= min(_BITS, shift)
        _saturate_negative_arcs(graph, potential, excess, shift)

    del graph, search
    _scatter(arcs.residual, origin, arcs.cost)  # Back in their first order, in memory no longer needed.
    return Answer(arcs.cost[backward_arcs(arcs, *ends)], potential)


@in_place
def _scatter(values: I64, places: U32, into: I64) -> None:
    for item in range(len(values)):
        into[places[item]] = values[item]


@in_place
def _lower_to_fit(arcs: Arcs, potential: I64, roomy: int, heap: Heap) -> None:
    """Lower potentials until no edge of at least `roomy` capacity is negative. No edge may have flow yet."""
    for node in range(len(potential)):
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            key = arcs.cost[arc] + potential[arcs.head[arc]]
            if (key < potential[node]) & (arcs.residual[arc] >= roomy):
                potential[node] = key
                decrease(heap, u32(node), key)
    while heap.size[0] > 0:
        head = heap.node[0]
        pop(heap)
        for arc in range(arcs.starts[head], arcs.starts[head + 1]):
            tail, key = arcs.head[arc], potential[head] - arcs.cost[arc]
            if key < potential[tail] and arcs.residual[arcs.reverse[arc]] >= roomy:
                potential[tail] = key
                decrease(heap, tail, key)


@helper
def _leading_bits(cost: int, shift: int) -> int:
    """Rounds towards 0, so that an arc and its reverse still cancel."""
    return (cost + ((cost >> 63) & ((1 << (shift & 63)) - 1))) >> (shift & 63)


@in_place
def _saturate_negative_arcs(graph: Subgraph, potential: I64, excess: I64, shift: int) -> None:
    arcs = graph.arcs
    for node in range(len(excess)):
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            key = _leading_bits(arcs.cost[arc], shift) + potential[arcs.head[arc]]
            if (key < potential[node]) & (graph.open[arc] & OUT):
                excess[node] -= arcs.residual[arc]
                excess[arcs.head[arc]] += arcs.residual[arc]
                push(graph, u32(arc), arcs.residual[arc])


@in_place
def _move_potentials(
    graph: Subgraph, potential: I64, excess: I64, shift: int, way: int, search: _Search
) -> int:
    """Raise nodes by their distance to a deficit (`way` is IN), or lower them by that from an excess (OUT).

    Returns the work, or -1 if some node of the other kind is out of reach.
    """
    arcs, (heap, moved, queue, shorter), sign = graph.arcs, search, 1 if way == IN else -1
    at = batch_end = count = waiting = level = work = 0
    for node in range(len(excess)):
        root = sign * excess[node] < 0
        moved[node], queue[count] = sign * potential[node] if root else UNLIMITED, node
        count, waiting = count + root, waiting + (sign * excess[node] > 0)
    while waiting > 0:
        while at == count:  # A node that a tight arc has reached meanwhile is in the queue already.
            if heap.size[0] == 0:
                return -1
            level = heap.key[0]
            while heap.size[0] > 0 and heap.key[0] == level:
                queue[count] = nearest = heap.node[0]
                count += moved[nearest] - sign * potential[nearest] == level
                pop(heap)
        if at == batch_end:
            batch_end = count
            if _IN_ORDER * (count - at) > len(excess) - count + len(excess) // 8:
                for node in queue[at:count]:
                    waiting -= sign * excess[node] > 0
                    work += arcs.starts[node + 1] - arcs.starts[node] + 2
                at, count = count, _relax_from_outside(graph, potential, shift, way, search, level, count)
                continue
        if at + FAR < count:
            prefetch(queue[at + FAR], arcs.starts, excess, moved)
            prefetch(arcs.starts[queue[at + NEAR]], arcs.head, graph.open, arcs.cost)
            prefetch(arcs.starts[queue[at + NEAR]] + 8, arcs.cost)
        tail = queue[at]
        at, waiting, found = at + 1, waiting - (sign * excess[tail] > 0), u64(0)
        own, work = moved[tail], work + arcs.starts[tail + 1] - arcs.starts[tail] + 2
        for arc in range(arcs.starts[tail], arcs.starts[tail + 1]):
            new, shorter[found] = own - sign * _leading_bits(arcs.cost[arc], shift), arc
            found += u64((graph.open[arc] & way != 0) & (new < moved[arcs.head[arc]]))
        for arc in shorter[:found]:
            other, new = arcs.head[arc], own - sign * _leading_bits(arcs.cost[arc], shift)
            if new < moved[other]:
                moved[other], distance = new, new - sign * potential[other]
                if distance == level:
                    queue[count], count = other, count + 1
                else:
                    decrease(heap, other, distance)
    clear(heap)
    for node in range(len(excess)):
        potential[node] = sign * min(moved[node], sign * potential[node] + level)
    return work


@helper
def _relax_from_outside(
    graph: Subgraph, potential: I64, shift: int, way: int, search: _Search, level: int, count: int
) -> int:
    """Each node that is further than `level` takes its best arc. Returns the new length of the queue."""
    arcs, moved, sign = graph.arcs, search.moved, 1 if way == IN else -1
    for node in range(u64(len(potential))):
        best = moved[node]
        if best > level + sign * potential[node]:
            for arc in range(arcs.starts[node], arcs.starts[node + u64(1)]):
                theirs = moved[arcs.head[arc]]
                usable = (graph.open[arc] & (IN + OUT - way) != 0) & (theirs != UNLIMITED)
                best = min(best, theirs + sign * _leading_bits(arcs.cost[arc], shift) if usable else best)
            if best < moved[node]:
                moved[node], distance = best, best - sign * potential[node]
                if distance == level:
                    search.queue[count], count = node, count + 1
                else:
                    decrease(search.heap, u32(node), distance)
    return count


def _put_tight_arcs_first(graph: Subgraph, potential: I64, shift: int, origin: U32, threads: int) -> None:
    """Sort each node's arcs, and set `graph.ends`. `origin` follows where each arc was at first."""
    threads = min(threads, len(origin) // _ARCS_A_THREAD)
    over_ranges(
        lambda first, last: _mark_tight(first, last, graph, potential, shift), len(potential), threads
    )
    _sort_arcs(graph, origin)


@in_place
def _mark_tight(first: int, last: int, graph: Subgraph, potential: I64, shift: int) -> None:
    arcs, flags = graph.arcs, graph.open
    for node in range(first, last):
        own, count = potential[node], 0
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            tight = _leading_bits(arcs.cost[arc], shift) + potential[arcs.head[arc]] == own
            flags[arc], count = flags[arc] | _TIGHT * tight, count + tight
        graph.ends[node] = arcs.starts[node] + count


@in_place
def _sort_arcs(graph: Subgraph, origin: U32) -> None:
    flags = graph.open
    for node in range(len(graph.ends)):
        later = i64(graph.ends[node])
        for arc in range(graph.arcs.starts[node], graph.ends[node]):
            if not flags[arc] & _TIGHT:
                while not flags[later] & _TIGHT:
                    later += 1
                _swap(graph, origin, i64(arc), later)
            flags[arc] &= IN + OUT


@helper
def _swap(graph: Subgraph, origin: U32, one: int, two: int) -> None:
    """Two arcs of one node, which are not each other's reverse."""
    (_, head, reverse, residual, cost), flags = graph.arcs, graph.open
    head[one], head[two], origin[one], origin[two] = head[two], head[one], origin[two], origin[one]
    cost[one], cost[two], residual[one], residual[two] = cost[two], cost[one], residual[two], residual[one]
    flags[one], flags[two], reverse[one], reverse[two] = flags[two], flags[one], reverse[two], reverse[one]
    reverse[reverse[one]], reverse[reverse[two]] = one, two
