"""Solve a form whose costs are small whole numbers, whatever its supplies and bounds.

Each edge starts at the bound that its cost prefers. What the nodes then lack is rounded to whole units and
routed as a `Network`. Amounts too fine for those units are left over, and a further pass routes them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64, UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._exact.effort import Effort
from oftcore._exact.form import Form
from oftcore._exact.network import MOST_SUPPLY, Answer, Network, NoFlow, OutOfTime, Start
from oftcore._exact.route import solve_network
from oftcore._proof.flows import balance_tolerance

# Rounded supplies sum to about 2^this: finer than float64, with room left for cost scaling's excesses.
_SUPPLY_BITS = 56
# A pass gains about 40 bits, so this spans any range of amounts that float64 can balance.
_MOST_PASSES = 8


@dataclass(frozen=True)
class Guess:
    """An earlier flow on the form's edges, and potentials in the units of the costs."""

    flow: Numbers
    potential: Numbers
    error: float | None = None


def solve_amounts(
    form: Form, cost: I64, longest_path: int, effort: Effort, guess: Guess | None = None, strict: bool = False
) -> Answer:
    """An optimum under `cost`, which is at least 0 on unlimited edges. `strict` balances to the last bits."""
    backward = np.flatnonzero(cost < 0) if cost.min(initial=0) < 0 else np.zeros(0, np.int64)
    plain = form.whole and form.lower is None and not len(backward)
    if plain and numbers.magnitude(form.supply) < 2.0 * MOST_SUPPLY:
        network = Network(form.source, form.target, cost, form.capacity, form.supply, longest_path)
        return _solve(network, effort, _start(network, guess.flow if guess else None, guess))

    flow = np.zeros(len(cost), form.capacity.dtype) if form.lower is None else form.lower.copy()
    flow[backward] = form.capacity[backward]
    potential = np.zeros(form.nodes, np.int64)
    for done in range(_MOST_PASSES):
        lack, least, most = _imbalance(form, flow, strict, first=not done)
        if not lack.any():
            break
        reduced = cost - (potential[form.source] - potential[form.target]) if done else cost
        try:
            bound = longest_path + int(np.ptp(potential))
            potential += _route(
                form, flow, reduced, (lack, least, most), bound, effort, None if done else guess
            )
        except OutOfTime as stop:
            raise OutOfTime(potential + stop.potential) from None
        effort.objective_offset = None
    return Answer(flow, potential)


def _imbalance(form: Form, flow: Numbers, strict: bool, first: bool) -> tuple[Numbers, F64, F64]:
    """What each node has to send out, and the least and most that rounding would let it send instead."""
    used = np.flatnonzero(flow != 0)
    source, target, amount = form.source[used], form.target[used], flow[used]
    lack = numbers.node_sums(form.supply, (source, -amount), (target, amount))
    if form.rounding is None:
        return lack, lack.astype(np.float64), lack.astype(np.float64)
    size = numbers.node_sums(np.abs(form.supply), (source, np.abs(amount)), (target, np.abs(amount)))
    rounding = form.rounding + numbers.ROUNDING * size
    if first:
        return lack, lack - rounding, lack + rounding
    allowed = 2 * rounding + (0 if strict else balance_tolerance(size, float(size.sum())) / 4)
    settled = np.abs(lack) <= 1.5 * allowed
    least = np.where(settled, np.minimum(lack - allowed, 0), lack - rounding)
    most = np.where(settled, np.maximum(lack + allowed, 0), lack + rounding)
    return np.where(settled, 0, lack), least, most


def _route(
    form: Form,
    flow: Numbers,
    cost: I64,
    imbalance: tuple[Numbers, F64, F64],
    longest_path: int,
    effort: Effort,
    guess: Guess | None,
) -> I64:
    """One pass: change `flow` in place, and return the change of the potentials."""
    lack, least, most = imbalance
    needed = max(numbers.magnitude(lack[lack > 0]), numbers.magnitude(lack[lack < 0]))
    exact = form.whole and needed < MOST_SUPPLY
    unit = 1.0 if exact else 2.0 ** max(math.ceil(math.log2(needed)) - _SUPPLY_BITS, -1000)

    # An edge can gain flow at its cost, or lose flow at minus that; only a free edge may do either.
    count = len(cost)
    turned = np.flatnonzero(cost < 0)
    free = np.flatnonzero((cost == 0) & (flow > (0 if form.lower is None else form.lower)))
    edges, losing = np.concatenate([turned, free]), np.concatenate([turned, count + np.arange(len(free))])
    floor = np.zeros_like(flow[edges]) if form.lower is None else form.lower[edges]
    room = _difference(form.capacity, flow) if flow.any() else form.capacity
    room = _extended(room, len(free), losing, _difference(flow[edges], floor))
    network = Network(
        _extended(form.source, len(free), losing, form.target[edges]),
        _extended(form.target, len(free), losing, form.source[edges]),
        _extended(cost, len(free), losing, -cost[edges]),
        room if exact else _units(room, unit, np.ceil),
        lack if exact else _units(lack, unit, np.rint),
        longest_path,
    )
    earlier = None
    if guess is not None:
        earlier = (
            np.concatenate([np.where(cost < 0, flow - guess.flow, guess.flow - flow), np.zeros(len(free))])
            / unit
        )
    if effort.objective_offset is not None and effort.options.gap:
        effort.objective_offset += float(np.multiply(cost, flow, dtype=np.float64).sum())
        effort.objective_offset /= unit
    start = _start(network, earlier, guess)
    if exact:
        answer = _solve(network, effort, start)
    else:
        below = np.maximum(network.supply - _units(least, unit, np.floor), 0) + (lack != 0)
        above = np.maximum(_units(most, unit, np.ceil) - network.supply, 0) + (lack != 0)
        answer = _solve_rounded(network, below, above, effort, start)

    moved = np.flatnonzero(answer.flow)
    units = answer.flow[moved]
    full = units == network.capacity[moved]
    if form.whole and not exact and numbers.largest(units[~full]) * unit >= 2.0**63:
        raise InvalidProblem("an edge would carry 2^63 or more, which whole-number flows cannot hold")
    amount = np.where(full, room[moved], units * (int(unit) if form.whole else unit))
    edge_of, sign = (
        np.concatenate([np.arange(count, dtype=np.int32), free])[moved],
        np.ones(len(room), np.int8),
    )
    sign[losing] = -1
    before = flow[edge_of]
    np.add.at(flow, edge_of, sign[moved] * amount)
    if not form.whole:  # Sums round, so put a flow that is at a bound, or at 0, exactly there.
        reduced = cost[edge_of] - (
            answer.potential[form.source[edge_of]] - answer.potential[form.target[edge_of]]
        )
        low, high = 0 if form.lower is None else form.lower[edge_of], form.capacity[edge_of]
        at_bound = np.where(sign[moved] > 0, high, low)
        single = full & ((reduced != 0) | ~np.isin(edge_of, free))
        cancelled = np.abs(flow[edge_of]) <= 4 * numbers.ROUNDING * np.abs(before)
        flow[edge_of] = np.clip(np.where(cancelled, 0, flow[edge_of]), low, high)
        flow[edge_of[single]] = at_bound[single]
    return answer.potential


