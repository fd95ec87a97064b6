"""A shard: consecutive edges of a split problem, held in memory as far as they fit, and on a GPU if any."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np

from oftcore._arrays import I64
from oftcore._devices import GpuGaveUp, holding_gpu, wants_gpu
from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.cpu import Cpu
from oftcore._options import Options
from oftcore._proof.excerpt import Block
from oftcore._split import reading
from oftcore._split.reading import Layout, UnknownNodes
from oftcore._system.threads import usable_cores
from oftcore._tables.tables import Table

T = TypeVar("T")

# On a GPU: the ends and the cost of each edge, what a pass over one block adds, and two pairs for each node.
_GPU_BYTES_AN_EDGE, _GPU_BYTES_A_BLOCK_EDGE, _GPU_BYTES_A_NODE = 16, 32, 32


class Shard:
    """Iterating gives its blocks. Those beyond `memory` bytes are read from the files each time."""

    def __init__(self, table: Table, rows: range, options: Options, memory: int) -> None:
        self.rows = rows
        self.device, self.note = "cpu", ""
        # The edges that the solver held when it last asked for more. A new solver can go on from them.
        self.last_listed: I64 = np.zeros(0, np.int64)
        self._table, self._options, self._memory = table, options, memory
        self._layout: Layout | None = None
        self._held: list[Block] = []
        self.held_bytes = 0
        self.undirected = False
        self._gpu = ExitStack()
        self._on_gpu: Callable[[Callable[[Device], Any]], Any] | None = None
        self._uploaded: dict[int, list[DeviceArray]] = {}

    def open(self, layout: Layout) -> Any:
        """Read and check the edges. Returns `None`, or the ids of all nodes if `layout` lacks some."""
        if self._layout and self._layout.ids.equals(layout.ids):
            return None
        self.close()
        nodes, room = len(layout.ids), self._memory
        # By node: its edges out, and then its edges in.
        self.degree = np.zeros((2, nodes), np.int64)
        try:
            for block in reading.read_blocks(self._table, self.rows, layout):
                for degree, ends in zip(
                    self.degree, (block.problem.source, block.problem.target), strict=True
                ):
                    degree += np.bincount(ends, minlength=nodes)
                if (room := room - _bytes(block)) >= 0:
                    self._held.append(block)
                    self.held_bytes = self._memory - room
        except UnknownNodes:
            self.close()
            return reading.mentioned_ids(self._table, self.rows, layout)
        self._layout, self.undirected = layout, layout.undirected
        self._take_gpu(nodes)
        return None

    def close(self) -> None:
        self._leave_gpu()
        self._layout, self._held, self.held_bytes = None, [], 0

    def __iter__(self) -> Iterator[Block]:
        assert self._layout, "the shard is not open"
        yield from self._held
        if unread := self.rows[sum(block.problem.edges for block in self._held) :]:
            yield from reading.read_blocks(self._table, unread, self._layout)

    def on_device(self, work: Callable[[Device], T]) -> T:
        """If the GPU gives up, `work` starts again on the CPU, and the shard stays there."""
        if self._on_gpu:
            try:
                return self._on_gpu(work)
            except GpuGaveUp as error:
                self.note = f"a shard was priced on the CPU: {error}"
            self._leave_gpu()
        return work(Cpu(self._options.threads or usable_cores()))

    def columns(self, device: Device, block: Block) -> list[DeviceArray]:
        """The block's sources, targets and costs on `device`. Those of a held block go up only once."""
        problem = block.problem
        columns = self._uploaded.get(block.first) or [
            device.upload(column) for column in (problem.source, problem.target, problem.cost)
        ]
        if self._on_gpu and self._held and block.first <= self._held[-1].first:
            self._uploaded[block.first] = columns
        return columns

    def _take_gpu(self, nodes: int) -> None:
        needed = _GPU_BYTES_AN_EDGE * sum(block.problem.edges for block in self._held)
        needed += (
            _GPU_BYTES_A_BLOCK_EDGE * min(reading.BLOCK_EDGES, len(self.rows)) + _GPU_BYTES_A_NODE * nodes
        )
        if wants_gpu(self._options, needed):
            try:
                # It never waits for room, since what fills the GPU may be another shard of this job.
                self._on_gpu = self._gpu.enter_context(holding_gpu(self._options, needed, wait=False))
                self.device = "gpu"
            except GpuGaveUp as error:
                self.note = f"a shard was priced on the CPU: {error}"

    def _leave_gpu(self) -> None:
        self._uploaded.clear()
        self._on_gpu, self.device = None, "cpu"
        self._gpu.close()


def _bytes(block: Block) -> int:
    columns = block.edges(np.zeros(0, np.int64))[1:]
    return block.problem.edges * sum(column.itemsize for column in columns if column is not None)


def divide(edges: int, count: int) -> list[range]:
    """The rows of `count` shards."""
    return [range(edges * place // count, edges * (place + 1) // count) for place in range(count)]


def part_of(listed: I64, rows: range) -> I64:
    low, high = np.searchsorted(listed, [rows.start, rows.stop])
    return listed[low:high]
