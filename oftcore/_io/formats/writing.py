"""Write a problem as two tables or as one DIMACS file."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from oftcore._answer.tables import ids_of
from oftcore._arrays import UNLIMITED, Numbers
from oftcore._io.compression import COMPRESSIONS
from oftcore._io.formats.csv_output import escaped, is_formula
from oftcore._io.formats.layout import DIMACS_EXTENSIONS, TABLE_NAME, split_name
from oftcore._io.formats.parquet import ALL_NODES_MARK
from oftcore._io.places import Place, staged
from oftcore._problem import Problem
from oftcore._tables import arrow
from oftcore._tables.faults import quoted
from oftcore._tables.names import ID_ROLES
from oftcore._tables.numbers import FLOAT64_PRECISION, unlimited

FORMATS = ("parquet", "csv", "dimacs")

# Edges are written this many at a time, which bounds the memory. It is Arrow's own size of a row group.
_BATCH = 2**20

_log = logging.getLogger("oftcore")


def write_instance(problem: Problem, place: Place, format: str | None, extra: dict[str, Any]) -> None:
    """`extra` has more columns for the node table, one row a node. DIMACS has no room for them."""
    if problem.undirected:
        raise ValueError(f"{place}: no format marks edges as undirected; that is an option of reading")
    _, extension, compression = split_name(place.name)
    is_file_name = extension in DIMACS_EXTENSIONS
    format = format or ("dimacs" if is_file_name else "parquet")
    if format not in FORMATS:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    if format == "dimacs":
        _check_dimacs(problem, place, extension)
        with staged(place) as path, _compressing(path, compression) as file:
            _write_dimacs(problem, file)
        return
    if not place.is_folder() and (is_file_name or compression or extension in (".parquet", ".csv", ".tsv")):
        raise ValueError(f"{place}: a {format} instance is a folder of two tables, so give a folder's name")
    _check_folder(problem, place, format)
    with staged(place) as path:
        path.mkdir()
        edges, nodes = _edge_batches(problem), _node_table(problem, format, extra)
        if format == "csv" and arrow.is_text(nodes["node"].type) and is_formula(nodes["node"]).any():
            edges = map(_with_escaped_ids, edges)
            mark = arrow.from_numpy(np.ones(problem.nodes, np.int8))
            nodes = _with_escaped_ids(nodes).append_column("escaped_ids", mark)
        _write_table(edges, path / f"edges.{format}")
        _write_table(iter([nodes]), path / f"nodes.{format}")


def _with_escaped_ids(table: pa.Table) -> pa.Table:
    columns = {name: table[name] for name in table.column_names}
    return pa.table(
        columns | {role: escaped(table[role], reversibly=True) for role in ID_ROLES if role in columns}
    )


def _check_folder(problem: Problem, place: Place, format: str) -> None:
    if place.is_folder():
        for name, is_folder in place.entries().items():
            if TABLE_NAME.fullmatch(name) and (
                is_folder or name not in (f"edges.{format}", f"nodes.{format}")
            ):
                raise FileExistsError(f"{place / name} is in the way; remove it or choose another folder")
    elif place.exists():
        raise FileExistsError(f"{place} is a file; a {format} instance is a folder")
    if format == "csv" and problem.node_ids is not None and arrow.is_text(problem.node_ids.type):
        from oftcore._io.formats.text_ids import changed_id

        if (node := changed_id(problem.node_ids)) is not None:
            raise ValueError(f"{place}: the node id {quoted(node)} would not come back from CSV; use Parquet")


def _capacities(capacity: Numbers) -> pa.Array:
    return arrow.from_numpy(capacity, unlimited(capacity))


def _batches(problem: Problem) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, problem.edges or 1, _BATCH)]


def _edge_batches(problem: Problem) -> Iterator[pa.Table]:
    for rows in _batches(problem):
        columns = {
            "source": ids_of(problem, problem.source[rows]),
            "target": ids_of(problem, problem.target[rows]),
            "cost": arrow.from_numpy(problem.cost[rows]),
        }
        if problem.capacity is not None:
            columns["capacity"] = _capacities(problem.capacity[rows])
        if problem.lower is not None:
            columns["lower"] = arrow.from_numpy(problem.lower[rows])
        yield pa.table(columns)


def _node_table(problem: Problem, format: str, extra: dict[str, Any]) -> pa.Table:
    columns = {"node": ids_of(problem), "supply": arrow.from_numpy(problem.supply)}
    if problem.node_capacity is not None:
        columns["capacity"] = _capacities(problem.node_capacity)
    if problem.supply_precision > FLOAT64_PRECISION:
        narrow = problem.supply.astype(np.float32)
        is_float32 = problem.supply_precision == np.finfo(np.float32).eps and (narrow == problem.supply).all()
        if format == "parquet" and is_float32:
            columns["supply"] = arrow.from_numpy(narrow)
        else:
            columns["supply_precision"] = arrow.from_numpy(np.full(problem.nodes, problem.supply_precision))
    return pa.table(columns | extra, metadata={ALL_NODES_MARK: b"1"})


def _write_table(batches: Iterator[pa.Table], path: Path) -> None:
    first = next(batches)
    with path.open("wb") as file:
        if path.suffix == ".csv":
            writer = pyarrow.csv.CSVWriter(file, first.schema)
        else:
            writer = pq.ParquetWriter(
                file, first.schema, compression="zstd", use_dictionary=False, write_page_checksum=True
            )
        with writer:
            writer.write_table(first)
            for batch in batches:
                writer.write_table(batch)


def _check_dimacs(problem: Problem, place: Place, extension: str) -> None:
    if extension in (".max", ".asn"):
        raise ValueError(f"{place}: DIMACS is written as `p min`, so name the file .min")
    if place.is_folder():
        raise FileExistsError(f"{place} is a folder; a DIMACS instance is a file")
    if problem.node_capacity is not None and not unlimited(problem.node_capacity).all():
        raise ValueError(f"{place}: DIMACS cannot hold node capacities; use Parquet or CSV")
    ids = problem.node_ids
    if ids is None or not problem.nodes:
        return
    if arrow.is_text(ids.type) or not np.array_equal(arrow.view(ids), np.arange(1, problem.nodes + 1)):
        first, last = map(quoted, problem._labels([0, problem.nodes - 1]))
        _log.warning(
            f"{place}: DIMACS numbers nodes from 1, so the ids {first} to {last} "
            f"become 1 to {problem.nodes}, in order"
        )


def _compressing(path: Path, compression: str) -> IO[bytes]:
    if compression == ".gz":
        return pa.CompressedOutputStream(str(path), "gzip")  # with no time stamp: equal problems, equal bytes
    return COMPRESSIONS[compression].open(path, "wb") if compression else path.open("wb")


def _write_dimacs(problem: Problem, file: IO[bytes]) -> None:
    if problem.supply_precision > FLOAT64_PRECISION:
        file.write(f"c supply_precision {problem.supply_precision!r}\n".encode())
    file.write(f"p min {problem.nodes} {problem.edges}\n".encode())
    listed = np.flatnonzero(problem.supply)
    _write_lines(file, "n", [listed + 1, problem.supply[listed]])
    for rows in _batches(problem):
        cost = problem.cost[rows]
        lower = np.zeros(len(cost), np.int8) if problem.lower is None else problem.lower[rows]
        capacity = np.full(len(cost), UNLIMITED) if problem.capacity is None else problem.capacity[rows]
        # Other solvers do not read "inf", but take the largest integer for no limit.
        text = _capacities(capacity).cast(pa.large_string()).fill_null(arrow.repeated(str(UNLIMITED), 1)[0])
        _write_lines(file, "a", [problem.source[rows] + 1, problem.target[rows] + 1, lower, text, cost])


def _write_lines(file: IO[bytes], letter: str, fields: list[Any]) -> None:
    columns = [arrow.from_numpy(field) if isinstance(field, np.ndarray) else field for field in fields]
    table = pa.table([arrow.repeated(letter, len(fields[0])), *columns], names=[""] * (len(fields) + 1))
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=" ", quoting_style="none")
    pyarrow.csv.write_csv(table, file, options)
