"""Solve weighted graph Laplacians, on a CPU or a GPU, in float64.

    laplacian = Laplacian(device, source, target, nodes)    # once for a graph
    solver = laplacian.weighted(weight)                     # once for a set of weights
    x = solver.solve(b, tol=1e-10).x                        # for each right-hand side

`(L x)[i]` is the sum of `weight[e] * (x[i] - x[j])` over the edges `e` between `i` and any `j`, either way.
Weights are at least 0, and may span many orders of magnitude. `L` is singular on each component that the
positive weights connect: `b` must sum to 0 there, and `x` is fixed only up to a constant.

The method is flexible conjugate gradients, preconditioned by the multigrid of `multigrid.py`. Small or
well-connected graphs need no coarse levels, so these are built only when asked for, or once they are missed.
On a CPU the bits do not depend on the number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from oftcore._devices.base import Device, DeviceArray
from oftcore._newton.laplacian.links import Links
from oftcore._newton.laplacian.multigrid import Coarsening, Level, add_coarse_levels

# Coarse levels are needed once this many iterations without them leave over this share of the residual.
_SMOOTHING_ITERATIONS, _SMOOTHING_GAIN = 3, 0.5


class Solved(NamedTuple):
    x: DeviceArray
    iterations: int
    converged: bool


class Laplacian:
    """The pattern of a graph's Laplacian. `source` and `target` are uint32 arrays on the device."""

    def __init__(self, device: Device, source: DeviceArray, target: DeviceArray, nodes: int) -> None:
        self._links = Links(device, source, target, device.xp.arange(nodes, dtype=np.uint32), nodes)

    def weighted(self, weight: DeviceArray) -> "LaplacianSolver":
        """Set up for one float64 weight an edge."""
        return LaplacianSolver(self._links, self._links.edges_of.sum(weight))


class LaplacianSolver:
    """Solves with one set of weights, one right-hand side at a time."""

    def __init__(self, links: Links, weight: DeviceArray) -> None:
        self._finest, self._device = Level(links, weight), links.device

    def coarsen(self, earlier: Coarsening | None = None) -> Coarsening | None:
        """Build the coarse levels now, which costs about as much as five iterations.

        It costs a third of that with what an `earlier` solver returned here, if its weights were similar and
        were 0 on the same edges.
        """
        return add_coarse_levels(self._finest, earlier)

    def solve(
        self,
        b: DeviceArray,
        *,
        tol: float,
        most_residual: float = math.inf,
        most_iterations: int = 200,
        direction: DeviceArray = None,
    ) -> Solved:
        """Waits for the device once an iteration, and once more for each look at the residual.

        It stops when an iteration has changed `x` by less than the share `tol`, in the norm of `L`, and
        `sum(abs(b - L x))` is at most `most_residual`. A `direction` along which `x` probably lies is tried
        first. Until `coarsen` has been called, it also stops at the share `tol` of the first residual.
        """
        level, device, xp = self._finest, self._device, self._device.xp
        level.begin(b)
        if direction is not None:
            level.descend_along(direction)
        energy, iterations, converged = 0.0, 0, False
        if level.link_weight is not None and not (converged := self._smooth(tol, most_residual)):
            self.coarsen()
            level.restart()
        while not converged and iterations < most_iterations:
            slope, curvature = map(float, device.download(xp.concatenate(level.iterate())))
            iterations += 1
            if not curvature > 0:  # Nothing is left to solve, or the data are not finite.
                converged = curvature == 0
                break
            gain = slope * (slope / curvature)
            energy += gain
            converged = gain <= tol**2 * energy and (
                most_residual == math.inf or self._residual() <= most_residual
            )
        return Solved(level.x[: level.nodes].copy(), iterations, converged)

    def _residual(self) -> float:
        device = self._device
        return float(device.download(device.xp.abs(self._finest.residual).sum(keepdims=True))[0])

    def _smooth(self, share: float, most_residual: float) -> bool:
        """Iterate without coarse levels while that is quick. Returns whether the residual is small enough."""
        left = self._residual()
        goal = min(share * left, most_residual)
        while left > goal:
            for _ in range(_SMOOTHING_ITERATIONS):
                self._finest.iterate()
            before, left = left, self._residual()
            if not left < _SMOOTHING_GAIN * before:
                break
        return left <= goal
