"""Which pairs a master should have, and the potentials that a level inherits.

A set of pairs is held as their sorted *keys*: see `pair_keys`.
"""

import math

import numpy as np

from oftcore._arrays import F64, I32, I64
from oftcore._points.levels import Level, Plan, Side, pair_ends, pair_keys
from oftcore._points.master import Pairs, Potentials
from oftcore._points.pricing import Pricing
from oftcore._points.tree import pair_costs

SOURCES, SINKS = 0, 1
# A side is priced unless the other has this many times its points.
_LOPSIDED = 16
# A master keeps this many times a point's partners, for each point.
_KEPT = 2
# Where only some points are priced, each gets this many times as many partners.
_MORE = 16


def first_guess(
    level: Level, coarse: tuple[Level, Potentials] | None, pricing: Pricing
) -> tuple[Potentials, I64]:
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
    return potentials, union(_keys(level, SINKS, found), best_pairs(level, SOURCES, potentials, pricing))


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
    return union(*(best_pairs(level, side, potentials, pricing) for side in (SOURCES, SINKS)))


def larger_side(level: Level) -> int:
    return SINKS if len(level.sinks.points) > len(level.sources.points) else SOURCES


def _is_priced(level: Level, side: int) -> bool:
    return len(level[1 - side].points) <= _LOPSIDED * len(level[side].points)


def best_pairs(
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


def exchanges(level: Level, plan: Plan) -> I64:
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


def missing(keys: I64, known: I64) -> I64:
    return keys[known[np.searchsorted(known, keys).clip(max=len(known) - 1)] != keys]


def union(*keys: I64) -> I64:
    """NumPy's `unique` takes several times as long."""
    joined = np.concatenate(keys)
    joined.sort()
    return joined[np.append(True, joined[1:] != joined[:-1])[: len(joined)]]


def with_costs(level: Level, keys: I64, form: int) -> Pairs:
    source, sink = pair_ends(keys)
    return Pairs(source, sink, pair_costs(form, level.sources.points, level.sinks.points, source, sink))


def nearest(level: Level, keys: I64, potentials: Potentials, pricing: Pricing, growth: int = 1) -> I64:
    """As many of the pairs as a master should have, those of least reduced cost."""
    sizes = len(level.sources.points), len(level.sinks.points)
    most = max(sizes) + int(
        growth * _KEPT * pricing.partners(level.sources.points) * math.sqrt(math.prod(sizes))
    )
    if len(keys) <= most:
        return keys
    return keys[np.argpartition(with_costs(level, keys, pricing.form).reduced(potentials), most)[:most]]
