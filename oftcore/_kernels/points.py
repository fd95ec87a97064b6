"""Pricing between points, one tile of the cost matrix at a time. Matrices are flat, row after row."""

from oftcore._arrays import F64, I32
from oftcore._kernels.source import fabs, helper, i64, kernel, sqrt, thread, threads, u32

_RUN = 64


@helper
def keep_among_least(values: F64, found: I32, first: int, end: int, value: float, point: int) -> float:
    """Insert into the ascending list at `first:end`, whose last entry drops out. Returns the new last."""
    place = end - 1
    while place > first and values[place - 1] > value:
        values[place] = values[place - 1]
        found[place] = found[place - 1]
        place -= 1
    values[place] = value
    found[place] = point
    return values[end - 1]


@kernel
def sum_magnitudes(
    first: int, last: int, queries: F64, by_axis: F64, axes: int, width: int, tile: F64
) -> None:
    """The city-block distances of each query to `width` points, which are given one axis after another."""
    for row in range(first + thread(), last, threads()):
        start = u32(i64(row) * width)
        for column in range(u32(width)):
            tile[start + column] = 0.0
        for axis in range(axes):
            coordinate = queries[i64(row) * axes + axis]
            along = u32(axis * width)
            for column in range(u32(width)):
                tile[start + column] += fabs(coordinate - by_axis[along + column])


@kernel
def keep_least_of_tile(
    first: int,
    last: int,
    tile: F64,
    width: int,
    has_roots: int,
    price: F64,
    first_point: int,
    wanted: int,
    values: F64,
    found: I32,
) -> None:
    """Merge each row's `cost + price` into its list of the `wanted` least.

    The tile holds the costs, or their squares if `has_roots`. A root is taken only of those that get in.
    """
    for row in range(first + thread(), last, threads()):
        start = u32(i64(row) * width)
        end = (i64(row) + 1) * wanted
        worst = values[end - 1]
        for begin in range(0, width, _RUN):
            # Few entries get in, so a run of them is first tested at once, which the CPU vectorises.
            hits = i64(0)
            for column in range(u32(begin), u32(min(begin + _RUN, width))):
                room = worst - price[column]
                hits += i64(tile[start + column] < (room * fabs(room) if has_roots else room))
            for column in range(u32(begin), u32(min(begin + _RUN, width) if hits else begin)):
                room = worst - price[column]
                entry = tile[start + column]
                if entry < (room * fabs(room) if has_roots else room):
                    value = (sqrt(max(entry, 0.0)) if has_roots else entry) + price[column]
                    if value < worst:
                        point = first_point + i64(column)
                        worst = keep_among_least(values, found, end - wanted, end, value, point)
