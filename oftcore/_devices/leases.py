"""Leases on a GPU's memory, by which the processes of one user share the GPU without overfilling it.

A lease is a locked file whose name ends in its bytes. The lock ends with its process, even a killed one.
"""

import os
import stat
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from oftcore._system.locks import try_lock

_POLL_SECONDS = 0.02
# The ledger is locked only while it is added up. A process that takes longer has been suspended.
_LEDGER_SECONDS = 5.0


class NoRoom(Exception):
    """The GPU has too little memory. The message says how much."""


@contextmanager
def lease(gpu: str, needed: int, free_bytes: Callable[[], int], wait_seconds: float) -> Iterator[None]:
    """Hold `needed` bytes of the GPU with this UUID. Waits only for other leases to end."""
    deadline = time.monotonic() + wait_seconds
    folder = _folder(gpu)
    with ExitStack() as held:
        while True:
            with _ledger(folder):
                # What a holder has allocated counts twice, since nobody else can tell how much that is.
                leased = _leased_bytes(folder) if folder else 0
                free = free_bytes()
                if needed + leased <= free:
                    if folder:
                        with suppress(OSError):
                            held.enter_context(_entry(folder, needed))
                    break
            if not leased or time.monotonic() >= deadline:
                others = f", and other jobs may take {leased / 1e6:,.0f} MB" if leased else ""
                raise NoRoom(
                    f"it needs {needed / 1e6:,.0f} MB and the GPU has {free / 1e6:,.0f} MB free{others}"
                )
            time.sleep(_POLL_SECONDS)
        yield


def _folder(gpu: str) -> Path | None:
    """`None` if there is no private one. The free memory alone then decides."""
    try:
        folder = Path(tempfile.gettempdir(), f"oft-leases-{os.getuid()}-{gpu}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
    except (OSError, AttributeError):  # Windows has no user id
        return None
    return folder if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() else None


@contextmanager
def _ledger(folder: Path | None) -> Iterator[None]:
    with ExitStack() as stack:
        if folder:
            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                deadline = time.monotonic() + _LEDGER_SECONDS
                while not try_lock(descriptor) and time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS / 10)
        yield


def _leased_bytes(folder: Path) -> int:
    total = 0
    for path in folder.glob("lease-*"):
        with suppress(OSError, ValueError), path.open("rb") as file:
            if try_lock(file):
                path.unlink()  # its process has died
            else:
                total += int(path.name.rpartition("-")[2])
    return total


@contextmanager
def _entry(folder: Path, size: int) -> Iterator[None]:
    path = folder / f"lease-{uuid.uuid4().hex}-{size}"
    with path.open("xb") as file:
        try:
            try_lock(file)
            yield
        finally:
            path.unlink(missing_ok=True)
