"""Sums that neither overflow nor round, and the rules that tell whole-number data from fractional.

Where int64 and float64 do not suffice, a column is an array of Python integers (dtype `object`).
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from oftcore._arrays import F64, I32, I64, UNLIMITED, Bools, Numbers
from oftcore._problem import Problem
from oftcore._system.threads import over_ranges

T = TypeVar("T")

# Every float64 is a whole multiple of 2^-this.
FRACTION_BITS = 1074
# Infinity among Python integers: beyond any sum of float64 values, even in units of 2^-FRACTION_BITS.
BEYOND = 1 << 2300
# Values at a time, so that NumPy's temporary arrays stay in the cache.
CHUNK = 2**16

# Products of two such digits can be summed 2^20 at a time in int64.
_DIGIT_BITS = 21
_TERMS = 2**20


def chunks(count: int) -> list[slice]:
    return [slice(first, first + CHUNK) for first in range(0, count, CHUNK)]


def by_chunks(work: Callable[[slice], T], count: int, threads: int = 1) -> list[T]:
    """Call `work` on each chunk of `range(count)`; results come in order. A thread gets four or more."""
    parts = chunks(count)
    threads = min(threads, len(parts) // 4)
    found = over_ranges(lambda first, last: list(map(work, parts[first:last])), len(parts), threads)
    return [result for some in found for result in some]


def where(holds: Callable[[slice], Bools], count: int, threads: int = 1) -> I64:
    """The places at which a test of chunks holds."""
    found = by_chunks(lambda part: part.start + holds(part).nonzero()[0], count, threads)
    return found[0] if len(found) == 1 else np.concatenate([np.zeros(0, np.int64), *found])


def copied(values: Numbers, more: int = 0, threads: int = 1) -> Numbers:
    """A copy, with room for `more` values at its end."""
    copy = np.empty(len(values) + more, values.dtype)
    same = copy[: len(values)]
    by_chunks(lambda part: np.copyto(same[part], values[part]), len(values), threads)
    return copy


def taken(values: Numbers, places: Numbers, threads: int = 1) -> Numbers:
    """`values[places]`, on several threads."""
    result = np.empty(len(places), values.dtype)
    by_chunks(lambda part: values.take(places[part], out=result[part], mode="clip"), len(places), threads)
    return result


def contiguous(values: Numbers, threads: int = 1) -> Numbers:
    """As kernels take them. This spells out a column that is one value broadcast."""
    return values if values.flags.c_contiguous and values.flags.writeable else copied(values, 0, threads)


def is_whole(values: Numbers | None) -> bool:
    """Whether no value has a fraction. Infinity has none."""
    if values is None or values.dtype.kind != "f":
        return True
    parts = [slice(256)] * (len(values) > 2**12) + chunks(len(values))
    return all((values[part] == np.floor(values[part])).all() for part in parts)


def extremes(values: Numbers, threads: int = 1) -> tuple[float, float]:
    """The least and the greatest of the values and 0."""
    if len(values) <= CHUNK:
        return float(np.minimum.reduce(values, initial=0)), float(np.maximum.reduce(values, initial=0))
    return extremes(np.ravel(by_chunks(lambda part: extremes(values[part]), len(values), threads)))


def greatest(values: Numbers, threads: int = 1) -> float:
    """The greatest of the values and 0."""
    return float(max(by_chunks(lambda part: values[part].max(initial=0), len(values), threads), default=0))


def largest(values: Numbers) -> float:
    """The largest magnitude, or 0 if there are no values."""
    least, greatest = extremes(values)
    return max(greatest, -least)


def magnitude(values: Numbers | None) -> float:
    """The summed magnitudes, in float64."""
    if values is None:
        return 0.0
    if len(values) > CHUNK:
        return sum(magnitude(values[part]) for part in chunks(len(values)))
    if values.dtype.kind != "f":
        return float(np.add.reduce(np.abs(values.astype(np.float64))))
    with np.errstate(over="ignore"):
        return float(np.add.reduce(np.abs(values)))


def finite(values: Numbers) -> Numbers:
    return values[np.isfinite(values)] if values.dtype.kind == "f" else values


def volume(problem: Problem) -> float:
    """A bound on the flow that finite supplies and lower bounds can force onto one edge."""
    return magnitude(finite(problem.supply)) + magnitude(problem.lower)


def has_whole_flows(problem: Problem) -> bool:
    """Whether supplies and bounds are exact whole numbers, so that balance is exact too.

    Floats that are so large that they may be whole only by rounding are not, unless they mean no limit.
    """
    supply, lower = problem.supply, problem.lower
    if supply.dtype.kind == "f" and largest(finite(supply)) * problem.supply_precision > 2:
        return False
    if lower is not None and lower.dtype.kind == "f" and largest(lower) >= 2.0**63:
        return False
    capacities = [column for column in (problem.node_capacity, problem.capacity) if column is not None]
    if not all(is_whole(column) for column in (supply, lower, *capacities)):
        return False
    reach = 2 * volume(problem)
    floats = [column for column in capacities if column.dtype.kind == "f" and reach > 2.0**63]
    return not any(((column >= 2.0**63) & (column < reach)).any() for column in floats)


def unlimited(capacity: Numbers, problem_volume: float) -> Bools:
    """Where a capacity is none, or a stand-in for none: at least 2^63 - 1, and above what could be forced."""
    if capacity.dtype.kind == "i":
        return capacity == UNLIMITED
    return capacity >= max(2.0**63, 2 * problem_volume)


def as_whole(values: Numbers) -> I64:
    """Whole numbers as int64, with all that is too large as plus or minus `UNLIMITED`."""
    if values.dtype.kind == "i":
        return values
    if values.dtype.kind == "O":
        return np.clip(values, -UNLIMITED, UNLIMITED).astype(np.int64)
    whole = np.empty(len(values), np.int64)
    for part in chunks(len(values)):
        fits = np.abs(values[part]) < 2.0**63
        whole[part] = np.where(fits, values[part], np.sign(values[part]))
        whole[part][~fits] *= UNLIMITED
    return whole


def as_integers(values: Numbers, bits: int = 0) -> Numbers:
    """`values * 2**bits`, which must be whole, as Python integers. Infinity becomes `BEYOND`."""
    if values.dtype.kind != "f":
        return values.astype(object) << bits
    integers = np.zeros(len(values), object)
    integers[values == np.inf], integers[values == -np.inf] = BEYOND, -BEYOND
    places = np.flatnonzero(np.isfinite(values) & (values != 0))
    digits, exponent = _digits_and_exponents(values[places])
    exponent += bits
    integers[places] = (digits >> np.maximum(-exponent, 0)).astype(object) << np.maximum(exponent, 0)
    return integers


def as_floats(integers: Numbers, bits: int = 0) -> F64:
    """`integers / 2**bits`, correctly rounded, and no larger than float64 can hold."""
    most = int(np.finfo(np.float64).max) << bits
    floats, places = np.zeros(len(integers)), np.flatnonzero(integers)
    floats[places] = np.clip(integers[places], -most, most) / (1 << bits)
    return floats


def _digits_and_exponents(values: F64) -> tuple[I64, I64]:
    """Each finite value as `digits * 2**exponent`."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa, 53).astype(np.int64), exponent.astype(np.int64) - 53


