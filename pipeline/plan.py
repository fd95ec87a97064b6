"""Decide which saved rows still hold, and which jobs remain to be done."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from operator import itemgetter

from oftcore import Status
from oftcore._formats import instance_name
from oftcore._memory import estimate_memory
from pipeline import inputs
from pipeline.config import Settings
from pipeline.jobs import Job, file_safe, short_hash
from pipeline.rows import OPTION_COLUMNS, Row
from pipeline.text import storable, stored_path

# These do not change an answer, so they tell jobs apart only in a sweep over them.
_CIRCUMSTANCES = ("device", "threads", "time_limit")
_WITHOUT_FLOWS = (Status.INVALID, Status.INFEASIBLE)


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    # The rows of this batch that still hold.
    kept: list[Row] = field(default_factory=list)
    # The rows of instances that are not in this batch.
    earlier: list[Row] = field(default_factory=list)
    # How many results give way, because their input or their options have changed.
    outdated: int = 0


def make_plan(
    paths: list[str], settings: Settings, saved: dict[str, Row], files: set[tuple[str, str]]
) -> Plan:
    """`files` holds the (kind, job) of each file in the run folder."""
    plan, digest = Plan(), cache(inputs.digest)
    rows_at, plan.earlier = _rows_by_path(paths, saved, digest)
    names = [name for name in OPTION_COLUMNS if name not in _CIRCUMSTANCES or name in settings.swept]
    identity = itemgetter(*(OPTION_COLUMNS[name] for name in names))
    variants = {tuple(getattr(options, name) for name in names): options for options in settings.variants}

    for path, stamp in zip(paths, inputs.ask_each(inputs.stamp, paths), strict=True):
        old = {identity(row): row for row in rows_at[path]}
        plan.outdated += sum(row["status"] != Status.FAILED for row in rows_at[path])
        for key, options in variants.items():
            job = Job(
                id="",
                instance=instance_name(path),
                path=path,
                options=options,
                swept=settings.swept,
                flows=not settings.no_flows,
                stamp=stamp,
            )
            row = old.get(key)
            if row and _is_complete(row, job, files) and _same_input(row, job, digest):
                now = {
                    "path": storable(path),
                    "input_stamp": stamp,
                    "swept": list(job.swept),
                    "current": True,
                }
                plan.kept.append(row | now)
                plan.outdated -= 1
            else:
                job.id = row["job"] if row else ""
                plan.jobs.append(job)
    _name(plan, rows_at)
    _measure(plan.jobs)
    return plan


def _rows_by_path(
    paths: list[str], saved: dict[str, Row], digest: Callable[[str], str | None]
) -> tuple[dict[str, list[Row]], list[Row]]:
    """The saved rows of each instance, and those that belong to none."""
    unclaimed = defaultdict(list)
    for row in saved.values():
        unclaimed[row["path"]].append(row)
    rows_at = {path: unclaimed.pop(storable(path), []) for path in paths}

    # An instance that was moved or copied here is known by its name and its content.
    by_content = {
        (row["instance"], row["input_digest"]): at for at, rows in unclaimed.items() for row in rows
    }
    by_name = defaultdict(list)
    for old_path, rows in unclaimed.items():
        by_name[rows[0]["instance"]].append(old_path)
    for path in paths:
        if not rows_at[path] and (name := storable(instance_name(path))) in by_name:
            origin = by_content.get((name, digest(path))) if digest(path) else None
            if not origin and len(by_name[name]) == 1 and inputs.stamp(stored_path(by_name[name][0])) is None:
                origin = by_name[name][0]
            rows_at[path] = unclaimed.pop(origin, [])
    return rows_at, [row | {"current": False} for rows in unclaimed.values() for row in rows]


def _is_complete(row: Row, job: Job, files: set[tuple[str, str]]) -> bool:
    if row["status"] == Status.FAILED:
        return False
    if row["status"] == Status.LIMIT and row["time_limit"] != job.options.time_limit:
        return False
    if row["no_flows"] and job.flows and row["status"] not in _WITHOUT_FLOWS:
        return False
    return all((kind, row["job"]) in files for kind in row["files"])


def _same_input(row: Row, job: Job, digest: Callable[[str], str | None]) -> bool:
    if row["input_digest"] is None or job.stamp is None:
        return False
    return row["input_stamp"] == job.stamp or row["input_digest"] == digest(job.path)


def _name(plan: Plan, rows_at: dict[str, list[Row]]) -> None:
    """Give each new job an id. Ids differ by more than letter case, which some file systems ignore."""
    ids = [row["job"] for row in plan.kept + plan.earlier] + [job.id for job in plan.jobs]
    taken = {each.casefold() for each in ids}
    # Of instances with one name, the one that had the id without a hash chooses first and gets it again.
    had = {path: min((len(row["job"]) for row in rows), default=math.inf) for path, rows in rows_at.items()}
    for job in sorted(plan.jobs, key=lambda job: had[job.path]):
        if job.id:
            continue
        values = "".join(f"-{name}={str(getattr(job.options, name)).lower()}" for name in job.swept)
        marks = itertools.chain([""], (f"-{short_hash(job.path * times)}" for times in itertools.count(1)))
        candidates = (file_safe(f"{job.instance}{mark}{values}") for mark in marks)
        job.id = next(candidate for candidate in candidates if candidate.casefold() not in taken)
        taken.add(job.id.casefold())


def _measure(jobs: list[Job]) -> None:
    paths = list({job.path: None for job in jobs})
    sizes = dict(zip(paths, inputs.ask_each(inputs.size, paths), strict=True))
    for job in jobs:
        nodes, job.edges = sizes[job.path]
        job.memory = estimate_memory(nodes, job.edges)
