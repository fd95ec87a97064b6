"""A minimum-cost-flow problem. docs/problem.md defines it and its dual."""

from typing import Any

import numpy as np

from oftcore._arrays import I32, Numbers


class Problem:
    """Edges and supplies, checked once and then only read.

    `source` and `target` are contiguous int32 node numbers from 0. Each other column is contiguous int64 or
    float64, or `None` where the problem has none. No limit is `UNLIMITED` in int64 and `inf` in float64.
    """

    source: I32
    target: I32
    cost: Numbers
    supply: Numbers
    capacity: Numbers | None
    lower: Numbers | None
    node_capacity: Numbers | None
    node_ids: Any
    supply_precision: float

    def __init__(
        self,
        source: Any,
        target: Any,
        cost: Any,
        supply: Any,
        capacity: Any = None,
        lower: Any = None,
        node_capacity: Any = None,
        *,
        node_ids: Any = None,
    ) -> None:
        def numbers(values: Any) -> Any:
            if values is None:
                return None
            array = np.asarray(values)
            return np.ascontiguousarray(array, np.int64 if array.dtype.kind in "iu" else np.float64)

        self.source = np.ascontiguousarray(source, np.int32)
        self.target = np.ascontiguousarray(target, np.int32)
        self.cost, self.supply = numbers(cost), numbers(supply)
        self.capacity, self.lower = numbers(capacity), numbers(lower)
        self.node_capacity = numbers(node_capacity)
        self.node_ids = node_ids
        self.supply_precision = 2.0**-23 if np.asarray(supply).dtype == np.float32 else 2.0**-52

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def edges(self) -> int:
        return len(self.source)

    def _labels(self, nodes: Any) -> list[Any]:
        """The user's own ids of a few nodes, for messages."""
        numbers = [int(node) for node in nodes]
        return numbers if self.node_ids is None else [self.node_ids[node].as_py() for node in numbers]
