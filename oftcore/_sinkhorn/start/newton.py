"""A start for `exact` by interior-point steps, for meshes on which most nodes carry flow."""

import math
from typing import NamedTuple

import numpy as np

from oftcore._arrays import read_only, unsigned_ends
from oftcore._devices.base import Device
from oftcore._devices.select import select
from oftcore._progress import report
from oftcore._sinkhorn.interior_point import FlowGraph, InteriorPoint, device_bytes
from oftcore._solvers.context import Context
from oftcore._solvers.level_cut import violated_cut
from oftcore._solvers.network import Network, NoFlow, Start, Step, Steps
from oftcore._solvers.on_device import steps_on_device
from oftcore._system.memory import has_room_for_newton

# The steps end at this relative duality gap. From there on a crossover is quicker.
GAP = 5e-4
# Under this gap, a step leaves only this share of the free flow out of balance, which the finish must route.
_LATE_GAP, _LATE_IMBALANCE = 1e-2, 0.002
# The potentials' error, as a share of the multiplier of a typical flow. More makes the crossover pivot
# further.
_ERROR_SHARE = 0.2
# Potentials from a gap above this are no start.
_USEFUL_GAP = 0.03
# A step, and an iteration of its conjugate gradients, by edge, in the units of `Step.work`.
_STEP_WORK, _ITERATION_WORK = 40, 10
# An edge is in the core if it carries this many times what the barrier puts on an idle edge of the mean cost.
_CORE_FLOW = 8


class _Attempt(NamedTuple):
    start: Start
    gap: float


def newton_start(network: Network, context: Context, start: Start | None) -> Steps[Start | None]:
    """A `Solver` that gives near-optimal potentials and a nearly balanced flow, or `None` if it stalls.

    An interior point cannot use the earlier `start`.
    """
    if not has_room_for_newton(network.nodes, network.edges):
        return None
    attempt = yield from steps_on_device(
        lambda device: _run(device, network, context), context, device_bytes(network.nodes, network.edges)
    )
    if attempt.gap <= _USEFUL_GAP:
        context.core_edges = len(attempt.start.core)
        return attempt.start
    if (cut := violated_cut(network, attempt.start.potential)) is not None:
        raise NoFlow(cut)
    return None


def _run(device: Device, network: Network, context: Context) -> Steps[_Attempt]:
    method = InteriorPoint(device, _upload(device, network), network.total_supply)
    gap = imbalance = np.inf
    while gap > GAP and not method.stalled and method.steps != context.options.max_iterations:
        iterations = method.iterations
        standing = method.step(imbalance=imbalance)
        # An optimum of 0 has no relative gap. Costs are whole, so there a small absolute one will do.
        gap = standing.gap / max(standing.objective, network.total_supply)
        imbalance = _LATE_IMBALANCE * standing.free_flow if gap < _LATE_GAP else np.inf
        context.sweeps += 1
        report(context.clock, iterations=context.sweeps)
        work = (_STEP_WORK + _ITERATION_WORK * (method.iterations - iterations)) * network.edges
        done = math.log(min(1, max(GAP, gap)), GAP)
        yield Step(work, done, lambda: np.nan_to_num(device.download(method.potential)))

    flow = method.flow()
    (core,) = select(device, flow > _CORE_FLOW * method.mu / method.mean_cost)
    potential, core, flow = map(device.download, (method.potential, core, flow.take(core)))
    error = _ERROR_SHARE * method.mu / network.typical_flow
    return _Attempt(Start(np.nan_to_num(potential), core.astype(np.int64), flow, error), gap)


def _upload(device: Device, network: Network) -> FlowGraph:
    # No optimum needs more than the total supply on an edge. Twice that keeps the bound well out of the way.
    span = np.minimum(network.capacity, 2.0 * network.total_supply)
    ends = unsigned_ends(network.source, network.target)
    columns = *ends, network.cost.astype(np.float64), np.zeros(0), span, network.supply.astype(np.float64)
    return FlowGraph(*(device.upload(read_only(column)) for column in columns))
