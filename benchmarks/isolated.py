"""Run one timed solve in a process of its own, so that it can be stopped, and say how often to repeat one."""

import multiprocessing
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
# Does the set-up, which has no time limit, and returns the work that has one.
Preparation = Callable[..., Callable[[], T]]
# Solves are repeated for this long, since one short timing is mostly noise.
_REPEATED_SECONDS, _MOST_REPEATS = 1.0, 20
# Beside a solve of this many seconds, loading a few kernels does not count.
_LONG_SECONDS = 3.0


def run_isolated(prepare: Preparation[T], *arguments: Any, limit: float | None = None) -> T | None:
    """The result of `prepare(*arguments)()`, or `None` if the second call takes over `limit` seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(theirs, prepare, arguments))
    child.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else None
    except EOFError:
        raise RuntimeError(f"{prepare.__name__}{arguments} died") from None
    finally:
        child.kill()
        child.join()


def _serve(pipe: Connection, prepare: Preparation[T], arguments: tuple[Any, ...]) -> None:
    work = prepare(*arguments)
    pipe.send("ready")
    pipe.send(work())


def is_timed_enough(seconds: list[float]) -> bool:
    """Whether the least of these timings will do."""
    return sum(seconds) >= _REPEATED_SECONDS or len(seconds) >= _MOST_REPEATS


def is_timed_warm(seconds: list[float]) -> bool:
    """The same for our own solves, of which the first may have loaded kernels."""
    return is_timed_enough(seconds) and (len(seconds) > 1 or seconds[0] >= _LONG_SECONDS)
