"""Instances in files: Parquet and CSV folders, and DIMACS. docs/instances.md describes them.

A reader is imported when it is needed, so planning a batch by names alone loads neither NumPy nor Arrow.
"""

import os
from typing import TYPE_CHECKING, Any, NamedTuple

from oftcore._errors import InvalidProblem
from oftcore._formats.layout import TABLE_NAME, find_table, instance_files, instance_name, is_instance
from oftcore._formats.places import PathLike, Place
from oftcore._memory import release_memory

if TYPE_CHECKING:
    import pyarrow as pa

    from oftcore._problem import Problem

__all__ = [
    "Size",
    "convert",
    "instance_files",
    "instance_name",
    "is_instance",
    "peek",
    "read",
    "read_coordinates",
    "write",
]

# Below this many edges the freed memory is not worth the time that it takes to hand it back.
_RELEASE_FROM = 100_000
# Where the files do not show the number of nodes, this puts the memory estimate of any usual
# graph within a quarter of the right one.
_EDGES_PER_NODE = 8


class Size(NamedTuple):
    nodes: int
    edges: int


def read(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> "Problem":
    """Read an instance: a folder of Parquet or CSV tables, or a DIMACS file. `path` may be an fsspec URL.

    `encoding` and `decimal` ("." or ",") settle a CSV file that does not show its own.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    place = Place.at(path)
    if place.is_folder():
        from oftcore._input.tables import assemble

        problem = assemble(*_open_tables(place, ("edges", "nodes"), encoding, decimal))
    else:
        from oftcore._formats.dimacs import read_dimacs

        problem = read_dimacs(_dimacs_file(place))
    if problem.edges >= _RELEASE_FROM:
        release_memory()
    return problem


def write(problem: "Problem", path: PathLike, *, format: str | None = None) -> None:
    """Write a DIMACS file if `path` ends in .min (or .min.gz, .bz2, .xz), and else a folder of tables.

    `format` is "parquet", "csv" or "dimacs". An instance of that format at `path` is replaced, and no other
    file is touched. Raises `ValueError` where the format cannot hold the problem.
    """
    from oftcore._formats.writing import write_instance

    write_instance(problem, Place.at(path), format, {})


def convert(source: PathLike, destination: PathLike, *, format: str | None = None) -> Size:
    """Write an instance in another format, with its nodes' `x` and `y` where that can hold them."""
    import pyarrow.compute as pc

    from oftcore._formats.results import ids_of
    from oftcore._formats.writing import write_instance

    old, new = Place.at(source), Place.at(destination)
    if old.remote == new.remote and os.path.realpath(old.path) == os.path.realpath(new.path):
        raise ValueError(f"{new} is the instance itself; give another destination")
    problem = read(source)
    extra = {}
    if (points := read_coordinates(source)) is not None:
        ids = ids_of(problem)
        rows = pc.index_in(ids, points["node"].cast(ids.type).combine_chunks())
        extra = {axis: points[axis].take(rows) for axis in "xy"}
    write_instance(problem, new, format, extra)
    return Size(problem.nodes, problem.edges)


def peek(path: PathLike) -> Size:
    """An instance's size from its header or footers, and an estimate where they do not tell.

    Raises `InvalidProblem` if not even that much can be read.
    """
    place = Place.at(path)
    if not place.is_folder():
        from oftcore._formats.dimacs import read_header

        header = read_header(_dimacs_file(place))
        return Size(header.nodes, header.edges + (header.kind == "max"))

    rows, all_listed = {}, False
    for kind in ("edges", "nodes"):
        table, parts = find_table(place, kind)
        if _is_parquet(table):
            from oftcore._formats.parquet import ParquetTable

            footers = ParquetTable(table, parts, kind)
            rows[kind] = footers.rows
            all_listed = kind == "nodes" and footers.lists_all_nodes()
        else:
            from oftcore._formats.delimited import estimate_rows

            rows[kind] = sum(map(estimate_rows, parts))
    nodes = rows["nodes"] if all_listed else max(rows["nodes"], rows["edges"] // _EDGES_PER_NODE)
    return Size(nodes, rows["edges"])


def read_coordinates(path: PathLike) -> "pa.Table | None":
    """`node`, `x` and `y` (float64) of the nodes that have both, or `None` if the instance has none."""
    import numpy as np
    import pyarrow as pa

    from oftcore._input import arrow, names
    from oftcore._input.numbers import numbers

    place = Place.at(path)
    if not place.is_folder():
        return None
    (nodes,) = _open_tables(place, ("nodes",))
    try:
        axes = {axis: names.find_column(nodes.header, axis) for axis in "xy"}
        if None in axes.values():
            return None
        nodes.names |= axes
        stored = [nodes.values(axis) for axis in "xy"]
        known = arrow.to_mask(stored[0].is_valid()) & arrow.to_mask(stored[1].is_valid())
        x, y = (numbers(column.filter(arrow.from_numpy(known)), "x").astype(float) for column in stored)
    except InvalidProblem:
        return None  # columns of these names that hold something else
    if not _is_parquet(find_table(place, "nodes")[0]):
        nodes = _open_tables(place, ("edges", "nodes"))[1]  # the type of text ids depends on the edges too
    ids = nodes.ids("node").filter(arrow.from_numpy(known))
    points = pa.table({"node": ids, "x": arrow.from_numpy(x), "y": arrow.from_numpy(y)})
    return points.filter(arrow.from_numpy(np.isfinite(x) & np.isfinite(y))) if len(points) else None


def _dimacs_file(place: Place) -> Place:
    if TABLE_NAME.fullmatch(place.name) and place.exists():
        raise InvalidProblem(f"{place}: this is one table of an instance; give the folder that holds both")
    return place


def _is_parquet(table: Place) -> bool:
    return table.name.lower().endswith(".parquet")


def _open_tables(
    folder: Place, kinds: tuple[str, ...], encoding: str | None = None, decimal: str | None = None
) -> list[Any]:
    found = {kind: find_table(folder, kind) for kind in kinds}
    tables: list[Any] = []
    texts = []
    for kind, (table, parts) in found.items():
        if _is_parquet(table):
            from oftcore._formats.parquet import ParquetTable

            tables.append(ParquetTable(table, parts, kind))
        else:
            from oftcore._formats.delimited import TextTable

            texts.append(TextTable(table, parts, kind, encoding, decimal))
            tables.append(texts[-1])
    if texts:
        from oftcore._formats.delimited import settle_ids

        settle_ids(texts)
    return tables
