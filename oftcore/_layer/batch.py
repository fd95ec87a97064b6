"""A batch of problems on one graph: its checks, and the errors that name a member."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from oftcore._arrays import F64, I32, Bools, unsigned_ends
from oftcore._devices import FELL_BACK
from oftcore._errors import InvalidProblem
from oftcore._numbers.rounding import explained_miss
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._solution import Solution
from oftcore._solve import solve
from oftcore._status import Status

# A component's supplies may miss a sum of 0 by this share of the member's `sum(abs(supply))`. That allows
# for the drift of an optimiser, and for finite differences.
ALLOWED_MISS = 1e-5
# A miss of up to this many roundings of each supply comes from the supplies' own dtype.
ROUNDINGS = 4


class NotSolved(RuntimeError):
    """A batch member has no result. `member` is its index, and `status` says why."""

    def __init__(self, message: str, member: tuple[int, ...] = (), status: Status = Status.LIMIT) -> None:
        super().__init__(message)
        self.member, self.status = member, status


def member_name(index: tuple[int, ...]) -> str:
    return f"batch member {index[0] if len(index) == 1 else index}" if index else "the problem"


def warn_of_fall_back(message: str) -> None:
    """A layer returns only tensors, so what a solution's message would tell becomes a warning."""
    if FELL_BACK in message:
        warnings.warn(f"oftcore.torch {message[message.index(FELL_BACK) :]}", RuntimeWarning, stacklevel=1)


class Batch:
    """`cost`, `supply` and `capacity` are float64, with one row a member. Each component's supplies sum to 0.

    `shape` is that of the caller's batch dimensions, and `precision` the relative rounding of the supplies.
    A pack of the caller's members begins with the member `first`.
    """

    def __init__(
        self,
        source: Any,
        target: Any,
        cost: F64,
        supply: F64,
        capacity: F64,
        shape: tuple[int, ...],
        precision: float,
        options: Options,
        first: int = 0,
    ) -> None:
        self.shape, self.precision, self.options, self._first = shape, precision, options, first
        (self.size, self.nodes), self.edges = supply.shape, len(source)
        if self.size * max(self.nodes, self.edges) >= 2**31:
            raise InvalidProblem(
                f"the {self.size:,} members together have 2^31 nodes or edges, or more; use smaller batches"
            )
        self._graph = Problem(source, target, 0, np.zeros(self.nodes))
        self.unsigned_ends = unsigned_ends(self._graph.source, self._graph.target)
        self._require(cost > -np.inf, cost, "the cost of edge", "a number or inf")
        self._require(capacity >= 0, capacity, "the capacity of edge", "at least 0")
        self._require(np.isfinite(supply), supply, "the supply of node", "finite")
        self.cost, self.capacity = cost, capacity
        self.usable = (cost < np.inf) & (capacity > 0)
        self.component = self._find_components()
        self.supply = self._balanced(supply)
        self.shipped = np.maximum(self.supply, 0).sum(axis=1)

    def ends(self, members: int) -> tuple[I32, I32]:
        """The sources and targets of that many copies of the graph, side by side."""
        first = self.nodes * np.arange(members, dtype=np.int32)[:, None]
        return (self._graph.source + first).ravel(), (self._graph.target + first).ravel()

    def drop(self, potential: F64) -> F64:
        """By member and edge: the potential of the source less that of the target."""
        return potential.take(self._graph.source, axis=1) - potential.take(self._graph.target, axis=1)

    def centred(self, values: F64) -> F64:
        """Values by member and node, less their mean on each component."""
        return values - self._component_sum(values) / self._component_sum(np.ones_like(values))

    def solve_exactly(self, member: int, free_of_cost: bool = False) -> Solution:
        """The optimum of one member. Raises `NotSolved` if it has none."""
        cost = np.where(self.cost[member] < np.inf, 0.0, np.inf) if free_of_cost else self.cost[member]
        problem = self._graph.replace(cost=cost, supply=self.supply[member], capacity=self.capacity[member])
        problem.supply_precision = self.precision
        solution = solve(problem, device=self.options.device, threads=self.options.threads)
        warn_of_fall_back(solution.message)
        if solution.status != Status.OPTIMAL:
            raise self.failure(member, f"is {solution.status}: {solution.message}", solution.status)
        return solution

    def require_feasible(self, members: Iterable[int]) -> None:
        for member in members:
            self.solve_exactly(member, free_of_cost=True)

    def failure(self, member: int, what: str, status: Status = Status.LIMIT) -> NotSolved:
        return NotSolved(f"{self._name(member)} {what}", self._index(member), status)

    def _index(self, member: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(self._first + member, self.shape))) if self.shape else ()

    def _name(self, member: int) -> str:
        return member_name(self._index(member))

    def _require(self, holds: Bools, values: F64, what: str, wanted: str) -> None:
        if not holds.all():
            member, place = np.argwhere(~holds)[0]
            raise InvalidProblem(
                f"in {self._name(member)}, {what} {place} is {values[member, place]}; it must be {wanted}"
            )

    def _find_components(self) -> I32:
        """A label by member and node, for the components of the edges that can carry flow."""
        # Where all members can use the same edges, the first stands for the others.
        members = min(self.size, 1) if (self.usable == self.usable[:1]).all() else self.size
        source, target = (ends[self.usable[:members].ravel()] for ends in self.ends(members))
        nodes = members * self.nodes
        links = coo_array((np.ones(len(source), np.bool_), (source, target)), shape=(nodes, nodes))
        count, labels = connected_components(links, directed=False)
        copies = np.arange(self.size // max(members, 1), dtype=np.int32)[:, None]
        return (labels + count * copies).reshape(self.size, self.nodes)

    def _component_sum(self, values: F64) -> F64:
        sums: Any = np.bincount(self.component.ravel(), values.ravel())
        return sums[self.component]

    def _balanced(self, supply: F64) -> F64:
        """Take each component's small miss off its supplies, or raise if the miss is large."""
        size = np.abs(supply)
        miss, volume = self._component_sum(supply), self._component_sum(size)
        rounded = np.abs(miss) <= ROUNDINGS * self.precision * volume
        wrong = ~rounded & (np.abs(miss) > ALLOWED_MISS * size.sum(axis=1, keepdims=True))
        firsts = np.unique(self.component[wrong], return_index=True)[1]
        for member, node in np.argwhere(wrong)[firsts]:
            connected, total = self.component[member] == self.component[member, node], miss[member, node]
            if not explained_miss(supply[member, connected], self.precision, abs(total)):
                cause = f"the supplies of node {node} and the nodes connected to it sum to {total:.6g}"
                raise self.failure(member, f"is infeasible: {cause}, not to 0", Status.INFEASIBLE)
            rounded[member, connected] = True
        # Rounding goes back where it came from, so that no dead end gets a supply that it cannot ship.
        unrounded = supply - size * (miss / np.where(volume > 0, volume, 1))
        return np.where(rounded, unrounded, self.centred(supply))
