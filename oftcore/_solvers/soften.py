"""Shrink the few costs that are far above the rest, keeping their order.

A potential moves by about one epsilon a sweep, so a node whose supply is forced over a very costly edge would
never get there. With softened costs it does, and the flow is nearly the same, since such edges are only used
where they must be. The finish restores the costs once it has a feasible flow.
"""

import numpy as np

from oftcore._arrays import I64
from oftcore._kernels.smooth_cap import SOFT_SLOPE


def softened(cost: I64, knee: float) -> I64:
    """Above the `knee`, costs grow only with their logarithm, as in the kernel `gather_edges`."""
    costly = np.flatnonzero(cost > knee)
    cost = cost.copy()
    cost[costly] = knee * (1 + SOFT_SLOPE * np.log(cost[costly] / knee))
    return cost
