"""Copies of a batch's graph on a device, as one block-diagonal graph."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from oftcore._arrays import I64
from oftcore._devices import on_device
from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.groups import Groups
from oftcore._layer.batch import Batch, warn_of_fall_back
from oftcore._newton.laplacian import Laplacian, LaplacianSolver

T = TypeVar("T")

# An estimate of the device memory that a Laplacian and the arrays beside it take.
_BYTES_AN_EDGE, _BYTES_A_NODE = 250, 300


def on_batch_device(batch: Batch, work: Callable[[Device], T]) -> T:
    needed = batch.size * (_BYTES_AN_EDGE * batch.edges + _BYTES_A_NODE * batch.nodes)
    result, _, note = on_device(work, batch.options, needed)
    warn_of_fall_back(note)
    return result


class Copies:
    """Its methods take and give arrays with one row a copy."""

    def __init__(self, device: Device, batch: Batch, members: I64) -> None:
        self.count = count = len(members)
        nodes = count * batch.nodes
        self._component = device.upload(batch.component[members].ravel().view(np.uint32))
        self._components = Groups(device, *device.group(self._component, int(batch.component.max()) + 1))
        self._component_size = device.xp.maximum(self._components.sizes(), 1)
        self._ends = [device.upload(ends.view(np.uint32)) for ends in batch.ends(count)]
        self._leaving, self._entering = (Groups(device, *device.group(ends, nodes)) for ends in self._ends)
        self._laplacian = Laplacian(device, self._ends[0], self._ends[1], nodes)

    def at_ends(self, by_node: DeviceArray) -> list[DeviceArray]:
        """By edge: the value at its source, and the value at its target."""
        return [by_node.reshape(-1).take(ends).reshape(self.count, -1) for ends in self._ends]

    def drop(self, potential: DeviceArray) -> DeviceArray:
        drop, at_target = self.at_ends(potential)
        drop -= at_target
        return drop

    def outflow(self, flow: DeviceArray) -> DeviceArray:
        """By node: outflow less inflow."""
        flow = flow.reshape(-1)
        return (self._leaving.sum(flow) - self._entering.sum(flow)).reshape(self.count, -1)

    def centred(self, values: DeviceArray) -> DeviceArray:
        """Flat values by node, less their mean on each component."""
        return values - (self._components.sum(values) / self._component_size).take(self._component)

    def weighted(self, weight: DeviceArray) -> LaplacianSolver:
        return self._laplacian.weighted(weight.reshape(-1))
