"""The method `entropic`: Nesterov's accelerated gradient ascent on the dual, with epsilon scaling.

This is the iteration of `engine.py` under the hard cap. The flow is always the one that is optimal for the
present potentials and prices, and the sweeps drive its imbalance down.
"""

import math
from typing import NamedTuple

import numpy as np

from oftcore import _numbers as numbers
from oftcore._devices.base import DeviceArray
from oftcore._kernels import accelerated as kernels
from oftcore._kernels.accelerated import ALLOWED_ERROR, COOLINGS, DEPTH, GOAL, HOTTEST, LEAD
from oftcore._kernels.coupling import BY_PLACE, CURVATURE, PLANES, SUPPLY, TOL
from oftcore._regularized.convergence import Convergence
from oftcore._regularized.coupling import Coupling, Part
from oftcore._regularized.model import Model
from oftcore._regularized.pack import Pack
from oftcore._sinkhorn.engine import Edges, Extrapolation, Momentum, Screening


class _Pace(NamedTuple):
    """The shape of a round."""

    sweeps: int
    # How far a log scaling may move, while the screened-out edges do not hold it back.
    reach: float

    @property
    def stride(self) -> float:
        """How much further it may go if it used up its reach last round. The edges on its way stay live."""
        return self.sweeps - self.reach


# Early on, potentials travel and the live edges change fast. No data enters, so packs change nothing.
_EARLY_PACE, _LATE_PACE, _EARLY_SWEEPS = _Pace(20, 12.0), _Pace(40, 6.0), 320
# The first epsilon, as a share of the cost scale.
_FIRST_EPSILON = 0.5
# Keeps temperatures finite, whatever epsilon is asked for.
_MOST_TEMPERATURE = 2.0**200
# The residual at which the first stage ends. Its flow is spread over the most edges, so it is kept short.
_FIRST_TOL = 0.5
# The least flow of a live edge, in allowed errors per edge. In the last stage it bounds what goes unseen.
_LEAST_FLOW, _LEAST_FLOW_EARLY = 0.1, 20.0
# The virtual flow, in allowed errors per edge. It keeps idle nodes still.
_VIRTUAL_FLOW = 200.0
# Smaller graphs count as having this many edges, or their virtual flow would hold back real errors too.
_FEWEST_EDGES = 10_000
# Whether the momentum should restart is tested once in this many sweeps.
_RESTART_EVERY = 4
# Every this many sweeps, the host looks for instances that have stood still for this many sweeps.
_POLL_EVERY, _STALL_SWEEPS = 160, 480


def iterate(pack: Pack, convergence: Convergence, warm: bool = False) -> None:
    """Iterate until every instance has stopped, or the iterations or the time are used up.

    `warm` says that the pack's potentials are nearly right, so that there is no need to start hot.
    """
    if not warm:
        pack.temperature = pack.by_instance(_first_temperature)
    schedule = _Schedule(pack, convergence)
    while (part := schedule.screen()).size:
        if not _Round(part, convergence, schedule).run():
            return
        if convergence.sweep % _POLL_EVERY < schedule.pace.sweeps:
            convergence.poll(_STALL_SWEEPS)


def _first_temperature(model: Model) -> float:
    ratio = min(_FIRST_EPSILON * model.cost_scale / model.epsilon, _MOST_TEMPERATURE)
    return 2.0 ** round(math.log2(max(ratio, 1.0)))


def _hottest_temperature(model: Model) -> float:
    """Potentials cross the dearest edge in a few rounds at this temperature, so more heat would not help."""
    return min(numbers.largest(model.problem.cost) / model.epsilon / 32, _MOST_TEMPERATURE)


class _Schedule:
    """Each instance's stage: its temperature, the error at which it ends, and the edges that matter in it."""

    def __init__(self, pack: Pack, convergence: Convergence) -> None:
        self.pack, self.convergence, self.device = pack, convergence, pack.device
        xp, count = self.device.xp, len(pack.models)
        self.edges = pack.by_instance(lambda model: model.problem.edges)
        tol, supply = convergence.tests[TOL], convergence.tests[SUPPLY]
        self.stages = xp.zeros((kernels.STAGE_ROWS, count))
        self.stages[HOTTEST] = pack.by_instance(_hottest_temperature)
        self.stages[GOAL] = xp.maximum(tol, _FIRST_TOL)
        self.stages[COOLINGS] = -1  # The first stage ends too early to extrapolate from.
        shipped = xp.where(supply > 0, supply, 1.0)
        self.stages[ALLOWED_ERROR] = xp.where(pack.temperature > 1, kernels.STAGE_TOL, tol) * shipped

        # The velocity's two rows are for the potentials and for the prices.
        self.momentum = Momentum(self.device, (2, pack.nodes), count, np.float64)
        self.screening = Screening(self.device, Edges(pack.source, pack.target, pack.cost, pack.lower))
        logs = pack.log_u, pack.log_v
        self.extrapolations = [Extrapolation(self.device, log, pack.instance) for log in logs]
        self.heading = xp.zeros(pack.nodes)
        # An instance keeps its first node, so that it is tested even if nothing flows.
        self.always_live = pack.supply != 0
        self.always_live[pack.node_starts[:-1]] = True

    @property
    def pace(self) -> _Pace:
        return _EARLY_PACE if self.convergence.sweep < _EARLY_SWEEPS else _LATE_PACE

    @property
    def unseen(self) -> DeviceArray:
        """The most that all the screened-out edges of an instance carry."""
        return self.stages[ALLOWED_ERROR] * self.device.xp.where(
            self.pack.temperature > 1, _LEAST_FLOW_EARLY, _LEAST_FLOW
        )

    def screen(self) -> Part:
        """The live edges and nodes of the instances that still run."""
        xp, pack, running = self.device.xp, self.pack, self.convergence.running
        cutoff = pack.temperature * (xp.log(self.unseen / self.edges) - self.stages[DEPTH])
        leaving, entering, kept = xp.empty(pack.nodes), xp.empty(pack.nodes), xp.empty(pack.nodes, np.bool_)
        self.device.launch(
            kernels.entropic_outlook,
            pack.nodes,
            *(self.pace.stride, pack.instance, xp.where(running, cutoff, np.inf), pack.temperature),
            *(self.heading, pack.log_u, pack.log_v, self.always_live, leaving, entering, kept),
        )
        return Part(pack, *self.screening.live(leaving, entering, kept))

    def advance(self, totals: DeviceArray, strain: DeviceArray) -> None:
        """Move on the instances whose stage has ended."""
        pack, convergence = self.pack, self.convergence
        measured = convergence.sweep, totals, strain
        tests = convergence.tests.reshape(-1), convergence.running
        stages = self.stages.reshape(-1), pack.temperature, self.momentum.age
        self.device.launch(kernels.entropic_plan, len(pack.models), *measured, *tests, *stages)
        for extrapolation in self.extrapolations:
            extrapolation.apply(self.stages[LEAD])
        self.device.xp.minimum(pack.log_v, -pack.log_u, out=pack.log_v)  # No price is negative.


