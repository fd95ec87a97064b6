"""What a solve returns."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oftcore._answer import pairs as pair_tables
from oftcore._answer import tables
from oftcore._arrays import F64, I32, I64, Bools, Numbers
from oftcore._options import Options
from oftcore._point_problem import PointProblem
from oftcore._problem import Problem
from oftcore._status import Status

if TYPE_CHECKING:
    import pyarrow as pa


class Pairs(NamedTuple):
    """The pairs that carry flow: their rows among the sources and among the sinks, and their flow."""

    source: I32
    sink: I32
    flow: Numbers

    def edge(self, sinks: int) -> I64:
        """Each pair's place in the cost matrix, row after row."""
        return self.source.astype(np.int64) * sinks + self.sink


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """A status, the figures that go with it, and the arrays that prove it. See docs/python.md."""

    problem: Problem
    options: Options = field(default_factory=Options)
    status: Status
    message: str = ""

    objective: float | None = None
    objective_exact: int | None = None
    lower_bound: float | None = None
    gap: float | None = None
    residual: float | None = None
    # The total that the flow takes from supplies to demands. It is an `int` for whole-number data.
    shipped: int | float | None = None

    # In input order. int64 where the values are whole and fit, else float64.
    flow: Numbers | None = None
    # By node, in the order of `problem.node_ids`. For tables that is sorted by id, whatever the rows' order.
    potential: Numbers | None = None
    # Per node, where the problem has node capacities: what one more unit through the node would save.
    node_price: Numbers | None = None

    # Node numbers whose supply cannot all leave: the proof of `infeasible`, and of a maximum flow.
    cut: I32 | None = None
    # Per node of `cut`: whether its own capacity is the bottleneck, and not its outgoing edges.
    cut_at_capacity: Bools | None = None
    # The edge numbers, in order, of a negative cycle (or a path) with no limit: the proof of `unbounded`.
    cycle: I64 | None = None

    device: str = "cpu"
    stages: tuple[str, ...] = ()
    epsilon: float | None = None
    iterations: int = 0
    core_edges: int | None = None
    solve_seconds: float = 0.0
    entropic_seconds: float = 0.0
    finish_seconds: float = 0.0
    # With `history=True`: rows of (iteration, residual, objective).
    history: F64 | None = None

    def __repr__(self) -> str:
        figures = {"objective": self.objective if self.objective_exact is None else self.objective_exact}
        figures["shipped"] = self.shipped
        if self.status != Status.OPTIMAL:
            figures |= {"lower_bound": self.lower_bound, "gap": self.gap, "residual": self.residual or None}
        parts = [f"status='{self.status}'"]
        for name, value in figures.items():
            if value is not None:
                parts.append(f"{name}={value}" if isinstance(value, int) else f"{name}={value:.10g}")
        parts += [f"message={self.message!r}"] * bool(self.message)
        parts += [f"edges={self.problem.edges}", f"solve_seconds={self.solve_seconds:.3g}"]
        return f"Solution({', '.join(parts)})"

    def plan(self) -> Any:
        """The flow as a SciPy `csr_array`, with an entry for each pair that carries some.

        For a `PointProblem` or a cost matrix it is sources by sinks. For any other problem it is nodes by
        nodes, and parallel edges are added up.

        Raises:
            ValueError: the solution has no flow.

        Example:
            >>> import oftcore
            >>> problem = oftcore.Problem.from_cost_matrix([[1, 5], [4, 2]], [3, 1], [2, 2])
            >>> oftcore.solve(problem).plan().toarray().tolist()
            [[2, 1], [0, 1]]
        """
        problem, flow = self.problem, self._flow()
        used, shape = np.flatnonzero(flow), problem._shape
        columns = problem.target[used] - (shape[0] if shape else 0)
        return _sparse(
            Pairs(problem.source[used], columns, flow[used]), shape or (problem.nodes, problem.nodes)
        )

    def to_arrow(self) -> "pa.Table":
        """The edges that carry flow: `edge`, `source`, `target` (the user's own ids) and `flow`."""
        return tables.flow_table(self.problem, self._flow())

    def potentials_to_arrow(self) -> "pa.Table":
        """Every node, in the order of `potential`: `node`, `potential` and any `node_price`."""
        if self.potential is None:
            raise ValueError(f"this solution has no potentials; its status is {self.status}")
        return tables.potential_table(self.problem, self.potential, self.node_price)

    def to_pandas(self) -> Any:
        """A pandas frame of every edge, in input order: its ends, cost and bounds, and its `flow`."""
        return tables.edge_frame(self.problem, self._flow())

    def to_flow_dict(self) -> dict[Any, dict[Any, Any]]:
        """NetworkX's flow dict: `flow[u][v]`, or `flow[u][v][key]` for a multigraph.

        Nodes and keys are the caller's own. Parallel edges without keys are added up. An undirected edge
        stands under both its ends, with its flow in the direction that it runs, and 0 in the other.
        """
        return tables.flow_dict(self.problem, self._flow())

    def paths(self) -> "pa.Table":
        """Who ships to whom, and how: the flow taken apart into paths, one a row.

        `amount` goes from `origin` to `destination` over `edges`, which are edge numbers in order, at `cost`
        a unit. Flow that only circulates has rows whose origin is their destination.
        """
        from oftcore._answer.paths import path_table

        return path_table(self.problem, self._flow())

    @property
    def _has_flow(self) -> bool:
        return self.flow is not None

    def _flow(self) -> Numbers:
        if self.flow is None:
            raise ValueError(f"this solution has no flow; its status is {self.status}")
        return self.flow

    def _shared_fields(self, **changed: Any) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Solution)} | changed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PointSolution(Solution):
    """The solution of a `PointProblem`. `flow` is `None`, and `potential` has the sources and then the sinks.

    Its tables list only the pairs that carry flow. A point without an id goes by its row in `x` or in `y`.
    """

    problem: PointProblem  # type: ignore[assignment]
    pairs: Pairs | None = None

    def plan(self) -> Any:
        return _sparse(self._pairs(), (len(self.problem.x), len(self.problem.y)))

    def to_arrow(self) -> "pa.Table":
        return pair_tables.flow_table(self.problem, *self._pairs())

    def potentials_to_arrow(self) -> "pa.Table":
        if self.potential is None:
            raise ValueError(f"this solution has no potentials; its status is {self.status}")
        return pair_tables.potential_table(self.problem, self.potential)

    def to_pandas(self) -> Any:
        return self.to_arrow().to_pandas().set_index("edge")

    def to_flow_dict(self) -> dict[Any, dict[Any, Any]]:
        return pair_tables.flow_dict(self.problem, *self._pairs())

    def paths(self) -> "pa.Table":
        return pair_tables.path_table(self.problem, *self._pairs())

    @property
    def _has_flow(self) -> bool:
        return self.pairs is not None

    def _pairs(self) -> Pairs:
        if self.pairs is None:
            raise ValueError(f"this solution has no plan; its status is {self.status}")
        return self.pairs


def _sparse(pairs: Pairs, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    return csr_array((pairs.flow, (pairs.source, pairs.sink)), shape=shape)
