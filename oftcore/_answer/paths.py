"""Flow decomposition: a flow as amounts along paths, from nodes that send to nodes that receive, and cycles.

Invariant: what is left on the edges is a flow for what the nodes have left to send. Each path or cycle
empties an edge or a node, so there are no more of them than edges and nodes.
"""

import numpy as np
import pyarrow as pa

from oftcore import _numbers as numbers
from oftcore._answer.tables import ids_of
from oftcore._arrays import I64, Numbers
from oftcore._kernels.source import compiled
from oftcore._problem import Problem
from oftcore._tables import arrow

# What is left of a fractional amount is rounding, if it is less than this share of it.
_ROUNDING = 2.0**-40


def path_table(problem: Problem, flow: Numbers) -> pa.Table:
    edges = np.flatnonzero(flow != 0)
    backward, ends = flow[edges] < 0, (problem.source[edges], problem.target[edges])
    tail, head = np.where(backward, ends[::-1], ends).astype(np.int64)
    order = np.argsort(tail, kind="stable")
    edges, backward, tail, head = edges[order], backward[order], tail[order], head[order]
    amount = np.abs(flow[edges])

    excess = numbers.net_outflow(problem.nodes, tail, head, amount)
    if excess.dtype.kind == "O":
        excess, amount = excess.astype(np.float64), amount.astype(np.float64)
    share = _ROUNDING if amount.dtype.kind == "f" else 0.0
    through = np.bincount(tail, amount, problem.nodes) + np.bincount(head, amount, problem.nodes)
    # Only a node with a supply starts or ends a path for so little; elsewhere it is rounding.
    excess[(np.abs(excess) <= share * through) & (problem.supply == 0)] = 0
    starts = np.searchsorted(tail, np.arange(problem.nodes + 1))
    arcs, offsets, amounts = _decompose(starts, head, amount, excess, share)

    first, last = offsets[:-1], offsets[1:] - 1
    cost = problem.cost[edges] if problem.undirected else np.where(backward, -1, 1) * problem.cost[edges]
    if cost.dtype.kind == "i" and numbers.largest(cost) * problem.nodes >= 2.0**63:
        cost = cost.astype(np.float64)
    return pa.table(
        {
            "origin": ids_of(problem, tail[arcs[first]]),
            "destination": ids_of(problem, head[arcs[last]]),
            "amount": arrow.from_numpy(amounts),
            "cost": arrow.from_numpy(np.add.reduceat(cost[arcs], first)),
            "edges": pa.LargeListArray.from_arrays(arrow.from_numpy(offsets), arrow.from_numpy(edges[arcs])),
        }
    )


@compiled
def _decompose(
    starts: I64, head: I64, amount: Numbers, excess: Numbers, share: float
) -> tuple[I64, I64, Numbers]:
    """The walks' arcs end to end, where each begins, and their amounts. Uses up `amount` and `excess`."""
    nodes = len(excess)
    least, least_excess = share * amount, share * np.abs(excess)
    current, depth_of = starts[:-1].copy(), np.full(nodes, -1)
    walk, visited = np.empty(nodes + 1, np.int64), np.empty(nodes + 1, np.int64)
    arcs, offsets = np.empty(len(amount) + 1, np.int64), np.zeros(len(amount) + nodes + 1, np.int64)
    amounts, count = np.empty(len(amount) + nodes, amount.dtype), 0

    # First from each node that sends; then, with only cycles left, from every node.
    for turn in range(2 * nodes):
        origin, sending = turn % nodes, turn < nodes
        depth, visited[0], depth_of[origin] = 0, origin, 0
        while not sending or excess[origin] > least_excess[origin]:
            node = visited[depth]
            while current[node] < starts[node + 1] and amount[current[node]] <= least[current[node]]:
                current[node] += 1
            if sending and -excess[node] > least_excess[node]:
                begin, end, most = 0, depth, min(excess[origin], -excess[node])
            elif current[node] == starts[node + 1]:
                if not depth:
                    break
                depth_of[node], amount[walk[depth - 1]] = -1, 0  # A dead end, which only rounding leaves.
                depth -= 1
                continue
            else:
                arc = walk[depth] = current[node]
                if depth_of[head[arc]] < 0:
                    depth += 1
                    visited[depth], depth_of[head[arc]] = head[arc], depth
                    continue
                begin, end, most = depth_of[head[arc]], depth + 1, amount[arc]

            for step in range(begin, end):
                most = min(most, amount[walk[step]])
            at = offsets[count]
            if at + end - begin > len(arcs):
                arcs = np.concatenate((arcs, np.empty_like(arcs)))
            for step in range(begin, end):
                amount[walk[step]] -= most
                arcs[at + step - begin] = walk[step]
            amounts[count], offsets[count + 1] = most, at + end - begin
            count += 1
            if end == depth:
                excess[origin] -= most
                excess[node] += most
            while depth > begin:
                depth_of[visited[depth]] = -1
                depth -= 1
        for step in range(depth + 1):
            depth_of[visited[step]] = -1
    return arcs[: offsets[count]], offsets[: count + 1], amounts[:count]
