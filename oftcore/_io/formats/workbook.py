"""A table on a sheet of an Excel workbook, as cells of text that are then read like those of a CSV file."""

import zipfile
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from oftcore._errors import InvalidProblem
from oftcore._io.formats import cells
from oftcore._io.formats.delimited import TextTable
from oftcore._io.formats.layout import Stored
from oftcore._io.formats.sheet import TITLE_LINES
from oftcore._io.formats.worksheet import MOST_ROWS, Cells, as_text, opened, understood
from oftcore._io.places import Place
from oftcore._tables import names
from oftcore._tables.faults import listing, quoted

# About what a row of five cells takes in a sheet's XML.
_XML_BYTES_PER_ROW = 180
_OTHER = {"edges": "nodes", "nodes": "edges", "points": "edges"}


def estimate_rows(part: Place) -> int:
    """The rows of the largest sheet, from the size of its XML."""
    with understood(part), part.reading(), part.open() as file, zipfile.ZipFile(file) as archive:
        sizes = [entry.file_size for entry in archive.infolist() if "worksheets/" in entry.filename]
    return min(MOST_ROWS, max(sizes, default=0) // _XML_BYTES_PER_ROW)


class WorkbookTable(TextTable):
    def __init__(self, stored: Stored, kind: str, chosen: names.Chosen, decimal: str | None) -> None:
        sheets = [_Worksheet(part, kind, chosen, decimal or ".", stored.has_both) for part in stored.parts]
        super().__init__(stored, sheets, kind, chosen, decimal)
        self.notes = [note for sheet in sheets for note in sheet.notes]

    def text(self, name: str) -> Any:
        for sheet in self._sheets:
            if name in sheet.uncalculated:
                raise InvalidProblem(sheet.uncalculated[name])
        return super().text(name)

    def sample(self, name: str) -> Any:
        """A formula with no value may well give a number."""
        is_unknown = any(name in sheet.uncalculated for sheet in self._sheets)
        return pa.array([0]) if is_unknown else super().sample(name)

    def original(self, name: str) -> Any:
        is_unknown = any(name in sheet.uncalculated for sheet in self._sheets)
        return super().text(name) if is_unknown else super().original(name)

    @cached_property
    def decimal_mark(self) -> tuple[str, bool]:
        """Only numbers that were typed as text have a mark of their own, and other cells do not show it."""
        return self._decimal or ".", self._decimal is not None


class _Header(NamedTuple):
    sheet: Any
    row: int
    names: list[str]


class _Worksheet:
    """The sheet that holds a table, with the attributes of a `Sheet`.

    `uncalculated` has the error for each column with a formula whose value is not known.
    """

    guessed_encoding = False

    def __init__(self, place: Place, kind: str, chosen: names.Chosen, mark: str, has_both: bool) -> None:
        self.place, self.notes = place, list[str]()
        with opened(place) as (book, settings):
            found = self._choose(book, kind, chosen)
            grid = Cells(found.sheet, settings, found.row, len(found.names))
            own = _own_columns(book, found, kind, chosen) if has_both else range(len(found.names))
        self._label, first = f"{place}, sheet {quoted(found.sheet.title)}", found.row
        # The empty cell after the header may be a formula too, and name one more column.
        for *_, fault in grid.unknown(range(own.start, own.stop + 1), range(first, first + 1)):
            raise InvalidProblem(f"{self._label}, row {first}: {fault}")
        filled = [column for column in own if any(as_text(row[column]) for row in grid.rows.values())]
        own = range(filled[0], filled[-1] + 1)
        self.header = found.names[own.start : own.stop]
        try:
            roles = names.find_columns(self.header, kind, chosen)
        except InvalidProblem as error:
            raise type(error)(f"{self._label}, row {first}: {error}") from None

        self.uncalculated: dict[str, str] = {}
        for row, column, fault in grid.unknown(own, range(first + 1, MOST_ROWS + 1)):
            name = found.names[column]
            self.uncalculated.setdefault(name, f"{self._label}, row {row}, column {quoted(name)}: {fault}")
        used = {own[self.header.index(name)]: role for role, name in roles.items()}
        amounts = {column for column, role in used.items() if role not in names.ID_ROLES}
        self.notes += (f"{self._label}: {note}" for note in grid.doubts(used, amounts, first + 1))
        body = {
            number: row
            for number, row in grid.rows.items()
            if number > first and any(map(as_text, row[own.start : own.stop]))
        }
        self.rows, self._row_numbers = len(body), list(body)
        self.columns = []
        for column in own:
            texts = [as_text(row[column], mark if column in amounts else ".") for row in body.values()]
            self.columns.append(cells.trimmed(pa.chunked_array([texts], pa.string())))

    def locate(self, row: int) -> str:
        return f"{self._label}, row {self._row_numbers[row]}"

    def _choose(self, book: Any, kind: str, chosen: names.Chosen) -> _Header:
        """The best header on any sheet."""
        found, other = _headers(book, kind, chosen), _OTHER[kind]
        if not found:
            raise InvalidProblem(f"{self.place}: the workbook is empty")
        whole = _complete(found, kind, chosen)
        rest = [each for each in found if not names.is_header(each.names, other, chosen)]
        if not (whole or rest):
            columns = ", ".join(" or ".join(group) for group in names.REQUIRED[kind])
            raise names.MissingColumn(
                f"{self.place}: the workbook has the {other}, but no sheet of {kind} with the columns "
                f"{columns}; add one, or give two files, as in `oft solve EDGES NODES`"
            )
        if not whole:
            scores = [names.required_found(each.names, kind, chosen) for each in rest]
            whole = [each for each, score in zip(rest, scores, strict=True) if score == max(scores)]
        if len(whole) > 1:
            first, *others = (each.sheet.title for each in whole)
            self.notes.append(
                f"{self.place}: the sheet {quoted(first)} was taken as the {kind}, and not "
                f"{listing(others)}; settle it by naming one sheet {kind!r}"
            )
        return whole[0]


def _headers(book: Any, kind: str, chosen: names.Chosen) -> list[_Header]:
    """The best header of each sheet that is not empty."""
    found = (_find_header(sheet, kind, chosen) for sheet in book.worksheets)
    return [each for each in found if each.names]


def _complete(found: list[_Header], kind: str, chosen: names.Chosen) -> list[_Header]:
    """Those with the required columns, and with the best claim by their sheet's name and visibility."""
    whole = [each for each in found if names.is_header(each.names, kind, chosen)]
    return (
        [each for each in whole if names.simplified(each.sheet.title) == kind]
        or [each for each in whole if each.sheet.sheet_state == "visible"]
        or whole
    )


def _find_header(sheet: Any, kind: str, chosen: names.Chosen) -> _Header:
    """The first row that has the required columns, or else the one that comes nearest."""
    sheet.reset_dimensions()  # some programs state them wrongly
    best, best_score = _Header(sheet, 0, []), (0.0, 0)
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), TITLE_LINES), 1):
        header = list(map(as_text, row))
        while header and not header[-1]:
            header.pop()
        if names.is_header(header, kind, chosen):
            return _Header(sheet, number, header)
        if (score := (names.required_found(header, kind, chosen), sum(map(bool, header)))) > best_score:
            best, best_score = _Header(sheet, number, header), score
    return best


