"""Cost scaling by push-relabel, with partial augmentations and global updates.

Invariant: the pseudoflow is epsilon-optimal, which means that no residual arc has a reduced cost below
-epsilon. Each phase divides epsilon and restores the balance. The last one stops just short of exact, and the
crossover takes over. The method is that of Goldberg and Tarjan (1990), as OR-Tools' `min_cost_flow.h` sets it
out.
"""

import math

import numpy as np

from oftcore._arrays import I64, U32, UNLIMITED
from oftcore._kernels.source import helper, i64, in_place, u32
from oftcore._solvers.context import Context
from oftcore._solvers.network import Network, Start, Step, Steps
from oftcore._solvers.push_relabel import refuse_if_trapped
from oftcore._solvers.residual import Arcs, build_arcs, read_flow, send

# Epsilon falls by this factor in each phase: a third faster than 8 on GOTO and NETGEN graphs.
_FALL = 16
# Flow moves along up to this many arcs at once, which saves most of the pushing to and fro.
_PATH = 4
# The last epsilon is 2^-this of a cost unit, where int64 has the room: few pivots are then left to do.
_EXTRA_BITS = 4
# Potentials are set afresh from distances after this many relabellings a node.
_RELABELS = 1.0
# What a global update and the relabellings after it cost, by edge and by node.
_EDGE_WORK, _NODE_WORK = 30, 200


def _fits(network: Network) -> bool:
    """Whether no node's excess can overflow when all its edges are full."""
    capacity = network.useful_capacity()
    sums = (np.bincount(end, capacity, network.nodes).max() for end in (network.source, network.target))
    return bool(max(sums) + network.total_supply < 2.0**63 - 2.0**32)


