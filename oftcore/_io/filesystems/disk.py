"""A local or mounted disk."""

import glob
import os
import stat
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

# Windows's codes for "access is denied" and "in use by another process".
_IN_USE = (5, 32)
_IN_USE_WAITS = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)


def _once_closed(change: Callable[..., None], *paths: str) -> None:
    """Windows will not replace or remove a file while a reader, such as a virus scanner, has it open."""
    for seconds in _IN_USE_WAITS:
        try:
            return change(*paths)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(seconds)
    return change(*paths)


@dataclass(frozen=True)
class Disk:
    def exists(self, path: str) -> bool:
        return os.path.exists(path)

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(path)

    def is_broken_link(self, path: str) -> bool:
        return os.path.islink(path) and not os.path.exists(path)

    def is_stream(self, path: str) -> bool:
        return not stat.S_ISREG(os.stat(path).st_mode)

    def size(self, path: str) -> int:
        return os.path.getsize(path)

    def version(self, path: str) -> tuple[Any, ...] | None:
        # Unlike the time of modification, the time of change cannot be set back.
        status = os.stat(path)
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def entries(self, path: str) -> dict[str, bool]:
        with os.scandir(path) as found:
            return {
                entry.name: os.path.isdir(entry) if entry.is_symlink() else entry.is_dir() for entry in found
            }

    def torn_files(self, path: str, ending: bytes) -> dict[str, bool]:
        def is_torn(name: str) -> bool:
            with open(f"{path}/{name}", "rb", buffering=0) as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - len(ending)))
                return file.read() != ending

        torn = {}
        with os.scandir(path) as found:
            for entry in found:
                with suppress(FileNotFoundError):
                    if entry.is_file():
                        torn[entry.name] = os.access(entry, os.R_OK) and is_torn(entry.name)
        return torn

    def glob(self, pattern: str, text: str) -> list[str]:
        # The folders that exist are meant literally: the current one may have a bracket in its name.
        root = os.path.dirname(pattern := os.path.abspath(pattern))
        while not os.path.isdir(root) and root != os.path.dirname(root):  # a drive may be missing
            root = os.path.dirname(root)
        matches = glob.glob(os.path.relpath(pattern, root), root_dir=root, recursive=True)
        return [os.path.join(root, match) for match in matches]

    def open(self, path: str) -> IO[bytes]:
        return open(path, "rb")

    def read(self, path: str) -> bytes:
        with open(path, "rb") as file:
            return file.read()

    def write(self, path: str, data: bytes | memoryview, scratch: str) -> None:
        partial = f"{scratch}/{uuid.uuid4().hex}"
        self._make_folder(scratch)
        self.create(partial, data)
        try:
            self.move(partial, path)
        except OSError:
            self.remove([partial])
            raise

    def create(self, path: str, data: bytes | memoryview) -> None:
        file = open(path, "xb")  # noqa: SIM115
        try:
            with file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            self.remove([path])
            raise

    def overwrite(self, path: str, data: bytes) -> None:
        with open(path, "r+b", buffering=0) as file:
            file.write(data)
            file.truncate()

    def move(self, origin: str, path: str) -> None:
        self._make_folder(os.path.dirname(path))
        _once_closed(os.replace, origin, path)

    def upload(self, local: str, path: str) -> None:
        _once_closed(os.replace, local, path)

    def make_folders(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def flush_folder(self, path: str) -> None:
        # Some network file systems cannot flush a folder.
        with suppress(OSError):
            folder = os.open(path, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def remove(self, paths: Sequence[str]) -> None:
        for path in paths:
            with suppress(FileNotFoundError):
                _once_closed(os.remove, path)

    @staticmethod
    def _make_folder(path: str) -> None:
        """One level only, so that a folder which was unmounted or deleted is not made anew."""
        if not os.path.isdir(path):
            with suppress(FileExistsError):
                os.mkdir(path)
