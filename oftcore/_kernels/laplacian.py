"""The kernels of `_newton/laplacian/`. A *link* joins two nodes, whatever edges it stands for."""

import numpy as np

from oftcore._arrays import F64, U32, Bools
from oftcore._kernels.layout import FOLD, SEGMENT
from oftcore._kernels.source import f64, helper, i64, kernel, thread, threads, u32

# Weights are scaled by a random factor up to 1 plus this before they are compared. That breaks ties, and
# keeps the chains of ever heavier links short where the weights are smooth.
JITTER = 0.5
# A node looks this far for the root of its tree.
_LONGEST_WALK = 48
# An aggregate is cut off from its tree at every multiple of this depth.
DEPTH = 3
# The damping of Jacobi's method.
_DAMPING = 0.8
# A coarse node's residual is off by the rounding of the flows inside it, so lighter links than this share of
# its volume cannot tell it where to go.
_ROUNDING = 1e-14
# The inverse of a smaller degree might overflow.
_LEAST_DEGREE = 1e-290
# A preconditioned step is about 1 long. A far longer one comes from rounding, along a direction that is
# constant.
_LONGEST_STEP = 10.0


@kernel
def sort_ends(first: int, last: int, one: U32, two: U32, label: U32, nodes: int, low: U32, high: U32) -> None:
    """The lower and the higher label of each edge's ends. A loop gets `nodes` as its higher one."""
    for e in range(first + thread(), last, threads()):
        a = label[one[e]]
        b = label[two[e]]
        low[e] = min(a, b)
        high[e] = u32(nodes) if a == b else max(a, b)


@kernel
def mark_links(first: int, last: int, order: U32, low: U32, high: U32, is_first: Bools) -> None:
    """With the edges sorted by their ends: whether each is the first of its link."""
    for j in range(first + thread(), last, threads()):
        e = order[j]
        before = order[max(i64(j) - 1, 0)]
        is_first[j] = (j == 0) | (low[e] != low[before]) | (high[e] != high[before])


@kernel
def gather_links(first: int, last: int, starts: U32, order: U32, low: U32, high: U32, ends: U32) -> None:
    """`ends` holds the links' lower ends, and then their higher ones."""
    for link in range(first + thread(), last, threads()):
        e = order[starts[link]]
        ends[link] = low[e]
        ends[len(starts) - 1 + link] = high[e]


