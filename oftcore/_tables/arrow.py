"""Between Arrow and NumPy by their buffers.

Arrow's own `array`, `scalar` and `to_numpy` import pandas where it is installed, which takes longer than
solving a small file.
"""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from oftcore._arrays import Bools

Column: TypeAlias = Any  # pa.Array or pa.ChunkedArray


def chunks(column: Column) -> list[pa.Array]:
    return column.chunks if isinstance(column, pa.ChunkedArray) else [column]


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def numpy_type(kind: pa.DataType) -> np.dtype[Any]:
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    return np.dtype(f"{letter}{kind.bit_width // 8}")


def view(array: pa.Array) -> NDArray[Any]:
    """The numbers of one chunk, not copied. The place of a null holds anything."""
    dtype = numpy_type(array.type)
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def to_numpy(column: Column, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A new array of a column's numbers. The place of a null holds anything."""
    parts = [view(chunk) for chunk in chunks(column)] or [np.empty(0, numpy_type(column.type))]
    return np.concatenate(parts, dtype=dtype, casting="unsafe")


def to_mask(column: Column) -> Bools:
    """A column of booleans, with null as false."""
    mask = to_numpy(column.cast(pa.uint8())).astype(bool)
    return mask & to_mask(column.is_valid()) if column.null_count else mask


def from_numpy(values: NDArray[Any], missing: Bools | None = None) -> pa.Array:
    """Numbers or booleans as an Arrow array, with null where `missing`."""
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(data)])


def repeated(text: str, count: int) -> pa.Array:
    """A column that holds `text` in every row."""
    data = text.encode()
    offsets = np.arange(count + 1, dtype=np.int64) * len(data)
    return pa.Array.from_buffers(
        pa.large_string(), count, [None, pa.py_buffer(offsets), pa.py_buffer(data * count)]
    )


def matches(text: Column, pattern: str) -> Bools:
    """Which rows the regular expression matches in full, in any letter case."""
    import pyarrow.compute as pc

    return to_mask(pc.match_substring_regex(text, f"(?i)^(?:{pattern})$"))


def nulled(column: Column, missing: Bools) -> Column:
    """The column with null where `missing`."""
    import pyarrow.compute as pc

    return pc.if_else(from_numpy(missing), pa.nulls(1, column.type)[0], column) if missing.any() else column


def try_cast(column: Column, kind: pa.DataType) -> Column | None:
    """The column in another type, or `None` if a value does not fit."""
    try:
        # Arrow words an error for every value that fails, so a look at the first few saves much time.
        column.slice(0, 64).cast(kind)
        return column.cast(kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def plain(column: Column) -> Column:
    """The values themselves, in place of a dictionary or of string views."""
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        if kind == pa.string_view():
            kind = pa.large_string()
            column = column.cast(pa.dictionary(column.type.index_type, kind))
        return column.cast(kind)
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column
