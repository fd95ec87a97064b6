"""Eliminate the nodes that have one or two edges, which peels trees and contracts chains.

The balance at such a node fixes the flow on one of its edges, given that on the other. So its two edges
become one edge between its neighbours, and its supply moves to them. A single edge has its flow fixed. The
neighbours may be left with two edges or fewer, and go next.

Invariant: costs stay at least 0, and the total supply does not grow. A node whose edges cannot balance it
stays, for a solver to find that there is no flow.
Complexity: O(n + m). No adjacency lists are built: the sums of a node's edge numbers and of their squares
tell which the last two are.
"""

from typing import Any, NamedTuple

import numpy as np

from oftcore._arrays import I32, I64, U32, UNLIMITED, Bools, Numbers
from oftcore._kernels.source import helper, i64, in_place
from oftcore._solvers.network import MOST_SUPPLY, Network

u64 = np.uint64
_INCIDENT = np.dtype([("count", "i8"), ("sum", "u8"), ("squares", "u8")])
# An eliminated node's two edges as they were. For a node with one edge, both are that one.
_ELIMINATED = np.dtype(
    [
        ("node", "i4"),
        ("edge", "i4", 2),
        ("neighbour", "i4", 2),
        ("enters", "u1", 2),
        ("along", "?"),  # the new edge, which takes the number of the first, runs from the first neighbour
        ("cost", "i8", 2),
        ("capacity", "i8", 2),
        ("inflow", "i8"),  # to the node from the first neighbour, while the new edge is empty
        ("supply", "i8"),
        ("spent", "f8"),  # the cost of the two edges' flow, while the new edge is empty
    ],
    align=True,
)


class Graph(NamedTuple):
    """The edges that are gone have no capacity."""

    source: I32
    target: I32
    cost: I64
    capacity: I64
    supply: I64


def eliminate(network: Network) -> tuple[Graph, Numbers]:
    """What is left, and the log of the eliminated nodes. Every edge must have some capacity."""
    source, target, cost = network.source.copy(), network.target.copy(), network.cost.copy()
    graph = Graph(source, target, cost, np.minimum(network.capacity, MOST_SUPPLY), network.supply.copy())
    log = np.empty(network.nodes, _ELIMINATED)
    count = _eliminate(graph, np.zeros(network.nodes, _INCIDENT), np.empty(network.nodes, np.uint32), log)
    return graph, log[:count]


@in_place
def _eliminate(graph: Graph, incident: Numbers, stack: U32, log: Numbers) -> int:
    for edge in range(len(graph.source)):
        if graph.source[edge] == graph.target[edge]:
            graph.capacity[edge] = 0
        else:
            _count(graph, incident, edge, 1)
    stacked = count = 0
    for node in range(len(incident) - 1, -1, -1):
        stack[stacked], stacked = node, stacked + (incident[node].count <= 2)
    while stacked > 0:
        stacked -= 1
        node, entry = i64(stack[stacked]), log[count]
        if incident[node].count == 0:
            continue
        _note_edges(graph, incident, node, entry)
        before = incident[entry.neighbour[0]].count, incident[entry.neighbour[1]].count
        if _merge_edges(graph, incident, entry):
            count += 1
            for side in range(1 + (entry.neighbour[0] != entry.neighbour[1])):
                if incident[entry.neighbour[side]].count <= 2 < before[side]:
                    stack[stacked], stacked = entry.neighbour[side], stacked + 1
    return count


@helper
def _count(graph: Graph, incident: Numbers, edge: int, times: int) -> None:
    """Add the edge to both its ends, or with -1 take it off. The sums wrap round at 2^64."""
    for node in (graph.source[edge], graph.target[edge]):
        incident[node].count += times
        incident[node].sum += u64(times * edge)
        incident[node].squares += u64(times * edge * edge)


