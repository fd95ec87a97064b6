"""A plan between points as tables and dicts, with the caller's own ids or else the points' rows."""

from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, Numbers
from oftcore._point_problem import PointProblem
from oftcore._tables import arrow


def flow_table(problem: PointProblem, source: I32, sink: I32, flow: Numbers) -> pa.Table:
    """`edge` is a pair's place in the cost matrix, row after row, and `cost` is that of one unit."""
    sources, sinks = _ids(problem)
    cost = problem._costs(source, sink)
    return pa.table(
        {
            "edge": arrow.from_numpy(source.astype(np.int64) * len(problem.y) + sink),
            "source": sources.take(arrow.from_numpy(source)),
            "target": sinks.take(arrow.from_numpy(sink)),
            "flow": arrow.from_numpy(flow),
            "cost": arrow.from_numpy(cost.astype(np.int64) if problem._has_whole_costs else cost),
        }
    )


def potential_table(problem: PointProblem, potential: Numbers) -> pa.Table:
    """A source and a sink may have the same id, so `side` says which is meant."""
    ids = _ids(problem)
    if ids[0].type != ids[1].type:
        ids = [side.cast(pa.large_string()) for side in ids]
    sides = [arrow.repeated(name, len(side)) for name, side in zip(("source", "sink"), ids, strict=True)]
    return pa.table(
        {
            "node": pa.concat_arrays(ids),
            "potential": arrow.from_numpy(potential),
            "side": pa.concat_arrays(sides),
        }
    )


def flow_dict(problem: PointProblem, source: I32, sink: I32, flow: Numbers) -> dict[Any, dict[Any, Any]]:
    sources, sinks = (side.to_pylist() for side in _ids(problem))
    rows: dict[Any, dict[Any, Any]] = {name: {} for name in sources}
    for row, column, amount in zip(source.tolist(), sink.tolist(), flow.tolist(), strict=True):
        rows[sources[row]][sinks[column]] = amount
    return rows


def path_table(problem: PointProblem, source: I32, sink: I32, flow: Numbers) -> pa.Table:
    """Each pair is a path of one edge."""
    table = flow_table(problem, source, sink, flow)
    edges = pa.LargeListArray.from_arrays(
        arrow.from_numpy(np.arange(len(flow) + 1)), table["edge"].combine_chunks()
    )
    names = {"source": "origin", "target": "destination", "flow": "amount", "cost": "cost"}
    return pa.table({new: table[old] for old, new in names.items()} | {"edges": edges})


def _ids(problem: PointProblem) -> list[pa.Array]:
    sides = (problem.source_ids, problem.x), (problem.sink_ids, problem.y)
    return [arrow.from_numpy(np.arange(len(points))) if ids is None else ids for ids, points in sides]
