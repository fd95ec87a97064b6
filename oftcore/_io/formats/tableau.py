"""A cost tableau, as people keep it in a spreadsheet: a row for each source and a column for each sink.

It is turned into an edge table and a node table of text, and from there on is read as those are.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oftcore._arrays import I32, I64
from oftcore._errors import InvalidProblem
from oftcore._io.formats import tableau_layout
from oftcore._io.formats.delimited import TextTable, settle_ids
from oftcore._io.formats.grids import Grid, grids
from oftcore._io.formats.layout import Stored
from oftcore._io.formats.tableau_layout import OTHER_ROLE, Layout, cell
from oftcore._problem import Problem
from oftcore._tables import arrow, checks, names
from oftcore._tables.arrow import Column
from oftcore._tables.assemble import assemble
from oftcore._tables.doubts import TOTAL
from oftcore._tables.faults import listing, quoted
from oftcore._tables.ids import number_nodes
from oftcore._tables.numbers import numbers
from oftcore._tables.supplies import filled
from oftcore._tables.tables import Table
from oftcore._tables.transport import sink_ids

# How people mark a pair that is not allowed.
_FORBIDDEN = frozenset(["", "-", "--", "\u2013", "\u2014", "x", "X", "NA", "N/A", "n/a"])


class _Part(NamedTuple):
    """Columns of text, with the attributes of a `Sheet`."""

    header: list[str]
    columns: list[Column]
    rows: int
    locate: Callable[[int], str]
    delimiter: str | None
    guessed_encoding: bool


def open_tableau(
    stored: Stored, nodes: Table | None, chosen: names.Chosen, encoding: str | None, decimal: str | None
) -> tuple["Tableau", Table] | None:
    """The two tables, or `None` if this is no tableau. `nodes` has the amounts, unless its margins do."""
    ids = set() if nodes is None else set(map(tableau_layout.loosely, _ids(nodes)))

    def is_wanted(rows: Any) -> bool:
        return tableau_layout.may_have_margins(rows, chosen) or bool(
            ids and tableau_layout.bare_header(rows, ids)
        )

    found: list[tuple[Grid, Layout]] = []
    for grid in grids(stored, is_wanted, encoding, decimal):
        layout = tableau_layout.with_margins(grid, chosen)
        if layout := layout or (tableau_layout.without_margins(grid, ids) if ids else None):
            found.append((grid, layout))
            if grid.delimiter:
                break
    if not found:
        return None
    (grid, layout), *others = found
    if layout.margin_row is None:
        assert nodes is not None
        layout = layout._replace(
            row_role=_role_of_rows(nodes, [grid.rows[row][layout.labels] for row in layout.rows])
        )
    elif nodes is not None and not stored.has_both:
        cure = "give it alone, or take out its supplies and demands"
        raise InvalidProblem(
            f"{grid.place}: the tableau has its own amounts, and so has {nodes.label}; {cure}"
        )
    edges = Tableau(stored, grid, layout, chosen, decimal)
    if others:
        places = listing([each.place.rpartition(", sheet ")[2][1:-1] for each, _ in others])
        edges.notes = [*edges.notes, f"{grid.place} was taken as the tableau, and not the one on {places}"]
    if nodes is None or layout.margin_row is not None:
        nodes = edges.margins()
    settle_ids([table for table in (edges, nodes) if isinstance(table, TextTable)])
    return edges, nodes


class Tableau(TextTable):
    """The allowed pairs as an edge table, source by source."""

    def __init__(
        self, stored: Stored, grid: Grid, layout: Layout, chosen: names.Chosen, decimal: str | None
    ) -> None:
        self._stored, self._grid, self._layout = stored, grid, layout
        header = grid.rows[layout.header]
        self._row_names = [grid.rows[row][layout.labels] for row in layout.rows]
        self._column_names = [header[column] for column in layout.columns]
        self._is_flipped = layout.row_role == "demand"
        self._check()
        checks.require_room(len(layout.rows) + len(layout.columns), len(layout.rows) * len(layout.columns))

        costs = [cell(grid.rows[row], column) for row in layout.rows for column in layout.columns]
        is_allowed = np.array([text not in _FORBIDDEN for text in costs], bool)
        is_allowed = is_allowed.reshape(len(layout.rows), len(layout.columns))
        # The row and the column of each edge.
        self._cells = np.nonzero(is_allowed.T)[::-1] if self._is_flipped else np.nonzero(is_allowed)
        sides = [(self._row_names, self._cells[0]), (self._column_names, self._cells[1])]
        (self._sources, tails), (self._sinks, heads) = sides[::-1] if self._is_flipped else sides
        self._ends, self._sink_ids = (tails, heads), sink_ids(self._sources, self._sinks)
        texts = [
            _texts(self._sources, tails),
            _texts(self._sink_ids, heads),
            _texts(costs, self._cells[0] * len(layout.columns) + self._cells[1]),
        ]
        part = self._part(["source", "target", "cost"], texts, self._locate_pair)
        super().__init__(stored, [part], "edges", {}, decimal)
        self.notes = list(self._doubts())
        self.chosen = {role: name for role, name in chosen.items() if role == names.UNUSED}

    def margins(self) -> Table:
        """The amounts of the tableau's own margins, as a node table."""
        grid, layout = self._grid, self._layout
        assert layout.margin_row is not None and layout.margin_column is not None
        places = [(row, layout.margin_column) for row in layout.rows]
        beneath = [(layout.margin_row, column) for column in layout.columns]
        places = beneath + places if self._is_flipped else places + beneath
        own, sources = self._sources + self._sinks, len(self._sources)
        amounts = [cell(grid.rows[row], column) for row, column in places]

        def locate(node: int) -> str:
            return f"{grid.locate(places[node][0])}, at {quoted(own[node])}"

        for node, amount in enumerate(amounts):
            if amount in _FORBIDDEN:
                role = "supply" if node < sources else "demand"
                raise InvalidProblem(f"{locate(node)}: the {role} is missing; give it, or 0")
        gaps = [None] * len(self._sinks), [None] * sources
        texts = [self._sources + self._sink_ids, amounts[:sources] + gaps[0], gaps[1] + amounts[sources:]]
        part = self._part(["node", "supply", "demand"], list(map(_texts, texts)), locate)
        nodes = TextTable(self._stored, [part], "nodes", {}, self._decimal)
        if grid.delimiter is None or self.decimal_mark[1]:
            nodes.decimal_mark = self.decimal_mark
        elif nodes.decimal_mark[1]:
            self.decimal_mark = nodes.decimal_mark
        return nodes

    def problem(self, nodes: Table, undirected: bool) -> Problem:
        """Its nodes are the sources and then the sinks, as those of `Problem.from_cost_matrix` are."""
        if self._layout.margin_row is None and self._sinks != self._sink_ids:
            nodes = _BothSides(nodes, dict(zip(self._sinks, self._sink_ids, strict=True)))
        problem = assemble(partial(Problem, undirected=undirected), self, nodes, self._number)
        if problem.nodes == len(self._sources) + len(self._sinks):
            problem._shape = len(self._sources), len(self._sinks)
            problem._own_nodes = self._sources + self._sinks if self._sinks != self._sink_ids else None
        return problem

    def plan(self, flow: Column) -> pa.Table:
        """A flow by edge, in the rows and columns of the tableau. A forbidden pair stays empty."""
        edge = np.full((len(self._column_names), len(self._row_names)), -1)
        edge[self._cells[::-1]] = np.arange(self.rows)
        corner = cell(self._grid.rows[self._layout.header], self._layout.labels)
        corner = corner or ("sink" if self._is_flipped else "source")
        while corner in self._column_names:
            corner += "_"
        columns = [flow.take(arrow.from_numpy(rows, rows < 0)) for rows in edge]
        return pa.table([_texts(self._row_names), *columns], [corner, *self._column_names])

    def original(self, name: str) -> Any:
        is_marked = name == "target" and self._sinks != self._sink_ids
        return _texts(self._sinks, self._ends[1]) if is_marked else super().original(name)

    @cached_property
    def decimal_mark(self) -> tuple[str, bool]:
        """On a sheet, only numbers that were typed as text have a mark of their own."""
        if self._grid.delimiter is None:
            return self._decimal or ".", self._decimal is not None
        return super().decimal_mark

    def _number(self, columns: list[Column]) -> tuple[pa.Array, list[I32]]:
        """Any node that only the node table has comes last."""
        ids, numbered = number_nodes(columns)
        tails, heads = self._ends
        place = np.full(len(ids), -1, np.int32)
        place[numbered[0]], place[numbered[1]] = tails, heads + len(self._sources)
        # A source or sink whose pairs are all forbidden is in no edge.
        named = pc.index_in(ids.cast(pa.string()), _texts(self._sources + self._sink_ids).combine_chunks())
        is_idle = (place < 0) & arrow.to_mask(named.is_valid())
        place[is_idle] = arrow.to_numpy(named)[is_idle]
        place[place < 0] = len(self._sources) + len(self._sinks) + np.arange(np.count_nonzero(place < 0))
        order = np.argsort(place, kind="stable")
        place[order] = np.arange(len(ids))
        return ids.take(arrow.from_numpy(order)), [place[nodes] for nodes in numbered]

    def _part(self, header: list[str], columns: list[Column], locate: Callable[[int], str]) -> _Part:
        return _Part(
            header, columns, len(columns[0]), locate, self._grid.delimiter, self._grid.guessed_encoding
        )

    def _locate_pair(self, edge: int) -> str:
        row, (tails, heads) = self._layout.rows[self._cells[0][edge]], self._ends
        pair = f"{quoted(self._sources[tails[edge]])} to {quoted(self._sinks[heads[edge]])}"
        return f"{self._grid.locate(row)}, {pair}"

    def _check(self) -> None:
        grid, layout = self._grid, self._layout
        if grid.cells is not None:
            # Such a formula would pass for a forbidden pair. The total in the margins' corner is not used.
            rows = [layout.header, *layout.rows, layout.margin_row or layout.header]
            columns = range(layout.labels, max([*layout.columns, layout.margin_column or 0]) + 1)
            corner = layout.margin_row, layout.margin_column
            last = max(rows) + (layout.margin_row is None)
            for row, _, fault in grid.cells.unknown(columns, range(layout.header, last + 1), corner):
                raise InvalidProblem(f"{grid.locate(row)}: {fault}")
        for side, labels in (("row", self._row_names), ("column", self._column_names)):
            if not labels:
                raise InvalidProblem(f"{grid.locate(layout.header)}: the tableau has no {side} of costs")
            if totals := [label for label in labels if re.fullmatch(TOTAL, label, re.IGNORECASE)]:
                fault = f"{quoted(totals[0])} looks like a {side} of totals; delete it, or rename it"
                raise InvalidProblem(f"{grid.place}: {fault}")
            if twice := [label for label, count in Counter(labels).items() if count > 1]:
                raise InvalidProblem(f"{grid.place}: more than one {side} is named {listing(twice)}")

    def _doubts(self) -> Sequence[str]:
        grid, layout = self._grid, self._layout
        notes = ["the numbers beside or below the tableau were not read"] * layout.beyond
        if grid.cells is not None:
            amounts = {*layout.columns, layout.margin_column or layout.columns[0]}
            notes += grid.cells.doubts({layout.labels, *amounts}, amounts, layout.header + 1)
        return [f"{grid.place}: {note}" for note in notes]


