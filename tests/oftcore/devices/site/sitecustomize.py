"""With this folder on PYTHONPATH, every process of a command finds the stand-in's two GPUs.

STAND_IN holds JSON: the fake `driver`, a folder for `logs`, and what is to go wrong. A job is known by the
length of an array that it uploads.
"""

import atexit
import json
import os
import sys
import time
from pathlib import Path

from oftcore._devices import driver

SCRIPT = json.loads(os.environ["STAND_IN"])
LOGS = Path(SCRIPT["logs"])
DEVICE = os.environ.get("CUDA_VISIBLE_DEVICES")
driver.LIBRARY = SCRIPT["driver"]


def log(event):
    with open(LOGS / "events", "a") as events:
        print(json.dumps({"event": event, "device": DEVICE, "process": os.getpid()}), file=events)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)


def wait_for_the_other_gpu(event):
    """Otherwise one worker could end the batch while the other is starting, or starting again."""
    (LOGS / f"busy-{DEVICE}").touch()
    wait_until(lambda: len(list(LOGS.glob("busy-*"))) == 2)
    if event == "job":
        wait_until(lambda: (LOGS / "events").read_text().count('"start"') > 2)


def install():
    import cupy

    from oftcore._devices import cuda
    from tests.oftcore.devices.stand_in import StandIn

    class Scripted(StandIn):
        def asarray(self, array, dtype=None, order=None):
            event = SCRIPT.get("jobs", {}).get(str(len(array)))
            if event:
                log(event)
                if SCRIPT.get("wait"):
                    wait_for_the_other_gpu(event)
            if event == "out of memory":
                raise cupy.cuda.memory.OutOfMemoryError(array.nbytes, 0)
            self.dead |= event == "sticky"
            return super().asarray(array, dtype, order)

        def asnumpy(self, array):
            values = super().asnumpy(array)
            garbled = SCRIPT.get("broken") == DEVICE and values.dtype.kind == "f" and values.size > 100
            return values * 1.1 if garbled else values

    cuda.cupy = Scripted(SCRIPT.get("memory_bytes", 8 << 30))
    log("start")


if any(word in " ".join(sys.orig_argv) for word in ("pipeline.worker", "self_test")):
    install()
else:
    atexit.register(lambda: "oftcore._devices.cuda" in sys.modules and log("CUDA outside a solver process"))
