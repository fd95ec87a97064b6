"""The primal network simplex, on a set of edges that may grow, from scratch or from a guess.

Invariant: the basis is a strongly feasible tree (see `basis`). A node that is out of balance hangs from the
root by an artificial edge, whose cost is the node's guessed potential plus a *penalty*. From scratch the
penalty exceeds any path's cost, as in the big-M method. A small one keeps the pivots near the guess.
"""

import math
from collections.abc import Sequence

import numpy as np

from oftcore._arrays import I32, I64, UNLIMITED, Numbers, unsigned_ends
from oftcore._devices.cpu import Cpu
from oftcore._solvers.network import Network, Step
from oftcore._solvers.network_simplex import basis, chains, pivots
from oftcore._solvers.network_simplex.basis import Edges, Tree
from oftcore._solvers.soften import softened

# The most work in one step of a solver: about a tenth of a second.
SLICE = 5 * 10**7
# What pricing one edge costs, in the units of `Step.work`.
_EDGE_WORK = 1.5
# Edges are priced in blocks of this many times the root of their number.
_BLOCK = 0.6
# With fewer edges a node than this, chains are contracted, unless this much work a node is all it takes.
_SPARSE_DEGREE, _CONTRACTING_WORK = 2, 10
# If that leaves pivots to do, the next contraction keeps edges this many times as far from entering.
_FARTHER = 8
# The sign, the exponent and five bits more.
_ORDER_BITS = 14


