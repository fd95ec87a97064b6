"""Which jobs' saved flows to draw, and reading them back beside their instances."""

from collections import defaultdict

import pyarrow as pa

from oftcore import PointProblem, Problem
from pipeline.core import F64, results
from pipeline.errors import Unavailable
from pipeline.planning import inputs, reader
from pipeline.store.folder import RunFolder
from pipeline.store.rows import Row, source_of, succeeded

# What `read_flow` raises if an instance or a flow is missing, changed or damaged.
UNREADABLE = (OSError, ValueError, ImportError, Unavailable, pa.ArrowException)


def by_instance(rows: list[Row], most_nodes: int, most_edges: int) -> list[list[Row]]:
    """Each small graph's jobs with a saved flow, optima first. Of those that ended alike, one is kept."""
    jobs: dict[tuple[str, ...], dict[tuple[str, float], Row]] = defaultdict(dict)
    for row in sorted(rows, key=lambda row: (not succeeded(row), row["status"] != "optimal")):
        has_flow = "flows" in row["files"] and not row["metric"]
        if has_flow and row["nodes"] <= most_nodes and row["edges"] <= most_edges:
            alike = jobs[row["path"], row["nodes_path"], row["scenario"]]
            alike.setdefault((row["method"], row["objective"]), row)
    return [list(each.values()) for each in jobs.values()]


def read_instance(row: Row) -> Problem | PointProblem:
    source = source_of(row)
    if inputs.digest(source) != row["input_digest"]:
        raise ValueError("its instance has changed since it was solved")
    return reader.read_again(source)


def read_flow(row: Row, folder: RunFolder) -> tuple[Problem, F64]:
    problem = read_instance(row)
    assert isinstance(problem, Problem)
    return problem, results.flow_from_table(problem, folder.read_table("flows", row)).astype(float)
