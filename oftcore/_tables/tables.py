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
from oftcore._tables import arrow, checks, labels, names
from oftcore._tables.arrow import Column
from oftcore._tables.faults import BadColumn, quoted
from oftcore._tables.ids import id_column, number_nodes
from oftcore._tables.numbers import host_column, numbers

# This many values show whether a column holds numbers.
SAMPLE = 1000
_LIKE_A_NUMBER = r"[^\pL\d]{0,3}(\d[\d.,'\x{2019}\p{Z}]*(e[-+]?\d+)?|inf)[^\pL\d]{0,3}"
_WITH_A_UNIT = (
    r"-?\d[\d.,]* (\pL{1,3}|tons?|tonnes?|units?|pallets?)(/\pL+)?|(eur|usd|gbp|chf|jpy|cny) ?\d[\d.,]*"
)
_LIKE_A_FLAG = r"true|false|yes|no|[tfyn]|on|off|open|closed|(in)?active|(en|dis)abled"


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
    # For messages: what a column is called, and whether the caller is a program and not the command line.
    noun, in_memory = "column", False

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

    def plan(self, flow: Column) -> pa.Table | None:
        """A flow by row as a matrix, if the user gave this table as one."""
        return None

    def place(self, row: int) -> str:
        return f"{self.label}, row {row}"

    def about(self, sentence: str) -> str:
        """A warning about this table."""
        return f"{self.label}: {sentence}"

    def advise(self, role: str, name: str | list[str] | None) -> str:
        return (names.as_keyword if self.in_memory else names.as_flag)(role, name)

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
        """Whether most of a column's first values are numbers, or text that spells numbers."""
        sample = self.sample(name)
        if not arrow.is_text(sample.type):
            return is_number_type(sample.type) and len(sample) > 0
        return 2 * int(arrow.matches(sample, _LIKE_A_NUMBER).sum()) >= max(1, len(sample))

    def holds_data(self, name: str) -> bool:
        """Whether a column holds numbers, also with a unit, or flags. Digits such as 007 are ids."""
        sample = self.sample(name)
        if not len(sample) or not arrow.is_text(sample.type):
            kind = sample.type
            return len(sample) > 0 and (
                is_number_type(kind) or kind == pa.bool_() or pa.types.is_duration(kind)
            )
        if arrow.matches(sample, r"\d+").all() and arrow.matches(sample, r"0\d+").any():
            return False
        return bool(arrow.matches(sample, f"{_LIKE_A_FLAG}|{_WITH_A_UNIT}").all()) or self.is_numeric(name)

    def sample(self, name: str) -> Column:
        """The first values of a column that are not missing. Python objects come as their text."""
        try:
            column = self.load(name)
        except BadColumn:
            return pa.nulls(0)
        if isinstance(column, np.ndarray):
            column = column[np.not_equal(column, np.array(None))] if column.dtype == object else column
            values = column[column == column] if column.dtype.kind == "f" else column
            if column.dtype.kind in "biuf":
                return arrow.from_numpy(values[:SAMPLE])
            if column.dtype.kind == "m":
                return pa.array(values[:SAMPLE].astype("m8[ns]")).drop_null()
            texts = [str(each) for each in values[:SAMPLE] if np.isscalar(each) or hasattr(each, "real")]
            return pa.array(texts, pa.string())
        return (column.drop_null() if column.null_count else column).slice(0, SAMPLE)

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


def share_out(edges: Table, nodes: Table) -> None:
    """For two tables that are one and the same: give no column a role in both, unless the caller did."""
    for role, name in list(nodes.names.items()):
        rival = next((each for each, taken in edges.names.items() if taken == name), None)
        if rival is None or (role in nodes.chosen and rival in edges.chosen):
            continue
        loser, lost = (edges, rival) if role in nodes.chosen else (nodes, role)
        if any(lost in group for group in names.REQUIRED[loser.kind]):
            raise InvalidProblem(
                edges.about(f"the column {quoted(name)} cannot be the {rival} and the {role}")
            )
        del loser.names[lost]
        if role not in nodes.chosen and rival not in edges.chosen:
            cure = f"settle it with {edges.advise(rival, name)} or {nodes.advise(role, name)}"
            note = f"the column {quoted(name)} was taken for the edges, and not for the nodes; {cure}"
            edges.notes = [*edges.notes, edges.about(note)]
    # What the node table leaves unused, the edge table reports.
    edges.hidden, nodes.hidden = set(nodes.names.values()), set(nodes.header)


