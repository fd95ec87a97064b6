"""How far fractional data may be from what its author meant. docs/problem.md states these rules."""

import math
from functools import cached_property

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import F64, I32, Numbers
from oftcore._problem import Problem

# What float64 data may be off by, relatively, after a user's sums, divisions and 15-digit text files.
FLOAT64_ROUNDING = 2.0**-43
FLOAT32_ROUNDING = 2.0**-22

# A node of fractional data balances within this share of what passes through it.
_BALANCE = 2.0**-36
# A node that is minute beside the whole may be off by the rounding of the whole, up to this share of its own.
_MINUTE_BALANCE = 2.0**-20
# The bits of a float64 that are 0 if it was widened from a float32.
_WIDENED = 2**29 - 1
_SAMPLE = 2**15

_FLOAT32_EPSILON, _FLOAT64_EPSILON = 2.0**-23, 2.0**-52
# A multiple of this, like 1000000.25, is a short decimal and no result of rounding.
_SHORT = 1 / 16
# A multiple of this, like a count of pixels divided by 1024 * 1024, is not taken for a rounded difference.
_EXACT = 2.0**-20
# Only histograms with a total of 1 are sure to come from a division by their sum, and it takes this many
# values to tell. Of other supplies, a miss may well be meant if it passes these roundings or these shares.
_FEWEST_BINS = 8
_MOST_ROUNDINGS, _MOST_FLOAT32_MISS, _MOST_FLOAT64_MISS = 32, 2.0**-10, 2.0**-24
# Supplies may move by this many times their miss, since the misses of a graph's parts may partly cancel.
_MISSES = 8


