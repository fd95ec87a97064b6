"""Whole files in one folder, on a disk or behind an fsspec URL. A reader never sees half of a write."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from pipeline.errors import DiskFull, Refused, one_line

SCRATCH = ".partial"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
# These show an object only once its upload is complete, and have no cheap rename.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az"}


def is_url(location: str) -> bool:
    return "://" in location


def absolute(location: str, base: str = "") -> str:
    """A URL, or a path that means the same to every worker. A relative path starts at `base`."""
    location = location.removeprefix("file://").removeprefix("local://")
    if is_url(location):
        return location.rstrip("/")
    return os.path.abspath(os.path.join(base, os.path.expanduser(location)))


def file_system(url: str) -> tuple[Any, str]:
    """The fsspec file system of `url`, and the path within it."""
    import fsspec

    try:
        return fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise Refused(f"cannot open {url}: {one_line(error)}") from error


class Storage(Protocol):
    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: bytes | memoryview) -> None: ...

    def names(self, folder: str = "") -> list[str]:
        """What lies directly in `folder`; nothing if it does not exist."""

    def remove(self, names: list[str]) -> None:
        """Remove those of the files that exist, once all that was written at the top level is safe."""

    def clear_scratch(self) -> None: ...


def open_storage(location: str) -> Storage:
    return Remote(location) if is_url(location) else Disk(location)


class Disk:
    def __init__(self, root: str) -> None:
        self._root = root

    def read(self, name: str) -> bytes:
        with open(f"{self._root}/{name}", "rb") as file:
            return file.read()

    def write(self, name: str, data: bytes | memoryview) -> None:
        path, partial = f"{self._root}/{name}", f"{self._root}/{SCRATCH}/{uuid.uuid4().hex}"
        try:
            for folder in map(os.path.dirname, (path, partial)):
                if not os.path.isdir(folder):
                    with suppress(FileExistsError):
                        os.mkdir(folder)
            with open(partial, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, path)
        except OSError as error:
            with suppress(OSError):
                os.remove(partial)
            if error.errno in _NO_ROOM:
                raise DiskFull(f"cannot write {path}: {error.strerror}") from error
            raise

    def names(self, folder: str = "") -> list[str]:
        try:
            return os.listdir(f"{self._root}/{folder}")
        except FileNotFoundError:
            return []

    def remove(self, names: list[str]) -> None:
        if not names:
            return
        # Some network file systems cannot flush a folder.
        with suppress(OSError):
            root = os.open(self._root, os.O_RDONLY)
            try:
                os.fsync(root)
            finally:
                os.close(root)
        for name in names:
            with suppress(FileNotFoundError):
                os.remove(f"{self._root}/{name}")

    def clear_scratch(self) -> None:
        shutil.rmtree(f"{self._root}/{SCRATCH}", ignore_errors=True)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """A store's client raises its own errors, such as botocore's for a lost connection."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(one_line(error)) from error


class Remote:
    """Uses only those calls of fsspec that take a name literally, and not as a glob."""

    def __init__(self, url: str) -> None:
        self._system, self._root = file_system(url)
        self._atomic = url.partition("://")[0] in _OBJECT_STORES

    @_as_os_errors()
    def read(self, name: str) -> bytes:
        return self._system.cat_file(f"{self._root}/{name}")

    @_as_os_errors()
    def write(self, name: str, data: bytes | memoryview) -> None:
        path = f"{self._root}/{name}"
        if self._atomic:
            self._system.pipe_file(path, bytes(data))
            return
        partial = f"{self._root}/{SCRATCH}/{uuid.uuid4().hex}"
        for each in (path, partial):
            self._system.makedirs(each.rpartition("/")[0], exist_ok=True)
        self._system.pipe_file(partial, bytes(data))
        self._system.mv(partial, path)

    @_as_os_errors()
    def create(self, name: str, data: bytes) -> None:
        """Write a file, or raise `FileExistsError`."""
        if not self._atomic:
            self._system.makedirs(self._root, exist_ok=True)
        self._system.pipe_file(f"{self._root}/{name}", data, mode="create")

    @_as_os_errors()
    def names(self, folder: str = "") -> list[str]:
        path = f"{self._root}/{folder}".rstrip("/")
        self._system.invalidate_cache()
        try:
            entries = [entry.rstrip("/") for entry in self._system.ls(path, detail=False)]
        except FileNotFoundError:
            return []
        return [entry.rpartition("/")[2] for entry in entries if entry != path]

    @_as_os_errors()
    def remove(self, names: list[str]) -> None:
        for name in names:
            with suppress(FileNotFoundError):
                self._system.rm_file(f"{self._root}/{name}")

    def clear_scratch(self) -> None:
        self.remove([f"{SCRATCH}/{name}" for name in self.names(SCRATCH)])
