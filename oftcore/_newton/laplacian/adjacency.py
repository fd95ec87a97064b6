"""Each node's links, in the layout that suits the device, and the two loops that run over them.

A GPU needs neighbouring threads to read neighbouring memory, and a hub shared among many, which `Rows` gives.
A CPU gains nothing from vectors here: plain compressed rows already run at the speed of its memory, which on
a grid is twice as fast as down the columns of `Rows`.
"""

import numpy as np

from oftcore._arrays import F64, U32
from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.rows import build_rows
from oftcore._kernels import laplacian as kernels
from oftcore._kernels.laplacian import jittered
from oftcore._kernels.layout import FOLD
from oftcore._kernels.source import kernel, u32


class CompressedRows:
    """The CPU's layout. `entry` holds the places of `ends`, row by row."""

    def __init__(self, device: Device, ends: DeviceArray, nodes: int) -> None:
        self._device, self.sums = device, nodes
        self._starts, self.entry = device.group(ends, nodes)
        self._length = 1 + len(ends) // max(nodes, 1)

    def multiply(self, neighbour: U32, weight: F64, x: F64, into: F64) -> None:
        rows = self._starts, neighbour, weight
        self._device.launch(_multiply, self.sums, *rows, x, into, weight=self._length)

    def scan(self, neighbour: U32, weight: F64) -> tuple[F64, U32]:
        """Each node's weighted degree, and the node to which its heaviest link leads."""
        found = np.empty(self.sums), np.empty(self.sums, np.uint32)
        rows = self._starts, neighbour, weight
        self._device.launch(_scan, self.sums, *rows, *found, weight=2 * self._length)
        return found


class SlicedRows:
    """The same for a GPU. An array of sums has `sums` places, of which the first are the nodes'."""

    def __init__(self, device: Device, ends: DeviceArray, nodes: int) -> None:
        self._device, self._nothing = device, device.xp.empty(0)
        self._rows = rows = build_rows(device, ends, nodes).trimmed(device)
        self._layout = rows.segment, rows.owner, rows.block, rows.block_slots, rows.block_entries
        self.sums, self.entry = rows.segments, rows.entry

    def multiply(
        self, neighbour: DeviceArray, weight: DeviceArray, x: DeviceArray, into: DeviceArray
    ) -> None:
        self._device.launch(kernels.multiply, self.sums, *self._layout, neighbour, weight, x, into)
        self._rows.fold(self._device, into, self._nothing)

    def scan(self, neighbour: DeviceArray, weight: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        device, xp, rows = self._device, self._device.xp, self._rows
        degree, heaviest = xp.empty(self.sums), xp.empty(self.sums)
        parent, entries = xp.empty(self.sums, np.uint32), (neighbour, weight)
        device.launch(kernels.scan_rows, self.sums, *self._layout, *entries, degree, heaviest, parent)
        rows.fold(device, degree, self._nothing)
        for stride in (1, FOLD) if rows.may_fold else ():
            extras = rows.count, stride, rows.owner, rows.extra_starts
            device.launch(kernels.fold_heaviest, self.sums - rows.count, *extras, heaviest, parent)
        return degree, parent


@kernel
def _multiply(first: int, last: int, starts: U32, neighbour: U32, weight: F64, x: F64, product: F64) -> None:
    for node in range(np.uint64(first), np.uint64(last)):
        here, total = x[node], 0.0
        for place in range(np.uint64(starts[node]), np.uint64(starts[node + np.uint64(1)])):
            total += weight[place] * (here - x[neighbour[place]])
        product[node] = total


@kernel
def _scan(first: int, last: int, starts: U32, neighbour: U32, weight: F64, degree: F64, parent: U32) -> None:
    for node in range(np.uint64(first), np.uint64(last)):
        total, most, best = 0.0, 0.0, np.uint32(node)
        for place in range(np.uint64(starts[node]), np.uint64(starts[node + np.uint64(1)])):
            total += weight[place]
            score = jittered(weight[place], u32(node), neighbour[place])
            best = neighbour[place] if score > most else best
            most = max(most, score)
        degree[node], parent[node] = total, best
