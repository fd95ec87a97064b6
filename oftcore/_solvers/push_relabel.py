"""Maximum flow by push-relabel, on all residual arcs or on the tight ones alone.

Invariant: a node's label is at most its distance, in arcs, to a deficit. Each round sets the labels exactly
by a breadth-first search (a global relabelling), discharges the nodes once from the farthest to the nearest,
so that excesses gather on their way, and then goes on first in, first out until a new search is due.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oftcore._arrays import I32, I64, U32, Bools, Numbers
from oftcore._kernels.source import helper, i64, in_place, u32
from oftcore._solvers.network import NoFlow, OutOfTime
from oftcore._solvers.prefetch import FAR, NEAR, prefetch
from oftcore._solvers.residual import Arcs, build_arcs, read_flow, send
from oftcore._system.clock import Clock

u64 = np.uint64
# The bits of `Subgraph.open`: the arc is residual, and its reverse is.
OUT, IN = 1, 2
# A new search is due once the discharging has done this share of the last one's work.
_BETWEEN_SEARCHES = 0.3


class Subgraph(NamedTuple):
    """The arcs that flow may take: those of node v from `arcs.starts[v]` to `ends[v]`."""

    arcs: Arcs
    ends: U32
    open: Numbers  # a byte an arc, which spares a search the look at the reverse arc


class _Labels(NamedTuple):
    label: U32  # the number of nodes, if no deficit can be reached
    order: U32  # as the search found them
    queue: U32
    current: U32  # no arc before this one is admissible


def whole_graph(arcs: Arcs) -> Subgraph:
    flags = (arcs.residual > 0).view(np.uint8)
    _mark_reverses(arcs.reverse, flags)
    return Subgraph(arcs, arcs.starts[1:].copy(), flags)


@in_place
def _mark_reverses(reverse: U32, flags: Numbers) -> None:
    for arc in range(len(flags)):
        flags[arc] |= IN * (flags[reverse[arc]] & OUT)


def feasible_flow(source: I32, target: I32, capacity: I64, supply: I64, clock: Clock) -> I64:
    """A flow that meets the supplies. Else raises `NoFlow`, with two minimum cuts."""
    arcs, excess = build_arcs(len(supply), source, target, capacity), supply.copy()
    graph = whole_graph(arcs)
    for _ in maximum_flow(graph, excess):
        if clock.expired:
            raise OutOfTime(np.zeros(len(supply)))
    if excess.any():
        raise NoFlow(_reached(graph, excess, OUT), ~_reached(graph, -excess, IN))
    return read_flow(arcs, source, target)


def refuse_if_trapped(arcs: Arcs, excess: I64) -> None:
    """Raise `NoFlow` if some excess has no way to any deficit."""
    graph = whole_graph(arcs)
    trapped = ~_reached(graph, -excess, IN)
    if excess[trapped].any():
        raise NoFlow(_reached(graph, np.where(trapped, excess, 0), OUT), trapped)


def maximum_flow(graph: Subgraph, excess: I64) -> Iterator[int]:
    """Move all excess that can reach a deficit. After each round, yields the number of arcs looked at."""
    nodes, done = len(excess), False
    labels = _Labels(*(np.zeros(nodes + 1, np.uint32) for _ in _Labels._fields))
    while not done:
        found, searched = _global_relabel(graph, excess, labels)
        budget = 1 + int(_BETWEEN_SEARCHES * (searched + nodes))
        done, pushed = _discharge(graph, excess, labels, found, budget)
        yield nodes + searched + pushed


@helper
def push(graph: Subgraph, arc: u32, amount: int) -> None:
    """Send an amount above 0."""
    send(graph.arcs, arc, amount)
    left = graph.arcs.residual[arc] > 0
    graph.open[arc], graph.open[graph.arcs.reverse[arc]] = IN + OUT * left, OUT + IN * left


@in_place
def _global_relabel(graph: Subgraph, excess: I64, labels: _Labels) -> tuple[int, int]:
    """Search from the deficits until every excess is found. Returns the nodes found, and the work."""
    starts, head, label, order = graph.arcs.starts, graph.arcs.head, labels.label, labels.order
    cut_off, unseen = u32(len(excess)), u32(len(excess) + 1)
    count, waiting = u64(0), 0
    for node in range(len(excess)):
        alive = label[node] != cut_off
        root = alive & (excess[node] < 0)
        label[node], order[count] = 0 if root else unseen if alive else cut_off, node
        count, waiting = count + u64(root), waiting + (alive & (excess[node] > 0))
    at, work, level, wanted = u64(0), 0, u32(0), waiting
    while at < count and waiting > 0:
        if at + u64(FAR) < count:
            far, near = order[at + u64(FAR)], starts[order[at + u64(NEAR)]]
            prefetch(far, starts, graph.ends, excess)
            prefetch(near, head, graph.open)
        tail = order[at]
        at, level, waiting = at + u64(1), u32(label[tail] + 1), waiting - (excess[tail] > 0)
        work += graph.ends[tail] - starts[tail] + 2
        for arc in range(starts[tail], graph.ends[tail]):  # Without a branch, which would be mispredicted.
            other = head[arc]
            new = (graph.open[arc] >= IN) & (label[other] == unseen)
            label[other], order[count] = label[other] + (level - unseen) * new, other
            count += u64(new)
    rest = cut_off if waiting > 0 else level
    for node in range(len(excess)):
        label[node], labels.current[node] = rest if label[node] == unseen else label[node], starts[node]
    return i64(count) if waiting < wanted else 0, work


@in_place
def _discharge(graph: Subgraph, excess: I64, labels: _Labels, wave: int, budget: int) -> tuple[bool, int]:
    """The first `wave` nodes of `order`, backwards, then the queue. Returns whether done, and the work."""
    arcs, nodes, (label, order, queue, current) = graph.arcs, len(excess), labels
    at = end = work = wave_work = 0
    while work < wave_work + budget:
        while wave > 0 and excess[order[wave - 1]] <= 0:
            wave -= 1
        in_wave = wave > 0
        if in_wave:
            wave -= 1
            node, far, near = order[wave], order[max(wave - FAR, 0)], order[max(wave - NEAR, 0)]
        elif at == end:
            return True, work
        else:
            node, far, near = queue[at], queue[min(at + FAR, nodes)], queue[min(at + NEAR, nodes)]
            at = at + 1 if at < nodes else 0
        prefetch(far, arcs.starts, graph.ends, excess, current)
        prefetch(current[near], arcs.head, graph.open, arcs.residual, arcs.reverse)

        # The wave will still come to the nodes below its front, so those need not be queued.
        front = label[node] if in_wave else u32(0)
        first, last, arc, own = arcs.starts[node], graph.ends[node], current[node], label[node]
        while own < nodes:
            while arc < last:
                other = arcs.head[arc]
                if (graph.open[arc] & OUT) & (label[other] < own):
                    amount = min(excess[node], arcs.residual[arc])
                    push(graph, arc, amount)
                    excess[node], excess[other], work = (
                        excess[node] - amount,
                        excess[other] + amount,
                        work + 2,
                    )
                    if 0 < excess[other] <= amount and label[other] >= front:
                        queue[end], end = other, end + 1 if end < nodes else 0
                    if excess[node] == 0:
                        break
                arc += u32(1)
            if arc < last:
                break
            lowest = u32(nodes - 1)
            for out in range(first, last):  # An arc that is not residual counts with all bits set.
                lowest = min(lowest, u32(label[arcs.head[out]] | (u32(graph.open[out] & OUT) - u32(1))))
            own = label[node] = u32(max(lowest, own) + 1)
            arc, work = first, work + last - first + 4
        current[node] = arc
        wave_work = work if in_wave else wave_work
    return False, work


def _reached(graph: Subgraph, roots: I64, way: int) -> Bools:
    """The nodes that those with `roots > 0` can reach (`way` is OUT), or that can reach them (IN)."""
    reached = roots > 0
    _search(graph, reached, np.empty(len(roots), np.uint32), way)
    return reached


@in_place
def _search(graph: Subgraph, reached: Bools, stack: U32, way: int) -> None:
    count = 0
    for node in range(len(reached)):
        if reached[node]:
            stack[count], count = node, count + 1
    while count > 0:
        count -= 1
        tail = stack[count]
        for arc in range(graph.arcs.starts[tail], graph.ends[tail]):
            other = graph.arcs.head[arc]
            if graph.open[arc] & way and not reached[other]:
                reached[other], stack[count], count = True, other, count + 1
