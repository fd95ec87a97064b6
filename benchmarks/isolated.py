"""Run one timed solve in a process of its own, so that it can be stopped and has its own peak memory."""

import multiprocessing
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
# Does the set-up, which has no time limit, and returns the work that has one.
Preparation = Callable[..., Callable[[], T]]
REPEATED_SECONDS = 2.0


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


def fastest_of_several(timed: Callable[[], tuple[float, T]], *earlier: tuple[float, T]) -> tuple[float, T]:
    """Repeat a solve for `REPEATED_SECONDS`, since one short timing is mostly noise."""
    results = [*earlier, timed()]
    while sum(seconds for seconds, _ in results) < REPEATED_SECONDS and len(results) < 20:
        results.append(timed())
    return min(results, key=lambda result: result[0])
