"""A network simplex for many small problems on one graph, with no Python between them.

`solve` spends about a millisecond on a problem of any size before its solver starts, and this solves a small
one in less. It is the primal method with block pricing (Ahuja, Magnanti and Orlin, *Network Flows*, chapter
11), on data rounded to int64. The invariant is Cunningham's strongly feasible tree: every node can send some
flow to the root, so the method cannot cycle. A pivot takes O(sqrt(edges) + nodes) time as a rule, and there
is no polynomial bound on their number, so the work is limited. `check.py` decides whether an answer counts.
"""

import math
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I8, I32, I64, U32, Bools
from oftcore._kernels.source import compiled, helper, i64, in_place

# Amounts are scaled to a total below 2^_AMOUNT_BITS, and an edge with no limit gets twice that.
_AMOUNT_BITS = 59
_NO_LIMIT = 2 ** (_AMOUNT_BITS + 1)
# Potentials of up to eight times the largest cost are exact in float64, and no path's cost overflows int64.
_COST_BITS, _PATH_BITS = 50, 60
# A member is given up after this many steps for each edge and node, about what `solve` would have taken.
_STEPS_AN_ITEM, _LEAST_STEPS = 300, 10**6
# Multiplied by its reduced cost, an edge's state is negative if the edge should enter the tree.
_EMPTY, _FULL, _NOT_PRICED = 1, -1, 0
_NONE = -1


class _Edges(NamedTuple):
    """The last three also have, at `edges + node`, the artificial edge between a node and the root."""

    source: U32
    target: U32
    cost: I64
    state: I8
    capacity: I64
    flow: I64


class _Tree(NamedTuple):
    """By node; the root is the last. `edge` joins a node to its parent, and is `upward` if it leads there."""

    parent: I64
    edge: I64
    upward: Bools
    depth: I64
    potential: I64
    first_child: I64
    next_sibling: I64
    previous_sibling: I64


@compiled
def solve_members(
    source: U32,
    target: U32,
    costs: F64,
    supplies: F64,
    capacities: F64,
    components: I32,
    flows: F64,
    potentials: F64,
    solved: Bools,
) -> None:
    """Fill the last three. The arrays hold one member after another; `components` count from 0 in each."""
    count, nodes = len(source), len(supplies) // len(solved)
    edges = _Edges(
        source,
        target,
        np.empty(count, np.int64),
        np.empty(count + nodes, np.int8),
        np.empty(count + nodes, np.int64),
        np.empty(count + nodes, np.int64),
    )
    rows = np.empty((7, nodes + 1), np.int64)
    upward = np.empty(nodes + 1, np.bool_)
    tree = _Tree(rows[0], rows[1], upward, rows[2], rows[3], rows[4], rows[5], rows[6])
    supply, scratch = np.empty(nodes, np.int64), np.empty(2 * nodes, np.int64)
    for member in range(len(solved)):
        by_edge, by_node = (
            slice(member * count, (member + 1) * count),
            slice(member * nodes, (member + 1) * nodes),
        )
        capacity, flow, potential = capacities[by_edge], flows[by_edge], potentials[by_node]
        cost_scale, scale = _round_edges(costs[by_edge], capacity, supplies[by_node], edges)
        solved[member] = False
        if not (cost_scale and scale):
            continue
        _round_supplies(supplies[by_node], components[by_node], scale, supply, scratch)
        _start_from_artificial_edges(edges, tree, supply)
        solved[member] = _optimize(edges, tree, _STEPS_AN_ITEM * (count + nodes) + _LEAST_STEPS)
        unit = 1 / scale
        for edge in range(count):
            is_full = edges.state[edge] == _FULL and edges.capacity[edge] < _NO_LIMIT
            flow[edge] = capacity[edge] if is_full else min(edges.flow[edge] * unit, capacity[edge])
        for node in range(nodes):
            potential[node] = tree.potential[node] / cost_scale