class _Round:
    """The sweeps between two screenings. Row `i` is node `i`'s outflow, and row `size + i` its inflow."""

    def __init__(self, part: Part, convergence: Convergence, schedule: _Schedule) -> None:
        self.part, self.convergence, self.schedule, self.device = part, convergence, schedule, part.device
        self.pace = schedule.pace
        self.heading = schedule.heading.take(part.nodes)
        xp, pack = self.device.xp, part.pack
        ends = [part.source, part.target + np.uint32(part.size)]
        self.sides = sides = Coupling(part, xp.concatenate(ends), xp.concatenate(ends[::-1]), 2 * part.size)
        sides.gibbs = sides.by_place(pack.gibbs_kernel(part.edges))
        self.cost = None
        if convergence.given_cost is not None:
            self.cost = sides.by_place(convergence.given_cost.take(part.edges))

        log_product = pack.log_u.take(part.nodes) + pack.log_v.take(part.nodes)
        self.first_price = -log_product / pack.temperature.take(part.instance)
        self.price = self.first_price.copy()
        self.scale = xp.ones(2 * part.size)
        self.ascent = xp.empty(part.size)
        allowed_error = schedule.stages[ALLOWED_ERROR]
        self.virtual_flow = _VIRTUAL_FLOW * allowed_error / xp.maximum(schedule.edges, _FEWEST_EDGES)
        self.uphill = xp.zeros(len(pack.models))

    def run(self) -> bool:
        """Test, sweep, absorb and plan the next round. Returns whether the run may go on."""
        part, convergence = self.part, self.convergence
        # Only here, just after screening, is the flow on the other edges known to be small.
        convergence.stop_converged(part.totals(self._measure(), PLANES), self.schedule.unseen)
        if convergence.exhausted:
            return False
        if self.device.name == "cpu" and not convergence.running.any():  # Here a look costs no wait.
            return False

        velocity = self.schedule.momentum.velocity
        live_velocity = velocity.take(part.nodes, axis=1)
        for sweep in range(self.pace.sweeps):
            if sweep:
                self._sum()
            self._step(live_velocity.reshape(-1))
            if convergence.exhausted:
                break
        velocity.fill(0)
        velocity[:, part.nodes] = live_velocity

        terms = self._measure()
        strain = self._absorb(terms)
        if not convergence.exhausted:
            self.schedule.advance(part.totals(terms, PLANES), part.totals(strain, 2))
        return True

    def _sum(self) -> None:
        sides, size = self.sides, self.part.size
        if self.cost is not None:
            sides.sum(self.scale, self.scale, BY_PLACE, self.cost)
            self.convergence.record(self.part, self._terms(), sides.second[:size])
        sides.sum(self.scale, self.scale, CURVATURE)

    def _terms(self) -> DeviceArray:
        flow, size = self.sides.flow, self.part.size
        return self.convergence.measure(self.part, flow[:size], flow[size:], self.device.xp.exp(-self.price))

    def _measure(self) -> DeviceArray:
        self._sum()
        return self._terms()

    def _step(self, velocity: DeviceArray) -> None:
        part, sides, momentum = self.part, self.sides, self.schedule.momentum
        self.device.launch(
            kernels.entropic_step,
            part.size,
            *(self.pace.reach, self.pace.stride, self.heading, part.instance, momentum.age),
            *(self.virtual_flow, part.supply, part.most_outflow),
            *(sides.flow, sides.second, self.first_price, self.price, self.scale, velocity, self.ascent),
            weight=4,
        )
        self.convergence.sweep += 1
        ascent = self.uphill if self.convergence.sweep % _RESTART_EVERY else part.totals(self.ascent)
        momentum.advance(ascent)

    def _absorb(self, terms: DeviceArray) -> DeviceArray:
        part, pack, heading = self.part, self.part.pack, self.schedule.heading
        strain = self.device.xp.empty(2 * part.size)
        heading.fill(0)
        self.device.launch(
            kernels.entropic_absorb,
            part.size,
            *(self.pace.reach, part.nodes, part.instance, self.convergence.running, pack.temperature),
            *(self.scale, self.first_price, self.price, terms, pack.log_u, pack.log_v, heading, strain),
            weight=4,
        )
        return strain
