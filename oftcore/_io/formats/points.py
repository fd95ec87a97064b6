"""Two tables of points as a `PointProblem`, and its saved answer back as arrays. See docs/points.md."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._answer import pairs as pair_tables
from oftcore._arrays import F64, Numbers
from oftcore._errors import InvalidProblem, ProofError
from oftcore._io.formats import _count_rows, opening, results
from oftcore._io.formats.delimited import TextTable, settle_ids
from oftcore._io.formats.point_layout import find_point_tables
from oftcore._io.places import PathLike
from oftcore._point_problem import PointProblem
from oftcore._solution import Pairs
from oftcore._tables import arrow, names, unused
from oftcore._tables.faults import BadColumn, listing, quoted, refuse, warn
from oftcore._tables.ids import distinct_ids
from oftcore._tables.numbers import numbers
from oftcore._tables.tables import Table

_AMOUNTS = ("supply", "demand")
# What else the column of ids may be called, on each side.
_ID_NAMES = (r"(source|origin)(_id)?", r"(sink|target|destination)(_id)?")


def open_point_tables(
    path: PathLike,
    sinks: PathLike | None,
    metric: str,
    coordinates: Sequence[str] = (),
    *,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Table, Table]:
    """The sources and the sinks. The `names` of each have the coordinates, in order, then its amount and id.

    `path` is a folder with both tables or, with `sinks`, the table of sources.
    """
    chosen = opening.checked_reading(columns, encoding, decimal)
    tables = []
    for side, stored in enumerate(find_point_tables(path, sinks)):
        own = {**chosen, _AMOUNTS[1 - side]: None} | (
            {"x": coordinates[0], "lat": None} if coordinates else {}
        )
        table = opening.open_one(stored, "points", own, encoding, decimal)
        with table.naming_faults():
            amount = {role: name for role, name in table.names.items() if role in _AMOUNTS}
            table.names = _axes(table, metric, coordinates) | amount
            if not amount and _AMOUNTS[side] not in chosen:
                _refuse_other_amount(table, side)
        tables.append(table)
    sources, takers = tables
    if (own_axes := _axis_roles(sources)) != (other_axes := _axis_roles(takers)):
        raise InvalidProblem(
            f"the dimensions differ: {sources.label} has the coordinates {', '.join(own_axes)}, and "
            f"{takers.label} has {', '.join(other_axes)}; choose some with --coordinates A,B,..."
        )
    for side, table in enumerate(tables):
        with table.naming_faults():
            if name := _id_column(table, side):
                table.names["node"] = name
        if isinstance(table, TextTable):
            settle_ids([table])
    if chosen.get("node") and not any("node" in table.names for table in tables):
        raise InvalidProblem(f"{sources.label}: no column is named {quoted(chosen['node'])} for the node")
    return sources, takers


def point_problem(sources: Table, sinks: Table, metric: str) -> PointProblem:
    """Bad input raises `InvalidProblem` with its file and line, and what may be misread gives a warning."""
    tables = sources, sinks
    points, amounts, ids = [], [], []
    for table, role in zip(tables, _AMOUNTS, strict=True):
        with table.naming_faults():
            points.append(_points(table))
            amounts.append(table.values(role) if role in table.names else None)
            ids.append(_ids(table))
    try:
        problem = PointProblem(
            points[0], points[1], amounts[0], amounts[1], metric, source_ids=ids[0], sink_ids=ids[1]
        )
    except BadColumn as error:
        table = sources if error.column in ("x", "supply") else sinks
        if error.column in _AMOUNTS:
            with table.naming_faults():
                raise
        raise InvalidProblem(
            f"{table.label if error.row is None else table.place(error.row)}: {error.fault}"
        ) from None
    problem.supply_precision = max(problem.supply_precision, *(table.supply_precision for table in tables))
    for table, role in zip(tables, _AMOUNTS, strict=True):
        for sentence in (*table.notes, *_about_unused(table, role)):
            warn(sentence)
    if "lat" in sources.names and metric != "haversine":
        warn(f"the metric {metric} takes latitude and longitude as a plane; haversine gives kilometres")
    return problem


def count_points(path: PathLike, sinks: PathLike | None) -> tuple[int, int]:
    """About how many sources and sinks there are, from the files' sizes or footers."""
    sources, takers = (_count_rows(stored)[0] for stored in find_point_tables(path, sinks))
    return sources, takers


