"""A table on a sheet of an Excel workbook, as cells of text that are then read like those of a CSV file.

It is read with openpyxl, which keeps error values such as #N/A apart from empty cells.
"""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

import pyarrow as pa

from oftcore._errors import InvalidProblem
from oftcore._io.compression import require_modest_expansion
from oftcore._io.formats import cells
from oftcore._io.formats.delimited import TextTable
from oftcore._io.formats.layout import Stored
from oftcore._io.formats.sheet import TITLE_LINES
from oftcore._io.places import Place
from oftcore._system.memory import usable_memory
from oftcore._tables import names
from oftcore._tables.doubts import listing
from oftcore._tables.faults import quoted

# About what a row of five cells takes in a sheet's XML.
_XML_BYTES_PER_ROW = 180
# For a sheet's XML, and for its cells as Python objects.
_MEMORY_PER_XML_BYTE = 4
_MOST_ROWS = 2**20
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"

# When it streams a sheet, openpyxl reports neither merged cells nor formulas that have no saved value.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NEVER_CALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_NO_VALUE = "a formula with no value; open and save the workbook"


def estimate_rows(part: Place) -> int:
    """The rows of the largest sheet, from the size of its XML."""
    with _understood(part), part.reading(), part.open() as file, zipfile.ZipFile(file) as archive:
        sizes = [entry.file_size for entry in archive.infolist() if "worksheets/" in entry.filename]
    return min(_MOST_ROWS, max(sizes, default=0) // _XML_BYTES_PER_ROW)


class WorkbookTable(TextTable):
    def __init__(self, stored: Stored, kind: str, chosen: names.Chosen, decimal: str | None) -> None:
        sheets = [_Worksheet(part, kind, chosen, decimal or ".") for part in stored.parts]
        super().__init__(stored, sheets, kind, chosen, decimal)
        self.notes = [note for sheet in sheets for note in sheet.notes]

    @cached_property
    def decimal_mark(self) -> tuple[str, bool]:
        """Only numbers that were typed as text have a mark of their own, and other cells do not show it."""
        return self._decimal or ".", self._decimal is not None


class _Worksheet:
    """The sheet that holds a table, with the attributes of a `Sheet`."""

    guessed_encoding = False

    def __init__(self, place: Place, kind: str, chosen: names.Chosen, mark: str) -> None:
        self.place, self.notes = place, list[str]()
        with _opened(place) as book:
            sheet, first, self.header = self._choose(book, kind, chosen)
            self._label = f"{place}, sheet {quoted(sheet.title)}"
            try:
                roles = names.find_columns(self.header, kind, chosen)
            except InvalidProblem as error:
                raise InvalidProblem(f"{self._label}, row {first}: {error}") from None
            rows = enumerate(
                sheet.iter_rows(first + 1, max_col=len(self.header), values_only=True), first + 1
            )
            body = {number: list(row) for number, row in islice(rows, _MOST_ROWS) if any(map(_text, row))}
            with sheet._get_source() as source:
                xml = source.read()
        amounts = {self.header.index(name) for role, name in roles.items() if role not in names.ID_ROLES}
        _mark_uncalculated(body, xml)
        if merged := _fill_merged(body, xml, amounts):
            self.notes.append(
                f"{self._label}: each row of the merged cells {listing(merged)} got their value"
            )
        self.rows, self._row_numbers = len(body), list(body)
        self.columns = []
        for index in range(len(self.header)):
            texts = [_text(row[index], mark if index in amounts else ".") for row in body.values()]
            self.columns.append(cells.trimmed(pa.chunked_array([texts], pa.string())))

    def locate(self, row: int) -> str:
        return f"{self._label}, row {self._row_numbers[row]}"

    def _choose(self, book: Any, kind: str, chosen: names.Chosen) -> tuple[Any, int, list[str]]:
        """The sheet with the best header, that header's row, and its names."""
        found = [(sheet, *_find_header(sheet, kind, chosen)) for sheet in book.worksheets]
        found = [each for each in found if each[2]]
        if not found:
            raise InvalidProblem(f"{self.place}: the workbook is empty")
        whole = [each for each in found if names.is_header(each[2], kind, chosen)]
        other = "nodes" if kind == "edges" else "edges"
        if not whole and all(names.is_header(each[2], other, chosen) for each in found):
            columns = ", ".join(" or ".join(group) for group in names.REQUIRED[kind])
            raise InvalidProblem(
                f"{self.place}: the workbook has the {other}, but no sheet of {kind} with the columns "
                f"{columns}; add one, or give two files, as in `oft solve EDGES NODES`"
            )
        whole = (
            [each for each in whole if names.simplified(each[0].title) == kind]
            or [each for each in whole if each[0].sheet_state == "visible"]
            or whole
        )
        if len(whole) > 1:
            first, *others = (each[0].title for each in whole)
            self.notes.append(
                f"{self.place}: the sheet {quoted(first)} was taken as the {kind}, and not "
                f"{listing(others)}; settle it by naming one sheet {kind!r}"
            )
        rest = [each for each in found if not names.is_header(each[2], other, chosen)]
        return whole[0] if whole else max(rest, key=lambda each: names.required_found(each[2], kind, chosen))


def _find_header(sheet: Any, kind: str, chosen: names.Chosen) -> tuple[int, list[str]]:
    """The number and names of the first row that has the required columns, or else of the nearest."""
    sheet.reset_dimensions()  # some programs state them wrongly
    best, best_score = (0, list[str]()), (0, 0)
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), TITLE_LINES), 1):
        header = list(map(_text, row))
        while header and not header[-1]:
            header.pop()
        if names.is_header(header, kind, chosen):
            return number, header
        if (score := (names.required_found(header, kind, chosen), sum(map(bool, header)))) > best_score:
            best, best_score = (number, header), score
    return best


