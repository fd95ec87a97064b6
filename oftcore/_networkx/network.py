"""A NetworkX graph as arrays, and a flow as NetworkX's dict of dicts.

Unlike `Problem.from_networkx`, this reads just the three attributes that it is given, guesses nothing and
warns of nothing. Its loops over the edges run in C where they can, as they take longer than the solve.
"""

import struct
from collections.abc import Hashable
from contextlib import suppress
from itertools import chain
from numbers import Integral, Number
from operator import mul
from typing import Any

import numpy as np

from oftcore._arrays import UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._problem import Problem
from oftcore._solve import solve
from oftcore._status import Status
from oftcore._tables.numbers import numbers

# From here on float64 skips whole numbers.
_EXACT_FLOATS = 2**53
_NO_LIMIT = float("inf")


class FlowNetwork:
    """The edges are in the order of `graph.adjacency()`, which has an undirected edge in both directions."""

    def __init__(self, graph: Any, demand: Hashable, capacity: Hashable, weight: Hashable) -> None:
        adjacency = dict(graph.adjacency())
        self.nodes, self._rows = list(adjacency), list(adjacency.values())
        self.number = number = dict(zip(self.nodes, range(len(self.nodes)), strict=True))
        at_nodes = dict(graph.nodes(data=True))
        self.demands = [at_nodes[node].get(demand, 0) for node in self.nodes]

        self.source = np.repeat(np.arange(len(self.nodes), dtype=np.int32), list(map(len, self._rows)))
        self.target = _integers([number[head] for row in self._rows for head in row], "i")
        data = list(chain.from_iterable(row.values() for row in self._rows))
        self._keys = None
        if graph.is_multigraph():
            parallel = list(map(len, data))
            self.source, self.target = np.repeat(self.source, parallel), np.repeat(self.target, parallel)
            self._keys = list(chain.from_iterable(data))
            data = list(chain.from_iterable(each.values() for each in data))
        self._data, self._capacity_key = data, capacity
        self._weights = [each.get(weight, 0) for each in data]
        self.cost = _column(self._weights, "cost")
        self.capacity = _column([each.get(capacity, UNLIMITED) for each in data], "capacity")

    def edge(self, number: Any) -> tuple[Any, ...]:
        """An edge as NetworkX names it."""
        ends = self.nodes[self.source[number]], self.nodes[self.target[number]]
        return ends if self._keys is None else (*ends, self._keys[number])

    def solve(self, demands: list[Any], max_flow: bool = False, is_free: bool = False) -> Any:
        """A `Solution` with a flow, or one that is infeasible or unbounded. `is_free` drops the costs."""
        cost = 0 if is_free else np.where(self.capacity <= 0, 0, self.cost)
        try:
            problem = Problem(
                self.source, self.target, cost, -_column(demands, "supply"), self.capacity.clip(0)
            )
            solution = solve(problem, max_flow=max_flow)
        except InvalidProblem as error:
            raise NotImplementedError(f"the backend oft cannot hold this graph: {error}") from error
        if solution.status == Status.FAILED:
            raise NotImplementedError(f"the backend oft proved no answer: {solution.message}")
        if solution.cycle is not None:
            stated = (self._data[edge].get(self._capacity_key, _NO_LIMIT) for edge in solution.cycle.tolist())
            if any(limit != _NO_LIMIT for limit in stated):
                raise NotImplementedError("the backend oft cannot fill a capacity of 2^63 - 1 or more")
        return solution

    def cost_of(self, flow: Numbers) -> Any:
        """In Python's numbers, so that integers of any size and decimal weights stay exact."""
        used = np.flatnonzero(flow)
        weights = map(self._weights.__getitem__, used.tolist())
        plain = (each.item() if isinstance(each, np.generic) else each for each in weights)
        return sum(map(mul, plain, flow[used].tolist()))

    def flow_dict(self, flow: Numbers) -> dict[Any, dict[Any, Any]]:
        """`flow[u][v]`, or `flow[u][v][key]`, for every edge."""
        nodes, keys, used = self.nodes, self._keys, np.flatnonzero(flow)
        carried = zip(
            *(each.tolist() for each in (used, self.source[used], self.target[used], flow[used])), strict=True
        )
        rows: list[dict[Any, Any]]
        if keys is None:
            rows = [dict.fromkeys(row, 0) for row in self._rows]
            for _, tail, head, amount in carried:
                rows[tail][nodes[head]] = amount
        else:
            rows = [{head: dict.fromkeys(edges, 0) for head, edges in row.items()} for row in self._rows]
            for edge, tail, head, amount in carried:
                rows[tail][nodes[head]][keys[edge]] = amount
        return dict(zip(nodes, rows, strict=True))


def _integers(values: list[Any], code: str) -> Numbers:
    """Three times as fast as `np.array`. Raises `struct.error` unless each value is such an integer."""
    return np.frombuffer(struct.pack(f"{len(values)}{code}", *values), code)


def _column(values: list[Any], name: str) -> Numbers:
    """As int64 or float64. No integer loses a digit."""
    with suppress(struct.error, TypeError):
        return _integers(values, "q").view(np.int64)
    for kind in set(map(type, values)):
        if not issubclass(kind, Number | np.bool_):
            raise TypeError(f"each demand, capacity and weight must be a number, not {kind.__name__}")
        if name != "cost" and not issubclass(kind, Integral | float | np.floating | np.bool_):
            raise NotImplementedError(f"the backend oft has no flows of the type {kind.__name__}")
    if (array := np.array(values)).dtype.kind == "f":
        large = np.flatnonzero((abs(array) >= _EXACT_FLOATS) & np.isfinite(array)).tolist()
        if all(values[row] in (array.item(row), UNLIMITED if name == "capacity" else None) for row in large):
            floats = array.astype(np.float64)
            return np.where(floats >= UNLIMITED, np.inf, floats) if name == "capacity" else floats
    try:
        return numbers(np.array(values, object), name)
    except InvalidProblem as error:
        raise NotImplementedError(f"the backend oft cannot hold this graph: {error}") from error