def _axes(table: Table, metric: str, coordinates: Sequence[str]) -> dict[str, str]:
    header, chosen = table.header, table.chosen
    if coordinates:
        given = {f"coordinate_{number}": name for number, name in enumerate(coordinates, 1)}
        return {role: str(names.find_column(header, role, given)) for role in given}
    on_earth = metric == "haversine" or "x" not in table.names
    axes = {role: names.find_column(header, role, chosen) for role in (("lat", "lon") if on_earth else "xyz")}
    if lacking := [
        role for role, name in axes.items() if name is None and (on_earth or (role == "y" and axes["z"]))
    ]:
        wanted = "the latitude and then the longitude" if on_earth else "the coordinates"
        raise InvalidProblem(
            f"no column is named {' or '.join(lacking)}; name {wanted} with --coordinates A,B"
        )
    return {role: name for role, name in axes.items() if name is not None}


def _axis_roles(table: Table) -> list[str]:
    return [role for role in table.names if role not in (*_AMOUNTS, "node")]


def _refuse_other_amount(table: Table, side: int) -> None:
    own, other = _AMOUNTS[side], _AMOUNTS[1 - side]
    if found := names.candidates(table.header, other, {}):
        raise InvalidProblem(
            f"the {('sources', 'sinks')[side]} have the column {quoted(found[0])} and no {own}; "
            f"the sources come first, or else settle it with {table.advise(own, found[0])}"
        )


def _id_column(table: Table, side: int) -> str | None:
    """A column that the caller names need be in only one of the tables."""
    header = [name for name in table.header if name not in table.names.values()]
    if "node" in table.chosen and (
        not table.chosen["node"] or names.candidates(header, "node", table.chosen)
    ):
        return names.find_column(header, "node", table.chosen)
    named = (name for name in header if re.fullmatch(_ID_NAMES[side], names.simplified(name)))
    return next(named, None) or names.find_column(header, "node", {})


def _points(table: Table) -> F64:
    roles = _axis_roles(table)
    points = np.empty((table.rows, len(roles)))
    for axis, role in enumerate(roles):
        values = points[:, axis] = numbers(table.values(role), role)
        refuse(role, np.isnan(values), "the value is NaN")
    return points


def _ids(table: Table) -> Any:
    """Names of places often repeat. They are then no ids, unless the caller has said that they are."""
    if "node" not in table.names:
        return None
    try:
        return distinct_ids(table.ids("node"))
    except BadColumn as error:
        name = table.names["node"]
        if "node" in table.chosen or names.simplified(name) != "name":
            raise BadColumn("node", error.row, error.fault) from None
    del table.names["node"]
    cure = table.advise("node", None)
    warn(
        table.about(
            f"the column {quoted(name)} repeats a value, so points go by their rows; settle it with {cure}"
        )
    )
    return None


def _about_unused(table: Table, amount: str) -> list[str]:
    data = [
        name
        for name in unused.undeclared(table)
        if not unused.is_label(table, name) and table.holds_data(name)
    ]
    if not data:
        return []
    doubt = f"the numbers in {listing(data)} are not used"
    if amount not in table.names and amount not in table.chosen:
        doubt += f", and each point has the same {amount}; {table.advise(amount, data[0])} would give it"
    return [table.about(f"{doubt}; if that is right, settle it with {table.advise(names.UNUSED, names.ALL)}")]


def pairs_from_table(problem: PointProblem, table: pa.Table) -> Pairs:
    """Raises `ProofError` for a row that does not match the problem."""
    try:
        edge, flow = results._numbers(table, "edge"), results._numbers(table, "flow")
        unknown = (edge < 0) | (edge >= problem.edges) | (edge.dtype.kind != "i")
        refuse("edge", unknown, lambda row: f"the instance has no pair {edge[row]}")
        source, sink = (ends.astype(np.int32) for ends in np.divmod(edge, len(problem.y)))
        right = pair_tables.flow_table(problem, source, sink, flow)
        _require_equal(table, right, ("source", "target"))
        cost = results._numbers(table, "cost")
        refuse(
            "cost", ~np.isclose(cost, arrow.to_numpy(right["cost"]), 1e-9, 1e-12), "the pair has another cost"
        )
    except InvalidProblem as error:
        raise ProofError(f"the flow table, column {error}") from None
    return Pairs(source, sink, flow)


def potential_from_table(problem: PointProblem, table: pa.Table) -> Numbers:
    """Raises `ProofError` unless the table has the sources and then the sinks, in their order."""
    try:
        _require_equal(table, pair_tables.potential_table(problem, np.zeros(problem.nodes)), ("node", "side"))
        return results._numbers(table, "potential")
    except InvalidProblem as error:
        raise ProofError(f"the potential table, column {error}") from None


def _require_equal(table: pa.Table, right: pa.Table, header: Sequence[str]) -> None:
    for name in header:
        found = (
            arrow.try_cast(arrow.plain(table[name]), right[name].type) if name in table.column_names else None
        )
        if found is None or not found.equals(right[name]):
            raise BadColumn(name, None, "it does not match the instance's points")