@helper
def _scale_to(size: float, bits: int) -> float:
    """The power of two that takes `size` just below 2^bits; 0 if there is none in float64."""
    exponent = bits - math.frexp(size)[1]
    return math.ldexp(1.0, exponent) if size < np.inf and -1000 < exponent < 1000 else 0.0


@in_place
def _round_edges(cost: F64, capacity: F64, supply: F64, edges: _Edges) -> tuple[float, float]:
    """Returns the scales of costs and amounts. Costs are rounded down, so the potentials stay feasible."""
    largest_cost = volume = 0.0
    for amount in supply:
        volume += max(amount, 0.0)
    for edge in range(len(cost)):
        if cost[edge] < np.inf and capacity[edge] > 0:
            largest_cost = max(largest_cost, abs(cost[edge]))
            # Beyond the supplies, an optimum carries only what cycles through negative edges do.
            if cost[edge] < 0 and capacity[edge] < np.inf:
                volume += capacity[edge]
    cost_scale = _scale_to(largest_cost, min(_COST_BITS, _PATH_BITS - math.frexp(float(len(supply)))[1]))
    scale = _scale_to(volume, _AMOUNT_BITS)
    if cost_scale and scale:
        for edge in range(len(cost)):
            edges.capacity[edge] = i64(min(capacity[edge] * scale, float(_NO_LIMIT)))
            usable = cost[edge] < np.inf and edges.capacity[edge] > 0
            edges.cost[edge] = i64(np.floor(cost[edge] * cost_scale)) if usable else 0
            edges.state[edge] = _EMPTY if usable else _NOT_PRICED
            edges.flow[edge] = 0
    return cost_scale, scale


@in_place
def _round_supplies(given: F64, component: I32, scale: float, supply: I64, scratch: I64) -> None:
    """Away from 0, so that none is lost. The largest of each component then takes up the sum's error."""
    nodes = len(given)
    total, largest = scratch[:nodes], scratch[nodes:]
    for label in range(nodes):
        total[label], largest[label] = 0, _NONE
    for node in range(nodes):
        size, label = i64(np.ceil(abs(given[node]) * scale)), component[node]
        supply[node] = size if given[node] > 0 else -size
        total[label] += supply[node]
        if largest[label] == _NONE or size > abs(supply[largest[label]]):
            largest[label] = node
    for label in range(nodes):
        if largest[label] != _NONE:
            supply[largest[label]] -= total[label]


@helper
def _start_from_artificial_edges(edges: _Edges, tree: _Tree, supply: I64) -> None:
    """Supplies go to the root for nothing, and demands come from it at more than any path costs."""
    root = len(supply)
    tree.parent[root], tree.first_child[root], tree.depth[root], tree.potential[root] = _NONE, _NONE, 0, 0
    for node in range(root):
        edge = len(edges.cost) + node
        edges.flow[edge], edges.capacity[edge] = abs(supply[node]), 2 * _NO_LIMIT
        tree.first_child[node], tree.depth[node] = _NONE, 1
        tree.potential[node] = 0 if supply[node] >= 0 else -(2**_PATH_BITS)
        _attach(tree, node, root, edge, supply[node] >= 0)


@in_place
def _optimize(edges: _Edges, tree: _Tree, steps: int) -> bool:
    """Pivot on the best edge of each block in turn. True if that ends in time, with no artificial flow."""
    count = len(edges.cost)
    source, target, cost, state, potential = (
        edges.source,
        edges.target,
        edges.cost,
        edges.state,
        tree.potential,
    )
    block, first, priced_in_vain = max(10, int(math.sqrt(count))), 0, 0
    while priced_in_vain < count:
        last, best, entering = min(first + block, count), 0, _NONE
        for edge in range(np.uint64(first), np.uint64(last)):
            gain = state[edge] * (cost[edge] - potential[source[edge]] + potential[target[edge]])
            if gain < best:
                best, entering = gain, i64(edge)
        steps -= last - first
        priced_in_vain += last - first
        if entering != _NONE:
            steps -= _pivot(edges, tree, entering)
            priced_in_vain = 0
        if steps < 0:
            return False
        first = last if last < count else 0
    for artificial in range(count, len(edges.flow)):  # noqa: SIM110
        if edges.flow[artificial]:
            return False
    return True


