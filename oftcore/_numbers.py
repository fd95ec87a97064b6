"""Sums that neither overflow nor round, and the rules that tell whole-number data from fractional."""

import math

import numpy as np

from oftcore._arrays import F64, I32, I64, UNLIMITED, Bools, Numbers
from oftcore._problem import Problem

# What float64 data may be off by, relatively, after a user's sums, divisions and 15-digit text files.
ROUNDING = 2.0**-43
_FLOAT32_ROUNDING = 2.0**-22
# Products of two such digits can be summed 2^20 at a time in int64.
_DIGIT_BITS = 21
_TERMS = 2**20


def is_whole(values: Numbers | None) -> bool:
    if values is None or values.dtype.kind == "i":
        return True
    return all(np.array_equal(part, np.floor(part)) for part in (values[:256], values))


def largest(values: Numbers) -> float:
    """The largest magnitude, or 0 if there are no values."""
    return max(float(values.max()), -float(values.min())) if len(values) else 0.0


def magnitude(values: Numbers | None) -> float:
    """The summed magnitudes, in float64."""
    return 0.0 if values is None else float(np.abs(values, dtype=np.float64).sum())


def volume(problem: Problem) -> float:
    """A bound on the flow that supplies and lower bounds can force onto one edge."""
    return magnitude(problem.supply) + magnitude(problem.lower)


def has_whole_flows(problem: Problem) -> bool:
    """Whether supplies and bounds are exact whole numbers, so that balance is exact too."""
    supply = problem.supply
    if supply.dtype.kind == "f" and largest(supply) * problem.supply_precision > 2:
        return False  # Floats this large are whole only because they were rounded.
    columns = (supply, problem.lower, problem.node_capacity, problem.capacity)
    fits = magnitude(supply) / 2 + magnitude(problem.lower) < 2.0**63
    return fits and all(is_whole(column) for column in columns)


def supply_rounding(problem: Problem) -> float:
    """How far, relatively, a supply may be from what was meant. Float32 values count as such in any dtype."""
    supply = problem.supply[problem.supply != 0]
    rounding = max(ROUNDING, 2 * problem.supply_precision)
    if supply.dtype.kind == "f" and len(supply):
        digits = np.ldexp(np.frexp(supply)[0], 24)
        filled = (digits % 32 != 0) & (supply != np.floor(supply))
        if is_whole(digits) and filled.mean() > 0.5:
            return max(rounding, _FLOAT32_ROUNDING)
    return rounding


def unlimited(capacity: Numbers, problem_volume: float) -> Bools:
    """Where a capacity is none, or a stand-in for none: at least 2^63 - 1, and above what could be forced."""
    if capacity.dtype.kind == "i":
        return capacity == UNLIMITED
    return capacity >= max(2.0**63, 2 * problem_volume)


def total(values: Numbers) -> int | float:
    """The sum: exact for integers, and correctly rounded for floats."""
    if values.dtype.kind == "i":
        return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())
    return math.fsum(values[values != 0])


def exact_dot(left: Numbers, right: Numbers) -> int:
    """`sum(left * right)` of whole numbers of any size."""
    if largest(left) * largest(right) * len(left) < 2.0**62 and max(largest(left), largest(right)) < 2.0**62:
        return int((left.astype(np.int64) * right.astype(np.int64)).sum())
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


def node_sums(start: Numbers, *terms: tuple[I32, Numbers]) -> Numbers:
    """`start`, plus each term's values added to its nodes.

    Integers are summed exactly. They come back as int64, or as float64 where a sum may not fit.
    """
    if any(values.dtype.kind == "f" for values in (start, *(values for _, values in terms))):
        sums = start.astype(np.float64)
        for nodes, values in terms:
            sums += np.bincount(nodes, values, len(start))
        return sums
    if largest(start) + sum(magnitude(values) for _, values in terms) < 2.0**62:
        return _scatter(start.copy(), *terms)
    high = _scatter(start >> 32, *((nodes, values >> 32) for nodes, values in terms))
    low = _scatter(start & 0xFFFFFFFF, *((nodes, values & 0xFFFFFFFF) for nodes, values in terms))
    rounded: F64 = (high + (low >> 32)) * 2.0**32 + (low & 0xFFFFFFFF)
    return (high << 32) + low if largest(rounded) < 2.0**63 else rounded


def _scatter(sums: I64, *terms: tuple[I32, I64]) -> I64:
    for nodes, values in terms:
        np.add.at(sums, nodes, values)
    return sums


def text(value: int | float) -> str:
    """A number for a message: whole numbers in full, and others with every digit that counts."""
    return str(int(value)) if abs(value) < 2**63 and value == int(value) else repr(float(value))
