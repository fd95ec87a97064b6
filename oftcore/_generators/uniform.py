"""Uniform-MCF: points in the unit square, joined to their neighbours at the cost of their distance."""

import math

import numpy as np

from oftcore._arrays import F64, I64
from oftcore._generators.generated import Generated, require
from oftcore._generators.max_flow import max_flow
from oftcore._tables.checks import require_room

# The total supply is 1, in this many units: it then balances exactly, and a flow in units fits int32.
_UNITS = 2**29
# As in the paper.
_EDGES_PER_NODE = 16
_NODES_PER_SOURCE = 10


def uniform(
    nodes: int,
    *,
    seed: int = 0,
    edges: int | None = None,
    sources: int | None = None,
    sinks: int | None = None,
    capacity: float | None = None,
    node_capacity: float | None = None,
) -> Generated:
    """Random points in the unit square, joined both ways to their neighbours. The total supply is 1.

    If no flow fits the capacities, they are raised where one feasible flow needs more.

    Args:
        nodes: The number of points. The result has their `x` and `y`.
        seed: Equal seeds and arguments give equal problems.
        edges: The number of edges, which is even. Default: 16 a node.
        sources: The nodes with a supply. Default: a tenth of `nodes`.
        sinks: The nodes with a demand. Default: as many as `sources`.
        capacity: The capacity of every edge. Default: no limit.
        node_capacity: The capacity of every node. Default: no limit.
    """
    require(nodes >= 2, f"nodes must be at least 2, not {nodes}")
    sources = max(1, nodes // _NODES_PER_SOURCE) if sources is None else sources
    sinks = min(sources, max(1, nodes - sources)) if sinks is None else sinks
    require(min(sources, sinks) >= 1, "sources and sinks must each be at least 1")
    require(sources + sinks <= nodes, f"{sources} sources and {sinks} sinks are more than {nodes} nodes")
    fewest, most = 2 * (nodes - 1), nodes * (nodes - 1)
    edges = min(_EDGES_PER_NODE * nodes, most) if edges is None else edges
    require(fewest <= edges <= most and edges % 2 == 0, f"edges must be even, from {fewest:,} to {most:,}")
    for name, limit in (("capacity", capacity), ("node_capacity", node_capacity)):
        require(limit is None or limit > 0, f"{name} must be above 0, not {limit}")
    require_room(nodes, edges)

    random = np.random.default_rng(seed)
    x, y = _points(random, nodes)
    source, target = _neighbours(x, y, edges // 2)
    terminals = random.permutation(nodes)
    units = np.zeros(nodes, np.int64)
    units[terminals[:sources]] = _shares(random, sources)
    units[terminals[-sinks:]] = -_shares(random, sinks)

    # The path 0, 1, 2... is always in the graph, so all supplies can be routed along it.
    step = target - source
    flow = np.maximum(0, np.cumsum(units)[np.minimum(source, target)] * np.where(abs(step) == 1, step, 0))
    through = np.maximum(np.bincount(source, flow, nodes), np.bincount(target, flow, nodes))
    edge_limit, node_limit = (int(min(limit or 1, 1) * _UNITS) for limit in (capacity, node_capacity))
    fits = flow.max() <= edge_limit and through.max() <= node_limit
    raised = not (fits or _is_feasible(source, target, units, edge_limit, node_limit))

    problem = Generated(
        source,
        target,
        np.hypot(x[source] - x[target], y[source] - y[target]),
        units / _UNITS,
        None if capacity is None else np.maximum(capacity, raised * flow / _UNITS),
        node_capacity=None if node_capacity is None else np.maximum(node_capacity, raised * through / _UNITS),
    )
    problem.x, problem.y = x, y
    return problem


def _points(random: np.random.Generator, nodes: int) -> tuple[F64, F64]:
    """Points in an order that snakes through strips of the square, so that each is near the next."""
    x, y = random.random((2, nodes))
    strip = (y * math.sqrt(nodes / 3)).astype(np.int64)  # the width that makes this path shortest
    order = np.lexsort((np.where(strip % 2, -x, x), strip))
    return x[order], y[order]


def _neighbours(x: F64, y: F64, pairs: int) -> tuple[I64, I64]:
    """Both directions of the path 0, 1, 2..., then of each node's nearest neighbour, and so on."""
    from scipy.spatial import KDTree

    nodes = len(x)
    points, node = np.column_stack([x, y]), np.arange(nodes)
    ranks = min(nodes - 1, -(-2 * pairs // nodes))
    near = KDTree(points).query(points, ranks + 1)[1].T[1:]
    keys = (np.minimum(node, near) * nodes + np.maximum(node, near)).ravel()
    keys, first_seen = np.unique(np.concatenate([node[:-1] * nodes + node[1:], keys]), return_index=True)
    low, high = np.divmod(keys[np.argpartition(first_seen, pairs - 1)[:pairs]], nodes)
    return np.divmod(np.sort(np.concatenate([low * nodes + high, high * nodes + low])), nodes)


def _shares(random: np.random.Generator, count: int) -> I64:
    """`_UNITS` in `count` uniformly random shares, each at least 1."""
    total = np.cumsum(random.random(count))
    return 1 + np.diff(np.rint(total / total[-1] * (_UNITS - count)).astype(np.int64), prepend=0)


def _is_feasible(source: I64, target: I64, units: I64, edge_limit: int, node_limit: int) -> bool:
    """Each node is split: flow enters at `node`, and leaves at `nodes + node`."""
    nodes = len(units)
    node, start, end = np.arange(nodes), np.full(nodes, 2 * nodes), np.full(nodes, 2 * nodes + 1)
    limits = [np.full(len(source), edge_limit), np.full(nodes, node_limit), units.clip(0), (-units).clip(0)]
    tails, heads = [nodes + source, node, start, nodes + node], [target, nodes + node, node, end]
    return (
        max_flow(np.concatenate(tails), np.concatenate(heads), np.concatenate(limits), 2 * nodes + 2)
        == _UNITS
    )
