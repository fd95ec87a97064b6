"""A table in Parquet: one file, or a folder of parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from oftcore._errors import InvalidProblem
from oftcore._io.formats.layout import Stored
from oftcore._io.places import Place
from oftcore._tables import arrow, names
from oftcore._tables.ids import integers_if_written_so
from oftcore._tables.numbers import precision
from oftcore._tables.tables import SAMPLE, Table

# A key in the footer of the node tables that we write. It spares `peek` an estimate.
ALL_NODES_MARK = b"oft.all_nodes"
# Read in blocks, a column is fetched this many bytes at a time, however large its row group is.
_STREAM_BYTES = 2**22


@contextmanager
def opened(part: Place, metadata: Any = None, buffer_size: int = 0) -> Iterator[pq.ParquetFile]:
    with part.reading(), part.open() if part.remote else pa.OSFile(part.path) as file:
        try:
            yield pq.ParquetFile(
                file,
                metadata=metadata,
                pre_buffer=False,
                buffer_size=buffer_size,
                page_checksum_verification=True,
            )
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InvalidProblem(f"{part}: the file is damaged, cut short or not Parquet ({error})") from None


def count_rows(parts: list[Place]) -> tuple[int, bool]:
    """The rows of a table by its footers, and whether those say that it lists all nodes."""
    footers = []
    for part in parts:
        with opened(part) as file:
            footers.append(file.metadata)
    lists_all = all(ALL_NODES_MARK in (footer.metadata or {}) for footer in footers)
    return sum(footer.num_rows for footer in footers), lists_all


class ParquetTable(Table):
    """Making one reads the files' footers only.

    Their statistics are left alone: where those are damaged, Arrow aborts the process that asks for them.
    """

    def __init__(self, stored: Stored, kind: str, chosen: names.Chosen) -> None:
        self.parts = stored.parts
        self.footers, self.schemas = [], []
        for part in stored.parts:
            with opened(part) as file:
                self.footers.append(file.metadata)
                self.schemas.append(file.schema_arrow)
        self.keys, self.partitions = stored.partition_keys(), stored.partitions()
        header = list(self.schemas[0].names)
        for others in (*(schema.names for schema in self.schemas), self.partitions):
            header += [name for name in others if name not in header]
        self._starts = np.cumsum([0, *(footer.num_rows for footer in self.footers)])
        super().__init__(stored.place.text, kind, header, int(self._starts[-1]), chosen)

    def sample(self, name: str) -> Any:
        """From the first part that has any value, so that the other parts need not be read."""
        for part in range(len(self.parts)):
            if (column := self._load_part(part, name)).null_count < len(column):
                return (column.drop_null() if column.null_count else column).slice(0, SAMPLE)
        return pa.nulls(0)

    def place(self, row: int) -> str:
        part = int(np.searchsorted(self._starts, row, "right")) - 1
        return f"{self.parts[part]}, row {row - self._starts[part]}"

    def in_blocks(self, rows: range, size: int, header: list[str]) -> Iterator[Table]:
        """These rows and columns, as tables of about `size` rows. Only their own row groups are read."""
        first, waiting = rows.start, list[tuple[int, pa.RecordBatch]]()
        end = first
        for part, batch in self._batches(rows, size, header):
            waiting.append((part, batch))
            end += len(batch)
            if 2 * (end - first) >= size or end == rows.stop:
                pieces = {name: [self._piece(*each, name) for each in waiting] for name in header}
                yield _Block(
                    self, range(first, end), {name: self._joined(pieces[name], name) for name in header}
                )
                first, waiting = end, []
        if end != rows.stop:
            raise InvalidProblem(f"{self.label}: a file is damaged; its footer has other rows")

    def _batches(self, rows: range, size: int, header: list[str]) -> Iterator[tuple[int, pa.RecordBatch]]:
        for part, footer in enumerate(self.footers):
            if self._starts[part] >= rows.stop or self._starts[part + 1] <= rows.start:
                continue
            counts = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
            starts = self._starts[part] + np.cumsum([0, *counts])
            groups = np.flatnonzero((starts[:-1] < rows.stop) & (starts[1:] > rows.start)).tolist()
            own = self.schemas[part].names
            with opened(self.parts[part], footer, _STREAM_BYTES) as file:
                row = int(starts[groups[0]]) if groups else rows.stop
                stored = [name for name in own if name in header] or own[:1]
                for batch in file.iter_batches(size, groups, stored, use_threads=False):
                    if len(wanted := batch[max(rows.start - row, 0) : rows.stop - row]):
                        yield part, wanted
                    if (row := row + len(batch)) >= rows.stop:
                        break

    def _piece(self, part: int, batch: pa.RecordBatch, name: str) -> Any:
        if name in batch.schema.names:
            return arrow.plain(batch.column(batch.schema.names.index(name)))
        return self._from_folders(part, name, len(batch))

    def load(self, name: str) -> Any:
        return self._joined([self._load_part(part, name) for part in range(len(self.parts))], name)

    def _joined(self, columns: list[Any], name: str) -> Any:
        kinds = {column.type for column in columns if column.null_count < len(column)} or {columns[0].type}
        if len(kinds) == 1:
            (kind,) = kinds
        elif all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in kinds):
            kind = pa.int64()
        else:
            kind = pa.large_string()  # holds any number exactly
        if name in (self.names.get("supply"), self.names.get("demand")):
            self.supply_precision = max(self.supply_precision, *map(precision, columns))
        pieces = [_as(chunk, kind) for column in columns for chunk in arrow.chunks(column)]
        column = pa.chunked_array(pieces, kind)
        is_key = name in self.partitions and arrow.is_text(kind)
        return integers_if_written_so([column])[0] if is_key else column

    def _load_part(self, part: int, name: str) -> Any:
        rows = self.footers[part].num_rows
        if name in self.schemas[part].names:
            with opened(self.parts[part], self.footers[part]) as file:
                column = file.read([name], use_threads=False).column(0)
            if len(column) != rows:
                raise InvalidProblem(f"{self.parts[part]}: the file is damaged; its footer has other rows")
            return arrow.plain(column)
        return self._from_folders(part, name, rows)

    def _from_folders(self, part: int, name: str, rows: int) -> Any:
        value = self.keys[part].get(name)
        return pa.nulls(rows) if value is None else arrow.repeated(value, rows)


class _Block(Table):
    """Consecutive rows of a table, in memory. Its faults name the table's own files and rows."""

    def __init__(self, whole: Table, rows: range, columns: dict[str, Any]) -> None:
        self.__dict__.update(whole.__dict__)
        self.rows, self._whole, self._first, self._columns = len(rows), whole, rows.start, columns

    def load(self, name: str) -> Any:
        return self._columns[name]

    def place(self, row: int) -> str:
        return self._whole.place(self._first + row)


def _as(chunk: pa.Array, kind: pa.DataType) -> pa.Array:
    if chunk.type == kind:
        return chunk
    if chunk.null_count == len(chunk):
        return pa.nulls(len(chunk), kind)
    # The shortest digits of a float32 are another number when read as float64.
    return (chunk.cast(pa.float64()) if pa.types.is_floating(chunk.type) else chunk).cast(kind)
