"""The pass of the proof over every pair of two sets of points. It shares no code with the pricing.

For each *query* `i` it finds the least reduced cost `cost(i, j) - (own[i] - other[j])` over all *points* `j`,
if that is below 0. Pairs are ruled out in groups, and each rule leaves room for its own rounding. A pair that
no rule covers has its cost computed from its differences.

In few dimensions the groups are nested boxes. Every cost is a convex function of the point, so over a box it
lies above its tangent at the centre; and `other` lies above an affine function that is fitted to the box. The
least of their sum is at a corner. A squared distance exceeds its tangent by just `|point - centre|^2`, so
that term is added to `other` before the fit. In many dimensions a matrix product bounds all squared distances
at once.
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I64
from oftcore._kernels.source import compiled, helper
from oftcore._metrics import ARC, BLOCKS, EARTH_RADIUS, LENGTH, SQUARED
from oftcore._system.threads import over_ranges

# Boxes have affine functions up to this many dimensions.
_FEW_DIMENSIONS = 6
# The most points of a smallest box, in few dimensions and in many.
_SMALL_BOX, _LARGE_BOX = 24, 512
_TILE_ROWS, _TILE_COLUMNS = 256, 2048
# The queries between two returns to Python, where Ctrl-C is seen.
_BATCH = 2**13
# Queries are taken in the order of a grid with this many cells a side.
_CELLS = 48


class Violations(NamedTuple):
    """By query: the least reduced cost or 0, and the point that has it or -1."""

    reduced: F64
    point: I64


class _Boxes(NamedTuple):
    """Box 1 has all points, and box `k` those of the boxes `2 k` and `2 k + 1`."""

    low: F64
    high: F64
    centre: F64
    reach: F64  # by axis, at least as far as any point is from the centre
    slope: F64
    level: F64  # the affine function is `level + slope . (point - centre)`
    least: F64  # of `other`
    # By smallest box: the points' numbers, their coordinates one axis after another, and their `other`.
    number: I64
    by_axis: F64
    other: F64


def violations(
    form: int, queries: F64, points: F64, own: F64, other: F64, tolerance: float, threads: int
) -> Violations:
    """No pair's reduced cost is more than `tolerance` below that which is returned for its query."""
    found = Violations(np.zeros(len(queries)), np.full(len(queries), -1))
    if points.shape[1] > _FEW_DIMENSIONS and form != BLOCKS:
        _by_products(form, queries, points, own, other, found)
        return found
    boxes = _boxes(form, points, other)
    order = _by_cells(queries)
    for start in range(0, len(order), _BATCH):
        rows = order[start : start + _BATCH]

        def scan(first: int, last: int, rows: I64 = rows) -> None:
            _scan_boxes(form, boxes, queries, own, rows[first:last], tolerance, found)

        over_ranges(scan, len(rows), min(threads, len(rows) // 256))
    return found


def _by_cells(queries: F64) -> I64:
    """An order by the cells of a grid. Neighbours open the same boxes, which then stay in the cache."""
    cell = np.zeros(len(queries), np.int64)
    for values in queries.T[:3]:
        borders = np.sort(values[:: 1 + len(values) // _CELLS])
        cell = cell * (_CELLS + 1) + np.searchsorted(borders, values)
    return np.argsort(cell, kind="stable")


def _boxes(form: int, points: F64, other: F64) -> _Boxes:
    """Halve each box along its longest side. Some points stand twice, so that all halves are equal."""
    count, axes = points.shape
    few = axes <= _FEW_DIMENSIONS
    depths = ((count - 1) // (_SMALL_BOX if few else _LARGE_BOX)).bit_length()
    padded = -(-count >> depths) << depths
    number = np.arange(padded) * count // padded
    by_axis = np.ascontiguousarray(points.T)
    layers: list[tuple[F64, ...]] = []
    for depth in range(depths + 1):
        number = number.reshape(2**depth, -1)
        inside, values = by_axis.take(number, axis=1), other[number]  # by axis, box and point
        low, high = inside.min(2), inside.max(2)
        centre = (low + high) / 2
        offset = inside - centre[:, :, None]
        curved = values + np.einsum("abp,abp->bp", offset, offset) if form == SQUARED else values
        slope = _slopes(offset, curved) if few else np.zeros_like(centre)
        level = (curved - np.einsum("ab,abp->bp", slope, offset)).min(1)
        reach = np.maximum(high - centre, centre - low)
        layers.append((low.T, high.T, centre.T, reach.T, slope.T, level, values.min(1)))
        if depth < depths:
            keys = inside[(high - low).argmax(0), np.arange(2**depth)]
            number = np.take_along_axis(number, np.argpartition(keys, keys.shape[1] // 2, axis=1), axis=1)
    columns = (
        np.ascontiguousarray(np.concatenate([parts[0], *parts])) for parts in zip(*layers, strict=True)
    )
    return _Boxes._make([*columns, number, np.ascontiguousarray(inside.transpose(1, 0, 2)), values])


def _slopes(offset: F64, values: F64) -> F64:
    """By least squares on a sample of each box. The bound is valid for any slope."""
    step = 1 + offset.shape[2] // 64
    offset, values = offset[:, :, ::step].transpose(1, 0, 2), values[:, ::step, None]
    offset = offset - offset.mean(2, keepdims=True)
    scale = np.abs(offset).max((1, 2), keepdims=True).clip(min=1e-150)
    offset = offset / scale
    normal = offset @ offset.transpose(0, 2, 1) + 1e-13 * np.eye(offset.shape[1])
    slope = np.linalg.solve(normal, offset @ (values - values.mean(1, keepdims=True))) / scale
    return slope[:, :, 0].T


@helper
def _distance(form: int, total: float) -> float:
    """The cost of a pair whose differences, squared or as magnitudes, add up to `total`. It is monotone."""
    if form == ARC:
        return 2 * EARTH_RADIUS * np.arcsin(min(np.sqrt(total) / 2, 1.0))
    return np.sqrt(total) if form == LENGTH else total


@compiled
def _scan_boxes(
    form: int, boxes: _Boxes, queries: F64, own: F64, rows: I64, tolerance: float, found: Violations
) -> None:
    first_smallest, axes, size = boxes.by_axis.shape
    stack, totals = np.empty(66, np.int64), np.empty(size)
    for row in rows:
        query, least = queries[row], 0.0
        stack[0], stacked = 1, 1
        while stacked:
            stacked -= 1
            box = stack[stacked]
            if _is_ruled_out(form, boxes, box, query, own[row], least - tolerance):
                continue
            if box < first_smallest:
                stack[stacked], stack[stacked + 1] = 2 * box, 2 * box + 1
                stacked += 2
                continue
            box -= first_smallest
            totals[:] = 0
            for axis in range(axes):
                coordinate, along = query[axis], boxes.by_axis[box, axis]
                for at in range(size):
                    difference = coordinate - along[at]
                    totals[at] += abs(difference) if form == BLOCKS else difference * difference
            for at in range(size):
                reduced = _distance(form, totals[at]) - (own[row] - boxes.other[box, at])
                if reduced < least:
                    least, found.point[row] = reduced, boxes.number[box, at]
        found.reduced[row] = least


@helper
def _is_ruled_out(form: int, boxes: _Boxes, box: int, query: F64, own: float, bar: float) -> bool:
    """Whether no point of the box has a reduced cost below `bar`. A NaN rules nothing out."""
    nearest = central = 0.0
    for axis in range(len(query)):
        outside = max(boxes.low[box, axis] - query[axis], query[axis] - boxes.high[box, axis], 0.0)
        offset = boxes.centre[box, axis] - query[axis]
        nearest += outside if form == BLOCKS else outside * outside
        central += abs(offset) if form == BLOCKS else offset * offset
    # Rounding is monotone, so this is no more than what is computed for any point of the box.
    if _distance(form, nearest) - (own - boxes.least[box]) >= bar:
        return True
    if central < 1e-200:  # The square of so small an offset may have lost digits.
        return False

    # The tangent's value at the centre, and the ratio of its gradient to the centre's offset.
    length = np.sqrt(central)
    if form == ARC:  # The arc is a convex function of the chord, with a slope that is infinite at 2.
        chord = min(length, 1.99)
        rise = EARTH_RADIUS / np.sqrt(1 - chord * chord / 4)
        cost, ratio = _distance(form, chord * chord) + rise * (length - chord), rise / length
    else:
        cost, ratio = _distance(form, central), 2.0 if form == SQUARED else 1 / length
    fall = terms = 0.0
    for axis in range(len(query)):
        offset, slope = boxes.centre[box, axis] - query[axis], boxes.slope[box, axis]
        gradient = np.sign(offset) if form == BLOCKS else ratio * offset
        fall += abs(gradient + slope) * boxes.reach[box, axis]
        terms += (abs(gradient) + abs(slope) + (form == SQUARED) * boxes.reach[box, axis]) * boxes.reach[
            box, axis
        ]
    rounding = (len(query) + 64) * 2.0**-52 * (cost + terms + abs(own) + abs(boxes.level[box]))
    return cost - fall - (own - boxes.level[box]) - rounding >= bar


def _by_products(form: int, queries: F64, points: F64, own: F64, other: F64, found: Violations) -> None:
    """|q - p|^2 = |q|^2 + |p|^2 - 2 q . p, to within `share` of |q|^2 + |p|^2 in any order of sums."""
    share, middle = (
        (4 * points.shape[1] + 32) * 2.0**-52,
        np.median(points[:: 1 + len(points) // 256], axis=0),
    )
    left, right = queries - middle, points - middle
    left_square, right_square = ((1 - share) * (side * side).sum(1) - 1e-300 for side in (left, right))
    for first in range(0, len(left), _TILE_ROWS):
        for start in range(0, len(right), _TILE_COLUMNS):
            products = left[first : first + _TILE_ROWS] @ right[start : start + _TILE_COLUMNS].T
            _scan_tile(
                form, products, first, start, left_square, right_square, queries, points, own, other, found
            )


@compiled
def _scan_tile(
    form: int,
    products: F64,
    first: int,
    start: int,
    left_square: F64,
    right_square: F64,
    queries: F64,
    points: F64,
    own: F64,
    other: F64,
    found: Violations,
) -> None:
    height, width = products.shape
    squares, others, bounds = (
        right_square[start : start + width],
        other[start : start + width],
        np.empty(width),
    )
    for row in range(first, first + height):
        line, square, potential = products[row - first], left_square[row], own[row]
        for at in range(width):
            total = max(square + squares[at] - 2 * line[at], 0.0)
            bounds[at] = (np.sqrt(total) if form == LENGTH else total) - (potential - others[at])
        least = found.reduced[row]
        for at in range(width):
            if not bounds[at] >= least:
                total = 0.0
                for axis in range(points.shape[1]):
                    difference = queries[row, axis] - points[start + at, axis]
                    total += difference * difference
                reduced = _distance(form, total) - (potential - others[at])
                if reduced < least:
                    least, found.point[row] = reduced, start + at
        found.reduced[row] = least