@helper
def _pivot(edges: _Edges, tree: _Tree, entering: int) -> int:
    """Push flow round the cycle that `entering` closes, and update the tree. Returns the steps taken."""
    sign = i64(edges.state[entering])
    source, target = i64(edges.source[entering]), i64(edges.target[entering])
    tail, head = (source, target) if sign == _EMPTY else (target, source)
    apex, other, steps = tail, head, 0
    while apex != other:
        steps += 1
        if tree.depth[apex] >= tree.depth[other]:
            apex = tree.parent[apex]
        else:
            other = tree.parent[other]

    # The cycle runs from the apex down to `tail`, over the edge, and up from `head`. Of the edges with the
    # least residual capacity the last leaves, which keeps the tree strongly feasible.
    amount, leaving, inner = edges.capacity[entering], _NONE, _NONE
    for end, rising in ((tail, False), (head, True)):
        node = end
        while node != apex:
            edge = tree.edge[node]
            flow = edges.flow[edge]
            residual = edges.capacity[edge] - flow if tree.upward[node] == rising else flow
            if residual < amount or (rising and residual == amount):
                amount, leaving, inner = residual, node, end
            node = tree.parent[node]
    edges.flow[entering] += sign * amount
    for end, rising in ((tail, False), (head, True)):
        node = end
        while amount and node != apex:
            edges.flow[tree.edge[node]] += amount if tree.upward[node] == rising else -amount
            node = tree.parent[node]
    if leaving == _NONE:
        edges.state[entering] = -sign
        return steps

    edges.state[entering] = _NOT_PRICED
    edges.state[tree.edge[leaving]] = _FULL if edges.flow[tree.edge[leaving]] else _EMPTY
    reduced_cost = edges.cost[entering] - tree.potential[source] + tree.potential[target]
    _rehang(tree, inner, leaving, source + target - inner, entering, inner == source)
    return steps + _shift_subtree(tree, inner, reduced_cost if inner == source else -reduced_cost)


@helper
def _rehang(tree: _Tree, node: int, top: int, parent: int, edge: int, upward: bool) -> None:
    """Cut off the subtree of `top`, and hang it from `parent` by its `node`, reversing the path between."""
    while True:
        old_parent, old_edge, was_upward = tree.parent[node], tree.edge[node], tree.upward[node]
        before, after = tree.previous_sibling[node], tree.next_sibling[node]
        if before == _NONE:
            tree.first_child[old_parent] = after
        else:
            tree.next_sibling[before] = after
        if after != _NONE:
            tree.previous_sibling[after] = before
        _attach(tree, node, parent, edge, upward)
        if node == top:
            return
        node, parent, edge, upward = old_parent, node, old_edge, not was_upward


@helper
def _attach(tree: _Tree, node: int, parent: int, edge: int, upward: bool) -> None:
    tree.parent[node], tree.edge[node], tree.upward[node] = parent, edge, upward
    sibling = tree.first_child[parent]
    tree.first_child[parent], tree.next_sibling[node], tree.previous_sibling[node] = node, sibling, _NONE
    if sibling != _NONE:
        tree.previous_sibling[sibling] = node


@helper
def _shift_subtree(tree: _Tree, top: int, shift: int) -> int:
    """Add `shift` to its potentials and renew its depths, in preorder. Returns its size."""
    node, size = top, 0
    while True:
        size += 1
        tree.potential[node] += shift
        tree.depth[node] = tree.depth[tree.parent[node]] + 1
        following = tree.first_child[node]
        while following == _NONE:
            if node == top:
                return size
            node, following = tree.parent[node], tree.next_sibling[node]
        node = following