class MemoryTable(Table):
    """An Arrow table, a pandas or Polars frame, or a dict of columns. `index` has its pandas labels."""

    in_memory = True

    def __init__(self, data: Any, kind: str, chosen: names.Chosen) -> None:
        if hasattr(data, "collect") and hasattr(data, "collect_schema"):
            data = data.collect()
        if hasattr(data, "iloc") and data.ndim == 1:
            if data.name is None:
                raise InvalidProblem(f"{kind}: the Series needs a name, as in `.rename('supply')`")
            data = data.to_frame()
        if not (isinstance(data, dict) or hasattr(data, "iloc")):
            if not hasattr(data, "__arrow_c_stream__"):
                raise InvalidProblem(f"{kind} must be a table or a dict, not a {type(data).__name__}")
            data = data.to_arrow() if hasattr(data, "to_arrow") else pa.table(data)
        keys = data.column_names if isinstance(data, pa.Table) else list(data)
        header = [str(key) for key in keys]
        self._data, self._keys = data, dict(zip(header, keys, strict=True))
        self.index = (
            labels.index_of(*data.values()) if isinstance(data, dict) else getattr(data, "index", None)
        )
        self._levels = {} if self.index is None else _index_as_columns(self.index, header, kind, chosen)
        super().__init__(kind, kind, [*self._levels, *header], 0, chosen)
        with self.naming_faults():
            first = self.names[names.ROLES[kind][0]]
            self.rows = len(checks.sequence(self._given(first), first))

    def sample(self, name: str) -> Column:
        return super().sample(name) if self.header.count(name) == 1 else pa.nulls(0)

    def load(self, name: str) -> Any:
        column = host_column(labels.aligned(self._given(name), name, self.index), name)
        if checks.is_scalar(column):
            return np.repeat(column, self.rows)
        if len(column) != self.rows:
            raise BadColumn(name, None, f"has {len(column):,} values, but the table has {self.rows:,} rows")
        return column

    def prefer_index(self, edges: Table) -> None:
        """A column `name` is only a label if the edges name none of its values, but some of the index."""
        if "node" in self.chosen or names.rank(self.names["node"], "node") != names.WEAK or not self._levels:
            return
        ends = [edges.ids("source"), edges.ids("target")]

        def is_in_edges(name: str) -> bool:
            try:
                *numbered, listed = number_nodes([*ends, id_column(self.load(name), name)])[1]
            except BadColumn:
                return False
            return any(np.isin(listed, nodes).any() for nodes in numbered)

        if not is_in_edges(self.names["node"]) and is_in_edges(index := next(iter(self._levels))):
            self.names["node"] = index

    def _given(self, name: str) -> Any:
        return self._levels[name] if name in self._levels else self._data[self._keys[name]]


def _index_as_columns(index: Any, header: list[str], kind: str, chosen: names.Chosen) -> dict[str, Any]:
    """The levels of a frame's index that have a name, or that hold the ids."""
    roles = [role for role in names.ROLES[kind] if role in names.ID_ROLES]
    values = [
        index.get_level_values(level).to_series().reset_index(drop=True) for level in range(index.nlevels)
    ]
    levels = {
        str(name): level
        for name, level in zip(index.names, values, strict=True)
        if name is not None and str(name) not in header
    }
    if all(names.candidates(header, role, chosen) for role in roles):
        # The frame's own columns keep their roles. An index with no name stays at hand for `prefer_index`.
        if (
            kind == "nodes"
            and len(values) == 1
            and all(names.rank(name, "node") is not None for name in levels)
        ):
            return {"": values[0]}
        return {
            name: level
            for name, level in levels.items()
            if all(names.rank(name, role) is None for role in roles)
        }
    if len(values) != len(roles) or any(names.candidates([*levels, *header], role, chosen) for role in roles):
        return levels
    # The index has the ids, whatever its levels are called.
    return dict(zip(roles if kind == "edges" else [""], values, strict=True))
