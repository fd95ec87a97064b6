"""Potentials under which no edge is negative, or a cycle that rules them out: Bellman-Ford with a queue."""

import numpy as np

from oftcore._arrays import I32, I64, U32, Numbers
from oftcore._devices.cpu import Cpu
from oftcore._kernels.source import compiled

# A float potential is raised only by more than this share of itself; less would be rounding.
_NOISE = 2.0**-49


class NegativeCycle(Exception):
    def __init__(self, edges: I64) -> None:
        self.edges = edges


def least_potentials(nodes: int, source: I32, target: I32, cost: Numbers) -> Numbers:
    """The least potentials of at least 0 that leave no negative reduced cost. Raises `NegativeCycle`."""
    starts, order = Cpu(1).group(source.astype(np.uint32), nodes)
    potential, reason = np.zeros(nodes, cost.dtype), np.full(nodes, -1, np.int64)
    noise = _NOISE if cost.dtype.kind == "f" else 0.0
    cycle = _relax(starts, source[order], target[order], cost[order], noise, potential, reason)
    if len(cycle):
        raise NegativeCycle(order[cycle].astype(np.int64))
    return potential


@compiled
def _relax(
    starts: U32, source: I32, target: I32, cost: Numbers, noise: float, potential: Numbers, reason: I64
) -> I64:
    nodes = len(potential)
    queue, queued = np.arange(nodes), np.ones(nodes, np.bool_)
    at, count, raised = 0, nodes, 0
    while at < count:
        node = queue[at % nodes]
        at += 1
        queued[node] = False
        for edge in range(starts[node], starts[node + 1]):
            other, wanted = target[edge], potential[node] - cost[edge]
            if wanted - potential[other] > noise * max(wanted, potential[node]):
                potential[other], reason[other] = wanted, edge
                raised += 1
                if not queued[other]:
                    queued[other], queue[count % nodes] = True, other
                    count += 1
        if raised >= nodes:
            raised = 0
            cycle = _cycle_of_reasons(source, reason)
            if len(cycle):
                return cycle
    return _cycle_of_reasons(source, reason)


@compiled
def _cycle_of_reasons(source: I32, reason: I64) -> I64:
    """A cycle among the edges that last raised each node. Any such cycle is negative."""
    seen_from = np.full(len(reason), -1, np.int64)
    for start in range(len(reason)):
        node = start
        while seen_from[node] < 0 and reason[node] >= 0:
            seen_from[node] = start
            node = source[reason[node]]
        if seen_from[node] == start:
            edges = [reason[node]]
            while source[edges[-1]] != node:
                edges.append(reason[source[edges[-1]]])
            return np.array(edges[::-1])
    return np.zeros(0, np.int64)
