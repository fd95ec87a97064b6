"""A job: one instance under one set of options."""

import hashlib
import re
from dataclasses import dataclass
from typing import Any

from oftcore import Options
from pipeline.text import storable

# A file name may have 255 bytes. This leaves room for a suffix and an extension.
_LONGEST_ID_BYTES = 200
_UNFIT_FOR_A_FILE_NAME = re.compile(r"[\x00-\x1f\x7f/\\]")


@dataclass(frozen=True)
class Reading:
    """How tables are read. Each of `columns` is `role=name`, or `role=` where none has the role."""

    columns: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    undirected: bool = False
    # With a metric the two tables hold points, whose coordinates are in these columns or the usual ones.
    metric: str | None = None
    coordinates: tuple[str, ...] = ()

    @property
    def names(self) -> dict[str, str]:
        return {role: name for role, _, name in (each.partition("=") for each in self.columns)}


@dataclass(frozen=True)
class Source:
    """Where a job's problem comes from. With `nodes`, `path` is the edge table, or the sources."""

    path: str
    nodes: str | None = None
    # The column that tells scenarios apart, and this one's value.
    by: str | None = None
    scenario: str | None = None
    reading: Reading = Reading()


@dataclass(slots=True, kw_only=True)
class Job:
    id: str
    instance: str
    source: Source
    options: Options
    swept: tuple[str, ...] = ()
    flows: bool = True
    # The stamp of the instance's files when the job was planned, and whether they could be reached then.
    stamp: str | None = None
    readable: bool = True
    # The saved row that has this job's id.
    replaces: dict[str, Any] | None = None
    # Estimates from the files' headers, which order and place the jobs.
    edges: int = 0
    memory: int = 0
    least_memory: int = 0  # without Newton steps, which are left out where they would not fit
    # The attempts that have already failed in this run.
    attempts: int = 0
    packable: bool = True
    # The shards that `--split` asks for; 0 if it does not.
    shards: int = 0
    # What its row is to warn of.
    warnings: tuple[str, ...] = ()
    # An attempt on a worker that owns no GPU has come to a stage for which the job demands one.
    reached_gpu_stage: bool = False

    @property
    def needs_gpu(self) -> bool:
        return self.options.device == "gpu" and (self.reached_gpu_stage or self.options.method != "exact")


def short_hash(text: str) -> str:
    return hashlib.sha256(storable(text).encode()).hexdigest()[:8]


def file_safe(name: str) -> str:
    """`name`, changed only as far as a file name needs."""
    safe = _UNFIT_FOR_A_FILE_NAME.sub("_", storable(name)) or "_"
    if len(safe.encode()) <= _LONGEST_ID_BYTES:
        return safe
    return f"{safe.encode()[:_LONGEST_ID_BYTES].decode(errors='ignore')}-{short_hash(name)}"
