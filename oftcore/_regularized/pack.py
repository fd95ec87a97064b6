"""Several models as one block-diagonal problem on a device."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oftcore._arrays import F64, Numbers
from oftcore._devices.base import Device, DeviceArray
from oftcore._kernels.coupling import form_gibbs_kernel
from oftcore._regularized.model import Model


@dataclass(frozen=True)
class Iterate:
    """Where the iterations left one instance, in their units."""

    flow: F64
    log_u: F64
    log_v: F64


class Pack:
    """The models' graphs side by side, and the logs of their scalings. Every array is on the device."""

    def __init__(self, device: Device, models: Sequence[Model]) -> None:
        self.device, self.models = device, models
        problems = [model.problem for model in models]
        node_counts = [problem.nodes for problem in problems]
        self.largest = max(node_counts)
        self._node_starts = np.cumsum([0, *node_counts])
        self._edge_starts = np.cumsum([0, *(problem.edges for problem in problems)])
        self.nodes, self.edges = int(self._node_starts[-1]), int(self._edge_starts[-1])
        if 2 * max(self.nodes, self.edges) >= 2**32:
            raise OverflowError(f"{self.nodes} nodes and {self.edges} edges do not fit 32-bit indices")

        shifts = list(zip(problems, self._node_starts.astype(np.uint32), strict=False))
        self.source = self._joined(problem.source.view(np.uint32) + start for problem, start in shifts)
        self.target = self._joined(problem.target.view(np.uint32) + start for problem, start in shifts)
        self.cost = self._joined(model.scaled_cost() for model in models)
        self.capacity = self._joined(model.scaled_capacity() for model in models)
        self.lower = device.xp.zeros(0)
        if any(problem.lower is not None for problem in problems):
            self.lower = self._joined(model.scaled_lower() for model in models)
        self.supply = self._joined(model.scaled_supply() for model in models)
        self.most_outflow = self._joined(model.scaled_most_outflow() for model in models)
        self.instance = device.upload(np.repeat(np.arange(len(models), dtype=np.uint32), node_counts))
        self.node_starts = device.upload(self._node_starts.astype(np.uint32))

        self.log_u, self.log_v = device.xp.zeros(self.nodes), device.xp.zeros(self.nodes)
        # By instance: the present epsilon over the model's.
        self.temperature = device.xp.ones(len(models))

    def _joined(self, parts: Iterable[Numbers]) -> DeviceArray:
        arrays = list(parts)
        return self.device.upload(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))

    def by_instance(self, value: Callable[[Model], float]) -> DeviceArray:
        return self.device.upload(np.array([value(model) for model in self.models], np.float64))

    def given_cost(self) -> DeviceArray:
        """By edge: what one of the iterations' units of flow costs the caller."""
        return self._joined(model.problem.cost * float(model.flow_unit) for model in self.models)

    def gibbs_kernel(self, edges: DeviceArray) -> DeviceArray:
        """What each of `edges` would carry at the absorbed scalings, if it had no bounds."""
        gibbs = self.device.xp.empty(len(edges))
        graph = (self.source, self.target, self.cost, self.instance, self.temperature)
        self.device.launch(
            form_gibbs_kernel, len(edges), edges, *graph, self.log_u, self.log_v, gibbs, weight=4
        )
        return gibbs

    def flow(self) -> DeviceArray:
        """The flow on every edge, screened out or not."""
        xp = self.device.xp
        flow = self.gibbs_kernel(xp.arange(self.edges, dtype=np.uint32))
        xp.minimum(flow, self.capacity, out=flow)
        if len(self.lower):
            xp.maximum(flow, self.lower, out=flow)
        return flow

    def download(self) -> list[Iterate]:
        xp = self.device.xp
        flows = np.split(self.device.download(self.flow()), self._edge_starts[1:-1])
        logs = self.device.download(xp.stack([self.log_u, self.log_v]))
        by_instance = np.split(logs, self._node_starts[1:-1], axis=1)
        return [Iterate(flow, *logs) for flow, logs in zip(flows, by_instance, strict=True)]
