"""LEMON's network simplex, for networks so small that loading our own kernels would take longer."""

import numpy as np
from pylmcf.pylmcf_cpp import lmcf

from oftcore._solvers.network import Answer, Network, NoFlow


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
