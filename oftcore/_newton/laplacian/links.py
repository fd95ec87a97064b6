"""The pattern of a Laplacian: which nodes are linked, laid out in rows. It does not depend on the weights."""

import numpy as np

from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.groups import Groups, gather
from oftcore._devices.select import select
from oftcore._kernels import laplacian as kernels
from oftcore._newton.laplacian.adjacency import CompressedRows, SlicedRows


class Links:
    """A graph's edges without their directions and loops, and with parallel ones merged into one *link*."""

    def __init__(
        self, device: Device, one: DeviceArray, two: DeviceArray, label: DeviceArray, nodes: int
    ) -> None:
        """Edge `e` joins the nodes `label[one[e]]` and `label[two[e]]`. All three are uint32."""
        self.device, self.nodes = device, nodes
        ends, self.edges_of = _merge(device, one, two, label, nodes)
        self.count = len(ends) // 2
        self.low, self.high = ends[: self.count], ends[self.count :]
        self.rows = (CompressedRows if device.name == "cpu" else SlicedRows)(device, ends, nodes)
        # By entry of the rows. The layout's entries become the links' numbers.
        self.link, self.neighbour = self.rows.entry, device.xp.empty(len(ends), np.uint32)
        device.launch(kernels.gather_neighbours, len(ends), ends, self.link, self.neighbour)


def _merge(
    device: Device, one: DeviceArray, two: DeviceArray, label: DeviceArray, nodes: int
) -> tuple[DeviceArray, Groups]:
    """The links' lower ends followed by their higher ones, and each link's edges."""
    xp = device.xp
    low, high = xp.empty(len(one), np.uint32), xp.empty(len(one), np.uint32)
    device.launch(kernels.sort_ends, len(one), one, two, label, nodes, low, high)
    starts, order = device.group(high, nodes + 1)
    order = order[: int(device.download(starts[nodes : nodes + 1])[0])]  # Loops come last.
    order = gather(device, order, device.group(gather(device, low, order), nodes)[1])

    is_first = xp.ones(len(order) + 1, np.bool_)
    device.launch(kernels.mark_links, len(order), order, low, high, is_first)
    (starts,) = select(device, is_first)
    ends = xp.empty(2 * (len(starts) - 1), np.uint32)
    device.launch(kernels.gather_links, len(starts) - 1, starts, order, low, high, ends)
    return ends, Groups(device, starts, order)
