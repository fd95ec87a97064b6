"""First potentials for the terminals that would have far to climb.

A terminal with more supply than its cheap edges can take ends up far above all other nodes, and sweeps get it
there only slowly. But how far is a local matter. So solve a small problem exactly, in which every node may
take or give a little flow for nothing, and each terminal only has to spread its supply over those nearby.
"""

import numpy as np

from oftcore._arrays import F64, I64
from oftcore._numbers import magnitude
from oftcore._solvers.context import Context
from oftcore._solvers.network import Network, Steps
from oftcore._solvers.network_simplex.pricing import entering_edges
from oftcore._solvers.network_simplex.simplex import SLICE, Simplex

# Sweeps climb this many typical costs before they have routed the rest anyway.
_EASY_CLIMB = 35
# A terminal is heavy if its supply would fill this share of an average node's edges.
_HEAVY = 0.1
# A node takes this share of the typical flow, or more if over this share of the nodes would be needed.
_TAKEN, _MOST_NODES = 0.2, 0.1
# The first penalty on a terminal's imbalance, in typical costs, and its growth in each round.
_FIRST_PENALTY, _GROWTH = 4, 2
# A round reaches one edge further. A problem that needs more rounds, or more work an edge, is not local.
_MOST_ROUNDS, _MOST_WORK = 300, 3000


def head_start(network: Network, knee: float, context: Context) -> Steps[F64 | None]:
    """Potentials for costs softened above `knee`; `None` if no terminal needs them, or none are found."""
    crowding = np.abs(network.supply) * (network.nodes / (network.typical_capacity * network.edges))
    heavy = crowding > _HEAVY
    if not heavy.any() or network.largest_cost * max(crowding.max(), 1) < _EASY_CLIMB * network.typical_cost:
        return None
    context.begin("head-start")
    grounded = _grounded(network, network.supply * heavy)
    simplex = Simplex(grounded, np.zeros(grounded.nodes, np.int64), np.zeros(0, np.int64), None, knee)
    penalty = np.append(np.full(network.nodes, int(_FIRST_PENALTY * network.typical_cost) + 1), 0)
    joined, entering = np.zeros(network.nodes, bool), np.zeros(0, np.int64)
    for _ in range(_MOST_ROUNDS):
        reached = heavy.copy()
        reached[network.source[entering]] = reached[network.target[entering]] = True
        fresh = network.edges + np.flatnonzero(reached & ~joined)
        joined |= reached
        simplex.add(np.concatenate([entering, fresh, fresh + network.nodes]))
        optimal = False
        while not optimal:
            if simplex.work > _MOST_WORK * network.edges:
                return None
            optimal = simplex.run(penalty, SLICE)
            yield simplex.step(penalty, 0)._replace(potential=lambda: np.zeros(network.nodes))
        potential = simplex.potential(penalty)[:-1]
        entering = entering_edges(
            network, knee, potential, simplex.numbers[simplex.numbers < network.edges], context.threads
        )
        simplex.work += 2 * network.edges + 10 * network.nodes
        unbalanced = simplex.unbalanced()
        unbalanced = unbalanced[unbalanced < network.nodes]
        if not len(entering) and not len(unbalanced):
            return potential.astype(np.float64)
        if not len(entering) and penalty[unbalanced].min() >= network.longest_path:
            break
        penalty[unbalanced] = np.minimum(penalty[unbalanced] * _GROWTH, network.longest_path)
    return None


def _grounded(network: Network, supply: I64) -> Network:
    """With a dummy node that is joined to all. Its excess never runs out, so its potential stays 0."""
    nodes, ground = np.arange(network.nodes, dtype=np.int32), np.full(network.nodes, network.nodes, np.int32)
    taken = max(_TAKEN * network.typical_flow, magnitude(supply) / (_MOST_NODES * network.nodes), 1)
    return Network(
        np.concatenate([network.source, nodes, ground]),
        np.concatenate([network.target, ground, nodes]),
        np.concatenate([network.cost, np.zeros(2 * network.nodes, np.int64)]),
        np.concatenate([network.capacity, np.full(2 * network.nodes, int(min(taken, network.total_supply)))]),
        np.append(supply, 1 - supply[supply < 0].sum()),
        network.longest_path,
    )
