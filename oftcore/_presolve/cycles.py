"""Bellman-Ford: potentials under which no edge is negative, or a cycle that rules them out.

Each pass scans the nodes in the reverse postorder of a depth-first search, as in Goldberg and Radzik (1993),
"A heuristic improvement of the Bellman-Ford algorithm". The first search follows all edges, so a graph
without cycles takes one pass however its nodes are numbered. Later ones follow the edges of reduced cost 0 or
less.

Invariant: each node's potential is minus the cost of the path that its parent edges trace, or less.
Complexity: O(nm) at worst, and a few passes in practice.
"""

import numpy as np

from oftcore._arrays import I8, I32, I64, U32, Numbers
from oftcore._devices.cpu import Cpu
from oftcore._kernels.source import compiled
from oftcore._solvers.network import OutOfTime
from oftcore._system.clock import Clock

# A float potential is raised only by more than this share of itself; less would be rounding.
_NOISE = 2.0**-49
# The states of a node: its edges are in order, it waits in the list for a pass, or this pass will scan it.
_SCANNED, _WAITING, _ORDERED = range(3)
# Edges scanned between two looks at the clock, compiled and interpreted.
_SLICE, _INTERPRETED_SLICE = 2**23, 2**16


class NegativeCycle(Exception):
    def __init__(self, edges: I64) -> None:
        self.edges = edges


def least_potentials(nodes: int, source: I32, target: I32, cost: Numbers, clock: Clock) -> Numbers:
    """The least potentials of at least 0 that leave no negative reduced cost.

    `cost` is int64, float64 or, for a slow search that cannot overflow or round, Python integers.
    Raises `NegativeCycle` and `OutOfTime`.
    """
    order = None
    if (source[1:] >= source[:-1]).all():
        starts = np.searchsorted(source, np.arange(nodes + 1, dtype=np.int32)).astype(np.uint32)
    else:
        starts, order = Cpu(1).group(source.astype(np.uint32), nodes)
        source, target, cost = source[order], target[order], cost[order]
    potential, parent = np.zeros(nodes, cost.dtype), np.full(nodes, -1, np.int64)
    state, counts = np.full(nodes, _WAITING, np.int8), np.array([nodes, 0, 0])
    waiting, (postorder, path, next_edge) = np.arange(nodes, dtype=np.uint32), np.empty((3, nodes), np.uint32)
    noise = _NOISE if cost.dtype.kind == "f" else 0.0
    interpreted = cost.dtype.kind == "O"
    relax, work = (_relax.py_func, _INTERPRETED_SLICE) if interpreted else (_relax, _SLICE)  # type: ignore[attr-defined]
    while counts[0]:
        relax(
            starts,
            target,
            cost,
            noise,
            potential,
            parent,
            state,
            waiting,
            postorder,
            path,
            next_edge,
            counts,
            work,
        )
        if counts[1] >= nodes or not counts[0]:
            counts[1] = 0
            if len(cycle := _cycle_of_parents(source, parent)):
                raise NegativeCycle(cycle if order is None else order[cycle].astype(np.int64))
        if counts[0] and clock.expired:
            raise OutOfTime(np.zeros(nodes))
    return potential


@compiled
def _relax(
    starts: U32,
    target: I32,
    cost: Numbers,
    noise: float,
    potential: Numbers,
    parent: I64,
    state: I8,
    waiting: U32,
    postorder: U32,
    path: U32,
    next_edge: U32,
    counts: I64,
    work: int,
) -> None:
    """Make passes until `work` is spent or a look for a cycle is due.

    `counts` has the nodes that wait, the potentials that were raised, and the passes made.
    """
    while counts[0] > 0 and counts[1] < len(potential) and work > 0:
        ordered, all_edges = 0, counts[2] == 0
        for root in waiting[: counts[0]]:
            if state[root] != _WAITING:
                continue
            state[root], path[0], next_edge[0], depth = _ORDERED, root, starts[root], 0
            while depth >= 0:
                node = path[depth]
                for edge in range(next_edge[depth], starts[node + 1]):
                    other = target[edge]
                    if state[other] != _ORDERED and (
                        all_edges or potential[node] - cost[edge] >= potential[other]
                    ):
                        next_edge[depth] = edge + 1
                        depth += 1
                        state[other], path[depth], next_edge[depth] = _ORDERED, other, starts[other]
                        break
                else:
                    postorder[ordered] = node
                    ordered, depth = ordered + 1, depth - 1
        count = raised = 0
        for node in postorder[:ordered][::-1]:
            state[node] = _SCANNED
            work -= int(starts[node + 1]) - int(starts[node]) + 1
            for edge in range(starts[node], starts[node + 1]):
                other, wanted = target[edge], potential[node] - cost[edge]
                if wanted <= potential[other]:
                    continue
                if noise == 0 or wanted - potential[other] > noise * max(wanted, potential[node]):
                    potential[other], parent[other] = wanted, edge
                    raised += 1
                    if state[other] == _SCANNED:
                        state[other], waiting[count] = _WAITING, other
                        count += 1
        counts[0], counts[1], counts[2] = count, counts[1] + max(raised, ordered), counts[2] + 1


@compiled
def _cycle_of_parents(source: I32, parent: I64) -> I64:
    """A cycle among the edges that last raised each node. Any such cycle is negative."""
    seen_from = np.full(len(parent), -1, np.int64)
    for start in range(len(parent)):
        node = start
        while seen_from[node] < 0 and parent[node] >= 0:
            seen_from[node] = start
            node = source[parent[node]]
        if seen_from[node] == start:
            edges = [parent[node]]
            while source[edges[-1]] != node:
                edges.append(parent[source[edges[-1]]])
            return np.array(edges[::-1])
    return np.zeros(0, np.int64)
