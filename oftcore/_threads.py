"""Run code that releases the GIL on several threads.

A plain pool serves here instead of Numba's `prange`, whose default layers either abort when two Python
threads solve at once or break after a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

T = TypeVar("T")

# Threads are made only as they are needed, so this is a ceiling and not a cost.
_MOST_THREADS = 256


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="oftcore")


def over_ranges(work: Callable[[int, int], T], count: int, threads: int) -> list[T]:
    """Call `work(first, last)` on up to `threads` equal parts of `range(count)`; results come in order."""
    parts = max(1, min(threads, count))
    if parts == 1:
        return [work(0, count)]
    bounds = [count * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(work, bounds[part], bounds[part + 1]) for part in range(1, parts)]
    try:
        first = work(0, bounds[1])
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]
