"""The exact finish: solve the core, price every other edge, take in those that undercut, and repeat."""

import numpy as np

from oftcore._arrays import I64, U16, U32, Bools
from oftcore._devices.cpu import Cpu
from oftcore._exact.arcs import read_only
from oftcore._exact.effort import Effort
from oftcore._exact.network import Answer, Network, OutOfTime, Start
from oftcore._exact.simplex import SLICE, Simplex
from oftcore._kernels.source import Kernel

# The first penalty on an imbalance, in errors of the start, and its growth while the imbalance is stuck.
_FIRST_PENALTY, _GROWTH = 16, 3
_RECENTRINGS = 5


def finish(network: Network, start: Start, effort: Effort, most_work: int) -> Answer | None:
    """The optimum, or `None` if it is not reached within `most_work` or the supplies seem not to fit."""
    bound = network.longest_path
    guess = np.rint(
        np.clip(np.nan_to_num(start.potential - np.median(start.potential)), -bound, bound)
    ).astype(np.int64)
    simplex = Simplex(network, guess, start.core, start.flow)
    first_penalty = min(int(_FIRST_PENALTY * start.error), bound) + 1
    penalty = np.full(network.nodes, first_penalty)
    # Penalties far beyond the potentials and costs seen are a sign that there is no feasible flow.
    most_penalty = min(
        16 * (int(np.ptp(guess)) + int(network.cost.max(initial=0)) + first_penalty), 2 * bound + 2
    )
    priced = 0
    while True:
        for recentring in range(_RECENTRINGS + 1):
            while not simplex.run(penalty, SLICE):
                if effort.clock.expired:
                    raise OutOfTime(simplex.potential(penalty))
                if simplex.work + priced > most_work:
                    return None
            if recentring == _RECENTRINGS or simplex.recentre(penalty) <= first_penalty // 4:
                break
        while not simplex.run(penalty, SLICE):
            pass
        potential, unrouted = simplex.potential(penalty), simplex.unrouted()
        entering = _undercutting(network, potential, simplex.numbers, effort.threads)
        priced += network.edges
        if not unrouted and (not len(entering) or _within_gap(network, simplex, potential, entering, effort)):
            return Answer(simplex.flow(), potential)
        if effort.clock.expired:
            raise OutOfTime(potential)
        known = len(simplex.numbers)
        simplex.add(entering)
        stuck = simplex.stuck_nodes(known)
        penalty[stuck] += np.maximum(np.abs(penalty[stuck]), first_penalty) * (_GROWTH - 1)
        if simplex.work + priced > most_work or penalty[stuck].max(initial=0) > _GROWTH * most_penalty:
            return None


def _within_gap(network: Network, simplex: Simplex, potential: I64, entering: I64, effort: Effort) -> bool:
    if not effort.options.gap or effort.objective_offset is None:
        return False
    gain = potential[network.source[entering]] - potential[network.target[entering]] - network.cost[entering]
    slack = np.multiply(
        gain, network.capacity[entering].clip(max=2 * network.total_supply), dtype=np.float64
    ).sum()
    spent = np.multiply(
        simplex.flow()[simplex.numbers], network.cost[simplex.numbers], dtype=np.float64
    ).sum()
    return bool(slack <= 0.99 * effort.options.gap * abs(spent + effort.objective_offset))


def _undercutting(network: Network, potential: I64, known: I64, threads: int) -> I64:
    """The edges of negative reduced cost, but for the `known` ones."""
    lowest = int(potential.min())
    shift = max(0, (int(potential.max()) - lowest).bit_length() - 16)
    grade = ((potential - lowest) >> shift).astype(np.uint16)
    suspect = np.empty(network.edges, bool)
    ends = (read_only(end.view(np.uint32)) for end in (network.source, network.target))
    Cpu(threads).launch(_mark_suspects, network.edges, *ends, read_only(network.cost), grade, shift, suspect)
    suspect[known] = False
    edges = np.flatnonzero(suspect)
    drop = potential[network.source[edges]] - potential[network.target[edges]]
    return edges[(network.cost[edges] < drop) & (network.capacity[edges] > 0)]


@Kernel
def _mark_suspects(
    first: int, last: int, source: U32, target: U32, cost: I64, grade: U16, shift: int, suspect: Bools
) -> None:
    """As in screening, potentials cut to two bytes stay in cache. No negative edge is missed."""
    for edge in range(first, last):
        suspect[edge] = (
            cost[edge] < ((np.int64(grade[source[edge]]) - np.int64(grade[target[edge]]) + 1) << shift) - 1
        )
