"""Exact elimination of the nodes of low degree, on the CPU: a partial sparse Cholesky factorisation.

What is left, the Schur complement, is the Laplacian of a smaller graph. Of a long and narrow network, or one
that is nearly a forest, next to nothing is left.

The edges are cut into blocks of consecutive ones, and each block eliminates only the nodes that no other
touches (substructuring). So a block's work stays in the cache, and the blocks go to different threads, while
the bits do not depend on the number of threads.

A pivot is the sum of its column's weights, and never a difference (Grassmann, Taksar and Heyman, 1985), so
the factor keeps its relative accuracy however far apart the weights are.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from oftcore._arrays import F64, I64, U32, Bools
from oftcore._kernels.source import compiled, in_place
from oftcore._newton.laplacian.minimum_degree import (
    LEAST_PIVOT,
    MOST_DEGREE,
    Pattern,
    analyse,
    multigrid_work,
)
from oftcore._system.threads import over_ranges

T = TypeVar("T")
u64 = np.uint64
# A block has this many edges, or else so many more that under this share of the blocks' nodes are shared.
_BLOCK_EDGES, _SHARED = 2**16, 0.2
# An elimination must spare this share of the work that the multigrid would have.
_LEAST_GAIN = 0.2


class Elimination:
    """The pattern of a partial factor. The graph that is left has the edges from `source` to `target`.

    Its nodes are the places in `kept`.
    """

    def __init__(self, patterns: list[Pattern], nodes: int, work: float, threads: int) -> None:
        self._patterns, self._nodes, self._threads = patterns, nodes, threads
        left = [pattern.order[pattern.eliminated :] for pattern in patterns]
        is_kept = np.zeros(nodes, np.bool_)
        is_kept[np.concatenate(left)] = True
        self.kept, number = np.flatnonzero(is_kept), np.cumsum(is_kept, dtype=np.uint32) - np.uint32(1)
        self._left = number[np.concatenate(left)]
        ends = [_links_left(pattern, number) for pattern in patterns]
        self.source, self.target = (np.concatenate(side) for side in zip(*ends, strict=True))
        # Of a factorisation and a solve, in looks at an edge.
        self.work = int(work - multigrid_work(len(self._left), len(self.source)))

        self._edges = _slices([len(pattern.slot) for pattern in patterns])
        self._links = _slices([len(source) for source, _ in ends])
        self._values = [np.empty(len(pattern.rows) + 1) for pattern in patterns]
        self._pivots = [np.empty(pattern.eliminated) for pattern in patterns]
        self._sides = [np.empty(len(pattern.order)) for pattern in patterns]

    def factor(self, weight: F64) -> F64:
        """Take one weight an edge. Returns the weights of the edges that are left."""
        left = np.empty(len(self.source))
        self._each(
            lambda k, pattern: _factor(
                pattern, weight[self._edges[k]], self._values[k], self._pivots[k], left[self._links[k]]
            )
        )
        return left

    def forward(self, b: F64) -> F64:
        """The right-hand side for the graph that is left."""
        self._each(lambda k, pattern: _forward(pattern, self._values[k], b, self._sides[k]))
        passed = [side[p.eliminated :] for side, p in zip(self._sides, self._patterns, strict=True)]
        return b[self.kept] + np.bincount(self._left, np.concatenate(passed), len(self.kept))

    def backward(self, kept: F64) -> F64:
        """The solution for the last `forward`, from that of the graph that is left."""
        x = np.zeros(self._nodes)
        x[self.kept] = kept
        self._each(lambda k, pattern: _backward(pattern, self._values[k], self._pivots[k], self._sides[k], x))
        return x

    def _each(self, work: Callable[[int, Pattern], None]) -> None:
        _in_parallel(lambda k: work(k, self._patterns[k]), len(self._patterns), self._threads)


def eliminate(source: U32, target: U32, nodes: int, threads: int) -> Elimination | None:
    """`None` if it does not pay, which is judged on one block before the others are analysed."""
    size = _BLOCK_EDGES
    while True:
        blocks = max(1, round(len(source) / size))
        bounds = np.arange(blocks + 1) * len(source) // blocks
        one, two, members, starts, shared = _split(source, target, nodes, bounds)
        if np.count_nonzero(shared[members]) <= _SHARED * len(members):
            break
        size *= 4

    def block(k: int, most_degree: int) -> tuple[Pattern, int, float, float]:
        own, edges = members[starts[k] : starts[k + 1]], slice(bounds[k], bounds[k + 1])
        pattern, degree, work, whole_work = analyse(one[edges], two[edges], shared[own], most_degree)
        return pattern._replace(order=own[pattern.order]), degree, work, whole_work

    probe = _, degree, work, whole_work = block(blocks // 2, MOST_DEGREE)
    if work >= (1 - _LEAST_GAIN) * whole_work:
        return None
    found = _in_parallel(lambda k: probe if k == blocks // 2 else block(k, degree), blocks, threads)
    return Elimination([each[0] for each in found], nodes, sum(each[2] for each in found), threads)


def _in_parallel(work: Callable[[int], T], count: int, threads: int) -> list[T]:
    parts = over_ranges(lambda first, last: [work(k) for k in range(first, last)], count, threads)
    return [result for part in parts for result in part]


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(end - length, end) for end, length in zip(np.cumsum(lengths), lengths, strict=True)]


def _links_left(pattern: Pattern, number: U32) -> tuple[U32, U32]:
    starts = pattern.starts[pattern.eliminated :]
    low = np.repeat(number[pattern.order[pattern.eliminated :]], np.diff(starts))
    return low, number[pattern.order[pattern.rows[starts[0] :]]]


@compiled
def _split(source: U32, target: U32, nodes: int, bounds: I64) -> tuple[U32, U32, U32, U32, Bools]:
    """Number the nodes of each block of edges from 0.

    Returns the edges' ends in those numbers, each block's nodes with where they start, and which nodes are in
    more than one block.
    """
    one, two, members = np.empty_like(source), np.empty_like(target), np.empty(2 * len(source), np.uint32)
    place, shared = np.zeros(nodes, np.uint32), np.zeros(nodes, np.bool_)  # `place` counts from 1
    starts, count = np.zeros(len(bounds), np.uint32), np.uint32(0)
    for block in range(len(bounds) - 1):
        first = count
        for edge in range(u64(bounds[block]), u64(bounds[block + 1])):
            for node in (source[edge], target[edge]):
                if place[node] <= first:
                    shared[node] = place[node] > 0
                    members[count] = node
                    count = place[node] = np.uint32(count + 1)
            one[edge], two[edge] = place[source[edge]] - first - 1, place[target[edge]] - first - 1
        starts[block + 1] = count
    return one, two, members[:count], starts, shared


@compiled
def _factor(pattern: Pattern, weight: F64, values: F64, pivots: F64, left: F64) -> None:
    """Left-looking. An eliminated column holds its weights over their sum, which is its pivot."""
    _, eliminated, starts, rows, row_starts, columns, slot = pattern
    values[:] = 0
    for edge in range(len(slot)):
        values[slot[edge]] += weight[edge]
    fill, cursor = np.zeros(len(pattern.order)), starts.copy()
    for column in range(u64(len(fill))):
        for at in range(u64(row_starts[column]), u64(row_starts[column + u64(1)])):
            earlier = u64(columns[at])
            own = u64(cursor[earlier])
            cursor[earlier] += 1
            link = values[own] * pivots[earlier]
            for place in range(own + u64(1), u64(starts[earlier + u64(1)])):
                fill[rows[place]] += link * values[place]
        first, end, total = u64(starts[column]), u64(starts[column + u64(1)]), 0.0
        for place in range(first, end):
            values[place] += fill[rows[place]]
            fill[rows[place]] = 0
            total += values[place]
        if column < u64(eliminated):
            pivots[column], inverse = total, 1 / total if total > LEAST_PIVOT else 0.0
            for place in range(first, end):
                values[place] *= inverse
    for link_left in range(len(left)):
        left[link_left] = values[starts[eliminated] + link_left]


@in_place
def _forward(pattern: Pattern, values: F64, b: F64, side: F64) -> None:
    """Each eliminated node shares out its right-hand side among its neighbours, by their weights."""
    starts, rows = pattern.starts, pattern.rows
    side[:] = 0
    for column in range(u64(pattern.eliminated)):
        own = side[column] = side[column] + b[pattern.order[column]]
        for place in range(u64(starts[column]), u64(starts[column + u64(1)])):
            side[rows[place]] += own * values[place]


@in_place
def _backward(pattern: Pattern, values: F64, pivots: F64, side: F64, x: F64) -> None:
    """The last node of a component has no pivot, and gets 0."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
    for kept in range(pattern.eliminated, len(order)):
        side[kept] = x[order[kept]]
    for back in range(pattern.eliminated):
        column = u64(pattern.eliminated - 1 - back)
        own = side[column] / pivots[column] if pivots[column] > LEAST_PIVOT else 0.0
        for place in range(u64(starts[column]), u64(starts[column + u64(1)])):
            own += values[place] * side[rows[place]]
        side[column] = x[order[column]] = own
