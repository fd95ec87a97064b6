"""One scenario's rows of a table, as a table of their own."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oftcore._arrays import I32, I64
from oftcore._io.formats.delimited import TextTable
from oftcore._io.formats.parquet import ParquetTable, opened
from oftcore._io.places import Unreadable
from oftcore._tables import arrow
from oftcore._tables.arrow import Column


class Block(NamedTuple):
    """Rows that are read together: a Parquet row group, or all of a text table. `start` is the first."""

    start: int
    rows: int
    part: int = 0
    group: int = 0


# A scenario's rows in each block that has any, counted from the block's start.
Selection = dict[Block, range | I32]


class ParquetRows(ParquetTable):
    """Some rows of a Parquet table. Its parts are the blocks that hold them."""

    def __init__(self, whole: Any, selection: Selection, held: dict[Block, dict[str, Column]]) -> None:
        vars(self).update(vars(whole))
        self._whole, self._selection, self._held = whole, selection, held
        self._blocks = list(selection)
        self.parts = [whole.parts[block.part] for block in selection]
        self.rows = sum(map(len, selection.values()))
        keys = [whole.keys[block.part] for block in selection]
        self.partitions = {
            name: list(dict.fromkeys(key.get(name) for key in keys)) for name in whole.partitions
        }

    def place(self, row: int) -> str:
        return self._whole.place(int(row_numbers(self._selection)[row]))

    def _load_part(self, part: int, name: str) -> Any:
        block = self._blocks[part]
        rows = self._selection[block]
        if name not in self.schemas[block.part].names:
            value = self.keys[block.part].get(name)
            return pa.nulls(len(rows)) if value is None else arrow.repeated(value, len(rows))
        if name not in self._held[block]:
            self._held[block][name] = read_block(self._whole, block, name)
        return _take(self._held[block][name], rows)


class TextRows(TextTable):
    """Some rows of a text table, with the decimal mark and the type of ids that the whole table shows."""

    def __init__(self, whole: Any, selection: Selection, held: dict[Block, dict[str, Column]]) -> None:
        vars(self).update(vars(whole))
        ((block, self._chosen_rows),) = selection.items()
        self._whole, self._held, self.rows = whole, held[block], len(self._chosen_rows)
        self.partitions = {
            name: pc.unique(self.text(name)).to_pylist() if name not in whole.hidden else values
            for name, values in whole.partitions.items()
        }

    def place(self, row: int) -> str:
        return self._whole.place(int(self._chosen_rows[row]))

    def load(self, name: str) -> Any:
        if name not in self._held:
            # Arrow would join the chunks again for each `take`.
            self._held[name] = pa.table([self._whole.load(name)], ["whole"]).combine_chunks().column(0)
        return _take(self._held[name], self._chosen_rows)

    def text(self, name: str) -> Column:
        return self.load(name)

    @cached_property
    def decimal_mark(self) -> tuple[str, bool]:
        return self._whole.decimal_mark


def read_block(table: ParquetTable, block: Block, name: str) -> Column:
    place = table.parts[block.part]
    with opened(place) as file:
        if not file.metadata.equals(table.footers[block.part]):
            raise Unreadable(f"{place}: the file has changed while it was being read")
        return arrow.plain(file.read_row_group(block.group, [name], use_threads=False).column(0))


def _take(column: Column, rows: range | I32) -> Column:
    return (
        column.slice(rows.start, len(rows))
        if isinstance(rows, range)
        else column.take(arrow.from_numpy(rows))
    )


def row_numbers(selection: Selection) -> I64:
    def listed(rows: range | I32) -> I64:
        return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows.astype(np.int64)

    return np.concatenate(
        [np.empty(0, np.int64), *(block.start + listed(rows) for block, rows in selection.items())]
    )
