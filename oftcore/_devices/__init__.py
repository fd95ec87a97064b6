"""The two back ends of the entropic iterations, and the choice between them."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

from oftcore._devices import driver
from oftcore._devices.leases import NoRoom, lease
from oftcore._errors import DeviceError
from oftcore._options import Options
from oftcore._system.threads import usable_cores

if TYPE_CHECKING:
    from oftcore._devices.base import Device

T = TypeVar("T")

# Under `auto`, work that needs less device memory than this stays on the CPU. A stage makes thousands of
# launches whatever its size, and on some 400,000 edges they alone take about as long as the CPU's sweeps.
LEAST_BYTES = 32 * 2**20

# How the note starts that tells of a GPU which gave up.
FELL_BACK = "solved on the CPU"

# The error that killed this process's CUDA context. Only a new process gets a new one.
_sticky_error = ""
_forbidden = ContextVar("forbidden", default=False)


class GpuWanted(Exception):
    """A solve that demands a GPU has come to need it, inside `without_gpu`."""


class GpuGaveUp(Exception):
    """This job cannot end on the GPU, but can on the CPU. The message says why."""


@contextmanager
def without_gpu() -> Iterator[None]:
    """Inside, no CUDA context is made. `auto` takes the CPU, and `gpu` raises `GpuWanted` at its stage."""
    token = _forbidden.set(True)
    try:
        yield
    finally:
        _forbidden.reset(token)


def sticky_error() -> str:
    """The CUDA error after which this process can use no GPU; empty if there was none."""
    return _sticky_error


def require(options: Options) -> None:
    """Raise `DeviceError` if `options` demands a GPU and there is none to use. Imports no CuPy."""
    if options.device != "gpu" or _forbidden.get():
        return
    if (found := driver.survey()).fault:
        raise DeviceError(f"no usable GPU: {found.fault} ({found.cure})")
    if _sticky_error:
        raise DeviceError(f"no usable GPU after {_sticky_error} (restart the process)")


def on_device(work: "Callable[[Device], T]", options: Options, needed_bytes: int) -> tuple[T, str, str]:
    """Run `work` on the device that `options` asks for.

    Returns its result, the name of the device that ran it, and a note for the user (empty if none).
    `work` starts again on the CPU if the GPU gives up, so it must change nothing outside itself, and its
    result must hold no device array. `needed_bytes` is its estimate of the device memory that it takes.
    """
    from oftcore._devices.cpu import Cpu

    note = ""
    if wants_gpu(options, needed_bytes):
        try:
            with holding_gpu(options, needed_bytes) as attempt:
                return attempt(work), "gpu", ""
        except GpuGaveUp as error:
            note = f"{FELL_BACK}: {error}"
    return work(Cpu(options.threads or usable_cores())), "cpu", note


def wants_gpu(options: Options, needed_bytes: int) -> bool:
    if options.device == "gpu" and _forbidden.get():
        raise GpuWanted
    repays = options.device == "auto" and needed_bytes >= LEAST_BYTES and not _forbidden.get()
    return options.device == "gpu" or (repays and not driver.survey().fault)


@contextmanager
def holding_gpu(
    options: Options, needed_bytes: int, wait: bool = True
) -> Iterator[Callable[["Callable[[Device], T]"], T]]:
    """Lease `needed_bytes` of the GPU, and yield a function that runs work there.

    Both raise `GpuGaveUp`, or `DeviceError` if the installation is the trouble and `options` demands a GPU.
    Only such a demand may `wait` for other jobs to make room, and for at most half its time limit.
    """
    if _sticky_error:
        raise GpuGaveUp(f"the GPU is lost to this process after {_sticky_error}")
    require(options)
    demanded = options.device == "gpu"
    broken = DeviceError if demanded else GpuGaveUp
    try:
        from oftcore._devices import cuda
    except Exception as error:
        raise broken(f"CuPy does not load: {first_line(error)} (see oft doctor)") from error

    def attempt(work: "Callable[[Device], T]") -> T:
        return _guarded(cuda, lambda: work(cuda.Cuda()), broken, started=True)

    def release() -> None:
        with suppress(*cuda.ERRORS):
            cuda.release(used_before)

    index, used_before = _guarded(cuda, cuda.start, broken, started=False)
    wait_seconds = (options.time_limit or math.inf) / 2 if demanded and wait else 0
    room = lease(driver.survey().gpus[index].uuid, needed_bytes, cuda.free_bytes, wait_seconds)
    with ExitStack() as stack:
        _guarded(cuda, lambda: stack.enter_context(room), broken, started=True)
        stack.callback(release)
        yield attempt


def _guarded(cuda: ModuleType, call: Callable[[], T], broken: type[Exception], started: bool) -> T:
    """Raises `GpuGaveUp` where the job is the trouble, and `broken` where the installation is."""
    global _sticky_error
    failure: Exception
    try:
        return call()
    except NoRoom as error:
        failure = GpuGaveUp(str(error))
    except cuda.ERRORS as error:
        if started and cuda.is_dead():
            _sticky_error = first_line(error)
            failure = GpuGaveUp(f"the GPU failed with {_sticky_error}")
        elif cuda.is_out_of_memory(error):
            failure = GpuGaveUp("the GPU ran out of memory")
        elif cuda.is_taken(error):
            failure = broken("the GPU is in exclusive mode, and another process has it")
        else:
            failure = broken(f"the GPU cannot be used: {first_line(error)} (see oft doctor)")
    # Raised here, without the first traceback, whose frames hold the device arrays.
    raise failure


def start_gpu_early() -> None:
    """Load CuPy and make its context in the background, while the caller reads its input."""

    def start() -> None:
        # The solve meets the same fault, and reports it.
        with suppress(Exception):
            from oftcore._devices import cuda

            cuda.start()

    if not driver.survey().fault:
        threading.Thread(target=start, name="oft-start-gpu").start()


def first_line(error: BaseException) -> str:
    """The start of an error's message. CuPy's can run to a page, and may open with a rule."""
    lines = (line.strip(" =") for line in str(error).splitlines())
    return next(filter(None, lines), type(error).__name__)
