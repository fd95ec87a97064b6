"""Find which rows of a table belong to each scenario."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oftcore._arrays import I32
from oftcore._errors import InvalidProblem
from oftcore._io.formats.delimited import TextTable
from oftcore._io.formats.parquet import ParquetTable
from oftcore._io.scenarios.digest import table_digest
from oftcore._io.scenarios.rows import Block, ParquetRows, Selection, TextRows, read_block
from oftcore._tables import arrow, names
from oftcore._tables.arrow import Column
from oftcore._tables.faults import quoted
from oftcore._tables.tables import Table


class GroupedTable:
    """A table, and which of its rows each scenario has. `column` is `None` if the table is shared."""

    def __init__(self, whole: Table, by: str) -> None:
        self._whole = whole
        alike = [name for name in whole.header if names.simplified(name) == names.simplified(by)]
        self.column = by if by in whole.header else next(iter(alike), None)
        self.selections: dict[str, Selection] = {}
        # The blocks that the latest scenario has read, by column.
        self._held: dict[Block, dict[str, Column]] = {}
        if self.column:
            whole.hidden = {*whole.hidden, self.column}
            self.selections = self._group(self.column)
        else:
            for method in ("load", "ids", "numbers", "is_numeric", "holds_data"):
                setattr(whole, method, cache(getattr(whole, method)))

    def table(self, value: str) -> Table:
        if not self.column:
            return self._whole
        if value not in self.selections:
            raise InvalidProblem(
                f"{self._whole.label}: no row has {quoted(value)} as its {quoted(self.column)}"
            )
        selection = self.selections[value]
        self._held = {block: self._held.get(block, {}) for block in selection}
        view = ParquetRows if isinstance(self._whole, ParquetTable) else TextRows
        return view(self._whole, selection, self._held)

    def rows(self, value: str) -> int:
        return sum(map(len, self.selections.get(value, {}).values())) if self.column else self._whole.rows

    def rows_held(self, value: str) -> int:
        return (
            sum(block.rows for block in self.selections.get(value, ())) if self.column else self._whole.rows
        )

    def digest(self, value: str) -> bytes:
        if not self.column:
            return self._shared_digest
        return table_digest(self.table(value)) if value in self.selections else b""

    @cached_property
    def _shared_digest(self) -> bytes:
        return table_digest(self._whole)

    def _group(self, name: str) -> dict[str, Selection]:
        selections: dict[str, Selection] = defaultdict(dict)
        for block, column in self._blocks(name):
            groups = {column: range(block.rows)} if isinstance(column, str | None) else _groups(column, name)
            for value, rows in groups.items():
                if value is None:
                    place = self._whole.place(block.start + int(rows[0]))
                    raise InvalidProblem(f"{place}, column {quoted(name)}: the row is in no scenario")
                selections[value][block] = rows
        return dict(selections)

    def _blocks(self, name: str) -> Iterator[tuple[Block, Column | str | None]]:
        """Each block that has rows, with its column, or with the one value that its folder's name gives."""
        whole = self._whole
        if not isinstance(whole, ParquetTable):
            assert isinstance(whole, TextTable)
            if whole.rows:
                yield Block(0, whole.rows), whole.text(name)
            return
        start = 0
        for part, footer in enumerate(whole.footers):
            for group in range(footer.num_row_groups):
                block = Block(start, footer.row_group(group).num_rows, part, group)
                start += block.rows
                if block.rows:
                    is_stored = name in whole.schemas[part].names
                    yield block, read_block(whole, block, name) if is_stored else whole.keys[part].get(name)


def _groups(column: Column, name: str) -> dict[str | None, range | I32]:
    """The rows of each value."""
    try:
        encoded = pc.dictionary_encode(
            pa.chunked_array(arrow.chunks(column), column.type), null_encoding="encode"
        )
    except pa.ArrowNotImplementedError:
        raise InvalidProblem(
            f"the column {quoted(name)} holds {column.type}, which cannot name scenarios"
        ) from None
    codes = np.concatenate([arrow.view(chunk.indices) for chunk in encoded.chunks])
    values = map(_as_text, encoded.chunks[-1].dictionary.to_pylist())
    ends = np.cumsum(np.bincount(codes)).tolist()
    spans = map(range, [0, *ends], ends)
    if (codes[:-1] <= codes[1:]).all():
        return dict(zip(values, spans, strict=True))
    order = np.argsort(codes, kind="stable").astype(np.int32)
    return {value: order[span.start : span.stop] for value, span in zip(values, spans, strict=True)}


def _as_text(value: Any) -> str | None:
    """As a person would write it, so that the values of a CSV file and of a Parquet file meet."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return None if value is None or value != value else str(value)
