"""The forms that are solved in turn until the proof accepts an answer: easier ones first, then the given one.

An easier form is a guess at what the optimum is like. It may be wrong, and nothing rests on it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I64, UNLIMITED
from oftcore._presolve.costs import CostRange, middle
from oftcore._presolve.form import Form
from oftcore._presolve.residual import Guess
from oftcore._presolve.units import rounded_down
from oftcore._solvers.network import LARGE, LONGEST_PATH, Answer, sample

# A bound that is cut down stays this many times above the amounts that are smaller than it.
_HEADROOM = 2.0**8
# An amount is a multiple of a step if it misses by no more than this share, a few roundings of float64.
_ROUNDING = 2.0**-49
# The smallest supply may have this many steps, and all of them together that many.
_MOST_PARTS, _MOST_STEPS = 2**16, 2.0**44


@dataclass(frozen=True)
class Attempt:
    form: Form
    guess: Guess | None
    # For an easier form: from its answer to one of the original form, if that can be.
    restore: Callable[[Answer], Answer | None] | None = None

    def easier(
        self, form: Form, guess: Guess | None, restore: Callable[[Answer], Answer | None]
    ) -> "Attempt":
        def restore_both(answer: Answer) -> Answer | None:
            restored = restore(answer)
            return self.restore(restored) if restored and self.restore else restored

        return Attempt(form, guess, restore_both)


def attempts(form: Form, guess: Guess | None, threads: int) -> Iterator[tuple[Attempt, CostRange]]:
    for attempt in _by_amounts(Attempt(form, guess), threads):
        sizes = CostRange.of(attempt.form, threads)
        for top in sizes.tops:
            if easier := _without_costs_above(top, attempt):
                yield easier, CostRange.of(easier.form, threads)
        # Lifting is far quicker in int64 than in double-doubles.
        lifts = sizes.extremes[0] < 0 and len(form.cost) >= LARGE and sizes.longest_path < math.inf
        if lifts and not (sizes.whole or sizes.tops or guess):
            yield _with_costs_rounded(attempt, sizes, threads)
        yield attempt, sizes


def _by_amounts(given: Attempt, threads: int) -> Iterator[Attempt]:
    """At last the largest bounds are cut down, which changes no optimum that float64 can tell apart.

    A cycle that gains next to nothing can carry so much that float64 loses the flow beside it.
    """
    form = given.form
    if not form.whole and (easier := _in_whole_steps(given, threads)):
        yield easier
    yield given
    lower = np.zeros_like(form.capacity) if form.lower is None else form.lower
    preferred = np.where(form.cost < 0, form.capacity, -lower * (form.cost > 0))
    preferred[(preferred == form.no_limit) | (form.source == form.target)] = 0
    forced = np.maximum(np.maximum(lower, -form.capacity), 0)
    most = _HEADROOM * (numbers.magnitude(form.supply) + numbers.magnitude(forced))
    while (above := preferred > most).any():
        capacity, raised = form.capacity.copy(), lower.copy()
        capacity[above & (form.cost < 0)], raised[above & (form.cost > 0)] = most, -most
        yield Attempt(replace(form, capacity=capacity, lower=raised), None)
        most = _HEADROOM * float(preferred[above].min())


def _in_whole_steps(given: Attempt, threads: int) -> Attempt | None:
    """With whole amounts, if all are multiples of one step, as counts are that were divided by their total.

    In units of a power of two, such amounts would no longer be equal, and each would leave a minute rest.
    """
    form, guess = given.form, given.guess
    step, volume = _common_step(form), numbers.magnitude(form.supply) + numbers.magnitude(form.lower)
    if not 0 < volume < _MOST_STEPS * step:
        return None

    def in_steps(amounts: F64) -> I64 | None:
        whole = np.empty(len(amounts), np.int64)

        def convert(part: slice) -> bool:
            steps = amounts[part] / step
            nearest = np.rint(np.minimum(steps, _MOST_STEPS))
            whole[part] = np.where(amounts[part] == np.inf, UNLIMITED, nearest.astype(np.int64))
            return bool(
                ((np.abs(steps - nearest) <= _ROUNDING * np.abs(steps)) | (amounts[part] > volume)).all()
            )

        return whole if all(numbers.by_chunks(convert, len(amounts), threads)) else None

    supply = in_steps(form.supply)
    if supply is None or supply.sum() or (capacity := in_steps(form.capacity)) is None:
        return None
    lower = None if form.lower is None else in_steps(form.lower)
    if lower is None and form.lower is not None:
        return None

    def restore(answer: Answer) -> Answer:
        flow, used = np.zeros(len(capacity)), np.flatnonzero(answer.flow != 0)
        steps = answer.flow[used]
        flow[used] = np.where(steps == capacity[used], form.capacity[used], steps * step)
        if lower is not None and form.lower is not None:
            flow = np.where(answer.flow == lower, form.lower, flow)
        return Answer(flow, answer.potential)

    whole = replace(form, supply=supply, capacity=capacity, lower=lower, rounding=None, dummy_supply=())
    return given.easier(whole, guess and replace(guess, flow=guess.flow / step), restore)


def _common_step(form: Form) -> float:
    """The greatest common divisor of a sample of the amounts, if they have one. The caller must check."""
    columns = [form.supply[form.supply != 0], form.capacity, *([] if form.lower is None else [form.lower])]
    amounts = np.abs(np.concatenate([sample(column) for column in columns]))
    amounts = amounts[
        (amounts > 0) & (amounts <= numbers.magnitude(form.supply) + numbers.magnitude(form.lower))
    ]
    least, parts = float(amounts.min(initial=np.inf)), 1
    if not amounts.max(initial=np.inf if least == np.inf else 0) < _MOST_STEPS * least:
        return 0.0
    while parts <= _MOST_PARTS:
        steps = amounts / least * parts
        off = steps[np.abs(steps - np.rint(steps)) > _ROUNDING * steps]
        if not len(off):
            return least / parts
        parts *= max(2, Fraction(off.min()).limit_denominator(_MOST_PARTS).denominator)
    return 0.0


def _without_costs_above(top: float, given: Attempt) -> Attempt | None:
    """Without the big-M edges, which are seldom needed. Its answer holds if none would improve it."""
    form, guess = given.form, given.guess
    allowed = form.cost <= top
    if form.lower is not None:
        allowed |= form.lower != 0
    if allowed.all():
        return None

    def restore(answer: Answer) -> Answer | None:
        drop = answer.potential[form.source[~allowed]] - answer.potential[form.target[~allowed]]
        flow = np.zeros(len(allowed), answer.flow.dtype)
        flow[allowed] = answer.flow
        return Answer(flow, answer.potential) if (form.cost[~allowed] >= drop).all() else None

    return given.easier(form.only(allowed), guess and replace(guess, flow=guess.flow[allowed]), restore)


def _with_costs_rounded(given: Attempt, sizes: CostRange, threads: int) -> tuple[Attempt, CostRange]:
    form, (least, greatest) = given.form, sizes.extremes
    exponent = math.ceil(math.log2(sizes.longest_path)) - math.log2(LONGEST_PATH) + 1
    unit = 2.0 ** max(exponent, -numbers.FRACTION_BITS)
    rounded = replace(form, cost=rounded_down(form.cost, unit, threads), cost_unit=unit)

    def restore(answer: Answer) -> Answer:
        return Answer(answer.flow, unit * (answer.potential - middle(answer.potential, form)))

    extremes, bound = (math.floor(least / unit), greatest / unit), int(sizes.longest_path / unit) + form.nodes
    return given.easier(rounded, None, restore), CostRange(True, extremes, bound, [])
