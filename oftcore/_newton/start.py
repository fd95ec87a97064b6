"""A start for `exact` by interior-point steps, for meshes and long networks where most nodes carry flow."""

import math
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, read_only, unsigned_ends
from oftcore._devices.base import Device
from oftcore._devices.cpu import Cpu
from oftcore._devices.select import select
from oftcore._newton.interior_point import FlowGraph, InteriorPoint, device_bytes
from oftcore._newton.locality import Order, local_order
from oftcore._progress import report
from oftcore._solvers.context import Context
from oftcore._solvers.level_cut import violated_cut
from oftcore._solvers.network import Network, NoFlow, Start, Step, Steps
from oftcore._solvers.on_device import steps_on_device
from oftcore._system.memory import has_room_for_newton

# The steps end at this relative duality gap. From there on a crossover is quicker.
_GAP = 2e-4
# Steps that solve their Laplacian exactly are cheaper, and go on to this over the nodes if that is less,
# since a pivot costs more on a larger tree.
_GAP_TIMES_NODES = 10
# Under this gap, a step leaves only this share of the free flow out of balance, which the finish must route.
_LATE_GAP, _LATE_IMBALANCE = 1e-2, 0.002
# The potentials' error, as a share of the multiplier of a typical flow. More makes the crossover pivot
# further.
_ERROR_SHARE = 0.2
# Potentials from a gap above this are no start.
_USEFUL_GAP = 0.03
# Putting an edge in order, in the units of `Step.work`.
_ORDER_WORK = 40
# An edge is in the core if its reduced cost is under this share of a typical cost.
_CORE_COST = 0.3
# It is put at a bound if its distance from that, in typical flows, is under this share of its reduced cost,
# in typical costs.
_HELD = 0.25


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
    cpu = Cpu(context.threads)
    order = local_order(cpu, *unsigned_ends(network.source, network.target), network.nodes)
    graph = _upload(device, network, order)
    method = InteriorPoint(device, graph, network.total_supply)

    def potential() -> F64:
        found = np.nan_to_num(device.download(method.potential))
        return found if order is None else found[order.place]

    gap = imbalance = np.inf
    last_gap = min(_GAP, _GAP_TIMES_NODES / network.nodes) if method.is_exact else _GAP
    told, widest = -_ORDER_WORK * network.edges, 1.0
    while gap > last_gap and not method.stalled and method.steps != context.options.max_iterations:
        standing = method.step(imbalance=imbalance)
        # An optimum of 0 has no relative gap. Costs are whole, so there a small absolute one will do.
        gap = standing.gap / max(standing.objective, network.total_supply)
        imbalance = _LATE_IMBALANCE * standing.free_flow if gap < _LATE_GAP else np.inf
        context.sweeps += 1
        report(context.clock, iterations=context.sweeps)
        widest = max(widest, gap) if math.isfinite(gap) else widest
        done = math.log(min(widest, max(last_gap, gap)) / widest, last_gap / widest)
        yield Step(method.work - told, done, potential)
        told = method.work

    method.end()
    xp, reduced = device.xp, method.reduced_cost()
    (core,) = select(device, reduced < _CORE_COST * network.typical_cost)
    flow, span, reduced = method.flow().take(core), graph.span.take(core), reduced.take(core)
    held = xp.minimum(xp.abs(reduced) * (_HELD * network.typical_flow / network.typical_cost), span / 4)
    flow = xp.where(flow < held, 0.0, xp.where(span - flow < held, span, flow))
    core, flow = map(device.download, (core, flow))
    core = core if order is None else order.edges[core]
    error = _ERROR_SHARE * method.mu / network.typical_flow
    return _Attempt(Start(potential(), core.astype(np.int64), flow, error), gap)


def _upload(device: Device, network: Network, order: Order | None) -> FlowGraph:
    source, target = unsigned_ends(network.source, network.target)
    cost, capacity, supply = network.cost, network.capacity, network.supply.astype(np.float64)
    if order is not None:
        source, target = (order.place.take(ends.take(order.edges)) for ends in (source, target))
        cost, capacity = cost.take(order.edges), capacity.take(order.edges)
        supply[order.place] = network.supply
    # No optimum needs more than the total supply on an edge. Twice that keeps the bound well out of the way.
    span = np.minimum(capacity, 2.0 * network.total_supply)
    columns = source, target, cost.astype(np.float64), np.zeros(0), span, supply
    return FlowGraph(*(device.upload(read_only(column)) for column in columns))
