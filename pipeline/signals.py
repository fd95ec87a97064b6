"""SIGINT and SIGTERM ask a run to stop at its next safe point."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pipeline.errors import Interrupted


def block_ctrl_c(blocked: bool = True) -> None:
    """For this thread, and the threads and processes that it starts. Windows has no such block."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if blocked else signal.SIG_UNBLOCK, {signal.SIGINT})


class StopRequest:
    def __init__(self) -> None:
        self._signal = ""
        self._at_once = False

    def check(self) -> None:
        if self._signal:
            raise Interrupted(f"received {self._signal}")

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """For a long step that has nothing to save: a signal raises in the middle of it."""
        self._at_once = True
        try:
            self.check()
            yield
        except KeyboardInterrupt:
            self.check()
            raise
        finally:
            self._at_once = False

    @contextmanager
    def leaving_ctrl_c_to_the_solve(self) -> Iterator[None]:
        """As `at_once`, with Python's own handler for Ctrl-C, which a solve replaces to find its bound."""
        with self.at_once():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            try:
                yield
            except KeyboardInterrupt:
                self._signal = self._signal or "SIGINT"
                raise
            finally:
                signal.signal(signal.SIGINT, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._signal = signal.Signals(number).name
        if self._at_once:
            # Unlike our own errors, this passes through every `except Exception` on its way out.
            raise KeyboardInterrupt


@contextmanager
def stop_request() -> Iterator[StopRequest]:
    request = StopRequest()
    numbers = [signal.SIGINT, signal.SIGTERM]
    # A closed terminal stops the run too, unless `nohup` has said otherwise.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, request._handle) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