class Simplex:
    """A basis on some of a network's edges, and on the nodes that these edges or a supply touch."""

    def __init__(
        self, network: Network, guess: I64, edges: I64, flow: Numbers | None, knee: float = math.inf
    ) -> None:
        self.network, self.guess, self.knee = network, guess, knee
        self.near = UNLIMITED  # while chains are contracted, edges this far from entering are left out
        self.numbers = np.zeros(0, np.int64)  # of the edges, in the network
        self.work = self._reported = self._cursor = 0
        ends, amounts = np.zeros(0, np.uint32), np.zeros(0, np.int64)
        self._edges = Edges(ends, ends, amounts, amounts, np.zeros(0, np.int8))
        self._tree = _singletons(np.zeros(1, np.int32))
        self.add(edges, np.flatnonzero(network.supply))

        if flow is not None:
            self._choose_states(flow)
        basis.crash_basis(self._edges, self._tree, network.supply[self._tree.label])
        if flow is not None:
            tree = self._tree
            balanced = (tree.link == basis.EXCESS) & (tree.down == 0)
            tree.link[balanced], tree.up[balanced] = basis.LOOSE, 0

    def _choose_states(self, flow: Numbers) -> None:
        """The edges furthest from their bounds become basic, and the others go to their nearer bounds.

        But an edge that ties with the basic ones keeps its flow, which spares routing that anew. It is split
        into a full edge, and an empty one for the rest of its capacity.
        """
        capacity, state = self._edges.capacity, self._edges.state
        state[2 * flow > capacity] = basis.FULL
        freedom = np.minimum(flow, capacity - flow)
        free = np.flatnonzero(freedom > 0)
        # The leading bits of a float are order enough, and keep edges that were close together so.
        rank = ~freedom[free].astype(np.float32).view(np.uint32) >> np.uint32(32 - _ORDER_BITS)
        free = free[Cpu(1).group(rank, 2**_ORDER_BITS)[1]]
        ties = basis.span_forest(self._edges, free, len(self._tree.label))
        ties = np.sort(ties[freedom[ties] > 0.5])
        kept = np.rint(flow[ties]).astype(np.int64).clip(1, capacity[ties] - 1)
        rest = capacity[ties] - kept
        capacity[ties], state[ties] = kept, basis.FULL
        self.add(self.numbers[ties])
        self._edges.capacity[len(capacity) :] = rest

    @property
    def nodes(self) -> int:
        return len(self._tree.label) - 1

    def add(self, edges: I64, nodes: I64 | None = None) -> None:
        """Take in empty edges. Nodes that are new hang from the root."""
        network, tree = self.network, self._tree
        source, target = (ends.take(edges) for ends in unsigned_ends(network.source, network.target))
        wanted = np.zeros(network.nodes, bool)
        basis.mark_ends(source, target, wanted)
        if nodes is not None:
            wanted[nodes] = True
        wanted[tree.label[1:]] = False
        fresh = _singletons(np.flatnonzero(wanted).astype(np.int32))
        self._tree = tree = Tree(*_joined(tree, fresh))
        tree.size[0] = len(tree.size)

        place = np.empty(network.nodes, np.uint32)
        place[tree.label[1:]] = np.arange(1, len(tree.label), dtype=np.uint32)
        state = np.full(len(edges), basis.EMPTY, np.int8)
        cost = softened(network.cost.take(edges), self.knee)
        basis.rename_ends(source, target, place)
        added = source, target, cost, network.useful_capacity(edges), state
        self._edges = Edges(*_joined(self._edges, added))
        self._cursor = len(self.numbers) if len(edges) else 0
        self.numbers = np.concatenate([self.numbers, edges])

    def drop_idle(self, margin: int) -> None:
        """Let go of the empty edges whose reduced cost is at least `margin`."""
        kept = basis.keep_edges(self._edges, self._tree, margin)
        self._edges, self.numbers = Edges._make(column[kept] for column in self._edges), self.numbers[kept]

    def restore_costs(self) -> None:
        self._edges.cost[:], self.knee = self.network.cost[self.numbers], math.inf

    def run(self, penalty: I64, budget: int) -> bool:
        """Pivot for up to about `budget` work. Returns whether the basis is optimal for this penalty."""
        edges, tree = self._edges, self._tree
        if len(self.numbers) >= _SPARSE_DEGREE * self.nodes:
            return self._pivot(edges, tree, self.guess, penalty, budget)
        until, near = self.work + budget, self.near
        while not self._pivot(edges, tree, self.guess, penalty, _CONTRACTING_WORK * self.nodes + 1):
            if self.work >= until:
                return False
            basis.set_potentials(edges, tree, self.guess, penalty)
            joined, small, members = chains.contract(edges, tree, near)
            self._pivot(joined, small, self.guess[tree.label], penalty[tree.label], until - self.work)
            chains.expand(edges, tree, joined, small, members)
            near = min(near * _FARTHER, UNLIMITED)
            self.work += 8 * _CONTRACTING_WORK * self.nodes
        return True

    def step(self, penalty: I64, done: float) -> Step:
        """The work since the last step."""
        work, self._reported = self.work - self._reported, self.work
        return Step(_EDGE_WORK * work, done, lambda: self.potential(penalty))

    def _pivot(self, edges: Edges, tree: Tree, guess: I64, penalty: I64, budget: int) -> bool:
        count, optimal, until = len(edges.state), False, self.work + budget
        block = max(10, int(_BLOCK * math.sqrt(count)))
        while not optimal and self.work < until:
            basis.set_potentials(edges, tree, guess, penalty)
            cursor = self._cursor if self._cursor < count else 0
            optimal, work, self._cursor = pivots.run(edges, tree, block, cursor, until - self.work)
            self.work += work + 4 * (count + 4 * len(tree.parent))
        return optimal

    def recentre(self, penalty: I64) -> bool:
        """Move the largest subtree back to its guess, and the unbalanced ones along with it.

        Else the nodes outside the basis would be left behind, and all their edges would seem to enter.
        Returns whether anything has moved.
        """
        tree, top = self._tree, self._largest()
        basis.set_potentials(self._edges, tree, self.guess, penalty)
        sample = slice(top, top + int(tree.size[top]), 1 + int(tree.size[top]) // 1000)
        offsets = np.sort(tree.potential[sample] - self.guess[tree.label[sample]])
        offset = offsets[len(offsets) // 2]
        if tree.link[top] == basis.LOOSE:
            self.guess[tree.label[top]] -= offset
        else:
            penalty[tree.label[tree.link == basis.EXCESS]] -= offset
            penalty[tree.label[tree.link == basis.DEFICIT]] += offset
        return bool(offset)

    def potential(self, penalty: I64) -> I64:
        """For every node of the network. Those outside the basis keep their guess."""
        basis.set_potentials(self._edges, self._tree, self.guess, penalty)
        potential = self.guess.copy()
        potential[self._tree.label[1:]] = self._tree.potential[1:]
        return potential

    def stuck_nodes(self, first_new: int) -> I32:
        """The tops of the unbalanced subtrees that no edge from `first_new` on could relieve.

        The largest subtree is not among them: it is the others that must come to it.
        """
        stuck = basis.stuck_nodes(self._edges, self._tree, first_new)
        return stuck[stuck != self._tree.label[self._largest()]]

    def _largest(self) -> int:
        return 1 + int(self._tree.size[1:].argmax())

    def unbalanced(self) -> I32:
        link = self._tree.link
        return self._tree.label[(link == basis.DEFICIT) | ((link == basis.EXCESS) & (self._tree.down > 0))]

    def unrouted(self) -> int:
        link, up, down = self._tree.link, self._tree.up, self._tree.down
        return max(int(up[link == basis.DEFICIT].sum()), int(down[link == basis.EXCESS].sum()))

    def flow(self) -> I64:
        flow = np.zeros(self.network.edges, np.int64)
        basis.add_flows(self._edges, self._tree, self.numbers, flow)
        return flow


def _joined(columns: Sequence[Numbers], more: Sequence[Numbers]) -> list[Numbers]:
    return [np.concatenate(pair) for pair in zip(columns, more, strict=True)]


def _singletons(label: Numbers) -> Tree:
    """Balanced nodes that hang from the root."""
    count = len(label)
    return Tree(
        parent=np.zeros(count, np.uint32),
        size=np.ones(count, np.uint32),
        link=np.full(count, basis.LOOSE, np.int32),
        up=np.zeros(count, np.int64),
        down=np.zeros(count, np.int64),
        potential=np.zeros(count, np.int64),
        label=label,
    )
