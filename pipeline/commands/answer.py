"""The answer of `oft solve` in the user's terms: their columns, their nodes and their edge table."""

import itertools
import os
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from oftcore import InvalidProblem, Problem
from pipeline import core
from pipeline.config import Settings
from pipeline.console import log, say, show_table
from pipeline.core import Place, absolute, from_numpy, to_numpy
from pipeline.errors import Refused, Stopped, Unavailable, one_line
from pipeline.jobs import Source
from pipeline.planning import inputs, reader
from pipeline.planning.instances import sources_of
from pipeline.store.folder import RunFolder
from pipeline.store.rows import Row
from pipeline.text import counted, listed, printable

_FLOWS_SHOWN = 10
_FORMATS = (".csv", ".parquet")


def show_columns(rows: Sequence[Row]) -> None:
    if columns := next((row["columns"] for row in rows if row["columns"]), None):
        pairs = (each.partition("=") for each in columns)
        say("Columns: " + ", ".join(f"{role}={name!r}" for role, _, name in pairs))


def show_largest_flows(flows: pa.Table) -> None:
    if not len(flows):
        say("No edge carries flow.")
        return
    order = np.argsort(-abs(to_numpy(flows["flow"], float)), kind="stable")[:_FLOWS_SHOWN]
    say("")
    say("Flows:" if len(flows) <= _FLOWS_SHOWN else f"The {_FLOWS_SHOWN} largest of {len(flows):,} flows:")
    lines = [("source", "target", "flow")]
    for place in order.tolist():
        source, target, flow = (flows[name][place].as_py() for name in lines[0])
        lines.append(
            (
                printable(str(source)),
                printable(str(target)),
                format(flow, "d" if type(flow) is int else ".12g"),
            )
        )
    show_table(lines, "<<>")
    say("")


def show_saved(rows: Sequence[Row], run: str, flows_file: str | None) -> None:
    if flows_file:
        what = "the pairs that carry flow" if rows[0]["metric"] else "the edges with their flow"
        say(f"Saved {what} in {flows_file}")
    if run:
        job = rows[0]["job"] if len(rows) == 1 else "JOB"
        kinds = dict.fromkeys(kind for row in rows for kind in row["files"])
        names = ["results.parquet", *(RunFolder.file_name(kind, job) for kind in kinds)]
        say(f"Saved in {run}: {', '.join(names)}")
    elif not flows_file and any(row["objective"] is not None for row in rows):
        say("Nothing was saved. --flows-to FILE saves the flows, and --out RUN their proof too.")


