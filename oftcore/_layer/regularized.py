"""The regularised flow of a batch, and its gradients by implicit differentiation."""

from dataclasses import replace

import numpy as np

from oftcore._arrays import F64
from oftcore._devices.base import Device
from oftcore._directed import Directed
from oftcore._layer.batch import Batch, warn_of_fall_back
from oftcore._layer.copies import Copies, on_batch_device
from oftcore._layer.newton import flow_of, polish
from oftcore._problem import Problem
from oftcore._regularized import solve_packed
from oftcore._system.clock import Clock

# The method `entropic` stops at this residual, or after this many iterations, and Newton steps take over.
_START_TOL, _START_ITERATIONS = 1e-2, 5000
# Sweeps are quickest on members with fewer edges, although many of them together look like a mesh.
_SMALL_MEMBER = 2**13
# `entropic` refuses negative cycles without a capacity, although entropy bounds their flow. So for the start
# no capacity is above this many times the supply, or than this.
_START_CAPACITY = 1e6
# The range of the tolerance of the backward pass.
_GRADIENT_TOL = 1e-10, 1e-4
# It solves to this tolerance, and then again for what is left. One tight solve would chase rounding errors.
_SOLVE_TOL, _REFINEMENTS = 3e-4, 20
# The share of `weight * potential` that rounding may leave out of balance.
_ROUNDING = 1e-14
# Each edge weighs this share of the member's largest flow more. Otherwise rounding would decide the drops
# across a cut of edges that are full or nearly empty.
_LEAST_WEIGHT = 1e-12


def forward(batch: Batch, epsilon: float, tol: float) -> F64:
    """By member and edge: the optimal flow."""
    if not batch.cost.size:
        return np.zeros(batch.cost.shape)
    start = _start(batch, epsilon)
    log_flow, residual = on_batch_device(batch, lambda device: polish(device, batch, start, tol))
    if len(failed := np.flatnonzero(~(residual <= tol))):
        member = failed[0]
        batch.require_feasible([member])
        cause = f"its residual is {residual[member]:.3g}, above tol {tol:.3g}; raise epsilon or tol"
        raise batch.failure(member, f"did not converge: {cause}")
    return flow_of(np, log_flow, batch.capacity)


def _start(batch: Batch, epsilon: float) -> F64:
    """A rough `log_flow`, from one solve of all the members as one problem."""
    # Each member counts flow in a unit of its own, so that all ship the same and get the same care.
    shipping = batch.shipped > 0
    typical = np.exp(np.log(batch.shipped[shipping]).mean()) if shipping.any() else 1.0
    unit = np.where(shipping, batch.shipped / typical, 1.0)[:, None]
    packed = Problem(
        *batch.ends(batch.size),
        cost=(batch.cost + epsilon * np.log(unit)).ravel(),
        supply=(batch.supply / unit).ravel(),
        capacity=np.minimum(batch.capacity / unit, _START_CAPACITY * max(typical, 1.0)).ravel(),
    )
    packed.supply_precision = batch.precision
    options = replace(
        batch.options,
        method="entropic",
        epsilon=epsilon,
        tol=_START_TOL,
        max_iterations=_START_ITERATIONS,
        keep_backflow=True,
    )
    form = Directed(packed)
    (found,) = solve_packed([form.problem], options, Clock(), sweeps_first=batch.edges < _SMALL_MEMBER)
    solution = form.restore(found)
    warn_of_fall_back(solution.message)
    if solution.flow is None or solution.potential is None:
        batch.require_feasible(range(batch.size))
        return -batch.cost / epsilon
    return (batch.drop(solution.potential.reshape(batch.size, -1)) - batch.cost) / epsilon


def backward(batch: Batch, flow: F64, by_flow: F64, epsilon: float, tol: float) -> tuple[F64, F64, F64]:
    """From a loss's gradient by flow to its gradients by cost, supply and capacity.

    With `weight` the flow on the edges below their capacity, the *adjoint* potentials are those whose drops
    fit `by_flow` best, in weighted least squares. They are the gradient by supply, and the misfit gives the
    other two.
    """
    full = (flow >= batch.capacity) & (batch.cost < np.inf)
    weight = np.where(full, 0.0, flow)
    # A gradient that arrives as inf or NaN, as under loss scaling, must spoil no other member.
    sound = np.isfinite(by_flow).all(axis=1, keepdims=True)
    by_flow = np.where(sound, by_flow, 0.0)
    adjoint = np.zeros(batch.supply.shape)
    if flow.size:
        tol = float(np.clip(tol, *_GRADIENT_TOL))
        adjoint = on_batch_device(batch, lambda device: _fit(device, batch, weight, by_flow, tol))
    adjoint = np.where(sound, adjoint, np.nan)
    misfit = by_flow - batch.drop(adjoint)
    return -weight * misfit / epsilon, batch.centred(adjoint), full * misfit


def _fit(device: Device, batch: Batch, weight: F64, by_flow: F64, tol: float) -> F64:
    """Solve for the adjoint potentials, with each member scaled so that one tolerance suits all."""
    weight = weight / _or_one(weight.max(axis=1, keepdims=True))
    raised = weight + _LEAST_WEIGHT * batch.usable
    unit = _or_one((raised * np.abs(by_flow)).sum(axis=1, keepdims=True))
    # No drop is much above the largest that it should fit. An adjoint beyond this earns no allowance.
    largest = device.upload(batch.nodes * np.abs(by_flow).max(axis=1, keepdims=True) / unit)
    xp, graph = device.xp, Copies(device, batch, np.arange(batch.size))
    weights, pull = device.upload(raised), device.upload(weight * by_flow / unit)
    solver, adjoint = graph.weighted(weights), xp.zeros(batch.supply.shape)
    for _ in range(_REFINEMENTS):
        at_source, at_target = graph.at_ends(adjoint)
        left = graph.outflow(pull - weights * (at_source - at_target))
        rounding = _ROUNDING * (weights * xp.minimum(xp.abs(at_source), largest)).sum(axis=1, keepdims=True)
        unsettled = ~(xp.abs(left).sum(axis=1, keepdims=True) <= tol + rounding)
        if not len(failed := np.flatnonzero(device.download(unsettled))):
            return device.download(adjoint) * unit
        solved = solver.solve(graph.centred((left * unsettled).reshape(-1)), tol=_SOLVE_TOL)
        adjoint += solved.x.reshape(batch.size, -1)
    raise batch.failure(failed[0], "did not converge in the backward pass; raise epsilon or tol")


def _or_one(scale: F64) -> F64:
    return np.where(scale > 0, scale, 1.0)
