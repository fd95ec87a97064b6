"""The part of a pack that is being iterated on, and sums over its coupling."""

import numpy as np

from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.rows import RowSum, build_rows
from oftcore._kernels import coupling as kernels
from oftcore._kernels.coupling import FAN
from oftcore._regularized.blocks import sum_coupling_by_block
from oftcore._regularized.pack import Pack

_SUM_COUPLING = RowSum(kernels.sum_coupling, sum_coupling_by_block)


class Part:
    """Some nodes of a pack, renumbered, and some edges between them."""

    def __init__(self, pack: Pack, edges: DeviceArray, nodes: DeviceArray) -> None:
        self.pack, self.device = pack, pack.device
        xp = self.device.xp
        self.nodes, self.edges = nodes, edges
        self.size = len(self.nodes)
        number = xp.empty(pack.nodes, np.uint32)
        number[self.nodes] = xp.arange(self.size, dtype=np.uint32)
        self.source = number.take(pack.source.take(self.edges))
        self.target = number.take(pack.target.take(self.edges))
        self.instance = pack.instance.take(self.nodes)
        self.supply = pack.supply.take(self.nodes)
        self.most_outflow = pack.most_outflow.take(self.nodes)
        self._levels = self._tree_levels()

    def _tree_levels(self) -> list[tuple[DeviceArray, DeviceArray, DeviceArray]]:
        """By level of `totals`: each sum's instance, and where each instance's terms and sums start."""
        xp, instances = self.device.xp, len(self.pack.models)
        starts = xp.searchsorted(self.nodes, self.pack.node_starts).astype(np.int64)
        terms, longest = self.size, min(self.size, self.pack.largest)
        levels: list[tuple[DeviceArray, DeviceArray, DeviceArray]] = []
        while not levels or longest > 1:
            longest = -(-longest // FAN)
            # Counting the sums would mean a wait, so there may be spares.
            terms = instances + (terms // FAN if longest > 1 else 0)
            sum_starts = xp.zeros(instances + 1, np.int64)
            sum_starts[1:] = xp.cumsum(xp.maximum((xp.diff(starts) + (FAN - 1)) // FAN, 1))
            instance = xp.searchsorted(sum_starts[1:], xp.arange(terms), side="right").astype(np.int64)
            levels.append((instance, starts, sum_starts))
            starts = sum_starts
        return levels

    def totals(self, terms: DeviceArray, planes: int = 1) -> DeviceArray:
        """Add up by instance each of `planes` runs of one term a node. Other instances change no bit."""
        for instance, starts, sum_starts in self._levels:
            sums = self.device.xp.empty(planes * len(instance))
            arrays = (instance, starts, sum_starts, terms, sums)
            self.device.launch(kernels.sum_by_instance, len(instance), planes, *arrays, weight=FAN // 4)
            terms = sums
        return terms


class Coupling:
    """A part's edges in rows. Entry `k` is edge `k % edges`, lies in row `near[k]` and leads to `far[k]`."""

    def __init__(self, part: Part, near: DeviceArray, far: DeviceArray, rows: int) -> None:
        self.device: Device = part.device
        xp, pack = self.device.xp, part.pack
        self._rows = build_rows(self.device, near, rows)
        self._far = far.take(self._rows.entry)
        self._edge = self._rows.entry % np.uint32(max(len(part.edges), 1))
        self.capacity = self.by_place(pack.capacity.take(part.edges))
        self._lower = self.by_place(pack.lower.take(part.edges)) if len(pack.lower) else pack.lower
        self.gibbs = self._unused = xp.empty(0)
        self._sums = xp.empty(self._rows.segments), xp.empty(self._rows.segments)
        # By row, as the last call of `sum` left them.
        self.flow, self.second = (sums[:rows] for sums in self._sums)

    def by_place(self, by_edge: DeviceArray) -> DeviceArray:
        """Values of the part's edges, in the order in which the rows store them."""
        return by_edge.take(self._edge)

    def sum(
        self, near_scale: DeviceArray, far_scale: DeviceArray, mode: int, factor: DeviceArray = None
    ) -> None:
        """Fill `flow` with the row sums of the coupling, and `second` with the sums that `mode` names."""
        entries = self._far, self.gibbs, self._lower, self.capacity
        second = mode, self._unused if factor is None else factor
        self._rows.sum(self.device, _SUM_COUPLING, *entries, near_scale, far_scale, *second, into=self._sums)
