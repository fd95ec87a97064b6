"""A minimum-cost-flow problem. docs/problem.md defines it and its dual."""

from typing import Any

from oftcore._arrays import I32, Numbers
from oftcore._input import checks
from oftcore._input.ids import distinct_ids
from oftcore._input.numbers import precision


class Problem:
    """Edges and supplies, checked once and then only read.

    `source` and `target` are contiguous int32 node numbers from 0. Each other column is contiguous int64 or
    float64, or `None` where the problem has none. No limit is `UNLIMITED` in int64 and `inf` in float64.
    A NumPy array that has this form already is shared with the caller, who must leave it unchanged.

    `node_ids` is `None` or an Arrow array of the user's own ids. `supply_precision` is the relative rounding
    of the supplies as they were stored.
    """

    source: I32
    target: I32
    cost: Numbers
    supply: Numbers
    capacity: Numbers | None
    lower: Numbers | None
    node_capacity: Numbers | None
    node_ids: Any
    supply_precision: float

    def __init__(
        self,
        source: Any,
        target: Any,
        cost: Any,
        supply: Any,
        capacity: Any = None,
        lower: Any = None,
        node_capacity: Any = None,
        *,
        node_ids: Any = None,
    ) -> None:
        source, target = checks.sequence(source, "source"), checks.sequence(target, "target")
        supply = checks.sequence(supply, "supply")
        nodes, edges = len(supply), len(source)
        checks.require_limits(nodes, edges)
        checks.require_length(target, "target", edges)

        self.source = checks.node_numbers(source, "source", nodes)
        self.target = checks.node_numbers(target, "target", nodes)
        self.cost = checks.checked(cost, "cost", edges)
        self.supply = checks.checked(supply, "supply", nodes)
        self.supply_precision = precision(supply)

        self.lower = None if lower is None else checks.checked(lower, "lower", edges)
        self.capacity = None if capacity is None else checks.checked(capacity, "capacity", edges)
        if self.capacity is not None and self.lower is not None:
            checks.require_ordered(self.lower, self.capacity)
        elif self.capacity is not None:
            checks.require_not_negative(self.capacity, "capacity")

        self.node_capacity = self.node_ids = None
        if node_capacity is not None:
            self.node_capacity = checks.checked(node_capacity, "node_capacity", nodes)
            checks.require_not_negative(self.node_capacity, "node_capacity")
        if node_ids is not None:
            self.node_ids = distinct_ids(checks.sequence(node_ids, "node_ids"))
            checks.require_length(self.node_ids, "node_ids", nodes)

    @staticmethod
    def from_tables(edges: Any, nodes: Any) -> "Problem":
        """From an instance's two tables: Arrow tables, pandas or Polars frames, or dicts of columns."""
        from oftcore._input.tables import MemoryTable, assemble

        return assemble(MemoryTable(edges, "edges"), MemoryTable(nodes, "nodes"))

    @staticmethod
    def from_sparse(
        cost: Any, supply: Any, capacity: Any = None, lower: Any = None, node_capacity: Any = None
    ) -> "Problem":
        """From a square SciPy or cupyx matrix. Each stored entry is an edge, in the order of `cost.tocoo()`.

        `capacity` and `lower` may be sparse matrices too.
        """
        from oftcore._input.graphs import from_sparse

        return from_sparse(cost, supply, capacity, lower, node_capacity)

    @staticmethod
    def from_networkx(
        graph: Any,
        *,
        demand: str | None = None,
        weight: str | None = None,
        capacity: str | None = None,
        lower: str | None = None,
        node_capacity: str | None = None,
    ) -> "Problem":
        """From a `DiGraph` or `MultiDiGraph`, in the order of `graph.nodes` and `graph.edges`.

        Attributes are found by the names that a table's columns may have, unless a keyword names them.
        As in NetworkX, a missing weight or demand is 0 and a missing capacity is no limit.
        """
        from oftcore._input.graphs import from_networkx

        chosen = {"cost": weight, "capacity": capacity, "lower": lower, "node_capacity": node_capacity}
        return from_networkx(graph, {**chosen, "supply": demand, "demand": demand})

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def edges(self) -> int:
        return len(self.source)

    def __repr__(self) -> str:
        return f"Problem(nodes={self.nodes}, edges={self.edges})"

    def _labels(self, nodes: Any) -> list[Any]:
        """The user's own ids of a few nodes, for messages."""
        numbers = [int(node) for node in nodes]
        return numbers if self.node_ids is None else [self.node_ids[node].as_py() for node in numbers]
