"""Read a job's problem from its source. The tables of scenarios stay open from one job to the next."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import oftcore
from oftcore import InvalidProblem, PointProblem, Problem
from pipeline import core
from pipeline.jobs import Source

if TYPE_CHECKING:
    import pyarrow as pa

# After a graph of this many edges, the memory of its tables is worth handing back to the system.
_RELEASE_FROM_EDGES = 100_000

# Columns that `oftcore.write` adds for its own use.
_OWN_ROLES = ("supply_precision", "escaped_ids")

# The scenarios that this process read last.
_open: dict[Source, "core.Scenarios"] = {}


class Loaded(NamedTuple):
    """`columns` says which column was taken for what, as `role=name`."""

    problem: Problem | PointProblem
    columns: list[str]


def read(source: Source) -> Loaded:
    undirected = source.reading.undirected
    if metric := source.reading.metric:
        sides = core.points.open_point_tables(
            source.path, source.nodes, metric, source.reading.coordinates, **_keywords(source)
        )
        return Loaded(core.points.point_problem(*sides, metric), list(dict.fromkeys(columns_taken(sides))))
    if source.by:
        scenarios = scenarios_of(source)
        try:
            if source.scenario is None:
                raise core.Unreadable(f"{source.path}: it could not be read when the run was planned")
            tables = scenarios.tables(source.scenario)
            return Loaded(scenarios.problem(*tables, undirected), columns_taken(tables))
        except core.Unreadable:
            forget()
            raise
    if not has_tables(source):
        return Loaded(oftcore.read(source.path, undirected=undirected), [])
    try:
        tables = open_tables(source)
    except InvalidProblem as error:
        if source.nodes and _holds_points(source):
            raise InvalidProblem(f"{error}; if the tables hold points, give --metric NAME") from error
        raise
    loaded = Loaded(core.problem_of(*tables, undirected=undirected), columns_taken(tables))
    del tables
    if loaded.problem.edges >= _RELEASE_FROM_EDGES:
        core.release_memory()
    return loaded


def _holds_points(source: Source) -> bool:
    try:
        core.points.open_point_tables(source.path, source.nodes, "euclidean", **_keywords(source))
    except InvalidProblem:
        return False
    return True


def read_again(source: Source) -> Problem | PointProblem:
    """For a job that has its row, which holds the reader's warnings already."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return read(source).problem


def read_coordinates(source: Source) -> "pa.Table | None":
    points = core.read_coordinates(source.path, source.nodes, **_keywords(source))
    # A table of scenarios lists each node once for each.
    return points.group_by(["node", "x", "y"]).aggregate([]) if points and source.by else points


def has_tables(source: Source) -> bool:
    nodes = core.Place.at(source.nodes) if source.nodes else None
    return core.find_tables(core.Place.at(source.path), nodes) is not None


def open_tables(source: Source) -> "tuple[core.Table, core.Table]":
    return core.open_tables(source.path, source.nodes, **_keywords(source))


def scenarios_of(source: Source) -> "core.Scenarios":
    assert source.by
    if (key := replace(source, scenario=None)) not in _open:
        forget()
        if not has_tables(source) and core.split_name(source.path)[1] in core.DIMACS_EXTENSIONS:
            raise InvalidProblem(f"{source.path}: a DIMACS file has no column {source.by!r}")
        _open[key] = core.Scenarios(*open_tables(source), source.by)
    return _open[key]


def forget() -> None:
    """Close the tables of scenarios, to free their memory or to see them anew."""
    _open.clear()


def _keywords(source: Source) -> dict[str, Any]:
    reading = source.reading
    return {"columns": reading.names, "encoding": reading.encoding, "decimal": reading.decimal}


def columns_taken(tables: "tuple[core.Table, core.Table]") -> list[str]:
    return [
        f"{role}={name}" for table in tables for role, name in table.names.items() if role not in _OWN_ROLES
    ]
