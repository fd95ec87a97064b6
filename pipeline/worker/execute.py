"""Do a task's jobs in this process: read, solve, write."""

import os
import time
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import nullcontext
from dataclasses import asdict, replace
from datetime import UTC, datetime

import pyarrow as pa

import oftcore
from oftcore import InvalidProblem, Options, PointProblem, Problem, Progress, Solution, Status
from pipeline.console import noting_warnings
from pipeline.core import (
    Clock,
    GpuWanted,
    downloading_once,
    release_memory,
    start_gpu_early,
    usable_memory,
    without_gpu,
)
from pipeline.errors import DiskFull, Unavailable, one_line
from pipeline.gpu import may_use_gpu
from pipeline.jobs import Job
from pipeline.planning import inputs, reader
from pipeline.store import rows
from pipeline.store.folder import RunFolder
from pipeline.store.proofs import tables_of
from pipeline.store.rows import Row
from pipeline.worker.messages import Fault, Finished, NeedsGpu, Phase, PhaseStarted, Task
from pipeline.worker.peak import peak_memory, reset_peak_memory
from pipeline.worker.split.master import SplitJob

Event = PhaseStarted | Finished | Fault | NeedsGpu

# What a larger job has freed goes back to the system, where another worker's job may count on it.
_RELEASE_BYTES = 128 * 2**20


def execute(task: Task, progress: Callable[[Progress], object] | None = None) -> Iterator[Event]:
    """Each job ends in `Finished`, `Fault` or `NeedsGpu`. Only a full disk raises."""
    if task.threads:
        pa.set_cpu_count(task.threads)
    if task.interactive and task.on_gpu and may_use_gpu(task.jobs):
        start_gpu_early()  # a worker of a run has started its GPU for the self-test
    folder = RunFolder(task.run) if task.run else None
    for jobs in [task.jobs] if task.packed else [[job] for job in task.jobs]:
        reset_peak_memory()
        with nullcontext() if task.on_gpu else without_gpu():
            yield from _together([_Attempt(job, task, folder, progress) for job in jobs])
        if sum(job.memory for job in jobs) > _RELEASE_BYTES:
            release_memory()


def _together(attempts: list["_Attempt"]) -> Iterator[Event]:
    for attempt in attempts:
        yield from attempt.guarded(attempt.read())
    readable = [attempt for attempt in attempts if attempt.problem is not None]
    if len(readable) > 1:
        yield PhaseStarted(Phase.SOLVING, None)
        _solve_packed(readable)
    for attempt in readable:
        yield from attempt.guarded(attempt.solve_and_write())


def _solve_packed(attempts: list["_Attempt"]) -> None:
    """A job that gets no solution here is solved alone afterwards, where its error is its own."""
    from pipeline.core import solve_together

    options = attempts[0].options
    clock = Clock(options.time_limit)
    noted: list[str] = []
    try:
        with noting_warnings(noted):
            problems = [each.problem for each in attempts if isinstance(each.problem, Problem)]
            solutions = solve_together(problems, options)
    except Exception:
        return
    if noted:
        return  # only a solve of its own shows which job a warning is about
    # The time limit is for each job, and the pack had it only once.
    out_of_time = clock.expired
    for attempt, solution in zip(attempts, solutions, strict=True):
        if not (out_of_time and solution.status == Status.LIMIT):
            attempt.solution = solution


class _Attempt:
    """One job on its way to a row."""

    def __init__(
        self, job: Job, task: Task, folder: RunFolder | None, progress: Callable[[Progress], object] | None
    ) -> None:
        self._job, self._folder = job, folder
        self._progress, self._returns_flows = progress, task.interactive
        self._row: Row = rows.new_row(job) | {"worker": task.worker}
        self.options: Options = replace(job.options, threads=job.options.threads or task.threads)
        self.problem: Problem | PointProblem | None = None
        self.solution: Solution | None = None
        self._split = SplitJob(job, task, self._row) if task.crew else None

    def guarded(self, step: Iterator[Event]) -> Iterator[Event]:
        try:
            try:
                yield from step
            except InvalidProblem as error:
                yield self._save(self._invalid(error))
        except DiskFull:
            raise
        except GpuWanted:
            yield NeedsGpu(self._job.id)
        except Unavailable as error:
            yield Fault(self._row, f"the input cannot be read just now: {error}", "")
        except Exception as error:
            yield Fault(self._row, one_line(error), traceback.format_exc())

    def read(self) -> Generator[Event, None, None]:
        yield PhaseStarted(Phase.READING, self._row)
        start = time.perf_counter()
        if self._split:
            with noting_warnings(self._row["warnings"]):
                self.problem = self._split.read()
            self._row["read_seconds"] = time.perf_counter() - start
            return
        with downloading_once():
            if self._folder:
                # Before reading: if the files change in between, the next run sees a digest that differs.
                self._row["input_digest"] = inputs.ask(inputs.digest, self._job.source)
                yield PhaseStarted(Phase.READING, self._row)
            with noting_warnings(self._row["warnings"]):
                self.problem, columns = inputs.ask(reader.read, self._job.source)
        self._row["columns"] = columns
        seconds = time.perf_counter() - start
        self._row |= {"nodes": self.problem.nodes, "edges": self.problem.edges, "read_seconds": seconds}

    def solve_and_write(self) -> Generator[Event, None, None]:
        if self._split:
            yield from self._solve_split(self._split)
        assert self.problem is not None
        if self.solution is None:
            yield PhaseStarted(Phase.SOLVING, self._row)
            with noting_warnings(self._row["warnings"]):
                self.solution = oftcore.solve(self.problem, progress=self._progress, **asdict(self.options))
        yield PhaseStarted(Phase.WRITING, self._row)
        yield self._save(rows.solved(self._row, self.solution), self.solution)

    def _solve_split(self, split: SplitJob) -> Generator[Event, None, None]:
        from pipeline.core import TooLarge

        yield PhaseStarted(Phase.SOLVING, self._row)
        try:
            self.solution = split.solve(self.options)
        except TooLarge:
            if self._job.shards or self._job.least_memory > usable_memory():
                raise
            # Only `--memory` had it split, and on an idle machine any job may try.
            self._split = self._row["shards"] = None
            self._row["warnings"].clear()
            yield from self.read()

    def _invalid(self, error: InvalidProblem) -> Row:
        message, source = str(error), self._job.source
        if not any(os.path.basename(path) in message for path in (source.path, source.nodes) if path):
            message = f"{source.path}: {message}"
        # With no digest the row is never kept, and a machine with more memory tries again.
        unknown = {"input_digest": None} if self._job.least_memory > usable_memory() else {}
        return rows.ended(self._row | unknown, Status.INVALID, message)

    def _save(self, row: Row, solution: Solution | None = None) -> Finished:
        folder = self._folder if rows.displaces(row, self._job.replaces) else None
        start, staged = time.perf_counter(), row
        if folder:
            tables = tables_of(solution, self._job.flows) if solution else {}
            row["files"] = list(tables)
            staged = folder.write_tables(row, tables, self._job.replaces)
        costs = {
            "write_seconds": time.perf_counter() - start if solution else None,
            "finished": datetime.now(UTC),
            "peak_memory_bytes": max(peak_memory(), row["peak_memory_bytes"] or 0),
        }
        if folder:
            folder.commit(staged | costs)
        has_flows = self._returns_flows and solution is not None and solution._has_flow
        return Finished(row | costs, solution.to_arrow() if solution and has_flows else None)
