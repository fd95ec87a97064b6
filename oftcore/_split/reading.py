"""Read the nodes of a split problem, and any range of its edges block by block."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, I64
from oftcore._errors import InvalidProblem
from oftcore._io.formats.parquet import ParquetTable
from oftcore._problem import Problem
from oftcore._proof.excerpt import Block, Excerpt
from oftcore._tables import arrow, doubts
from oftcore._tables.assemble import assemble
from oftcore._tables.faults import warn
from oftcore._tables.ids import number_nodes
from oftcore._tables.tables import Table

# Edges are numbered in int64, and only blocks are held as problems. This is far more than any disk holds.
MOST_EDGES = 10**15
# Large enough that a launch and its wait do not count, and small enough for its temporary arrays.
BLOCK_EDGES = 2**21
# The columns' roles, and the warnings about them, are settled on so many rows.
_SAMPLE_ROWS = 1000


class UnknownNodes(Exception):
    """Edges name nodes that the node table does not list."""


class Layout(NamedTuple):
    """What a shard must know to read its edges as every other does."""

    ids: pa.Array  # of all nodes, sorted
    names: dict[str, str]  # the column of each role
    undirected: bool


def read_nodes(edges: Table, nodes: Table, undirected: bool, more_ids: list[Any]) -> tuple[Excerpt, Layout]:
    """The problem without its edges, on the nodes of the node table and `more_ids`."""
    if not isinstance(edges, ParquetTable):
        raise InvalidProblem(f"{edges.label}: only edges in Parquet can be split; use oft convert")
    if edges.rows > MOST_EDGES:
        raise InvalidProblem(f"{edges.label}: {edges.rows:,} edges are more than the limit of {MOST_EDGES:,}")

    def number(columns: list[Any]) -> tuple[pa.Array, list[I32]]:
        ids, numbered = number_nodes([*columns, *more_ids])
        return ids, numbered[: len(columns)]

    sample = next(edges.in_blocks(range(min(edges.rows, _SAMPLE_ROWS)), _SAMPLE_ROWS, edges.header), edges)
    problem = assemble(partial(Problem, undirected=undirected), sample, nodes, number, lambda *_: ())
    return Excerpt.of(problem), Layout(problem.node_ids, sample.names, undirected)


def warn_about_nodes(nodes: Problem, degree: I64) -> None:
    """The reader's warnings that need all edges. They ask only whether a node has none, one or more."""
    ends = np.repeat(np.arange(nodes.nodes, dtype=np.int32), np.minimum(degree, 2))
    for sentence in doubts.about_nodes(nodes.node_ids, ends, ends, nodes.supply):
        warn(sentence)


def read_blocks(edges: Table, rows: range, layout: Layout) -> Iterator[Block]:
    """Raises `UnknownNodes` and `InvalidProblem`."""
    first, supply = rows.start, np.zeros(len(layout.ids), np.int64)
    for table in _tables(edges, rows, layout, list(layout.names)):
        source, target = (_numbered(table.ids(role), layout.ids) for role in ("source", "target"))
        with table.naming_faults():
            cost, capacity, lower = map(table.numbers, ("cost", "capacity", "lower"))
            problem = Problem(source, target, cost, supply, capacity, lower, undirected=layout.undirected)
        yield Block(first, problem)
        first += problem.edges


def mentioned_ids(edges: Table, rows: range, layout: Layout) -> pa.Array:
    """The ids of `layout`, and all that these edges name."""
    ids = layout.ids
    for table in _tables(edges, rows, layout, ["source", "target"]):
        ids = number_nodes([ids, table.ids("source"), table.ids("target")])[0]
    return ids


def _tables(edges: Table, rows: range, layout: Layout, roles: list[str]) -> Iterator[Table]:
    assert isinstance(edges, ParquetTable)
    edges.names = layout.names
    return edges.in_blocks(rows, BLOCK_EDGES, [layout.names[role] for role in roles])


def _numbered(column: Any, ids: pa.Array) -> I32:
    import pyarrow.compute as pc

    if pa.types.is_integer(column.type) and pa.types.is_integer(ids.type) and len(ids):
        low, high = ids[0].as_py(), ids[-1].as_py()
        if high - low + 1 == len(ids):
            values = arrow.to_numpy(column)
            if int(values.min()) < low or int(values.max()) > high:
                raise UnknownNodes
            # The casts may wrap around, but the true difference fits int32.
            return values.astype(np.int32) - np.array(low, arrow.numpy_type(ids.type)).astype(np.int32)
    # Text is no integer, whatever it spells: beside it, all ids become text.
    is_text_among_integers = arrow.is_text(column.type) and not arrow.is_text(ids.type)
    cast = None if is_text_among_integers else arrow.try_cast(column, ids.type)
    if cast is None or (places := pc.index_in(cast, ids)).null_count:
        raise UnknownNodes
    return arrow.to_numpy(places, np.int32)
