"""A table of edges or nodes, in memory or in files, that gives its columns by their roles."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import Numbers
from oftcore._errors import InvalidProblem
from oftcore._tables import arrow, checks, names
from oftcore._tables.faults import BadColumn, quoted
from oftcore._tables.ids import id_column
from oftcore._tables.numbers import host_column, numbers

# This many values show whether a column holds numbers.
_SAMPLE = 1000
_LIKE_A_NUMBER = r"[^\pL\d]{0,3}(\d[\d.,'\x{2019}\p{Z}]*(e[-+]?\d+)?|inf)[^\pL\d]{0,3}"


class Table(ABC):
    """A table that gives one column at a time, so that a large one is never in memory twice.

    `kind` is "edges" or "nodes". `names` has the column of each role that is filled, and `chosen` the roles
    that the caller settled.
    """

    # For a table whose supply column, as loaded, no longer shows how coarsely it was stored.
    supply_precision = 0.0
    # The distinct values of each column that stands in folder names, as in month=jan/part-0.parquet.
    partitions: Mapping[str, Sequence[str | None]] = MappingProxyType({})
    # Warnings from opening the table. Each problem that is made of it gives them.
    notes: Sequence[str] = ()
    # Columns that the caller has a use for, so that no warning mentions them.
    hidden: Set[str] = frozenset()

    def __init__(self, label: str, kind: str, header: list[str], rows: int, chosen: names.Chosen) -> None:
        self.label, self.kind, self.header, self.rows, self.chosen = label, kind, header, rows, chosen
        with self.naming_faults():
            self.names = names.find_columns(header, kind, chosen, self.advise)

    @abstractmethod
    def load(self, name: str) -> Any:
        """The column that the table calls `name`, as a host column."""

    def original(self, name: str) -> Any:
        """A column in the form in which to give it back to the user."""
        return self.load(name)

    def place(self, row: int) -> str:
        return f"{self.label}, row {row}"

    def advise(self, role: str, name: str | None) -> str:
        return names.as_flag(role, name)

    def ids(self, role: str) -> Any:
        with self.naming_faults():
            return id_column(self.load(self.names[role]), role)

    def values(self, role: str) -> Any:
        """A column of numbers, as a host column."""
        return self.load(self.names[role])

    def numbers(self, role: str) -> Numbers | None:
        return numbers(self.values(role), role) if role in self.names else None

    def unused(self) -> list[str]:
        used = {*self.names.values(), *self.hidden}
        return [name for name in dict.fromkeys(self.header) if name not in used]

    def is_numeric(self, name: str) -> bool:
        try:
            return holds_numbers(self.load(name))
        except BadColumn:
            return False

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Restate a fault with the table's own file, line and column name."""
        try:
            yield
        except BadColumn as error:
            place = self.label if error.row is None else self.place(error.row)
            name = self.names.get(error.column, error.column)
            raise InvalidProblem(f"{place}, column {quoted(name)}: {error.fault}") from None
        except InvalidProblem as error:
            if str(error).startswith(self.label):
                raise
            raise type(error)(f"{self.label}: {error}") from None


def is_number_type(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def holds_numbers(column: Any) -> bool:
    """Whether most of a host column's first values are numbers, or text that spells numbers."""
    if isinstance(column, np.ndarray):
        if column.dtype.kind not in "OUT":
            return column.dtype.kind in "iuf" and len(column) > 0
        values = column[np.not_equal(column.astype(object), np.array(None))][:_SAMPLE]
        column = pa.array([str(value) for value in values if np.isscalar(value) or hasattr(value, "real")])
    if not arrow.is_text(column.type):
        return is_number_type(column.type) and column.null_count < len(column)
    sample = column.drop_null().slice(0, _SAMPLE)
    return 2 * int(arrow.matches(sample, _LIKE_A_NUMBER).sum()) >= max(1, len(sample))


class MemoryTable(Table):
    """An Arrow table, a pandas or Polars frame, or a dict of columns."""

    def __init__(self, data: Any, kind: str, chosen: names.Chosen) -> None:
        if hasattr(data, "collect") and hasattr(data, "collect_schema"):
            data = data.collect()
        if not (isinstance(data, dict) or hasattr(data, "iloc")):
            if not hasattr(data, "__arrow_c_stream__"):
                raise InvalidProblem(f"{kind} must be a table or a dict, not a {type(data).__name__}")
            data = data.to_arrow() if hasattr(data, "to_arrow") else pa.table(data)
        if hasattr(data, "iloc") and kind == "nodes" and not names.candidates(map(str, data), "node", chosen):
            data = data.reset_index() if data.index.name else data
        keys = data.column_names if isinstance(data, pa.Table) else list(data)
        self._data, self._keys = data, {str(key): key for key in keys}
        super().__init__(kind, kind, [str(key) for key in keys], 0, chosen)
        with self.naming_faults():
            first = self.names[names.ROLES[kind][0]]
            self.rows = len(checks.sequence(data[self._keys[first]], first))

    def advise(self, role: str, name: str | None) -> str:
        return names.as_keyword(role, name)

    def is_numeric(self, name: str) -> bool:
        return self.header.count(name) == 1 and super().is_numeric(name)

    def load(self, name: str) -> Any:
        values = self._data[self._keys[name]]
        column = host_column(values, name)
        if checks.is_scalar(column):
            return np.repeat(column, self.rows)
        if len(column) != self.rows:
            raise BadColumn(name, None, f"has {len(column):,} values, but the table has {self.rows:,} rows")
        return column
