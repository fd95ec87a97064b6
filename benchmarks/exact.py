"""Time `exact` beside LEMON's two solvers, OR-Tools and POT, and check that all agree.

    python -m benchmarks.exact [CASE or INSTANCE ...] [--most-ratio R] [--most-seconds T] [--folder KEPT]

With no names it runs every case, which takes hours unless the peers are stopped early. Public instances are
taken from the folder OFT_INSTANCES. Where one is missing, a generated look-alike runs in its place.
"""

import argparse
import gc
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import oftcore
from benchmarks import alone
from benchmarks.cases import Case, add_case_arguments, chosen_cases
from benchmarks.isolated import fastest_of_several, run_isolated
from benchmarks.peers import PEERS, POT, PeerResult, run_peers
from oftcore._system.memory import release_memory
from pipeline.worker.peak import peak_memory, reset_peak_memory

_HEADER = (
    "instance", "edges", *PEERS, POT, "ours", "ratio", "over our best alone", "stages", "GPU share",
    "bytes an edge",
)  # fmt: skip
# Our solvers, each alone, are stopped once they cannot beat the choice by this factor.
_LEAST_LOSS = 1.1


class Ours(NamedTuple):
    edges: int
    objective: float
    seconds: float
    entropic_seconds: float
    stages: tuple[str, ...]
    peak_bytes: int
    idle_bytes: int


def prepare(path: Path, options: dict[str, Any]) -> Callable[[], Ours]:
    oftcore.solve(oftcore.read(path), **options)  # Loads this graph's reader and kernels.
    gc.collect()
    release_memory()
    reset_peak_memory()
    idle = psutil.Process().memory_info().rss
    problem, peaks = oftcore.read(path), []

    def timed() -> tuple[float, Ours]:
        solution = oftcore.solve(problem, **options)
        if solution.status != "optimal" or solution.objective is None:
            raise RuntimeError(f"{path.name} ended {solution.status}: {solution.message}")
        peaks.append(peak_memory())  # The first is that of one solve.
        times = solution.solve_seconds, solution.entropic_seconds
        return times[0], Ours(problem.edges, solution.objective, *times, solution.stages, peaks[0], idle)

    return lambda: fastest_of_several(timed)[1]


def time_ours(path: Path, options: dict[str, Any]) -> Ours:
    result = run_isolated(prepare, path, options)
    assert result is not None
    return result


def compare(
    name: str, case: Case, path: Path, options: dict[str, Any], arguments: argparse.Namespace
) -> None:
    """Print one row."""
    ours = time_ours(path, options)
    limits = arguments.most_ratio and arguments.most_ratio * ours.seconds, arguments.most_seconds
    limit = min(filter(None, limits), default=None)
    peers = {peer.name: peer for peer in run_peers(path, case.peers, limit)}
    for peer in peers.values():
        if peer.objective is not None and not math.isclose(peer.objective, ours.objective, rel_tol=1e-9):
            raise SystemExit(f"{name}: {peer.name} finds {peer.objective}, and we find {ours.objective}")
    fastest = min(peers.values(), key=lambda peer: (peer.seconds, peer.objective is None))
    print_row(
        name,
        f"{ours.edges:,}",
        *(_peer_time(peers[peer]) if peer in peers else "" for peer in (*PEERS, POT)),
        f"{ours.seconds:.3g}",
        f"{'> ' if fastest.objective is None else ''}{fastest.seconds / ours.seconds:.3g}",
        "" if arguments.no_alone or "lemon" in ours.stages else _loss(path, options, ours.seconds),
        ", ".join(stage for stage in ours.stages if stage != "proof"),
        f"{ours.entropic_seconds / ours.seconds:.0%}",
        f"{(ours.peak_bytes - ours.idle_bytes) / ours.edges:.0f}" if ours.edges >= 500_000 else "",
    )


def _loss(path: Path, options: dict[str, Any], seconds: float) -> str:
    best = run_isolated(alone.prepare, path, options, seconds / _LEAST_LOSS)
    return f"< {_LEAST_LOSS}" if best is None else f"{seconds / best[0]:.2f} ({best[1]})"


def _peer_time(peer: PeerResult) -> str:
    return f"{'> ' if peer.objective is None else ''}{peer.seconds:.3g}"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_case_arguments(parser)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--most-ratio", type=float, help="stop any peer at this multiple of our time")
    parser.add_argument("--most-seconds", type=float, help="stop any peer after this long")
    parser.add_argument("--no-alone", action="store_true", help="do not time our own solvers alone")
    arguments = parser.parse_args()
    cases = chosen_cases(parser, arguments, "all")

    options = {"device": arguments.device, "threads": arguments.threads}
    print_row(*_HEADER)
    print_row(*["---"] * len(_HEADER))
    for name, case, path in cases:
        compare(name, case, path, options, arguments)


if __name__ == "__main__":
    main()
