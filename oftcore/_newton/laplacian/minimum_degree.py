"""The symbolic part of a partial Cholesky factorisation: which nodes to eliminate, and the fill that results.

Eliminating a node joins all its neighbours to each other. Nodes are taken by rising degree (Tinney and
Walker, 1967; see George and Liu, "The Evolution of the Minimum Degree Ordering Algorithm", 1989), for as long
as the counted work of the factor is less than what the multigrid is spared. The degrees stay small, so the
elimination graph is kept explicitly, and a node of degree d costs O(d^2).
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import U32, Bools
from oftcore._kernels.source import compiled, helper, i64, in_place, u32

u64 = np.uint64
# What one Newton step costs, in the units of `Step.work`: for a link and a node that are left to the
# multigrid, and for an entry and a multiplication of the factor, with their share of this analysis.
LINK_WORK, NODE_WORK, ENTRY_WORK, UPDATE_WORK = 160, 500, 18, 1
# No node of a higher degree is eliminated.
MOST_DEGREE = 16
# A hub has more edges than this. It is never eliminated, and its list holds only the other hubs.
_HUB_DEGREE = 200
# The search ends once the work is this many times the least that it has seen.
_OVERSHOOT = 1.3
# The degree that is allowed rises once a pass has eliminated under this share of the nodes.
_FEW = 0.03
# The inverse of a smaller pivot might overflow.
LEAST_PIVOT = 1e-290


class Pattern(NamedTuple):
    """The strictly lower triangle of a factor, with the nodes numbered by their places in `order`.

    The columns from `eliminated` on hold the links of the Schur complement.
    """

    order: U32
    eliminated: int
    starts: U32  # column j is rows[starts[j]:starts[j + 1]], in rising order
    rows: U32
    row_starts: U32  # likewise for `columns`
    columns: U32  # by row: the eliminated columns that have it, and a later row too
    slot: U32  # by edge, its place in `rows`; for a loop, the place after the last


class _Graph(NamedTuple):
    """Node v's neighbours are `pool[start[v]:start[v] + degree[v]]`. An eliminated node's stay there."""

    pool: U32
    start: U32
    degree: U32
    capacity: U32
    hub: Bools
    mark: U32


def multigrid_work(nodes: int, links: int) -> int:
    return NODE_WORK * nodes + LINK_WORK * links


def analyse(one: U32, two: U32, frozen: Bools, most_degree: int) -> tuple[Pattern, int, float, float]:
    """For the edges from `one` to `two`. Nodes that are `frozen` are not eliminated.

    Also returns the highest degree that is worth eliminating, and the work of a Newton step with the
    elimination and without it.
    """
    while True:
        graph, used = _adjacency(one, two, len(frozen))
        order = np.empty(len(frozen), np.uint32)
        waiting = np.flatnonzero(~(frozen | graph.hub)).astype(np.uint32)
        whole_work = _multigrid_work(graph)
        count, best_count, most_degree, work = _eliminate(
            graph, used, waiting, order, most_degree, whole_work
        )
        if count == best_count:
            break
    left = np.ones(len(frozen), np.bool_)
    left[order[:count]] = False
    order[count:] = np.concatenate([np.flatnonzero(left & ~graph.hub), np.flatnonzero(graph.hub)])
    return Pattern(order, count, *_pattern(graph, order, count, one, two)), most_degree, work, whole_work


@compiled
def _adjacency(one: U32, two: U32, nodes: int) -> tuple[_Graph, int]:
    """Without loops and parallel edges. Also returns how much of the pool is in use."""
    capacity, degree = np.zeros(nodes, np.uint32), np.zeros(nodes, np.uint32)
    for edge in range(len(one)):
        capacity[one[edge]] += 1
        capacity[two[edge]] += 1
    hub, start, used = capacity > _HUB_DEGREE, np.empty(nodes, np.uint32), 0
    for node in range(nodes):
        start[node] = used
        used += capacity[node]
    # Only the part that is written to takes memory.
    pool, mark = np.empty(min(12 * used + 2**16, 2**32 - 1), np.uint32), np.zeros(nodes, np.uint32)
    for edge in range(len(one)):
        for node, other in ((one[edge], two[edge]), (two[edge], one[edge])):
            pool[start[node] + degree[node]] = other
            degree[node] += (node != other) & (hub[other] | ~hub[node])
    for node in range(nodes):
        kept = u64(start[node])
        for place in range(kept, kept + u64(degree[node])):
            other = pool[kept] = pool[place]
            kept += u64(mark[other] != node + 1)
            mark[other] = node + 1
        degree[node] = kept - start[node]
    mark[:] = 0
    return _Graph(pool, start, degree, capacity, hub, mark), used


@in_place
def _multigrid_work(graph: _Graph) -> float:
    work = float(NODE_WORK * len(graph.start))
    for node in range(len(graph.start)):
        for other in graph.pool[graph.start[node] : graph.start[node] + graph.degree[node]]:
            work += LINK_WORK * _share(graph, u32(node), other)
    return work


@in_place
def _eliminate(
    graph: _Graph, used: int, waiting: U32, order: U32, most_degree: int, work: float
) -> tuple[int, int, int, float]:
    """Returns how many nodes it has put in `order`; and that count, the degree and the work at their best."""
    count, left, allowed, stamp = 0, len(waiting), 2, 0
    best_count, best_degree, least_work = 0, 0, work
    while left and allowed <= most_degree:
        before, left = left, 0
        for node in waiting[:before]:
            degree = i64(graph.degree[node])
            if degree > allowed or not _has_room(graph, node, used) or stamp > 2**31:
                waiting[left], left = node, left + 1
                continue
            used, fill = _join_neighbours(graph, node, used, stamp)
            order[count], count, stamp = node, count + 1, stamp + degree
            work += LINK_WORK * (fill - degree) - NODE_WORK + degree * (ENTRY_WORK + UPDATE_WORK * degree / 2)
            if work > _OVERSHOOT * least_work:
                return count, best_count, best_degree, least_work
        if before - left <= _FEW * before or not left:
            if work < least_work:
                best_count, best_degree, least_work = count, allowed, work
            allowed += 1 + allowed // 6
    return count, best_count, best_degree, least_work


@helper
def _share(graph: _Graph, node: u32, other: u32) -> float:
    """How much of a link its entry in the list of `node` stands for."""
    return 1.0 if graph.hub[other] and not graph.hub[node] else 0.5


@helper
def _has_room(graph: _Graph, pivot: u32, used: int) -> bool:
    """Whether the pool could take a new list for each neighbour."""
    first, count = u64(graph.start[pivot]), u64(graph.degree[pivot])
    for at in range(first, first + count):
        used += 2 * i64(graph.degree[graph.pool[at]]) + i64(count)
    return used <= len(graph.pool)


@helper
def _join_neighbours(graph: _Graph, pivot: u32, used: int, stamp: int) -> tuple[int, float]:
    """Link the neighbours of `pivot` to each other in its place. Returns the pool's use, and the fill."""
    pool, start, degree, capacity, hub, mark = graph
    first, count, fill = u64(start[pivot]), u64(degree[pivot]), 0.0
    for at in range(first, first + count):
        node, stamp = pool[at], stamp + 1
        begin = end = u64(start[node])
        length = u64(degree[node])
        if length + count > capacity[node] + u64(not hub[node]):
            size = u64(2) * length + count
            end, start[node], capacity[node], used = u64(used), used, size, used + i64(size)
        for place in range(begin, begin + length):
            other = pool[end] = pool[place]
            mark[other] = stamp
            end += u64(other != pivot)
        mark[node] = stamp
        for place in range(first, first + count):
            other = pool[place]
            if mark[other] != stamp and (hub[other] or not hub[node]):
                pool[end], end, fill = other, end + u64(1), fill + _share(graph, node, other)
        degree[node] = end - start[node]
    return used, fill


