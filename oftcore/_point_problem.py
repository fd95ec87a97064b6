"""A transport problem between two sets of points, whose costs are never stored. See docs/points.md."""

from functools import cached_property
from typing import Any

import numpy as np

from oftcore._arrays import F64, Numbers
from oftcore._errors import InvalidProblem
from oftcore._metrics import ARC, BLOCKS, EARTH_RADIUS, FORMS, LENGTH
from oftcore._problem import Problem
from oftcore._tables import checks, labels
from oftcore._tables.faults import BadColumn, refuse
from oftcore._tables.ids import distinct_ids
from oftcore._tables.numbers import host_column
from oftcore._tables.transport import _histogram

# Below this, float64 holds whole numbers and the sums of a few of them exactly.
EXACT_WHOLE = 2.0**50
# Within these, no cost and no total overflows.
_LARGEST_COORDINATE, _LARGEST_AMOUNT = 1e100, 1e290


class PointProblem:
    """Transport from sources to sinks, where a pair costs the distance between its two points.

    No cost matrix is formed, so memory grows with the number of points and not with the number of pairs.

    Args:
        x: the sources, one row a point: an array, a list of rows or a data frame. A flat array is points on
            a line.
        y: the sinks, with as many columns.
        supply: what each source gives. `None` is the same for each, with a total of 1. Beside a pandas
            frame, a Series is matched by its labels.
        demand: the same for what each sink takes, without a sign.
        metric: "sqeuclidean", "euclidean", "cityblock", "cosine" (1 less the cosine of the angle), or
            "haversine": kilometres between rows of latitude and longitude, in degrees.
        source_ids: by source, an integer or a string that names it in tables.
        sink_ids: the same for the sinks.

    Raises:
        InvalidProblem: with the argument and the row at fault.
        ValueError: the metric is unknown.

    The arguments become attributes. `x` and `y` are contiguous float64; an array that has this form already
    is shared with the caller, who must leave it unchanged.

    Example:
        >>> import oftcore
        >>> problem = oftcore.PointProblem([[0, 0], [4, 0]], [[4, 1], [0, 2]], [1, 1], [1, 1])
        >>> solution = oftcore.solve(problem)
        >>> solution.objective, solution.plan().toarray().tolist()
        (5.0, [[0, 1], [1, 0]])
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        supply: Any = None,
        demand: Any = None,
        metric: str = "sqeuclidean",
        *,
        source_ids: Any = None,
        sink_ids: Any = None,
    ) -> None:
        if metric not in FORMS:
            raise ValueError(f"metric must be one of {', '.join(FORMS)}, not {metric!r}")
        self.metric = metric
        self.x, self.y = _coordinates(x, "x", metric), _coordinates(y, "y", metric)
        if self.x.shape[1] != self.y.shape[1]:
            raise InvalidProblem(
                f"the dimensions differ: x has {self.x.shape[1]} columns, and y has {self.y.shape[1]}"
            )
        checks.require_limits(self.nodes, 0)
        supply = labels.aligned(supply, "supply", labels.index_of(x))
        demand = labels.aligned(demand, "demand", labels.index_of(y))
        self.supply, one = _amounts(supply, "supply", len(self.x))
        self.demand, other = _amounts(demand, "demand", len(self.y))
        self.supply_precision = max(one, other)
        self.source_ids = _ids(source_ids, "source_ids", len(self.x))
        self.sink_ids = _ids(sink_ids, "sink_ids", len(self.y))

    @property
    def nodes(self) -> int:
        """The number of sources and sinks together."""
        return len(self.x) + len(self.y)

    @property
    def edges(self) -> int:
        """The number of pairs."""
        return len(self.x) * len(self.y)

    def __repr__(self) -> str:
        sizes = f"sources={len(self.x)}, sinks={len(self.y)}, dimensions={self.x.shape[1]}"
        return f"PointProblem({sizes}, metric={self.metric!r})"

    @property
    def _form(self) -> int:
        return FORMS[self.metric]

    @cached_property
    def _embedded(self) -> tuple[F64, F64]:
        """The sources and the sinks as rows on whose differences alone the costs depend."""
        if self.metric == "haversine":
            return _on_unit_sphere(self.x), _on_unit_sphere(self.y)
        if self.metric == "cosine":  # For rows of length sqrt(1/2), the squared distance is 1 - cos.
            return _scaled_rows(self.x), _scaled_rows(self.y)
        return self.x, self.y

    @cached_property
    def _has_whole_costs(self) -> bool:
        """Whether every pair's cost is a whole number that float64 computes exactly."""
        if self.metric not in ("sqeuclidean", "cityblock"):
            return False
        extent = np.maximum(self.x.max(0), self.y.max(0)) - np.minimum(self.x.min(0), self.y.min(0))
        largest = (extent**2 if self.metric == "sqeuclidean" else extent).sum()
        return bool(largest < EXACT_WHOLE and all((side == np.rint(side)).all() for side in (self.x, self.y)))

    def _costs(self, source: Numbers, sink: Numbers) -> F64:
        """The cost of each of these pairs. This is the definition that the proof goes by."""
        (x, y), total = self._embedded, np.zeros(len(source))
        for axis in range(x.shape[1]):
            difference = x[source, axis] - y[sink, axis]
            total += np.abs(difference) if self._form == BLOCKS else difference * difference
        if self._form == ARC:
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(np.sqrt(total) / 2, 1))
        return np.sqrt(total) if self._form == LENGTH else total

    def _on_edges(
        self, source: Numbers, target: Numbers, cost: Numbers, kind: type[Problem] = Problem
    ) -> Problem:
        """These supplies and demands on some edges. The sources are the first nodes."""
        problem = kind(source, target, cost, np.concatenate([self.supply, 0 - self.demand]))
        problem.supply_precision = self.supply_precision
        return problem

    def _on_all_edges(self) -> Problem:
        """With an edge for each pair, in the order of `from_cost_matrix`. Raises if they do not fit."""
        checks.require_room(self.nodes, self.edges)
        source, sink = np.divmod(np.arange(self.edges, dtype=np.int32), np.int32(len(self.y)))
        return self._on_edges(source, sink + len(self.x), self._costs(source, sink))


