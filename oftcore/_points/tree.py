"""Pricing in few dimensions: for each query, the points of least `cost + price`, from a k-d tree.

The tree is implicit. With the points in `spatial_order`, node `2^depth + k` holds the k-th of `2^depth` equal
parts of them. Each node has its bounding box, its least price, and an affine function that lies below the
prices of its points. The affine function matters when the plan moves mass far: the prices then have a steep
slope that all but cancels that of the cost, and the least price alone would rule out few boxes. For
the squared distance it lies below `price + |point - centre|^2`, since the rest of that cost is affine too.

Building takes O(m log m) for m points, and a query about O(log m). The tree is Bentley's (1975),
"Multidimensional binary search trees used for associative searching".
"""

from typing import Any, NamedTuple

import numpy as np

from oftcore._arrays import F64, I32, I64, Numbers
from oftcore._kernels.points import keep_among_least
from oftcore._kernels.source import compiled, helper, i64
from oftcore._metrics import ARC, BLOCKS, EARTH_RADIUS, LENGTH, SQUARED

u64: Any = np.uint64
_LEAF = 12
# Each query starts from the answer to the one before, within blocks of this many. The blocks are fixed, so
# that ties fall the same way on any number of threads.
BLOCK = 256
# The arc's slope is infinite at a chord of 2, so its tangent is taken no further out than this.
_LONGEST_CHORD = 1.99


class Tree(NamedTuple):
    points: F64
    price: F64
    boxes: F64  # by node and axis: the centre, half the width, and the slope of the affine function
    floors: F64  # by node: the affine function at the centre, and the least price
    depth: int


class _Work(NamedTuple):
    """A search's stack of nodes and bounds, its least values and their points, and its query."""

    nodes: Numbers
    bounds: F64
    values: F64
    best: I32
    query: F64


