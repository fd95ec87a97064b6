"""Route as much of the supply as can be, at any cost: push-relabel, first in first out."""

import numpy as np

from oftcore._arrays import I32, I64, Bools
from oftcore._clock import Clock
from oftcore._exact.arcs import Arcs, build_arcs
from oftcore._exact.network import NoFlow, OutOfTime
from oftcore._kernels.source import in_place


def feasible_flow(
    source: I32, target: I32, capacity: I64, supply: I64, clock: Clock, flow: I64 | None = None
) -> I64:
    """A flow that meets the supplies, found from `flow` on. Raises `NoFlow`, with two minimum cuts, if none does."""
    nodes = len(supply)
    arcs = build_arcs(nodes, source, target, capacity)
    excess = supply.copy()
    if flow is not None:
        arcs.room[arcs.forward] -= flow
        arcs.room[arcs.twin[arcs.forward]] += flow
        np.subtract.at(excess, source, flow)
        np.add.at(excess, target, flow)
    height, queue, current = (np.empty(nodes, np.int64) for _ in range(3))
    while True:
        _search(arcs, excess, -1, height, queue)
        if not _push(arcs, excess, height, queue, current):
            break
        if clock.expired:
            raise OutOfTime(np.zeros(nodes))
    if not excess.any():
        return arcs.flow()
    cut_off: Bools = height == nodes
    _search(arcs, excess, 1, height, queue)
    raise NoFlow(height < nodes, cut_off, most_flow=arcs.flow())


@in_place
def _search(arcs: Arcs, excess: I64, sign: int, height: I64, queue: I64) -> None:
    """Count the arcs from the nearest excess (`sign` 1) or to the nearest deficit (-1); `nodes` if there is none."""
    nodes, count, at = len(excess), 0, 0
    for node in range(nodes):
        height[node] = nodes
        if sign * excess[node] > 0:
            height[node], queue[count] = 0, node
            count += 1
    while at < count:
        node = queue[at]
        at += 1
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            other = arcs.head[arc]
            if height[other] == nodes and (arcs.room[arc] if sign > 0 else arcs.room[arcs.twin[arc]]) > 0:
                height[other], queue[count] = height[node] + 1, other
                count += 1


@in_place
def _push(arcs: Arcs, excess: I64, height: I64, queue: I64, current: I64) -> bool:
    """Push downhill until a new search is due. Returns whether any excess could reach a deficit."""
    nodes, count = len(excess), 0
    for node in range(nodes):
        current[node] = arcs.starts[node]
        if excess[node] > 0 and height[node] < nodes:
            queue[count] = node
            count += 1
    found = count > 0
    at, budget = 0, len(arcs.head) // 2 + nodes
    while at < count and budget > 0:
        node = queue[at % nodes]
        at += 1
        first, end = np.int64(arcs.starts[node]), np.int64(arcs.starts[node + 1])
        while excess[node] > 0 and height[node] < nodes:
            arc = current[node]
            if arc == end:
                lowest = nodes - 1
                for out in range(first, end):
                    if arcs.room[out] > 0:
                        lowest = min(lowest, height[arcs.head[out]])
                height[node], current[node] = max(lowest, height[node]) + 1, first
                budget -= end - first + 4
                continue
            other = arcs.head[arc]
            if arcs.room[arc] > 0 and height[other] < height[node]:
                amount = min(excess[node], arcs.room[arc])
                arcs.room[arc] -= amount
                arcs.room[arcs.twin[arc]] += amount
                excess[node] -= amount
                if excess[other] <= 0 < excess[other] + amount:
                    queue[count % nodes] = other
                    count += 1
                excess[other] += amount
            else:
                current[node] += 1
    return found
