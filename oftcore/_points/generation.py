"""Column generation on one level: solve the master, price all pairs, and add those that may improve it.

Pairs are held as sorted *keys* (see `pair_keys`). Invariant: the master has the pairs of a feasible plan.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64, I32, I64
from oftcore._points import master
from oftcore._points.levels import Level, Plan, Side, pair_ends, pair_keys, refined
from oftcore._points.master import Accuracy, Pairs, Potentials, optimise
from oftcore._points.pricing import Pricing
from oftcore._points.tree import pair_costs
from oftcore._solvers.network import sample

SOURCES, SINKS = 0, 1
# A side is priced unless the other has this many times its points.
_LOPSIDED = 16
# A master keeps this many times a point's partners, for each point. That grows with the rounds.
_KEPT, _MOST_GROWTH = 2, 3
# In typical reduced costs: the error of inherited potentials, and the accuracy of a level's first round.
# That round only finds the pairs for the next.
_FIRST_ERROR, _ROUGH = 1 / 2, 1 / 16
# The smaller side is priced too while this share of the larger one's points has an improving pair.
_MANY = 0.01
# With fewer, each of them gets this many times as many partners.
_MORE = 16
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
        yield Round(
            plan,
            _on_a_line(level, pricing.form),
            objective_of(level, plan, pricing.form),
            0.0,
            True,
            len(plan.amount),
        )
        return
    potentials, keys = _start(level, coarse, pricing)
    keys = _nearest(level, keys, potentials, pricing)
    reduced = np.abs(_pairs(level, sample(keys), pricing.form).reduced(potentials))
    typical = float(np.median(reduced) or reduced.mean())
    # A rough round does not repay its cost where pivots have to find the optimum afterwards.
    is_rough = gap != 0 or sum(len(side.points) for side in level) >= master.LARGE
    accuracy = Accuracy(typical, _FIRST_ERROR * typical, _ROUGH * typical * is_rough, whole)
    keys, flow = union(keys, pair_keys(plan.source, plan.sink)), None
    total, best, larger = float(level.sources.amount[:-1].sum()), math.inf, _larger(level)
    for number in itertools.count(1):
        pairs = _pairs(level, keys, pricing.form)
        flow, potentials = optimise(level, pairs, flow, potentials, accuracy, pricing.clock)
        used = np.flatnonzero(flow)
        carrying = Pairs._make(column[used] for column in pairs)
        plan = Plan(carrying.source, carrying.sink, flow[used])
        objective = float((carrying.cost * plan.amount).sum())
        pricing.mean_cost = objective / total
        loose = carrying.reduced(potentials).clip(min=0)
        is_exact = not accuracy.wanted or loose.max() <= _NOISE * pairs.cost.max()
        del pairs, flow

        new = _missing(_best_pairs(level, larger, potentials, pricing), keys)
        worst = _worst(level, new, potentials, pricing.form)
        slack = float((worst * level[larger].amount).sum() + (0 if is_exact else (loose * plan.amount).sum()))
        yield Round(plan, potentials, objective, slack, slack <= _ROUGH * typical * total, len(keys))
        if is_exact and not worst.any():
            return

        carried, are_many = keys[used], np.count_nonzero(worst) > _MANY * len(worst)
        if are_many:
            more = _best_pairs(level, 1 - larger, potentials, pricing)
        else:
            more = _best_pairs(level, larger, potentials, pricing, np.flatnonzero(worst[:-1]))
        keys = union(keys, new, more, _exchanges(level, plan))
        # Pairs leave only after the plan has improved, so the same master never comes back.
        if objective < best * (1 - 2.0**-40):
            best = objective
            keys = union(_nearest(level, keys, potentials, pricing, min(number, _MOST_GROWTH)), carried)
        flow = np.zeros(len(keys), np.int64)
        flow[np.searchsorted(keys, carried)] = plan.amount
        wanted = 0.0 if is_exact else accuracy.wanted / _FINER
        # An optimum that few points could improve on is mended by pivots alone.
        error = (
            0.0
            if is_exact and not are_many
            else max(wanted, min(_ROUGH * typical, float(worst.max()) / _FINER))
        )
        accuracy = Accuracy(
            typical, error, wanted if gap is None else min(gap * objective / total, wanted), whole
        )


def is_a_line(level: Level) -> bool:
    """Whether the plan that keeps the points' order is optimal, as it is on a line where all is shipped."""
    return all(side.points.shape[1] == 1 and not side.amount[-1] for side in level)


def _on_a_line(level: Level, form: int) -> Potentials:
    """The potentials of the north-west corner rule's basis, a staircase through the matrix.

    They are optimal since a convex cost of the difference makes the sorted matrix a Monge matrix.
    """
    ends = [np.cumsum(side.amount[:-2]) for side in level]
    is_down = np.argsort(np.concatenate(ends), kind="stable") < len(ends[0])
    source, sink = (np.append(0, np.cumsum(steps)).astype(np.int32) for steps in (is_down, ~is_down))
    cost = pair_costs(form, level.sources.points, level.sinks.points, source, sink).astype(np.longdouble)
    rise = np.diff(cost)
    sources, sinks = np.cumsum(np.append(cost[0], rise[is_down])), np.cumsum(np.append(0, -rise[~is_down]))
    return Potentials(*(np.append(side, 0).astype(np.float64) for side in (sources, sinks)))