def solve(network: Network, context: Context, start: Start | None) -> Steps[Start | None]:
    """A feasible flow that is all but optimal, from scratch; `None` if the excesses could overflow."""
    if not _fits(network):
        return None
    nodes = network.nodes
    bits = min(_EXTRA_BITS, 58 - (network.largest_cost * nodes).bit_length())
    cost = network.cost << bits if bits >= 0 else network.cost >> -bits
    arcs = build_arcs(nodes, network.source, network.target, network.useful_capacity(), cost)
    excess, potential = network.supply.copy(), np.zeros(nodes, np.int64)
    rank, first, after, before = (np.empty(nodes + 1, np.int64) for _ in range(4))
    current, queue, path = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32), np.empty(_PATH, np.uint32)

    epsilon = largest = max(2, int(cost.max(initial=0)))
    work = _EDGE_WORK * network.edges + _NODE_WORK * nodes
    while True:
        epsilon = max(1, epsilon // _FALL)
        _saturate_negative_arcs(arcs, potential, excess)
        while excess.any():
            yield Step(work, 1 - math.log(_FALL * epsilon, _FALL * largest), lambda: potential / 2.0**bits)
            if not _global_update(arcs, potential, excess, epsilon, rank, first, after, before):
                refuse_if_trapped(arcs, excess)
            _discharge(arcs, potential, excess, epsilon, current, queue, path, int(_RELABELS * nodes) + 1)
        potential[:] -= potential.min()
        if epsilon == 1:
            break
    flow = read_flow(arcs, network.source, network.target)
    core = np.flatnonzero(flow)
    return Start(potential >> bits if bits >= 0 else potential << -bits, core, flow[core], 2.0**-bits)


@in_place
def _saturate_negative_arcs(arcs: Arcs, potential: I64, excess: I64) -> None:
    for node in range(len(excess)):
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            if arcs.residual[arc] > 0 and arcs.cost[arc] + potential[arcs.head[arc]] < potential[node]:
                excess[node] -= arcs.residual[arc]
                excess[arcs.head[arc]] += arcs.residual[arc]
                send(arcs, u32(arc), arcs.residual[arc])


@in_place
def _global_update(
    arcs: Arcs, potential: I64, excess: I64, epsilon: int, rank: I64, first: I64, after: I64, before: I64
) -> bool:
    """Raise each node by its distance to a deficit, in epsilons. Returns whether every excess was reached."""
    nodes, waiting = len(excess), 0
    first[:] = nodes
    for node in range(nodes):
        rank[node] = nodes
        waiting += excess[node] > 0
        if excess[node] < 0:
            rank[node], after[node], before[first[0]], first[0] = 0, first[0], node, node
    level = 0
    while level < nodes and waiting > 0:
        node = first[level]
        if node == nodes:
            level += 1
            continue
        first[level] = after[node]
        waiting -= excess[node] > 0
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            other = arcs.head[arc]
            old = rank[other]
            if old <= level or arcs.residual[arcs.reverse[arc]] == 0:
                continue
            reduced = potential[node] - potential[other] - arcs.cost[arc]
            if reduced >= (old - level - 1) * epsilon:
                continue
            new = level if reduced < 0 else level + 1 + i64(np.uint64(reduced) // np.uint64(epsilon))
            if old < nodes:
                if first[old] == other:
                    first[old] = after[other]
                else:
                    after[before[other]], before[after[other]] = after[other], before[other]
            rank[other], after[other], before[first[new]], first[new] = new, first[new], other, other
    for node in range(nodes):
        potential[node] += min(rank[node], level) * epsilon
    return waiting == 0


@in_place
def _discharge(
    arcs: Arcs, potential: I64, excess: I64, epsilon: int, current: U32, queue: U32, path: U32, relabels: int
) -> None:
    """Move excesses along arcs of negative reduced cost, raising nodes that have none, `relabels` times."""
    nodes, count, at = len(excess), 0, 0
    for node in range(nodes):
        current[node] = arcs.starts[node]
        if excess[node] > 0:
            queue[count] = node
            count += 1
    while at < count and relabels > 0:
        start = queue[at % nodes]
        while excess[start] > 0 and relabels > 0:
            tip, length = start, 0
            while length < len(path) and excess[tip] >= 0 and relabels > 0:
                arc, least = _admissible_arc(arcs, potential, tip, current[tip])
                if least < 0:
                    current[tip] = path[length] = arc
                    length += 1
                    tip = arcs.head[arc]
                    continue
                for earlier in range(arcs.starts[tip], current[tip]):
                    if arcs.residual[earlier] > 0 and arcs.head[earlier] != tip:
                        least = min(
                            least, arcs.cost[earlier] + potential[arcs.head[earlier]] - potential[tip]
                        )
                if length > 0:  # The reverse arc will be residual once flow has come.
                    length -= 1
                    back = arcs.reverse[path[length]]
                    least = min(least, arcs.cost[back] + potential[arcs.head[back]] - potential[tip])
                    following = arcs.head[back]
                elif least == UNLIMITED:
                    return
                else:
                    following = start
                potential[tip] += least + epsilon
                current[tip] = arcs.starts[tip]
                relabels -= 1
                tip = following

            node = start
            for step in range(length):
                arc = path[step]
                amount, other = min(excess[node], arcs.residual[arc]), arcs.head[arc]
                send(arcs, arc, amount)
                excess[node] -= amount
                had = excess[other]
                excess[other] += amount
                stays = step + 1 == length or excess[other] > arcs.residual[path[step + 1]]
                if had <= 0 < excess[other] and stays and count - at < nodes:
                    queue[count % nodes] = other
                    count += 1
                node = other
        at += 1


@helper
def _admissible_arc(arcs: Arcs, potential: I64, node: u32, first: u32) -> tuple[u32, int]:
    """The first residual arc from `first` on with a negative reduced cost; else the least reduced cost."""
    least, own = UNLIMITED, potential[node]
    for arc in range(first, arcs.starts[node + 1]):
        if arcs.residual[arc] > 0 and arcs.head[arc] != node:
            reduced = arcs.cost[arc] + potential[arcs.head[arc]] - own
            if reduced < 0:
                return u32(arc), reduced
            least = min(least, reduced)
    return first, least
