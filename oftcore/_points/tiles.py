"""Pricing in many dimensions, where a tree rules out little: every pair, one tile of the matrix at a time.

Squared distances come from a matrix product, `|x|^2 + |y|^2 - 2 x . y`, on the CPU or on a GPU. Its rounding
can only change which pairs are proposed; their costs are then computed from the differences.
"""

import numpy as np

from oftcore._arrays import F64, I32
from oftcore._devices.base import Device
from oftcore._kernels.points import keep_least_of_tile, sum_magnitudes
from oftcore._metrics import BLOCKS, LENGTH
from oftcore._system.clock import Clock

# A tile's rows and columns. On the CPU it stays in the cache, and on a GPU each row is a thread.
_TILE = {"cpu": (256, 1024), "gpu": (2**15, 1024)}


def device_bytes(queries: F64, points: F64, wanted: int) -> int:
    rows, columns = _TILE["gpu"]
    tile = min(rows, len(queries)) * min(columns, len(points))
    return 8 * (tile + (len(queries) + len(points)) * (queries.shape[1] + 3)) + 12 * wanted * len(queries)


def search(
    device: Device, form: int, queries: F64, points: F64, price: F64, wanted: int, clock: Clock
) -> I32 | None:
    """By query, the `wanted` points of least `cost + price`, best first; or `None` if the time is up."""
    xp, (height, width), axes = device.xp, _TILE[device.name], queries.shape[1]
    if form != BLOCKS:
        queries, points = _factors(queries, points)
    starts = range(0, len(points), width)
    columns = [device.upload(np.ascontiguousarray(points[at : at + width].T)) for at in starts]
    prices = [device.upload(price[at : at + width]) for at in starts]
    room, found = xp.empty(min(height, len(queries)) * min(width, len(points))), []
    for first in range(0, len(queries), height):
        rows = device.upload(queries[first : first + height])
        count = len(rows)
        values, best = xp.full(count * wanted, np.inf), xp.zeros(count * wanted, np.int32)
        for start, by_axis, part in zip(starts, columns, prices, strict=True):
            size = len(part)
            tile = room[: count * size]
            if form == BLOCKS:
                flat = rows.reshape(-1), by_axis.reshape(-1)
                device.launch(sum_magnitudes, count, *flat, axes, size, tile, weight=axes * size // 8)
            else:
                xp.matmul(rows, by_axis, out=tile.reshape(count, size))
            device.launch(
                keep_least_of_tile, count, tile, size, form == LENGTH, part, start, wanted, values, best
            )
        found.append(device.download(best).reshape(count, wanted))
        if clock.expired:
            return None
    return np.concatenate(found)


def _factors(queries: F64, points: F64) -> tuple[F64, F64]:
    """Rows whose inner products are the squared distances. They are centred, so that less cancels."""
    centre = points.mean(0)
    queries, points = queries - centre, points - centre
    return (
        np.column_stack([-2 * queries, np.einsum("ij,ij->i", queries, queries), np.ones(len(queries))]),
        np.column_stack([points, np.ones(len(points)), np.einsum("ij,ij->i", points, points)]),
    )