def _text(value: Any, mark: str = ".") -> str:
    if isinstance(value, float):
        # The capital E is how `text_ids` knows a long id that the spreadsheet has rounded.
        is_whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if is_whole else repr(value).upper().replace(".", mark)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


def _mark_uncalculated(body: dict[int, list[Any]], xml: bytes) -> None:
    """Such a cell must not pass for an empty one, which may mean no limit."""
    from openpyxl.utils.cell import coordinate_to_tuple

    for cell in _NEVER_CALCULATED.findall(xml):
        row, column = coordinate_to_tuple(cell.decode())
        if column <= len(body.get(row, ())):
            body[row][column - 1] = _NO_VALUE


def _fill_merged(body: dict[int, list[Any]], xml: bytes, amounts: set[int]) -> Sequence[str]:
    """Give a merged cell's value to each of its rows. Returns the ranges where that repeats an amount."""
    from openpyxl.utils.cell import range_boundaries

    repeated, last = [], max(body, default=0)
    for area in map(bytes.decode, _MERGED.findall(xml)):
        column, top, _, bottom = range_boundaries(area)
        if column <= len(body.get(top, ())) and (value := body[top][column - 1]) is not None:
            below = [body[row] for row in range(top + 1, min(bottom, last) + 1) if row in body]
            for row in below:
                row[column - 1] = value
            if below and column - 1 in amounts:
                repeated.append(area)
    return repeated


@contextmanager
def _opened(place: Place) -> Iterator[Any]:
    import openpyxl

    with place.reading(), place.open() as file:
        data = file.read()
    if data.startswith(_OLE_MAGIC):
        raise InvalidProblem(
            f"{place}: the workbook has a password or the old xls format; save it as plain xlsx"
        )
    with _understood(place), warnings.catch_warnings():
        # It warns of styles and extensions that it would lose in saving, which we never do.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())  # no entry gives more than it states
        require_modest_expansion(place, len(data), size)
        if _MEMORY_PER_XML_BYTE * size > usable_memory():
            raise InvalidProblem(f"{place}: the workbook needs more memory than this process may use")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


@contextmanager
def _understood(place: Place) -> Iterator[None]:
    """The libraries have no exception of their own for a bad file; those of XML are SyntaxErrors."""
    try:
        yield
    except InvalidProblem:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        SyntaxError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise InvalidProblem(f"{place}: the file is damaged or no xlsx workbook ({error})") from None
