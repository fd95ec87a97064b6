"""The shards of a problem: how they are opened, and their form in one process."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from oftcore._arrays import I64
from oftcore._options import Options
from oftcore._proof.excerpt import Excerpt, Shards
from oftcore._split import reading
from oftcore._split.reading import Layout
from oftcore._split.shard import Shard, divide, part_of
from oftcore._tables.tables import Table

NO_EDGES = np.zeros(0, np.int64)


class LocalShards:
    """`Shards` in this process, which together hold at most `memory` bytes of edges."""

    def __init__(self, table: Table, count: int, options: Options, memory: int) -> None:
        self.edges, self.count = table.rows, count
        self._shards = [Shard(table, rows, options, memory // count) for rows in divide(table.rows, count)]

    def ask(self, question: Callable[..., Any], listed: I64, *arguments: Any) -> list[Any]:
        return [question(shard, part_of(listed, shard.rows), *arguments) for shard in self._shards]


def open_shards(shards: Shards, edges: Table, nodes: Table, undirected: bool) -> Excerpt:
    """Have the shards read their edges. Returns the problem without them.

    If the edges name nodes that the node table does not, they are read once more, with all nodes numbered.
    """
    problem, layout = reading.read_nodes(edges, nodes, undirected, [])
    if more_ids := [ids for ids in shards.ask(open_shard, NO_EDGES, layout) if ids is not None]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem, layout = reading.read_nodes(edges, nodes, undirected, more_ids)
        if any(ids is not None for ids in shards.ask(open_shard, NO_EDGES, layout)):
            raise OSError(f"{edges.label} has changed while it was read")
    degree = np.zeros(problem.nodes, np.int64)
    for own in shards.ask(_degree_up_to_two, NO_EDGES):
        degree += own
    reading.warn_about_nodes(problem, degree)
    return problem


def open_shard(shard: Shard, listed: I64, layout: Layout) -> Any:
    """The question that a shard must have been asked before any other."""
    return shard.open(layout)


def _degree_up_to_two(shard: Shard, listed: I64) -> Any:
    return np.minimum(shard.degree.sum(axis=0), 2).astype(np.uint8)
