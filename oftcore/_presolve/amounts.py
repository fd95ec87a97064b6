"""Solve a form whose costs are small whole numbers, whatever its supplies and bounds: capacity scaling.

Each edge starts at the bound that its cost prefers, which leaves excesses at the nodes. A *pass* rounds them
to whole units and routes them through the residual network. Whole numbers that fit int64 take one exact pass,
and most fractional data one pass in float64. Otherwise passes in ever finer units follow, with the flow held
in Python integers, so that nothing is rounded until the end.

Invariant: the flow is within its bounds, and optimal for the supplies that it meets.
"""

import math
from dataclasses import replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, UNLIMITED
from oftcore._numbers.rounding import FLOAT64_ROUNDING
from oftcore._presolve.exact_passes import ExactFlow
from oftcore._presolve.form import Form
from oftcore._presolve.residual import Costs, Guess, Router
from oftcore._presolve.settling import is_beyond_units, is_settled, with_tails_served
from oftcore._presolve.sparse_flow import (
    SparseFlow,
    lower_bounds,
    merged,
    node_excess,
    node_turnover,
    preferred_bounds,
    residual_of,
)
from oftcore._presolve.units import NO_LIMIT, SUPPLY_BITS, rounded_up
from oftcore._solvers.network import MOST_SUPPLY, Answer, Network


def solve_amounts(
    form: Form, costs: Costs, router: Router, guess: Guess | None = None, strict: bool = False
) -> Answer:
    """An optimum under `costs`. With `strict`, fractional supplies too are met exactly, if they can be.

    A whole flow is int64, or Python integers if it may not fit.
    """
    flow, potential = preferred_bounds(form, costs), np.zeros(form.nodes, np.int64)
    if form.whole and (answer := _whole_pass(form, costs, flow, router, guess)):
        return answer
    if not form.whole and not strict and (passed := _float_pass(form, costs, flow, router, guess)):
        answer, flow, shift = passed
        excess = node_excess(form, form.supply, flow) - shift
        if is_settled(form, costs, flow, excess, answer.potential, 2.0**-53):
            return answer
        if served := with_tails_served(form, costs, flow, shift, answer.potential, router.context.threads):
            return served
        potential, guess, costs = answer.potential, None, replace(costs, objective_offset=None)
    return ExactFlow(form, costs, flow, potential).refine(router, guess, strict)


def _with_objective(network: Network, costs: Costs, flow: SparseFlow, unit: float, router: Router) -> Network:
    """With what a solver needs to judge a `gap`, in a pass that goes on from this flow, in this unit."""
    if costs.objective_offset is None or not router.context.options.gap:
        return network
    spent = float(np.multiply(costs.values[flow.edges], flow.amount, dtype=np.float64).sum())
    return replace(network, objective_offset=(costs.objective_offset + spent) / unit)


def _whole_pass(
    form: Form, costs: Costs, flow: SparseFlow, router: Router, guess: Guess | None
) -> Answer | None:
    """The optimum, or `None` if int64 might overflow."""
    excess, lower = node_excess(form, form.supply, flow), lower_bounds(form, flow.edges)
    reach = max(numbers.largest(flow.amount), numbers.largest(lower), numbers.magnitude(excess) / 2)
    if max([reach, *(abs(int(amount)) for amount in form.dummy_supply)]) >= MOST_SUPPLY:
        return None
    residual, fall = residual_of(form, costs, flow, flow.amount - lower, router.context.threads)
    rise = form.capacity
    if form.lower is not None:
        rise = numbers.copied(rise, 0, router.context.threads)
        rise[flow.edges] = np.minimum(rise[flow.edges], UNLIMITED + np.minimum(flow.amount, 0)) - flow.amount
    network = residual.network(rise, fall, numbers.as_whole(excess))
    start = residual.start(network, guess, flow.edges, flow.amount, 1)
    answer = router.solve(_with_objective(network, costs, flow, 1, router), start)
    result = residual.edge_changes(answer.flow)
    result[flow.edges] += flow.amount
    return Answer(result, answer.potential)


def _float_pass(
    form: Form, costs: Costs, flow: SparseFlow, router: Router, guess: Guess | None
) -> tuple[Answer, SparseFlow, F64] | None:
    """A flow that is right to about 2^-53 of the whole, in both forms, and how far its supplies had to move.

    `None` if there is nothing to route, or too much for float64.
    """
    assert form.rounding is not None
    excess, threads = node_excess(form, form.supply, flow), router.context.threads
    needed = max(numbers.magnitude(excess[excess > 0]), numbers.magnitude(excess[excess < 0]))
    if not 0 < needed < math.inf:
        return None
    exponent = max(math.ceil(math.log2(needed)) - SUPPLY_BITS, -numbers.FRACTION_BITS)
    unit = 2.0**exponent

    residual, spare = residual_of(form, costs, flow, flow.amount - lower_bounds(form, flow.edges), threads)
    rise, fall = rounded_up(form.capacity, exponent, threads), rounded_up(spare, exponent)
    if form.lower is not None:
        rise[flow.edges] = rounded_up(form.capacity[flow.edges] - flow.amount, exponent)
    wanted = np.rint(excess / unit).astype(np.int64)
    network = residual.network(rise, fall, wanted)
    leeway = form.rounding + FLOAT64_ROUNDING * node_turnover(form, flow)
    least = np.minimum(-rounded_up(leeway - excess, exponent), wanted)
    most = np.maximum(rounded_up(excess + leeway, exponent), wanted)
    start = residual.start(network, guess, flow.edges, flow.amount, unit)
    network = _with_objective(network, costs, flow, unit, router)
    answer, supply = router.solve_within(network, least, most, leeway, start)

    change = residual.edge_changes(answer.flow)
    changed = numbers.where(lambda part: change[part] != 0, len(change), threads)
    units, reversible = change[changed], residual.reversible
    filled = changed[(units == rise[changed]) & (units < NO_LIMIT)]
    emptied = reversible[(change[reversible] == -fall) & (fall > 0) & (fall < NO_LIMIT)]
    # The units' array becomes the flow's: a 0 has the same bits in both.
    result = change.view(np.float64)
    result[changed], result[flow.edges] = 0, flow.amount
    result[changed] = np.clip(
        result[changed] + units * unit, lower_bounds(form, changed), form.capacity[changed]
    )
    # Sums round, so an edge whose arc is full is put exactly at its bound.
    result[filled], result[emptied] = form.capacity[filled], lower_bounds(form, emptied)
    edges = merged(flow.edges, changed)
    shift = np.clip(
        (wanted - supply) * unit * is_beyond_units(wanted - supply), -form.rounding, form.rounding
    )
    return Answer(result, answer.potential), SparseFlow(edges, result[edges]), shift
