"""From an edge table and a node table, in memory or in files, to a problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._input import checks, names
from oftcore._input.faults import BadColumn, quoted, refuse
from oftcore._input.ids import id_column, number_nodes, repeats
from oftcore._input.numbers import host_column, numbers, precision
from oftcore._problem import Problem


class Table(ABC):
    """A table that gives one column at a time, so that a large one is never in memory twice."""

    # For a table whose supply column, as loaded, no longer shows how coarsely it was stored.
    supply_precision = 0.0

    def __init__(self, label: str, kind: str, header: list[str], rows: int) -> None:
        self.label, self.header, self.rows = label, header, rows
        with self.naming_faults():
            self.names = names.find_columns(header, kind)

    @abstractmethod
    def load(self, name: str) -> Any:
        """The column that the table calls `name`, as a host column."""

    def place(self, row: int) -> str:
        return f"{self.label}, row {row}"

    def ids(self, column: str) -> Any:
        with self.naming_faults():
            return id_column(self.load(self.names[column]), column)

    def values(self, column: str) -> Any:
        """A column of numbers, as a host column."""
        return self.load(self.names[column])

    def numbers(self, column: str) -> Numbers | None:
        return numbers(self.values(column), column) if column in self.names else None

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
            raise InvalidProblem(f"{self.label}: {error}") from None


class MemoryTable(Table):
    """An Arrow table, a pandas or Polars frame, or a dict of columns."""

    def __init__(self, data: Any, kind: str) -> None:
        if hasattr(data, "collect") and hasattr(data, "collect_schema"):
            data = data.collect()
        if not (isinstance(data, dict) or hasattr(data, "iloc")):
            if not hasattr(data, "__arrow_c_stream__"):
                raise InvalidProblem(f"{kind} must be a table or a dict, not a {type(data).__name__}")
            data = data.to_arrow() if hasattr(data, "to_arrow") else pa.table(data)
        if hasattr(data, "iloc") and kind == "nodes" and not names.candidates(map(str, data), "node"):
            data = data.reset_index() if data.index.name else data
        keys = data.column_names if isinstance(data, pa.Table) else list(data)
        self._data, self._keys = data, {str(key): key for key in keys}
        super().__init__(kind, kind, [str(key) for key in keys], 0)
        with self.naming_faults():
            first = self.names[names.REQUIRED[kind][0]]
            self.rows = len(checks.sequence(data[self._keys[first]], first))

    def load(self, name: str) -> Any:
        values = self._data[self._keys[name]]
        column = host_column(values, name)
        if checks.is_scalar(column):
            return np.repeat(column, self.rows)
        if len(column) != self.rows:
            raise BadColumn(name, None, f"has {len(column):,} values, but the table has {self.rows:,} rows")
        return column


def assemble(edges: Table, nodes: Table) -> Problem:
    """The problem on every node that either table mentions."""
    with edges.naming_faults():
        checks.require_room(nodes.rows, edges.rows)
    ids, (source, target, listed) = number_nodes(
        [edges.ids("source"), edges.ids("target"), nodes.ids("node")]
    )

    with nodes.naming_faults():
        refuse(
            "node", repeats(listed), lambda row: f"node {quoted(ids[listed[row]].as_py())} is listed twice"
        )
        stored = nodes.values("supply")
        supply = checks.checked(stored, "supply", nodes.rows)
        supply = 0 - supply if names.is_demand(nodes.names["supply"]) else supply
        rounding = max(precision(stored), nodes.supply_precision)
        if (stated := nodes.numbers("supply_precision")) is not None:
            rounding = max(rounding, checked_precision(stated))
        if (node_capacity := nodes.numbers("node_capacity")) is not None:
            checks.checked(node_capacity, "node_capacity", nodes.rows)
            checks.require_not_negative(node_capacity, "node_capacity")
            no_limit = UNLIMITED if node_capacity.dtype.kind == "i" else np.inf
            node_capacity = spread(node_capacity, listed, len(ids), no_limit)

    with edges.naming_faults():
        checks.require_room(len(ids), edges.rows)
        problem = Problem(
            source,
            target,
            edges.numbers("cost"),
            spread(supply, listed, len(ids), 0),
            edges.numbers("capacity"),
            edges.numbers("lower"),
            node_capacity,
            node_ids=ids,
        )
    problem.supply_precision = rounding
    return problem


def checked_precision(stated: Numbers) -> float:
    """The rounding of supplies that a text file states. None is coarser than that of float16."""
    valid = (stated >= 0) & (stated <= np.finfo(np.float16).eps)
    refuse("supply_precision", ~valid, lambda row: f"{stated[row]} is not between 0 and 2^-10")
    return float(stated.max(initial=0))


def spread(values: Numbers, listed: I32, nodes: int, default: float) -> Numbers:
    """A value for every node, from those of the `listed` ones."""
    column = np.full(nodes, default, values.dtype)
    column[listed] = values
    return column
