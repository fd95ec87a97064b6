"""A basis of the network simplex: a spanning tree whose root, node 0, stands outside the graph.

Invariant: the tree is strongly feasible. That is, every node can send flow towards the root, which keeps the
pivots from cycling. The nodes are numbered in preorder, so that a subtree is a range of numbers.
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import I8, I32, I64, U32, UNLIMITED, Bools
from oftcore._kernels.source import compiled, helper, i64

# An edge outside the tree is at a bound. Times its reduced cost, its state is negative if it should enter.
EMPTY, FULL, BASIC = 1, -1, 0
# The `link` of a node that hangs from the root: its `down` is an excess, or its `up` is a deficit, or it is
# balanced and its artificial edge has no capacity, so that it leaves the basis at the first pivot through it.
EXCESS, DEFICIT, LOOSE = -1, -2, -3


class Edges(NamedTuple):
    source: U32
    target: U32
    cost: I64
    capacity: I64
    state: I8


class Tree(NamedTuple):
    parent: U32
    size: U32
    link: I32  # twice the edge to the parent, plus 1 if that edge points down; or EXCESS or DEFICIT
    up: I64  # how much more can flow to the parent
    down: I64  # how much more can flow from it
    potential: I64
    label: I32  # the node's number in the network


@compiled
def span_forest(edges: Edges, candidates: I64, nodes: int) -> I64:
    """Make basic each of the `candidates` that closes no cycle with the earlier ones (Kruskal's algorithm).

    Returns those that close a cycle of cost 0.
    """
    parent, above = np.arange(nodes), np.zeros(nodes, np.int64)
    ties, count = np.empty_like(candidates), 0
    for edge in candidates:
        one, height_one = _find(parent, above, i64(edges.source[edge]))
        two, height_two = _find(parent, above, i64(edges.target[edge]))
        reduced = edges.cost[edge] - height_one + height_two
        if one != two:
            parent[max(one, two)], above[max(one, two)] = min(one, two), reduced if one > two else -reduced
            edges.state[edge] = BASIC
        elif reduced == 0:
            ties[count], count = edge, count + 1
    return ties[:count]


@compiled
def crash_basis(edges: Edges, tree: Tree, excess: I64) -> None:
    """Make a basis from the forest of basic edges; every other edge keeps its state.

    Where the forest cannot carry a node's `excess`, the node hangs from the root.
    """
    nodes = len(tree.parent)
    degree, incident = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    for edge in range(len(edges.state)):
        if edges.state[edge] == FULL:
            excess[edges.source[edge]] -= edges.capacity[edge]
            excess[edges.target[edge]] += edges.capacity[edge]
        elif edges.state[edge] == BASIC:
            for end in (edges.source[edge], edges.target[edge]):
                degree[end] += 1
                incident[end] ^= edge

    # Peel the leaves, oldest first, so that each tree ends up rooted near its centre.
    queue = np.empty(nodes - 1, np.uint32)
    queued = 0
    for node in range(1, nodes):
        if degree[node] <= 1:
            queue[queued] = node
            queued += 1
    tree.size[:] = 1
    for at in range(nodes - 1):
        node = i64(queue[at])
        parent = 0
        if degree[node] == 1:
            edge = incident[node]
            downward = edges.target[edge] == node
            other = i64(edges.source[edge] if downward else edges.target[edge])
            degree[other] -= 1
            incident[other] ^= edge
            if degree[other] == 1:
                queue[queued] = other
                queued += 1
            capacity = edges.capacity[edge]
            flow = min(max(-excess[node] if downward else excess[node], 0), capacity)
            sent = -flow if downward else flow
            excess[node] -= sent
            excess[other] += sent
            tree.up[node] = flow if downward else capacity - flow
            if excess[node] == 0 and tree.up[node] > 0:
                parent = other
                tree.link[node] = 2 * edge + downward
                tree.down[node] = capacity - tree.up[node]
            else:
                edges.state[edge] = EMPTY if flow == 0 else FULL
        if parent == 0:
            short = excess[node] < 0
            tree.link[node] = DEFICIT if short else EXCESS
            tree.up[node] = -excess[node] if short else UNLIMITED - excess[node]
            tree.down[node] = UNLIMITED - tree.up[node]
        tree.parent[node] = parent
        tree.size[parent] += tree.size[node]
    number_in_preorder(edges, tree, queue)


@compiled
def number_in_preorder(edges: Edges, tree: Tree, upwards: U32) -> None:
    """`upwards` lists all nodes but the root, each before its parent."""
    place, free = np.zeros(len(tree.parent), np.uint32), np.ones(len(tree.parent), np.uint32)
    for node in upwards[::-1]:
        place[node] = free[tree.parent[node]]
        free[tree.parent[node]] += tree.size[node]
        free[node] = place[node] + 1
    renumber(edges, tree, place)


@helper
def _find(parent: I64, above: I64, node: int) -> tuple[int, int]:
    """Union-find, where `above` is a node's potential less its parent's. Returns the same for its root."""
    height = 0
    while parent[node] != node:
        above[node] += above[parent[node]]
        parent[node] = parent[parent[node]]
        height, node = height + above[node], parent[node]
    return node, height


@compiled
def mark_ends(source: U32, target: U32, marked: Bools) -> None:
    for edge in range(len(source)):
        marked[source[edge]] = marked[target[edge]] = True


@compiled
def rename_ends(source: U32, target: U32, place: U32) -> None:
    for edge in range(len(source)):
        source[edge], target[edge] = place[source[edge]], place[target[edge]]


@compiled
def renumber(edges: Edges, tree: Tree, place: U32) -> None:
    rename_ends(edges.source, edges.target, place)
    for node in range(len(place)):
        tree.parent[node] = place[tree.parent[node]]
    for counts in (tree.parent, tree.size):
        old_counts = counts.copy()
        for node in range(len(place)):
            counts[place[node]] = old_counts[node]
    for names in (tree.link, tree.label):
        old_names = names.copy()
        for node in range(len(place)):
            names[place[node]] = old_names[node]
    for amounts in (tree.up, tree.down):
        old_amounts = amounts.copy()
        for node in range(len(place)):
            amounts[place[node]] = old_amounts[node]


@compiled
def set_potentials(edges: Edges, tree: Tree, guess: I64, penalty: I64) -> None:
    """A node that hangs from the root stands at its `guess`, moved by `penalty` to shed its imbalance."""
    tree.potential[0] = 0
    for node in range(1, len(tree.parent)):
        link = tree.link[node]
        if link < 0:
            tree.potential[node] = guess[tree.label[node]] + penalty[tree.label[node]] * (
                i64(link == EXCESS) - i64(link == DEFICIT)
            )
        else:
            cost = edges.cost[link >> 1]
            tree.potential[node] = tree.potential[tree.parent[node]] + (-cost if link & 1 else cost)


@compiled
def keep_edges(edges: Edges, tree: Tree, margin: int) -> I64:
    """All edges but the empty ones of reduced cost `margin` or more. The links take their new numbers."""
    kept, count = np.empty(len(edges.state), np.int64), 0
    for edge in range(len(edges.state)):
        source, target = edges.source[edge], edges.target[edge]
        if edges.state[edge] == BASIC:
            child = max(source, target)
            tree.link[child] = 2 * count + (tree.link[child] & 1)
        reduced = edges.cost[edge] - tree.potential[source] + tree.potential[target]
        kept[count] = edge
        count += (edges.state[edge] != EMPTY) | (reduced < margin)
    return kept[:count]


@compiled
def stuck_nodes(edges: Edges, tree: Tree, first_new: int) -> I32:
    """The unbalanced nodes whose subtrees none of the edges from `first_new` on could relieve."""
    ways = np.zeros((2, len(tree.parent)), np.bool_)
    for edge in range(first_new, len(edges.state)):
        ways[0, edges.source[edge]] = ways[1, edges.target[edge]] = True
    stuck = np.zeros(len(tree.parent), np.bool_)
    node = 1
    while node < len(tree.parent):
        link, end = tree.link[node], node + tree.size[node]
        if link == DEFICIT or (link == EXCESS and tree.down[node] > 0):
            stuck[node] = not ways[int(link == DEFICIT), node:end].any()
        node = end
    return tree.label[stuck]


@compiled
def edge_flows(edges: Edges, tree: Tree) -> I64:
    flow = np.empty_like(edges.capacity)
    for edge in range(len(flow)):
        flow[edge] = edges.capacity[edge] if edges.state[edge] == FULL else 0
    for node in range(1, len(tree.link)):
        link = tree.link[node]
        if link >= 0:
            flow[link >> 1] = tree.up[node] if link & 1 else tree.down[node]
    return flow


@compiled
def add_flows(edges: Edges, tree: Tree, numbers: I64, into: I64) -> None:
    for edge, flow in enumerate(edge_flows(edges, tree)):
        into[numbers[edge]] += flow
