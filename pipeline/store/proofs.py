"""A solution's arrays as the files of its job, and back."""

import numpy as np
import pyarrow as pa

from oftcore import InvalidProblem, PointProblem, Problem, ProofError, Solution, Status
from pipeline import core
from pipeline.core import Excerpt, from_numpy, gather, results
from pipeline.store import rows
from pipeline.store.folder import Damaged, RunFolder

_HISTORY_COLUMNS = {"iteration": np.int64, "residual": np.float64, "objective": np.float64}
# The tables that name edges. An excerpt counts its own from 0, and the files those of the whole input.
_OF_EDGES = ("flows", "cycles")


def tables_of(solution: Solution, flows: bool) -> dict[str, pa.Table]:
    """The tables to save, by their kind. Without `flows`, cuts, cycles and histories still are."""
    problem, tables = solution.problem, {}
    if flows and solution._has_flow:
        tables["flows"] = solution.to_arrow()
    if flows and solution.potential is not None:
        tables["potentials"] = solution.potentials_to_arrow()
    # Between points, only the totals can rule out a plan, and their proof needs no table.
    if (cut := solution.cut) is not None and isinstance(problem, Problem):
        full = np.zeros(len(cut), bool) if solution.cut_at_capacity is None else solution.cut_at_capacity
        tables["cuts"] = pa.table({"node": results.ids_of(problem, cut), "at_capacity": pa.array(full)})
    if (cycle := solution.cycle) is not None:
        tables["cycles"] = _cycle_table(problem, cycle)
    if (history := solution.history) is not None:
        columns = enumerate(_HISTORY_COLUMNS.items())
        tables["histories"] = pa.table(
            {name: from_numpy(history[:, at].astype(kind)) for at, (name, kind) in columns}
        )
    if isinstance(problem, Excerpt):
        tables |= {
            kind: _with_edges(tables[kind], problem.numbers[tables[kind]["edge"].to_numpy()])
            for kind in _OF_EDGES
            if kind in tables
        }
    return tables


def load_split_solution(
    folder: RunFolder, row: rows.Row, nodes: Problem, shards: "core.LocalShards"
) -> Solution:
    """As `load_solution`, on an excerpt that has the edges which the files list."""
    tables, listed = _read_all(folder, row), {}
    for kind in _OF_EDGES:
        if kind in tables:
            edge = tables[kind]["edge"].to_numpy()
            if edge.dtype.kind != "i" or ((edge < 0) | (edge >= shards.edges)).any():
                raise ProofError(
                    f"{folder.file_name(kind, row['job'])} lists an edge that the instance does not have"
                )
            listed[kind] = edge
    excerpt = gather(shards, nodes, np.unique(np.concatenate([np.zeros(0, np.int64), *listed.values()])))
    tables |= {
        kind: _with_edges(tables[kind], np.searchsorted(excerpt.numbers, edge))
        for kind, edge in listed.items()
    }
    return _solution(tables, row, excerpt)


def load_solution(folder: RunFolder, row: rows.Row, problem: Problem | PointProblem) -> Solution:
    """What a row and its files claim. Raises `ProofError` for a file that is missing or does not fit."""
    tables = _read_all(folder, row)
    if isinstance(problem, Problem):
        return _solution(tables, row, problem)
    claims = {name: row[name] for name in rows.FIGURES}
    if "flows" in tables:
        claims["pairs"] = core.points.pairs_from_table(problem, tables["flows"])
    if "potentials" in tables:
        claims["potential"] = core.points.potential_from_table(problem, tables["potentials"])
    return core.PointSolution(
        problem=problem, options=rows.options_of(row), status=Status(row["status"]), **claims
    )


def _with_edges(table: pa.Table, edge: np.ndarray) -> pa.Table:
    return table.set_column(table.column_names.index("edge"), "edge", from_numpy(edge))


def _read_all(folder: RunFolder, row: rows.Row) -> dict[str, pa.Table]:
    return {kind: _read(folder, kind, row) for kind in row["files"] if kind != "tracebacks"}


def _solution(tables: dict[str, pa.Table], row: rows.Row, problem: Problem) -> Solution:
    claims = {name: row[name] for name in rows.FIGURES}
    if "flows" in tables:
        claims["flow"] = results.flow_from_table(problem, tables["flows"])
    if "potentials" in tables:
        claims["potential"], claims["node_price"] = results.potentials_from_table(
            problem, tables["potentials"]
        )
    if "cuts" in tables:
        try:
            claims["cut"] = results.nodes_of(problem, tables["cuts"]["node"]).astype(np.int32)
        except InvalidProblem as error:
            raise ProofError(f"the cut table, column {error}") from None
        claims["cut_at_capacity"] = tables["cuts"]["at_capacity"].to_numpy().astype(bool)
    if "cycles" in tables:
        claims["cycle"] = cycle = tables["cycles"]["edge"].to_numpy()
        known = ((cycle >= 0) & (cycle < problem.edges)).all()
        if not (known and _cycle_table(problem, cycle).to_pydict() == tables["cycles"].to_pydict()):
            raise ProofError("the cycle table lists an edge that the instance does not have")
    return Solution(problem=problem, options=rows.options_of(row), status=Status(row["status"]), **claims)


def _cycle_table(problem: Problem, cycle: np.ndarray) -> pa.Table:
    return pa.table(
        {
            "edge": from_numpy(cycle),
            "source": results.ids_of(problem, problem.source[cycle]),
            "target": results.ids_of(problem, problem.target[cycle]),
            "cost": from_numpy(problem.cost[cycle]),
        }
    )


def _read(folder: RunFolder, kind: str, row: rows.Row) -> pa.Table:
    name = folder.file_name(kind, row["job"])
    try:
        return folder.read_table(kind, row)
    except FileNotFoundError:
        raise ProofError(f"{name} is missing") from None
    except Damaged as error:
        raise ProofError(f"{name} is damaged ({error}); delete it, and the same run repairs it") from None
