"""Solve a form whatever its costs, by rounding them down to whole units that no path can overflow.

Where one rounding is too coarse, the reduced costs that it leaves are rounded again in finer units, and the
flow is solved again from where it stands. Costs that are whole end in units of 1, and so are met exactly.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64, Bools, Numbers
from oftcore._exact.amounts import Guess, solve_amounts
from oftcore._exact.effort import Effort
from oftcore._exact.form import Form
from oftcore._exact.network import LONGEST_PATH, Answer, NoFlow, OutOfTime, sample

# Costs above a jump by 2^this are stand-ins for infinity, if the costs below it are no mere sprinkling.
_TIER_BITS, _TIER_SHARE = 20, 0.05
# A round gains 15 bits or more on any graph that fits in memory.
_MOST_ROUNDS = 80


class Unbounded(Exception):
    def __init__(self, cycle: I64) -> None:
        self.cycle = cycle


def answers(form: Form, effort: Effort, guess: Guess | None) -> Iterator[Answer]:
    """Ever better answers, for the proof to take the first that is good enough.

    Raises `NoFlow`, `Unbounded` (whether or not there is a flow) and `OutOfTime`.
    """
    if numbers.is_whole(form.cost) and (bound := _path_bound(form.cost, form.nodes)) <= LONGEST_PATH:
        yield from _whole_answers(form, math.ceil(bound), effort, guess)
        return
    tiers = _tier_tops(form.cost)
    for top in tiers:  # First without the forbidden edges: they are seldom needed.
        allowed = form.cost <= top
        if form.lower is not None:
            allowed |= form.lower != 0
        with suppress(NoFlow, Unbounded):
            if not allowed.all():
                first = next(
                    answers(form.only(allowed), effort, guess and replace(guess, flow=guess.flow[allowed]))
                )
                drop = first.potential[form.source[~allowed]] - first.potential[form.target[~allowed]]
                if (form.cost[~allowed] >= drop).all():
                    flow = np.zeros_like(form.capacity)
                    flow[allowed] = first.flow
                    yield Answer(flow, first.potential)
    yield from _rounded_answers(form, tiers[0] * 2.0**-40 if tiers else math.inf, effort, guess)


def _path_bound(cost: Numbers, nodes: int) -> float:
    bound = numbers.largest(cost) * nodes
    return (
        bound if bound < LONGEST_PATH / 2 and cost.dtype.kind == "i" else min(bound, numbers.magnitude(cost))
    ) * (1 + 2**-40)


def _tier_tops(cost: Numbers) -> list[float]:
    """For each wide jump in the sizes of the costs, from the lowest: a size just above those below it."""
    exponents = np.frexp(cost[cost != 0].astype(np.float64))[1]
    if not len(exponents):
        return []
    counts = np.bincount(exponents - exponents.min())
    present = np.flatnonzero(counts)
    jumps = (np.diff(present) >= _TIER_BITS) & (
        np.cumsum(counts)[present[:-1]] >= _TIER_SHARE * len(exponents)
    )
    return [2.0 ** int(exponent) for exponent in present[:-1][jumps] + exponents.min()]


def _lifting_potential(form: Form, cost: Numbers) -> tuple[Numbers, Bools] | None:
    """Potentials under which no roomy edge is negative, and those edges; `None` if none is negative anyway.

    A negative edge starts out full. That cannot be done to an unlimited edge, and is clumsy for a roomy one.
    """
    if cost.min(initial=0) >= 0:
        return None
    from oftcore._exact.cycles import NegativeCycle, least_potentials

    roomy = form.capacity > min(numbers.magnitude(form.supply) + numbers.magnitude(form.lower), 2.0**62)
    unlimited = form.capacity == form.no_limit
    # Few and small bounded edges are not worth the search, nor the wait for its kernel.
    worthwhile = len(cost) > 2**14 or numbers.largest(form.capacity[~unlimited]) > 2**40
    for edges in ([roomy | unlimited] if worthwhile else []) + [unlimited]:
        if not (cost[edges] < 0).any():
            return None
        try:
            return least_potentials(form.nodes, form.source[edges], form.target[edges], cost[edges]), edges
        except NegativeCycle as found:
            cycle = np.flatnonzero(edges)[found.edges]
            if unlimited[cycle].all():
                raise Unbounded(cycle) from None
    raise AssertionError("a cycle of unlimited edges has a limit")


def _whole_answers(form: Form, bound: int, effort: Effort, guess: Guess | None) -> Iterator[Answer]:
    cost, lift = form.cost.astype(np.int64, copy=False), np.zeros(form.nodes, np.int64)
    effort.objective_offset, effort.cost_unit = 0.0, 1.0
    if lifted := _lifting_potential(form, cost):
        lift = lifted[0]
        cost, bound = cost - (lift[form.source] - lift[form.target]), bound + int(lift.max())
        effort.objective_offset = float(np.multiply(lift, form.supply, dtype=np.float64).sum())
        guess = guess and replace(guess, potential=guess.potential - lift)
    for strict in (False, True):
        try:
            answer = solve_amounts(form, cost, bound, effort, guess, strict)
        except OutOfTime as stop:
            raise OutOfTime(lift + stop.potential) from None
        yield Answer(answer.flow, lift + answer.potential)
        effort.objective_offset, guess = None, Guess(answer.flow, answer.potential)


@dataclass(frozen=True)
class _Wide:
    """Numbers of twice float64's precision, as the sum of two."""

    high: F64
    low: F64 | float = 0.0

    @staticmethod
    def of(values: Numbers, unit: float = 1.0) -> "_Wide":
        if values.dtype.kind == "f":
            return _Wide(values if unit == 1 else values * unit)
        high, low = (part.astype(np.float64) for part in (values >> 32, values & 0xFFFFFFFF))
        return _Wide(high * (2.0**32 * unit)).plus(low * unit)

    def plus(self, other: "F64 | float") -> "_Wide":
        high, error = _sum_and_error(self.high, other)
        return _Wide(*_sum_and_error(high, error + self.low))

    def add(self, other: "_Wide") -> "_Wide":
        return self.plus(other.high).plus(other.low)

    def units(self, unit: float, limit: float) -> I64:
        """Rounded down to whole units, after clipping to `limit`."""
        high = np.clip(self.high, -limit, limit) / unit
        units = np.floor(high)
        if isinstance(self.low, float):
            return units.astype(np.int64)
        rest = np.where((units == high) & (np.abs(self.high) <= limit), self.low, 0) / unit
        return units.astype(np.int64) + np.floor(rest).astype(np.int64)


