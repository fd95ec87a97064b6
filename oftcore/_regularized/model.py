"""The regularised model of one problem: its settings, and the units in which the iterations work."""

import math
from dataclasses import dataclass

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64
from oftcore._options import Options
from oftcore._problem import Problem

# The threshold of the paper's large experiments.
DEFAULT_TOL = 1e-3
# The virtual flow of most of the paper's experiments, as a share of the total supply.
DEFAULT_VIRTUAL_FLOW = 1e-4
# The default epsilon, as a share of the cost scale. It leaves NETGEN graphs 0.05% above the optimum.
DEFAULT_EPSILON = 0.035
# The entropy adds `epsilon * log(flow)` to each cost. Past this logarithm the default epsilon offsets it.
_HARMLESS_LOG_FLOW = 5.0
# Costs from here up stand for infinity, and are not the largest cost that `normalize` divides by.
_FORBIDDING_COST = 1e18
# What an unlimited edge is capped at, in the iterations' units: far above any flow, and safe to square.
_FLOW_CEILING = 1e60
# Costs are held within this many epsilons, so that sums of them stay finite.
_COST_CEILING = 1e200


@dataclass(frozen=True)
class Model:
    """Minimise `sum(cost * flow + epsilon * flow * (log(flow / reference) - 1))`. All in the caller's units.

    The iterations count flow in `flow_unit` and cost in `epsilon`; the `scaled_` methods give that data.
    """

    problem: Problem
    epsilon: float
    tol: float
    virtual_flow: float
    reference: float
    total_supply: float
    typical_flow: float
    cost_scale: float
    flow_unit: float

    def scaled_cost(self) -> F64:
        with np.errstate(over="ignore"):
            cost = self.problem.cost / self.epsilon
        cost += math.log(self.flow_unit) - math.log(self.reference)
        return np.clip(cost, -_COST_CEILING, _COST_CEILING, out=cost)

    def scaled_capacity(self) -> F64:
        capacity = self.problem.capacity
        if capacity is None:
            return np.full(self.problem.edges, _FLOW_CEILING)
        with np.errstate(over="ignore"):
            scaled = np.minimum(capacity / self.flow_unit, _FLOW_CEILING)
        scaled[numbers.unlimited(capacity, numbers.volume(self.problem))] = _FLOW_CEILING
        return scaled

    def scaled_lower(self) -> F64:
        lower = self.problem.lower
        return np.zeros(self.problem.edges) if lower is None else lower / self.flow_unit

    def scaled_supply(self) -> F64:
        return self.problem.supply / self.flow_unit

    def scaled_most_outflow(self) -> F64:
        """The bound `min(r, r + s)` on the paper's `q`, or `inf` at a node without a capacity."""
        problem = self.problem
        if problem.node_capacity is None:
            return np.full(problem.nodes, np.inf)
        most = np.add(problem.node_capacity, np.minimum(problem.supply, 0), dtype=np.float64)
        most[numbers.unlimited(problem.node_capacity, numbers.volume(problem))] = np.inf
        return most / self.flow_unit

    @property
    def negligible_flow(self) -> float:
        """A circulation that totals less counts as no flow: that is within `tol`, and has no residual."""
        return 0.0 if self.total_supply else min(self.tol, DEFAULT_TOL) * self.typical_flow

    @property
    def capacitated(self) -> bool:
        """Whether any edge or node has a capacity."""
        columns = (self.problem.capacity, self.problem.node_capacity)
        volume = numbers.volume(self.problem)
        return any(column is not None and not numbers.unlimited(column, volume).all() for column in columns)


def build_model(problem: Problem, options: Options) -> Model:
    """Apply `normalize`, and choose from the data what the options leave open."""
    total_supply = numbers.magnitude(np.maximum(problem.supply, 0))
    reference = (total_supply or 1.0) if options.normalize else 1.0
    typical_flow = total_supply / problem.nodes if total_supply else _circulating_flow(problem)
    cost_scale = _cost_scale(problem)
    if options.epsilon is None:
        log_flow = abs(math.log(typical_flow / reference))
        epsilon = DEFAULT_EPSILON * cost_scale / max(1.0, log_flow / _HARMLESS_LOG_FLOW)
    else:
        epsilon = options.epsilon * (_largest_cost(problem) if options.normalize else 1.0)
    if options.virtual_flow is None:
        virtual_flow = DEFAULT_VIRTUAL_FLOW * (total_supply or typical_flow)
    else:
        virtual_flow = options.virtual_flow * reference
    return Model(
        problem=problem,
        epsilon=float(epsilon),
        tol=options.tol or DEFAULT_TOL,
        virtual_flow=virtual_flow,
        reference=reference,
        total_supply=total_supply,
        typical_flow=typical_flow,
        cost_scale=cost_scale,
        # The paper's iterates depend on the unit of flow, so `paper` may not choose its own.
        flow_unit=reference if options.method == "paper" else typical_flow,
    )


def _cost_scale(problem: Problem) -> float:
    """The median, over the nodes, of the smallest cost other than 0 at each: flow keeps to such edges."""
    size = np.abs(problem.cost, dtype=np.float64)
    size[(size == 0) | (size >= _FORBIDDING_COST)] = np.inf
    cheapest = np.full(problem.nodes, np.inf)
    np.minimum.at(cheapest, problem.source, size)
    np.minimum.at(cheapest, problem.target, size)
    return _median(cheapest[np.isfinite(cheapest)]) or _largest_cost(problem)


def _largest_cost(problem: Problem) -> float:
    size = np.abs(problem.cost, dtype=np.float64)
    return float(size.max(where=size < _FORBIDDING_COST, initial=0) or size.max(initial=0) or 1)


def _circulating_flow(problem: Problem) -> float:
    """Without supplies, flow comes from lower bounds, and from negative edges that fill up."""
    amounts = [np.zeros(0)]
    if problem.lower is not None:
        amounts.append(problem.lower[problem.lower > 0])
    if problem.capacity is not None:
        capacity = problem.capacity[problem.cost < 0]
        amounts.append(capacity[(capacity > 0) & ~numbers.unlimited(capacity, 0)])
    return _median(np.concatenate(amounts)) or 1.0


def _median(values: F64) -> float:
    """The lower median, which no outlier moves even among two values; 0 if there are none."""
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0
