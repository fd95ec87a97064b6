"""The entropic stage of `exact`: halve epsilon until the live edges are a small core."""

import math
from dataclasses import dataclass

from oftcore._arrays import F64
from oftcore._devices import on_device
from oftcore._devices.base import Device
from oftcore._exact.effort import Effort
from oftcore._exact.network import Network, OutOfTime, Start
from oftcore._exact.sweeps import Graph, LiveGraph, device_bytes

# The first epsilon, as a share of the typical cost. Larger keeps more edges live; smaller needs more rounds.
_FIRST_EPSILON = 0.14
# Costs are whole, so no smaller epsilon tells more of them apart.
_LEAST_EPSILON = 0.1
# Mu, as a share of the typical flow.
_MU = 0.003
# Sweeps in a round. A round waits for the device twice: for the screening, and for the residual.
_SWEEPS = 20
# Screen again once a log scaling has passed this.
_DRIFT = 3.0
# A stage ends at this residual, and the last one at the next.
_STAGE_RESIDUAL, _LAST_RESIDUAL = 0.1, 0.02
# A stage also ends when this many rounds have not cut its residual by a tenth.
_STALLED_ROUNDS = 4
# While next to nothing is routed the potentials are still climbing: this often, epsilon doubles.
_CLIMBING_ROUNDS, _CLIMBING_RESIDUAL = 8, 0.85
# Past this residual at a stage's end, or this many sweeps over all edges, the stage is not helping.
_HOPELESS_RESIDUAL, _MOST_PASSES = 0.5, 300
_MOST_ROUNDS = 150
# The last stage follows one that kept this share of the live edges, if the core is sparse by then.
_LITTLE_GAIN, _SPARSE_DEGREE = 0.65, 3


@dataclass(frozen=True)
class _Outcome:
    start: Start
    sweeps: int
    helped: bool


def entropic_start(network: Network, effort: Effort, potential: F64 | None) -> Start | None:
    """Potentials and a core for the finish, or `None` if the sweeps do not get on with this graph."""
    effort.begin("entropic")
    began = effort.clock.elapsed
    outcome, effort.device, effort.note = on_device(
        lambda device: _Descent(device, network, effort, potential).run(),
        effort.options,
        device_bytes(network.nodes, network.edges),
    )
    effort.entropic_seconds += effort.clock.elapsed - began
    effort.sweeps += outcome.sweeps
    effort.epsilon = outcome.start.error * effort.cost_unit
    if effort.clock.expired:
        raise OutOfTime(outcome.start.potential)
    return outcome.start if outcome.helped or effort.options.entropic_stage == "always" else None


class _Descent:
    def __init__(self, device: Device, network: Network, effort: Effort, potential: F64 | None) -> None:
        self.network, self.clock = network, effort.clock
        self.graph = Graph(device, network, potential)
        self.mu, self.epsilon = _MU * network.typical_flow, _FIRST_EPSILON * network.typical_cost
        self.most_sweeps = min(effort.options.max_iterations or math.inf, _MOST_ROUNDS * _SWEEPS)
        self.sweeps = self.edges_swept = 0

    def run(self) -> _Outcome:
        graph, earlier, earlier_edges, last = self.graph, None, math.inf, False
        while True:
            live, residual = self._stage(_LAST_RESIDUAL if last else _STAGE_RESIDUAL, earlier is None)
            if last or residual > _HOPELESS_RESIDUAL or self._spent():
                break
            sparse = live.edges < _SPARSE_DEGREE * live.nodes
            last = (
                sparse and live.edges >= _LITTLE_GAIN * earlier_edges
            ) or self.epsilon < 4 * _LEAST_EPSILON
            earlier, earlier_edges = graph.extrapolate(earlier), live.edges
            self.epsilon /= 2
            del live
        core, flow = live.flows()
        flow[~(flow >= self.mu)] = 0
        start = Start(graph.device.download(graph.potential), core, flow, self.epsilon)
        return _Outcome(start, self.sweeps, residual <= _HOPELESS_RESIDUAL)

    def _stage(self, wanted: float, may_climb: bool) -> tuple[LiveGraph, float]:
        """Sweep at one epsilon. The live graph comes back absorbed."""
        live, rounds, best, best_round = None, 0, math.inf, 0
        while True:
            live = live or LiveGraph(self.graph, self.epsilon, self.mu)
            count = int(min(_SWEEPS, self.most_sweeps - self.sweeps))
            live.sweep(count)
            reading = live.read()
            self.sweeps, self.edges_swept, rounds = (
                self.sweeps + count,
                self.edges_swept + count * live.edges,
                rounds + 1,
            )

            residual = reading.imbalance / self.network.total_supply
            climbing = may_climb and min(residual, best) > _CLIMBING_RESIDUAL
            if residual < 0.9 * best or climbing:
                best, best_round = min(residual, best), rounds
            if residual <= wanted or rounds - best_round >= _STALLED_ROUNDS or self._spent():
                live.absorb()
                return live, residual
            if reading.drift > _DRIFT or climbing:
                live.absorb()
                live = None
            if climbing and rounds >= _CLIMBING_ROUNDS:
                self.epsilon = min(2 * self.epsilon, self.network.longest_path / 64 + 1)

    def _spent(self) -> bool:
        passes = self.edges_swept / max(self.network.edges, 2**14)
        return self.sweeps >= self.most_sweeps or passes > _MOST_PASSES or self.clock.expired
