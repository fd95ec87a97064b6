"""Primal feasibility: what a flow costs and ships, and whether it keeps the constraints.

Whole numbers are checked exactly. Fractional data has a tolerance, which follows what is shipped and never
what is only offered, and which no needless circulation in the flow can widen.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I32, I64, UNLIMITED, Numbers
from oftcore._errors import ProofError
from oftcore._numbers.rounding import FLOAT64_ROUNDING, Rounding, balance_tolerance, forced_flow
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._proof.certificates import Crossing
from oftcore._proof.circulation import without_cycles

# A supply may be off by this many times its rounding.
_ROUNDINGS = 4
# Where a part is shipped, that amount is itself computed, and is right to this share.
SHIPPED_ERROR = 2.0**-32


@dataclass(frozen=True)
class Measures:
    """A flow's figures, and the node sums that they come from."""

    objective: float
    objective_exact: int | None
    residual: float
    shipped: int | float
    used: I64  # the edges with flow
    amount: Numbers  # their flow
    supply: Numbers  # by node: its supply or, where that is a limit, the net outflow nearest the flow's
    imbalance: Numbers  # by node: supply - outflow + inflow
    whole: bool  # whether the flow must keep the constraints exactly


@dataclass(frozen=True)
class Tolerance:
    """By node, what fractional data may be off by."""

    rounding: F64  # the imbalance that the rounding of the data explains
    balance: F64  # all that is allowed
    capped: bool  # whether it would be wider if more circulation counted
    largest_size: float


def measure(
    problem: Problem, flow: Numbers, options: Options | None = None, used: I64 | None = None
) -> Measures:
    """Measure any flow. `used` are its edges with flow, if they are known."""
    options = options or Options()
    used = np.flatnonzero(flow != 0) if used is None else used
    amount, cost = flow[used], problem.cost[used]
    whole = _is_whole(problem, options, amount)
    amount = amount.astype(np.int64 if whole else np.float64, copy=False)
    outflow = numbers.net_outflow(problem.nodes, *_without_loops(problem, used, amount))

    supply = problem.supply
    if not whole:
        supply = supply.astype(np.float64, copy=False)
    elif outflow.dtype.kind == "O" or numbers.largest(outflow) >= 2.0**61:
        outflow, supply = outflow.astype(object), numbers.as_integers(supply)
    else:
        supply = numbers.as_whole(supply)
    if options.ships_part:
        supply = np.clip(outflow, np.minimum(supply, 0), np.maximum(supply, 0))
    elif options.supply_type != "eq":
        supply = (np.maximum if options.supply_type == "geq" else np.minimum)(outflow, supply)
    imbalance = numbers.difference(supply, outflow) if supply.dtype.kind == "i" else supply - outflow

    exact = numbers.exact_dot(cost, amount) if whole and numbers.is_whole(problem.cost) else None
    objective = numbers.dot(cost, amount) if exact is None else numbers.rounded(exact)
    shipped = numbers.total(supply[supply > 0])
    residual = numbers.magnitude(imbalance) / 2 / (shipped or numbers.magnitude(amount) or 1.0)
    return Measures(objective, exact, residual, shipped, used, amount, supply, imbalance, whole)


def _is_whole(problem: Problem, options: Options, amount: Numbers) -> bool:
    if options.has_fractional_amount:
        return False
    if amount.dtype.kind == "f":
        fits = numbers.is_whole(amount) and numbers.largest(amount) < 2.0**63
        return fits and numbers.has_whole_flows(problem)
    if options.ships_part:  # A supply such as 1e20 may be whole by rounding, but then it is only a limit.
        return all(map(numbers.is_whole, (problem.supply, problem.lower, *_capacities(problem))))
    return numbers.has_whole_flows(problem)


def _capacities(problem: Problem) -> tuple[Numbers | None, Numbers | None]:
    return problem.capacity, problem.node_capacity


def _without_loops(problem: Problem, edges: I64, amount: Numbers) -> tuple[I32, I32, Numbers]:
    source, target = problem.source[edges], problem.target[edges]
    loops = source == target
    return (source[~loops], target[~loops], amount[~loops]) if loops.any() else (source, target, amount)


def node_sizes(problem: Problem, measures: Measures) -> F64:
    """By node, the magnitudes that its balance adds up, but for needless circulation.

    A cycle is needless unless bounds force its flow, or one of its edges earns something.
    """
    used, amount = measures.used, measures.amount
    source, target = problem.source[used], problem.target[used]
    size = np.where(source == target, 0, np.abs(amount))
    needed = size * (np.sign(problem.cost[used]) * amount < 0)
    if problem.lower is not None:
        forced = problem.lower[used]
        forced = forced if problem.capacity is None else np.maximum(forced, -problem.capacity[used])
        needed = np.clip(forced, needed, size)
        source, target = np.where(amount < 0, (target, source), (source, target))
    size = needed + without_cycles(source, target, size - needed, problem.nodes)
    return numbers.node_sums(np.abs(measures.supply), (source, size), (target, size))


def tolerance(
    problem: Problem, options: Options, measures: Measures, size: F64, circulation: float
) -> Tolerance:
    """Of a node's `size`, no more counts than is shipped, is forced by bounds, or is `circulation`."""
    forced = forced_flow(problem.source, problem.target, problem.lower, problem.capacity, problem.nodes)
    supply = np.abs(measures.supply)
    most = 2 * (numbers.magnitude(supply) + forced.sum() + circulation)
    capped, size = bool(size.max(initial=0) > most), np.minimum(size, most)
    rounding = _ROUNDINGS * (Rounding(problem).of(supply, forced) + FLOAT64_ROUNDING * size)
    balance = rounding + balance_tolerance(size)
    if options.ships_part:
        # Earlier releases computed what is shipped from what is offered, and their answers must verify.
        offered = np.nan_to_num(np.abs(problem.supply, dtype=np.float64), posinf=0)
        error = _ROUNDINGS * FLOAT64_ROUNDING * offered + balance_tolerance(size, numbers.magnitude(offered))
        balance += np.minimum(error, SHIPPED_ERROR * measures.shipped)
    return Tolerance(rounding, balance, capped, float(size.max(initial=0)))


