"""`RunFolder` owns every path of a run folder. docs/runs.md describes the layout."""

import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline import rows
from pipeline.errors import Refused, one_line
from pipeline.rows import Row
from pipeline.store.storage import SCRATCH, absolute, open_storage
from pipeline.text import storable

FORMAT_VERSION = 1
LOCK = ".lock"
_MANIFEST, _RESULTS, _PROGRESS, _REPORT = "run.json", "results.parquet", "progress.json", "report.html"
_JOURNAL = "journal"
# The folders that hold a file a job. A row's `files` says in which of them its job has one.
_EXTENSION_OF = dict.fromkeys(("flows", "potentials", "cuts", "cycles", "histories"), ".parquet") | {
    "tracebacks": ".txt"
}
# What a folder may hold and still count as empty.
_NOT_CONTENT = {LOCK, SCRATCH, "lost+found", ".DS_Store"}


def is_run_folder(names: Iterable[str]) -> bool:
    """Judged by the names that a folder holds."""
    return {_MANIFEST, _RESULTS} <= set(names)


class RunFolder:
    def __init__(self, location: str) -> None:
        self.location = absolute(location)
        self.storage = open_storage(self.location)

    @classmethod
    def existing(cls, location: str) -> "RunFolder":
        folder = cls(location)
        if folder.is_unused():
            raise Refused(f"{folder.location} is not a run folder: it has no {_MANIFEST}")
        return folder

    def is_unused(self) -> bool:
        """True if the folder is empty or missing, false if it holds a run. Any other folder is refused."""
        try:
            names = set(self.storage.names()) - _NOT_CONTENT
        except OSError as error:
            raise Refused(f"cannot use {self.location} as a run folder: {one_line(error)}") from error
        if not names:
            return True
        if _MANIFEST not in names:
            raise Refused(f"{self.location} is not a run folder: it holds other files, such as {min(names)}")
        self.read_manifest()
        return False

    def read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self.storage.read(_MANIFEST))
            newer = manifest["format_version"] > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise Refused(
                f"{self.location} is not a run folder: oft did not write its {_MANIFEST}"
            ) from error
        if newer:
            raise Refused(
                f"{self.location} has format version {manifest['format_version']}, and this oft reads up to "
                f"{FORMAT_VERSION}; use a newer oft or another folder"
            )
        return manifest

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=2)
        self.storage.write(_MANIFEST, f"{text}\n".encode())

    def read_progress(self) -> dict[str, Any]:
        try:
            return json.loads(self.storage.read(_PROGRESS))
        except FileNotFoundError:
            return {}

    def write_progress(self, progress: dict[str, Any]) -> None:
        self.storage.write(_PROGRESS, json.dumps(progress).encode())

    def write_report(self, page: str) -> str:
        self.storage.write(_REPORT, page.encode())
        return f"{self.location}/{_REPORT}"

    def read_rows(self) -> dict[str, Row]:
        """Every saved row, by job. It may be called while a run is going."""
        # The journal comes first: a row leaves it only after it has reached the table.
        fresh = [self.read_journal(job) for job in self.journal_jobs()]
        try:
            table = rows.from_table(self._read_parquet(_RESULTS))
        except FileNotFoundError:
            table = []
        except (pa.ArrowException, OSError) as error:
            raise Refused(
                f"cannot read {self.results_path} ({one_line(error)}); delete it to run every job again"
            ) from error
        return {row["job"]: row for row in (*table, *fresh) if row}

    @property
    def results_path(self) -> str:
        return f"{self.location}/{_RESULTS}"

    def write_results(self, all_rows: Iterable[Row]) -> None:
        self._write_parquet(_RESULTS, rows.to_table(sorted(all_rows, key=lambda row: row["job"])))

    def read_journal(self, job: str) -> Row | None:
        try:
            return rows.from_json(self.storage.read(f"{_JOURNAL}/{job}.json"))
        except (FileNotFoundError, ValueError):
            return None

    def write_journal(self, row: Row) -> None:
        """Save a finished job. This is the one step that makes it count as done, so it follows its files."""
        self.storage.write(f"{_JOURNAL}/{row['job']}.json", rows.to_json(row).encode())

    def journal_jobs(self) -> list[str]:
        return self._jobs_in(_JOURNAL, ".json")

    def remove_from_journal(self, jobs: Iterable[str]) -> None:
        self.storage.remove([f"{_JOURNAL}/{job}.json" for job in jobs])

    def read_table(self, kind: str, job: str) -> pa.Table:
        return self._read_parquet(self.file_name(kind, job))

    def write_table(self, kind: str, job: str, table: pa.Table) -> None:
        self._write_parquet(self.file_name(kind, job), table)

    def write_traceback(self, job: str, text: str) -> None:
        self.storage.write(self.file_name("tracebacks", job), storable(text).encode())

    @staticmethod
    def file_name(kind: str, job: str) -> str:
        return f"{kind}/{job}{_EXTENSION_OF[kind]}"

    def job_files(self) -> set[tuple[str, str]]:
        """The (kind, job) of each file that is there."""
        return {(kind, job) for kind, end in _EXTENSION_OF.items() for job in self._jobs_in(kind, end)}

    def remove_job_files(self, files: Iterable[tuple[str, str]]) -> None:
        self.storage.remove([self.file_name(kind, job) for kind, job in files])

    def check_writable(self, probe: str) -> None:
        self.storage.write(f"{SCRATCH}/{probe}", b"\n")
        self.storage.remove([f"{SCRATCH}/{probe}"])

    def _jobs_in(self, folder: str, end: str) -> list[str]:
        return [name.removesuffix(end) for name in self.storage.names(folder) if name.endswith(end)]

    def _read_parquet(self, name: str) -> pa.Table:
        data = pa.BufferReader(self.storage.read(name))
        return pq.ParquetFile(data, page_checksum_verification=True).read(use_threads=False)

    def _write_parquet(self, name: str, table: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        # Dictionaries only slow down the mostly distinct numbers of a job's tables.
        pq.write_table(table, sink, use_dictionary=name == _RESULTS, write_page_checksum=True)
        self.storage.write(name, memoryview(sink.getvalue()))
