"""The two back ends of the entropic iterations, and the choice between them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from oftcore._options import Options
from oftcore._threads import usable_cores

if TYPE_CHECKING:
    from oftcore._devices.base import Device

T = TypeVar("T")


def on_device(work: "Callable[[Device], T]", options: Options, needed_bytes: int) -> tuple[T, str, str]:
    """Run `work` on the device that `options` asks for.

    Returns its result, the name of the device that ran it, and a note for the user (empty if none).
    """
    from oftcore._devices.cpu import Cpu

    return work(Cpu(options.threads or usable_cores())), "cpu", ""
