"""A minimum-cost-flow problem. docs/problem.md defines it and its dual."""

import copy
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

from oftcore._arrays import I32, Numbers
from oftcore._tables import checks, labels
from oftcore._tables.faults import BadColumn, quoted
from oftcore._tables.ids import distinct_ids
from oftcore._tables.numbers import precision

# The default of an argument for which `None` has a meaning.
_UNCHANGED: Any = ...


class Problem:
    """Edges and supplies, checked once and then only read.

    Each column is a list, or a NumPy, Arrow, pandas or CuPy array. But for `source`, `target` and `supply`,
    one number may stand for a whole column. A pandas Series is aligned by its labels: for the edges with the
    first Series among their columns, and for the nodes with `node_ids`, or else with the node numbers. A
    default index goes by position.

    Args:
        source: by edge, the node that it leaves. Nodes are numbered from 0.
        target: by edge, the node that it enters.
        cost: by edge, the cost of a unit of flow. `inf` forbids the edge.
        supply: by node, its outflow less its inflow, so that a demand is negative. Under `max_flow` or
            `unbalanced`, `inf` and `-inf` give and take any amount.
        capacity: by edge, the most flow. `inf` is no limit.
        lower: by edge, the least flow; 0 by default.
        node_capacity: by node, the most inflow and the most outflow.
        node_ids: by node, an integer or a string that names it in messages and tables.
        undirected: each edge carries flow either way, up to its capacity and at its cost. A flow from
            target to source is negative.

    Raises:
        InvalidProblem: with the column and the row at fault.

    The columns become attributes. `source` and `target` are contiguous int32, and the others contiguous int64
    or float64, or `None`. No limit is 2^63 - 1 in int64. A NumPy array that has this form already is shared
    with the caller, who must leave it unchanged. `node_ids` is an Arrow array or `None`, and
    `supply_precision` is the relative rounding of the supplies as they were stored.
    """

    source: I32
    target: I32
    cost: Numbers
    supply: Numbers
    capacity: Numbers | None
    lower: Numbers | None
    node_capacity: Numbers | None
    node_ids: Any = None
    supply_precision: float
    undirected: bool = False
    # The caller's own objects: a graph's nodes, or the labels of a matrix's rows and then of its columns.
    _own_nodes: list[Any] | None = None
    # From a multigraph: the key of each edge.
    _edge_keys: list[Any] | None = None
    # From pandas: the index of the edges.
    _edge_index: Any = None
    # From a cost matrix: its rows and columns.
    _shape: tuple[int, int] | None = None
    # For an excerpt of a split problem: the total capacity of the edges of negative cost that it leaves out.
    _unlisted_negative_room = 0.0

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
        undirected: bool = False,
    ) -> None:
        by_edge = {"target": target, "cost": cost, "capacity": capacity, "lower": lower}
        self._edge_index = labels.index_of(source, *by_edge.values())
        target, cost, capacity, lower = (
            labels.aligned(by_edge[name], name, self._edge_index) for name in by_edge
        )
        supply, node_capacity = labels.by_ids(supply, node_capacity, node_ids)
        source, target = checks.sequence(source, "source"), checks.sequence(target, "target")
        supply = checks.sequence(supply, "supply")
        nodes, edges = len(supply), len(source)
        checks.require_limits(nodes, edges)
        checks.require_length(target, "target", edges)

        self.source = checks.node_numbers(source, "source", nodes)
        self.target = checks.node_numbers(target, "target", nodes)
        self._set_columns(nodes, cost, supply, capacity, lower, node_capacity, undirected)
        if node_ids is not None:
            self.node_ids = distinct_ids(checks.sequence(node_ids, "node_ids"))
            checks.require_length(self.node_ids, "node_ids", nodes)

    def replace(
        self,
        *,
        cost: Any = _UNCHANGED,
        supply: Any = _UNCHANGED,
        capacity: Any = _UNCHANGED,
        lower: Any = _UNCHANGED,
        node_capacity: Any = _UNCHANGED,
        undirected: bool = _UNCHANGED,
    ) -> "Problem":
        """The same graph with other columns. The rest is shared, and is not checked again.

        Args:
            cost, capacity, lower: in the order of the edges. `None` drops a bound. A pandas Series is aligned
                with the frame that the edges came from, or by an index of sources and targets.
            supply, node_capacity: in the order of `node_ids`, which for tables is not that of their rows.
                A dict by node id will do too; nodes that it leaves out have no supply, or no limit. A pandas
                Series is aligned by node id, and must have each node. A default index goes by position.
            undirected: as in `Problem`.
        """
        cost, capacity, lower = map(self._by_edge, (cost, capacity, lower), ("cost", "capacity", "lower"))
        supply = self._by_node(supply, "supply", 0)
        node_capacity = self._by_node(node_capacity, "node_capacity", None)
        if supply is not _UNCHANGED:
            supply = checks.sequence(supply, "supply")
            if len(supply) != self.nodes:
                raise BadColumn("supply", None, f"has {len(supply):,} values for {self.nodes:,} nodes")
        changed = copy.copy(self)
        changed._set_columns(self.nodes, cost, supply, capacity, lower, node_capacity, undirected)
        return changed

    def _by_node(self, values: Any, name: str, default: int | None) -> Any:
        """A dict or a Series by node id, in the order of the nodes. Anything else stays as it is."""
        if not (isinstance(values, Mapping) or labels.is_pandas(values)):
            return values
        nodes: Any = self._own_nodes
        if nodes is None or len(set(nodes)) < len(nodes):
            nodes = range(self.nodes) if self.node_ids is None else self.node_ids.to_pylist()
        if isinstance(nodes, range) and labels.is_pandas(values):
            return labels.by_number(values, name, self.nodes, "node")
        if labels.is_pandas(values):
            return labels.aligned(values, name, nodes, "to leave nodes out, give `.to_dict()`; ")
        if self._shape and all(isinstance(key, int) for key in values) and not values.keys() <= set(nodes):
            nodes = range(self.nodes)  # a matrix's rows and columns go by their numbers too
        if unknown := values.keys() - nodes:
            raise BadColumn(name, None, f"there is no node {min(map(quoted, unknown))}")
        return [values.get(node, default) for node in nodes]

    def _by_edge(self, values: Any, name: str) -> Any:
        """A Series in the order of the edges. Anything else stays as it is."""
        if not labels.is_pandas(values):
            return values
        if values.index.nlevels == 2 + bool(self._edge_keys) and not labels.matches(values, self._edge_index):
            nodes = self._own_nodes or self._labels(range(self.nodes))
            ends = [map(nodes.__getitem__, each.tolist()) for each in (self.source, self.target)]
            keys = [self._edge_keys] if self._edge_keys else []
            return labels.aligned(values, name, list(zip(*ends, *keys, strict=True)))
        if self._edge_index is None or (values.index.name == "edge" != self._edge_index.name):
            return labels.by_number(values, name, self.edges, "edge")  # as `Solution.to_pandas` numbers them
        return labels.aligned(values, name, self._edge_index)

    def _set_columns(
        self,
        nodes: int,
        cost: Any,
        supply: Any,
        capacity: Any,
        lower: Any,
        node_capacity: Any,
        undirected: bool,
    ) -> None:
        """Check and keep those that are not `_UNCHANGED`."""
        if cost is not _UNCHANGED:
            self.cost = checks.checked(cost, "cost", self.edges)
        if supply is not _UNCHANGED:
            self.supply, self.supply_precision = checks.checked(supply, "supply", nodes), precision(supply)
        if lower is not _UNCHANGED:
            self.lower = None if lower is None else checks.checked(lower, "lower", self.edges)
        if capacity is not _UNCHANGED:
            self.capacity = None if capacity is None else checks.checked(capacity, "capacity", self.edges)
        if undirected is not _UNCHANGED:
            self.undirected = bool(undirected)

        new_bounds = lower is not _UNCHANGED or capacity is not _UNCHANGED
        if new_bounds and self.capacity is not None and self.lower is not None:
            checks.require_ordered(self.lower, self.capacity)
        elif new_bounds and self.capacity is not None:
            checks.require_not_negative(self.capacity, "capacity")
        new_edges = new_bounds or cost is not _UNCHANGED or undirected is not _UNCHANGED
        if new_edges and self.lower is not None:
            checks.require_nothing_forced(self.cost, self.lower, self.capacity)
        if new_edges and self.undirected:
            checks.require_undirected(self.cost, self.lower)

        if node_capacity is None:
            self.node_capacity = None
        elif node_capacity is not _UNCHANGED:
            self.node_capacity = checks.checked(node_capacity, "node_capacity", nodes)
            checks.require_not_negative(self.node_capacity, "node_capacity")

    @staticmethod
    def from_tables(
        edges: Any, nodes: Any, *, columns: Mapping[str, str | None] | None = None, undirected: bool = False
    ) -> "Problem":
        """From an instance's two tables. What may be misread gives a `UserWarning`.

        Args:
            edges: An Arrow table, a pandas or Polars frame, or a dict of columns, with the source, target and
                cost of each edge, and perhaps its capacity and lower bound.
            nodes: The same for nodes, with a supply, a demand or both, and perhaps a capacity. In either
                table, a frame's index may hold the ids.
            columns: The column for each role that its name does not show, as in `{"cost": "EUR"}`. The roles
                are source, target, cost, capacity, lower, node, supply, demand and node_capacity. `None` in
                place of a name says that no column has the role. `{"unused": ["toll"]}` lists columns that
                are left out on purpose, so that they give no warning.
            undirected: Whether each edge carries flow either way.
        """
        from oftcore._tables.assemble import assemble
        from oftcore._tables.names import checked_choice
        from oftcore._tables.tables import MemoryTable, share_out

        chosen = checked_choice(columns)
        tables = MemoryTable(edges, "edges", chosen), MemoryTable(nodes, "nodes", chosen)
        tables[1].prefer_index(tables[0])
        if edges is nodes:
            share_out(*tables)
        problem = assemble(partial(Problem, undirected=undirected), *tables)
        problem._edge_index = tables[0].index
        return problem

    @staticmethod
    def from_cost_matrix(
        cost: Any, supply: Any = None, demand: Any = None, capacity: Any = None
    ) -> "Problem":
        """A transport problem, as in POT's `emd`. Rows are the first nodes, and columns the rest.

        Edges are in row-major order, so `solution.flow.reshape(cost.shape)` is the plan of a dense matrix.
        The labels of pandas frames and Series are aligned with those of `cost`, and name the nodes.

        Args:
            cost: A dense matrix, in which `inf` or a mask forbids a pair, or a sparse one, whose entries are
                the pairs.
            supply: What each row gives. `None` or `[]` is the same for each, with a total of 1.
            demand: The same for what each column takes, without a sign.
            capacity: The most for a pair: one number for all, a matrix of the shape of `cost`, or one for
                each in the order of the edges.
        """
        from oftcore._tables.transport import from_cost_matrix

        return from_cost_matrix(Problem, cost, supply, demand, capacity)

    @staticmethod
    def from_sparse(
        cost: Any, supply: Any, capacity: Any = None, lower: Any = None, node_capacity: Any = None
    ) -> "Problem":
        """From a square SciPy or cupyx matrix.

        Args:
            cost: The matrix. Each stored entry is an edge, in the order of `cost.tocoo()`.
            supply: What each node gives, or takes if negative.
            capacity: A matrix with the same entries, a value for each edge, or one for all.
            lower: The same for lower bounds.
            node_capacity: The most that may pass through each node.
        """
        from oftcore._tables.sparse import from_sparse

        return from_sparse(Problem, cost, supply, capacity, lower, node_capacity)

    @staticmethod
    def from_networkx(
        graph: Any,
        *,
        demand: Hashable = None,
        weight: Hashable = None,
        capacity: Hashable = None,
        lower: Hashable = None,
        node_capacity: Hashable = None,
        supply: Hashable = None,
        unused: Any = (),
        undirected: bool = False,
    ) -> "Problem":
        """From a NetworkX graph, in the order of `graph.nodes` and `graph.edges`.

        Attributes are found by the names that a table's columns may have, unless a keyword gives the key, or
        `False` for none. As in NetworkX, a missing weight or demand is 0 and a missing capacity is no limit.
        What may be misread gives a `UserWarning`.

        Args:
            graph: A graph or multigraph, directed or not.
            demand: The node attribute for what a node takes.
            weight: The edge attribute for the cost.
            capacity: The edge attribute for the capacity.
            lower: The edge attribute for the lower bound.
            node_capacity: The node attribute for the most that may pass through.
            supply: The node attribute for what a node gives.
            unused: A list of the attributes that are left out on purpose, or "*" for all that fill no role.
            undirected: Whether each edge carries flow either way. An undirected graph implies it.
        """
        from oftcore._tables.graphs import from_networkx

        keys = {"cost": weight, "capacity": capacity, "lower": lower}
        keys |= {"supply": supply, "demand": demand, "node_capacity": node_capacity}
        make = partial(Problem, undirected=undirected or not graph.is_directed())
        return from_networkx(
            make, graph, {role: key for role, key in keys.items() if key is not None}, unused
        )

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def edges(self) -> int:
        return len(self.source)

    def __repr__(self) -> str:
        return f"Problem(nodes={self.nodes}, edges={self.edges})"

    def _require_edges_below(self, reduced_cost: float) -> None:
        """An excerpt of a split problem raises if it may lack an edge whose reduced cost is below this."""

    def _labels(self, nodes: Any) -> list[Any]:
        """The user's own ids of a few nodes, for messages."""
        numbers = [int(node) for node in nodes]
        return numbers if self.node_ids is None else [self.node_ids[node].as_py() for node in numbers]