class _BothSides(Table):
    """A node table in which one name may be a source and a sink: what it gives and takes get a row each.

    `marked` has the id of each sink, which differs from its name if a source has that too.
    """

    def __init__(self, whole: Table, marked: dict[str, str]) -> None:
        vars(self).update(vars(whole))
        self._whole = whole
        ids = _ids(whole)
        net = _signed_amounts(whole)
        is_shared = np.array([marked.get(name, name) != name for name in ids], bool)
        takes = np.flatnonzero(is_shared & np.any([values < 0 for values in net.values()], axis=0))
        gives = np.flatnonzero(~is_shared | np.any([values > 0 for values in net.values()], axis=0))
        self._rows = np.concatenate([gives, takes])
        self.rows = len(self._rows)
        self._ids = _texts([ids[row] for row in gives] + [marked[ids[row]] for row in takes])
        is_sink = np.arange(self.rows) >= len(gives)
        self._elsewhere = {
            role: is_shared[self._rows] & ((values[self._rows] < 0) != is_sink) & (values[self._rows] != 0)
            for role, values in net.items()
        }

    def load(self, name: str) -> Any:
        return self._ids if name == self.names["node"] else self._taken(self._whole.load(name))

    def values(self, role: str) -> Any:
        column = self._taken(self._whole.values(role))
        return arrow.nulled(column, self._elsewhere[role]) if role in self._elsewhere else column

    def place(self, row: int) -> str:
        return self._whole.place(int(self._rows[row]))

    def _taken(self, column: Column) -> Column:
        return column.take(arrow.from_numpy(self._rows))


def _signed_amounts(nodes: Table) -> dict[str, Any]:
    """For the supply and the demand column, if they are there: what each row gives, or takes if negative."""
    with nodes.naming_faults():
        return {
            role: numbers(filled(nodes.values(role)), role) * (1 if role == "supply" else -1)
            for role in OTHER_ROLE
            if role in nodes.names
        }


def _role_of_rows(nodes: Table, row_names: list[str]) -> str:
    """The rows are the sources, unless the node table has only demands for them."""
    rows = set(map(tableau_layout.loosely, row_names))
    is_row = [tableau_layout.loosely(name) in rows for name in _ids(nodes)]
    amounts = np.concatenate([values[is_row] for values in _signed_amounts(nodes).values()])
    return "demand" if (amounts < 0).any() and not (amounts > 0).any() else "supply"


def _ids(nodes: Table) -> list[str]:
    return nodes.ids("node").cast(pa.string()).to_pylist()


def _texts(values: Sequence[str | None], places: I64 | None = None) -> Column:
    column = pa.chunked_array([values], pa.string())
    return column if places is None else column.take(arrow.from_numpy(places))
