"""Problems from NetworkX graphs."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from numbers import Real
from operator import itemgetter, methodcaller
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from oftcore._errors import InvalidProblem
from oftcore._tables import checks, doubts, names
from oftcore._tables.faults import BadColumn, quoted, warn
from oftcore._tables.supplies import NetSupply, net_supply

Made = TypeVar("Made")

# NetworkX's own functions take these names unasked, so a graph need not have them.
_NETWORKX_DEFAULTS = {"demand": "demand", "cost": "weight", "capacity": "capacity"}
_EDGE_ROLES, _NODE_ROLES = ("cost", "capacity", "lower"), ("supply", "demand", "node_capacity")
# This many values show whether an attribute holds numbers.
_SAMPLE = 100


def from_networkx(make: Callable[..., Made], graph: Any, chosen: dict[str, Any]) -> Made:
    """`make` takes the arguments of `Problem`. `chosen` has the caller's key, or False, for some roles."""
    if any(chosen.get(role, False) is not False for role in ("supply", "demand")):
        chosen = {"supply": False, "demand": False} | chosen
    nodes = list(graph)
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    number = dict(zip(nodes, range(len(nodes)), strict=True))
    on_edges = _Attributes(list(map(itemgetter(-1), edges)), _EDGE_ROLES, chosen)
    on_nodes = _Attributes(list(graph.nodes.values()), _NODE_ROLES, chosen)
    try:
        net = _net_supply(on_nodes)
        problem: Any = make(
            list(map(number.__getitem__, map(itemgetter(0), edges))),
            list(map(number.__getitem__, map(itemgetter(1), edges))),
            on_edges.values("cost", 0),
            net.values,
            on_edges.values("capacity", None),
            on_edges.values("lower", None),
            on_nodes.values("node_capacity", None),
            node_ids=_ids(nodes),
        )
    except BadColumn as error:
        if error.row is None:
            raise
        on_node = error.column in (*_NODE_ROLES, "node_ids")
        place = f"node {quoted(nodes[error.row])}" if on_node else f"edge {quoted(edges[error.row][:2])}"
        name = (on_nodes.keys | on_edges.keys).get(error.column, error.column)
        raise InvalidProblem(f"{place}, attribute {quoted(name)}: {error.fault}") from None
    problem.supply_precision = max(problem.supply_precision, net.precision)
    problem._graph_nodes = nodes
    problem._edge_keys = list(map(itemgetter(2), edges)) if graph.is_multigraph() else None

    if net.unused:
        del on_nodes.keys[net.unused]
    about_nodes = doubts.about_nodes(problem.node_ids, problem.source, problem.target, problem.supply)
    for sentence in (*on_edges.doubts(), *on_nodes.doubts(), *about_nodes):
        warn(sentence)
    return problem


class _Attributes:
    """The attributes of all edges or of all nodes. `keys` has the one for each role that is filled."""

    def __init__(self, data: list[dict[Any, Any]], roles: tuple[str, ...], chosen: dict[str, Any]) -> None:
        self.data, self.chosen, self._roles = data, chosen, roles
        self._present = set(chain.from_iterable(data))
        named = {role: chosen[role] for role in roles if chosen.get(role, False) is not False}
        self.keys = {role: key for role, key in named.items() if key in self._present}
        for role, key in named.items():
            if data and role not in self.keys and key != _NETWORKX_DEFAULTS.get(role):
                raise InvalidProblem(f"the graph has no attribute {quoted(key)}")
        for role in roles:
            if role not in chosen:
                self._find(role)

    def _find(self, role: str) -> None:
        header = self._unused()
        weights = [name for name in header if names.rank(name, role) == names.WEAK]
        if weights:  # NetworkX's own name for the cost is no weak one here
            header = [name for name in header if names.rank(name, role) == names.USUAL] + weights
        found = header if weights else names.candidates(header, role, {})
        if len(found) > 1:
            both, cure = " and ".join(map(quoted, found)), _as_keyword(role, found[0])
            raise InvalidProblem(f"the attributes {both} could each be the {role}; choose one, as in {cure}")
        if found:
            self.keys[role] = found[0]

    def _unused(self) -> list[str]:
        return sorted(key for key in self._present - set(self.keys.values()) if isinstance(key, str))

    def values(self, role: str, default: int | None) -> Any:
        if role not in self.keys:
            return default
        return list(map(methodcaller("get", self.keys[role], default), self.data))

    def doubts(self) -> Iterator[str]:
        # A cost of 0 everywhere is in doubt even if the caller named a weight that no edge has.
        is_free = "cost" not in self.keys and self.chosen.get("cost") is not False
        roles = [role for role in self._roles if role not in self.chosen or (role == "cost" and is_free)]
        taken = {role: str(key) for role, key in self.keys.items()}
        return doubts.about_columns(roles, taken, self._unused(), self._is_numeric, _as_keyword, "attribute")

    def _is_numeric(self, key: str) -> bool:
        values = islice((each[key] for each in self.data if key in each), _SAMPLE)
        return any(isinstance(value, Real) and not isinstance(value, bool) for value in values)


def _as_keyword(role: str, name: str | None) -> str:
    keyword = "weight" if role == "cost" else role
    return f"{keyword}={False if name is None else name!r}"


def _net_supply(on_nodes: _Attributes) -> NetSupply:
    taken = {role: str(key) for role, key in on_nodes.keys.items() if role in ("supply", "demand")}
    stored = {role: checks.sequence(on_nodes.values(role, 0), role) for role in taken}
    stored = stored or {"supply": np.zeros(len(on_nodes.data), np.int64)}
    return net_supply(stored, taken, on_nodes.chosen, _as_keyword)


def _ids(nodes: list[Any]) -> Any:
    """Integers and strings as they are; other nodes, such as tuples, as their text."""
    if all(issubclass(kind, int | np.integer) and kind is not bool for kind in set(map(type, nodes))):
        return np.array(nodes, object)
    texts = list(map(str, nodes))
    return pa.array(texts if len(set(texts)) == len(texts) else list(map(repr, nodes)))
