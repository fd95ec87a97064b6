"""What scenarios with the same edges share: the numbers of the nodes, and the warnings about them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oftcore._arrays import I32, Numbers
from oftcore._tables import arrow, doubts
from oftcore._tables.arrow import Column
from oftcore._tables.ids import number_nodes


class SharedGraph:
    """The steps of making a problem that need not be repeated while the edges' ends stay the same."""

    def __init__(self) -> None:
        self._columns: list[Column] = []
        self._of_ends: tuple[pa.Array, list[I32]]
        self._of_all: tuple[pa.Array, list[I32]]
        self._doubts: list[str] | None = None

    def number_nodes(self, columns: list[Column]) -> tuple[pa.Array, list[I32]]:
        *ends, listed = columns
        if not (self._columns and all(map(_same, ends, self._columns))):
            self._columns, self._of_ends, self._doubts = [], number_nodes(ends), None
        if not (self._columns and _same(listed, self._columns[-1])):
            ids, numbered = self._of_ends
            places = _places(listed, ids)
            self._of_all = number_nodes(columns) if places is None else (ids, [*numbered, places])
        self._columns = columns
        return self._of_all

    def about_nodes(self, ids: pa.Array, source: I32, target: I32, supply: Numbers) -> Iterator[str]:
        if ids is not self._of_ends[0]:
            return doubts.about_nodes(ids, source, target, supply)
        # Every node is in an edge, so no warning depends on the supplies.
        if self._doubts is None:
            self._doubts = list(doubts.about_nodes(ids, source, target, supply))
        return iter(self._doubts)


def _places(listed: Column, ids: pa.Array) -> I32 | None:
    """Where each listed id is among the sorted `ids`, if all are there."""
    if listed.type != ids.type or not len(ids):
        return None
    if pa.types.is_integer(ids.type):
        known, wanted = arrow.view(ids), arrow.to_numpy(listed)
        places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return places.astype(np.int32) if np.array_equal(known[places], wanted) else None
    found = pc.index_in(listed, ids)
    return None if found.null_count else arrow.to_numpy(found, np.int32)


def _same(one: Column, other: Column) -> bool:
    return one is other or (type(one) is type(other) and one.equals(other))
