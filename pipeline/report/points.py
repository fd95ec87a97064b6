"""The plan of a transport between points, drawn as lines from sources to sinks."""

import math
from xml.etree.ElementTree import Element

import numpy as np

from oftcore import PointProblem
from pipeline import core
from pipeline.core import F64, I64, Numbers
from pipeline.report.flows import SIDE, fitted, strokes
from pipeline.report.markup import legend, section, shortened, tag
from pipeline.report.saved_flows import UNREADABLE, read_instance
from pipeline.store.folder import RunFolder
from pipeline.store.rows import Row, succeeded

_MOST_DRAWINGS = 6
# More lines than this hide each other, so a larger plan is sampled, and likewise the points of a side.
_MOST_DRAWN = 1500


def plans(rows: list[Row], folder: RunFolder) -> Element | None:
    jobs = [row for row in rows if row["metric"] and "flows" in row["files"]]
    figures = []
    for row in sorted(jobs, key=lambda row: not succeeded(row))[:_MOST_DRAWINGS]:
        try:
            figures.append(_figure(row, folder))
        except UNREADABLE as error:
            figures.append(
                tag("figure", tag("figcaption", f"{row['job']} is not drawn: {error}"), class_="drawing")
            )
    if not figures:
        return None
    lead = (
        f"A line joins a source to a sink that it ships to. Of more than {_MOST_DRAWN:,}, a sample is drawn."
    )
    key = legend({"sources": "c1", "sinks": "c2", "flow": "c0"})
    return section("Plans", lead, tag("div", *figures, class_="figures"), key, wide=True)


def _figure(row: Row, folder: RunFolder) -> Element:
    problem = read_instance(row)
    assert isinstance(problem, PointProblem)
    pairs = core.points.pairs_from_table(problem, folder.read_table("flows", row))
    lines = _sample(pairs.flow)
    sources, sinks = (
        np.arange(len(side)) if len(side) <= _MOST_DRAWN else np.unique(np.append(ends[lines], 0))
        for side, ends in ((problem.x, pairs.source), (problem.y, pairs.sink))
    )
    plane, view = _on_a_plane(problem, sources, sinks)
    starts, ends = np.split(fitted(plane), [len(sources)])

    svg = tag("svg", viewBox=f"0 0 {SIDE} {SIDE}", role="img", aria_label=f"The plan of {row['job']}")
    if len(lines):
        tails, heads = (
            np.searchsorted(sources, pairs.source[lines]),
            np.searchsorted(sinks, pairs.sink[lines]),
        )
        width = min(6.0, 0.5 + 20 / math.sqrt(len(lines)))
        svg.append(
            tag("path", d=strokes(starts[tails], ends[heads]), class_="c0", stroke_width=width, opacity=0.6)
        )
    for places, colour in sorted(((starts, "c1"), (ends, "c2")), key=lambda side: -len(side[0])):
        diameter = min(22.0, 120 / math.sqrt(len(places)) + 2)
        svg.append(tag("path", d=strokes(places, places), class_=colour, stroke_width=diameter))
    sizes = f"{len(problem.x):,} sources, {len(problem.y):,} sinks, flow on {len(pairs.flow):,} pairs"
    facts = f"{problem.metric}, {row['status']}: {sizes}{view}"
    return tag(
        "figure", svg, tag("strong", shortened(row["job"], 80)), tag("figcaption", facts), class_="drawing"
    )


def _sample(flow: Numbers) -> I64:
    """Each pair's chance follows its flow."""
    if len(flow) <= _MOST_DRAWN:
        return np.arange(len(flow))
    share = np.abs(flow, dtype=np.float64)
    return np.unique(np.random.default_rng(0).choice(len(flow), _MOST_DRAWN, p=share / share.sum()))


def _on_a_plane(problem: PointProblem, sources: I64, sinks: I64) -> tuple[F64, str]:
    """Two coordinates for these sources and sinks, and what to say of them."""
    points = np.concatenate([problem.x[sources], problem.y[sinks]])
    if problem.metric == "haversine":  # The map is cut at the widest gap between longitudes.
        latitude, east = points[:, 0], np.sort(points[:, 1] % 360)
        cut = east[np.diff(east, prepend=east[-1] - 360).argmax()]
        across = (points[:, 1] % 360 - cut) % 360 * math.cos(math.radians(latitude.mean()))
        return np.column_stack([across, latitude]), ""
    if points.shape[1] == 1:
        height = np.repeat([np.ptp(points) / 3, 0], [len(sources), len(sinks)])
        return np.column_stack([points, height]), "; sources above, sinks below"
    if points.shape[1] == 2:
        return points, ""
    points = points - points.mean(0)
    axes = np.linalg.svd(points, full_matrices=False).Vh[:2]
    return points @ axes.T, f"; the two principal axes of {points.shape[1]}"
