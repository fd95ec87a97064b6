"""The pivots of the network simplex, with the block search rule.

While pivoting, the preorder of the nodes is a linked list, the *thread*. A run ends once the thread jumps
about in memory so much that numbering the nodes again is cheaper than following it.
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import I64, U32, UNLIMITED
from oftcore._kernels.source import compiled, helper, i64, in_place, u32
from oftcore._solvers.network_simplex.basis import BASIC, EMPTY, FULL, Edges, Tree, renumber

u64 = np.uint64
# What a step along a cycle and a jump in the list cost, in edges priced.
_STEP_WORK, _JUMP_WORK = 6, 6
# After a search of over this many blocks, the next few begin just before the edge last found. Where the edges
# are in a local order, the edges that a pivot makes enter are mostly near it.
_SCARCE, _SCARCE_PIVOTS = 4, 8


class _Thread(NamedTuple):
    after: U32
    before: U32
    last: U32  # of the node's subtree
    cycle: U32  # room for the nodes of one pivot's cycle


@compiled
def run(edges: Edges, tree: Tree, block: int, cursor: int, budget: int) -> tuple[bool, int, int]:
    """Pivot for about `budget` work. Returns whether no edge can enter, the work and the cursor."""
    nodes = len(tree.parent)
    lists = np.empty((4, nodes), np.uint32)
    thread = _Thread(lists[0], lists[1], lists[2], lists[3])
    for node in range(nodes):
        thread.after[node], thread.before[node] = node + 1, node - 1
        thread.last[node] = node + tree.size[node] - 1
    thread.after[nodes - 1], thread.before[0] = 0, nodes - 1

    optimal, work, pivots, cursor = _pivot_on(edges, tree, thread, block, cursor, budget)
    if pivots:
        place = np.empty(nodes, np.uint32)
        at = u32(0)
        for number in range(nodes):
            place[at] = number
            at = thread.after[at]
        renumber(edges, tree, place)
    return optimal, work, cursor


@in_place
def _pivot_on(
    edges: Edges, tree: Tree, thread: _Thread, block: int, cursor: int, budget: int
) -> tuple[bool, int, int, int]:
    work = pivots = jumps = scarce = 0
    while work < budget and jumps < 3 * len(tree.parent) + len(edges.state):
        entering, cursor, priced = _block_search(edges, tree.potential, block, cursor)
        work += priced
        if entering < 0:
            return True, work, pivots, cursor
        scarce = _SCARCE_PIVOTS if priced > _SCARCE * block else scarce - 1
        if scarce > 0:
            cursor = max(0, entering - block)
        steps, moved, jumped = _pivot(edges, tree, thread, entering)
        work += _STEP_WORK * steps + moved // 2 + _JUMP_WORK * jumped
        jumps += jumped + steps // 16
        pivots += 1
    return False, work, pivots, cursor


@helper
def _block_search(edges: Edges, potential: I64, block: int, cursor: int) -> tuple[int, int, int]:
    """The most violated edge of the first block from `cursor` on that has one."""
    count = len(edges.state)
    best, entering, priced = 0, -1, 0
    while priced < count and entering < 0:
        end = min(cursor + block, count)
        for edge in range(np.uint64(cursor), np.uint64(end)):
            reduced = edges.cost[edge] - potential[edges.source[edge]] + potential[edges.target[edge]]
            if edges.state[edge] * reduced < best:
                best, entering = edges.state[edge] * reduced, i64(edge)
        priced += end - cursor
        cursor = end if end < count else 0
    return entering, cursor, priced


@helper
def _pivot(edges: Edges, tree: Tree, thread: _Thread, entering: int) -> tuple[int, int, int]:
    """Send flow round the entering edge's cycle. Of the edges that block, the last from the apex leaves."""
    parent, size, up, down = tree.parent, tree.size, tree.up, tree.down
    forward = edges.state[entering] == EMPTY
    tail = edges.source[entering] if forward else edges.target[entering]
    head = edges.target[entering] if forward else edges.source[entering]
    capacity = edges.capacity[entering]

    # The tail's side of the cycle is listed from the front of `cycle`, and the head's from the back.
    cycle, length = thread.cycle, u64(len(parent))
    one, two, front, back = tail, head, u64(0), length
    tail_room = head_room = UNLIMITED
    tail_block = head_block = u64(0)
    while one != two:
        if size[one] < size[two]:
            if down[one] < tail_room:
                tail_room, tail_block = down[one], front
            cycle[front], front, one = one, front + u64(1), parent[one]
        else:
            back -= u64(1)
            if up[two] <= head_room:
                head_room, head_block = up[two], back
            cycle[back], two = two, parent[two]
    amount, steps = min(capacity, tail_room, head_room), i64(front + length - back)
    if amount > 0:
        for first, end, sent in ((u64(0), front, -amount), (back, length, amount)):
            for place in range(first, end):
                up[cycle[place]] -= sent
                down[cycle[place]] += sent
    on_head_side = head_room == amount
    if not on_head_side and capacity == amount:
        edges.state[entering] = -edges.state[entering]
        return steps, 0, 0

    if on_head_side:
        top, inner, outer = cycle[head_block], head, tail
        losing, gaining = (back, head_block), (u64(0), front)
    else:
        top, inner, outer = cycle[tail_block], tail, head
        losing, gaining = (tail_block + u64(1), front), (back, length)
    count = size[top]
    for place in range(*losing):
        size[cycle[place]] -= count
    for place in range(*gaining):
        size[cycle[place]] += count
    link = tree.link[top]
    if link >= 0:
        edges.state[link >> 1] = EMPTY if (up[top] if link & 1 else down[top]) == 0 else FULL
    edges.state[entering] = BASIC
    downward = edges.target[entering] == inner
    reduced = (
        edges.cost[entering] - tree.potential[edges.source[entering]] + tree.potential[edges.target[entering]]
    )
    room_up = amount if on_head_side else capacity - amount
    _rehang(tree, thread, top, inner, outer, 2 * entering + downward, room_up, capacity - room_up)

    shift, moved = -reduced if downward else reduced, i64(size[inner])
    if 2 * moved <= len(parent):
        return steps, moved, _shift(tree.potential, thread.after, inner, moved, shift)
    moved = len(parent) - moved
    return steps, moved, _shift(tree.potential, thread.after, thread.after[thread.last[inner]], moved, -shift)


