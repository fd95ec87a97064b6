"""A start for `exact` by epsilon scaling: halve epsilon until the live edges are a small core.

This is the iteration of `engine.py` under the smooth cap. The flow always keeps its bounds, and the sweeps
drive its imbalance down.
"""

import math
from dataclasses import dataclass

from oftcore._arrays import F64, Bools
from oftcore._devices.base import Device
from oftcore._progress import report
from oftcore._sinkhorn.start.live_graph import Graph, LiveGraph, Reading, Stage, device_bytes
from oftcore._solvers.context import Context
from oftcore._solvers.level_cut import violated_cut
from oftcore._solvers.network import Network, NoFlow, Start, Step, Steps
from oftcore._solvers.network_simplex.head_start import head_start
from oftcore._solvers.on_device import steps_on_device

# The first epsilon, as a share of the typical cost. Larger keeps more edges live; smaller needs more rounds.
_FIRST_EPSILON = 0.28
# Costs are whole, so no smaller epsilon tells more of them apart.
_LEAST_EPSILON = 0.1
# Mu, as a share of the typical flow. Larger keeps fewer edges live, and makes the sweeps noisier.
_MU = 0.02
# The margin in epsilons lets near ties into the core. Its limit in typical costs keeps idle edges out.
_MARGIN, _MOST_MARGIN = 1.5, 0.05
# Costs are softened above this many typical costs.
_KNEE = 100
# If more than this share of the flow is on softened edges, theirs is the typical cost: start again.
_COSTLY_SHARE = 0.15

# Sweeps in a round. A round waits for the device twice: for the screening, and for the reading.
_SWEEPS = 20
# Where few edges are live, a round has as many sweeps as the screening costs, up to this many.
_MOST_SWEEPS = 100
# A sweep costs this many screened edges for each live one, and its launch as much as this many live edges.
_SWEEP_WORK, _LAUNCH_EDGES = 2, 10_000
# What screening one edge costs, in the units of `Step.work`.
_SCREEN_WORK = 3
# Screen again once a log scaling has passed this.
_DRIFT = 3.0
# A stage ends at this residual, and the last one at the next.
_STAGE_RESIDUAL, _LAST_RESIDUAL = 0.1, 0.02
# A stage also ends when this many rounds have not cut its residual by a tenth.
_STALLED_ROUNDS = 4
# While nodes that are still climbing hold more than this residual, the first stage goes on.
_CLIMBING_RESIDUAL = 0.003
# After this many rounds of that, epsilon doubles each round, which doubles their pace.
_COLD_ROUNDS = 7
# Nodes that climb on for this many rounds with epsilon at the largest cost may have no way out.
_HOT_ROUNDS = 3
# The last stage follows one that kept this share of the live edges, if the core is nearly a forest by then...
_LITTLE_GAIN, _FEW_CYCLES = 0.65, 0.2
# ...or one that kept this share, whatever the core is like, since the rest are ties.
_NO_GAIN = 0.95
# That says nothing while epsilon is above this share of the typical cost.
_TELLING_EPSILON = 0.05
# Past this residual at a stage's end, or this many sweeps over all edges, the stage is not helping.
_HOPELESS_RESIDUAL, _MOST_PASSES = 0.5, 600
_MOST_SWEEPS_IN_ALL = 5000


@dataclass(frozen=True)
class _Attempt:
    start: Start
    helped: bool
    cut: Bools | None  # nodes that their supply cannot all leave


def entropic_start(network: Network, context: Context, start: Start | None) -> Steps[Start | None]:
    """A `Solver` that gives potentials and a core, or `None` if the sweeps do not get on with this graph.

    It makes its own first potentials, and has its own limits on sweeps.
    """
    knee = _knee(network, network.typical_cost)
    potential = yield from head_start(network, knee, context)
    context.begin("entropic")
    attempt = yield from steps_on_device(
        lambda device: _EpsilonScaling(device, network, context, potential, knee).run(),
        context,
        device_bytes(network.nodes, network.edges),
    )
    context.epsilon = attempt.start.error * network.cost_unit
    if attempt.cut is not None:
        raise NoFlow(attempt.cut)
    if not attempt.helped and context.options.entropic_stage != "always":
        return None
    context.core_edges = len(attempt.start.core)
    return attempt.start


def _knee(network: Network, typical_cost: float) -> float:
    return _KNEE * typical_cost if _KNEE * typical_cost < network.largest_cost else math.inf


