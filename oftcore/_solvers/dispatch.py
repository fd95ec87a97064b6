"""Solve a network: by LEMON if it is small, which spares loading Numba, and else by the table in `choice`."""

import numpy as np

from oftcore._numbers import largest
from oftcore._solvers import lemon
from oftcore._solvers.context import Context
from oftcore._solvers.network import LARGE, Answer, Network, OutOfTime, Start

# A node whose supply fills this many edges can slow LEMON tenfold, which matters from `_TINY` edges on.
_CROWDED, _TINY = 30, 2**13


def solve_network(network: Network, context: Context, start: Start | None = None) -> Answer:
    """An optimum. Raises `NoFlow` and `OutOfTime`."""
    if network.total_supply == 0:
        return Answer(np.zeros(network.edges, np.int64), np.zeros(network.nodes, np.int64))
    if context.clock.expired:
        raise OutOfTime(np.zeros(network.nodes) if start is None else start.potential)
    began = context.clock.elapsed - context.entropic_seconds
    try:
        wants_kernels = start is not None or context.options.entropic_stage == "always"
        if not network.edges or (not wants_kernels and _suits_lemon(network)):
            context.begin("lemon")
            return lemon.solve(network)
        from oftcore._exact.portfolio import solve_by_portfolio

        return solve_by_portfolio(network, context, start)
    finally:
        context.finish_seconds += context.clock.elapsed - context.entropic_seconds - began


def _suits_lemon(network: Network) -> bool:
    if not _TINY <= network.edges < LARGE:
        return network.edges < _TINY
    return largest(network.supply) <= _CROWDED * network.typical_capacity
