"""Crossover: from a nearly optimal start to an optimal basis, by column generation.

The network simplex solves the *core*, the edges that the start expects to matter. Pricing then adds the edges
of negative reduced cost, the penalties on stubborn imbalances grow, and the simplex goes on from its basis.
"""

import math

import numpy as np

from oftcore._arrays import I64
from oftcore._solvers.context import Context
from oftcore._solvers.level_cut import violated_cut
from oftcore._solvers.network import Answer, Network, NoFlow, Start, Steps
from oftcore._solvers.network_simplex.pricing import entering_edges
from oftcore._solvers.network_simplex.simplex import SLICE, Simplex

# The first penalty on an imbalance, in errors of the start, and its growth while the imbalance is stuck.
_FIRST_PENALTY, _GROWTH = 8, 3
# However good the start, a stuck penalty rises by this share of a typical cost, which saves rounds.
_LEAST_RISE = 0.5
# Edges further than this many errors from entering are seldom needed. Without them, chains are longer.
_NEAR = 8
# Each slice of work numbers the nodes anew, so on a large basis it has this much work a node.
_SLICE_A_NODE = 300
# What the Python of one round costs, in edges priced.
_ROUND_WORK = 50_000


def solve(network: Network, context: Context, start: Start | None) -> Steps[Answer | None]:
    """The optimum, or `None` if the supplies seem not to fit."""
    assert start is not None
    bound = network.longest_path
    guess = start.whole_potential(bound)
    simplex = Simplex(network, guess, start.core, start.flow, start.knee)
    first_penalty = min(int(_FIRST_PENALTY * start.error), bound) + 1
    simplex.near = min(int(_NEAR * start.error), bound) + 1
    penalty = np.full(network.nodes, first_penalty)
    rise = np.maximum(penalty * (_GROWTH - 1), int(_LEAST_RISE * network.typical_cost))
    # Penalties far beyond the potentials and costs seen are a sign that there is no feasible flow.
    most_rise = min(50 * (int(np.ptp(guess)) + network.largest_cost + first_penalty), bound + 1)

    def pivot() -> Steps[None]:
        optimal = False
        while not optimal:
            optimal = simplex.run(penalty, max(SLICE, _SLICE_A_NODE * simplex.nodes))
            yield simplex.step(penalty, max(0, 1 - simplex.unrouted() / network.total_supply))

    while True:
        yield from pivot()
        if simplex.recentre(penalty):
            yield from pivot()
        potential, unrouted = simplex.potential(penalty), simplex.unrouted()
        context.tell(unrouted / network.total_supply)
        if not unrouted and simplex.knee < math.inf:
            simplex.restore_costs()
            continue
        entering = entering_edges(network, simplex.knee, potential, simplex.numbers, context.threads)
        if not unrouted and (
            not len(entering) or _within_gap(network, simplex, potential, entering, context)
        ):
            return Answer(simplex.flow(), potential)

        known = len(simplex.numbers)
        simplex.add(entering)
        stuck = simplex.stuck_nodes(known)
        if rise[stuck].max(initial=0) > most_rise:
            if (cut := violated_cut(network, potential)) is not None:
                raise NoFlow(cut)
            return None
        penalty[stuck] += rise[stuck]
        rise[stuck] *= _GROWTH
        simplex.work += network.edges + _ROUND_WORK


def _within_gap(network: Network, simplex: Simplex, potential: I64, entering: I64, context: Context) -> bool:
    if not context.options.gap or network.objective_offset is None:
        return False
    gain = -network.reduced_cost(potential, entering)
    slack = np.multiply(
        gain, network.capacity[entering].clip(max=2 * network.total_supply), dtype=np.float64
    ).sum()
    spent = np.multiply(simplex.flow(), network.cost, dtype=np.float64).sum()
    return bool(slack <= 0.99 * context.options.gap * abs(spent + network.objective_offset))
