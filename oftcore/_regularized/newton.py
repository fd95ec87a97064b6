"""The method `entropic` where sweeps are slow: interior-point steps on the regularised model."""

from dataclasses import replace

import numpy as np

from oftcore._arrays import unsigned_ends
from oftcore._devices.base import DeviceArray
from oftcore._kernels.coupling import ERROR, IMBALANCE, MARK, OBJECTIVE, OUTFLOW, PLANES
from oftcore._newton.interior_point import FlowGraph, InteriorPoint
from oftcore._newton.locality import is_long
from oftcore._regularized import accelerated
from oftcore._regularized.convergence import Convergence
from oftcore._regularized.model import Model
from oftcore._regularized.pack import Pack
from oftcore._solvers.neighbourhoods import is_mesh
from oftcore._system.memory import has_room_for_newton

# Sweeps that have not converged by then have cost about as much as all the Newton steps would.
MOST_SWEEPS = 2400
# On fewer edges, sweeps in a pack with other problems are quicker than a multigrid for each.
_FEWEST_EDGES = 2**13
# A mesh has many nearly equal paths for entropy to spread the flow over, and a colder model costs Newton
# steps little. So the default epsilon is this share of the usual one.
_MESH_EPSILON = 0.6
# The barrier adds about `mu` to each flow, where epsilon is 1. The model's own flow is worth measuring once
# that totals under this many times `tol`. Edges on the verge of full are off by its root, and may need the
# next.
_NEARLY_DONE, _DONE = 100, 1e-10
# Sweeps go on from steps that stalled below this residual. Else they start afresh.
_WARM_RESIDUAL = 0.3
# A Laplacian may leave out of balance this share of what the barrier adds, or else this share of `tol`.
_BARRIER_SHARE, _TOL_SHARE = 0.02, 0.3
# Once the barrier adds under this many times the supply, it is kept at the next many times the imbalance. A
# potential that still has far to go would crawl under a weaker barrier.
_LATE, _BARRIER_AHEAD = 10, 5


def can_take(model: Model) -> bool:
    problem = model.problem
    plain = model.total_supply > 0 and problem.node_capacity is None
    return plain and problem.edges >= _FEWEST_EDGES and has_room_for_newton(problem.nodes, problem.edges)


def suits(model: Model) -> bool:
    """Whether it is plain beforehand that sweeps would be slow, and Newton steps can take the model."""
    problem = model.problem
    return can_take(model) and (
        is_mesh(problem) or is_long(*unsigned_ends(problem.source, problem.target), problem.nodes)
    )


def with_default_epsilon(model: Model) -> Model:
    """The same model, with the default epsilon for a mesh in place of the usual one."""
    return replace(model, epsilon=_MESH_EPSILON * model.epsilon)


def iterate(pack: Pack, convergence: Convergence) -> None:
    """Solve a pack of one model. If the steps stall, sweeps take over."""
    warm = _take_steps(pack, convergence) <= _WARM_RESIDUAL
    # Steps that end far from balance are a sign that there is no flow.
    if convergence.exhausted or not convergence.poll(np.inf if warm else 0).any():
        return
    if not warm:
        pack.log_u.fill(0)
        pack.log_v.fill(0)
    convergence.tests[MARK] = np.inf
    accelerated.iterate(pack, convergence, warm)


def _take_steps(pack: Pack, convergence: Convergence) -> float:
    """Leaves the potentials in the pack. Returns the residual of their flow, if that was measured."""
    device, (model,) = pack.device, pack.models
    span = pack.capacity - pack.lower if len(pack.lower) else pack.capacity
    graph = FlowGraph(pack.source, pack.target, pack.cost, pack.lower, span, pack.supply)
    shipped = model.total_supply / model.flow_unit
    allowed = model.tol * shipped
    method, residual = InteriorPoint(device, graph, shipped, epsilon=1.0), np.inf
    while not (method.stalled or convergence.exhausted) and method.mu * pack.edges > _DONE * allowed:
        barrier_flow = method.mu * pack.edges
        late = barrier_flow <= _LATE * shipped
        unbalanced = method.imbalance() - _TOL_SHARE * allowed if late else 0.0
        least_mu = _BARRIER_AHEAD * unbalanced / pack.edges
        method.step(least_mu, imbalance=max(_BARRIER_SHARE * barrier_flow, _TOL_SHARE * allowed))
        pack.log_u[:], pack.log_v[:] = method.potential, -method.potential
        convergence.sweep += 1
        nearly_done = method.mu * pack.edges <= _NEARLY_DONE * allowed
        if nearly_done or convergence.given_cost is not None or convergence.exhausted or method.stalled:
            totals = _measure(pack, convergence, method)
            convergence.record_totals(totals)
            residual = float(device.download(totals)[IMBALANCE]) / shipped
            # A history changes no iterate, so its measurements stop nothing.
            convergence.stop_converged(totals, unseen=device.xp.full(1, 0.0 if nearly_done else np.inf))
            if not convergence.poll(np.inf).any():
                break
    return residual


def _measure(pack: Pack, convergence: Convergence, method: InteriorPoint) -> DeviceArray:
    """The totals of `measure_balance` for the flow that the potentials give, without the barrier."""
    device, xp = pack.device, pack.device.xp
    flow, totals = pack.flow(), xp.zeros(PLANES)
    totals[ERROR] = totals[IMBALANCE] = xp.abs(pack.supply - method.outflow(flow)).sum() / 2
    totals[OUTFLOW] = flow.sum()
    if convergence.given_cost is not None:
        totals[OBJECTIVE] = device.dot(convergence.given_cost, flow)[0]
    return totals
