"""NETGEN-style graphs: a costly skeleton that makes them feasible, and cheaper random edges."""

import math

import numpy as np

from oftcore._arrays import I64, Numbers
from oftcore._generators.generated import Generated, require
from oftcore._tables.checks import require_room

# As in the netgen_8 family.
_EDGES_PER_NODE = 8
_SUPPLY_PER_SOURCE = 1000
# As in NETGEN, this share of the inner nodes is dealt to the chains in turn, and the rest at random.
_DEALT_IN_TURN = 0.6


def netgen(
    nodes: int,
    *,
    seed: int = 0,
    edges: int | None = None,
    sources: int | None = None,
    sinks: int | None = None,
    supply: int | None = None,
    min_cost: float = 1,
    max_cost: float = 10_000,
    min_capacity: float = 1,
    max_capacity: float = 1000,
) -> Generated:
    """A NETGEN-style random graph. The first nodes are the sources, and the last the sinks.

    A range of costs or capacities gives whole numbers if both its ends are whole.

    Args:
        nodes: The number of nodes.
        seed: Equal seeds and arguments give equal problems.
        edges: The number of edges. Default: 8 a node.
        sources: The nodes with a supply. Default: the square root of `nodes`.
        sinks: The nodes with a demand. Default: as many as `sources`.
        supply: The total supply. Default: 1000 a source.
        min_cost: The least cost of an edge.
        max_cost: The greatest cost, which all edges of the skeleton have.
        min_capacity: The least capacity of an edge.
        max_capacity: The greatest capacity outside the skeleton.
    """
    require(nodes >= 2, f"nodes must be at least 2, not {nodes}")
    sources = round(math.sqrt(nodes)) if sources is None else sources
    sinks = min(sources, max(1, nodes - sources)) if sinks is None else sinks
    supply = _SUPPLY_PER_SOURCE * sources if supply is None else supply
    require(min(sources, sinks) >= 1, "sources and sinks must each be at least 1")
    require(sources + sinks <= nodes, f"{sources} sources and {sinks} sinks are more than {nodes} nodes")
    require(supply % 1 == 0 and sources <= supply < 2**62, "supply must be whole, and at least 1 a source")
    require(-(2**62) < min_cost <= max_cost < 2**62, "min_cost must be at most max_cost, and both below 2^62")
    require(0 <= min_capacity <= max_capacity < 2**62, "0 <= min_capacity <= max_capacity < 2^62 must hold")
    possible = (nodes - sinks) * (nodes - sources) - (nodes - sources - sinks)
    edges = min(_EDGES_PER_NODE * nodes, possible) if edges is None else edges
    require(edges <= possible, f"edges must be at most {possible:,} for these nodes, sources and sinks")
    require_room(nodes, edges)

    random = np.random.default_rng(seed)
    supplies = np.zeros(nodes, np.int64)
    supplies[:sources] = _split_supply(random, int(supply), sources)
    tail, head, chain = _skeleton(random, supplies, sources, sinks)
    require(edges >= len(tail), f"edges must be at least {len(tail):,}, to join the sources to the sinks")

    # An edge's key is its row-major index in the matrix of possible tails by possible heads.
    width = nodes - sources
    skeleton = tail * width + head - sources
    inner = np.arange(sources, nodes - sinks)
    taken = np.sort(np.concatenate([skeleton, inner * width + inner - sources]))
    keys = np.concatenate([skeleton, _free_keys(random, edges - len(tail), nodes - sinks, width, taken)])
    keys.sort()
    in_skeleton = np.searchsorted(keys, skeleton)
    source, target = (keys // width).astype(np.int32), (keys % width + sources).astype(np.int32)

    cost = _between(random, min_cost, max_cost, edges)
    cost[in_skeleton] = max_cost
    capacity = _between(random, min_capacity, max_capacity, edges)
    capacity[in_skeleton] = np.maximum(supplies[chain], capacity.dtype.type(min_capacity))
    return Generated(source, target, cost, supplies, capacity, node_ids=np.arange(1, nodes + 1))


def _between(random: np.random.Generator, low: float, high: float, count: int) -> Numbers:
    if low % 1 == 0 and high % 1 == 0:
        return random.integers(int(low), int(high), count, endpoint=True)
    return random.uniform(low, high, count)


def _split_supply(random: np.random.Generator, total: int, sources: int) -> I64:
    """Each source keeps a random part of an equal share, and gives the rest to a random source."""
    share = total // sources
    supply = random.integers(1, share, sources, endpoint=True)
    np.add.at(supply, random.integers(sources, size=sources), share - supply)
    supply[random.integers(sources)] += total % sources
    return supply


def _skeleton(random: np.random.Generator, supply: I64, sources: int, sinks: int) -> tuple[I64, I64, I64]:
    """A chain from each source through inner nodes, with branches to sinks, which get their demands here.

    Returns each edge's two ends and its chain.
    """
    nodes = len(supply)
    inner = nodes - sources - sinks
    chain = np.arange(sources + inner) % sources
    in_turn = sources + int(_DEALT_IN_TURN * inner)
    chain[in_turn:] = random.integers(sources, size=len(chain) - in_turn)
    order = np.argsort(chain, kind="stable")
    member = np.concatenate([np.arange(sources), sources + random.permutation(inner)])[order]
    chain = chain[order]
    linked = chain[1:] == chain[:-1]
    length = np.bincount(chain)

    # Every chain has the same number of distinct sinks, and together they reach all.
    branches = min(sinks, max(2, -(-sinks // sources)))
    owner = np.repeat(np.arange(sources), branches)
    sink = nodes - sinks + random.permutation(sinks)[np.arange(len(owner)) % sinks]
    back = random.integers(length[owner])
    back[::branches] = 0  # the first branch leaves from the chain's end
    fork = member[np.cumsum(length)[owner] - 1 - back]
    np.subtract.at(
        supply, sink, random.multinomial(supply[:sources], random.dirichlet([1] * branches, sources)).ravel()
    )
    return (
        np.concatenate([member[:-1][linked], fork]),
        np.concatenate([member[1:][linked], sink]),
        np.concatenate([chain[1:][linked], owner]),
    )


def _free_keys(random: np.random.Generator, count: int, rows: int, width: int, taken: I64) -> I64:
    """`count` distinct row-major indices into a matrix, none of them among the sorted `taken`."""
    free = width - np.bincount(taken // width, minlength=rows)
    degree = _degrees(random, count, free)
    row = np.repeat(np.arange(rows, dtype=np.int32), degree)
    # Draws with repeats from a shorter range, once sorted, become distinct by adding 0, 1, 2...
    rank = random.integers((free - degree + 1)[row])
    rank += (np.cumsum(free + 1) - free - 1)[row]
    rank.sort()
    rank += np.arange(count) - (np.cumsum(degree + 1) - degree - 1)[row]
    # `rank` counts the free entries only, so add the taken ones before each.
    return rank + np.searchsorted(taken - np.arange(len(taken)), rank, "right")


def _degrees(random: np.random.Generator, count: int, free: I64) -> I64:
    """Out-degrees that sum to `count`, spread evenly from near 0 to twice their mean, at most `free`."""
    weight = random.uniform(0.07, 1.93, len(free))  # 1 to 14 at a mean of 7, as in netgen_8
    degree = np.zeros(len(free), np.int64)
    while left := count - int(degree.sum()):
        share = np.cumsum(weight * (degree < free))
        degree = np.minimum(
            free, degree + np.diff(np.rint(share / share[-1] * left).astype(np.int64), prepend=0)
        )
    return degree