def total(values: Numbers) -> int | float:
    """The sum: exact for integers, and correctly rounded for floats."""
    if values.dtype.kind == "i":
        return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())
    return values.sum() if values.dtype.kind == "O" else rounded(exact_total(values))


def exact_total(values: Numbers) -> Any:
    """The sum as an `int` or a `Fraction`. With values of `inf`, it is `BEYOND` for each of them."""
    if values.dtype.kind != "f":
        return total(values)
    infinite = int(np.sign(values[np.isinf(values)]).sum()) * BEYOND
    digits, exponent = _digits_and_exponents(values[np.isfinite(values) & (values != 0)])
    lowest = int(exponent.min(initial=0))
    high, low = np.zeros((2, int(exponent.max(initial=0)) - lowest + 1), np.int64)
    np.add.at(high, exponent - lowest, digits >> 26)
    np.add.at(low, exponent - lowest, digits & (2**26 - 1))
    places = np.flatnonzero(high | low).tolist()
    return infinite + Fraction(sum(((int(high[at]) << 26) + int(low[at])) << at for at in places), 2**-lowest)


def rounded(value: Any) -> float:
    """An exact number as the nearest float, which may be infinite."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def exact_dot(left: Numbers, right: Numbers) -> int:
    """`sum(left * right)` of whole numbers of any size."""
    if largest(left) * largest(right) * len(left) < 2.0**62 and max(largest(left), largest(right)) < 2.0**62:
        return int(np.dot(left.astype(np.int64, copy=False), right.astype(np.int64, copy=False)))
    result = 0
    for first in range(0, len(left), _TERMS):
        right_digits = _digits(right[first : first + _TERMS])
        for i, left_digit in enumerate(_digits(left[first : first + _TERMS])):
            for j, right_digit in enumerate(right_digits):
                result += int((left_digit * right_digit).sum()) << (_DIGIT_BITS * (i + j))
    return result


def _digits(values: Numbers) -> list[I64]:
    digits = []
    while values.any():
        digit = np.fmod(values, 2**_DIGIT_BITS)
        digits.append(digit.astype(np.int64))
        values = (values - digit) // 2**_DIGIT_BITS
    return digits


def dot(left: Numbers, right: Numbers) -> float:
    """`sum(left * right)` to about 12 digits, however much its terms cancel."""
    with np.errstate(over="ignore", invalid="ignore"):
        terms = np.multiply(left, right, dtype=np.float64)
        result = float(terms.sum())
    if magnitude(terms) <= 2**10 * abs(result) < math.inf:
        return result
    exact = np.dot(as_integers(left, FRACTION_BITS), as_integers(right, FRACTION_BITS))
    return rounded(Fraction(exact, 1 << 2 * FRACTION_BITS))


def difference(high: Numbers, low: Numbers) -> F64:
    """`high - low` in float64. For two int64 columns it has the right sign, and does not overflow."""
    result = np.subtract(high, low, dtype=np.float64)
    if high.dtype.kind == low.dtype.kind == "i":
        return np.where(np.abs(result) < 2.0**62, high - low, result)
    return result


def node_sums(start: Numbers, *terms: tuple[I32, Numbers]) -> Numbers:
    """`start`, plus each term's values added to its nodes.

    Integers are summed exactly. They come back as int64, or as Python integers where a sum does not fit.
    """
    kinds = {values.dtype.kind for values in (start, *(values for _, values in terms))}
    if "f" in kinds:
        sums = start.astype(np.float64)
        for nodes, values in terms:
            sums += np.bincount(nodes, values, len(start))
        return sums
    if "O" in kinds:
        return _scatter(start.astype(object), *((nodes, values.astype(object)) for nodes, values in terms))
    if largest(start) + sum(largest(values) * len(values) for _, values in terms) < 2.0**62:
        return _scatter(start.copy(), *terms)
    high = _scatter(start >> 32, *((nodes, values >> 32) for nodes, values in terms))
    low = _scatter(start & 0xFFFFFFFF, *((nodes, values & 0xFFFFFFFF) for nodes, values in terms))
    if largest(high + (low >> 32)) < 2**31 - 1:
        return (high << 32) + low
    return (high.astype(object) << 32) + low


def net_outflow(nodes: int, source: I32, target: I32, amount: Numbers) -> Numbers:
    """By node, outflow less inflow. Floats keep their digits even beside a far larger circulation."""
    sums = node_sums(np.zeros(nodes, amount.dtype), (source, amount), (target, -amount))
    if amount.dtype.kind != "f" or not 64 * magnitude(sums) < largest(amount) < math.inf:
        return sums
    sums[:] = 0
    while len(amount):  # Split off leading digits, so few that their sums are exact.
        unit = 2.0 ** max(math.frexp(largest(amount))[1] + len(amount).bit_length() - 52, -FRACTION_BITS)
        leading = np.trunc(amount / unit) * unit
        sums += np.bincount(source, leading, nodes) - np.bincount(target, leading, nodes)
        rest = amount != leading
        source, target, amount = source[rest], target[rest], (amount - leading)[rest]
    return sums


def _scatter(sums: Numbers, *terms: tuple[I32, Numbers]) -> Numbers:
    for nodes, values in terms:
        np.add.at(sums, nodes, values)
    return sums


def text(value: Any) -> str:
    """A number for a message: whole numbers in full, and others with every digit that counts."""
    most = 2**127 if isinstance(value, int) else 2**63
    return str(int(value)) if abs(value) < most and value == int(value) else repr(rounded(value))
