"""The supervisor's handle on a solver process."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Empty
from typing import IO, Any

from oftcore import Progress
from pipeline.console import log
from pipeline.core import ANNOUNCEMENT
from pipeline.signals import block_ctrl_c
from pipeline.worker.channel import Channel
from pipeline.worker.messages import COMPILING_TOPIC, Compiling

# How often a waiting supervisor asks whether the work is still wanted.
_POLL_SECONDS = 0.2
_DUMP_SECONDS = 0.3
# Compiling that takes longer than this is stuck, and counts against the time limit again.
_MOST_COMPILE_SECONDS = 1800.0
_LOG_TAIL_BYTES = 32_000
# Dask makes malloc hand back each large temporary, whose pages must then be mapped again. These keep them.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(128 * 2**20), "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20)}

# Linux ends a solver process with the *thread* that started it, so all are started by one that stays.
# They inherit its block on SIGINT: Ctrl-C reaches the whole process group, and the run decides what happens.
_starter = ThreadPoolExecutor(1, "oft-starter", block_ctrl_c)
# Windows blocks no signals, but keeps Ctrl-C from a new process group.
_CREATION_FLAGS = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)


class Lost(Exception):
    """The process is gone. `log` is the end of what it printed, with its traceback if it left one."""

    def __init__(self, cause: str, log: str, out_of_time: bool = False) -> None:
        super().__init__(cause)
        self.log = log
        self.out_of_time = out_of_time

    def __reduce__(self) -> tuple[Any, ...]:
        return Lost, (str(self), self.log, self.out_of_time)


class SolverProcess:
    def __init__(self, progress: Callable[[Progress], object] = bool) -> None:
        self._progress = progress
        self._log = _open_log()
        self._compiling = self._announced = False
        self._process = _starter.submit(
            subprocess.Popen,
            [sys.executable, "-P", "-m", "pipeline.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | _MALLOC,
            creationflags=_CREATION_FLAGS,
        ).result()
        assert self._process.stdout and self._process.stdin
        self._channel = Channel(self._process.stdout, self._process.stdin)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def start(self, generator: Callable[..., Iterator[Any]], *arguments: Any) -> None:
        self._log.seek(0)
        self._log.truncate()
        self.send((generator, arguments))

    def send(self, message: Any) -> None:
        """If the process has died, `next_event` says how."""
        self._channel.send(message)

    def only_event(
        self,
        generator: Callable[..., Iterator[Any]],
        arguments: tuple[Any, ...],
        seconds: float,
        abandoned: Callable[[], bool],
    ) -> Any:
        """Run a generator that yields once."""
        self.start(generator, *arguments)
        event = self.next_event(seconds, abandoned)
        self.next_event(seconds, abandoned)
        return event

    def next_event(self, seconds: float = math.inf, abandoned: Callable[[], bool] = bool) -> Any:
        """What the generator yields next, or None at its end.

        Raises `Lost` if that takes over `seconds`, not counting the time spent compiling.
        """
        # Time is counted in polls, so that a run which was suspended is not out of time when it resumes.
        waited = compiled = 0.0
        while not abandoned():
            try:
                event = self._channel.receive(_POLL_SECONDS)
            except EOFError:
                raise Lost(_death(self._process.wait()), self.stop()) from None
            except Empty:
                if self._compiling and compiled < _MOST_COMPILE_SECONDS:
                    compiled += _POLL_SECONDS
                elif (waited := waited + _POLL_SECONDS) >= seconds:
                    self._dump_traceback()
                    raise Lost(f"was stopped after {waited:.0f} s", self.stop(), out_of_time=True) from None
                continue
            if isinstance(event, Progress):
                self._progress(event)
            elif isinstance(event, Compiling):
                self._compiling = event.started
                if not self._announced:
                    self._announced = True
                    _announce_compiling()
            else:
                return event
        raise Lost("was stopped with its run", self.stop())

    def _dump_traceback(self) -> None:
        """Have the process write to its log where it is stuck. Windows has no signal for that."""
        if hasattr(signal, "SIGUSR1"):
            self._process.send_signal(signal.SIGUSR1)
            time.sleep(_DUMP_SECONDS)

    def interrupt(self, seconds: float) -> None:
        """Pass Ctrl-C on to the solve, and wait up to `seconds` for its last word of progress."""
        self._channel.interrupt()
        deadline = time.monotonic() + seconds
        with suppress(Lost):
            while self.next_event(abandoned=lambda: time.monotonic() > deadline):
                pass

    def stop(self) -> str:
        """Kill the process. Returns the end of what it printed."""
        self._process.kill()
        self._process.wait()
        self._channel.close()
        if self._log.closed:
            return ""
        with self._log as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
            return file.read().decode(errors="replace")


def _announce_compiling() -> None:
    """On a Dask worker, tell the run. Under `oft solve` the console is our own."""
    with suppress(KeyError, ValueError):
        sys.modules["distributed"].get_worker().log_event(COMPILING_TOPIC, None)
        return
    log(ANNOUNCEMENT)


def _open_log() -> IO[bytes]:
    """In memory where that is possible, so that a full disk cannot lose a traceback."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("oft-solver-log"), "w+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


def _death(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    name = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
    return f"was killed by {name}" + " (perhaps for lack of memory)" * (name == "SIGKILL")
