"""Take out of a flow what only goes round in circles: a depth-first search cancels each cycle that it closes.

The method is the flow decomposition of Ahuja, Magnanti and Orlin (1993), "Network Flows", section 3.5.

Invariant: every node's balance stays as it is, and no amount grows or changes its sign.
Complexity: O(n + m), and the length of each cycle that is cancelled, of which there are at most m.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from oftcore._arrays import I32, I64, Numbers

# Rounds of dropping the arcs that nothing enters or leaves. They leave none of a shallow flow.
_PEELINGS = 4
# On fewer arcs than this, a search in Python is quicker than loading a kernel.
_MANY_ARCS = 50_000


def without_cycles(source: I32, target: I32, amount: Numbers, nodes: int) -> Numbers:
    """`amount` is by edge, and negative where it runs against the edge."""
    edges = np.flatnonzero(amount != 0)
    against = amount[edges] < 0
    tail, head = (
        np.where(against, target[edges], source[edges]),
        np.where(against, source[edges], target[edges]),
    )
    for _ in range(_PEELINGS):
        inner = (np.bincount(head, minlength=nodes) > 0)[tail] & (np.bincount(tail, minlength=nodes) > 0)[
            head
        ]
        edges, tail, head = edges[inner], tail[inner], head[inner]
    if not len(edges):
        return amount
    order = np.argsort(tail, kind="stable")
    edges, ends = edges[order], np.cumsum(np.bincount(tail, minlength=nodes))
    columns = [
        np.abs(amount[edges]),
        head[order],
        ends,
        np.append(0, ends[:-1]),
        np.full(nodes, -1),
        np.zeros_like(ends),
    ]
    if len(edges) >= _MANY_ARCS and amount.dtype.kind != "O":
        _compiled_cancel()(*columns)
    else:
        _cancel(*(columns := [column.tolist() for column in columns]))
    left, amount = np.array(columns[0], amount.dtype), amount.copy()
    amount[edges] = np.where(amount[edges] < 0, -left, left)
    return amount


@cache
def _compiled_cancel() -> Callable[..., None]:
    from oftcore._kernels.source import in_place

    return in_place(_cancel)


def _cancel(left: Numbers, head: I32, ends: I64, arc: I64, depth_of: I64, path: I64) -> None:
    """A node's arcs are those from its `arc` to its end. The first leads on along the `path` of nodes."""
    for root in range(len(ends)):
        depth, path[0], depth_of[root] = 0, root, 0
        while depth >= 0:
            node = path[depth]
            if arc[node] == ends[node]:
                depth_of[node], depth = -1, depth - 1
                continue
            other = head[arc[node]]
            if left[arc[node]] == 0 or arc[other] == ends[other]:
                arc[node] += 1
            elif depth_of[other] < 0:
                depth += 1
                path[depth], depth_of[other] = other, depth
            else:
                least, narrowest = left[arc[node]], depth
                for place in range(depth, depth_of[other] - 1, -1):
                    if left[arc[path[place]]] <= least:
                        least, narrowest = left[arc[path[place]]], place
                for place in range(depth, depth_of[other] - 1, -1):
                    left[arc[path[place]]] -= least
                    depth_of[path[place]] = -1 if place > narrowest else place
                depth = narrowest