def _coordinates(values: Any, name: str, metric: str) -> F64:
    if hasattr(values, "__cuda_array_interface__"):
        values = host_column(values.reshape(-1), name).reshape(values.shape)
    try:
        points = np.asarray(values)
        if points.dtype.kind not in "biufO":
            raise TypeError(f"it holds {points.dtype}")
        points = np.require(points, np.float64, ["C", "A", "W", "E"])
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise BadColumn(name, None, f"must hold numbers, in rows of one length ({error})") from None
    if points.ndim not in (1, 2):
        raise BadColumn(name, None, f"must have one row a point, not the shape {points.shape}")
    if not points.size:
        raise BadColumn(name, None, "has no coordinates" if len(points) else "has no points")
    points = points.reshape(len(points), -1)
    if np.ma.is_masked(values):
        refuse(name, values.mask.reshape(points.shape).any(1), "a coordinate is missing")
    if not -_LARGEST_COORDINATE <= points.min() <= points.max() <= _LARGEST_COORDINATE:
        refuse(name, np.isnan(points).any(1), "a coordinate is NaN")
        size = np.abs(points).max(1)
        fault = f"a coordinate must be finite and within ±{_LARGEST_COORDINATE:g}, and one has the magnitude"
        refuse(name, size > _LARGEST_COORDINATE, lambda row: f"{fault} {size[row]:g}")
    if metric == "cosine":
        refuse(
            name, np.abs(points).max(1) == 0, "the point is 0, which has no direction for the metric cosine"
        )
    if metric == "haversine":
        _check_degrees(points, name)
    return points


def _check_degrees(points: F64, name: str) -> None:
    if points.shape[1] != 2:
        fault = f"the metric haversine takes 2 columns, latitude and longitude, not {points.shape[1]}"
        raise BadColumn(name, None, fault)
    latitude, longitude = points.T
    refuse(
        name,
        np.abs(latitude) > 90,
        lambda row: (
            f"the latitude {latitude[row]} is outside -90 to 90; the latitude comes first, in degrees"
        ),
    )
    refuse(
        name, np.abs(longitude) > 360, lambda row: f"the longitude {longitude[row]} is outside -360 to 360"
    )


def _amounts(values: Any, name: str, count: int) -> tuple[Numbers, float]:
    """The amounts and their precision."""
    column = np.zeros(0) if values is None else checks.sequence(values, name)
    if len(column):
        _require_one_each(column, name, count)
    amounts, precision = _histogram(column, name, count)
    if amounts[amounts < np.inf].max(initial=0) > _LARGEST_AMOUNT:
        raise BadColumn(name, None, f"a value is above {_LARGEST_AMOUNT:g}; for no limit, give inf")
    return amounts, precision


def _ids(values: Any, name: str, count: int) -> Any:
    if values is None:
        return None
    column = checks.sequence(values, name)
    _require_one_each(column, name, count)
    try:
        return distinct_ids(column)
    except BadColumn as error:
        raise BadColumn(name, error.row, error.fault) from None


def _require_one_each(column: Any, name: str, count: int) -> None:
    if len(column) != count:
        side = "x" if name in ("supply", "source_ids") else "y"
        raise BadColumn(name, None, f"has {len(column):,} values, but {side} has {count:,} points")


def _on_unit_sphere(degrees: F64) -> F64:
    latitude, longitude = np.radians(degrees).T
    radius = np.cos(latitude)
    return np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)])


def _scaled_rows(points: F64) -> F64:
    points = points / np.abs(points).max(1, keepdims=True)  # so that no square underflows
    return points / np.sqrt(2 * (points * points).sum(1, keepdims=True))
