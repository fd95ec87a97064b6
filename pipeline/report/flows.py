"""The flow drawn on the graph, for small instances whose nodes have `x` and `y`."""

import math
from functools import reduce
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.core import F64, I64, Numbers, results
from pipeline.planning import reader
from pipeline.report.markup import in_turn, legend, section, shortened, tag
from pipeline.report.saved_flows import UNREADABLE, by_instance, read_flow
from pipeline.store.folder import RunFolder
from pipeline.store.rows import Row, source_of

# A larger graph cannot be read in a drawing.
_MOST_NODES, _MOST_EDGES = 2000, 40_000
# Up to this many, the edges without flow are drawn too.
_MOST_IDLE_EDGES = 2500
_MOST_DRAWINGS = 6
# Only an instance's files tell whether it has coordinates, so a large batch is sampled.
_MOST_SAMPLED = 200
# Coordinates are whole numbers in a square of this side. Lines come in this many widths.
SIDE, _MARGIN, _WIDTHS = 1000, 20, 8
# The regularised methods put a trace of flow on every edge. Less than this share of the largest is not drawn.
_FAINTEST = 0.01


def flows(rows: list[Row], folder: RunFolder) -> Element | None:
    figures = []
    reader.forget()
    for row, points in _choose(rows):
        try:
            figures.append(_figure(row, points, folder))
        except UNREADABLE as error:
            figures.append(
                tag("figure", tag("figcaption", f"{row['job']} is not drawn: {error}"), class_="drawing")
            )
    if not figures:
        return None
    lead = f"Wider lines carry more. Flows under {_FAINTEST:.0%} of the largest are left out."
    key = legend({"supply": "c1", "demand": "c2", "flow": "c0"})
    return section("Flows", lead, tag("div", *figures, class_="figures"), key, wide=True)


def _choose(rows: list[Row]) -> list[tuple[Row, pa.Table]]:
    """Jobs to draw, with their coordinates. Each instance gets one drawing before any gets two."""
    instances = by_instance(rows, _MOST_NODES, _MOST_EDGES)
    found: list[list[tuple[Row, pa.Table]]] = []
    for jobs in instances[:: math.ceil(len(instances) / _MOST_SAMPLED) or 1]:
        try:
            points = reader.read_coordinates(source_of(jobs[0]))
        except (OSError, ValueError, ImportError):
            continue  # the inputs cannot be reached from here
        if points:
            found.append([(row, points) for row in jobs])
        if len(found) == _MOST_DRAWINGS:
            break
    return in_turn(found, _MOST_DRAWINGS)


def _figure(row: Row, points: pa.Table, folder: RunFolder) -> Element:
    problem, signed = read_flow(row, folder)
    flow = np.abs(signed)
    # The table of all scenarios may list nodes that this one lacks.
    ids = results.ids_of(problem)
    points = points.filter(pc.is_in(points["node"].cast(ids.type), ids))
    if not len(points):
        raise ValueError("none of its nodes has coordinates")
    placed = results.nodes_of(problem, points["node"])
    places = np.full((problem.nodes, 2), -1)
    places[placed] = fitted(np.column_stack([points["x"], points["y"]]))
    known = places[:, 0] >= 0
    drawn = known[problem.source] & known[problem.target]

    svg = tag("svg", viewBox=f"0 0 {SIDE} {SIDE}", role="img", aria_label=f"The flow of {row['job']}")

    def draw(starts: Numbers, ends: Numbers, **attributes: Any) -> None:
        if len(starts):
            svg.append(tag("path", d=strokes(places[starts], places[ends]), **attributes))

    if problem.edges <= _MOST_IDLE_EDGES:
        draw(problem.source[drawn], problem.target[drawn], class_="idle")
    share = flow / (flow.max(initial=0) or 1)
    width = np.ceil(_WIDTHS * share) * (drawn & (share >= _FAINTEST))
    for step in range(1, _WIDTHS + 1):
        edges = width == step
        draw(problem.source[edges], problem.target[edges], class_="c0", stroke_width=0.8 + 1.3 * step)
    # A stroke of no length with round caps is a dot.
    size = min(26.0, 260 / math.sqrt(problem.nodes) + 3)
    for sign, colour, diameter in ((0, "c7", size / 2.5), (1, "c1", size), (-1, "c2", size)):
        nodes = np.flatnonzero(known & (np.sign(problem.supply) == sign))
        draw(nodes, nodes, class_=colour, stroke_width=diameter)

    facts = f"{row['method']}, {row['status']}: flow on {np.count_nonzero(flow):,} of {problem.edges:,} edges"
    if not known.all():
        facts += f"; {np.count_nonzero(~known):,} of the nodes have no place"
    return tag(
        "figure", svg, tag("strong", shortened(row["job"], 80)), tag("figcaption", facts), class_="drawing"
    )


def fitted(points: F64) -> I64:
    """Coordinates scaled alike in both directions into the middle of the square, with y upwards."""
    low, high = points.min(axis=0) / 2, points.max(axis=0) / 2
    centred = (points / 2 - (low + high) / 2) / ((high - low).max() or 1) * (1, -1)
    return np.rint(SIDE / 2 + centred * (SIDE - 2 * _MARGIN)).astype(np.int64)


def strokes(starts: I64, ends: I64) -> str:
    """SVG path data for a straight stroke from each start to its end."""
    (x, y), (to_x, to_y) = starts.T.astype(str), ends.T.astype(str)
    parts: list[Any] = ["M", x, " ", y, "L", to_x, " ", to_y]
    joined = reduce(np.strings.add, parts)
    return "".join(joined)