@compiled
def spatial_order(points: F64) -> I64:
    """The order in which each node of the tree is split at the median of its widest axis."""
    count, axes = points.shape
    order, keys = np.arange(count), np.empty(count)
    depth = 0
    while count > 1 << depth:
        for part in range(1 << depth):
            first, end = count * part >> depth, count * (part + 1) >> depth
            if end - first < 2:
                continue
            widest, width = 0, -1.0
            for axis in range(axes):
                low, high = np.inf, -np.inf
                for at in range(first, end, 1 + (end - first) // 64):
                    low, high = min(low, points[order[at], axis]), max(high, points[order[at], axis])
                if high - low > width:
                    widest, width = axis, high - low
            for at in range(first, end):
                keys[at] = points[order[at], widest]
            _select(keys, order, first, end - 1, count * (2 * part + 1) >> depth + 1)
        depth += 1
    return order


@helper
def _select(keys: F64, order: I64, low: int, high: int, middle: int) -> None:
    """Hoare's quickselect: no key before `middle` is left above one from `middle` on."""
    while low < high:
        one, two, three = keys[low], keys[middle], keys[high]
        pivot, left, right = max(min(one, two), min(max(one, two), three)), low, high
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high


def build(form: int, points: F64, price: F64) -> Tree:
    """`points` are in spatial order."""
    depth = ((len(points) - 1) // _LEAF).bit_length()
    boxes, floors = np.zeros((2 << depth, points.shape[1], 3)), np.empty((2 << depth, 2))
    _fit(points, price, float(form == SQUARED), boxes, floors, depth)
    return Tree(points, price, boxes, floors, depth)


@compiled
def _fit(points: F64, price: F64, curvature: float, boxes: F64, floors: F64, depths: int) -> None:
    """Each node takes its parent's slope, and improves it by a sweep of least squares, one axis at a time."""
    count, axes = points.shape
    rest = np.empty(count)
    for depth in range(depths + 1):
        for part in range(1 << depth):
            node, first, end = (1 << depth) + part, count * part >> depth, count * (part + 1) >> depth
            least = np.inf
            for at in range(first, end):
                rest[at], least = price[at], min(least, price[at])
            for axis in range(axes):
                low, high = np.inf, -np.inf
                for at in range(first, end):
                    low, high = min(low, points[at, axis]), max(high, points[at, axis])
                centre, slope = (low + high) / 2, boxes[node >> 1, axis, 2]
                slope += 2 * curvature * (centre - boxes[node >> 1, axis, 0]) if depth else 0.0
                boxes[node, axis, 0], boxes[node, axis, 1] = centre, (high - low) / 2
                boxes[node, axis, 2] = slope
                for at in range(first, end):
                    offset = points[at, axis] - centre
                    rest[at] += (curvature * offset - slope) * offset
            for axis in range(axes):
                centre, offsets, squares, rests, products = boxes[node, axis, 0], 0.0, 0.0, 0.0, 0.0
                for at in range(first, end):
                    offset = points[at, axis] - centre
                    offsets, squares = offsets + offset, squares + offset * offset
                    rests, products = rests + rest[at], products + offset * rest[at]
                spread = squares - offsets * offsets / (end - first)
                if spread > 0 and boxes[node, axis, 1] > 0:
                    change = (products - offsets * rests / (end - first)) / spread
                    boxes[node, axis, 2] += change
                    for at in range(first, end):
                        rest[at] -= change * (points[at, axis] - centre)
            floor = np.inf
            for at in range(first, end):
                floor = min(floor, rest[at])
            floors[node, 0], floors[node, 1] = floor, least


@compiled
def search(tree: Tree, form: int, queries: F64, tie: float, found: I32, first: int, last: int) -> None:
    """Fill the rows of `found` for the blocks `first` to `last` of the queries, each row best first.

    A box is passed over unless it may beat the worst of the row by more than `tie`.
    """
    wanted, axes = found.shape[1], queries.shape[1]
    work = _Work(
        np.empty(64, np.uint64), np.empty(64), np.empty(wanted), np.empty(wanted, np.int32), np.empty(axes)
    )
    rows = first * BLOCK, min(last * BLOCK, len(queries))
    # With the number of axes as a constant, the compiler unrolls the loops over them.
    if axes == 2:
        _search(tree, form, 2, queries, tie, found, rows, work)
    elif axes == 3:
        _search(tree, form, 3, queries, tie, found, rows, work)
    else:
        _search(tree, form, axes, queries, tie, found, rows, work)


@helper
def _search(
    tree: Tree, form: int, axes: int, queries: F64, tie: float, found: I32, rows: tuple[int, int], work: _Work
) -> None:
    points, price, depth, wanted = tree.points, tree.price, tree.depth, found.shape[1]
    nodes, bounds, values, best, query = work
    for row in range(rows[0], rows[1]):
        for axis in range(axes):
            query[axis] = queries[row, axis]
        for place in range(wanted):
            values[place], best[place] = np.inf, -1
        worst = np.inf
        for place in range(wanted if row % BLOCK else 0):
            known = u64(found[row - 1, place])
            value = _cost(form, axes, query, points, known) + price[known]
            worst = keep_among_least(values, best, 0, wanted, value, known)
        nodes[0], bounds[0], stacked = 1, -np.inf, u64(1)
        while stacked:
            stacked -= u64(1)
            node = nodes[stacked]
            if bounds[stacked] + tie >= worst:
                continue
            if not node >> u64(depth):
                child = node + node
                left, right = (
                    _bound(tree, form, axes, query, child),
                    _bound(tree, form, axes, query, child + u64(1)),
                )
                nodes[stacked], bounds[stacked] = child + u64(left <= right), max(left, right)
                stacked += u64(not max(left, right) + tie >= worst)
                nodes[stacked], bounds[stacked] = child + u64(not left <= right), min(left, right)
                stacked += u64(1)
                continue
            part = i64(node) - (1 << depth)
            for point in range(u64(len(points) * part >> depth), u64(len(points) * (part + 1) >> depth)):
                value = _cost(form, axes, query, points, point) + price[point]
                if value < worst:
                    listed = False
                    for place in range(wanted):
                        listed |= best[place] == i64(point)
                    if not listed:
                        worst = keep_among_least(values, best, 0, wanted, value, point)
        for place in range(wanted):
            found[row, place] = max(best[place], 0)


@helper
def _bound(tree: Tree, form: int, axes: int, query: F64, node: int) -> float:
    """No point of the node has a lower `cost + price`, but for rounding."""
    boxes, affine = tree.boxes, tree.floors[node, 0]
    outside = squares = 0.0
    for axis in range(axes):
        offset, half, slope = query[axis] - boxes[node, axis, 0], boxes[node, axis, 1], boxes[node, axis, 2]
        if form == SQUARED:
            affine += offset * offset - abs(slope - 2 * offset) * half
        elif form == BLOCKS:  # Piecewise linear, so it is least at its kink or at an end.
            beyond = max(abs(offset) - half, 0.0)
            ends = min(abs(half - offset) + slope * half, abs(half + offset) - slope * half)
            affine += min(beyond + slope * min(max(offset, -half), half), ends)
            outside += beyond
        else:
            outside, squares = outside + max(abs(offset) - half, 0.0) ** 2, squares + offset * offset
    if form == SQUARED:
        return affine
    plain = _cost_of_sum(form, outside) + tree.floors[node, 1]
    if form == BLOCKS:
        return max(affine, plain)
    if not squares:
        return plain
    # The cost is convex, so it lies above its tangent at the centre.
    length = np.sqrt(squares)
    cost, rise = length, 1.0
    if form == ARC:
        chord = min(length, _LONGEST_CHORD)
        rise = EARTH_RADIUS / np.sqrt(1 - chord * chord / 4)
        cost = _cost_of_sum(form, chord * chord) + rise * (length - chord)
    affine, rise = affine + cost, rise / length
    for axis in range(axes):
        affine -= (
            abs(boxes[node, axis, 2] - rise * (query[axis] - boxes[node, axis, 0])) * boxes[node, axis, 1]
        )
    return max(affine, plain)


@helper
def _cost(form: int, axes: int, query: F64, points: F64, point: int) -> float:
    total = 0.0
    for axis in range(axes):
        difference = query[axis] - points[point, axis]
        total += abs(difference) if form == BLOCKS else difference * difference
    return _cost_of_sum(form, total)


@helper
def _cost_of_sum(form: int, total: float) -> float:
    """A pair's cost, from the sum over the axes of the squares, or the magnitudes, of its differences."""
    if form == LENGTH:
        return np.sqrt(total)
    if form == ARC:
        return 2 * EARTH_RADIUS * np.arcsin(min(np.sqrt(total) / 2, 1.0))
    return total


@compiled
def pair_costs(form: int, x: F64, y: F64, source: I32, sink: I32) -> F64:
    """A pair with an end past the last point has a dummy there, and costs nothing."""
    costs = np.zeros(len(source))
    for pair in range(len(source)):
        if source[pair] < len(x) and sink[pair] < len(y):
            costs[pair] = _cost(form, x.shape[1], x[source[pair]], y, u64(sink[pair]))
    return costs