def node_room(problem: Problem, measures: Measures) -> F64:
    """By node, its capacity less the larger of its inflow and outflow; `inf` where it has none."""
    assert problem.node_capacity is not None
    capacity, given = problem.node_capacity, np.maximum(measures.supply, 0)
    inflow = (problem.target[measures.used], -measures.amount)
    if measures.whole:
        room = numbers.node_sums(numbers.as_whole(capacity) - given, inflow).astype(np.float64)
    else:
        room = numbers.node_sums(capacity - given, inflow)
    return np.where(numbers.unlimited(capacity, numbers.volume(problem)), np.inf, room)


def require_flow(problem: Problem, flow: Numbers | None) -> Numbers:
    if flow is None or flow.shape != (problem.edges,):
        raise ProofError(f"there is no flow for the {problem.edges} edges")
    return flow


def check_bounds(problem: Problem, flow: Numbers, edges: I64 | None = None) -> None:
    """Check that the flow is finite and within its bounds, on all edges or on these."""
    chosen = slice(None) if edges is None else edges
    amount = flow[chosen]
    lower = None if problem.lower is None else problem.lower[chosen]
    capacity = None if problem.capacity is None else problem.capacity[chosen]
    if (
        amount.dtype.kind == "f"
        and numbers.largest(amount) < 2.0**63
        and _is_whole(problem, Options(), amount)
    ):
        amount = amount.astype(np.int64)
    if amount.dtype.kind == "i":  # Compare as integers: float64 would round flows past 2^53.
        lower = lower if lower is None or not numbers.is_whole(lower) else numbers.as_whole(lower)
        if capacity is not None and numbers.is_whole(capacity):
            capacity = numbers.as_whole(capacity)
    wrong = ~(amount >= (0 if lower is None else lower))
    if capacity is not None:
        over = amount > capacity
        wrong |= over & (capacity != UNLIMITED) if capacity.dtype.kind == "i" else over
    if amount.dtype.kind == "f":
        wrong |= np.isinf(amount)
    if wrong.any():
        edge = int(wrong.argmax() if edges is None else edges[wrong.argmax()])
        raise ProofError(f"the flow {flow[edge]} on edge {edge} is outside its bounds")


def check_balance(problem: Problem, options: Options, measures: Measures, allowed: Tolerance | None) -> None:
    """Check the nodes' balance and capacities. `allowed` is `None` for whole numbers."""
    if allowed is not None and not options.has_fractional_amount and numbers.has_whole_flows(problem):
        passes_int64 = numbers.largest(measures.amount) >= 2.0**63 and allowed.largest_size > 1.99 * 2.0**63
        if not passes_int64:
            raise ProofError("the flow is not whole, though supplies and bounds are")
    most = 0 if allowed is None else allowed.balance
    _refuse(problem, np.abs(measures.imbalance), most, "is out of balance")
    if problem.node_capacity is not None:
        if allowed is not None:  # Self-loops and cycles count against a capacity, and their sum is rounded.
            most = most + _ROUNDINGS * FLOAT64_ROUNDING * problem.node_capacity
        _refuse(problem, -node_room(problem, measures), most, "is over its capacity")


def check_feasible(problem: Problem, options: Options, flow: Numbers | None) -> None:
    """Check a flow that comes without potentials."""
    flow = require_flow(problem, flow)
    check_bounds(problem, flow)
    measures, allowed = measure(problem, flow, options), None
    if not measures.whole:
        allowed = tolerance(problem, options, measures, node_sizes(problem, measures), 0.0)
    check_balance(problem, options, measures, allowed)
    if options.ships_part and not options.max_flow:
        check_shipped(problem, options, measures, allowed)


def check_shipped(
    problem: Problem,
    options: Options,
    measures: Measures,
    allowed: Tolerance | None,
    cut: Crossing | None = None,
) -> None:
    """Check that the flow ships the `amount`, or else as much as the totals and a minimum `cut` allow."""
    shipped, error = measures.shipped, 0.0
    if allowed is not None:
        rounding = allowed.rounding if problem.lower is not None else allowed.rounding[problem.supply != 0]
        error = SHIPPED_ERROR * shipped + float(rounding.sum())
    if options.amount is not None:
        if not shipped < np.inf or abs(Fraction(shipped) - Fraction(options.amount)) > error:
            wanted = numbers.text(options.amount)
            raise ProofError(f"the flow ships {numbers.text(shipped)}, and not the amount {wanted}")
        return
    most = min(numbers.exact_total(np.maximum(sign * problem.supply, 0)) for sign in (1, -1))
    most = most if cut is None else min(most, cut.most_shipped)
    if most > (shipped if allowed is None else shipped + error):
        raise ProofError(f"the flow ships {numbers.text(shipped)}, and {numbers.text(most)} is not ruled out")


def _refuse(problem: Problem, excess: Numbers, allowed: F64 | int, fault: str) -> None:
    wrong = ~(excess <= allowed)
    if wrong.any():
        node = int(wrong.argmax())
        raise ProofError(f"node {problem._labels([node])[0]!r} {fault} by {numbers.text(excess[node])}")