class _EpsilonScaling:
    def __init__(
        self, device: Device, network: Network, context: Context, potential: F64 | None, knee: float
    ) -> None:
        self.network, self.context = network, context
        self.graph = Graph(device, network, potential)
        self.mu = _MU * network.typical_flow
        self.most_sweeps = min(context.options.max_iterations or math.inf, _MOST_SWEEPS_IN_ALL)
        self.sweeps = self.edges_swept = 0
        self.cut: Bools | None = None
        self.typical_cost, self.knee = network.typical_cost, knee
        self.epsilon = _FIRST_EPSILON * self.typical_cost

    def run(self) -> Steps[_Attempt]:
        graph, earlier_edges, last = self.graph, math.inf, False
        while True:
            live, reading = yield from self._run_stage(
                _LAST_RESIDUAL if last else _STAGE_RESIDUAL, first=not graph.halvings
            )
            helped = reading.imbalance <= _HOPELESS_RESIDUAL * self.network.total_supply
            if self._spent() or self.cut is not None:
                break
            if reading.costly_share > _COSTLY_SHARE:
                self.typical_cost = reading.costly_cost / 2
                self.epsilon, self.knee = (
                    _FIRST_EPSILON * self.typical_cost,
                    _knee(self.network, self.typical_cost),
                )
                graph.restart()
            elif last or not helped:
                break
            else:
                telling = self.epsilon < _TELLING_EPSILON * self.typical_cost
                forest = live.edges < (1 + _FEW_CYCLES) * live.nodes
                little_gain = live.edges >= (_LITTLE_GAIN if forest else _NO_GAIN) * earlier_edges
                last = (telling and little_gain) or self.epsilon < 4 * _LEAST_EPSILON
                earlier_edges = live.edges
                graph.halve_epsilon()
                self.epsilon /= 2
            del live
        core, flow = live.flows()
        start = Start(graph.device.download(graph.potential), core, flow, self.epsilon, self.knee)
        return _Attempt(start, helped, self.cut)

    def _run_stage(self, wanted: float, first: bool) -> Steps[tuple[LiveGraph, Reading]]:
        """Sweep at one epsilon, which only the first stage may raise. The live graph comes back absorbed."""
        live, rounds, hot_rounds, best, best_round = None, 0, 0, math.inf, 0
        supply = self.network.total_supply
        while True:
            live = live or LiveGraph(self.graph, self._stage())
            work = self._sweep(live)
            rounds += 1
            reading = live.read(weigh_costly=first and rounds > _COLD_ROUNDS and self.knee < math.inf)

            residual = reading.imbalance / supply
            report(self.context.clock, iterations=self.context.sweeps, residual=residual)
            done = 1 - 0.7 ** (self.graph.halvings + max(0, 1 - residual))
            yield Step(work, done, lambda: self.graph.device.download(self.graph.potential))
            climbing = first and reading.climbing > _CLIMBING_RESIDUAL * supply
            if residual < 0.9 * best or climbing:
                best, best_round = min(residual, best), rounds
            hot = self.epsilon >= min(self.knee, self.network.largest_cost) / 4
            hot_rounds += hot and climbing and rounds >= _COLD_ROUNDS
            trapped = hot_rounds >= _HOT_ROUNDS
            ended = not climbing and (residual <= wanted or rounds - best_round >= _STALLED_ROUNDS)
            if ended or trapped or self._spent():
                live.absorb()
                if trapped:
                    self.cut = violated_cut(self.network, self.graph.device.download(self.graph.potential))
                return live, reading
            if reading.drift > _DRIFT:
                live.absorb()
                live = None
                if climbing and rounds >= _COLD_ROUNDS and not hot:
                    self.epsilon *= 2

    def _stage(self) -> Stage:
        margin = min(_MARGIN * self.epsilon, _MOST_MARGIN * self.typical_cost)
        return Stage(self.knee, margin, self.epsilon, self.mu)

    def _sweep(self, live: LiveGraph) -> float:
        """Returns the work of the round, with its screening."""
        cheap = min(_MOST_SWEEPS, self.network.edges // (_SWEEP_WORK * (live.edges + _LAUNCH_EDGES)))
        count = int(min(max(_SWEEPS, cheap), self.most_sweeps - self.sweeps))
        live.sweep(count)
        self.sweeps += count
        self.context.sweeps += count
        self.edges_swept += count * live.edges
        return _SCREEN_WORK * (self.network.edges + _SWEEP_WORK * count * (live.edges + _LAUNCH_EDGES))

    def _spent(self) -> bool:
        passes = self.edges_swept / max(self.network.edges, 2**14)
        return self.sweeps >= self.most_sweeps or passes > _MOST_PASSES
