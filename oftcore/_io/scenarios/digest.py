"""The digest of a table's data, by which a scenario is known to be unchanged."""

import hashlib

import numpy as np
import pyarrow as pa

from oftcore._tables import arrow, names
from oftcore._tables.tables import Table


def table_digest(table: Table) -> bytes:
    """Of the columns that may be read, however their rows are divided among files and chunks."""
    roles = {name: role for role, name in table.names.items() if role != "cost"}
    costs = [
        name
        for name in table.header
        if name == table.names.get("cost") or names.rank(name, "cost") is not None
    ]
    total = hashlib.sha256(repr(getattr(table, "decimal_mark", ".")[0]).encode())
    for name in sorted({*roles, *(costs if table.kind == "edges" else ())}):
        column = table.load(name)
        total.update(repr((name, len(column), column.null_count)).encode())
        if column.null_count:
            total.update(arrow.to_mask(column.is_valid()).tobytes())
            column = column.drop_null()
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            total.update(str(column.type).encode())
            for chunk in filter(len, arrow.chunks(column)):
                total.update(arrow.view(chunk).data)
        elif len(column) and (text := arrow.try_cast(column, pa.large_string())) is not None:
            joined = pa.concat_arrays(arrow.chunks(text))
            _, offsets, letters = joined.buffers()
            ends = np.frombuffer(offsets, np.int64, len(joined) + 1)
            total.update(ends.data)
            total.update(letters[: ends[-1]] if letters else b"")
        else:
            total.update(repr(column.to_pylist()).encode())
    return total.digest()
