"""Solve one Laplacian after another on the same graph, as Newton's method needs.

On the CPU, the nodes of low degree are eliminated exactly where that pays, and so are all the others if they
form a long and narrow graph. Both are decided once, by counted fill. The multigrid takes what is left, and on
a GPU everything. Each of its solves gives the next a first direction, and may give it its aggregates.
"""

from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.cpu import Cpu
from oftcore._newton.laplacian import Coarsening, Laplacian, LaplacianSolver
from oftcore._newton.laplacian.elimination import eliminate
from oftcore._newton.laplacian.frontal import plan_front

# Setting up the multigrid, and one iteration with it, for an edge or half a node, in the units of
# `Step.work`.
_SET_UP_WORK, _ITERATION_WORK = 45, 16
# Likewise for finding the pattern, and for an elimination that costs as much as this many steps more.
_ANALYSIS_WORK, _ANALYSIS_STEPS = 40, 5
# Conjugate gradients stop at this relative change, or after this many iterations.
_TOL, _MOST_ITERATIONS = 0.3, 12
# The frontal factor may have this many entries for each edge of the graph, which then take about as much
# memory as the multigrid would.
_MOST_ENTRIES = 24


class LaplacianSequence:
    """`work` counts all that it has done so far."""

    def __init__(self, device: Device, source: DeviceArray, target: DeviceArray, nodes: int) -> None:
        self._elimination = self._frontal = None
        if isinstance(device, Cpu):
            most_entries = _MOST_ENTRIES * len(source)
            if elimination := eliminate(source, target, nodes, device.threads):
                source, target, nodes = elimination.source, elimination.target, len(elimination.kept)
            self._elimination, self._frontal = elimination, plan_front(source, target, nodes, most_entries)
        self._laplacian = None if self._frontal else Laplacian(device, source, target, nodes)
        self._size = len(source) + 2 * nodes
        self._solver: LaplacianSolver | None = None
        self._coarsening: Coarsening | None = None
        self._last: DeviceArray = None
        self.work = _ANALYSIS_WORK * self._size + (
            _ANALYSIS_STEPS * self._elimination.work if self._elimination else 0
        )
        self.iterations = 0

    @property
    def is_exact(self) -> bool:
        return self._laplacian is None

    def set_weights(self, weight: DeviceArray, similar: bool) -> None:
        """If they are `similar` to the last ones, those aggregates serve once more."""
        if self._elimination:
            weight = self._elimination.factor(weight)
            self.work += self._elimination.work
        if self._frontal:
            self._frontal.factor(weight)
            self.work += self._frontal.work
        if self._laplacian:
            earlier, self._coarsening = self._coarsening if similar else None, None
            self._solver = self._laplacian.weighted(weight)
            coarsening = self._solver.coarsen(earlier)
            self._coarsening = None if earlier else coarsening
            self.work += _SET_UP_WORK * self._size

    def solve(self, b: DeviceArray, most_residual: float, follows: bool) -> DeviceArray:
        """`x` with `L x = b`. The multigrid is rough, and aims at `sum(abs(b - L x)) <= most_residual`.

        If the system `follows` from the last that did, the search begins along that one's solution.
        """
        if self._elimination:
            b = self._elimination.forward(b)
        if self._frontal:
            x = self._frontal.solve(b)
        else:
            assert self._solver
            x, iterations, _ = self._solver.solve(
                b,
                tol=_TOL,
                most_residual=most_residual,
                most_iterations=_MOST_ITERATIONS,
                direction=self._last if follows else None,
            )
            self._last = x.copy() if follows else self._last
            self.iterations += iterations
            self.work += _ITERATION_WORK * iterations * self._size
        return self._elimination.backward(x) if self._elimination else x

    def release(self) -> None:
        """Free the multigrid's weights, until the next are set."""
        self._solver = None
