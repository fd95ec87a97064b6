"""Column generation on one level: solve the master, price all pairs, and add those that may improve it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I64
from oftcore._points.levels import Level, Plan, Side, pair_ends, pair_keys, refined
from oftcore._points.master import Pairs, Potentials, optimise
from oftcore._points.pricing import Pricing
from oftcore._points.tree import pair_costs

_PARTNERS = 8
COARSE_GAP = 1e-3
_KEPT = 16


class Round(NamedTuple):
    plan: Plan
    potentials: Potentials
    objective: float  # in the level's units of amount
    slack: float  # about how far the objective is above the optimum
    pairs: int  # in the master


def rounds(level: Level, plan: Plan, guess: Potentials, whole: bool, pricing: Pricing) -> Iterator[Round]:
    """Ever better plans, until no pair outside the master has a negative reduced cost."""
    plan = refined(plan, level.sources.amount, level.sinks.amount)
    potentials, best, flow = guess, math.inf, None
    carrying = pair_keys(plan.source, plan.sink)
    keys = union(_nearest(level, priced(level, potentials, pricing), potentials, pricing.form), carrying)
    while True:
        pairs = _pairs(level, keys, pricing.form)
        flow, potentials = optimise(level, pairs, flow, potentials, whole, pricing.clock)
        used = np.flatnonzero(flow)
        plan, carrying = Plan(pairs.source[used], pairs.sink[used], flow[used]), keys[used]
        objective = float((pairs.cost[used] * plan.amount).sum())

        offered = priced(level, potentials, pricing)
        new = offered[keys[np.searchsorted(keys, offered).clip(max=len(keys) - 1)] != offered]
        slack = _slack(level, _pairs(level, new, pricing.form), potentials)
        keys = union(keys, new)
        yield Round(plan, potentials, objective, slack, len(flow))
        if not slack:
            return
        # Pairs leave only after the plan has improved, so the same master never comes back.
        if objective < best * (1 - 2.0**-40):
            best, keys = objective, union(_nearest(level, keys, potentials, pricing.form), carrying)
        flow = np.zeros(len(keys), np.int64)
        flow[np.searchsorted(keys, carrying)] = plan.amount


def priced(level: Level, potentials: Potentials, pricing: Pricing) -> I64:
    """The keys of each point's best pairs, and of all pairs with a dummy."""
    parts = []
    for own, other, price, flipped in (
        (level.sources, level.sinks, potentials.sinks, False),
        (level.sinks, level.sources, -potentials.sources, True),
    ):
        count, rows = len(own.points), np.arange(len(own.points))[:, None]
        found = [np.full((count, 1), len(other.points))] * bool(other.amount[-1])
        share = math.sqrt(len(other.points) / count)
        if share <= 4:
            found.append(
                pricing.least(own.points, other.points, price[:-1], max(2, round(_PARTNERS * share)))
            )
        parts += [(pair_keys(each, rows) if flipped else pair_keys(rows, each)).ravel() for each in found]
    return union(*parts)


def inherited(coarse: Level, potentials: Potentials, level: Level, pricing: Pricing) -> Potentials:
    """Potentials for a finer level: the c-transforms of the coarse ones."""
    sources, sinks = potentials
    if level.sources is not coarse.sources:
        sources = np.append(
            transformed(level.sources.points, coarse.sinks, potentials.sinks, pricing), sources[-1]
        )
    if level.sinks is not coarse.sinks:
        sinks = np.append(-transformed(level.sinks.points, level.sources, -sources, pricing), sinks[-1])
    return Potentials(sources, sinks)


def transformed(queries: F64, side: Side, price: F64, pricing: Pricing) -> F64:
    """The c-transform: by query, the least `cost + price` among the side's points and its dummy."""
    best = pricing.least(queries, side.points, price[:-1], 1).ravel()
    values = (
        pair_costs(pricing.form, queries, side.points, np.arange(len(best), dtype=np.int32), best)
        + price[best]
    )
    return np.minimum(values, price[-1]) if side.amount[-1] else values


def objective(level: Level, plan: Plan, form: int) -> float:
    costs = pair_costs(form, level.sources.points, level.sinks.points, plan.source, plan.sink)
    return float((costs * plan.amount).sum())


def union(*keys: I64) -> I64:
    """NumPy's `unique` takes several times as long."""
    joined = np.concatenate(keys)
    joined.sort()
    return joined[np.append(True, joined[1:] != joined[:-1])[: len(joined)]]


def _pairs(level: Level, keys: I64, form: int) -> Pairs:
    source, sink = pair_ends(keys)
    return Pairs(source, sink, pair_costs(form, level.sources.points, level.sinks.points, source, sink))


def _nearest(level: Level, keys: I64, potentials: Potentials, form: int) -> I64:
    """As many of the pairs as a master should have, those of least reduced cost."""
    sizes = len(level.sources.points), len(level.sinks.points)
    most = max(sizes) + int(_KEPT * math.sqrt(math.prod(sizes)))
    if len(keys) <= most:
        return keys
    return keys[np.argpartition(_pairs(level, keys, form).reduced(potentials), most)[:most]]


def _slack(level: Level, pairs: Pairs, potentials: Potentials) -> float:
    """The sum over the larger side's points of the amount times the most negative reduced cost."""
    reduced = pairs.reduced(potentials)
    wrong = np.flatnonzero(reduced < 0)
    larger = int(len(level.sinks.points) > len(level.sources.points))
    worst = np.zeros(len(level[larger].amount))
    np.minimum.at(worst, pairs[larger][wrong], reduced[wrong])
    return -float((worst * level[larger].amount).sum())
