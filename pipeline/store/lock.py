"""One run at a time in a folder. The lock of a dead run never blocks."""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from pipeline.errors import Refused, Stopped, one_line
from pipeline.store.folder import LOCK, RunFolder
from pipeline.store.storage import Remote

# Long enough for `oft status` to let go of the lock, which it takes for an instant to test it.
_FLOCK_PATIENCE_SECONDS = 0.5
_RENEW_SECONDS = 3.0
# Ten renewals: a slow store is not taken for a dead run.
LEASE_SECONDS = 30.0
_NO_FLOCK_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: RunFolder) -> Iterator[Callable[[], None]]:
    """Hold the folder's lock. Gives a function that raises `Stopped` if another run has taken it over."""
    with ExitStack() as stack:
        try:
            check = _take(folder, stack)
        except OSError as error:
            raise Refused(f"cannot write to {folder.location}: {one_line(error)}") from error
        yield check


def in_use(folder: RunFolder) -> bool:
    if not isinstance(folder.storage, Remote):
        try:
            with open(f"{folder.location}/{LOCK}", "rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return False
        except OSError as error:
            if error.errno not in _NO_FLOCK_HERE:
                return isinstance(error, BlockingIOError)
    holder = _holder(folder)
    if not holder:
        return False
    alive = _alive(holder)
    return time.time() - holder["renewed"] < LEASE_SECONDS if alive is None else alive


def _take(folder: RunFolder, stack: ExitStack) -> Callable[[], None]:
    if not isinstance(folder.storage, Remote):
        os.makedirs(folder.location, exist_ok=True)
        try:
            stack.enter_context(_flock(folder))
            return lambda: None
        except OSError as error:
            if error.errno not in _NO_FLOCK_HERE:
                raise
    return stack.enter_context(_lease(folder))


@contextmanager
def _flock(folder: RunFolder) -> Iterator[None]:
    """The kernel's lock, which ends with the process."""
    with open(f"{folder.location}/{LOCK}", "ab", buffering=0) as file:
        deadline = time.monotonic() + _FLOCK_PATIENCE_SECONDS
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise _busy(folder) from None
                time.sleep(_FLOCK_PATIENCE_SECONDS / 10)
        # The text serves only the refusal's message, so a full disk may lose it.
        with suppress(OSError):
            file.truncate(0)
            file.write(_signature(""))
        yield


@contextmanager
def _lease(folder: RunFolder) -> Iterator[Callable[[], None]]:
    """Where there is no kernel lock: a file that its holder keeps renewing."""
    storage, token = folder.storage, uuid.uuid4().hex
    _wait_out_the_holder(folder)
    try:
        (storage.create if isinstance(storage, Remote) else storage.write)(LOCK, _signature(token))
    except FileExistsError:
        raise _busy(folder) from None
    released, lost = threading.Event(), threading.Event()

    def renew() -> None:
        while not lost.is_set() and not released.wait(_RENEW_SECONDS):
            # A store that fails now may work at the next renewal.
            with suppress(Exception):
                if _holder(folder).get("token", token) == token:
                    storage.write(LOCK, _signature(token))
                else:
                    lost.set()

    def check() -> None:
        if lost.is_set():
            raise Stopped(f"another run has taken over {folder.location}")

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield check
    finally:
        released.set()
        thread.join()
        with suppress(Exception):
            if _holder(folder).get("token") == token:
                storage.remove([LOCK])


def _wait_out_the_holder(folder: RunFolder) -> None:
    """Remove a dead run's lease. One from another machine is watched, so no clocks need agree."""
    holder = _holder(folder)
    alive = _alive(holder) if holder else False
    deadline = time.monotonic() + LEASE_SECONDS
    while alive is None and time.monotonic() < deadline:
        time.sleep(_RENEW_SECONDS / 3)
        if (latest := _holder(folder)) != holder:
            alive = bool(latest)
    if alive:
        raise _busy(folder)
    if holder:
        folder.storage.remove([LOCK])


def _signature(token: str) -> bytes:
    process = {"pid": os.getpid(), "born": psutil.Process().create_time(), "machine": _machine()}
    return json.dumps(
        {"token": token, "host": socket.gethostname(), "renewed": time.time(), **process}
    ).encode()


def _machine() -> str:
    """Equal for two processes only if they see the same process ids. Containers may share a host name."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _holder(folder: RunFolder) -> dict[str, Any]:
    try:
        return json.loads(folder.storage.read(LOCK))
    except (FileNotFoundError, ValueError):
        return {}


def _alive(holder: dict[str, Any]) -> bool | None:
    """None if the holder ran on another machine."""
    if holder["machine"] != _machine():
        return None
    try:
        process = psutil.Process(holder["pid"])
        # The start time is derived from the time of boot, which moves when the clock is set.
        return abs(process.create_time() - holder["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _busy(folder: RunFolder) -> Refused:
    holder = _holder(folder)
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    return Refused(f"{folder.location} is in use by another run{who}")