def _own_columns(book: Any, own: _Header, kind: str, chosen: names.Chosen) -> range:
    """The columns of a table, which may stand beside the other one on its sheet.

    The table on the right starts after the last empty cell between the two headers' required columns. If
    there is none, it starts with its first required column.
    """
    everything, other = range(len(own.names)), _OTHER[kind]
    beside = _complete(_headers(book, other, chosen), other, chosen)
    if not (beside and beside[0].sheet is own.sheet and names.is_header(own.names, kind, chosen)):
        return everything
    mine, theirs = _required(own.names, kind, chosen), _required(beside[0].names, other, chosen)
    is_left = max(mine) < min(theirs)
    if not (is_left or max(theirs) < min(mine)):
        return everything
    left, right, header = (mine, theirs, beside[0].names) if is_left else (theirs, mine, own.names)
    gaps = [column for column in range(max(left) + 1, min(right)) if not header[column]]
    start = gaps[-1] + 1 if gaps else min(right)
    return everything[:start] if is_left else everything[start:]


def _required(header: list[str], kind: str, chosen: names.Chosen) -> list[int]:
    roles = [role for group in names.REQUIRED[kind] for role in group]
    found = {name for role in roles for name in names.candidates(header, role, chosen)}
    return [header.index(name) for name in found]
