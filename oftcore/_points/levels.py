"""The problem at several resolutions, and the way from a coarse plan to a finer one.

The points of a side are in the order of a k-d tree, and a coarse point is a run of them, with their total
amount at their centre of mass. Amounts are whole numbers of one unit. Each side ends with a *dummy*, which
has no place and whose pairs cost nothing: the dummy sink takes the supply that stays, and the dummy source
gives the demand that is not met. So the totals are always equal.
"""

import math
from typing import NamedTuple

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I32, I64, Numbers
from oftcore._points.tree import spatial_order

# Fractional amounts become about this many units in all.
_UNITS = 2**61
# Each level has 2^_STEP times the points of the one before, and the first at most 2^_FIRST_DEPTH a side.
_STEP, _FIRST_DEPTH = 2, 6


class Side(NamedTuple):
    points: F64
    amount: I64  # one more than there are points, for the dummy


class Level(NamedTuple):
    sources: Side
    sinks: Side


class Plan(NamedTuple):
    """The pairs that carry flow."""

    source: I32
    sink: I32
    amount: I64


class Hierarchy:
    """`levels` run from coarse to fine. The finest has each distinct point that has an amount, once."""

    def __init__(self, x: F64, y: F64, supply: I64, demand: I64, shipped: int) -> None:
        dummies = int(demand.sum()) - shipped, int(supply.sum()) - shipped
        self._given = _GivenSide(x, supply, dummies[0]), _GivenSide(y, demand, dummies[1])
        finest = Level(*(side.distinct for side in self._given))
        depth = (max(len(side.points) for side in finest) - 1).bit_length()
        self.levels = [finest]
        while depth > _FIRST_DEPTH:
            depth -= _STEP
            self.levels.insert(0, Level(*(_coarse(side, 2**depth) for side in self.levels[0])))
        # All the sources as one point, and all the sinks as another.
        amounts = np.array([shipped, *dummies])
        source, sink = np.array([[0, 1, 0], [0, 0, 1]], np.int32)[:, amounts > 0]
        self.first_plan = Plan(source, sink, amounts[amounts > 0])

    def given_plan(self, plan: Plan) -> Plan:
        """A plan of any level as one between the caller's points, without the dummies."""
        sources, sinks = self._given
        plan = refined(plan, sources.amount, sinks.amount)
        real = (plan.source < len(sources.rows)) & (plan.sink < len(sinks.rows))
        return Plan(sources.rows[plan.source[real]], sinks.rows[plan.sink[real]], plan.amount[real])

    def given_potential(self, side: int, potential: F64) -> F64:
        """The potentials of the finest level by the caller's points, with NaN for those without an amount."""
        given = self._given[side]
        values = np.full(given.count, np.nan)
        values[given.rows] = np.repeat(potential[:-1], given.copies)
        return values


class _GivenSide:
    """`rows` lists the caller's points that have an amount: in spatial order, with equal points together."""

    def __init__(self, points: F64, amount: I64, dummy: int) -> None:
        rows = np.flatnonzero(amount)
        rows = rows[np.argsort(_hashes(points)[rows], kind="stable")]
        listed = points[rows]
        starts = np.flatnonzero(np.append(True, (listed[1:] != listed[:-1]).any(1)))
        listed = listed[starts]
        order = spatial_order(listed)
        self.count, self.copies = len(points), np.diff(starts, append=len(rows))[order]
        firsts = np.cumsum(self.copies) - self.copies
        self.rows = rows[np.repeat(starts[order] - firsts, self.copies) + np.arange(len(rows))].astype(
            np.int32
        )
        self.amount = np.append(amount[self.rows], dummy)
        self.distinct = Side(listed[order], np.add.reduceat(self.amount, np.append(firsts, len(rows))))


def _hashes(points: F64) -> Numbers:
    """Equal points get equal numbers. A collision can only leave two equal points unmerged."""
    hashes = np.zeros(len(points), np.uint64)
    for column in points.view(np.uint64).T:
        hashes = (hashes ^ column ^ (column >> 32)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> 29
    return hashes


def _coarse(side: Side, count: int) -> Side:
    if len(side.points) <= count:
        return side
    starts = np.arange(count + 1) * len(side.points) // count
    amount = np.add.reduceat(side.amount, starts)
    share = side.amount[:-1] / np.repeat(amount[:-1], np.diff(starts))
    return Side(np.add.reduceat(side.points * share[:, None], starts[:-1]), amount)


def refined(plan: Plan, supply: I64, demand: I64) -> Plan:
    """A feasible plan for finer points, each run of which has the amount of one of the plan's points.

    Each coarse point's pairs are dealt out to its fine points by the north-west corner rule.
    """
    sink, source, amount = _dealt(plan.source, plan.sink, plan.amount, supply)
    source, sink, amount = _dealt(sink, source, amount, demand)
    return Plan(source, sink, amount)


def _dealt(own: I32, other: I32, amount: I64, fine: I64) -> tuple[I32, I32, I64]:
    """Lay the pairs end to end beside the fine points, and cut them wherever either ends."""
    order = np.argsort(pair_keys(own, other))
    pair_ends, point_ends = np.cumsum(amount[order]), np.cumsum(fine)
    ends = np.sort(np.concatenate([pair_ends, point_ends]))
    pieces = np.diff(ends, prepend=0)
    ends, pieces = ends[pieces > 0], pieces[pieces > 0]
    return (
        other[order[np.searchsorted(pair_ends, ends)]],
        np.searchsorted(point_ends, ends).astype(np.int32),
        pieces,
    )


def pair_keys(source: Numbers, sink: Numbers) -> I64:
    """One number for each pair, which sorts by source and then by sink."""
    return source.astype(np.int64) << 32 | sink


def pair_ends(keys: I64) -> tuple[I32, I32]:
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def in_units(
    supply: Numbers, demand: Numbers, shipped: float | None, whole: bool
) -> tuple[I64, I64, int, float | None]:
    """Supplies, demands and the total to ship as whole numbers, and their unit; `None` if it is just 1.

    `shipped` is `None` where all is shipped. The totals, which may differ by rounding, are then made equal.
    """
    if shipped is not None:  # A limit that is cut down to this is still never reached.
        most = 2 * shipped
        supply, demand = (side if side.max() <= most else np.minimum(side, most) for side in (supply, demand))
    totals = numbers.total(supply), numbers.total(demand)
    if whole and max(totals) <= _UNITS:
        total = totals[0] if shipped is None else shipped
        return supply.astype(np.int64), demand.astype(np.int64), int(total), None
    if shipped is None:
        # With a multiple of both counts, equal weights stay exactly equal, and no pair carries a crumb.
        units = _UNITS - _UNITS % math.lcm(len(supply), len(demand))
        gives, takes = (
            _shares(side / float(total), units) for side, total in zip((supply, demand), totals, strict=True)
        )
        return gives, takes, units, (totals[0] / 2 + totals[1] / 2) / units
    unit = 2.0 ** math.frexp(max(totals))[1] / _UNITS
    gives, takes = (np.rint(side / unit).astype(np.int64) for side in (supply, demand))
    most = min(int(gives.sum()), int(takes.sum()))
    return gives, takes, most if shipped >= min(totals) else min(most, round(shipped / unit)), unit


def _shares(share: F64, units: int) -> I64:
    if share.min() == share.max():
        return np.full(len(share), units // len(share))
    amount = np.rint(share * units).astype(np.int64)
    amount[amount.argmax()] += units - amount.sum()
    return amount
