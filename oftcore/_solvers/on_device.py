"""Run a stage that a GPU can take, in steps that the portfolio can pause."""

from collections.abc import Callable
from typing import TypeVar

from oftcore._devices import on_device, wants_gpu
from oftcore._devices.base import Device
from oftcore._devices.cpu import Cpu
from oftcore._solvers.context import Context
from oftcore._solvers.network import Steps, run_to_end

T = TypeVar("T")


def steps_on_device(stage: Callable[[Device], Steps[T]], context: Context, needed_bytes: int) -> Steps[T]:
    """On a GPU the stage runs to its end without a pause, since a paused stage would keep its lease."""
    clock = context.clock
    began = clock.elapsed
    if wants_gpu(context.options, needed_bytes):
        try:
            result, context.device, context.note = on_device(
                lambda device: run_to_end(stage(device), clock), context.options, needed_bytes
            )
            return result
        finally:
            context.entropic_seconds += clock.elapsed - began
    steps = stage(Cpu(context.threads))
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        finally:
            context.entropic_seconds += clock.elapsed - began
        yield step
        began = clock.elapsed