class FlowsFile:
    """`--flows-to`: the user's edge table, with all its rows and columns, plus `flow`.

    For points it is the pairs that carry flow.
    """

    def __init__(self, path: str, instance: str, settings: Settings) -> None:
        """Refuses now what could not be written after the solve."""
        self._extension = os.path.splitext(path)[1].lower()
        if self._extension not in _FORMATS:
            raise Refused(f"--flows-to needs a name that ends in {' or '.join(_FORMATS)}, not {path!r}")
        if settings.out and settings.no_flows:
            raise Refused("with --out, --flows-to takes the flows from the run folder; leave out --no-flows")
        (self._source,) = sources_of([instance], settings)
        self._jobs: list[tuple[Row, pa.Table | None]] = []
        try:
            self._place = Place.at(absolute(path))
            self._check_place(settings.out)
        except (OSError, InvalidProblem) as error:
            raise Refused(f"cannot write {path}: {one_line(error)}") from error
        # The table is read again at the end, and must then be the one that was solved.
        self._stamp = inputs.ask_each(inputs.stamp, [self._source])[0]

    def _check_place(self, run: str) -> None:
        place, source = self._place, self._source
        real = os.path.realpath(place.text)
        tables = [*filter(None, [source.nodes]), source.path]
        if not source.nodes and Place.at(source.path).is_folder():
            kinds = ("sources", "sinks") if source.reading.metric else ("edges", "nodes")
            tables = [f"{source.path}/{kind}{extension}" for kind in kinds for extension in _FORMATS]
        if any(f"{real}/".casefold().startswith(f"{os.path.realpath(each)}/".casefold()) for each in tables):
            raise Refused(f"{place} would change the instance itself; give --flows-to another name")
        if run and real == os.path.realpath(RunFolder(run).results_path):
            raise Refused(f"{place} is the run's own table; give --flows-to another name")
        if place.is_folder():
            raise IsADirectoryError("it is a folder")
        if not place.remote:
            folder = os.path.dirname(real)
            while not os.path.exists(folder):
                folder = os.path.dirname(folder)
            if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
                raise PermissionError(f"no file can be made in {folder}")

    def add(self, row: Row, flows: pa.Table | None) -> None:
        wanted = ["source", "target", "flow", "cost"] if row["metric"] else ["edge", "flow"]
        self._jobs.append((row, None if flows is None else flows.select(wanted)))

    def write(self) -> str | None:
        """Returns the path, unless no job has a flow to write."""
        if lacking := [row["job"] for row, flows in self._jobs if flows is None]:
            if len(lacking) == len(self._jobs):
                log(f"{self._place} was not written, as there is no flow")
                return None
            log(f"{self._place} has no flow for {counted(len(lacking), 'job')}: {listed(lacking)}")
        try:
            with inputs.reporting_unavailable():
                table = self._table()
                if inputs.stamp(self._source) != self._stamp:
                    raise Unavailable("the instance has changed since it was read")
            with core.staged(self._place) as local:
                (core.write_csv if self._extension == ".csv" else _write_parquet)(table, local)
        except (OSError, InvalidProblem, Unavailable, pa.ArrowException) as error:
            raise Stopped(f"cannot write {self._place}: {error}") from error
        return self._place.text

    def _table(self) -> pa.Table:
        if self._source.reading.metric:
            return self._jobs[0][1]
        table = reader.open_tables(self._source)[0] if reader.has_tables(self._source) else None
        if table is not None and not self._source.by:
            plan = table.plan(_flow_column(self._jobs[0][1], table.rows))
            if plan is not None:  # a cost tableau
                return plan
        edges = _dimacs_edges(self._source) if table is None else core.results.original_table(table)
        if not self._source.by:
            return _with_column(edges, "flow", _flow_column(self._jobs[0][1], len(edges)))
        scenarios, values = reader.scenarios_of(self._source), [row["scenario"] for row, _ in self._jobs]
        places = [scenarios.edge_rows(value) for value in values]
        sizes = [len(edges) if rows is None else len(rows) for rows in places]
        columns = [_flow_column(flows, size) for (_, flows), size in zip(self._jobs, sizes, strict=True)]
        kind = pa.float64() if any(pa.types.is_floating(each.type) for each in columns) else pa.int64()
        flow = pa.chunked_array([column.cast(kind, safe=False) for column in columns])
        if own_rows := [rows for rows in places if rows is not None]:
            return _with_column(edges, "flow", flow.take(np.argsort(np.concatenate(own_rows))))
        # A shared table comes once for each scenario.
        named = (_with_column(edges, self._source.by, pa.repeat(value, len(edges))) for value in values)
        return _with_column(pa.concat_tables(named), "flow", flow)


def _dimacs_edges(source: Source) -> pa.Table:
    problem = reader.read_again(source)
    assert isinstance(problem, Problem)
    ends = {name: core.results.ids_of(problem, getattr(problem, name)) for name in ("source", "target")}
    amounts = {name: getattr(problem, name) for name in ("lower", "capacity", "cost")}
    return pa.table(
        ends | {name: from_numpy(values) for name, values in amounts.items() if values is not None}
    )


def _flow_column(flows: pa.Table | None, edges: int) -> pa.Array:
    if flows is None:
        return pa.nulls(edges, pa.int64())
    carried = to_numpy(flows["flow"])
    flow = np.zeros(edges, carried.dtype)
    flow[to_numpy(flows["edge"])] = carried
    return from_numpy(flow)


def _with_column(table: pa.Table, name: str, column: pa.Array | pa.ChunkedArray) -> pa.Table:
    """A column of the user's own with that name stays, under another."""
    taken = set(map(str.casefold, table.column_names))
    free = (each for count in itertools.count(1) if (each := "input_" * count + name).casefold() not in taken)
    names = [next(free) if each.casefold() == name.casefold() else each for each in table.column_names]
    return table.rename_columns(names).append_column(name, column)


def _write_parquet(table: pa.Table, path: os.PathLike[str]) -> None:
    with open(path, "wb") as file:
        pq.write_table(table, file)
