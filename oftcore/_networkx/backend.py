"""What NetworkX calls, by the entry point `networkx.backends`: its flow functions, with its own rules.

The messages of the exceptions are NetworkX's, since programs and its tests match them.

NetworkX loads this module for any of its functions once `oft` has priority, so the solver is imported only
when a flow is asked for. Data that we cannot hold raises `NotImplementedError`, on which NetworkX goes on to
the next backend, unless the call named this one.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx

if TYPE_CHECKING:
    from oftcore._networkx.network import FlowNetwork

FlowDict: TypeAlias = dict[Any, dict[Any, Any]]
_INFINITY = float("inf")


def convert_from_nx(graph: Any, *args: Any, **kwargs: Any) -> Any:
    """The graph itself. Each call reads it anew, so a change to an attribute is never missed."""
    return graph


def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
    return result


def on_start_tests(items: Any) -> None:
    """NetworkX's tests of flows set up their graphs with these two, and would be skipped without them."""
    for name in ("set_edge_attributes", "set_node_attributes"):
        globals()[name] = getattr(nx, name).orig_func


def network_simplex(
    G: Any, demand: Hashable = "demand", capacity: Hashable = "capacity", weight: Hashable = "weight"
) -> tuple[Any, FlowDict]:
    network = _directed(G, demand, capacity, weight)
    flow = _least_cost_flow(network)
    return network.cost_of(flow), network.flow_dict(flow)


def min_cost_flow(
    G: Any, demand: Hashable = "demand", capacity: Hashable = "capacity", weight: Hashable = "weight"
) -> FlowDict:
    network = _directed(G, demand, capacity, weight)
    return network.flow_dict(_least_cost_flow(network))


def min_cost_flow_cost(
    G: Any, demand: Hashable = "demand", capacity: Hashable = "capacity", weight: Hashable = "weight"
) -> Any:
    network = _directed(G, demand, capacity, weight)
    return network.cost_of(_least_cost_flow(network))


def capacity_scaling(
    G: Any,
    demand: Hashable = "demand",
    capacity: Hashable = "capacity",
    weight: Hashable = "weight",
    heap: Any = None,
) -> tuple[Any, FlowDict]:
    """Its rules differ from those of `network_simplex`.

    A negative capacity or a weight of `inf` closes an edge, and a negative cycle is reported even if there is
    no feasible flow.
    """
    network = _directed(G, demand, capacity, weight)
    if sum(network.demands) != 0:
        raise nx.NetworkXUnfeasible("Sum of the demands should be 0.")
    # NetworkX fills an edge of weight -inf, and then finds no way to take that flow back.
    is_stuck = ((network.cost == -_INFINITY) & (network.capacity > 0)).any()
    solution = None if is_stuck else network.solve(network.demands)
    if solution is not None and solution.status not in ("infeasible", "unbounded"):
        return network.cost_of(solution.flow), network.flow_dict(solution.flow)
    if solution is not None and network.solve([0] * len(network.nodes)).status == "unbounded":
        raise nx.NetworkXUnbounded(
            "Negative cost cycle of infinite capacity found. Min cost flow may be unbounded below."
        )
    raise nx.NetworkXUnfeasible("No flow satisfying all demands.")


def max_flow_min_cost(
    G: Any, s: Hashable, t: Hashable, capacity: Hashable = "capacity", weight: Hashable = "weight"
) -> FlowDict:
    """As in NetworkX, the graph may be undirected, and the `demand` of any third node still holds."""
    for node in (s, t):
        if node not in G:
            raise nx.NetworkXError(f"node {node} not in graph")
    if s == t:
        raise nx.NetworkXError("source and sink are the same node")
    if G.is_multigraph():
        raise nx.NetworkXError("MultiGraph and MultiDiGraph not supported (yet).")
    network = _read(G, "demand", capacity, weight)
    source, sink = network.number[s], network.number[t]
    network.demands[source] = network.demands[sink] = 0
    endless: list[float] = [0] * len(network.nodes)
    endless[source], endless[sink] = -_INFINITY, _INFINITY
    is_plain = network.capacity.min(initial=0) == 0 and abs(network.cost).max(initial=0) < _INFINITY
    if is_plain and not any(network.demands):  # then one solve will do
        solution = network.solve(endless, max_flow=True)
        if solution.status != "unbounded":
            return network.flow_dict(solution.flow)
    solution = network.solve(endless, max_flow=True, is_free=True)
    if solution.status == "unbounded":
        raise nx.NetworkXUnbounded("Infinite capacity path, flow unbounded above.")
    network.demands[source], network.demands[sink] = -solution.shipped, solution.shipped
    return network.flow_dict(_least_cost_flow(network))


def cost_of_flow(G: Any, flowDict: FlowDict, weight: Hashable = "weight") -> Any:
    """NetworkX's own sum. It is here so that a program may name the backend in each call about flows."""
    _forget_conversion(G)
    return nx.cost_of_flow.orig_func(G, flowDict, weight)


def _directed(graph: Any, demand: Hashable, capacity: Hashable, weight: Hashable) -> "FlowNetwork":
    if not graph.is_directed():
        _forget_conversion(graph)
        raise nx.NetworkXNotImplemented("not implemented for undirected type")
    return _read(graph, demand, capacity, weight)


def _read(graph: Any, demand: Hashable, capacity: Hashable, weight: Hashable) -> "FlowNetwork":
    from oftcore._networkx.network import FlowNetwork

    _forget_conversion(graph)
    return FlowNetwork(graph, demand, capacity, weight)


def _forget_conversion(graph: Any) -> None:
    """NetworkX caches what `convert_from_nx` gave, and would warn at the next call that it may be stale."""
    if cache := getattr(graph, "__networkx_cache__", None):
        cache.get("backends", {}).pop("oft", None)


def _check(network: "FlowNetwork") -> None:
    """The refusals of `network_simplex`, in its order."""
    if not network.nodes:
        raise nx.NetworkXError("graph has no nodes")
    for amount in {_INFINITY, -_INFINITY}.intersection(network.demands):
        raise nx.NetworkXError(f"node {network.nodes[network.demands.index(amount)]!r} has infinite demand")
    counts = (network.capacity != 0) | (network.source == network.target)
    if (endless := (abs(network.cost) == _INFINITY) & counts).any():
        raise nx.NetworkXError(f"edge {network.edge(endless.argmax())!r} has infinite weight")
    if sum(network.demands) != 0:
        raise nx.NetworkXUnfeasible("total node demand is not zero")
    if (negative := network.capacity < 0).any():
        raise nx.NetworkXUnfeasible(f"edge {network.edge(negative.argmax())!r} has negative capacity")


def _least_cost_flow(network: "FlowNetwork") -> Any:
    _check(network)
    solution = network.solve(network.demands)
    if solution.status == "infeasible":
        raise nx.NetworkXUnfeasible("no flow satisfies all node demands")
    if solution.status == "unbounded":
        raise nx.NetworkXUnbounded("negative cycle with infinite capacity found")
    return solution.flow
