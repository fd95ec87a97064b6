"""Exact elimination of all nodes of a long and narrow graph, on the CPU: the frontal method (Irons, 1970).

The nodes are eliminated from one end of the graph to the other. The *front* is those that are still there and
have lost a neighbour. Invariant: all fill is inside the front, and is kept there in one small dense matrix.
On a network over time the front is about the nodes of one time step, and the hubs. With a front of w nodes,
each takes O(w^2) time and O(w) memory, however long the graph is.

As in `elimination.py`, a pivot is a sum of weights, and a column holds their shares of it. The shares are
kept in float32, but for the largest, which is taken as what the others leave. So they sum to 1 all the same,
and rounding neither loses flow nor sees a constant in the potentials.
"""

from typing import NamedTuple

import numpy as np

from oftcore._arrays import F32, F64, U32, UNLIMITED, Bools
from oftcore._kernels.source import compiled, helper, i64
from oftcore._newton.laplacian.minimum_degree import LEAST_PIVOT, multigrid_work
from oftcore._newton.laplacian.vectors import LANES, PANEL_ROWS, PANEL_WIDTH, add_panel_rows
from oftcore._newton.locality import breadth_first, hubs_of, neighbours

u64 = np.uint64
# No front is wider.
_WIDEST = PANEL_WIDTH - LANES
# A Newton step's work for a node, for an entry of the factor, and for the square of the front's width.
_NODE_WORK, _ENTRY_WORK, _SQUARE_WORK = 80, 5, 0.06
# The next node is the front's first in breadth-first order, where each neighbour that it would bring into the
# front puts it back by this many places (Sloan, 1986).
_PATIENCE = 64
# A smaller share counts as 0, so that no number becomes subnormal, which is slow.
_LEAST_SHARE = 1e-30


class _Plan(NamedTuple):
    """By turn. The front's nodes stand in its first slots, and the last moves to the slot that falls free."""

    node: U32
    slot: U32
    width: U32  # of the front, once the node has left it
    starts: U32  # the node's edges to later ones are `edge[starts[turn]:starts[turn + 1]]`
    edge: U32
    other: U32  # likewise: the slot of that edge's other end


class _Factor(NamedTuple):
    shares: F32  # for each turn, `width` of them, and 0 in place of the largest
    largest: U32  # by turn, the slot of the largest share
    remainder: F64  # and that share
    inverse: F64  # of the pivot, or 0 for the last node of a component


