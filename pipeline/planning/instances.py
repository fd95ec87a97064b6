"""The instances of a batch as they stand now: one for each input, or for each of its scenarios."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from oftcore import InvalidProblem
from pipeline.config import Settings
from pipeline.core import estimate_memory, has_point_tables, is_instance
from pipeline.errors import Unavailable
from pipeline.jobs import Source
from pipeline.planning import inputs, reader
from pipeline.store.rows import Row
from pipeline.text import storable

# Where a table lists only the nodes with a supply, this is the guess for all of them.
_EDGES_PER_NODE = 8
# A row of a table that stays open from one scenario to the next.
_BYTES_PER_HELD_ROW = 50


@dataclass(frozen=True)
class Instance:
    source: Source
    name: str
    # None if the store gives no stamp, or else why the files cannot be reached.
    stamp: str | Unavailable | None
    # Of a scenario: its edges, and the memory that it needs. Others are measured only if they have a job.
    size: tuple[int, int] | None = None


def sources_of(paths: list[str], settings: Settings) -> list[Source]:
    sources = [Source(path, settings.nodes, settings.by, None, settings.reading) for path in paths]
    if settings.reading.metric and not settings.nodes:  # A batch may hold graphs beside points.
        plain = replace(settings.reading, metric=None, coordinates=())
        graphs = zip(sources, inputs.ask_each(_is_graph, paths), strict=True)
        sources = [
            replace(source, reading=plain) if is_graph is True else source for source, is_graph in graphs
        ]
    return sources


def list_instances(paths: list[str], settings: Settings, saved: Iterable[Row] = ()) -> list[Instance]:
    sources = sources_of(paths, settings)
    names, stamps = inputs.ask_each(inputs.name, sources), inputs.ask_each(inputs.stamp, sources)
    whole = [Instance(*each) for each in zip(sources, map(str, names), stamps, strict=True)]
    if not settings.by:
        return whole
    reader.forget()
    found = []
    for instance, scenarios in zip(whole, inputs.ask_each(_scenarios, sources), strict=True):
        if isinstance(scenarios, Unavailable):
            instance = replace(instance, stamp=scenarios)
            scenarios = dict.fromkeys(_saved_scenarios(instance.source, saved))
        # Tables that give no scenario are one job, whose row says why.
        for value, size in scenarios.items() or [(None, None)]:
            found.append(replace(instance, source=replace(instance.source, scenario=value), size=size))
    return found


def _is_graph(path: str) -> bool:
    return is_instance(path) and not has_point_tables(path)


def _scenarios(source: Source) -> dict[str, tuple[int, int] | None]:
    try:
        with inputs.reporting_unavailable():
            scenarios = reader.scenarios_of(source)
    except InvalidProblem:
        return {}
    rows = {value: scenarios.rows(value) for value in scenarios.values}
    # Jobs are handed out by their memory. With one estimate for all, a worker stays with these tables.
    memory = max(
        estimate_memory(max(nodes, edges // _EDGES_PER_NODE), edges) + _BYTES_PER_HELD_ROW * held
        for edges, nodes, held in rows.values()
    )
    return {value: (edges, memory) for value, (edges, _, _) in rows.items()}


def _saved_scenarios(source: Source, saved: Iterable[Row]) -> list[str]:
    here = (row for row in saved if (row["path"], row["by"]) == (storable(source.path), source.by))
    return [row["scenario"] for row in here if row["current"] and row["scenario"] is not None]
