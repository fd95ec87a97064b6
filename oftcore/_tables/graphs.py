"""Problems from NetworkX graphs."""

from collections.abc import Callable, Hashable, Iterable
from itertools import chain
from numbers import Number
from operator import itemgetter, methodcaller
from typing import Any, TypeVar

import numpy as np

from oftcore._errors import InvalidProblem
from oftcore._tables import checks, doubts, names, unused
from oftcore._tables.faults import BadColumn, quoted, warn
from oftcore._tables.ids import ids_of_objects
from oftcore._tables.supplies import NetSupply, net_supply
from oftcore._tables.tables import Table

Made = TypeVar("Made")

# NetworkX's own functions take these names unasked, so a graph need not have them.
_NETWORKX_DEFAULTS = {"demand": "demand", "cost": "weight", "capacity": "capacity"}
_ROLES = {"edges": ("cost", "capacity", "lower"), "nodes": ("supply", "demand", "node_capacity")}


def from_networkx(make: Callable[..., Made], graph: Any, keys: dict[str, Any], left_out: Any) -> Made:
    """`make` takes the arguments of `Problem`. `keys` has the caller's key, or False, for some roles."""
    left_out = list(left_out) if isinstance(left_out, list | tuple | set | frozenset) else [left_out]
    nodes = list(graph)
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    number = dict(zip(nodes, range(len(nodes)), strict=True))
    on_edges = _Attributes(list(map(itemgetter(-1), edges)), "edges", keys, left_out)
    on_nodes = _Attributes(list(graph.nodes.values()), "nodes", keys, left_out)
    try:
        net = _net_supply(on_nodes)
        problem: Any = make(
            list(map(number.__getitem__, map(itemgetter(0), edges))),
            list(map(number.__getitem__, map(itemgetter(1), edges))),
            on_edges.column("cost", 0),
            net.values,
            on_edges.column("capacity", None),
            on_edges.column("lower", None),
            on_nodes.column("node_capacity", None),
            node_ids=ids_of_objects(nodes),
        )
    except BadColumn as error:
        if error.row is None:
            raise
        on_node = error.column in (*_ROLES["nodes"], "node_ids")
        place = f"node {quoted(nodes[error.row])}" if on_node else f"edge {quoted(edges[error.row][:2])}"
        name = (on_nodes.keys | on_edges.keys).get(error.column, error.column)
        raise InvalidProblem(f"{place}, attribute {quoted(name)}: {error.fault}") from None
    problem.supply_precision = max(problem.supply_precision, net.precision)
    problem._own_nodes = nodes
    problem._edge_keys = list(map(itemgetter(2), edges)) if graph.is_multigraph() else None

    if net.unused:
        del on_nodes.names[net.unused]
    for sentence in (
        *unused.about_unused(on_edges, on_nodes, problem.source, problem.target, net.values),
        *doubts.about_supplies(problem, on_nodes, net, np.arange(len(nodes), dtype=np.int32)),
        *doubts.about_nodes(problem.node_ids, problem.source, problem.target, problem.supply),
    ):
        warn(sentence)
    return problem


class _Attributes(Table):
    """The attributes of all edges or of all nodes, as a table. `keys` has the one for each filled role."""

    noun, in_memory = "attribute", True

    def __init__(
        self, data: list[dict[Any, Any]], kind: str, keys: dict[str, Any], left_out: list[Hashable]
    ) -> None:
        self.data, self.label, self.kind, self.rows = data, f"the graph's {kind}", kind, len(data)
        present = set(chain.from_iterable(data))
        self._by_name = {str(key): key for key in sorted(present, key=lambda key: isinstance(key, str))}
        self.header = sorted(self._by_name)
        named = {role: keys[role] for role in _ROLES[kind] if keys.get(role, False) is not False}
        self.keys = {role: key for role, key in named.items() if key in present}
        for role, key in named.items():
            if data and role not in self.keys and key != _NETWORKX_DEFAULTS.get(role):
                raise InvalidProblem(f"the graph has no attribute {quoted(key)}")
        self.names = {role: str(key) for role, key in self.keys.items()}
        # A key that nothing has settles nothing: a cost of 0 everywhere is still in doubt.
        settled = [role for role in _ROLES[kind] if role in self.keys or keys.get(role) is False]
        self.chosen = {role: self.names.get(role) for role in settled}
        self.chosen |= names.checked_choice({names.UNUSED: left_out})
        # Whoever names the supply or the demand has named all amounts.
        amounts = ("supply", "demand") if named.keys() & {"supply", "demand"} else ()
        for role in _ROLES[kind]:
            if role not in keys and role not in amounts:
                self._find(role)

    def _find(self, role: str) -> None:
        header = self.unused()
        weights = [name for name in header if names.rank(name, role) == names.WEAK]
        if weights:  # NetworkX's own name for the cost is no weak one here
            header = [name for name in header if names.rank(name, role) == names.USUAL] + weights
        found = header if weights else names.candidates(header, role, {})
        if len(found) > 1:
            both, cure = " and ".join(map(quoted, found)), self.advise(role, found[0])
            raise InvalidProblem(f"the attributes {both} could each be the {role}; choose one, as in {cure}")
        if found:
            self.names[role], self.keys[role] = found[0], self._by_name[found[0]]

    def advise(self, role: str, name: str | list[str] | None) -> str:
        key = self._by_name.get(name, name) if isinstance(name, str) else name
        return f"{'weight' if role == 'cost' else role}={False if key is None else key!r}"

    def load(self, name: str) -> Any:
        values = _present(map(methodcaller("get", self._by_name[name]), self.data))
        return np.fromiter(
            (value if isinstance(value, Number | str | np.generic) else None for value in values), object
        )

    def column(self, role: str, default: int | None) -> Any:
        """The values for a role, or `default` for all if it is not filled."""
        if role not in self.keys:
            return default
        values = map(methodcaller("get", self.keys[role], default), self.data)
        return list(values) if role == "cost" else _present(values)


def _present(values: Iterable[Any]) -> list[Any]:
    """With `None` for NaN and NA, which is what an empty cell of a pandas frame leaves in a graph."""
    return [
        None
        if (value != value if isinstance(value, float | np.floating) else type(value).__name__ == "NAType")
        else value
        for value in values
    ]


def _net_supply(on_nodes: _Attributes) -> NetSupply:
    taken = {role: str(key) for role, key in on_nodes.keys.items() if role in ("supply", "demand")}
    stored = {role: checks.sequence(on_nodes.column(role, 0), role) for role in taken}
    stored = stored or {"supply": np.zeros(len(on_nodes.data), np.int64)}
    return net_supply(stored, taken, on_nodes.chosen, on_nodes.advise)
