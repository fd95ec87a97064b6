"""A job's result row: its columns, and its forms as an Arrow table and as JSON."""

import json
import math
from collections.abc import Iterable
from dataclasses import fields
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, get_args

import pyarrow as pa

from oftcore import Options, Status, __version__
from pipeline.jobs import Job, Reading, Source
from pipeline.text import storable, stored_path

if TYPE_CHECKING:
    from oftcore import Solution

Row = dict[str, Any]

# The widest decimal that pandas, Polars, DuckDB and Spark all read.
_DECIMAL_DIGITS = 38
_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_TIME, _NAMES = pa.timestamp("us", "UTC"), pa.list_(pa.string())

_RESULT_COLUMNS = {
    "job": _TEXT,
    "instance": _TEXT,
    "path": _TEXT,
    "nodes_path": _TEXT,
    "by": _TEXT,
    "scenario": _TEXT,
    "columns": _NAMES,
    "nodes": _WHOLE,
    "edges": _WHOLE,
    "method": _TEXT,
    "device": _TEXT,
    "worker": _TEXT,
    "stages": _NAMES,
    "status": _TEXT,
    "message": _TEXT,
    "warnings": _NAMES,
    "objective": _REAL,
    "objective_exact": pa.decimal128(_DECIMAL_DIGITS, 0),
    "objective_digits": _TEXT,
    "shipped": _REAL,
    "lower_bound": _REAL,
    "gap": _REAL,
    "residual": _REAL,
    "epsilon": _REAL,
    "iterations": _WHOLE,
    "core_edges": _WHOLE,
    "shards": _WHOLE,
    "rounds": _WHOLE,
    "exchanged_bytes": _WHOLE,
    "read_seconds": _REAL,
    "solve_seconds": _REAL,
    "write_seconds": _REAL,
    "entropic_seconds": _REAL,
    "finish_seconds": _REAL,
    "peak_memory_bytes": _WHOLE,
    "attempts": _WHOLE,
    "started": _TIME,
    "finished": _TIME,
}
_RECORD_COLUMNS = {
    "requested_columns": _NAMES,
    "encoding": _TEXT,
    "decimal": _TEXT,
    "undirected": pa.bool_(),
    "metric": _TEXT,
    "coordinates": _NAMES,
    "no_flows": pa.bool_(),
    "swept": _NAMES,
    "files": _NAMES,
    "current": pa.bool_(),
    "version": _TEXT,
    "input_digest": _TEXT,
    "input_stamp": _TEXT,
}

# The columns that a `Solution` has under the same name.
FIGURES = (
    "objective",
    "objective_exact",
    "shipped",
    "lower_bound",
    "gap",
    "residual",
    "epsilon",
    "iterations",
)
_SOLVE_FACTS = ("device", "core_edges", "solve_seconds", "entropic_seconds", "finish_seconds")

# What was asked for and what came of it can differ, so such an option has a column of its own.
OPTION_COLUMNS = {
    field.name: f"requested_{field.name}" if field.name in FIGURES + _SOLVE_FACTS else field.name
    for field in fields(Options)
}


def _arrow_type(annotation: Any) -> pa.DataType:
    kinds = (annotation, *get_args(annotation))
    return pa.bool_() if bool in kinds else _WHOLE if int in kinds else _REAL if float in kinds else _TEXT


SCHEMA = pa.schema(
    _RESULT_COLUMNS
    | {OPTION_COLUMNS[field.name]: _arrow_type(field.type) for field in fields(Options)}
    | _RECORD_COLUMNS
)
# In memory `objective_exact` is an int of any size, and needs no second column.
_BLANK: Row = dict.fromkeys(name for name in SCHEMA.names if name != "objective_digits")
# A row of an earlier version lacks the newer columns. It was solved with their options at the defaults.
_BLANK |= {column: getattr(Options(), name) for name, column in OPTION_COLUMNS.items()}
_BLANK |= {"warnings": [], "columns": [], "requested_columns": [], "undirected": False, "coordinates": []}
# The columns that are enough to tell how a job has ended.
BRIEF = ("job", "status", "message", "warnings", "files")


def new_row(job: Job) -> Row:
    """The row of a job that starts now."""
    return _BLANK | {
        "job": job.id,
        "instance": storable(job.instance),
        **source_columns(job.source),
        "stages": [],
        "message": "",
        "warnings": list(job.warnings),
        "attempts": job.attempts + 1,
        "started": datetime.now(UTC),
        **{column: getattr(job.options, name) for name, column in OPTION_COLUMNS.items()},
        "no_flows": not job.flows,
        "swept": list(job.swept),
        "files": [],
        "current": True,
        "version": __version__,
        "input_stamp": job.stamp,
    }


