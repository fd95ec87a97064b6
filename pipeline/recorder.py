"""Keeps the account of a run's jobs: which are saved, which get another attempt, and how far it is."""

import time
from contextlib import suppress

from oftcore import Status
from pipeline import rows
from pipeline.console import log
from pipeline.jobs import Job
from pipeline.progress import Progress
from pipeline.rows import Row
from pipeline.store.ledger import Ledger
from pipeline.text import counted
from pipeline.worker.messages import Fault

_PROGRESS_SECONDS = 2.0


class Recorder:
    def __init__(self, run_id: str, ledger: Ledger, jobs: list[Job], kept: int, retries: int) -> None:
        self.run_id = run_id
        self.unfinished = {job.id: job for job in jobs}
        self.progress = Progress(jobs, kept)
        self._ledger, self.folder, self._retries = ledger, ledger.folder, retries
        self._next_progress = 0.0
        self._opened, self._had_work = False, bool(jobs)

    @property
    def rows(self) -> list[Row]:
        """The rows of this batch so far."""
        return [row for row in self._ledger.rows.values() if row["current"]]

    def open(self) -> None:
        self._ledger.settle()
        self._opened = True
        self._write_progress([], "")

    def finished(self, row: Row) -> None:
        """Count a job whose row is in the journal."""
        if job := self.unfinished.pop(row["job"], None):
            self._ledger.add(row)
            self.progress.advance(job, row)

    def is_saved(self, job: Job, look: bool = True) -> bool:
        """With `look`, asks the journal too: a worker may save a job and not live to say so."""
        # If the store does not answer, the worst outcome is that the job runs again.
        with suppress(OSError):
            if look and job.id in self.unfinished and (row := self.folder.read_journal(job.id)):
                self.finished(row)
        return job.id not in self.unfinished

    def retries(self, job: Job, fault: Fault) -> bool:
        """Whether the job gets another attempt after this fault. If not, it has its last row."""
        job.attempts += 1
        if not fault.out_of_time and job.attempts <= self._retries:
            log(f"{job.id}: attempt {job.attempts} failed, and it will run again: {fault.cause}")
            return True
        self.folder.write_traceback(job.id, fault.traceback)
        row = last_row(fault) | {"files": ["tracebacks"]}
        self.folder.write_journal(row)
        self.finished(row)
        return False

    def never_ran(self, jobs: list[Job], reason: str) -> None:
        """These rows wait for `close`, since to lose them loses no work."""
        for job in jobs:
            row = rows.ended(rows.new_row(job), Status.FAILED, f"not solved: {reason}")
            self._ledger.rows[job.id] = row | {"attempts": job.attempts, "started": None}

    def keep_current(self, running: list[str]) -> None:
        self.progress.refresh()
        try:
            self._ledger.keep_current()
            if time.monotonic() >= self._next_progress:
                self._next_progress = time.monotonic() + _PROGRESS_SECONDS
                self._write_progress(running, "")
        except OSError as error:
            # The rows are safe in the journal, and the store may be back at the next try.
            log(f"Cannot update {self.folder.location} now: {error}")

    def close(self, stopped: str) -> None:
        """Bring every saved row into the table. `stopped` is why the run ends early, if it does."""
        # Until the folder is opened, its journal may hold outdated rows.
        if not (self._opened and self._had_work):
            return
        for job in self.folder.journal_jobs():
            if job in self.unfinished and (row := self.folder.read_journal(job)):
                self.finished(row)
        self._ledger.settle()
        with suppress(OSError):
            self._write_progress([], stopped)

    def _write_progress(self, running: list[str], stopped: str) -> None:
        left = self.progress.seconds_left
        self.folder.write_progress({"running": running, "seconds_left": left, "stopped": stopped})


def last_row(fault: Fault) -> Row:
    """The row of a job that gets no further attempt."""
    if fault.out_of_time:
        return rows.ended(fault.row, Status.LIMIT, fault.cause)
    return rows.ended(
        fault.row, Status.FAILED, f"{fault.cause}, after {counted(fault.row['attempts'], 'attempt')}"
    )
