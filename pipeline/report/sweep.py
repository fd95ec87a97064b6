"""Heat maps over the options that a run swept."""

import math
from collections import defaultdict
from collections.abc import Callable
from statistics import median
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

from pipeline.report.markup import number, section, tag, time_taken
from pipeline.store.rows import OPTION_COLUMNS, Row, option_value, succeeded
from pipeline.text import counted

# The shades that style.css gives as `.h0`, `.h1` and so on.
_SHADES = 7

# The jobs of each cell, by the option values of its line and of its column.
_Cells: TypeAlias = dict[tuple[Any, ...], dict[Any, list[Row]]]


def swept_options(rows: list[Row]) -> list[str]:
    swept = {name for row in rows for name in row["swept"] or ()}
    return [name for name in OPTION_COLUMNS if name in swept]


def sweep(rows: list[Row]) -> Element | None:
    swept = [row for row in rows if row["swept"]]
    names = swept_options(rows)
    values = {name: sorted({option_value(row, name) for row in swept}, key=_order) for name in names}
    names = [name for name in names if len(values[name]) > 1]
    if not names:
        return None
    # One option runs across, and every combination of the others has a line.
    *down, across = names
    cells: _Cells = defaultdict(lambda: {value: [] for value in values[across]})
    for row in swept:
        cells[tuple(option_value(row, name) for name in down)][option_value(row, across)].append(row)

    measures: list[tuple[str, Callable[[Row], float | None], Callable[[float], str]]] = [
        ("Solve time", lambda row: row["solve_seconds"], time_taken),
        ("Iterations", lambda row: row["iterations"] or None, number),
        _error(rows),
    ]
    maps = [_heat_map(cells, down, across, *measure) for measure in measures]
    if all(each is None for each in maps):
        return None
    lead = "A cell is the median of its jobs that succeeded, with a * if some did not. Darker is more."
    return section("Sweep", lead, tag("div", *maps, class_="figures"), wide=True)


def _error(rows: list[Row]) -> tuple[str, Callable[[Row], float | None], Callable[[float], str]]:
    """The error where the run has proven optima to hold against, else the residual."""

    def problem(row: Row) -> tuple[Any, ...]:
        return (
            row["path"],
            row["input_digest"],
            row["unbalanced"],
            row["max_flow"],
            row["amount"],
            row["metric"],
        )

    optimum = {problem(row): row["objective"] for row in rows if row["status"] == "optimal"}

    def error(row: Row) -> float | None:
        best = optimum.get(problem(row))
        return abs(row["objective"] / best - 1) if best and row["objective"] is not None else None

    if any(row["status"] != "optimal" and error(row) is not None for row in rows):
        return "Error against the optimum", error, lambda share: f"{number(100 * share)}%"
    return "Residual", lambda row: row["residual"], number


def _heat_map(
    cells: _Cells,
    down: list[str],
    across: str,
    title: str,
    measure: Callable[[Row], float | None],
    label: Callable[[float], str],
) -> Element | None:
    medians = {}
    for line, columns in cells.items():
        for column, jobs in columns.items():
            found = (measure(row) for row in jobs if succeeded(row))
            if finite := [value for value in found if value is not None and math.isfinite(value)]:
                medians[line, column] = median(finite)
    if not medians:
        return None
    shade = _shading(list(medians.values()))

    def cell(line: tuple[Any, ...], column: Any) -> Element:
        jobs, value = cells[line][column], medians.get((line, column))
        failures = [row for row in jobs if not succeeded(row)]
        tip = f"{counted(len(jobs), 'job')}, {len(failures):,} did not succeed"
        if value is None:
            return tag("td", failures[0]["status"] if failures else "", title=tip, class_="bad")
        return tag("td", label(value) + "*" * bool(failures), title=tip, class_=f"h{shade(value)}")

    columns = next(iter(cells.values()))
    head = (
        tag("tr", *(tag("th") for _ in down), tag("th", across, colspan=len(columns))),
        tag("tr", *(tag("th", name) for name in down), *map(_heading, columns)),
    )
    lines = sorted(cells, key=lambda line: [_order(value) for value in line])
    body = (tag("tr", *map(_heading, line), *(cell(line, column) for column in columns)) for line in lines)
    return tag("figure", tag("strong", title), tag("table", *head, *body, class_="heat"), class_="scroll")


def _shading(values: list[float]) -> Callable[[float], int]:
    """A logarithmic scale that spans at least a factor of 2, so that noise does not look like a trend."""
    low = min((value for value in values if value > 0), default=1)
    span = max(math.log2(max(*values, low)) - math.log2(low), 1)
    return lambda value: round((_SHADES - 1) * (math.log2(max(value, low)) - math.log2(low)) / span)


def _order(value: Any) -> tuple[bool, Any]:
    return value is not None, value


def _heading(value: Any) -> Element:
    return tag("th", "default" if value is None else f"{value:g}" if isinstance(value, float) else str(value))
