"""`oft report`: one HTML page that needs no network and no other file."""

import base64
import hashlib
import re
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any
from xml.etree.ElementTree import Element, tostring

from oftcore import __version__
from pipeline.report.attention import attention
from pipeline.report.convergence import convergence
from pipeline.report.coupling import coupling
from pipeline.report.flows import flows
from pipeline.report.markup import tag, time_taken
from pipeline.report.points import plans
from pipeline.report.sweep import sweep
from pipeline.report.table import jobs_table
from pipeline.report.timing import time_against_size, timeline, where_the_time_went
from pipeline.store.folder import RunFolder
from pipeline.store.rows import Row, succeeded
from pipeline.text import storable


def write_report(run: str) -> str:
    """Write `report.html` into the run folder, and return its path."""
    folder = RunFolder.existing(run)
    rows = sorted(folder.read_rows().values(), key=lambda row: _natural_order(row["job"]))
    manifest = folder.read_manifest()
    sections = [
        attention(rows, folder.read_progress(), manifest.get("notices", [])),
        jobs_table(rows),
        time_against_size(rows),
        where_the_time_went(rows),
        timeline(rows),
        convergence(rows, folder),
        sweep(rows),
        flows(rows, folder),
        plans(rows, folder),
        coupling(rows, folder),
    ]
    name = folder.location.rstrip("/").rpartition("/")[2]
    return folder.write_report(_page(name, manifest, rows, sections))


def _natural_order(name: str) -> str:
    """Puts graph_9 before graph_10, and leaves decimals as they are."""
    return re.sub(r"(?<![.0-9])[0-9]+", lambda digits: digits[0].zfill(20), name)


def _page(name: str, manifest: dict[str, Any], rows: list[Row], sections: list[Element | None]) -> str:
    style, script = (
        files(__name__).joinpath(asset).read_text("utf-8") for asset in ("style.css", "table.js")
    )
    # A second guard: the browser may fetch nothing, and run no script but ours.
    policy = f"default-src 'none'; style-src {_fingerprint(style)}; script-src {_fingerprint(script)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name}: oft report"),
        tag("style", style),
    )
    body = tag(
        "body",
        tag("header", tag("h1", name), _totals(rows)),
        tag("main", *sections),
        _footer(manifest),
        tag("script", script) if rows else None,
    )
    page = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    return storable(f"<!DOCTYPE html>\n{page}\n")


def _fingerprint(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _totals(rows: list[Row]) -> Element:
    successes = sum(map(succeeded, rows))
    others = len(rows) - successes
    totals = [
        ("Jobs", f"{len(rows):,}", ""),
        ("Succeeded", f"{successes:,}", "good" if successes else ""),
        ("Did not succeed", f"{others:,}", "bad" if others else ""),
        ("Edges in all", f"{sum(row['edges'] or 0 for row in rows):,}", ""),
        ("Time solving", time_taken(sum(row["solve_seconds"] or 0 for row in rows)), ""),
    ]
    cards = (tag("div", tag("dt", label), tag("dd", value, class_=colour)) for label, value, colour in totals)
    return tag("dl", *cards, class_="totals")


def _footer(manifest: dict[str, Any]) -> Element:
    hardware = manifest.get("hardware", {})
    machine = ", ".join(str(hardware[key]) for key in ("host", "processor") if key in hardware)
    return tag(
        "footer",
        tag("div", "Last command: ", tag("code", manifest["command"])) if "command" in manifest else None,
        tag("div", f"Started on {machine}.") if machine else None,
        tag("div", f"Written by oft {__version__} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."),
    )
