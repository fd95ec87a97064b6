"""Open an instance's two tables, whatever their formats, and make a problem of them."""

import codecs
from collections.abc import Mapping
from functools import partial
from typing import NoReturn

from oftcore._errors import InvalidProblem
from oftcore._io.formats.layout import KINDS, TABLE_EXTENSIONS, Stored, find_tables, split_name, stored_at
from oftcore._io.places import PathLike, Place
from oftcore._problem import Problem
from oftcore._tables import doubts, names
from oftcore._tables.assemble import NodeDoubts, Numbering, assemble
from oftcore._tables.ids import number_nodes
from oftcore._tables.tables import Table, share_out

_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")


def open_tables(
    path: PathLike,
    nodes: PathLike | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Table, Table]:
    """The edge table and the node table, for the arguments of `read`. Warnings wait for `problem_of`."""
    place = Place.at(path)
    chosen = checked_reading(columns, encoding, decimal)
    stored = find_tables(place, None if nodes is None else Place.at(nodes))
    if stored is None:
        refuse_lone_table(place, chosen, InvalidProblem(f"{place}: a DIMACS file has no tables"))
    return open_stored(stored, chosen, encoding, decimal)


def problem_of(
    edges: Table,
    nodes: Table,
    *,
    undirected: bool = False,
    number: Numbering = number_nodes,
    about_nodes: NodeDoubts = doubts.about_nodes,
) -> Problem:
    if hasattr(edges, "problem"):  # a tableau orders its own nodes
        return edges.problem(nodes, undirected)
    return assemble(partial(Problem, undirected=undirected), edges, nodes, number, about_nodes)


def checked_reading(
    columns: Mapping[str, str | None] | None, encoding: str | None, decimal: str | None
) -> names.Chosen:
    """Raises `ValueError` for an option of reading that is wrong for any file."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        "".encode(codecs.lookup(encoding or "utf-8").name)
    except LookupError:
        raise ValueError(f"encoding must be a name such as cp1252 or shift_jis, not {encoding!r}") from None
    return names.checked_choice(columns)


def open_stored(
    stored: tuple[Stored, Stored], chosen: names.Chosen, encoding: str | None, decimal: str | None
) -> tuple[Table, Table]:
    edges = None
    try:
        edges = open_one(stored[0], "edges", chosen, encoding, decimal)
        nodes = open_one(stored[1], "nodes", chosen, encoding, decimal)
    except names.MissingColumn as error:
        if edges is None and (tables := _open_tableau(stored, chosen, encoding, decimal)):
            return tables
        if stored[0].has_both and stored[0].format == "text":
            refuse_lone_table(stored[0].place, chosen, error)
        raise
    if stored[0].has_both and edges.header == nodes.header:
        share_out(edges, nodes)
    if any(hasattr(table, "parsed_ids") for table in (edges, nodes)):
        from oftcore._io.formats.delimited import TextTable, settle_ids

        settle_ids([table for table in (edges, nodes) if isinstance(table, TextTable)])
    return edges, nodes


def _open_tableau(
    stored: tuple[Stored, Stored], chosen: names.Chosen, encoding: str | None, decimal: str | None
) -> tuple[Table, Table] | None:
    """Only what cannot be read as an edge list is tried as a cost tableau."""
    from oftcore._io.formats.tableau import open_tableau

    try:
        is_alone = stored[1].has_both and stored[1].format == "text"
        nodes = None if is_alone else open_one(stored[1], "nodes", chosen, encoding, decimal)
        if nodes is not None:
            nodes.ids("node")
    except InvalidProblem as error:
        if not stored[1].has_both:
            if isinstance(error, names.MissingColumn) or _has_edges(stored[1], chosen, encoding, decimal):
                return None  # perhaps the two files were swapped, which the edges' error says
            raise error from None
        nodes = None  # the margins of a tableau may look like a node table with faults
    return open_tableau(stored[0], nodes, chosen, encoding, decimal)


def _has_edges(stored: Stored, chosen: names.Chosen, encoding: str | None, decimal: str | None) -> bool:
    try:
        open_one(stored, "edges", chosen, encoding, decimal)
    except InvalidProblem:
        return False
    return True


def open_one(
    stored: Stored, kind: str, chosen: names.Chosen, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Only the reader that is needed is imported."""
    _refuse_other_spreadsheets(stored.place)
    match stored.format:
        case "parquet":
            from oftcore._io.formats.parquet import ParquetTable

            return ParquetTable(stored, kind, chosen)
        case "workbook":
            from oftcore._io.formats.workbook import WorkbookTable

            return WorkbookTable(stored, kind, chosen, decimal)
        case _:
            from oftcore._io.formats.delimited import open_delimited

            return open_delimited(stored, kind, chosen, encoding, decimal)


def refuse_lone_table(place: Place, chosen: names.Chosen, otherwise: InvalidProblem) -> NoReturn:
    """Say what a single table lacks. For a file that is no table, raise `otherwise`."""
    if not place.exists():
        raise otherwise
    _refuse_other_spreadsheets(place)
    start = f"{place}: this is one table of an instance"
    cure = "give the folder that holds both, or two files, as in `oft solve EDGES NODES`"
    as_tableau = f"{cure}; a cost tableau needs a column named supply and a row named demand"
    for kind, other in (KINDS, KINDS[::-1]):
        try:
            open_one(stored_at(place), kind, chosen)
        except InvalidProblem:
            continue
        columns = ", ".join(" or ".join(group) for group in names.REQUIRED[other])
        raise InvalidProblem(
            f"{start}, the {kind}, and lacks the {other}, with the columns {columns}; "
            + (cure if kind == "edges" else as_tableau)
        )
    if split_name(place.name)[1] in TABLE_EXTENSIONS:
        raise InvalidProblem(f"{start}, which needs both edges and nodes; {as_tableau}")
    raise otherwise


def _refuse_other_spreadsheets(place: Place) -> None:
    if (extension := split_name(place.name)[1]) in _OTHER_SPREADSHEETS:
        raise InvalidProblem(f"{place}: {extension} files are not read; save it as xlsx or CSV")
