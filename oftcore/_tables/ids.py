"""From the user's node ids to node numbers from 0, in the order of the ids."""

from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, Bools, Numbers
from oftcore._tables import arrow
from oftcore._tables.arrow import Column
from oftcore._tables.faults import BadColumn, quoted, refuse

# Up to this many possible ids for each one mentioned, a table over the range beats hashing.
_DENSE_SPAN = 2
# Ids are renumbered this many at a time, so that NumPy's temporary arrays stay in the cache.
_BLOCK = 2**16


def id_column(column: Any, name: str) -> Column:
    """A host column as Arrow integers or strings, with no null."""
    if isinstance(column, np.ndarray):
        column = arrow.from_numpy(column) if column.dtype.kind in "iuf" else _from_objects(column)
    column = arrow.plain(column)
    if column.null_count:
        refuse(name, arrow.to_mask(column.is_null()), "the node id is missing")
    kind = column.type
    if pa.types.is_integer(kind) or arrow.is_text(kind):
        return column
    if len(column) == 0:
        return pa.nulls(0, pa.int64())
    if pa.types.is_floating(kind):  # as pandas leaves integers after a join
        floats = arrow.to_numpy(column)
        exact = (floats == np.rint(floats)) & (abs(floats) < 2 / np.finfo(floats.dtype).eps)
        refuse(name, ~exact, lambda row: f"{floats[row]} is no node id; use integers or strings")
        return arrow.from_numpy(floats.astype(np.int64))
    candidates = []
    if pa.types.is_decimal(kind):
        candidates = [pa.int64(), pa.uint64(), pa.string()]
    elif kind in (pa.binary(), pa.large_binary()):
        candidates = [pa.large_string()]
    for candidate in candidates:
        if (ids := arrow.try_cast(column, candidate)) is not None:
            return ids
    raise BadColumn(name, None, f"node ids must be integers or strings, not {kind}")


def integers_if_written_so(texts: list[Column]) -> list[Column]:
    """Columns of text as integers, if every value is one in its plain form. So "007" stays a string."""
    for kind in (pa.int64(), pa.uint64()):
        columns = [arrow.try_cast(text, kind) for text in texts]
        pairs = zip(columns, texts, strict=True)
        if all(column is not None and column.cast(text.type).equals(text) for column, text in pairs):
            return columns
    return texts


def distinct_ids(column: Any) -> pa.Array:
    """The `node_ids` of a problem."""
    ids = id_column(column, "node_ids")
    ids = ids if isinstance(ids, pa.Array) else pa.concat_arrays(ids.chunks or [pa.nulls(0, ids.type)])
    if not (pa.types.is_integer(ids.type) and (arrow.view(ids)[1:] > arrow.view(ids)[:-1]).all()):
        codes = arrow.view(ids.dictionary_encode().indices)
        refuse("node_ids", repeats(codes), lambda row: f"node {quoted(ids[row].as_py())} is listed twice")
    return ids


def ids_of_objects(nodes: list[Any]) -> Any:
    """Integers and strings as they are; other nodes, such as tuples, as their text."""
    if all(issubclass(kind, int | np.integer) and kind is not bool for kind in set(map(type, nodes))):
        return np.array(nodes, object)
    texts = list(map(str, nodes))
    return pa.array(texts if len(set(texts)) == len(texts) else list(map(repr, nodes)))


def repeats(nodes: Numbers) -> Bools:
    """The rows whose node stands in an earlier row too."""
    repeated = np.zeros(len(nodes), bool)
    if not (nodes[1:] > nodes[:-1]).all():
        order = np.argsort(nodes, kind="stable")
        repeated[order[1:]] = np.diff(nodes[order]) == 0
    return repeated


def number_nodes(columns: list[Column]) -> tuple[pa.Array, list[I32]]:
    """The sorted ids that occur in any of the `id_column`s, and each column as places in that list."""
    columns = _in_one_type(columns)
    kind = columns[0].type
    if pa.types.is_integer(kind):
        parts = [arrow.view(chunk) for column in columns for chunk in arrow.chunks(column) if len(chunk)]
        low = min((int(part.min()) for part in parts), default=0)
        high = max((int(part.max()) for part in parts), default=-1)
        if high - low < min(_DENSE_SPAN * sum(map(len, parts)), 2**31 - 1):
            return _number_dense(columns, low, high - low + 1)
    return _number_hashed(columns)


def _from_objects(column: Any) -> pa.Array:
    values = column.tolist()
    for kind in (pa.string(), None, pa.uint64()):
        try:
            return pa.array(values, kind)
        except (pa.ArrowException, OverflowError, TypeError):
            continue
    return pa.array(column.astype(str), mask=np.equal(column, np.array(None)))


def _in_one_type(columns: list[Column]) -> list[Column]:
    """Integers of several widths meet in 64 bits. Beside strings, they are their digits."""
    kinds = {column.type for column in columns if len(column)} or {columns[0].type}
    if len(kinds) == 1:
        candidates = list(kinds)
    else:
        candidates = [pa.int64(), pa.uint64()] if all(map(pa.types.is_integer, kinds)) else []
    for kind in candidates:
        cast = [column if column.type == kind else arrow.try_cast(column, kind) for column in columns]
        if all(column is not None for column in cast):
            return cast
    return [column.cast(pa.large_string()) for column in columns]


def _number_dense(columns: list[Column], low: int, span: int) -> tuple[pa.Array, list[I32]]:
    dtype = arrow.numpy_type(columns[0].type)
    # Casts and differences may wrap around, but the true difference fits int32, so it comes out right.
    origin = np.array(low, dtype).astype(np.int32)
    numbered = [arrow.to_numpy(column, np.int32) for column in columns]
    blocks = [nodes[start : start + _BLOCK] for nodes in numbered for start in range(0, len(nodes), _BLOCK)]
    occurs = np.zeros(span, bool)
    for block in blocks:
        block -= origin
        occurs[block] = True
    if not occurs.all():
        place = np.cumsum(occurs, dtype=np.int32)
        for block in blocks:
            block[:] = place[block] - 1
    return arrow.from_numpy(np.flatnonzero(occurs).astype(dtype) + dtype.type(low)), numbered


def _number_hashed(columns: list[Column]) -> tuple[pa.Array, list[I32]]:
    import pyarrow.compute as pc

    parts = [chunk for column in columns for chunk in arrow.chunks(column) if len(chunk)]
    if not parts:
        return pa.nulls(0, columns[0].type), [np.empty(0, np.int32) for _ in columns]
    encoded = pa.chunked_array(parts).dictionary_encode()  # all chunks share one dictionary
    ids = encoded.chunks[-1].dictionary
    order = pc.sort_indices(ids)
    place = np.empty(len(ids), np.int32)
    place[arrow.view(order)] = np.arange(len(ids), dtype=np.int32)
    nodes = np.concatenate([place[arrow.view(chunk.indices)] for chunk in encoded.chunks])
    return ids.take(order), np.split(nodes, np.cumsum([len(column) for column in columns[:-1]]))
