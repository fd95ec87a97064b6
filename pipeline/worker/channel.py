"""Messages between a solver process and its supervisor, over the process's standard input and output.

Those are the one kind of private connection that a child inherits alike on Linux, macOS and Windows. Windows
cannot wait on a pipe with a timeout, so each end has a thread that reads.
"""

import pickle
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

# Each end writes this line first. Anything before it was printed while Python started.
_GREETING = b"oft-solver-channel\n"
_LENGTH = struct.Struct("!Q")
# Is acted on at once by the thread that reads, and not queued.
_INTERRUPT = b"interrupt"


class Channel:
    """One end. `on_interrupt` and `on_close` are called, on the reading thread, for the other end's acts."""

    def __init__(
        self,
        reading: IO[bytes],
        writing: IO[bytes],
        on_interrupt: Callable[[], object] = bool,
        on_close: Callable[[], object] = bool,
    ) -> None:
        self._writing = writing
        # Any of a solve's threads may start compiling, and say so.
        self._sending = threading.Lock()
        self._received: SimpleQueue[bytes | None] = SimpleQueue()
        self._write(_GREETING)
        arguments = reading, on_interrupt, on_close
        threading.Thread(target=self._read, args=arguments, name="oft-channel", daemon=True).start()

    def send(self, message: Any) -> None:
        """If the other end has gone, the next `receive` says so."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._write(_LENGTH.pack(len(data)), data)

    def interrupt(self) -> None:
        self._write(_LENGTH.pack(len(_INTERRUPT)), _INTERRUPT)

    def receive(self, seconds: float | None = None) -> Any:
        """Raises `queue.Empty` if nothing comes in time, and `EOFError` once the other end has gone."""
        data = self._received.get(timeout=seconds)
        if data is None:
            self._received.put(None)
            raise EOFError
        return pickle.loads(data)

    def close(self) -> None:
        with suppress(OSError):
            self._writing.close()

    def _write(self, *parts: bytes) -> None:
        with self._sending, suppress(OSError, ValueError):  # a broken pipe, or a closed one
            self._writing.writelines(parts)
            self._writing.flush()

    def _read(
        self, file: IO[bytes], on_interrupt: Callable[[], object], on_close: Callable[[], object]
    ) -> None:
        try:
            with suppress(OSError), file:
                any(line.endswith(_GREETING) for line in file)
                while data := _next_message(file):
                    if data == _INTERRUPT:
                        on_interrupt()
                    else:
                        self._received.put(data)
                    del data  # it may be large, and the next may be long in coming
        finally:
            self._received.put(None)
            on_close()


def _next_message(file: IO[bytes]) -> bytes | None:
    """`None` at the end of the file, also if the last message was cut short."""
    if len(header := file.read(_LENGTH.size)) < _LENGTH.size:
        return None
    (length,) = _LENGTH.unpack(header)
    return data if len(data := file.read(length)) == length else None


# In a solver process, its end.
to_supervisor: Channel | None = None


def receive() -> Any:
    """The supervisor's answer to what was sent last."""
    assert to_supervisor, "only a solver process has a supervisor"
    return to_supervisor.receive()


def send(event: Any) -> None:
    assert to_supervisor, "only a solver process has a supervisor"
    to_supervisor.send(event)