@helper
def _note_edges(graph: Graph, incident: Numbers, node: int, entry: Any) -> None:
    """Fill in the node's edges, with one that enters it first."""
    total = one = two = i64(incident[node].sum)
    if incident[node].count == 2:  # (a - b)^2 = 2 (a^2 + b^2) - (a + b)^2
        apart = u64(2) * incident[node].squares - incident[node].sum * incident[node].sum
        one = (total - i64(np.sqrt(apart) + 0.5)) // 2
        two = total - one
    entry.node, entry.supply = node, graph.supply[node]
    for side, edge in enumerate((one, two) if graph.target[one] == node else (two, one)):
        entry.edge[side], entry.cost[side], entry.capacity[side] = (
            edge,
            graph.cost[edge],
            graph.capacity[edge],
        )
        entry.enters[side] = graph.target[edge] == node
        entry.neighbour[side] = graph.source[edge] if entry.enters[side] else graph.target[edge]


@helper
def _merge_edges(graph: Graph, incident: Numbers, entry: Any) -> bool:
    """Returns False, and changes nothing, if no flow on the edges balances the node."""
    first, second, supply = entry.edge[0], entry.edge[1], entry.supply
    # The inflow from the first neighbour is from `least` to `most`, and costs `slope` a unit.
    least, most = (0, entry.capacity[0]) if entry.enters[0] else (-entry.capacity[0], 0)
    slope = entry.cost[0] if entry.enters[0] else -entry.cost[0]
    # The outflow to the second neighbour is that inflow plus the supply.
    low, high = (-entry.capacity[1], 0) if entry.enters[1] else (0, entry.capacity[1])
    onward = -entry.cost[1] if entry.enters[1] else entry.cost[1]
    if first == second:
        low = high = 0
    least, most = max(least, low - supply), min(most, high - supply)
    if least > most:
        return False
    entry.along = slope + onward >= 0
    entry.inflow = inflow = least if entry.along else most
    entry.spent = float(slope) * inflow + float(onward) * (inflow + supply)
    graph.supply[entry.neighbour[0]] -= inflow
    graph.supply[entry.neighbour[1]] += inflow + supply
    graph.supply[entry.node] = graph.capacity[first] = graph.capacity[second] = 0
    _count(graph, incident, first, -1)
    if first != second:
        _count(graph, incident, second, -1)
    if least < most and entry.neighbour[0] != entry.neighbour[1]:
        tail = 0 if entry.along else 1
        graph.source[first], graph.target[first] = entry.neighbour[tail], entry.neighbour[1 - tail]
        graph.cost[first], graph.capacity[first] = abs(slope + onward), most - least
        _count(graph, incident, first, 1)
    return True


@in_place
def restore(log: Numbers, flow: I64, potential: I64) -> None:
    """Give the eliminated edges their flows, and the nodes potentials that keep complementary slackness."""
    for entry in log[::-1]:
        inflow = entry.inflow + (flow[entry.edge[0]] if entry.along else -flow[entry.edge[0]])
        lowest, highest = -UNLIMITED, UNLIMITED
        for side in range(1 + (entry.edge[0] != entry.edge[1])):
            amount = flow[entry.edge[side]] = abs(inflow + side * entry.supply)
            enters, cost = entry.enters[side], entry.cost[side]
            tight = potential[entry.neighbour[side]] + (-cost if enters else cost)
            if amount < entry.capacity[side] if enters else amount > 0:
                lowest = max(lowest, tight)
            else:
                highest = min(highest, tight)
        potential[entry.node] = highest if lowest == -UNLIMITED else lowest


@in_place
def restore_cut(log: Numbers, inside: Bools) -> None:
    """Put each node on the side that leaves more supply trapped inside the cut."""
    for entry in log[::-1]:
        gain = entry.supply
        for side in range(1 + (entry.edge[0] != entry.edge[1])):
            if entry.enters[side] and inside[entry.neighbour[side]]:
                gain = min(gain, MOST_SUPPLY - 1) + entry.capacity[side]
            elif not entry.enters[side] and not inside[entry.neighbour[side]]:
                gain = max(gain, -MOST_SUPPLY) - entry.capacity[side]
        inside[entry.node] = gain > 0