def _start(level: Level, coarse: tuple[Level, Potentials] | None, pricing: Pricing) -> tuple[Potentials, I64]:
    """A guess at the potentials, and the keys of each point's best pairs under it."""
    if coarse is None:
        sources, sinks = (np.zeros(len(side.amount)) for side in level)
    else:
        sources, sinks = _inherited_sources(*coarse, level, pricing), coarse[1].sinks
    found = _partners(level, SINKS, Potentials(sources, sinks), pricing)
    if coarse is not None and level.sinks is not coarse[0].sinks:
        best = found[:, 0] if _is_priced(level, SINKS) else None
        sinks = np.append(-transformed(level.sinks.points, level.sources, -sources, pricing, best), sinks[-1])
    potentials = Potentials(sources, sinks)
    return potentials, union(_keys(level, SINKS, found), _best_pairs(level, SOURCES, potentials, pricing))


def inherited(coarse: Level, potentials: Potentials, level: Level, pricing: Pricing) -> Potentials:
    """Potentials for a finer level: the c-transform of the coarse sinks, and then that of the sources."""
    sources, sinks = _inherited_sources(coarse, potentials, level, pricing), potentials.sinks
    if level.sinks is not coarse.sinks:
        sinks = np.append(-transformed(level.sinks.points, level.sources, -sources, pricing), sinks[-1])
    return Potentials(sources, sinks)


def _inherited_sources(coarse: Level, potentials: Potentials, level: Level, pricing: Pricing) -> F64:
    if level.sources is coarse.sources:
        return potentials.sources
    return np.append(
        transformed(level.sources.points, coarse.sinks, potentials.sinks, pricing), potentials.sources[-1]
    )


def transformed(queries: F64, side: Side, price: F64, pricing: Pricing, best: I32 | None = None) -> F64:
    """The c-transform: by query, the least `cost + price` among the side's points and its dummy.

    `best` has the points that give it, if they are known.
    """
    best = (pricing.least(queries, side.points, price[:-1], 1) if best is None else best).flatten()
    rows = np.arange(len(best), dtype=np.int32)
    values = pair_costs(pricing.form, queries, side.points, rows, best) + price[best]
    return np.minimum(values, price[-1]) if side.amount[-1] else values


def priced(level: Level, potentials: Potentials, pricing: Pricing) -> I64:
    """The keys of each point's best pairs."""
    return union(*(_best_pairs(level, side, potentials, pricing) for side in (SOURCES, SINKS)))


def _larger(level: Level) -> int:
    return SINKS if len(level.sinks.points) > len(level.sources.points) else SOURCES


def _is_priced(level: Level, side: int) -> bool:
    return len(level[1 - side].points) <= _LOPSIDED * len(level[side].points)


def _best_pairs(
    level: Level, side: int, potentials: Potentials, pricing: Pricing, rows: I64 | None = None
) -> I64:
    if rows is not None and not len(rows):
        return rows
    return _keys(level, side, _partners(level, side, potentials, pricing, rows), rows)


def _partners(
    level: Level, side: int, potentials: Potentials, pricing: Pricing, rows: I64 | None = None
) -> I32:
    """By point of one side, its best partners. The smaller side gets more, and so do chosen `rows`."""
    own, other = level[side].points, level[1 - side].points
    if not _is_priced(level, side):
        return np.zeros((len(own), 0), np.int32)
    price = potentials.sinks if side == SOURCES else -potentials.sources
    wanted = max(2, round(pricing.partners(own) * math.sqrt(len(other) / len(own))))
    if rows is not None:
        own, wanted = own[rows], _MORE * wanted
    return pricing.least(own, other, price[:-1], wanted)


def _keys(level: Level, side: int, partners: I32, rows: I64 | None = None) -> I64:
    """The keys of the pairs with these partners, and with the other side's dummy. They are not sorted."""
    other, rows = level[1 - side], (np.arange(len(partners)) if rows is None else rows)[:, None]
    if other.amount[-1]:
        partners = np.column_stack([partners, np.full(len(rows), len(other.points), np.int32)])
    return (pair_keys(rows, partners) if side == SOURCES else pair_keys(partners, rows)).ravel()


def _exchanges(level: Level, plan: Plan) -> I64:
    """The keys of the pairs by which points that follow each other in the tree's order could swap partners.

    Where many pairs tie, as under `cityblock`, pricing gives all points the same few partners. These pairs
    hold each potential to its neighbours', which saves most of the rounds.
    """
    real = (plan.source < len(level.sources.points)) & (plan.sink < len(level.sinks.points))
    source, sink = plan.source[real], plan.sink[real]
    by_sink = np.argsort(pair_keys(sink, source))
    lists = (source, sink), (source[by_sink], sink[by_sink])
    return np.concatenate(
        [pair_keys(*ends) for one, two in lists for ends in ((one[1:], two[:-1]), (one[:-1], two[1:]))]
    )


def _missing(keys: I64, known: I64) -> I64:
    return keys[known[np.searchsorted(known, keys).clip(max=len(known) - 1)] != keys]


def objective_of(level: Level, plan: Plan, form: int) -> float:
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


def _nearest(level: Level, keys: I64, potentials: Potentials, pricing: Pricing, growth: int = 1) -> I64:
    """As many of the pairs as a master should have, those of least reduced cost."""
    sizes = len(level.sources.points), len(level.sinks.points)
    most = max(sizes) + int(
        growth * _KEPT * pricing.partners(level.sources.points) * math.sqrt(math.prod(sizes))
    )
    if len(keys) <= most:
        return keys
    return keys[np.argpartition(_pairs(level, keys, pricing.form).reduced(potentials), most)[:most]]


def _worst(level: Level, keys: I64, potentials: Potentials, form: int) -> F64:
    """By point of the larger side, how far the reduced cost of one of these pairs is below 0."""
    pairs, larger = _pairs(level, keys, form), _larger(level)
    reduced, worst = pairs.reduced(potentials), np.zeros(len(level[larger].amount))
    wrong = np.flatnonzero(reduced < 0)
    np.maximum.at(worst, pairs[larger][wrong], -reduced[wrong])
    return worst