def source_columns(source: Source) -> Row:
    reading = source.reading
    return {
        "path": storable(source.path),
        "nodes_path": source.nodes and storable(source.nodes),
        "by": source.by,
        "scenario": source.scenario,
        "requested_columns": list(reading.columns),
        "encoding": reading.encoding,
        "decimal": reading.decimal,
        "undirected": reading.undirected,
        "metric": reading.metric,
        "coordinates": list(reading.coordinates),
    }


def reading_of(row: Row) -> Reading:
    plain = {name: row[name] for name in ("encoding", "decimal", "undirected", "metric")}
    return Reading(tuple(row["requested_columns"]), coordinates=tuple(row["coordinates"]), **plain)


def source_of(row: Row) -> Source:
    nodes = row["nodes_path"] and stored_path(row["nodes_path"])
    return Source(stored_path(row["path"]), nodes, row["by"], row["scenario"], reading_of(row))


def origin(row: Row) -> tuple[str, ...]:
    """Equal for the rows of one instance, whatever their options. Sorts the scenarios of a table together."""
    return row["path"], row["nodes_path"] or "", row["by"] or "", row["scenario"] or ""


def ended(row: Row, status: Status, message: str) -> Row:
    return row | {"status": str(status), "message": storable(message), "finished": datetime.now(UTC)}


def solved(row: Row, solution: "Solution") -> Row:
    figures = {name: getattr(solution, name) for name in FIGURES + _SOLVE_FACTS}
    plain = {name: value.item() if hasattr(value, "item") else value for name, value in figures.items()}
    plain["shipped"] = None if solution.shipped is None else float(solution.shipped)
    return ended(row | plain | {"stages": list(solution.stages)}, solution.status, solution.message)


def succeeded(row: Row) -> bool:
    return Status(row["status"]).succeeded


def has_result(row: Row) -> bool:
    """Whether the row claims anything about its problem."""
    if row["status"] == Status.LIMIT:
        return row["objective"] is not None or row["lower_bound"] is not None
    return row["status"] not in (Status.INVALID, Status.FAILED)


def displaces(new: Row, old: Row | None) -> bool:
    """A result gives way only to another, or to the finding that its input has changed and is now invalid."""
    if old is None or has_result(new) or not has_result(old):
        return True
    has_changed = new["input_digest"] not in (None, old["input_digest"])
    # If it was read in another way, that may be what is wrong.
    return new["status"] == Status.INVALID and has_changed and reading_of(new) == reading_of(old)


def option_value(row: Row, name: str) -> Any:
    return row[OPTION_COLUMNS[name]]


def options_of(row: Row) -> Options:
    return Options.from_keywords({name: row[column] for name, column in OPTION_COLUMNS.items()})


def to_table(rows: Iterable[Row]) -> pa.Table:
    def fitted(row: Row) -> Row:
        exact = row["objective_exact"]
        if exact is None or abs(exact) < 10**_DECIMAL_DIGITS:
            return row
        return row | {"objective_exact": None, "objective_digits": str(exact)}

    every = [fitted(row) for row in rows]
    table = pa.Table.from_pylist(every, SCHEMA)
    for name in dict.fromkeys(row["by"] for row in every):
        if _is_free(name, table.column_names):
            values = [row["scenario"] if row["by"] == name else None for row in every]
            table = table.append_column(name, pa.array(values, _TEXT))
    return table


def _is_free(by: str | None, taken: Iterable[str]) -> bool:
    """A scenario's value stands under its column's name too, unless that name is taken in any case."""
    return by is not None and by.casefold() not in map(str.casefold, taken)


def from_table(table: pa.Table) -> list[Row]:
    known = [name for name in table.column_names if name in SCHEMA.names]
    rows = [_BLANK | row for row in table.select(known).to_pylist()]
    for row in rows:
        exact = row.pop("objective_digits", None) or row["objective_exact"]
        row["objective_exact"] = None if exact is None else int(exact)
    return rows


def to_json(row: Row) -> str:
    """Strict JSON, which has no infinity: such a figure becomes null."""
    finite = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in row.items()
    }
    if _is_free(row["by"], [*SCHEMA.names, "staged"]):
        finite[row["by"]] = row["scenario"]
    return json.dumps(finite, default=datetime.isoformat)


def from_json(text: bytes) -> Row:
    saved = dict(json.loads(text))
    row = _BLANK | {name: saved[name] for name in (*_BLANK, "staged") if name in saved}
    return row | {name: datetime.fromisoformat(row[name]) for name in ("started", "finished") if row[name]}
