"""LEMON's network simplex, for networks so small that loading our own kernels would take longer."""

import numpy as np
from pylmcf.pylmcf_cpp import lmcf

from oftcore._numbers import largest
from oftcore._solvers.network import LARGE, Answer, Network, NoFlow

# LEMON makes about as many pivots as there are edges that fill or carry flow, and each may walk all nodes. On
# fewer edges than this, the slowest graphs known to us take it a tenth of a second.
_TINY = 2**13
# Otherwise they take about a second with this many nodes, with this many paths times nodes, and with no
# supply that would fill more than this many edges.
_MOST_NODES, _MOST_WORK, _MOST_FILLED = 2**14, 2**26, 30
# So under a time limit of fewer seconds than this, only tiny networks are safe.
_SHORT_LIMIT = 2


def is_quick(network: Network, time_limit: float | None) -> bool:
    """Whether LEMON will end soon. That matters, since neither a time limit nor Ctrl-C can stop it."""
    if not _TINY <= network.edges < LARGE:
        return network.edges < _TINY
    paths = max(int(np.count_nonzero(network.supply)), network.total_supply / network.typical_capacity)
    return bool(
        network.nodes <= _MOST_NODES
        and paths * network.nodes <= _MOST_WORK
        and largest(network.supply) <= _MOST_FILLED * network.typical_capacity
        and (time_limit is None or time_limit >= _SHORT_LIMIT)
    )


def solve(network: Network) -> Answer:
    """It cannot be paused, and holds the interpreter's lock until it ends. Raises `NoFlow`."""
    ends = network.source.astype(np.int64), network.target.astype(np.int64)
    try:
        flow, potential = lmcf(
            network.supply, *ends, network.useful_capacity(), network.cost, return_potentials=True
        )
    except RuntimeError as error:
        if "INFEASIBLE" not in str(error):
            raise
        raise NoFlow from None
    return Answer(flow, -potential)
