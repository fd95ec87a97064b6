"""Which instances of a pack still run: their stopping tests, their histories, and the watch for a stall."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oftcore._arrays import F64, Bools
from oftcore._devices.base import DeviceArray
from oftcore._kernels import coupling as kernels
from oftcore._kernels.coupling import (
    IMBALANCE,
    MARK,
    MARKED_AT,
    NEGLIGIBLE,
    OBJECTIVE,
    OUTFLOW,
    PLANES,
    SUPPLY,
    SWEEPS,
    TOL,
)
from oftcore._options import Options
from oftcore._progress import report
from oftcore._regularized.coupling import Part
from oftcore._regularized.pack import Iterate, Pack
from oftcore._system.clock import Clock

# The paper's convergence theorem promises nothing on a sparse graph, so every run has a bound.
DEFAULT_MAX_ITERATIONS = 100_000
# The stopping test leaves this share of `tol` for the rounding of the final measurement.
_MARGIN = 0.999
# A circulation's residual is over its total flow, which backflow removal may shrink by this factor.
_CIRCULATION_MARGIN = 0.1


@dataclass(frozen=True)
class Ending:
    """How the iterations ended for one instance."""

    iterate: Iterate
    stopped: bool  # by its own test, and not by a limit on the iterations or the time
    sweeps: int
    temperature: float
    history: F64 | None
    handed_over: bool = False  # the sweeps were too slow, and another iteration is to go on


class Convergence:
    """The state of each instance's stopping test. The test runs on the device, and only `poll` waits."""

    def __init__(self, pack: Pack, options: Options, clock: Clock, hopeless: Callable[[int], bool]) -> None:
        """`hopeless(instance)` says whether a stalled instance has no solution."""
        self._pack, self._clock, self._hopeless = pack, clock, hopeless
        xp, count = pack.device.xp, len(pack.models)
        self.sweep = 0
        self._max_sweeps = options.max_iterations or DEFAULT_MAX_ITERATIONS
        self.tests = xp.zeros((MARKED_AT + 1, count))
        self.tests[SUPPLY] = pack.by_instance(lambda model: model.total_supply / model.flow_unit)
        self.tests[TOL] = pack.by_instance(
            lambda model: model.tol * (_MARGIN if model.total_supply else _CIRCULATION_MARGIN)
        )
        self.tests[NEGLIGIBLE] = pack.by_instance(
            lambda model: _MARGIN * model.negligible_flow / model.flow_unit
        )
        self.tests[MARK] = np.inf
        self.running = xp.ones(count, np.bool_)
        # By edge. It is on the device only to record histories.
        self.given_cost = pack.given_cost() if options.history else None
        self._records: list[DeviceArray] = []
        self._earlier_rows = np.zeros((0, 3))
        # By instance: the sweeps after which it is handed over, if it still runs.
        self.hand_over_at = np.full(count, np.inf)
        self._handed_over = np.zeros(count, np.bool_)

    def go_on_from(self, earlier: Ending) -> None:
        """Count on from an earlier run of a pack's one instance."""
        self.sweep = earlier.sweeps
        if earlier.history is not None:
            self._earlier_rows = earlier.history

    @property
    def exhausted(self) -> bool:
        report(self._clock, iterations=self.sweep)
        return self.sweep >= self._max_sweeps or self._clock.expired

    def measure(
        self, part: Part, outflow: DeviceArray, inflow: DeviceArray, product: DeviceArray
    ) -> DeviceArray:
        """The planes of `measure_balance`, with the objective's left at 0."""
        terms = part.device.xp.zeros(PLANES * part.size)
        arrays = (part.supply, part.most_outflow, outflow, inflow, product, terms)
        part.device.launch(kernels.measure_balance, part.size, *arrays, weight=2)
        return terms

    def stop_converged(self, totals: DeviceArray, unseen: DeviceArray) -> None:
        state = self._pack.temperature, self.tests.reshape(-1), self.running
        self._pack.device.launch(
            kernels.stop_converged, len(self.running), self.sweep, totals, unseen, *state
        )

    def record(self, part: Part, terms: DeviceArray, spent: DeviceArray) -> None:
        """Add this sweep to the histories. `spent` is the cost of each node's outflow."""
        if self.sweep > len(self._earlier_rows) + len(self._records):
            terms[OBJECTIVE * part.size :] = spent
            self._records.append(part.totals(terms, PLANES))

    def record_totals(self, totals: DeviceArray) -> None:
        """The same, for an iteration whose terms are added up already."""
        if self.given_cost is not None:
            self._records.append(totals)

    def poll(self, patience: float) -> Bools:
        """Which instances still run. One that stood still for `patience` sweeps stops if it is hopeless."""
        device = self._pack.device
        rows = self.running.astype(np.float64), self.tests[MARKED_AT], self.tests[MARK], self.tests[SUPPLY]
        running, marked_at, error, supply = device.download(device.xp.stack([*rows]))
        if supply.all() and np.isfinite(error).all():
            report(self._clock, residual=float((error / supply).max()))
        running = running > 0
        for instance in map(int, np.flatnonzero(running & (self.sweep - marked_at >= patience))):
            if self._hopeless(instance):
                self.running[instance] = running[instance] = False
        slow = running & (self.sweep >= self.hand_over_at) & (not self.exhausted)
        for instance in map(int, np.flatnonzero(slow)):
            self.running[instance] = running[instance] = False
            self.tests[SWEEPS, instance] = self.sweep
            self._handed_over[instance] = True
        return running

    def endings(self) -> list[Ending]:
        pack, device = self._pack, self._pack.device
        state = (self.running.astype(np.float64), self.tests[SWEEPS], pack.temperature, self.tests[SUPPLY])
        table = device.download(device.xp.stack([*state]))
        records = np.zeros((0, PLANES, len(pack.models)))
        if self._records:
            records = device.download(device.xp.concatenate(self._records)).reshape(-1, *records.shape[1:])
        endings = []
        for instance, iterate in enumerate(pack.download()):
            running, sweeps, temperature, supply = table[:, instance]
            history = None
            if self.given_cost is not None:
                totals = records[: int(sweeps) - len(self._earlier_rows), :, instance]
                history = _history(self._earlier_rows, totals, supply)
            handed_over = bool(self._handed_over[instance])
            stopped = not (running or handed_over)
            endings.append(Ending(iterate, stopped, int(sweeps), float(temperature), history, handed_over))
        return endings


def _history(earlier: F64, totals: F64, total_supply: float) -> F64:
    shipped = total_supply or np.where(totals[:, OUTFLOW] > 0, totals[:, OUTFLOW], 1)
    numbers = len(earlier) + np.arange(1, len(totals) + 1)
    return np.vstack(
        [earlier, np.column_stack([numbers, totals[:, IMBALANCE] / shipped, totals[:, OBJECTIVE]])]
    )
