"""What a flow costs, and how well it keeps the constraints."""

from dataclasses import dataclass

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64, UNLIMITED, Numbers
from oftcore._errors import ProofError
from oftcore._options import Options
from oftcore._problem import Problem

# A node of fractional data balances within this share of what passes through it.
_BALANCE = 2.0**-36
# A node that is minute beside the total supply may be off by the rounding of that total, up to this share.
_MINUTE_BALANCE = 2.0**-20
# Each pass of the solver may move a supply by its rounding, and there are few passes.
_ROUNDINGS = 4


@dataclass(frozen=True)
class Measures:
    """A flow's figures, and the node sums that they come from."""

    objective: float
    objective_exact: int | None
    residual: float
    used: I64  # the edges with flow
    shipped: Numbers  # by node: its supply, or the part of it that is shipped under `unbalanced`
    imbalance: Numbers  # by node: shipped - outflow + inflow
    whole: bool  # whether the flow must keep the constraints exactly


def measure(problem: Problem, flow: Numbers, partial: bool = False) -> Measures:
    """Measure any flow. With `partial`, a node may ship any part of its supply."""
    used = np.flatnonzero(flow != 0)
    amount, cost = flow[used], problem.cost[used]
    supply = problem.supply
    exact_dtype = flow.dtype.kind == "i" or numbers.largest(amount) < 2.0**53
    whole = exact_dtype and numbers.is_whole(amount) and numbers.has_whole_flows(problem)
    if whole:
        amount, supply = amount.astype(np.int64), supply.astype(np.int64)
    moves = (problem.source[used], -amount), (problem.target[used], amount)
    if partial:
        net = -numbers.node_sums(np.zeros_like(supply), *moves)
        supply = np.clip(net, np.minimum(supply, 0), np.maximum(supply, 0))
    imbalance = numbers.node_sums(supply, *moves)

    exact = numbers.exact_dot(cost, amount) if whole and numbers.is_whole(problem.cost) else None
    objective = (
        float(exact) if exact is not None else float(np.multiply(cost, amount, dtype=np.float64).sum())
    )
    scale = numbers.magnitude(np.maximum(supply, 0)) or numbers.magnitude(amount) or 1.0
    return Measures(
        objective, exact, numbers.magnitude(imbalance) / 2 / scale, used, supply, imbalance, whole
    )


def is_partial(options: Options) -> bool:
    return options.unbalanced or options.max_flow


def balance_tolerance(size: F64, total: float) -> F64:
    """The imbalance allowed at nodes through which `size` passes, beyond the rounding of their supplies."""
    return np.maximum(_BALANCE * size, np.minimum(_MINUTE_BALANCE * size, 2.0**-50 * total))


def node_sizes(problem: Problem, flow: Numbers, used: I64) -> F64:
    """By node, the magnitudes that its balance adds up."""
    amount = np.abs(flow[used], dtype=np.float64)
    start = np.abs(problem.supply, dtype=np.float64)
    return numbers.node_sums(start, (problem.source[used], amount), (problem.target[used], amount))


def rounding_of_nodes(problem: Problem, size: F64) -> F64:
    """By node, the imbalance that the rounding of the data explains."""
    return _ROUNDINGS * (numbers.supply_rounding(problem) * np.abs(problem.supply) + numbers.ROUNDING * size)


def node_room(problem: Problem, flow: Numbers, measures: Measures) -> Numbers:
    """By node, its capacity less the larger of its inflow and outflow. With none, it is `inf` or 2^63."""
    assert problem.node_capacity is not None
    used, capacity = measures.used, problem.node_capacity
    amount = flow[used]
    if measures.whole:
        amount, capacity = amount.astype(np.int64), as_whole(capacity)
    return numbers.node_sums(capacity - np.maximum(measures.shipped, 0), (problem.target[used], -amount))


def as_whole(capacity: Numbers) -> I64:
    """Whole capacities as int64, with all that is too large as `UNLIMITED`."""
    if capacity.dtype.kind == "i":
        return capacity
    fits = capacity < 2.0**63
    return np.where(fits, np.where(fits, capacity, 0).astype(np.int64), UNLIMITED)


def check_bounds(problem: Problem, flow: Numbers | None) -> Numbers:
    """Return `flow` if it is there, finite, and within every edge's bounds."""
    if flow is None or flow.shape != (problem.edges,):
        raise ProofError(f"there is no flow for the {problem.edges} edges")
    lower, capacity = problem.lower, problem.capacity
    if flow.dtype.kind == "i":  # Compare as integers: float64 would round flows past 2^53.
        lower = None if lower is None or not numbers.is_whole(lower) else as_whole(lower)
        lower = problem.lower if lower is None else lower
        capacity = as_whole(capacity) if capacity is not None and numbers.is_whole(capacity) else capacity
    wrong = ~(flow >= (0 if lower is None else lower))
    if capacity is not None:
        wrong |= flow > capacity
    if flow.dtype.kind == "f":
        wrong |= np.isinf(flow)
    if wrong.any():
        edge = int(wrong.argmax())
        raise ProofError(f"the flow {flow[edge]} on edge {edge} is outside its bounds")
    return flow


def check_feasible(problem: Problem, flow: Numbers, measures: Measures) -> F64 | None:
    """Check balance and node capacities. Returns the nodes' tolerances, or `None` for whole numbers."""
    tolerance = None
    if not measures.whole:
        if numbers.has_whole_flows(problem) and numbers.largest(flow) < 2.0**53:
            raise ProofError("the flow is not whole, though supplies and bounds are")
        size = node_sizes(problem, flow, measures.used)
        tolerance = rounding_of_nodes(problem, size) + balance_tolerance(size, float(size.sum()))
    allowed = 0 if tolerance is None else tolerance
    _refuse(problem, np.abs(measures.imbalance), allowed, "is out of balance")
    if problem.node_capacity is not None:
        _refuse(problem, -node_room(problem, flow, measures), allowed, "is over its capacity")
    return tolerance


def _refuse(problem: Problem, excess: Numbers, allowed: F64 | int, fault: str) -> None:
    wrong = excess > allowed
    if wrong.any():
        node = int(wrong.argmax())
        raise ProofError(
            f"node {problem._labels([node])[0]!r} {fault} by {numbers.text(excess[node].item())}"
        )
