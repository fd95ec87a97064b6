"""The rows of a run in progress, and their way from the journal into `results.parquet`."""

import time
from collections.abc import Callable

from pipeline.rows import Row
from pipeline.store.folder import RunFolder

_LEAST_PAUSE_SECONDS = 1.0
# A pause of this many times the last rewrite keeps rewriting to 5% of a run, however many rows it has.
_PAUSE_PER_REWRITE = 20


class Ledger:
    def __init__(self, folder: RunFolder, rows: dict[str, Row], check_lock: Callable[[], None]) -> None:
        self.folder = folder
        self.rows = rows
        self._check_lock = check_lock
        self._only_in_journal: list[str] = []
        self._next_rewrite = 0.0

    def add(self, row: Row) -> None:
        """Take in a row that is already in the journal."""
        self.rows[row["job"]] = row
        self._only_in_journal.append(row["job"])

    def keep_current(self) -> None:
        self._check_lock()
        if self._only_in_journal and time.monotonic() >= self._next_rewrite:
            # Set here too, so that a rewrite which fails is not tried again at once.
            self._next_rewrite = time.monotonic() + _LEAST_PAUSE_SECONDS
            self._rewrite()

    def settle(self) -> None:
        """Make the table hold just these rows, and remove every job's file that no row claims."""
        self._check_lock()
        self._only_in_journal = self.folder.journal_jobs()
        self._rewrite()
        claimed = {(kind, job) for job, row in self.rows.items() for kind in row["files"]}
        self.folder.remove_job_files(self.folder.job_files() - claimed)
        self.folder.storage.clear_scratch()

    def _rewrite(self) -> None:
        start = time.monotonic()
        self.folder.write_results(self.rows.values())
        spent = time.monotonic() - start
        self.folder.remove_from_journal(self._only_in_journal)
        self._only_in_journal = []
        self._next_rewrite = time.monotonic() + max(_LEAST_PAUSE_SECONDS, _PAUSE_PER_REWRITE * spent)
