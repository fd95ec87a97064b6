"""One CSV or TSV file as columns of text: its encoding, delimiter, header and rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from oftcore._errors import InvalidProblem
from oftcore._io.compression import read_whole
from oftcore._io.formats import cells
from oftcore._io.formats.encodings import as_utf8
from oftcore._io.places import Place
from oftcore._tables import arrow, names
from oftcore._tables.arrow import Column

DELIMITERS = ",;\t|"
# The header is looked for in this many lines, which is more than any title takes.
TITLE_LINES = 100
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_LONGEST_HEADER = 2**16


class Sheet:
    """`columns` are trimmed, with null for an empty cell and without the blank rows."""

    def __init__(self, place: Place, kind: str, chosen: names.Chosen, encoding: str | None) -> None:
        self.place, self._encoding = place, encoding
        data, self.guessed_encoding = self._content()
        if b"\0" in data:
            raise InvalidProblem(f"{place}: the file is not text; from a spreadsheet, save it as CSV or xlsx")
        header = _find_header(data, kind, chosen)
        self.header, self._fields, self.delimiter, self._start, self._lines_before = header
        if not self.header:
            raise InvalidProblem(f"{place}: the file is empty")
        try:
            names.find_columns(self.header, kind, chosen)
        except InvalidProblem as error:
            raise type(error)(f"{place}, line {self._lines_before}: {error}") from None
        self.columns = self._parse(data)
        self.rows = len(self.columns[0])

    def locate(self, row: int) -> str:
        return f"{self.place}, line {self.line_of(row)}"

    def line_of(self, row: int) -> int:
        return next(islice(self._records(self._content()[0]), row, None), (self._lines_before, []))[0]

    def _content(self) -> tuple[bytes, bool]:
        with self.place.reading():
            data, guessed = as_utf8(read_whole(self.place), self._encoding)
        return data.rstrip(b"\x1a"), guessed  # the end mark of DOS

    def _records(self, data: bytes) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, with its line. This is slow, and serves the first row and messages."""
        file = io.BytesIO(data)
        file.seek(self._start)
        reader = csv.reader(io.TextIOWrapper(file, "utf-8", newline=""), delimiter=self.delimiter)
        line = self._lines_before + 1
        try:
            for fields in reader:
                if "".join(fields).strip():
                    yield line, fields
                line = self._lines_before + reader.line_num + 1
        except csv.Error:
            raise InvalidProblem(f"{self.place}, line {line}: a quote is never closed") from None

    def _parse(self, data: bytes) -> list[Column]:
        _, first = next(self._records(data), (0, []))
        if not first:
            return [pa.chunked_array([], pa.string()) for _ in self.header]
        # Rows may end in a delimiter that the header lacks, and the other way round.
        width = max(len(first), len(self.header))
        keys = [str(column) for column in range(width)]

        def skip_if_blank(row: Any) -> str:
            return "error" if row.text.replace(self.delimiter, "").replace('"', "").strip() else "skip"

        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[self._start :]),
                # One thread, as Arrow's pool must not call back into Python.
                pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, invalid_row_handler=skip_if_blank
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
            )
        except pa.ArrowInvalid as error:
            raise self._uneven_row(data, width) or InvalidProblem(f"{self.place}: {error}") from None

        columns = table.columns
        if f'{self.delimiter} "'.encode() in data:  # after a space, Arrow keeps quotes
            columns = [pc.replace_substring_regex(column, r'^ +"(.*)" *$', r"\1") for column in columns]
        columns = [cells.trimmed(column) for column in columns]
        if all(column.null_count for column in columns):
            filled = np.logical_or.reduce([arrow.to_mask(column.is_valid()) for column in columns])
            columns = [column.filter(arrow.from_numpy(filled)) for column in columns]
        if any(column.null_count < len(column) for column in columns[self._fields :]):
            raise self._uneven_row(data, width) or InvalidProblem(f"{self.place}: a row is too long")
        if data.count(b'"') % 2 and "\n" in (table.columns[-1][-1].as_py() or ""):
            raise InvalidProblem(
                f"{self.place}, line {self.line_of(len(columns[0]) - 1)}: a quote is never closed"
            )
        return columns[: len(self.header)]

    def _uneven_row(self, data: bytes, width: int) -> InvalidProblem | None:
        named = self._fields
        for line, fields in self._records(data):
            if len(fields) != width or "".join(fields[named:]).strip():
                expected = named if len(fields) != named else width
                cure = "is the file cut short?" if len(fields) < expected else "does a value need quotes?"
                fault = f"expected {expected} fields and found {len(fields)}; {cure}"
                return InvalidProblem(f"{self.place}, line {line}: {fault}")
        return None


class _Header(NamedTuple):
    """`fields` counts empty ones at the end too. The body starts after `end` bytes and `lines` lines."""

    names: list[str]
    fields: int
    delimiter: str
    end: int
    lines: int


def _find_header(data: bytes, kind: str, chosen: names.Chosen) -> _Header:
    """The first row that names the required columns, or else the one that comes nearest."""
    lines = list(islice(_LINE.finditer(data), TITLE_LINES))
    texts = [line[0][:_LONGEST_HEADER].lstrip(b"#").decode(errors="replace") for line in lines]
    best, best_score = _Header([], 0, ",", 0, 0), (0.0, 0)
    # A title in words may well hold the names, so blanks count as delimiters only if nothing else does.
    for delimiters in (DELIMITERS, " "):
        for first, delimiter in product(range(len(lines)), delimiters):
            reader = csv.reader(texts[first:], delimiter=delimiter, skipinitialspace=True)
            try:
                fields = [field.strip() for field in next(reader)]
            except csv.Error:
                continue
            named = max((place + 1 for place, field in enumerate(fields) if field), default=0)
            last = first + reader.line_num
            header = _Header(fields[:named], len(fields), delimiter, lines[last - 1].end(), last)
            found = names.required_found(header.names, kind, chosen)
            if found == len(names.REQUIRED[kind]):
                return header
            if delimiter != " " and (found, named) > best_score:
                best, best_score = header, (found, named)
    return best
