"""The kernel cache's files: one for each compiled function, shared by any number of processes and machines.

A file appears whole, by a rename, and starts with a checksum. So no reader needs a lock, and a damaged file
counts as missing. No fault of the file system is an error here: the kernel is then compiled in memory.
"""

import hashlib
import os
import stat
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from oftcore._system.locks import try_lock

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# No kernel takes this long to compile, so a process that holds its lock for longer has been suspended.
_LOCK_WAIT_SECONDS = 180.0
_LOCK_POLL_SECONDS = 0.05


def folders() -> Iterator[Path]:
    """Where kernels are looked for and saved, in order: the user's folder, then a temporary one."""
    if chosen := os.environ.get("OFT_CACHE_DIR"):
        yield Path(chosen)
    elif chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "oft-pipeline")
    elif os.path.isabs(home := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")):
        yield Path(home, "oft-pipeline")
    if (temporary := _temporary_folder()) and (_is_private(temporary) or not os.path.lexists(temporary)):
        yield temporary


def _temporary_folder() -> Path | None:
    """Any user could make a folder of this name, and its files are code. So each use checks the owner."""
    try:
        return Path(tempfile.gettempdir(), f"oft-kernels-{os.getuid()}")
    except (OSError, AttributeError):  # Windows has no user id
        return None


def _is_private(folder: Path) -> bool:
    with suppress(OSError):
        found = folder.lstat()
        return stat.S_ISDIR(found.st_mode) and _only_we_may_write(found)
    return False


def _only_we_may_write(found: os.stat_result) -> bool:
    return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _writable_folders() -> Iterator[Path]:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
        if (folder != _temporary_folder() or _is_private(folder)) and os.access(folder, os.W_OK):
            yield folder


def _read_private(folder: Path, name: str) -> bytes:
    """The folder and the file are checked once they are open, so neither can be swapped after its check."""
    with ExitStack() as stack:
        parent = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        stack.callback(os.close, parent)
        if _only_we_may_write(os.fstat(parent)):
            file = stack.enter_context(open(os.open(name, os.O_RDONLY | os.O_NOFOLLOW, dir_fd=parent), "rb"))
            if _only_we_may_write(os.fstat(file.fileno())):
                return file.read()
    raise PermissionError(f"another user could have written {folder / name}")


def locate(name: str) -> tuple[Path, bytes] | None:
    """The first whole file of this name, and what was saved in it."""
    for folder in folders():
        with suppress(OSError):
            shared = folder == _temporary_folder()
            content = _read_private(folder, name) if shared else (folder / name).read_bytes()
            checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(data).digest():
                return folder / name, data
    return None


def save(name: str, data: bytes) -> None:
    for folder in _writable_folders():
        partial = folder / f"{name}.{uuid.uuid4().hex}.tmp"
        try:
            partial.touch(0o644)
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(folder / name)
            return
        except OSError:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def exclusively(name: str) -> Iterator[None]:
    """Wait for any other process that is compiling `name`. The lock only saves work, so it may fail."""
    with ExitStack() as stack:
        with suppress(OSError, StopIteration):
            path = next(_writable_folders()) / f"{name}.lock"
            stack.callback(_remove, path)  # after the file is closed, as Windows demands
            file = stack.enter_context(path.open("ab"))
            deadline = time.monotonic() + _LOCK_WAIT_SECONDS
            while not try_lock(file) and time.monotonic() < deadline:
                time.sleep(_LOCK_POLL_SECONDS)
        yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
