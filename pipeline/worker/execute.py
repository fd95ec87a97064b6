"""Do a task's jobs in this process: read, solve, write."""

import os
import time
import traceback
from collections.abc import Generator, Iterator
from dataclasses import asdict, replace

import pyarrow as pa

import oftcore
from oftcore import InvalidProblem, Options, Problem, Solution, Status
from oftcore._memory import release_memory, usable_memory
from pipeline import inputs, rows
from pipeline.errors import DiskFull, one_line
from pipeline.jobs import Job
from pipeline.rows import Row
from pipeline.store.folder import RunFolder
from pipeline.store.proofs import save_arrays
from pipeline.worker.messages import Began, Fault, Finished, Phase, Task
from pipeline.worker.peak import peak_memory, reset_peak_memory

Event = Began | Finished | Fault

# What a larger job has freed goes back to the system, where another worker's job may count on it.
_RELEASE_BYTES = 128 * 2**20


def execute(task: Task) -> Iterator[Event]:
    """Each job ends in `Finished` or `Fault`. Only a full disk raises."""
    if task.threads:
        pa.set_cpu_count(task.threads)
    folder = RunFolder(task.run) if task.run else None
    for jobs in [task.jobs] if task.packed else [[job] for job in task.jobs]:
        reset_peak_memory()
        yield from _together([_Attempt(job, task, folder) for job in jobs])
        if sum(job.memory for job in jobs) > _RELEASE_BYTES:
            release_memory()


def _together(attempts: list["_Attempt"]) -> Iterator[Event]:
    for attempt in attempts:
        yield from attempt.guarded(attempt.read())
    readable = [attempt for attempt in attempts if attempt.problem is not None]
    if len(readable) > 1:
        yield Began(Phase.SOLVING, None)
        _solve_packed(readable)
    for attempt in readable:
        yield from attempt.guarded(attempt.solve_and_write())


def _solve_packed(attempts: list["_Attempt"]) -> None:
    """A job that gets no solution here is solved alone afterwards, where its error is its own."""
    from oftcore._solve import solve_together

    options, start = attempts[0].options, time.perf_counter()
    try:
        solutions = solve_together([each.problem for each in attempts if each.problem is not None], options)
    except Exception:
        return
    # The time limit is for each job, and the pack had it only once.
    out_of_time = options.time_limit is not None and time.perf_counter() - start >= options.time_limit
    for attempt, solution in zip(attempts, solutions, strict=True):
        if not (out_of_time and solution.status == Status.LIMIT):
            attempt.solution = solution


class _Attempt:
    """One job on its way to a row."""

    def __init__(self, job: Job, task: Task, folder: RunFolder | None) -> None:
        self._job, self._folder = job, folder
        self._row = rows.new_row(job) | {"worker": task.worker}
        device = job.options.device if task.on_gpu else "cpu"
        self.options: Options = replace(
            job.options, device=device, threads=job.options.threads or task.threads
        )
        self.problem: Problem | None = None
        self.solution: Solution | None = None

    def guarded(self, step: Iterator[Event]) -> Iterator[Event]:
        try:
            try:
                yield from step
            except InvalidProblem as error:
                yield self._save(self._invalid(error))
        except DiskFull:
            raise
        except Exception as error:
            yield Fault(self._row, one_line(error), traceback.format_exc())

    def read(self) -> Generator[Event, None, None]:
        yield Began(Phase.READING, self._row)
        start = time.perf_counter()
        if self._folder:
            # Before reading: if the files change in between, the next run sees a digest that differs.
            self._row["input_digest"] = inputs.digest(self._job.path)
            yield Began(Phase.READING, self._row)
        self.problem = oftcore.read(self._job.path)
        seconds = time.perf_counter() - start
        self._row |= {"nodes": self.problem.nodes, "edges": self.problem.edges, "read_seconds": seconds}

    def solve_and_write(self) -> Generator[Event, None, None]:
        assert self.problem is not None
        if self.solution is None:
            yield Began(Phase.SOLVING, self._row)
            self.solution = oftcore.solve(self.problem, **asdict(self.options))
        yield Began(Phase.WRITING, self._row)
        start = time.perf_counter()
        files = (
            save_arrays(self._folder, self._job.id, self.solution, self._job.flows) if self._folder else []
        )
        written = {"files": files, "write_seconds": time.perf_counter() - start}
        yield self._save(rows.solved(self._row | written, self.solution))

    def _invalid(self, error: InvalidProblem) -> Row:
        message = str(error)
        if os.path.basename(self._job.path) not in message:
            message = f"{self._job.path}: {message}"
        # With no digest the row is never kept, and a machine with more memory tries again.
        unknown = {"input_digest": None} if self._job.memory > usable_memory() else {}
        return rows.ended(self._row | unknown, Status.INVALID, message)

    def _save(self, row: Row) -> Finished:
        row["peak_memory_bytes"] = peak_memory()
        if self._folder:
            self._folder.write_journal(row)
        return Finished(row)