@compiled
def _pattern(
    graph: _Graph, order: U32, eliminated: int, one: U32, two: U32
) -> tuple[U32, U32, U32, U32, U32]:
    """Transposing twice sorts the columns."""
    nodes, pool = len(order), graph.pool
    rank = np.empty(nodes, np.uint32)
    for place in range(nodes):
        rank[order[place]] = place
    starts, row_starts = np.zeros(nodes + 1, np.uint32), np.zeros(nodes + 1, np.uint32)
    for column in range(nodes):
        first = end = u64(graph.start[order[column]])
        for at in range(first, first + u64(graph.degree[order[column]])):
            row = pool[end] = rank[pool[at]]
            end += u64(row > column)
            row_starts[row + 1] += row > column
        starts[column + 1] = starts[column] + end - first
    for row in range(nodes):
        row_starts[row + 1] += row_starts[row]
    rows, columns, cursor = (
        np.empty(starts[-1], np.uint32),
        np.empty(starts[-1], np.uint32),
        row_starts.copy(),
    )
    for column in range(nodes):
        first = u64(graph.start[order[column]])
        for at in range(first, first + u64(starts[column + 1] - starts[column])):
            columns[cursor[pool[at]]] = column
            cursor[pool[at]] += 1
    cursor, kept = starts.copy(), u64(0)
    for row in range(nodes):
        first, row_starts[row] = u64(row_starts[row]), kept
        for at in range(first, u64(row_starts[row + 1])):
            own = columns[kept] = columns[at]
            rows[cursor[own]] = row
            cursor[own] += 1
            kept += u64((own < eliminated) & (cursor[own] < starts[own + 1]))
    row_starts[nodes] = kept

    slot = np.empty(len(one), np.uint32)
    for edge in range(len(one)):
        low, high = min(rank[one[edge]], rank[two[edge]]), max(rank[one[edge]], rank[two[edge]])
        first, count = u64(starts[low]), u64(starts[low + 1] - starts[low])
        while count > 1:  # a binary search
            half = count >> u64(1)
            first, count = first + half * u64(rows[first + half] <= high), count - half
        slot[edge] = first if low != high else len(rows)
    return starts, rows, row_starts, columns[:kept].copy(), slot
