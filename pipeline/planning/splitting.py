"""Which jobs are split over several workers."""

from contextlib import suppress

from oftcore import InvalidProblem
from pipeline import core
from pipeline.jobs import Job

_NOT_PARQUET = "--split needs edges in Parquet, so this job was not split; oft convert writes them"


def split_as_asked(jobs: list[Job], shards: int) -> None:
    can_split = {source: _has_parquet_edges(job) for source, job in {job.source: job for job in jobs}.items()}
    for job in jobs:
        if can_split[job.source]:
            job.shards = shards
        elif job.readable and not job.source.reading.metric:
            job.warnings = (_NOT_PARQUET,)


def must_split(job: Job, memory: int) -> bool:
    """Whether this job fits no worker, of which the largest has `memory`, and is one that can be split."""
    return (
        job.least_memory > memory
        and job.options.method == "exact"
        and not job.source.by
        and _has_parquet_edges(job)
    )


def _has_parquet_edges(job: Job) -> bool:
    if job.source.reading.metric:
        return False
    # An input that cannot be read gets its message from the ordinary reader.
    with suppress(OSError, InvalidProblem):
        nodes = core.Place.at(job.source.nodes) if job.source.nodes else None
        tables = core.find_tables(core.Place.at(job.source.path), nodes)
        return tables is not None and not tables[0].parts[0].is_stream() and tables[0].format == "parquet"
    return False
