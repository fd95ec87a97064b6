"""The solver process: runs the generators that its supervisor sends, and sends back what they yield."""

import _thread
import ctypes
import faulthandler
import os
import signal
import sys
from contextlib import suppress
from typing import IO

from pipeline.core import compiling
from pipeline.worker import channel
from pipeline.worker.messages import Compiling

_PR_SET_PDEATHSIG, _SIGKILL = 1, 9
_OOM_SCORE_ADJUSTMENT = "500"
_STDIN, _STDOUT, _STDERR = range(3)


def serve() -> None:
    # Ctrl-C itself does not reach this process. If the solve is to be interrupted, the supervisor says so.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    faulthandler.enable()
    if hasattr(signal, "SIGUSR1"):
        faulthandler.register(signal.SIGUSR1)
    if sys.platform == "linux":
        # Ends this process with its supervisor, even inside native code that holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, _SIGKILL)
        # When memory runs out, the kernel should end a job and not the run.
        with suppress(OSError), open("/proc/self/oom_score_adj", "w") as file:
            file.write(_OOM_SCORE_ADJUSTMENT)
    channel.to_supervisor = channel.Channel(
        *_take_standard_streams(), on_interrupt=_thread.interrupt_main, on_close=lambda: os._exit(0)
    )
    compiling.watcher = lambda started: channel.send(Compiling(started))
    while True:
        generator, arguments = channel.receive()
        for event in generator(*arguments):
            channel.send(event)
        channel.send(None)


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Keep them for the channel alone. What a job prints goes to the log, and it reads nothing."""
    streams = os.fdopen(os.dup(_STDIN), "rb"), os.fdopen(os.dup(_STDOUT), "wb")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), _STDIN)
    os.dup2(_STDERR, _STDOUT)
    return streams


if __name__ == "__main__":
    serve()
