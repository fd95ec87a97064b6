"""Time how long `oft` takes to answer, and what a process's first solve loses.

    python -m benchmarks.startup [commands] [first] [empty] [--repeats 9] [--instance PATH]

first: with the kernel cache filled, a process's first solve less its second, of the same problem.
empty: a first solve with an empty kernel cache, so with all its compiling.
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import oftcore
import pipeline
from benchmarks.batch import OFT, generate, show

PARTS = ["commands", "first", "empty"]
# The second is large enough for the exact method to use its kernels.
TINY_NODES, LARGE_NODES = 20, 2**14
TWO_SOLVES = """
import sys, time, oftcore
problem = oftcore.read(sys.argv[1])
for _ in range(2):
    start = time.perf_counter()
    assert oftcore.solve(problem, device="cpu").status == "optimal"
    print(time.perf_counter() - start)
"""


def median_seconds(arguments: tuple[str, ...], repeats: int) -> float:
    """Of whole commands. An untimed one comes first, and fills the caches."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        command = subprocess.run([*OFT, *arguments], capture_output=True, text=True, check=False)
        seconds.append(time.perf_counter() - start)
        if command.returncode:
            sys.exit(f"oft {' '.join(arguments)} failed:\n{command.stdout}{command.stderr}")
    return statistics.median(seconds[1:])


def commands(scratch: Path, repeats: int) -> None:
    show("oft --help", f"{median_seconds(('--help',), repeats):.2f} s")
    for form in ("dimacs", "parquet", "csv"):
        folder = generate(scratch / form, TINY_NODES, 1, "--format", form)
        seconds = median_seconds(("solve", str(folder)), repeats)
        show(f"oft solve, {TINY_NODES} nodes as {form}", f"{seconds:.2f} s")


def two_solves(instance: Path, **environment: str) -> list[float]:
    """The seconds of a new process's first and second solve. The first includes loading the solver."""
    program = [sys.executable, "-c", TWO_SOLVES, str(instance)]
    done = subprocess.run(program, env=os.environ | environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"solving {instance} failed:\n{done.stderr}")
    return [float(line) for line in done.stdout.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--instance", type=Path, help=f"default: NETGEN with {LARGE_NODES:,} nodes")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    # pip compiles an installed package's sources to bytecode, and a clone may not have been.
    for folder in (*oftcore.__path__, *pipeline.__path__):
        compileall.compile_dir(folder, quiet=2)
    with tempfile.TemporaryDirectory(prefix="oft-startup-") as name:
        scratch = Path(name)
        if "commands" in arguments.parts:
            commands(scratch, arguments.repeats)
        instance = arguments.instance or next(generate(scratch / "large", LARGE_NODES, 1).iterdir())
        if "first" in arguments.parts:
            _, *runs = (two_solves(instance) for _ in range(1 + arguments.repeats))
            show("a second solve", f"{statistics.median(second for _, second in runs):.2f} s")
            show("the first loses", f"{statistics.median(first - second for first, second in runs):.2f} s")
        if "empty" in arguments.parts:
            first, _ = two_solves(instance, OFT_CACHE_DIR=str(scratch / "cache"), TMPDIR=name)
            show("a first solve, with an empty kernel cache", f"{first:.1f} s")


if __name__ == "__main__":
    main()
