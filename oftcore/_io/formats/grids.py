"""All cells of a CSV file or of a workbook's sheets, for a layout that has no header to go by."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from oftcore._errors import InvalidProblem
from oftcore._io.compression import read_whole
from oftcore._io.formats.cells import SPACES
from oftcore._io.formats.encodings import as_utf8
from oftcore._io.formats.layout import Stored
from oftcore._io.formats.sheet import DELIMITERS, TITLE_LINES
from oftcore._io.places import Place
from oftcore._tables.faults import quoted

if TYPE_CHECKING:
    from oftcore._io.formats.worksheet import Cells

# The rows that are not blank, by their line or row number. An empty cell is "".
Rows = dict[int, list[str]]


class Grid(NamedTuple):
    """`place` names the file and any sheet. A sheet has no `delimiter`, and a file no `cells`."""

    place: str
    rows: Rows
    delimiter: str | None = None
    guessed_encoding: bool = False
    cells: "Cells | None" = None

    def locate(self, row: int) -> str:
        return f"{self.place}, {'line' if self.delimiter else 'row'} {row}"


def grids(
    stored: Stored, is_wanted: Callable[[Rows], bool], encoding: str | None, decimal: str | None
) -> Iterator[Grid]:
    """A grid for each sheet, or for each delimiter, whose first rows are wanted."""
    if len(stored.parts) == 1 and stored.format == "workbook":
        yield from _of_workbook(stored.parts[0], is_wanted, decimal or ".")
    elif len(stored.parts) == 1 and stored.format == "text":
        yield from _of_text(stored.parts[0], is_wanted, encoding)


def _of_text(place: Place, is_wanted: Callable[[Rows], bool], encoding: str | None) -> Iterator[Grid]:
    with place.reading():
        data, guessed = as_utf8(read_whole(place), encoding)
    data = data.rstrip(b"\x1a")  # the end mark of DOS

    def records(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        text = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
        reader, line = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 1
        for fields in reader:
            if any(fields := [field.strip(SPACES) for field in fields]):
                yield line, fields
            line = reader.line_num + 1

    for delimiter in DELIMITERS:
        try:
            if not is_wanted(dict(islice(records(delimiter), TITLE_LINES))):
                continue
        except csv.Error:
            continue
        try:
            yield Grid(place.text, dict(records(delimiter)), delimiter, guessed)
        except csv.Error:
            raise InvalidProblem(f"{place}: a quote is never closed") from None


def _of_workbook(place: Place, is_wanted: Callable[[Rows], bool], mark: str) -> list[Grid]:
    from oftcore._io.formats.worksheet import Cells, as_text, opened

    found = []
    with opened(place) as (book, settings):
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
            sheet.reset_dimensions()  # some programs state them wrongly
            head = enumerate(islice(sheet.iter_rows(values_only=True), TITLE_LINES), 1)
            if is_wanted({number: texts for number, row in head if any(texts := list(map(as_text, row)))}):
                cells = Cells(sheet, settings, 1, None)
                cells.spread_merged_numbers()
                rows = {number: [as_text(value, mark) for value in row] for number, row in cells.rows.items()}
                found.append(Grid(f"{place}, sheet {quoted(sheet.title)}", rows, cells=cells))
    return found
