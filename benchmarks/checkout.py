"""Time `exact` in a process of its own, which imports the library from this checkout or from another.

That process runs this file as a script, so the file imports nothing else of `benchmarks` there. It serves all
rows of a table, and so loads each kernel once.
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Timing(NamedTuple):
    """`memory` is the bytes of the problem's columns, plus the peak that the solve adds to the process."""

    edges: int
    status: str
    objective: float | None
    seconds: float
    entropic_seconds: float
    stages: list[str]
    memory: int


class Checkout:
    """A context manager for the process that solves with the code in `folder`."""

    def __init__(self, folder: Path = Path(__file__).parent.parent) -> None:
        self._folder = folder.resolve()
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=os.environ | {"PYTHONPATH": str(self._folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __enter__(self) -> "Checkout":
        if not (library := Path(self._receive()).resolve()).is_relative_to(self._folder):
            self.__exit__()
            raise SystemExit(f"the library of {self._folder} was asked for, but Python imports {library}")
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def time(self, path: Path, options: dict[str, Any], is_enough: Callable[[list[float]], bool]) -> Timing:
        """The least time and the least memory of some solves, of which the first may load kernels."""
        timings: list[Timing] = []
        while not is_enough([timing.seconds for timing in timings]):
            request = {"path": None if timings else str(path), "options": options}
            print(json.dumps(request), file=self._process.stdin, flush=True)
            timings.append(Timing(*self._receive()))
            if timings[-1].status != "optimal":
                break
        best = min(timings, key=lambda timing: timing.seconds)
        return best._replace(memory=min(timing.memory for timing in timings))

    def _receive(self) -> Any:
        assert self._process.stdout
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"the process that solves with {self._folder} has died")
        return json.loads(line)


def _serve() -> None:
    """Answer each line of the input with a `Timing`. A request with no path is for the last problem."""
    import psutil

    import oftcore
    from oftcore._system.memory import release_memory
    from oftcore.generate import netgen
    from pipeline.worker.peak import peak_memory, reset_peak_memory

    # Numba and the commonest kernels are loaded before anything is measured.
    problem: oftcore.Problem = netgen(2**15, seed=0)
    oftcore.solve(problem, device="cpu")
    print(json.dumps(oftcore.__file__), flush=True)
    for request in map(json.loads, sys.stdin):
        problem = oftcore.read(request["path"]) if request["path"] else problem
        gc.collect()
        release_memory()
        reset_peak_memory()
        held = sum(getattr(column, "nbytes", 0) for column in vars(problem).values())
        idle = psutil.Process().memory_info().rss - held
        found = oftcore.solve(problem, **request["options"])
        figures = found.status, found.objective, found.solve_seconds, found.entropic_seconds
        print(json.dumps(Timing(problem.edges, *figures, [*found.stages], peak_memory() - idle)), flush=True)
        del found


if __name__ == "__main__":
    _serve()