@kernel
def gather_neighbours(first: int, last: int, ends: U32, entry: U32, neighbour: U32) -> None:
    """Turn each `entry` from a place in `ends` into its link, and find the link's other end."""
    links = u32(len(ends) // 2)
    for j in range(first + thread(), last, threads()):
        place = entry[j]
        link = u32(place - links) if place >= links else place
        neighbour[j] = ends[link if place >= links else u32(place + links)]
        entry[j] = link


@kernel
def gather_weights(first: int, last: int, link: U32, by_link: F64, by_entry: F64) -> None:
    for j in range(first + thread(), last, threads()):
        by_entry[j] = by_link[link[j]]


@helper
def jittered(weight: float, one: int, two: int) -> float:
    """The same from either end of a link."""
    mixed = u32(u32(u32(one + two) * u32(0x9E3779B1)) ^ u32(u32(one * two) * u32(0x85EBCA6B)))
    mixed = u32(u32(mixed ^ u32(mixed >> u32(15))) * u32(0x2C1B3C6D))
    return weight * (1.0 + JITTER / 2.0**31 * f64(np.int32(u32(mixed >> u32(1)))))


@kernel
def scan_rows(
    first: int,
    last: int,
    segment: U32,
    owner: U32,
    block: U32,
    block_slots: U32,
    block_entries: U32,
    neighbour: U32,
    weight: F64,
    degree: F64,
    heaviest: F64,
    parent: U32,
) -> None:
    """By segment: the sum of the weights, the heaviest link, and the node that it leads to."""
    for slot in range(first + thread(), last, threads()):
        part = segment[slot]
        own = block[part]
        stride = np.uint64(i64(block_slots[own + 1]) - i64(block_slots[own]))
        place = np.uint64(i64(block_entries[own]) + i64(slot) - i64(block_slots[own]))
        node = owner[part]
        best = node
        total = f64(0)
        most = f64(0)
        for _ in range(i64(own) % (SEGMENT + 1)):
            total += weight[place]
            score = jittered(weight[place], node, neighbour[place])
            best = neighbour[place] if score > most else best
            most = max(most, score)
            place += stride
        degree[part] = total
        heaviest[part] = most
        parent[part] = best


@kernel
def fold_heaviest(
    first: int, last: int, rows: int, stride: int, owner: U32, extra_starts: U32, heaviest: F64, parent: U32
) -> None:
    """A long row's heaviest link: of each `FOLD` extra segments at `stride` 1, and of all at `FOLD`."""
    for extra in range(first + thread(), last, threads()):
        row = i64(owner[rows + extra])
        along = i64(extra) - i64(extra_starts[row])
        if along == 0 or (stride == 1 and along % FOLD == 0):
            end = i64(extra_starts[row + 1])
            into = rows + i64(extra) if stride == 1 else row
            for other in range(
                rows + i64(extra), rows + (min(i64(extra) + FOLD, end) if stride == 1 else end), stride
            ):
                if heaviest[other] > heaviest[into]:
                    heaviest[into] = heaviest[other]
                    parent[into] = parent[other]


@kernel
def invert_degrees(first: int, last: int, degree: F64, volume: F64, inverse: F64) -> None:
    for i in range(first + thread(), last, threads()):
        inverse[i] = _DAMPING / (degree[i] + _ROUNDING * volume[i]) if degree[i] > _LEAST_DEGREE else f64(0)


@kernel
def find_leaders(first: int, last: int, parent: U32, leader: U32, leads: Bools) -> None:
    """The node that stands for each node's aggregate. All who write to `leads` write the same.

    Following heaviest links ends at two nodes that point to each other, of which the lower is the root. A
    node without links is in no aggregate.
    """
    for i in range(first + thread(), last, threads()):
        node = u32(i)
        depth = 0
        while parent[parent[node]] != node and depth < _LONGEST_WALK:
            node = parent[node]
            depth += 1
        node = min(node, parent[node])
        if depth >= DEPTH:
            node = u32(i)
            for _ in range(depth % DEPTH):
                node = parent[node]
        leader[i] = node
        if parent[i] != i:
            leads[node] = True


@kernel
def number_aggregates(first: int, last: int, rank: U32, leads: Bools, aggregate: U32) -> None:
    """From leaders to numbers. The nodes that are in no aggregate get the number after the last."""
    for i in range(first + thread(), last, threads()):
        leader = aggregate[i]
        aggregate[i] = u32(rank[leader] - u32(1)) if leads[leader] else rank[len(rank) - 1]


@kernel
def multiply(
    first: int,
    last: int,
    segment: U32,
    owner: U32,
    block: U32,
    block_slots: U32,
    block_entries: U32,
    neighbour: U32,
    weight: F64,
    x: F64,
    product: F64,
) -> None:
    """By segment: the sum of `weight * (x[node] - x[neighbour])`, which is exactly 0 for a constant `x`."""
    for slot in range(first + thread(), last, threads()):
        part = segment[slot]
        own = block[part]
        stride = np.uint64(i64(block_slots[own + 1]) - i64(block_slots[own]))
        place = np.uint64(i64(block_entries[own]) + i64(slot) - i64(block_slots[own]))
        here = x[owner[part]]
        total = f64(0)
        for _ in range(i64(own) % (SEGMENT + 1)):
            total += weight[place] * (here - x[neighbour[place]])
            place += stride
        product[part] = total


@kernel
def presmooth(first: int, last: int, inverse: F64, residual: F64, x: F64) -> None:
    for i in range(first + thread(), last, threads()):
        x[i] = inverse[i] * residual[i]


@kernel
def subtract_from(first: int, last: int, residual: F64, product: F64) -> None:
    for i in range(first + thread(), last, threads()):
        product[i] = residual[i] - product[i]


@kernel
def prolong(first: int, last: int, aggregate: U32, coarse: F64, length: float, x: F64) -> None:
    for i in range(first + thread(), last, threads()):
        x[i] += length * coarse[aggregate[i]]


@kernel
def postsmooth(first: int, last: int, inverse: F64, residual: F64, product: F64, x: F64) -> None:
    for i in range(first + thread(), last, threads()):
        x[i] += inverse[i] * (residual[i] - product[i])


@helper
def ratio(above: float, below: float) -> float:
    return min(max(above / below, -_LONGEST_STEP), _LONGEST_STEP) if below > 0 else f64(0)


@kernel
def conjugate(first: int, last: int, overlap: F64, curvature: F64, guess: F64, direction: F64) -> None:
    """Make `guess` conjugate to the last direction, as the next one."""
    share = ratio(overlap[0], curvature[0])
    for i in range(first + thread(), last, threads()):
        direction[i] = guess[i] - share * direction[i]


@kernel
def descend(
    first: int, last: int, slope: F64, curvature: F64, direction: F64, product: F64, x: F64, residual: F64
) -> None:
    length = ratio(slope[0], curvature[0])
    for i in range(first + thread(), last, threads()):
        x[i] += length * direction[i]
        residual[i] -= length * product[i]
