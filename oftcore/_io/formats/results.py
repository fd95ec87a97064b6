"""From tables in the user's own node ids back to a solution's arrays, and the user's own table as it came."""

import itertools

import numpy as np
import pyarrow as pa

from oftcore._answer.tables import ids_of
from oftcore._arrays import Numbers
from oftcore._errors import InvalidProblem, ProofError
from oftcore._problem import Problem
from oftcore._tables import arrow
from oftcore._tables.arrow import Column
from oftcore._tables.faults import BadColumn, quoted, refuse
from oftcore._tables.ids import repeats
from oftcore._tables.numbers import numbers
from oftcore._tables.tables import Table


def nodes_of(problem: Problem, ids: Column, name: str = "node") -> Numbers:
    """The node numbers of the user's own ids. Raises `InvalidProblem` for one that is no node."""
    import pyarrow.compute as pc

    known, ids = ids_of(problem), arrow.plain(ids)
    if (
        arrow.is_text(ids.type) != arrow.is_text(known.type)
        or (cast := arrow.try_cast(ids, known.type)) is None
    ):
        raise BadColumn(name, None, f"holds {ids.type}, but the instance's ids are {known.type}")
    if pa.chunked_array(arrow.chunks(cast), known.type).equals(pa.chunked_array([known])):
        return np.arange(problem.nodes)
    nodes = pc.index_in(cast, known)
    unknown = arrow.to_mask(nodes.is_null())
    refuse(name, unknown, lambda row: f"the instance has no node {quoted(ids[row].as_py())}")
    return arrow.to_numpy(nodes)


def original_table(table: Table) -> pa.Table:
    """A user's table with all its columns. A name that comes again gets `.1`, `.2` and so on."""
    header: list[str] = []
    for name in table.header:
        numbered = (f"{name}.{number}" if number else name for number in itertools.count())
        header.append(
            next(
                each for each in numbered if each not in header and (each == name or each not in table.header)
            )
        )
    table.header = header
    return pa.table(list(map(table.original, header)), names=header)


def flow_from_table(problem: Problem, table: pa.Table) -> Numbers:
    """The flow on every edge. Raises `ProofError` for a row that does not match the problem."""
    try:
        edge, carried = _numbers(table, "edge"), _numbers(table, "flow")
        unknown = (edge < 0) | (edge >= problem.edges) | (edge % 1 != 0)
        refuse("edge", unknown, lambda row: f"the instance has no edge {edge[row]}")
        edge = edge.astype(np.int64)
        refuse("edge", repeats(edge), lambda row: f"edge {edge[row]} is listed twice")
        for name, ends in (("source", problem.source), ("target", problem.target)):
            wrong = nodes_of(problem, _column(table, name), name) != ends[edge]
            refuse(name, wrong, "the instance has another node at this end of the edge")
    except InvalidProblem as error:
        raise ProofError(f"the flow table, column {error}") from None
    flow = np.zeros(problem.edges, carried.dtype)
    flow[edge] = carried
    return flow


def potentials_from_table(problem: Problem, table: pa.Table) -> tuple[Numbers, Numbers | None]:
    """The potentials and node prices. Raises `ProofError` unless the table has each node once."""
    try:
        ids = _column(table, "node")
        nodes = nodes_of(problem, ids)
        refuse("node", repeats(nodes), lambda row: f"node {quoted(ids[row].as_py())} is listed twice")
        if len(nodes) < problem.nodes:
            absent = problem._labels(np.setdiff1d(np.arange(problem.nodes), nodes)[:1])[0]
            raise BadColumn("node", None, f"node {quoted(absent)} is missing")
        order = np.argsort(nodes, kind="stable")
        price = _numbers(table, "node_price")[order] if "node_price" in table.column_names else None
        return _numbers(table, "potential")[order], price
    except InvalidProblem as error:
        raise ProofError(f"the potential table, column {error}") from None


def _column(table: pa.Table, name: str) -> Column:
    if table.column_names.count(name) != 1:
        raise BadColumn(name, None, "the table must have one column of this name")
    return table[name]


def _numbers(table: pa.Table, name: str) -> Numbers:
    values = numbers(_column(table, name), name)
    refuse(name, ~np.isfinite(values), lambda row: f"the value is {values[row]}")
    return values
