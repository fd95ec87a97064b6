"""Flows and potentials as tables and dicts, with the caller's own nodes."""

from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import Numbers
from oftcore._problem import Problem
from oftcore._tables import arrow
from oftcore._tables.numbers import as_floats, unlimited


def ids_of(problem: Problem, nodes: Numbers | None = None) -> pa.Array:
    """The user's own ids of these node numbers, or of all nodes."""
    if problem.node_ids is None:
        return arrow.from_numpy(np.arange(problem.nodes) if nodes is None else nodes.astype(np.int64))
    return problem.node_ids if nodes is None else problem.node_ids.take(arrow.from_numpy(nodes))


def flow_table(problem: Problem, flow: Numbers) -> pa.Table:
    edge = np.flatnonzero(flow != 0)
    ends = {name: ids_of(problem, getattr(problem, name)[edge]) for name in ("source", "target")}
    return pa.table({"edge": arrow.from_numpy(edge), **ends, "flow": arrow.from_numpy(flow[edge])})


def potential_table(problem: Problem, potential: Numbers, node_price: Numbers | None) -> pa.Table:
    columns = {"node": ids_of(problem), "potential": arrow.from_numpy(potential)}
    if node_price is not None:
        columns["node_price"] = arrow.from_numpy(node_price)
    return pa.table(columns)


def edge_frame(problem: Problem, flow: Numbers) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_pandas needs pandas: `pip install pandas`, or use to_arrow") from error

    nodes = pd.Series(problem._own_nodes or ids_of(problem).to_pandas()).array
    columns = {"source": nodes.take(problem.source), "target": nodes.take(problem.target)}
    if problem._edge_keys is not None:
        columns["key"] = problem._edge_keys
    columns["cost"] = problem.cost
    if (capacity := problem.capacity) is not None:
        columns["capacity"] = as_floats(capacity, "capacity") if unlimited(capacity).any() else capacity
    if problem.lower is not None:
        columns["lower"] = problem.lower
    return pd.DataFrame(columns | {"flow": flow}, copy=True).rename_axis("edge")


def flow_dict(problem: Problem, flow: Numbers) -> dict[Any, dict[Any, Any]]:
    nodes, keys = problem._own_nodes or ids_of(problem).to_pylist(), problem._edge_keys
    rows: list[dict[Any, Any]] = [{} for _ in nodes]

    def add(tail: int, head: int, edge: int, amount: float) -> None:
        row, key = rows[tail], nodes[head]
        if keys is not None:
            row, key = row.setdefault(key, {}), keys[edge]
        row[key] = row.get(key, 0) + amount

    edges = zip(problem.source.tolist(), problem.target.tolist(), flow.tolist(), strict=True)
    for edge, (tail, head, amount) in enumerate(edges):
        if problem.undirected:
            add(tail, head, edge, max(amount, 0))
            add(head, tail, edge, max(-amount, 0))
        else:
            add(tail, head, edge, amount)
    flows: dict[Any, dict[Any, Any]] = {}
    for node, row in zip(nodes, rows, strict=True):  # a matrix may have one label for a row and a column
        flows.setdefault(node, {}).update(row)
    return flows
