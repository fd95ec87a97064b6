"""Open an Excel workbook, and read the cells of one sheet.

Values come from openpyxl, which keeps errors such as #N/A apart from empty cells.
"""

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from oftcore._errors import InvalidProblem
from oftcore._io.compression import require_modest_expansion
from oftcore._io.formats.workbook_xml import Settings, marks_of, settings_of
from oftcore._io.places import Place
from oftcore._system.memory import usable_memory
from oftcore._tables.faults import listing

MOST_ROWS = 2**20
# For a sheet's XML, and for its cells as Python objects.
_MEMORY_PER_XML_BYTE = 4
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"
_RECALCULATE = "open the workbook in a spreadsheet, recalculate it, and save it"


class Cells:
    """The values of a sheet from the row `top` on, in its first `width` columns or in all.

    `rows` has those that are not blank. Each row of a merged cell has its value.
    Rows count from 1, and columns from 0.
    """

    def __init__(self, sheet: Any, settings: Settings, top: int, width: int | None) -> None:
        rows = enumerate(sheet.iter_rows(top, max_col=width, values_only=True), top)
        self.rows = {number: list(row) for number, row in islice(rows, MOST_ROWS) if any(map(as_text, row))}
        with sheet._get_source() as source:
            self._marks = marks_of(source, settings)
        self._filled, last = [], max(self.rows, default=0)
        for area in self._marks.merged:
            if (area.top > top or width is None) and area.left < len(self.rows.get(area.top, ())):
                below = [row for row in range(area.top + 1, min(area.bottom, last) + 1) if row in self.rows]
                if below and (value := self.rows[area.top][area.left]) is not None:
                    self._filled.append(area)
                    for row in below:
                        self.rows[row] += [None] * (area.left + 1 - len(self.rows[row]))
                        self.rows[row][area.left] = value

    def spread_merged_numbers(self) -> None:
        """In a matrix, each column of a merged cell has its number too."""
        width = max(map(len, self.rows.values()), default=0)
        for area in self._marks.merged:
            first = self.rows.get(area.top, [])[area.left : area.left + 1]
            if area.right > area.left and first and isinstance(first[0], int | float):
                self._filled += [area] * (area not in self._filled)
                for number, row in self.rows.items():
                    if area.top <= number <= area.bottom:
                        row += [None] * (width - len(row))
                        row[area.left : area.right + 1] = first * len(row[area.left : area.right + 1])

    def unknown(self, columns: range, rows: range, but: Any = None) -> Iterator[tuple[int, int, str]]:
        """The row, column and fault of each formula here that has no known value, `but` for one cell."""
        for area in self._marks.unknown:
            if (row := max(area.top, rows.start)) <= area.bottom and row in rows:
                for column in range(max(area.left, columns.start), min(area.right + 1, columns.stop)):
                    if (row, column) != but:
                        yield row, column, f"the formula in {area.name} was not calculated; {_RECALCULATE}"

    def doubts(self, used: Collection[int], amounts: Collection[int], top: int) -> Iterator[str]:
        """Warnings, from the row `top` on, about the columns that are `used`. Some hold `amounts`."""
        if merged := [area.name for area in self._filled if area.left in amounts and area.top >= top]:
            yield f"each row of the merged cells {listing(merged)} got their value"
        stale = [area for area in self._marks.stale if area.bottom >= top]
        if stale := [
            area for area in stale if any(column in used for column in range(area.left, area.right + 1))
        ]:
            places = listing([area.name for area in stale])
            yield f"the saved values of the formulas in {places} may be out of date; {_RECALCULATE}"


def as_text(value: Any, mark: str = ".") -> str:
    """A cell's value, with `mark` as the decimal mark of a number."""
    if isinstance(value, float):
        # The capital E is how `text_ids` knows a long id that the spreadsheet has rounded.
        is_whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if is_whole else repr(value).upper().replace(".", mark)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


@contextmanager
def opened(place: Place) -> Iterator[tuple[Any, Settings]]:
    import openpyxl

    with place.reading(), place.open() as file:
        data = file.read()
    if data.startswith(_OLE_MAGIC):
        raise InvalidProblem(
            f"{place}: the workbook has a password or the old xls format; save it as plain xlsx"
        )
    with understood(place), warnings.catch_warnings():
        # It warns of styles and extensions that it would lose in saving, which we never do.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())  # no entry gives more than it states
            require_modest_expansion(place, len(data), size)
            if _MEMORY_PER_XML_BYTE * size > usable_memory():
                raise InvalidProblem(f"{place}: the workbook needs more memory than this process may use")
            settings = settings_of(archive)
        if settings.is_strict:
            cure = "save it as an ordinary Excel workbook, or as CSV"
            raise InvalidProblem(f"{place}: the format Strict Open XML is not read; {cure}")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book, settings


@contextmanager
def understood(place: Place) -> Iterator[None]:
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
