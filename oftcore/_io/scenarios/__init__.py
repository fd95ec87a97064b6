"""One pair of tables as many problems: one for each value of a column or Hive partition.

A table without the column is shared, and each of its columns is read once. In a table with it, the rows of
each value are found once; after that, a scenario reads only the Parquet row groups that hold its rows.
"""

import hashlib

from oftcore._arrays import I64
from oftcore._errors import InvalidProblem
from oftcore._io.formats.opening import problem_of
from oftcore._io.scenarios.graph import SharedGraph
from oftcore._io.scenarios.grouping import GroupedTable
from oftcore._io.scenarios.rows import row_numbers
from oftcore._problem import Problem
from oftcore._tables.faults import quoted
from oftcore._tables.tables import Table


class Scenarios:
    """`values` are the column's distinct values as text, in the order of their first rows."""

    def __init__(self, edges: Table, nodes: Table, by: str) -> None:
        self._edges, self._nodes = self._both = GroupedTable(edges, by), GroupedTable(nodes, by)
        if not (self._edges.column or self._nodes.column):
            columns = ", ".join(map(quoted, dict.fromkeys(edges.header + nodes.header)))
            raise InvalidProblem(
                f"{edges.label}: neither table has the column {quoted(by)}; they have {columns}"
            )
        self.values = list(self._edges.selections | self._nodes.selections)
        if not self.values:
            raise InvalidProblem(f"{edges.label}: no row has a value of {quoted(by)}")
        self._graph = SharedGraph()

    def tables(self, value: str) -> tuple[Table, Table]:
        return self._edges.table(value), self._nodes.table(value)

    def problem(self, edges: Table, nodes: Table, undirected: bool) -> Problem:
        """The problem of one scenario's `tables`."""
        return problem_of(
            edges,
            nodes,
            undirected=undirected,
            number=self._graph.number_nodes,
            about_nodes=self._graph.about_nodes,
        )

    def edge_rows(self, value: str) -> I64 | None:
        """The rows of the whole edge table that are a scenario's edges; `None` if that table is shared."""
        return row_numbers(self._edges.selections.get(value, {})) if self._edges.column else None

    def rows(self, value: str) -> tuple[int, int, int]:
        """A scenario's rows of edges and of nodes, and the rows that stay in memory to give it those."""
        edges, nodes = (split.rows(value) for split in self._both)
        return edges, nodes, sum(split.rows_held(value) for split in self._both)

    def digest(self, value: str) -> str:
        """The SHA-256 of a scenario's own data, which the rows of other scenarios do not change."""
        return hashlib.sha256(b"".join(split.digest(value) for split in self._both)).hexdigest()