@helper
def _rehang(
    tree: Tree, thread: _Thread, top: u32, inner: u32, outer: u32, link: int, up: int, down: int
) -> None:
    """Cut off the subtree of `top`, make `inner` its root, and hang it from `outer` by the given link."""
    parent, size = tree.parent, tree.size
    after, before, last, _ = thread
    count, end, ahead = size[top], last[top], before[top]
    _join(thread, ahead, after[end])
    _move_last(parent, last, parent[top], end, ahead)

    # Walk from `inner` to `top`. Each node on the way follows its former child, with the rest of its subtree.
    node, above, below_size = inner, outer, u32(0)
    tail = last[inner]
    child_before, child_last, child_after = before[inner], tail, after[tail]
    while True:
        old_parent, old_size = parent[node], size[node]
        parent[node], size[node] = above, count - below_size
        tree.link[node], link = link, tree.link[node] ^ 1
        tree.up[node], tree.down[node], up, down = up, down, tree.down[node], tree.up[node]
        if node == top:
            break
        node, above, below_size = old_parent, node, old_size
        own_before, own_last = before[node], last[node]
        own_after = child_after if own_last == child_last else after[own_last]
        _join(thread, tail, node)
        tail = child_before
        if own_last != child_last:
            _join(thread, tail, child_after)
            tail = own_last
        child_before, child_last, child_after = own_before, own_last, own_after

    _join(thread, tail, after[outer])
    _join(thread, outer, inner)
    while node != outer:
        last[node] = tail
        node = parent[node]
    _move_last(parent, last, outer, outer, tail)


@helper
def _join(thread: _Thread, one: u32, two: u32) -> None:
    thread.after[one], thread.before[two] = two, one


@helper
def _move_last(parent: U32, last: U32, node: u32, old: u32, new: u32) -> None:
    while last[node] == old and old != new:
        last[node] = new
        node = parent[node]


@helper
def _shift(potential: I64, after: U32, first: u32, count: int, shift: int) -> int:
    """Add `shift` along the list. Counting up, rather than loading the next node, lets the CPU run ahead."""
    node, jumps = np.uint64(first), 0
    while count > 0:
        while True:
            potential[node] += shift
            count -= 1
            node += np.uint64(1)
            if count == 0 or np.uint64(after[node - np.uint64(1)]) ^ node:
                break
        node = np.uint64(after[node - np.uint64(1)])
        jumps += 1
    return jumps
