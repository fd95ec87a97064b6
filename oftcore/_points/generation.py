"""Column generation on one level: solve the master, price all pairs, and add those that may improve it.

Invariant: the master has the pairs of a feasible plan.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I64
from oftcore._points import master
from oftcore._points.candidates import (
    best_pairs,
    exchanges,
    first_guess,
    larger_side,
    missing,
    nearest,
    union,
    with_costs,
)
from oftcore._points.levels import Level, Plan, pair_keys, refined
from oftcore._points.line import is_a_line, line_potentials
from oftcore._points.master import Accuracy, Pairs, Potentials, optimise
from oftcore._points.pricing import Pricing
from oftcore._points.tree import pair_costs
from oftcore._solvers.network import sample

# The master may keep more pairs with each round, up to this many times as many as at first.
_MOST_GROWTH = 3
# In typical reduced costs: the error of inherited potentials, and the accuracy of a level's first round.
# That round only finds the pairs for the next.
_FIRST_ERROR, _ROUGH = 1 / 2, 1 / 16
# With a mean slack of this many, potentials have far less error than the next level adds to them.
_GOOD_START = 1 / 4
# The smaller side is priced too while this share of the larger one's points has an improving pair.
_MANY = 0.01
# Each round is at least this many times as accurate as the one before.
_FINER = 8
# A reduced cost of this share of the largest cost is rounding.
_NOISE = 2.0**-48


class Round(NamedTuple):
    """`objective` and `slack` are in the level's units of amount."""

    plan: Plan
    potentials: Potentials
    objective: float
    slack: float  # about how far the objective is above the optimum
    is_rough_optimum: bool  # whether the potentials are as good a start for a finer level as any
    pairs: int  # in the master


def rounds(
    level: Level,
    plan: Plan,
    coarse: tuple[Level, Potentials] | None,
    gap: float | None,
    whole: bool,
    pricing: Pricing,
) -> Iterator[Round]:
    """Ever better plans, up to the optimum. The masters are first solved only as finely as `gap` needs.

    `plan` is any plan of a coarser level, and `coarse` the level before, with its potentials. `gap`
    is `None` on a level that is only a start for the next.
    """
    plan = refined(plan, level.sources.amount, level.sinks.amount)
    if is_a_line(level):
        objective = objective_of(level, plan, pricing.form)
        yield Round(plan, line_potentials(level, pricing.form), objective, 0.0, True, len(plan.amount))
        return
    potentials, keys = first_guess(level, coarse, pricing)
    keys = nearest(level, keys, potentials, pricing)
    reduced = np.abs(with_costs(level, sample(keys), pricing.form).reduced(potentials))
    typical = float(np.median(reduced) or reduced.mean())
    # A rough round does not repay its cost where pivots have to find the optimum afterwards.
    is_rough = gap != 0 or sum(len(side.points) for side in level) >= master.LARGE
    accuracy = Accuracy(typical, _FIRST_ERROR * typical, _ROUGH * typical * is_rough, whole, gap is None)
    keys, flow = union(keys, pair_keys(plan.source, plan.sink)), None
    total, best, larger = float(level.sources.amount[:-1].sum()), math.inf, larger_side(level)
    for number in itertools.count(1):
        pairs = with_costs(level, keys, pricing.form)
        flow, potentials = optimise(level, pairs, flow, potentials, accuracy, pricing.clock)
        used = np.flatnonzero(flow)
        carrying = Pairs._make(column[used] for column in pairs)
        plan = Plan(carrying.source, carrying.sink, flow[used])
        objective = float((carrying.cost * plan.amount).sum())
        pricing.mean_cost = objective / total
        loose = carrying.reduced(potentials).clip(min=0)
        is_exact = not accuracy.wanted or loose.max() <= _NOISE * pairs.cost.max()
        del pairs, flow

        new = missing(best_pairs(level, larger, potentials, pricing), keys)
        worst = _worst(level, new, potentials, pricing.form)
        slack = float((worst * level[larger].amount).sum() + (0 if is_exact else (loose * plan.amount).sum()))
        yield Round(plan, potentials, objective, slack, slack <= _GOOD_START * typical * total, len(keys))
        if is_exact and not worst.any():
            return

        carried, are_many = keys[used], np.count_nonzero(worst) > _MANY * len(worst)
        if are_many:
            more = best_pairs(level, 1 - larger, potentials, pricing)
        else:
            more = best_pairs(level, larger, potentials, pricing, np.flatnonzero(worst[:-1]))
        keys = union(keys, new, more, exchanges(level, plan))
        # Pairs leave only after the plan has improved, so the same master never comes back.
        if objective < best * (1 - 2.0**-40):
            best = objective
            keys = union(nearest(level, keys, potentials, pricing, min(number, _MOST_GROWTH)), carried)
        flow = np.zeros(len(keys), np.int64)
        flow[np.searchsorted(keys, carried)] = plan.amount
        wanted = 0.0 if is_exact else accuracy.wanted / _FINER
        # An optimum that few points could improve on is mended by pivots alone.
        error = min(_ROUGH * typical, float(worst.max()) / _FINER) if are_many or not is_exact else 0.0
        enough = math.inf if gap is None else gap * pricing.mean_cost
        accuracy = accuracy._replace(error=max(error, wanted), wanted=min(enough, wanted))


def objective_of(level: Level, plan: Plan, form: int) -> float:
    costs = pair_costs(form, level.sources.points, level.sinks.points, plan.source, plan.sink)
    return float((costs * plan.amount).sum())


def _worst(level: Level, keys: I64, potentials: Potentials, form: int) -> F64:
    """By point of the larger side, how far the reduced cost of one of these pairs is below 0."""
    pairs, larger = with_costs(level, keys, form), larger_side(level)
    reduced, worst = pairs.reduced(potentials), np.zeros(len(level[larger].amount))
    wrong = np.flatnonzero(reduced < 0)
    np.maximum.at(worst, (pairs.source, pairs.sink)[larger][wrong], -reduced[wrong])
    return worst
