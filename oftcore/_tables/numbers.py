"""Any column of numbers as int64 or float64, with no digit of whole-number data lost."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import F64, UNLIMITED, Bools, Numbers
from oftcore._tables import arrow
from oftcore._tables.arrow import Column
from oftcore._tables.faults import BadColumn, quoted, refuse

CAPACITIES = ("capacity", "node_capacity")
FLOAT64_PRECISION = 2.0**-52

# From here on float64 skips whole numbers.
_EXACT_FLOATS = 2**53
_NUMBER = r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)"


def host_column(values: Any, name: str) -> Any:
    """A caller's values as an Arrow column or a NumPy array in host memory. A scalar has no dimension."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return arrow.plain(values)
    try:
        if isinstance(values, np.ma.MaskedArray):
            return pa.array(values)
        if hasattr(values, "to_arrow"):  # Polars, cuDF
            return arrow.plain(values.to_arrow())
        if hasattr(values, "isna") and values.ndim == 1:  # pandas, where NaN is the mark of a missing value
            if values.dtype == object:
                return np.where(values.isna(), None, values)
            if not isinstance(values.dtype, np.dtype) or values.hasnans:
                return arrow.plain(pa.array(values, from_pandas=True))
        elif hasattr(values, "get") and hasattr(values, "shape") and not hasattr(values, "isna"):  # CuPy
            values = values.get()
        elif hasattr(values, "__cuda_array_interface__"):  # Numba, PyTorch
            values = values.copy_to_host() if hasattr(values, "copy_to_host") else values.cpu()
        array = np.asarray(values)
    except (ValueError, TypeError, AttributeError) as error:
        raise BadColumn(name, None, f"is no column of values ({error})") from error
    if array.ndim > 1:
        raise BadColumn(name, None, f"must have one dimension, not the shape {array.shape}")
    if array.ndim == 0 and array.dtype == object and isinstance(values, Iterable):
        raise BadColumn(name, None, f"must be a list or an array, not a {type(values).__name__}")
    if isinstance(values, Sequence) and array.dtype == np.float64 and (abs(array) >= _EXACT_FLOATS).any():
        return np.array(values, object)  # NumPy may have rounded the list's integers
    return array


def precision(column: Any) -> float:
    """The relative rounding of a host column's type."""
    if isinstance(column, np.ndarray):
        dtype = column.dtype
    else:
        dtype = arrow.numpy_type(column.type) if pa.types.is_floating(column.type) else np.dtype(float)
    return max(FLOAT64_PRECISION, float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0)


def numbers(column: Any, name: str) -> Numbers:
    """A host column as contiguous int64 or float64. A null is no limit in a capacity, and 0 in `lower`."""
    if not isinstance(column, np.ndarray):
        return _from_arrow(column, name)
    if column.dtype.kind in "OUT":
        return _from_arrow(pa.array(map(_as_text, column), pa.large_string(), size=len(column)), name)
    if column.dtype.kind not in "biuf":
        raise BadColumn(name, None, f"must hold numbers, not {column.dtype}")
    if column.dtype == np.uint64 and column.max(initial=0) > UNLIMITED:
        return _from_arrow(arrow.from_numpy(column), name)
    # Numba compiles anew for a read-only array, so such a one is copied.
    return np.require(column, np.float64 if column.dtype.kind == "f" else np.int64, ["C", "A", "W", "E"])


def joined(parts: Sequence[Numbers], name: str) -> Numbers:
    """One int64 or float64 column from parts of either kind."""
    if all(part.dtype.kind == "i" for part in parts):
        return np.concatenate(parts, dtype=np.int64)
    if all(part.dtype.kind == "f" for part in parts):
        return np.concatenate(parts)
    floats = np.concatenate([as_floats(part, name) for part in parts])
    if ((abs(floats) >= _EXACT_FLOATS) & np.isfinite(floats)).any():
        texts = [arrow.from_numpy(part).cast(pa.large_string()) for part in parts]
        return _from_text(pa.chunked_array(texts), name)
    return floats


def as_floats(values: Numbers, name: str) -> F64:
    return np.where(unlimited(values), np.inf, values) if name in CAPACITIES else values.astype(np.float64)


def unlimited(capacity: Numbers) -> Bools:
    return capacity == (UNLIMITED if capacity.dtype.kind == "i" else np.inf)


def _as_text(value: Any) -> str | None:
    if isinstance(value, bool | Fraction | np.floating):
        return str(int(value) if value % 1 == 0 and isinstance(value, bool | Fraction) else float(value))
    return None if value is None else str(value)