class Rounding:
    """The rounding of one problem's supplies and bounds. It depends on no flow."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def of(self, supply: F64, forced: F64 | float = 0.0) -> F64:
        """How far each magnitude of a supply may be off, together with the flow that bounds force there."""
        own = self._as_stored(supply + forced)
        share, total = self._inherited
        return np.maximum(own, np.minimum(share * supply, total)) if share else own

    @property
    def of_supplies(self) -> float:
        """As a share of each."""
        return max(self._stored_share, self._inherited[0])

    def _as_stored(self, amounts: F64) -> F64:
        """The rounding that the values' own type explains.

        Float32 data beside float64 data loosens the latter too, since the two have to meet, but by no more
        than the float32 data is off in all.
        """
        own = self._stored_share * amounts
        return np.maximum(own, np.minimum(FLOAT32_ROUNDING * amounts, self._of_float32_data))

    @cached_property
    def _stored_share(self) -> float:
        """Supplies that were all float32 count as such in any dtype."""
        stored = max(FLOAT64_ROUNDING, 2 * self._problem.supply_precision)
        supply = numbers.finite(self._problem.supply)
        if supply.dtype.kind == "f" and len(supply := supply[supply != 0]):
            bits = supply.view(np.uint64)
            filled = (bits >> 29 & 31 != 0) & (supply != np.floor(supply))
            if not (bits & _WIDENED).any() and filled.mean() > 0.5:
                return max(stored, FLOAT32_ROUNDING)
        return stored

    @cached_property
    def _of_float32_data(self) -> float:
        problem = self._problem
        columns = (problem.supply, problem.capacity, problem.lower, problem.node_capacity)
        return 2 * FLOAT32_ROUNDING * sum(_float32_magnitude(column) for column in columns)

    @cached_property
    def _inherited(self) -> tuple[float, float]:
        """The rounding that the supplies inherit from other numbers: as a share of each, and in all.

        It counts only if their sum misses 0 by more than their own type explains, and then only in
        proportion to that miss. So supplies that balance are held to the rounding of their own type.
        """
        supply = self._problem.supply
        if supply.dtype.kind != "f" or not 0 < (size := numbers.magnitude(supply)) < math.inf:
            return 0.0, 0.0
        miss = abs(float(supply.sum()))
        if miss <= self._stored_share * size or miss <= self._as_stored(np.abs(supply)).sum():
            return 0.0, 0.0
        allowed = explained_miss(supply, self._problem.supply_precision, miss)
        share = min(allowed, _MISSES * miss, size) / size
        return share, share * size


def explained_miss(supply: F64, precision: float, miss: float) -> float:
    """How far the rounding of the numbers that `supply` came from lets its sum be from 0.

    `miss` is how far it is, and the result is 0 if rounding does not explain that much. `precision` is the
    relative rounding of the type that the supplies were stored in. There are two causes:

    - Values that were divided by their sum share its error, which for n terms grows about as sqrt(n).
    - A difference of near numbers is exact, and so keeps their absolute error. It is also a multiple of their
      unit in the last place, which can therefore be read from its last bit that is not 0.
    """
    values = np.abs(supply[supply != 0])
    size = float(values.sum())
    # Most real imbalances are far beyond any of the limits below, and are spared the sorting.
    if not size or miss > max(_MOST_FLOAT32_MISS * size, (len(values) ** 0.5 + 32) * _FLOAT32_EPSILON):
        return 0.0
    roundings = max(math.sqrt(len(np.unique(values))) / 4, 2)
    few_roundings, rounded = min(roundings, _MOST_ROUNDINGS), float(values[values % _SHORT != 0].sum())
    of_sums = few_roundings * max(precision * rounded, _FLOAT32_EPSILON * _float32_magnitude(supply))

    units, peak_unit = _units_in_last_place(values)
    most = size * (_MOST_FLOAT32_MISS if precision >= _FLOAT32_EPSILON else _MOST_FLOAT64_MISS)
    of_terms = min(2 * few_roundings * units + 4 * peak_unit, most)
    for epsilon in (_FLOAT32_EPSILON, _FLOAT64_EPSILON):
        # The units of a histogram whose total is 1 add up to about the epsilon of its type.
        if epsilon / 16 <= units <= 4 * epsilon and len(values) >= _FEWEST_BINS:
            of_terms = 2 * roundings * epsilon + 4 * (units + peak_unit)
    allowed = max(of_sums, of_terms)
    return allowed if miss <= allowed else 0.0


def _units_in_last_place(values: F64) -> tuple[float, float]:
    """What the last bits that are not 0 are worth: in all, and that of the largest value.

    Some values end in more zeros by chance, so in the sum none counts for more than the median unit or the
    median share of its value. The largest is kept apart, since a histogram's peak cancels more than the rest.
    Both results are 0 if half of the values may be exact.
    """
    mantissa, exponent = np.frexp(values)
    digits = np.ldexp(mantissa, 53).astype(np.int64)
    unit = np.ldexp((digits & -digits).astype(np.float64), exponent - 53)
    unit[unit >= _EXACT] = 0
    typical, typical_share = (np.quantile(each, 0.5, method="lower") for each in (unit, unit / values))
    total = float(np.minimum(unit, np.maximum(typical, typical_share * values)).sum())
    return total, float(unit[values.argmax()]) if total else 0.0


def _float32_magnitude(column: Numbers | None) -> float:
    """The summed magnitudes of the values that were float32, unless they are so few as to be chance."""
    if column is None or column.dtype.kind != "f":
        return 0.0
    # In a long column an evenly spread sample will do. An odd step follows no period of 2.
    step = len(column) // _SAMPLE | 1
    values = np.abs(column[::step])
    values = values[values != np.floor(values)]
    bits = values.view(np.uint64)
    # Such a value fills 18 to 24 bits, and is no short decimal like 1000000.25.
    widened = values[(bits & _WIDENED == 0) & (bits >> 29 & 127 != 0)]
    widened = widened[widened % _SHORT != 0]
    found = float(widened.sum())
    return step * found if 8 * found >= values.sum() or 2 * len(widened) >= len(values) else 0.0


def forced_flow(source: I32, target: I32, lower: Numbers | None, capacity: Numbers | None, nodes: int) -> F64:
    """By node, the flow that bounds force onto its edges. A self-loop moves nothing, and does not count."""
    if lower is None:
        return np.zeros(nodes)
    forced = np.maximum(lower if capacity is None else np.maximum(lower, -capacity), 0).astype(np.float64)
    forced[source == target] = 0
    return numbers.node_sums(np.zeros(nodes), (source, forced), (target, forced))


def balance_tolerance(size: F64, whole: float | None = None) -> F64:
    """The imbalance allowed at nodes through which `size` passes, beyond the rounding of the data."""
    whole = float(size.sum()) if whole is None else whole
    return np.maximum(_BALANCE * size, np.minimum(_MINUTE_BALANCE * size, 2.0**-50 * whole))