def _difference(high: Numbers, low: Numbers) -> Numbers:
    """`high - low`, where `high >= low`. An int64 difference that would overflow is `UNLIMITED`."""
    difference = high - low
    if difference.dtype.kind == "i":
        difference[difference < 0] = UNLIMITED
    return difference


def _extended(column: Numbers, more: int, places: I64, values: Numbers) -> Numbers:
    """`column`, longer by `more`, with `values` at `places`. It is copied only if it changes."""
    if not len(places):
        return column
    column = np.concatenate([column, np.zeros(more, column.dtype)])
    column[places] = values
    return column


def _units(amounts: Numbers, unit: float, rounded: np.ufunc) -> I64:
    limit = 2.0 ** (_SUPPLY_BITS + 2)
    units = np.clip(amounts, -limit * unit, limit * unit) / unit
    return rounded(units, out=units).astype(np.int64)


def _start(network: Network, flow: Numbers | None, guess: Guess | None) -> Start | None:
    if guess is None or flow is None:
        return None
    core = np.flatnonzero(flow > 0)
    error = network.typical_cost / 100 if guess.error is None else guess.error
    return Start(guess.potential, core, np.minimum(flow[core], network.useful_capacity(core)), error)


def _solve(network: Network, effort: Effort, start: Start | None) -> Answer:
    """Like `solve_network`, but a `NoFlow` always has its cuts."""
    try:
        return solve_network(network, effort, start)
    except NoFlow as failure:
        if failure.cuts:
            raise
    from oftcore._exact.max_flow import feasible_flow

    effort.begin("max-flow")
    feasible_flow(network.source, network.target, network.useful_capacity(), network.supply, effort.clock)
    raise AssertionError("one solver found no flow, and another found one")


def _solve_rounded(network: Network, below: I64, above: I64, effort: Effort, start: Start | None) -> Answer:
    """Solve with supplies that may each move `below` down or `above` up, and do so only where they must."""
    surplus = int(network.supply.sum())
    give = below if surplus > 0 else above
    order = np.flatnonzero(give)
    order = order[np.argsort(-give[order], kind="stable")]
    before = np.cumsum(np.minimum(give[order], abs(surplus)), dtype=np.float64) - np.minimum(
        give[order], abs(surplus)
    )
    moved = np.zeros(network.nodes, np.int64)
    moved[order] = -np.sign(surplus) * np.minimum(
        give[order], np.maximum(abs(surplus) - before, 0).astype(np.int64)
    )
    supply, flow = network.supply + moved, None
    if not supply.sum():
        try:
            return _solve(replace(network, supply=supply), effort, start)
        except NoFlow as failure:
            flow = failure.most_flow
    supply = _routable_supply(replace(network, supply=supply), below + moved, above - moved, flow, effort)
    return _solve(replace(network, supply=supply), effort, start)


def _routable_supply(network: Network, below: I64, above: I64, flow: I64 | None, effort: Effort) -> I64:
    """Go on from a maximum `flow`, with a hub that takes up to `below` from a node or gives up to `above`."""
    from oftcore._exact.max_flow import feasible_flow

    loose, hub = np.flatnonzero(below | above), network.nodes
    hubs = np.full(len(loose), hub)
    source = np.concatenate([network.source, loose, hubs], dtype=np.int32)
    target = np.concatenate([network.target, hubs, loose], dtype=np.int32)
    capacity = np.concatenate([network.capacity, below[loose], above[loose]])
    supply = np.append(network.supply, -network.supply.sum())
    begun = None if flow is None else np.concatenate([flow, np.zeros(2 * len(loose), np.int64)])
    try:
        taken, given = feasible_flow(source, target, capacity, supply, effort.clock, begun)[
            network.edges :
        ].reshape(2, -1)
    except NoFlow as failure:
        raise NoFlow(*(cut[:hub] for cut in failure.cuts)) from None
    except OutOfTime:
        raise OutOfTime(np.zeros(hub)) from None
    supply[loose] += given - taken
    return supply[:hub]
