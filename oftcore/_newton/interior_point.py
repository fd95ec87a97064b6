"""A primal-dual interior-point method for minimum-cost flow, with or without entropy.

A Sinkhorn iteration couples only neighbours. A Newton step solves a weighted Laplacian, which couples all
nodes, so the number of steps hardly depends on the graph's diameter.

The invariant is that every flow is strictly inside its bounds, and that each bound's multiplier is above 0.
Each step aims at balanced nodes, and at products of distance and multiplier that all equal a falling `mu`.
A step solves twice with one Laplacian: a predictor, and a corrector for the predictor's second-order term
(Mehrotra, "On the Implementation of a Primal-Dual Interior Point Method", 1992). It costs O(edges) and that
Laplacian, and 10 to 35 steps are usual. Four things differ from the textbook method:

- The Laplacian may be solved roughly. What that leaves out of balance is part of the next step's aim.
- Among millions of edges some always block a long step. So those few stop short by themselves, and the step
  is as long as keeps the sum of what they cut off small.
- A *region* of consecutive edges in which much was cut off keeps its barrier until it has caught up. Else
  some stretches of a long network would be left with the wrong edges at their bounds, and never recover.
- The bounds are relaxed by a slack that falls with `mu`. Dead ends and full cuts leave a flow no interior,
  and without it their potentials would grow without end.
"""

import math
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64
from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.groups import Groups
from oftcore._kernels import interior_point as kernels
from oftcore._kernels.interior_point import LENGTHS, REGION_BITS, SHORTER
from oftcore._newton.laplacian.sequence import LaplacianSequence

# The share of the flow, and of the products, that a step may cut off.
_DAMAGE = 0.007
# No edge counts with more than this many times the mean, or a few would decide for all.
_MOST_DAMAGE = 30
# That is measured on this many edges.
_SAMPLE = 2**13
# A step aims at sigma times the mean product, where sigma = max(0.7 * (1 - last step's length), 0.15).
_CENTRING, _LEAST_CENTRING = 0.7, 0.15
# A region's next barrier is raised by this many times what was cut off in it or beside it, but is at most the
# next many times `mu`. It counts as lagging from the last many times the median on.
_HOLDING, _MOST_LAG, _LAGGING = 3, 20, 2
# A solve aims to leave at most this share of the free flow out of balance.
_IMBALANCE = 0.02
# The passes over the edges in one step, by edge, in the units of `Step.work`.
_STEP_WORK = 24
# The slack is `mu` over this many times the cost of crossing a square grid, which is then about the
# multiplier of an edge that cannot move. That must be above the true multipliers, or the relaxed problem is
# another one.
_STUCK_MULTIPLIER = 30
# The method has stalled if this many steps have not halved `mu`, or after the next in all.
_STALLED_STEPS, _MOST_STEPS = 10, 100
# A cost above this many median ones counts as that in the mean. One above the next is taken as never paid.
_OUTLIER, _FORBIDDING = 100, 1e6
# The first `mu` is this many times what an edge's first flow costs on average, and at least the next many
# times what the dearest one's does. Too much costs a step or two. With too little, the edges of a cut are
# slow to fill.
_FIRST_MU, _LEAST_FIRST_MU = 5, 0.01
# After a step at least this long, the multigrid's aggregates serve for one more.
_CALM_LENGTH = 0.8


def device_bytes(nodes: int, edges: int) -> int:
    """About the most that the method holds."""
    return 240 * edges + 280 * nodes + 2**23


class FlowGraph(NamedTuple):
    """A problem on the device. The ends are uint32, and the rest float64."""

    source: DeviceArray
    target: DeviceArray
    cost: DeviceArray
    lower: DeviceArray  # empty if there are no lower bounds
    span: DeviceArray  # capacity less lower bound, and finite
    supply: DeviceArray


class Standing(NamedTuple):
    """How the method stands after a step."""

    gap: float  # the sum of the products, which is the duality gap of a balanced flow, if no region lags
    objective: float  # without the entropy
    free_flow: float  # the sum of each flow's distance from its nearer bound


