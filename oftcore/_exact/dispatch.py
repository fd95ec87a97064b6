"""Solve a network: by LEMON where it will be quick, which spares loading Numba, or by the portfolio."""

from dataclasses import replace
from functools import partial

import numpy as np

from oftcore._arrays import I64
from oftcore._presolve.residual import Router
from oftcore._solvers import lemon
from oftcore._solvers.context import Context
from oftcore._solvers.network import Answer, Network, NoFlow, OutOfTime, Start


def router(context: Context) -> Router:
    return Router(context, partial(_solve, context), partial(_feasible_flow, context))


def _solve(context: Context, network: Network, start: Start | None) -> Answer:
    if network.total_supply == 0:
        return network.no_flow()
    if context.clock.expired:
        raise OutOfTime(np.zeros(network.nodes) if start is None else start.potential)
    began = context.clock.elapsed - context.entropic_seconds
    try:
        wants_kernels = start is not None or context.options.entropic_stage == "always"
        if not network.edges or (not wants_kernels and lemon.is_quick(network, context.options.time_limit)):
            context.begin("lemon")
            return lemon.solve(network)
        from oftcore._exact.portfolio import solve_by_portfolio

        return solve_by_portfolio(network, context, start)
    except NoFlow as failure:
        if failure.cuts:
            raise
    finally:
        context.finish_seconds += context.clock.elapsed - context.entropic_seconds - began
    context.begin("max-flow")
    _feasible_flow(context, replace(network, capacity=network.useful_capacity()))
    raise AssertionError("one solver found no flow, and another found one")


def _feasible_flow(context: Context, network: Network) -> I64:
    from oftcore._solvers.push_relabel import feasible_flow

    return feasible_flow(network.source, network.target, network.capacity, network.supply, context.clock)
