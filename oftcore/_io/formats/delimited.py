"""A table in CSV or TSV: one file, or a folder of parts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oftcore._errors import InvalidProblem
from oftcore._io.compression import unpacked
from oftcore._io.formats import cells
from oftcore._io.formats.csv_output import unescaped
from oftcore._io.formats.layout import Stored, split_name
from oftcore._io.formats.sheet import Sheet
from oftcore._io.formats.text_ids import BadId, parsed_ids
from oftcore._io.places import Place
from oftcore._tables import arrow, checks, names
from oftcore._tables.arrow import Column
from oftcore._tables.faults import quoted, refuse
from oftcore._tables.ids import integers_if_written_so
from oftcore._tables.tables import Table

_SAMPLE = 2**16
# Tables of random numbers shrink least, to about this share; so the estimate for others errs low.
_COMPRESSED_SHARE = 0.45
# In Western languages no word has three letters beyond ASCII in a row, or a sign among its letters.
_NOT_WESTERN = r"(?s).*([^\x00-\x7f]{3}|\x{fffd}|\pL[\x{a1}-\x{b3}\x{b5}\x{b6}\x{b8}-\x{bf}]\pL).*"


def estimate_rows(part: Place) -> int:
    """The rows of a file, from its size and a sample of its lines."""
    with unpacked(part) as file:
        sample = file.read(_SAMPLE)
        size: float = part.size()
        if len(sample) < _SAMPLE:
            size = len(sample)
        elif split_name(part.name)[2]:
            size /= _COMPRESSED_SHARE
        else:
            file.seek(max(0, int(size - _SAMPLE) // 2))  # the first lines, with their low ids, are short
            sample = file.read(_SAMPLE)
    lines = sample.count(b"\n") or sample.count(b"\r")
    return max(0, round(size * lines / max(1, len(sample))) - 1)


def open_delimited(
    stored: Stored, kind: str, chosen: names.Chosen, encoding: str | None, decimal: str | None
) -> "TextTable":
    with stored.place.reading():
        parts = [part for part in stored.parts if part.size()] or stored.parts  # Spark leaves empty ones
    rows = sum(map(estimate_rows, parts))
    try:
        checks.require_room(*((0, rows) if kind == "edges" else (rows, 0)))
    except InvalidProblem as error:
        raise InvalidProblem(f"{stored.place}: {error}") from None
    sheets = [Sheet(part, kind, chosen, encoding) for part in parts]
    return TextTable(stored._replace(parts=parts), sheets, kind, chosen, decimal)


class TextTable(Table):
    """Cells of text, from a `Sheet` or the like for each part. `settle_ids` gives the ids their type."""

    def __init__(
        self, stored: Stored, sheets: Sequence[Any], kind: str, chosen: names.Chosen, decimal: str | None
    ) -> None:
        self._sheets, self._decimal = sheets, decimal
        self._starts = np.cumsum([0, *(sheet.rows for sheet in sheets)])
        self.keys, self.partitions = stored.partition_keys(), stored.partitions()
        self.parsed_ids: dict[str, Column] = {}
        first = sheets[0]
        for sheet in sheets:
            if sheet.header != first.header:
                raise InvalidProblem(f"{sheet.place}: its columns are not those of {first.place}")
        header = first.header + [name for name in self.partitions if name not in first.header]
        super().__init__(stored.place.text, kind, header, int(self._starts[-1]), chosen)

    def place(self, row: int) -> str:
        part = int(np.searchsorted(self._starts, row, "right")) - 1
        return self._sheets[part].locate(row - self._starts[part])

    def load(self, name: str) -> Any:
        return self.parsed_ids[name] if name in self.parsed_ids else self.text(name)

    def text(self, name: str) -> Column:
        index, pieces = self.header.index(name), []
        for sheet, keys in zip(self._sheets, self.keys, strict=True):
            if index < len(sheet.columns):
                pieces += sheet.columns[index].chunks
            else:
                value = keys.get(name)
                filled = pa.nulls(sheet.rows) if value is None else arrow.repeated(value, sheet.rows)
                pieces.append(filled.cast(pa.string()))
        return pa.chunked_array(pieces, pa.string())

    def original(self, name: str) -> Any:
        """Numbers where a role takes them or where no digit is lost, and otherwise the text."""
        role = next((role for role, each in self.names.items() if each == name), None)
        if role in names.ID_ROLES:
            return self.load(name)
        text = self.values(role) if role else self.text(name)
        if not arrow.is_text(text.type) or (text := integers_if_written_so([text])[0]).type != pa.string():
            return text
        decimals = arrow.matches(text, r"-?(0|[1-9]\d{0,14})(\.\d+)?") | ~arrow.to_mask(text.is_valid())
        is_exact = not arrow.matches(text, r"[-+]?\d{16,}").any()
        floats = arrow.try_cast(text, pa.float64()) if is_exact and (role or decimals.all()) else None
        return text if floats is None else floats

    def values(self, column: str) -> Any:
        text = super().values(column)
        if (whole := arrow.try_cast(text, pa.int64())) is not None:
            return whole
        mark, is_certain = self.decimal_mark
        if mark == "." and cells.is_plain(text):
            return text
        return cells.with_points(cells.tidied(text), column, mark, is_certain)

    @cached_property
    def decimal_mark(self) -> tuple[str, bool]:
        """The mark, and whether the file shows it. If it does not, semicolons imply a decimal comma."""
        if self._decimal:
            return self._decimal, True
        usual = "," if self._sheets[0].delimiter == ";" else "."
        texts = [self.load(name) for column, name in self.names.items() if column not in names.ID_ROLES]
        if usual == "." and all(map(cells.is_plain, texts)):
            return usual, False
        shown = set().union(*(cells.shown_marks(cells.tidied(text)) for text in texts))
        return (shown.pop(), True) if len(shown) == 1 else (usual, False)

    def check_encoding(self, column: str) -> None:
        """A guessed code page matters only where ids go beyond ASCII."""
        if not any(sheet.guessed_encoding for sheet in self._sheets):
            return
        ids = self.load(self.names[column])
        fault = "the file is not UTF-8, and this id shows that it is not Windows-1252; "
        fault += "save it as CSV UTF-8, or give --encoding"
        refuse(column, arrow.matches(ids, _NOT_WESTERN), fault)
        if not self.notes and len(guessed := np.flatnonzero(arrow.matches(ids, r"(?s).*[^\x00-\x7f].*"))):
            example = quoted(ids[int(guessed[0])].as_py())
            note = f"is not UTF-8, so it was read as Windows-1252, which gives the id {example}"
            self.notes = [f"{self.label} {note}; settle it with --encoding cp1252 or another"]


def settle_ids(tables: list[TextTable]) -> None:
    """Ids are integers only if they are so in every column, since one node must get one id."""
    columns = [(table, column) for table in tables for column in table.names if column in names.ID_ROLES]
    texts = [table.load(table.names[column]) for table, column in columns]
    if any("escaped_ids" in table.names for table in tables):
        texts = list(map(unescaped, texts))
    for table, column in columns:
        with table.naming_faults():
            table.check_encoding(column)
    try:
        parsed = parsed_ids(texts)
    except BadId as error:
        bad, fault = error.args
        for (table, column), text in zip(columns, texts, strict=True):
            with table.naming_faults():
                rows = arrow.to_mask(pc.equal(text, arrow.repeated(bad, 1)[0]))
                refuse(column, rows, f"{quoted(bad)} {fault}")
        raise
    for (table, column), ids in zip(columns, parsed, strict=True):
        table.parsed_ids[table.names[column]] = ids