def _sum_and_error(one: F64, two: F64 | float) -> tuple[F64, F64]:
    total = one + two
    part = total - one
    return total, (one - (total - part)) + (two - part)


def _rounded_answers(form: Form, fine_enough: float, effort: Effort, guess: Guess | None) -> Iterator[Answer]:
    whole = numbers.is_whole(form.cost)
    reduced, potential = _Wide.of(form.cost), _Wide(np.zeros(form.nodes))
    effort.objective_offset = 0.0
    if lifted := _lifting_potential(form, form.cost.astype(np.float64)):
        lift, edges = lifted
        reduced, potential = reduced.plus(-lift[form.source]).plus(lift[form.target]), _Wide(lift)
        noise = edges & (reduced.high < 0)
        reduced = _Wide(np.where(noise, 0, reduced.high), np.where(noise, 0, reduced.low))
        effort.objective_offset = None
    limit = numbers.largest(reduced.high)
    for done in range(_MOST_ROUNDS):
        bound = _path_bound(np.minimum(np.abs(reduced.high), limit) if done else reduced.high, form.nodes)
        unit = 2.0 ** max(math.ceil(math.log2(bound / LONGEST_PATH)) if bound else 0, 0 if whole else -1000)
        effort.cost_unit = unit
        if guess is not None and not done:
            guess = replace(guess, potential=(guess.potential - potential.high) / unit)
        try:
            answer = solve_amounts(
                form, reduced.units(unit, limit), int(bound / unit) + form.nodes, effort, guess, done > 0
            )
        except OutOfTime as stop:
            raise OutOfTime(potential.high + unit * stop.potential) from None
        effort.objective_offset = None
        step = answer.potential - _middle(answer.potential, form)
        potential = potential.add(_Wide.of(step, unit))
        if not whole and not done and unit <= fine_enough:
            yield Answer(answer.flow, potential.high)

        reduced = reduced.add(_Wide.of(step[form.target] - step[form.source], unit))
        above, below = answer.flow > (0 if form.lower is None else form.lower), answer.flow < form.capacity
        worst = max(reduced.high[above].max(initial=0), -reduced.high[below].min(initial=0))
        if worst == 0 or (not whole and worst <= fine_enough):
            fits = whole and numbers.largest(potential.high) < 2.0**62
            if whole or done or unit > fine_enough:
                yield Answer(answer.flow, potential.units(1.0, math.inf) if fits else potential.high)
            yield from _with_least_potentials(form, answer.flow, above, below)
            if done and (worst == 0 or worst < 2.0**-64 * np.abs(sample(form.cost[form.cost != 0])).min()):
                return
        # No edge whose reduced cost is beyond a whole path of the worst errors changes its flow again.
        limit = 2 * (form.nodes + 1) * worst
        guess = Guess(answer.flow, np.zeros(form.nodes), error=LONGEST_PATH / (2 * form.nodes**2 + 2))


def _middle(potential: I64, form: Form) -> int:
    """The potential of the node with the largest supply, near which float64 should be at its finest."""
    return int(potential[np.abs(form.supply).argmax()]) if form.nodes else 0


def _with_least_potentials(form: Form, flow: Numbers, above: Bools, below: Bools) -> Iterator[Answer]:
    """The same flow with potentials as near to 0 as can be, from either side, where float64 is finest."""
    from oftcore._exact.cycles import NegativeCycle, least_potentials

    tails = np.concatenate([form.source[below], form.target[above]])
    heads = np.concatenate([form.target[below], form.source[above]])
    cost = np.concatenate([form.cost[below], -form.cost[above]]).astype(np.float64)
    with suppress(NegativeCycle):
        least = least_potentials(form.nodes, tails, heads, cost)
        yield Answer(flow, least)
        yield Answer(flow, -least_potentials(form.nodes, heads, tails, cost))
        # An optimum of 0 allows no slack at all, so leave room for the rounding of the potentials.
        spare = np.where(cost == 0, 0, 2.0**-44 * numbers.largest(least))
        yield Answer(flow, least_potentials(form.nodes, tails, heads, cost - spare))