class Frontal:
    """The factor of a whole Laplacian. `work` is that of a Newton step, in the units of `Step.work`."""

    def __init__(self, plan: _Plan, entries: int, work: int) -> None:
        self._plan, self.work, nodes = plan, work, len(plan.node)
        self._widest = (int(plan.width.max(initial=0)) // LANES + 1) * LANES
        shares = np.zeros(entries + LANES, np.float32)
        self._factor = _Factor(shares, np.empty(nodes, np.uint32), np.empty(nodes), np.empty(nodes))

    def factor(self, weight: F64) -> None:
        _factorise(self._plan, weight, self._widest, self._factor)

    def solve(self, b: F64) -> F64:
        return _solve(self._plan, self._factor, self._widest, b)


def plan_front(source: U32, target: U32, nodes: int, most_entries: int) -> Frontal | None:
    """`None` if the factor would have more entries, or the multigrid would take less work."""
    hub = hubs_of(source, target, nodes)
    starts, other, edge = neighbours(source, target, np.zeros(nodes, np.bool_), True)
    most_work = multigrid_work(nodes, len(source))
    # A search ends at a far end of the graph, wherever it began. The second begins there.
    found = breadth_first(starts, other, hub, np.arange(nodes, dtype=np.uint32))
    seeds = np.roll(breadth_first(starts, other, hub, found[::-1].copy()), -np.count_nonzero(hub))
    plan, entries, work = _plan(starts, other, edge, seeds, hub, most_entries, most_work)
    return Frontal(plan, entries, int(work)) if entries >= 0 else None


@compiled
def _plan(
    starts: U32, other: U32, edge: U32, seeds: U32, hub: Bools, most_entries: int, most_work: float
) -> tuple[_Plan, int, float]:
    """Returns the entries too, which are -1 if a limit was passed, and the work.

    A front of only hubs goes on with the first of `seeds` that is left.
    """
    nodes, unseen, gone = len(seeds), _WIDEST, _WIDEST + 1
    by_turn, by_edge = np.zeros((4, nodes + 1), np.uint32), np.empty((2, len(edge) // 2), np.uint32)
    plan = _Plan(
        by_turn[0, :nodes], by_turn[1, :nodes], by_turn[2, :nodes], by_turn[3], by_edge[0], by_edge[1]
    )
    slot_of, outside = np.full(nodes, unseen, np.int16), starts[1:] - starts[:-1]
    # By slot. The two places after the last take what is written for the nodes that are not in the front.
    member, key = np.empty(_WIDEST + 2, np.uint32), np.zeros(_WIDEST + 2, np.int64)
    place = np.empty(nodes, np.int32)
    for at in range(nodes):
        place[seeds[at]] = at
    width = seed = listed = entries = 0
    work = 0.0
    for turn in range(nodes):
        least = UNLIMITED
        for slot in range(u64(width)):
            least = min(least, key[slot])
        if least >= UNLIMITED // 4:
            while slot_of[seeds[seed]] == gone:
                seed += 1
            node = seeds[seed]
        else:
            node = member[least % _WIDEST]
        # The node and its neighbours enter the front.
        for at in range(i64(starts[node]) - 1, i64(starts[node + 1])):
            new = other[at] if at >= starts[node] else node
            if slot_of[new] == unseen:
                if width == _WIDEST:
                    return plan, -1, work
                for near in other[starts[new] : starts[new + 1]]:
                    outside[near] -= 1
                    key[slot_of[near]] -= _PATIENCE * _WIDEST
                rank = (place[new] + _PATIENCE * i64(outside[new])) * _WIDEST + hub[new] * (UNLIMITED // 2)
                slot_of[new], member[width], key[width], width = width, new, rank + width, width + 1
        own, width = slot_of[node], width - 1
        member[own], key[own] = member[width], key[width] - width + own
        slot_of[member[own]] = own
        slot_of[node] = gone
        for at in range(starts[node], starts[node + 1]):
            if slot_of[other[at]] != gone:
                plan.edge[listed], plan.other[listed], listed = edge[at], slot_of[other[at]], listed + 1
        plan.node[turn], plan.slot[turn], plan.width[turn], plan.starts[turn + 1] = node, own, width, listed
        entries, work = entries + width, work + _NODE_WORK + width * (_ENTRY_WORK + _SQUARE_WORK * width)
        # A quarter of a limit may be used ahead of time.
        if max(entries / most_entries, work / most_work) > min(1, 0.25 + (turn + 1) / nodes):
            return plan, -1, work
    return plan, entries, work


@compiled
def _aligned(length: int) -> F64:
    """Zeros that begin at a line of the cache."""
    space = np.zeros(length + LANES)
    return space[(-i64(space.ctypes.data) // 8) % LANES :]


@compiled
def _factorise(plan: _Plan, weight: F64, widest: int, factor: _Factor) -> None:
    """`front[i * stride + j]`, for `j < i`, is the fill between two slots. The rest of a row is scratch.

    The fill of the last few turns is not yet in there. It is `shares.T @ weights`, for two panels with a row
    a turn, and is added once they are full, which spares most passes over the front.
    """
    stride = u64(widest | LANES)  # An odd number of lines to a row spreads a column over the cache.
    front, column = _aligned(widest * i64(stride)), _aligned(widest)
    weights, shares = _aligned(PANEL_ROWS * PANEL_WIDTH), _aligned(PANEL_ROWS * PANEL_WIDTH)
    bits, written, known = column.view(np.int64), u64(0), u64(0)
    for turn in range(len(plan.node)):
        own, width = u64(plan.slot[turn]), u64(plan.width[turn])
        for new in range(known, width + u64(1)):
            for slot in range(new):
                front[new * stride + slot] = 0
        known, mine, last = width, own * stride, width * stride
        for slot in range(own):
            column[slot] = front[mine + slot]
        for slot in range(own):
            front[mine + slot] = front[last + slot]
        for slot in range(own + u64(1), width):
            column[slot], front[slot * stride + own] = front[slot * stride + own], front[last + slot]
        column[width] = front[last + own]
        add_panel_rows(column, 0, width + u64(1), weights, shares, own)
        column[own] = column[width]
        for row in range(u64(PANEL_ROWS)):
            freed, moved = row * u64(PANEL_WIDTH) + own, row * u64(PANEL_WIDTH) + width
            weights[freed], shares[freed] = weights[moved], shares[moved]
            weights[moved] = shares[moved] = 0
        for at in range(u64(plan.starts[turn]), u64(plan.starts[turn + 1])):
            column[plan.other[at]] += weight[plan.edge[at]]

        pivot, most = _sum(column, width), 0
        for slot in range(width):  # Positive floats are in the order of their bits.
            most = max(most, bits[slot] & -_WIDEST | i64(slot))
        inverse, largest = 1 / pivot if pivot > LEAST_PIVOT else 0.0, u64(most % _WIDEST)
        begin = u64(turn % PANEL_ROWS * PANEL_WIDTH)
        for slot in range(width):
            weights[begin + slot] = column[slot] if column[slot] * inverse > _LEAST_SHARE else 0.0
        for slot in range(width):
            shares[begin + slot] = weights[begin + slot] * inverse
        for slot in range(width):
            column[slot] = factor.shares[written + slot] = np.float32(shares[begin + slot])
        column[largest] = factor.shares[written + largest] = 0
        factor.largest[turn], factor.inverse[turn], written = largest, inverse, written + width
        factor.remainder[turn] = 1 - _sum(column, width) if inverse > 0 else 0.0

        if turn % PANEL_ROWS == PANEL_ROWS - 1:
            for slot in range(width):
                add_panel_rows(front, slot * stride, slot, weights, shares, slot)
            for row in range(u64(PANEL_ROWS)):
                for slot in range(width):
                    weights[row * u64(PANEL_WIDTH) + slot] = shares[row * u64(PANEL_WIDTH) + slot] = 0


@helper
def _sum(values: F64, count: np.uint64) -> float:
    """In four parts, so that no addition waits for the last."""
    one = two = three = four = 0.0
    for quad in range(count >> u64(2)):
        at = quad << u64(2)
        one, two = one + values[at], two + values[at + u64(1)]
        three, four = three + values[at + u64(2)], four + values[at + u64(3)]
    for rest in range(count & ~u64(3), count):
        one += values[rest]
    return (one + two) + (three + four)


@compiled
def _solve(plan: _Plan, factor: _Factor, widest: int, b: F64) -> F64:
    shares, nodes, terms = factor.shares, len(plan.node), np.empty(widest)
    side, passed, x, read = np.zeros(widest), np.empty(nodes), np.empty(nodes), u64(0)
    for turn in range(nodes):
        own, width = plan.slot[turn], u64(plan.width[turn])
        amount = passed[turn] = side[own] + b[plan.node[turn]]
        side[own] = side[width]
        side[width] = 0
        for slot in range(width):
            side[slot] += amount * shares[read + slot]
        side[factor.largest[turn]] += amount * factor.remainder[turn]
        read += width
    for turn in range(nodes - 1, -1, -1):
        own, width = plan.slot[turn], u64(plan.width[turn])
        read -= width
        base = side[factor.largest[turn]] if factor.inverse[turn] > 0 else 0.0
        for slot in range(width):
            terms[slot] = shares[read + slot] * (side[slot] - base)
        side[width] = side[own]
        side[own] = x[plan.node[turn]] = base + (passed[turn] * factor.inverse[turn] + _sum(terms, width))
    return x
