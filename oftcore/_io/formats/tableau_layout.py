"""Where the parts of a cost tableau stand among the cells of a grid.

           Rome  Bern  Supply      The header names the columns, and one column names the rows. The
Mill          2     7       8      amounts are the margins, one column and one row. With a demand
Demand        5     3              column and a supply row, the sources are the columns.
"""

import re
import unicodedata
from collections.abc import Set
from typing import NamedTuple

from oftcore._errors import InvalidProblem
from oftcore._io.formats.grids import Grid, Rows
from oftcore._tables import names
from oftcore._tables.faults import quoted

OTHER_ROLE = {"supply": "demand", "demand": "supply"}
# What a margin may be called besides the names of a node table's columns, with or without a unit.
_MARGINS = {
    "supply": r"(total_)?(supply|supplies|capacity|available|availability|stock|production)",
    "demand": r"(total_)?(demands?|required|requirements?|needs?|needed|orders)",
}


class Layout(NamedTuple):
    """Rows go by their number in the grid, and columns by their place in a row.

    `row_role` is what the rows have: "supply" or "demand". The margins are `None` if a node table has the
    amounts. `beyond` says that there are more numbers on the grid, apart from the tableau.
    """

    header: int
    labels: int
    rows: list[int]
    columns: list[int]
    row_role: str = "supply"
    margin_column: int | None = None
    margin_row: int | None = None
    beyond: bool = False


def cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def loosely(name: str) -> str:
    """For recognising a tableau by its names. Whether two of those are one node is decided later."""
    return unicodedata.normalize("NFKC", name).casefold()


def may_have_margins(rows: Rows, chosen: names.Chosen) -> bool:
    return any(_margin_role(text, chosen) for row in rows.values() for text in row[1:])


def with_margins(grid: Grid, chosen: names.Chosen) -> Layout | None:
    """`None` unless the grid has a column of one kind of amount, and below its title a row of the other."""
    starts = {number: next(filter(row.__getitem__, range(len(row)))) for number, row in grid.rows.items()}
    # A side title, such as "From", may stand before the name of a row.
    margins = [
        (number, column, role)
        for number, row in grid.rows.items()
        for column in range(starts[number], min(starts[number] + 2, len(row) - 1))
        if (role := _margin_role(row[column], chosen)) and _has_digits(row[column + 1 :])
    ]
    for margin_row, labels, role in sorted(margins, key=lambda at: _doubt(grid.rows[at[0]][at[1]], at[2])):
        titles = [
            (number, column)
            for number, row in grid.rows.items()
            if number < margin_row and sum(map(bool, row[labels + 1 :])) > 1
            for column in range(labels + 1, len(row))
            if _margin_role(row[column], chosen) == OTHER_ROLE[role]
        ]
        if titles:
            header = titles[-1][0]  # a title that is merged over two rows stands in both
            found = [column for number, column in reversed(titles) if number == header]
            margin_column = min(found, key=lambda at: _doubt(grid.rows[header][at], OTHER_ROLE[role]))
            layout = Layout(header, labels, [], [], OTHER_ROLE[role], margin_column, margin_row)
            return _filled_in(grid, layout)
    return None


def bare_header(rows: Rows, ids: Set[str]) -> tuple[int, int] | None:
    """The header row and the column of labels, if those hold mostly `ids`, and their corner holds none.

    `ids` are spelt `loosely`. The header is the first of the widest rows. So an edge list is no tableau.
    """
    widths = {number: max(filter(row.__getitem__, range(len(row)))) for number, row in rows.items()}
    if not widths:
        return None
    header = max(widths, key=widths.__getitem__)
    body = [row for number, row in rows.items() if number > header]
    for labels in range(widths[header]):
        sides = [cell(row, labels) for row in body], rows[header][labels + 1 :]
        if all(2 * len(ids & set(map(loosely, side))) >= max(1, sum(map(bool, side))) for side in sides):
            return None if loosely(rows[header][labels]) in ids else (header, labels)
    return None


def without_margins(grid: Grid, ids: Set[str]) -> Layout | None:
    found = bare_header(grid.rows, ids)
    return found and _filled_in(grid, Layout(*found, [], []))


def _margin_role(text: str, chosen: names.Chosen) -> str | None:
    if not text or text[0].isdigit():
        return None
    bare = re.sub(r"_?[(\[].*[)\]]$|:$", "", names.simplified(text))
    named = (role for role in _MARGINS if role in chosen and names.candidates([text], role, chosen))
    usual = (role for role, words in _MARGINS.items() if role not in chosen and re.fullmatch(words, bare))
    return next(named, None) or next(usual, None)


def _doubt(text: str, role: str) -> bool:
    """A margin named Supply beats one named Stock, which may be a place."""
    return names.rank(text, role) is None


def _has_digits(texts: list[str]) -> bool:
    return any(re.match(r"\W{0,3}(\d|inf$)", text) for text in texts)


def _filled_in(grid: Grid, layout: Layout) -> Layout:
    """With its rows and columns. A margin that comes last ends the tableau, if a gap follows it."""
    header, labels = grid.rows[layout.header], layout.labels
    below = [number for number in grid.rows if number > layout.header]
    width = max(len(grid.rows[number]) for number in (layout.header, *below))
    beside = range(labels + 1, width)
    if layout.margin_row is not None and layout.margin_column is not None:
        if layout.margin_row != below[0]:
            end = next(row for row in range(layout.margin_row, below[-1] + 2) if row not in grid.rows)
            below = [number for number in below if number < end]
        if any(header[labels + 1 : layout.margin_column]):
            end = next(each for each in range(layout.margin_column, width + 1) if not cell(header, each))
            # In a CSV file, a value right after the last column shows a row that has slipped.
            beside = range(labels + 1, end + bool(grid.delimiter))

    # A row with a name and nothing else is a note, such as the source of the figures.
    rows = [number for number in below if any(grid.rows[number][labels + 1 : beside.stop])]
    columns = [
        each for each in beside if cell(header, each) or any(cell(grid.rows[row], each) for row in rows)
    ]
    for number in rows:
        row = grid.rows[number]
        if not cell(row, labels):
            raise InvalidProblem(f"{grid.locate(number)}: this row of the tableau has no name")
        if stray := next((row[each] for each in columns if cell(row, each) and not cell(header, each)), None):
            raise InvalidProblem(f"{grid.locate(number)}: {quoted(stray)} stands in a column with no name")
    columns = [each for each in columns if each != layout.margin_column]
    for number in rows:
        if grid.delimiter and columns and len(grid.rows[number]) <= columns[-1]:
            fault = (
                f"expected {len(header)} fields and found {len(grid.rows[number])}; is the file cut short?"
            )
            raise InvalidProblem(f"{grid.locate(number)}: {fault}")
    inside = set(below)
    beyond = any(
        _has_digits(row[beside.stop :] if number in inside else row)
        for number, row in grid.rows.items()
        if number > layout.header
    )
    rows = [number for number in rows if number != layout.margin_row]
    return layout._replace(rows=rows, columns=columns, beyond=beyond)
