"""One run at a time in a folder. The lock of a dead run never blocks for long.

The lock is a lease: a file that is created exclusively, and that its holder keeps renewing. On a disk the run
takes the kernel's `flock` too, but cannot rely on it: on some shared file systems each node has its own,
and Windows has none.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from pipeline.console import log
from pipeline.errors import DiskFull, Refused, Stopped, one_line
from pipeline.store.folder import LEASE, LOCK, RunFolder

# Long enough for `oft status` to let go of the lock, which it takes for an instant to test it.
_FLOCK_WAIT_SECONDS = 0.5
_RENEW_SECONDS = 3.0
# Ten renewals: a slow store is not taken for a dead run.
LEASE_SECONDS = 30.0
# Two runs may find one dead lease together. After this long, the file shows which of them has it.
_TAKEOVER_SECONDS = 0.2
_HOLDER_KEYS = {"token", "host", "renewed", "pid", "machine"}


class Lease:
    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._token = folder, uuid.uuid4().hex
        # A store has no `flock`, so there the lease is the lock file itself.
        self._name = LOCK if folder.root.remote else LEASE
        self._lost = False

    def check(self) -> None:
        """Raises `Stopped` unless the file still names this run. Call it before each change to the table."""
        self._lost = self._lost or self._holder().get("token") != self._token
        self.check_last_renewal()

    def check_last_renewal(self) -> None:
        """Like `check`, but reads nothing."""
        if self._lost:
            raise Stopped(f"another run has taken over {self._folder.location}")

    def is_held(self) -> bool:
        if not (holder := self._holder()):
            return False
        alive = _is_alive(holder)
        return time.time() - holder["renewed"] < LEASE_SECONDS if alive is None else alive

    def refusal(self) -> Refused:
        holder = self._holder()
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return Refused(f"{self._folder.location} is in use by another run{who}")

    @contextmanager
    def held(self) -> Iterator[None]:
        self._take()
        released = threading.Event()

        def renew() -> None:
            while not self._lost and not released.wait(_RENEW_SECONDS):
                # A store that fails now may work at the next renewal.
                with suppress(OSError, Stopped):
                    self.check()
                    self._folder.write(self._name, self._signature())

        thread = threading.Thread(target=renew, daemon=True)
        thread.start()
        try:
            yield
        finally:
            released.set()
            thread.join()
            with suppress(OSError, Stopped):
                self.check()
                self._folder.root.remove([self._name])

    def _take(self) -> None:
        took_over = self._remove_if_dead()
        try:
            (self._folder.root / self._name).create(self._signature())
        except FileExistsError:
            raise self.refusal() from None
        if took_over:
            time.sleep(_TAKEOVER_SECONDS)
            if self._holder().get("token") != self._token:
                raise self.refusal()

    def _remove_if_dead(self) -> bool:
        """A lease from another machine, or one that is cut short, is watched, so no clocks need agree."""
        if (first := self._read()) is None:
            return False
        holder = _parsed(first)
        alive = _is_alive(holder) if holder else None
        if alive:
            raise self.refusal()
        deadline = time.monotonic() + (0 if alive is False else LEASE_SECONDS if holder else _RENEW_SECONDS)
        if holder and alive is None:
            log(
                f"Waiting up to {LEASE_SECONDS:g} s to see whether the run on {holder['host']} is still going"
            )
        while (latest := self._read()) == first and time.monotonic() < deadline:
            time.sleep(_RENEW_SECONDS / 3)
        if latest is None:
            return False
        if latest != first:
            raise self.refusal()
        self._folder.root.remove([self._name])
        return True

    def _read(self) -> bytes | None:
        try:
            return (self._folder.root / self._name).read()
        except FileNotFoundError:
            return None

    def _holder(self) -> dict[str, Any]:
        return _parsed(self._read() or b"")

    def _signature(self) -> bytes:
        process = {"pid": os.getpid(), "born": psutil.Process().create_time(), "machine": _machine()}
        return json.dumps(
            {"token": self._token, "host": socket.gethostname(), "renewed": time.time(), **process}
        ).encode()


@contextmanager
def locked(folder: RunFolder) -> Iterator[Lease]:
    lease = Lease(folder)
    with ExitStack() as stack:
        try:
            folder.root.make_folders()
            if not folder.root.remote:
                file = stack.enter_context(open(f"{folder.location}/{LOCK}", "ab"))
                if _flock_is_taken(file, _FLOCK_WAIT_SECONDS):
                    raise lease.refusal()
            stack.enter_context(lease.held())
        except (OSError, DiskFull) as error:
            raise Refused(f"cannot write to {folder.location}: {one_line(error)}") from error
        yield lease


def in_use(folder: RunFolder) -> bool:
    if not folder.root.remote:
        with suppress(OSError), open(f"{folder.location}/{LOCK}", "rb") as file:
            if _flock_is_taken(file, 0, shared=True):
                return True
    return Lease(folder).is_held()


def _flock_is_taken(file: Any, wait_seconds: float, shared: bool = False) -> bool:
    """Take the kernel's lock, unless another process has it or the system has none."""
    deadline = time.monotonic() + wait_seconds
    # File systems say "not supported" in many ways, such as errno 524 on Cray's DVS.
    with suppress(OSError, ImportError):
        import fcntl

        while True:
            with suppress(BlockingIOError):
                fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
                return False
            if time.monotonic() >= deadline:
                return True
            time.sleep(wait_seconds / 10)
    return False


def _parsed(text: bytes) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        holder = dict(json.loads(text))
        if holder.keys() >= _HOLDER_KEYS:
            return holder
    return {}


def _machine() -> str:
    """Equal for two processes only if they see the same process ids. Containers may share a host name."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """None if that cannot be told from here, as when the holder ran on another machine."""
    if holder["machine"] != _machine():
        return None
    try:
        process = psutil.Process(holder["pid"])
        # The start time is derived from the time of boot, which moves when the clock is set.
        return abs(process.create_time() - holder["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:  # another user's, on macOS or Windows
        return None
