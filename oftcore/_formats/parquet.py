"""A table in Parquet: one file, or a folder of parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from oftcore._errors import InvalidProblem
from oftcore._formats.places import Place
from oftcore._input import arrow
from oftcore._input.ids import integers_if_written_so
from oftcore._input.numbers import precision
from oftcore._input.tables import Table

# A key in the footer of the node tables that we write. It spares `peek` an estimate.
ALL_NODES_MARK = b"oft.all_nodes"


@contextmanager
def _opened(part: Place, metadata: Any = None) -> Iterator[pq.ParquetFile]:
    with part.reading(), part.open() if part.remote else pa.OSFile(part.path) as file:
        try:
            yield pq.ParquetFile(file, metadata=metadata, pre_buffer=False, page_checksum_verification=True)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InvalidProblem(f"{part}: the file is damaged, cut short or not Parquet ({error})") from None


class ParquetTable(Table):
    """Making one reads the files' footers only.

    Their statistics are left alone: where those are damaged, Arrow aborts the process that asks for them.
    """

    def __init__(self, table: Place, parts: list[Place], kind: str) -> None:
        self._parts = parts
        self._footers, self._headers = [], []
        for part in parts:
            with _opened(part) as file:
                self._footers.append(file.metadata)
                self._headers.append(file.schema_arrow.names)
        # A table that is partitioned by a column holds its values in folder names: cost=3/part-0.parquet.
        folders = [part.path[len(table.path) :].split("/")[:-1] for part in parts]
        self._keys = [dict(unquote(name).split("=", 1) for name in path if "=" in name) for path in folders]
        header = list(self._headers[0])
        for names in (*self._headers, *self._keys):
            header += [name for name in names if name not in header]
        self._starts = np.cumsum([0, *(footer.num_rows for footer in self._footers)])
        super().__init__(table.text, kind, header, int(self._starts[-1]))

    def place(self, row: int) -> str:
        part = int(np.searchsorted(self._starts, row, "right")) - 1
        return f"{self._parts[part]}, row {row - self._starts[part]}"

    def load(self, name: str) -> Any:
        columns = [self._load_part(part, name) for part in range(len(self._parts))]
        kinds = {column.type for column in columns if column.null_count < len(column)} or {columns[0].type}
        if len(kinds) == 1:
            (kind,) = kinds
        elif all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in kinds):
            kind = pa.int64()
        else:
            kind = pa.large_string()  # holds any number exactly
        if name == self.names.get("supply"):
            self.supply_precision = max(map(precision, columns))
        pieces = [_as(chunk, kind) for column in columns for chunk in arrow.chunks(column)]
        column = pa.chunked_array(pieces, kind)
        in_folder_names = any(name in keys for keys in self._keys)
        return integers_if_written_so([column])[0] if in_folder_names else column

    def _load_part(self, part: int, name: str) -> Any:
        rows = self._footers[part].num_rows
        if name in self._headers[part]:
            with _opened(self._parts[part], self._footers[part]) as file:
                column = file.read([name], use_threads=False).column(0)
            if len(column) != rows:
                raise InvalidProblem(f"{self._parts[part]}: the file is damaged; its footer has other rows")
            return arrow.plain(column)
        value = self._keys[part].get(name)
        return (
            pa.nulls(rows) if value in (None, "__HIVE_DEFAULT_PARTITION__") else arrow.repeated(value, rows)
        )

    def lists_all_nodes(self) -> bool:
        return all(ALL_NODES_MARK in (footer.metadata or {}) for footer in self._footers)


def _as(chunk: pa.Array, kind: pa.DataType) -> pa.Array:
    if chunk.type == kind:
        return chunk
    if chunk.null_count == len(chunk):
        return pa.nulls(len(chunk), kind)
    # The shortest digits of a float32 are another number when read as float64.
    return (chunk.cast(pa.float64()) if pa.types.is_floating(chunk.type) else chunk).cast(kind)
