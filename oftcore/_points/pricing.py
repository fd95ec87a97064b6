"""Pricing: each point's partners of least reduced cost, by a tree or by tiles. It only proposes pairs."""

from dataclasses import replace

import numpy as np

from oftcore._arrays import F64, I32
from oftcore._devices import on_device
from oftcore._options import Options
from oftcore._points import tiles, tree
from oftcore._system.clock import Clock
from oftcore._system.threads import over_ranges, usable_cores

# In more dimensions than this, a tree looks at so many points that tiles are quicker.
_TREE_DIMENSIONS = 6
_TREE_PARTNERS, _TILE_PARTNERS = 8, 32
# The blocks of queries between two looks at the clock, for each thread.
_SLICE = 128
# Values that differ by less than this share of the plan's mean cost are ties.
_TIE = 2.0**-37
# About what a search takes: by the tree for each coordinate, and by tiles for each multiplication.
_TREE_SECONDS, _TILE_SECONDS = 1e-6, 5e-11
# Under `auto`, a search that is shorter than this does not repay starting a GPU.
_GPU_SECONDS = 1.0


class TimeIsUp(Exception):
    """The time limit has passed."""


class Pricing:
    """The searches of one solve. `device` and `note` tell where they ran."""

    def __init__(self, form: int, options: Options, clock: Clock) -> None:
        self.form, self.clock, self.device, self.note = form, clock, "cpu", ""
        self.mean_cost = 0.0  # of the latest plan
        self._options, self._threads = options, options.threads or usable_cores()

    @staticmethod
    def partners(points: F64) -> int:
        """How many to find for a point. Tiles cost much the same for any number, so they find more."""
        return _TREE_PARTNERS if points.shape[1] <= _TREE_DIMENSIONS else _TILE_PARTNERS

    @staticmethod
    def seconds(queries: F64, points: F64) -> float:
        """Roughly how long one search takes on the CPU."""
        if points.shape[1] <= _TREE_DIMENSIONS:
            return _TREE_SECONDS * (queries.size + points.size)
        return _TILE_SECONDS * len(queries) * points.size

    def least(self, queries: F64, points: F64, price: F64, wanted: int) -> I32:
        """By query, the `wanted` points of least `cost + price`, best first. Raises `TimeIsUp`."""
        wanted = min(wanted, len(points))
        by_tree = points.shape[1] <= _TREE_DIMENSIONS
        return (self._by_tree if by_tree else self._by_tiles)(queries, points, price, wanted)

    def _by_tree(self, queries: F64, points: F64, price: F64, wanted: int) -> I32:
        built, found = tree.build(self.form, points, price), np.empty((len(queries), wanted), np.int32)
        tie = _TIE * self.mean_cost
        blocks, step = -(-len(queries) // tree.BLOCK), _SLICE * self._threads
        for start in range(0, blocks, step):

            def search(first: int, last: int, start: int = start) -> None:
                tree.search(built, self.form, queries, tie, found, start + first, start + last)

            over_ranges(search, min(step, blocks - start), self._threads)
            if self.clock.expired:
                raise TimeIsUp
        return found

    def _by_tiles(self, queries: F64, points: F64, price: F64, wanted: int) -> I32:
        options = self._options
        if self.note or (options.device == "auto" and self.seconds(queries, points) < _GPU_SECONDS):
            options = replace(options, device="cpu")
        found, device, note = on_device(
            lambda device: tiles.search(device, self.form, queries, points, price, wanted, self.clock),
            options,
            tiles.device_bytes(queries, points, wanted),
        )
        self.device, self.note = "gpu" if device == "gpu" else self.device, note or self.note
        if found is None:
            raise TimeIsUp
        return found