def _from_arrow(column: Column, name: str) -> Numbers:
    column = arrow.plain(column)
    kind = column.type
    missing = arrow.to_mask(column.is_null()) if column.null_count else None
    if missing is not None and name not in (*CAPACITIES, "lower"):
        cure = "; to forbid the edge, give the cost inf or leave the edge out" if name == "cost" else ""
        refuse(name, missing, f"the value is missing{cure}")

    if pa.types.is_floating(kind):
        values = arrow.to_numpy(column, np.float64)
    elif pa.types.is_integer(kind) and kind != pa.uint64():
        values = arrow.to_numpy(column, np.int64)
    elif kind == pa.uint64() and name in CAPACITIES:
        values = np.minimum(arrow.to_numpy(column), UNLIMITED).astype(np.int64)
    elif arrow.is_text(kind) or pa.types.is_decimal(kind) or kind in (pa.uint64(), pa.bool_(), pa.null()):
        whole = arrow.try_cast(column, pa.int64())
        values = _from_text(column.cast(pa.large_string()), name) if whole is None else arrow.to_numpy(whole)
    else:
        raise BadColumn(name, None, f"must hold numbers, not {kind}")

    if missing is not None:
        values[missing] = 0 if name == "lower" else UNLIMITED if values.dtype.kind == "i" else np.inf
    return values


def _from_text(text: Column, name: str) -> Numbers:
    """int64 if every value is whole and fits, else float64. The place of a null holds 0."""
    import pyarrow.compute as pc

    present = arrow.to_mask(text.is_valid())
    parsed = arrow.try_cast(text, pa.float64())
    if parsed is None:
        text = pc.utf8_trim_whitespace(text)
        bad = present & ~arrow.matches(text, _NUMBER)
        refuse(name, bad, lambda row: f"{quoted(text[row].as_py())} is not a number")
        parsed = text.cast(pa.float64())
    floats = np.where(present, arrow.to_numpy(parsed), 0.0)

    # Only a large value that is written out in digits can hold more than its float does.
    rows = np.flatnonzero(abs(floats) >= _EXACT_FLOATS)
    digits = pc.replace_substring_regex(text.take(arrow.from_numpy(rows)), r"^\+?0*|\.0*$", "")
    written_out = arrow.matches(digits, r"-?\d+")
    rows, digits = rows[written_out], digits.filter(arrow.from_numpy(written_out))
    fits = abs(floats[rows]) < 2.0**63
    edge_of_range = (abs(floats[rows]) == 2.0**63).nonzero()[0]
    if len(edge_of_range):
        magnitude = pc.utf8_ltrim(digits.take(arrow.from_numpy(edge_of_range)), "-0")
        fits[edge_of_range] = arrow.to_mask(pc.less_equal(magnitude, arrow.repeated(str(UNLIMITED), 1)[0]))
    exact = arrow.to_numpy(digits.filter(arrow.from_numpy(fits)).cast(pa.int64()))

    if name in CAPACITIES:
        floats[rows[~fits & (floats[rows] > 0)]] = np.inf
        floats[rows[fits][exact == UNLIMITED]] = np.inf
    no_limit = (floats == np.inf) & (name in CAPACITIES)
    if (floats != np.rint(floats)).any():
        return floats

    beyond = (abs(floats) >= 2.0**63) & ~no_limit
    beyond[rows[fits]] = False
    if beyond.any():
        _refuse_rounding(name, digits, rows, np.isfinite(floats[rows]))
        return floats
    floats[rows] = floats[no_limit] = 0
    values = floats.astype(np.int64)
    values[rows[fits]] = exact
    values[no_limit] = UNLIMITED
    return values


def _refuse_rounding(name: str, digits: Column, rows: Numbers, finite: Bools) -> None:
    """Whole numbers must become float64. Past int64, a round one such as 10^30 may take the nearest float."""
    import pyarrow.compute as pc

    for text in pc.unique(digits.filter(arrow.from_numpy(finite))).to_pylist():
        value = int(text)
        is_round = abs(value) > UNLIMITED and Decimal(f"{float(value):.15g}") == value
        if float(value) != value and not is_round:
            row = int(rows[arrow.matches(digits, text).argmax()])
            fault = f"{text} would lose digits: the column has a value past 2^63-1, so it is held as float64"
            raise BadColumn(name, row, fault)
