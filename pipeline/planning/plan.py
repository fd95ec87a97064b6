"""Decide which saved rows still hold, and which jobs remain to be done. Planning changes nothing."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from oftcore import Status
from pipeline.config import Settings
from pipeline.core import estimate_memory
from pipeline.errors import Unavailable
from pipeline.jobs import Job, Source, file_safe, short_hash
from pipeline.planning import inputs
from pipeline.planning.instances import Instance, list_instances
from pipeline.store import rows
from pipeline.store.folder import JobFile, RunFolder
from pipeline.store.results import files_of
from pipeline.store.rows import OPTION_COLUMNS, Row
from pipeline.text import storable

# These do not change an answer, so they tell jobs apart only in a sweep over them.
_RESOURCE_OPTIONS = ("device", "threads", "time_limit")
_WITHOUT_FLOWS = (Status.INVALID, Status.INFEASIBLE)
# Newton steps take up to this many times the memory, which matters from this many edges on.
_NEWTON_MEMORY, _NEWTON_EDGES = 2, 100_000
# Earlier versions saved an input that could not be read as `invalid`.
_WAS_UNREADABLE = re.compile(r": (no permission to read it|no such file or folder)$")

# What a question about an input gave: a stamp or a digest, None if it has none, or why there is no answer.
Answer = str | Unavailable | None


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    # Why each job is to be done, by its id; empty for a new one.
    reasons: dict[str, str] = field(default_factory=dict)
    # The rows of this batch that still hold.
    kept: list[Row] = field(default_factory=list)
    # For those kept rows whose input cannot be read just now, a `failed` row that says so.
    unchecked: list[Row] = field(default_factory=list)
    # An instance's rows under other options. They go once all of its jobs are saved.
    superseded: dict[Source, list[Row]] = field(default_factory=dict)
    # The rows that this batch neither asks for nor replaces.
    earlier: list[Row] = field(default_factory=list)

    @property
    def outdated(self) -> list[Row]:
        """The rows that give way if all goes well."""
        replaced = [job.replaces for job in self.jobs if job.replaces]
        return [*replaced, *itertools.chain.from_iterable(self.superseded.values())]

    @property
    def saved_rows(self) -> list[Row]:
        """Every saved row, as it stands while this batch runs."""
        return [*self.kept, *(row | {"current": False} for row in self.earlier + self.outdated)]


def make_plan(paths: list[str], settings: Settings, folder: RunFolder | None) -> Plan:
    """With no `folder`, every job is new."""
    saved, files = (folder.read_rows(), folder.job_files()) if folder else ({}, {})
    instances = list_instances(paths, settings, saved.values())
    rows_at, digests, earlier = _match_rows(instances, saved)
    names = [name for name in OPTION_COLUMNS if name not in _RESOURCE_OPTIONS or name in settings.swept]
    by_values = {tuple(getattr(each, name) for name in names): each for each in settings.variants}

    def identity(row: Row) -> tuple[Any, ...]:
        return rows.reading_of(row), *(rows.option_value(row, name) for name in names)

    plan, reasons = Plan(earlier=earlier), []
    for instance in instances:
        variants = {(instance.source.reading, *values): each for values, each in by_values.items()}
        old = {identity(row): row for row in sorted(rows_at[instance.source], key=rows.has_result)}
        for key, options in variants.items():
            job = Job(
                id=old[key]["job"] if key in old else "",
                instance=instance.name,
                source=instance.source,
                options=options,
                swept=settings.swept,
                flows=not settings.no_flows,
                stamp=instance.stamp if isinstance(instance.stamp, str) else None,
                readable=not isinstance(instance.stamp, Unavailable),
            )
            if key in old:
                reason = _why_incomplete(old[key], job, files) or _why_changed(old[key], job, digests)
            else:
                reason = "its options have changed" if old.keys() - variants.keys() else ""
            if reason or key not in old:
                plan.jobs.append(job)
                reasons.append(reason)
            else:
                _keep(plan, old[key], job, digests.get(instance.source))

    unclaimed = defaultdict(list)
    for file in files.keys() - files_of(saved.values()):
        unclaimed[file[1].casefold()].append(file)
    _name(plan, rows_at, lambda id: not folder or all(map(folder.wrote, unclaimed.get(id.casefold(), ()))))
    plan.reasons = {job.id: reason for job, reason in zip(plan.jobs, reasons, strict=True)}
    _pair_with_old_rows(plan, rows_at)
    _measure(plan.jobs, {instance.source: instance.size for instance in instances})
    return plan


def _match_rows(
    instances: list[Instance], saved: dict[str, Row]
) -> tuple[dict[Source, list[Row]], dict[Source, Answer], list[Row]]:
    """The saved rows of each instance, the digests that its stamp could not spare, and the other rows."""
    unclaimed = defaultdict(list)
    for row in saved.values():
        unclaimed[rows.origin(row)].append(row)
    rows_at = {
        each.source: unclaimed.pop(rows.origin(rows.source_columns(each.source)), []) for each in instances
    }
    # An instance that was moved or copied here is known by its name and its content, never by name alone.
    origins: dict[tuple[Any, ...], dict[str, tuple[str, ...]]] = defaultdict(dict)
    for origin, old in unclaimed.items():
        for row in old:
            origins[row["instance"], row["by"], row["scenario"]][row["input_digest"]] = origin
    names = {each.source: (storable(each.name), each.source.by, each.source.scenario) for each in instances}

    def needs_digest(instance: Instance) -> bool:
        if not (old := rows_at[instance.source]):
            return names[instance.source] in origins
        return any(row["input_digest"] and not _has_stamp(row, instance.stamp) for row in old)

    digests: dict[Source, Answer] = {
        each.source: each.stamp for each in instances if isinstance(each.stamp, Unavailable)
    }
    doubtful = [each.source for each in instances if each.source not in digests and needs_digest(each)]
    digests.update(zip(doubtful, inputs.ask_each(inputs.digest, doubtful), strict=True))
    for source, digest in digests.items():
        if not rows_at[source] and isinstance(digest, str):
            rows_at[source] = unclaimed.pop(origins[names[source]].get(digest, ()), [])
    # A row that only says why a table gave no scenarios is dropped once that table gives some.
    split = {storable(source.path) for source in rows_at if source.scenario is not None}
    for origin in [
        (path, nodes, by, value) for path, nodes, by, value in unclaimed if path in split and by and not value
    ]:
        del unclaimed[origin]
    return rows_at, digests, list(itertools.chain.from_iterable(unclaimed.values()))


def _has_stamp(row: Row, stamp: Answer) -> bool:
    return stamp is not None and row["input_stamp"] == stamp


def _why_incomplete(row: Row, job: Job, files: dict[JobFile, bool]) -> str:
    if row["status"] == Status.FAILED:
        return "it failed"
    if row["status"] == Status.INVALID and _WAS_UNREADABLE.search(row["message"]):
        return "its input could not be read"
    if row["status"] == Status.LIMIT and row["time_limit"] != job.options.time_limit:
        return "it reached another time limit"
    if row["no_flows"] and job.flows and row["status"] not in _WITHOUT_FLOWS:
        return "its flows were not saved"
    for kind in () if "staged" in row else row["files"]:
        if not (whole := files.get((kind, row["job"]))):
            return f"{RunFolder.file_name(kind, row['job'])} is {'missing' if whole is None else 'cut short'}"
    return ""


def _why_changed(row: Row, job: Job, digests: dict[Source, Answer]) -> str:
    if row["input_digest"] is None:
        return "its input cannot be compared with the earlier one"
    if _has_stamp(row, job.stamp) or isinstance(digests[job.source], Unavailable):
        return ""
    return "" if digests[job.source] == row["input_digest"] else "its input has changed"


def _keep(plan: Plan, row: Row, job: Job, digest: Answer) -> None:
    now = rows.source_columns(job.source) | {"swept": list(job.swept), "current": True}
    if isinstance(digest, Unavailable) and not _has_stamp(row, job.stamp):
        message = f"cannot tell whether the input has changed: {digest}"
        plan.unchecked.append(rows.ended(rows.new_row(job), Status.FAILED, message))
    else:
        now["input_stamp"] = job.stamp
    plan.kept.append(row | now)


def _name(plan: Plan, rows_at: dict[Source, list[Row]], spares_users_files: Callable[[str], bool]) -> None:
    """Give each new job an id. Ids differ by more than letter case, which some file systems ignore."""
    in_use = {row["job"] for row in plan.kept} | {job.id for job in plan.jobs}
    taken = {row["job"].casefold() for row in itertools.chain(plan.earlier, *rows_at.values())}
    # Of instances with one name, the one that had the id without a hash chooses first and gets it again.
    shortest_id = {
        source: min((len(row["job"]) for row in old), default=math.inf) for source, old in rows_at.items()
    }
    for job in sorted(plan.jobs, key=lambda job: shortest_id[job.source]):
        if job.id:
            continue
        # A job may take over the id of a row only from its own instance.
        own = {row["job"] for row in rows_at[job.source]} - in_use
        values = "".join(f"-{name}={str(getattr(job.options, name)).lower()}" for name in job.swept)
        paths = job.source.path + (job.source.nodes or "")
        scenario = "" if job.source.scenario is None else f"-{job.source.by}={job.source.scenario}"
        marks = itertools.chain([""], (f"-{short_hash(paths * times)}" for times in itertools.count(1)))
        candidates = (file_safe(f"{job.instance}{mark}{scenario}{values}") for mark in marks)
        job.id = next(
            id for id in candidates if id in own or (id.casefold() not in taken and spares_users_files(id))
        )
        in_use.add(job.id)
        taken.add(job.id.casefold())


def _pair_with_old_rows(plan: Plan, rows_at: dict[Source, list[Row]]) -> None:
    kept = {row["job"] for row in plan.kept}
    left = {
        source: {row["job"]: row for row in old if row["job"] not in kept} for source, old in rows_at.items()
    }
    for job in plan.jobs:
        job.replaces = left[job.source].pop(job.id, None)
    with_jobs = {job.source for job in plan.jobs}
    for source, old in left.items():
        if source not in with_jobs:
            plan.earlier += old.values()
        elif old:
            plan.superseded[source] = list(old.values())


def _measure(jobs: list[Job], known: dict[Source, tuple[int, int] | None]) -> None:
    sources = list({job.source: None for job in jobs if not known[job.source]})
    sizes = dict(zip(sources, inputs.ask_each(inputs.size, sources), strict=True))
    for job in jobs:
        size = sizes.get(job.source)
        nodes, edges = size if isinstance(size, tuple) else (0, 0)
        if job.source.reading.metric:
            nodes, pairs, job.packable = nodes + edges, nodes * edges, False
            # The method exact holds few of the pairs, and fewer still if one side is small.
            edges = min(pairs, 4 * nodes + 16 * math.isqrt(pairs)) if job.options.method == "exact" else pairs
        job.edges, job.least_memory = known[job.source] or (edges, estimate_memory(nodes, edges))
        may_take_steps = job.edges >= _NEWTON_EDGES and not job.source.reading.metric
        job.memory = job.least_memory * (_NEWTON_MEMORY if may_take_steps else 1)
