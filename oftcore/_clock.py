"""The time limit of a solve."""

import math
import time


class Clock:
    """Seconds since a solve began, and whether its time is up."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._limit