class InteriorPoint:
    """Minimises `sum(cost * flow + epsilon * flow * (log(flow) - 1))`, one `step` at a time."""

    def __init__(self, device: Device, graph: FlowGraph, shipped: float, epsilon: float = 0.0) -> None:
        """`shipped` is about the total supply, and above 0."""
        self._device, self._graph, self._epsilon = device, graph, epsilon
        xp, edges, nodes = device.xp, len(graph.source), len(graph.supply)
        self._laplacian = LaplacianSequence(device, graph.source, graph.target, nodes)
        self._leaving = Groups(device, *device.group(graph.source, nodes))
        self._entering = Groups(device, *device.group(graph.target, nodes))
        self._supply = graph.supply - self.outflow(graph.lower) if len(graph.lower) else graph.supply
        self._net_degree = self._leaving.sizes() - self._entering.sizes()

        flow = shipped / math.sqrt(nodes)  # about what an edge carries if the supply crosses a square grid
        self.mean_cost, self.mu = self._first_scales(flow)
        self._stuck_multiplier = _STUCK_MULTIPLIER * math.sqrt(nodes) * self.mean_cost
        self._slack = self.mu / self._stuck_multiplier
        self._x, self._z, self._y, self._weight, self._aim = (xp.empty(edges) for _ in range(5))
        first = graph.cost, graph.span, flow, self.mu, self._slack
        device.launch(kernels.centre_edges, edges, *first, self._x, self._z, self._y)
        self._free_flow = float(device.download(self._x.sum(keepdims=True))[0])
        self.potential = xp.zeros(nodes)
        self.steps = 0
        self._region_aims = np.zeros(1 + (edges >> REGION_BITS))
        self._centring, self._calm = 1.0, False
        self._mark, self._marked_at = math.inf, 0  # `mu` when it had last halved, and the step then

    @property
    def stalled(self) -> bool:
        """Whether the steps are not getting on, as happens if there is no feasible flow."""
        return self.steps >= min(self._marked_at + _STALLED_STEPS, _MOST_STEPS) or not math.isfinite(self.mu)

    @property
    def is_exact(self) -> bool:
        """Whether the Laplacians are solved by elimination alone."""
        return self._laplacian.is_exact

    @property
    def work(self) -> int:
        """So far, in the units of `Step.work`."""
        return _STEP_WORK * self.steps * len(self._x) + self._laplacian.work

    def _first_scales(self, flow: float) -> tuple[float, float]:
        """The mean cost, and the first `mu`."""
        device, xp, graph = self._device, self._device.xp, self._graph
        cost = xp.abs(graph.cost) + self._epsilon
        some = device.download(cost.take(xp.arange(0, len(cost), len(cost) // 1009 | 1)))
        median = float(np.median(some[some > 0])) if some.any() else 1.0
        first_flow = xp.minimum(graph.span, 2 * flow) / 2
        dearest = xp.where(cost < _FORBIDDING * median, cost * first_flow, 0.0).max(keepdims=True)
        xp.minimum(cost, _OUTLIER * median, out=cost)
        sums = cost.sum(keepdims=True) / len(cost), device.dot(cost, first_flow) / len(cost), dearest
        mean, spent, most_spent = map(float, device.download(xp.concatenate(sums)))
        return mean or median, max(_FIRST_MU * spent, _LEAST_FIRST_MU * most_spent) or median * flow

    def step(self, least_mu: float = 0.0, imbalance: float = math.inf) -> Standing:
        """One Newton step, which lowers `mu` to `least_mu` at most, and aims to leave at most `imbalance`."""
        device, graph, edges = self._device, self._graph, len(self._x)
        self.mu = max(self._centring * self.mu, min(least_mu, self.mu))
        old_slack, self._slack = self._slack, min(self._slack, self.mu / self._stuck_multiplier)
        goals = device.xp.empty((2, edges), np.float32)
        state = self._x, self._z, self._y, self._weight, self._aim, goals[0], goals[1]
        lag = device.upload(np.clip(self._region_aims / self.mu, 1, _MOST_LAG).astype(np.float32))
        given = *graph[:5], self.potential, lag, self._epsilon, self.mu, old_slack, self._slack
        device.launch(kernels.linearise, edges, *given, *state, weight=4)
        self._laplacian.set_weights(self._weight, similar=self._calm)

        newton = graph.span, *state, self.mu, self._slack
        step = self._balance(math.inf, follows=True)
        device.launch(kernels.correct, edges, *newton, *self._lengths(newton), weight=4)
        step += self._balance(2 * min(_IMBALANCE * self._free_flow, imbalance))
        primal, dual = self._lengths(newton)
        self._laplacian.release()
        device.launch(kernels.take_step, edges, *newton, primal, dual, weight=4)
        self.steps += 1
        length = min(primal, dual)
        self._centring = max(_CENTRING * (1 - length), _LEAST_CENTRING)
        self._set_barriers(products=self._aim, cut_off=goals[0])
        standing = self._measure()
        if math.isfinite(standing.gap):
            self.potential += dual * step
        self._free_flow, self._calm = standing.free_flow, length >= _CALM_LENGTH
        if self.mu < self._mark / 2:
            self._mark, self._marked_at = self.mu, self.steps
        return standing

    def _set_barriers(self, products: DeviceArray, cut_off: DeviceArray) -> None:
        """Measure `mu`, without the regions that lag, and choose each region's next. Waits."""
        device, xp, edges = self._device, self._device.xp, len(self._x)
        whole = edges >> REGION_BITS << REGION_BITS
        sizes = np.append(np.full(whole >> REGION_BITS, 2**REGION_BITS), edges - whole)

        def means(values: DeviceArray) -> F64:
            sums = values[:whole].reshape(-1, 2**REGION_BITS).sum(axis=1), values[whole:].sum(keepdims=True)
            return device.download(xp.concatenate(sums)) / np.maximum(2 * sizes, 1)

        reached, cut = means(products), np.pad(self.mu * means(cut_off), 1)
        nearby = np.maximum(cut[1:-1], np.maximum(cut[2:], cut[:-2]))
        self._region_aims = np.minimum(self._centring * reached + _HOLDING * nearby, reached)
        usual = np.median(reached[: max(1, len(reached) - 1)])
        self.mu = float(np.average(np.minimum(reached, _LAGGING * usual), weights=sizes))

    def _balance(self, most_residual: float, follows: bool = False) -> DeviceArray:
        """The change of the potentials that balances the flow aimed at. That flow is changed to match."""
        graph, edges = self._graph, len(self._x)
        step = self._laplacian.solve(self._unbalanced(self._aim), most_residual, follows)
        self._device.launch(
            kernels.follow_potentials, edges, *graph[:2], self._weight, step, self._aim, weight=2
        )
        return step

    def _lengths(self, newton: tuple[DeviceArray, ...]) -> tuple[float, float]:
        """Of the primal and the dual step."""
        primal = self._longest_step(newton, 0.0, _MOST_DAMAGE * self._free_flow / len(self._x))
        return primal, self._longest_step(newton, primal, _MOST_DAMAGE * self.mu)

    def _longest_step(self, newton: tuple[DeviceArray, ...], primal_length: float, most: float) -> float:
        """The longest primal step if `primal_length` is 0, and else the longest dual one. Waits."""
        device, samples = self._device, min(_SAMPLE, len(self._x))
        damage = device.xp.empty((LENGTHS + 1, samples))
        device.launch(
            kernels.try_lengths, samples, *newton, primal_length, most, damage.reshape(-1), weight=LENGTHS
        )
        sums = device.download(damage.sum(axis=1))
        damages, allowed = sums[:-1], _DAMAGE * sums[-1]
        if damages[0] <= allowed:
            return 1.0
        return float(np.interp(allowed, damages[::-1], SHORTER ** np.arange(LENGTHS)[::-1]))

    def _measure(self) -> Standing:
        device, graph, xp = self._device, self._graph, self._device.xp
        sums = device.dot(graph.cost, self._x), self._weight.sum(keepdims=True)
        objective, free_flow = map(float, device.download(xp.concatenate(sums)))
        return Standing(2 * len(self._x) * self.mu, objective, free_flow)

    def outflow(self, flow: DeviceArray) -> DeviceArray:
        """By node: outflow less inflow."""
        return self._leaving.sum(flow) - self._entering.sum(flow)

    def _unbalanced(self, x: DeviceArray) -> DeviceArray:
        return self._supply + self._slack * self._net_degree - self.outflow(x)

    def imbalance(self) -> float:
        """Half the summed absolute imbalance. Waits."""
        device = self._device
        return float(device.download(device.xp.abs(self._unbalanced(self._x)).sum(keepdims=True))[0]) / 2

    def end(self) -> None:
        """Free what only the steps need."""
        del self._laplacian, self._weight, self._aim

    def reduced_cost(self) -> DeviceArray:
        """By edge, as its multipliers have it."""
        return self._z - self._y

    def flow(self) -> DeviceArray:
        """By edge, above the lower bound and within the capacity."""
        xp = self._device.xp
        return xp.minimum(xp.maximum(self._x - self._slack, 0.0), self._graph.span)
