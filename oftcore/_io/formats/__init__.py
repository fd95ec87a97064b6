"""Instances in files: tables in Parquet, CSV or xlsx, and DIMACS. docs/instances.md describes them.

A reader is imported when it is needed, so planning a batch by names alone loads neither NumPy nor Arrow.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from oftcore._errors import InvalidProblem
from oftcore._io.formats.layout import (
    DIMACS_EXTENSIONS,
    Stored,
    find_tables,
    instance_files,
    instance_name,
    is_instance,
    split_name,
)
from oftcore._io.places import PathLike, Place
from oftcore._system.memory import release_memory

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


def read(
    path: PathLike,
    nodes: PathLike | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    undirected: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> "Problem":
    """Read an instance. Bad input raises `InvalidProblem`, and what may be misread gives a `UserWarning`.

    Args:
        path: A folder with the tables `edges` and `nodes`, a workbook with a sheet for each, a cost tableau,
            or a DIMACS file. With `nodes`, it is the edge table in CSV, TSV, Parquet or xlsx, or a tableau
            without its amounts. Paths may be fsspec URLs.
        nodes: The node table, where that is a file of its own.
        columns: The column for each role that its name does not show, as in `{"cost": "EUR"}`. The roles are
            source, target, cost, capacity, lower, node, supply, demand, node_capacity, x and y. `None` in
            place of a name says that no column has the role. `{"unused": ["toll"]}` lists columns that are
            left out on purpose, so that they give no warning.
        undirected: Whether each edge carries flow either way.
        encoding: The code page of a CSV file that is not Unicode, such as "cp1251".
        decimal: The decimal mark, "." or ",", of a table that does not show its own.
    """
    from oftcore._io.formats import opening

    chosen = opening.checked_reading(columns, encoding, decimal)
    place = Place.at(path)
    if stored := find_tables(place, None if nodes is None else Place.at(nodes)):
        tables = opening.open_stored(stored, chosen, encoding, decimal)
        problem = opening.problem_of(*tables, undirected=undirected)
        del tables
    else:
        from oftcore._io.formats.dimacs import read_dimacs

        problem = read_dimacs(_dimacs_file(place, chosen), undirected)
    if problem.edges >= _RELEASE_FROM:
        release_memory()
    return problem


def write(problem: "Problem", path: PathLike, *, format: str | None = None) -> None:
    """Write an instance. One of that format at `path` is replaced, and no other file is touched.

    Raises `ValueError` where the format cannot hold the problem.

    Args:
        problem: What to write.
        path: A folder for the two tables, or a DIMACS file that ends in .min (or .min.gz, .bz2, .xz).
        format: "parquet", "csv" or "dimacs". Default: DIMACS for such a name, and otherwise Parquet.
    """
    from oftcore._io.formats.writing import write_instance

    write_instance(problem, Place.at(path), format, {})


def convert(source: PathLike, destination: PathLike, *, format: str | None = None) -> Size:
    """Write an instance in another format, with its nodes' `x` and `y` where that can hold them."""
    import pyarrow.compute as pc

    from oftcore._answer.tables import ids_of
    from oftcore._io.formats.writing import write_instance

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


def peek(path: PathLike, nodes: PathLike | None = None) -> Size:
    """An instance's size from its header or footers, and an estimate where they do not tell.

    Raises `InvalidProblem` if not even that much can be read.
    """
    place = Place.at(path)
    stored = find_tables(place, None if nodes is None else Place.at(nodes))
    if stored is None:
        from oftcore._io.formats.dimacs import read_header

        header = read_header(_dimacs_file(place, {}))
        return Size(header.nodes, header.edges + (header.kind == "max"))
    (edges, _), (listed, lists_all) = map(_count_rows, stored)
    return Size(listed if lists_all else max(listed, edges // _EDGES_PER_NODE), edges)


def _count_rows(table: Stored) -> tuple[int, bool]:
    """A table's rows, and whether it is known to list all nodes."""
    match table.format:
        case "parquet":
            from oftcore._io.formats.parquet import count_rows

            return count_rows(table.parts)
        case "workbook":
            from oftcore._io.formats.workbook import estimate_rows
        case _:
            from oftcore._io.formats.delimited import estimate_rows
    return sum(map(estimate_rows, table.parts)), False


def read_coordinates(
    path: PathLike,
    nodes: PathLike | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> "pa.Table | None":
    """`node`, `x` and `y` (float64) of the nodes that have both, or `None` if the instance has none."""
    import numpy as np
    import pyarrow as pa

    from oftcore._io.formats import opening
    from oftcore._tables import arrow, names
    from oftcore._tables.numbers import numbers

    chosen = opening.checked_reading(columns, encoding, decimal)
    stored = find_tables(Place.at(path), None if nodes is None else Place.at(nodes))
    if stored is None:
        return None
    try:
        table = opening.open_one(stored[1], "nodes", chosen, encoding, decimal)
    except InvalidProblem:
        opening.open_stored(stored, chosen, encoding, decimal)  # raises, unless this is a tableau
        return None
    try:
        for axis in "xy":
            if (name := names.find_column(table.header, axis, chosen)) is None:
                return None
            table.names[axis] = name
        axes = [table.values(axis) for axis in "xy"]
        known = arrow.to_mask(axes[0].is_valid()) & arrow.to_mask(axes[1].is_valid())
        x, y = (numbers(column.filter(arrow.from_numpy(known)), "x").astype(float) for column in axes)
    except InvalidProblem:
        return None  # columns of these names that hold something else
    if stored[1].format != "parquet":  # the type of text ids depends on the edges too
        table = opening.open_stored(stored, chosen, encoding, decimal)[1]
    ids = table.ids("node").filter(arrow.from_numpy(known))
    points = pa.table({"node": ids, "x": arrow.from_numpy(x), "y": arrow.from_numpy(y)})
    return points.filter(arrow.from_numpy(np.isfinite(x) & np.isfinite(y))) if len(points) else None


def _dimacs_file(place: Place, chosen: Mapping[str, str | None]) -> Place:
    """A DIMACS file may have any name. One with another name and no header may be a lone table."""
    if split_name(place.name)[1] not in DIMACS_EXTENSIONS:
        from oftcore._io.formats.dimacs import read_header
        from oftcore._io.formats.opening import refuse_lone_table

        try:
            if place.is_folder():
                raise InvalidProblem(f"{place}: the folder has no tables")
            read_header(place)
        except InvalidProblem as error:
            refuse_lone_table(place, chosen, error)
    return place
