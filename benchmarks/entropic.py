"""Time `entropic` beside the fastest exact peer on large instances, and beside `paper` on smaller ones.

    python -m benchmarks.entropic [ROW or INSTANCE ...] [--only peer|paper]

The rows are those of `benchmarks.exact`. The exit status is 1 if a run fails, or is further off or slower
than its row allows.
"""

import argparse
import math
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import oftcore
from benchmarks.cases import CASES
from benchmarks.peers import PEERS, fastest, run_peers
from oftcore import Problem, Solution
from oftcore.generate import netgen, vision


class Allowed(NamedTuple):
    """What a row may take with default settings. Without a limit on its time, no peer is run."""

    error: float
    share_of_peer: float = math.inf
    iterations: float = math.inf


ROWS = {
    "netgen_8_20a": Allowed(1e-3, share_of_peer=1 / 2),
    "vision_1m": Allowed(1e-2, share_of_peer=1),
    "road_flow_01_DC_a": Allowed(1e-2, iterations=1000),
    "roads_1m": Allowed(1e-2, iterations=1000),
    "vision_4m": Allowed(1e-2),
}
# At equal epsilon and tolerance: the most time as a share of that of `paper`.
SHARE_OF_PAPER = 1 / 5
_MOST_PEER_SECONDS = 30


def timed(problem: Problem, **options: Any) -> tuple[Solution, float]:
    brief: dict[str, Any] = options | {"max_iterations": 2}
    for small in (netgen(64, seed=0), vision(8000, seed=0)):  # These load the kernels.
        oftcore.solve(small, **brief)
    solution = oftcore.solve(problem, **options)
    assert solution.solve_seconds is not None
    print(
        f"  {solution.options.method:8} {solution.solve_seconds:7.2f} s  {solution.status}"
        f" on the {solution.device} after {solution.iterations} iterations,"
        f" epsilon {solution.epsilon:.3g}, residual {solution.residual:.2g}"
    )
    return solution, solution.solve_seconds


def beside_the_peer(name: str, spare: Path, device: str) -> bool:
    """The error is against the proven optimum of `exact`."""
    path = CASES[name].place(spare / name, seed=1) if name in CASES else Path(name)
    assert path is not None
    allowed, problem = ROWS.get(name, Allowed(1e-2, share_of_peer=1)), oftcore.read(path)
    print(f"{name}, default settings")
    ours, seconds = timed(problem, method="entropic", device=device)
    optimum = oftcore.solve(problem, device="cpu").objective
    assert ours.objective is not None and ours.iterations is not None and optimum is not None
    error, share = ours.objective / optimum - 1, 0.0
    print(f"  error {error:+.3%}")
    if allowed.share_of_peer < math.inf:
        peers = run_peers(path, CASES[name].peers if name in CASES else PEERS, _MOST_PEER_SECONDS)
        peer = fastest(list(peers))
        share = seconds / peer.seconds
        stopped = "over " if peer.objective is None else ""
        print(f"  {peer.name} {stopped}{peer.seconds:.2f} s, of which that is {share:.2f}")
    within = abs(error) <= allowed.error and ours.iterations < allowed.iterations
    return ours.status.succeeded and within and share < allowed.share_of_peer


def beside_paper(nodes: int, seed: int, most_ratio: float, device: str) -> bool:
    """`paper` is stopped at `most_ratio` times the time of `entropic`, which then bounds the ratio."""
    print(f"NETGEN-style, {nodes:,} nodes, seed {seed}, default epsilon and tolerance")
    problem = netgen(nodes, seed=seed)
    ours, seconds = timed(problem, method="entropic", device=device)
    limit = most_ratio * seconds
    theirs, their_seconds = timed(
        problem, method="paper", epsilon=ours.epsilon, time_limit=limit, device=device
    )
    ratio = their_seconds / seconds
    print(f"  paper needs {'' if theirs.status.succeeded else 'more than '}{ratio:.1f} times as long")
    return ours.status.succeeded and ratio * SHARE_OF_PAPER >= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help="or paths of instances")
    parser.add_argument("--only", choices=["peer", "paper"])
    parser.add_argument("--nodes", type=int, default=2**16, help="of the graphs for paper")
    parser.add_argument("--seeds", type=int, default=2, help="how many graphs for paper")
    parser.add_argument(
        "--most-ratio", type=float, default=20, help="stop paper at this multiple of our time"
    )
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    arguments = parser.parse_args()

    met = []
    if arguments.only != "paper":
        with tempfile.TemporaryDirectory() as spare:
            met += [beside_the_peer(name, Path(spare), arguments.device) for name in arguments.rows]
    if arguments.only != "peer":
        seeds = range(1, arguments.seeds + 1)
        met += [beside_paper(arguments.nodes, seed, arguments.most_ratio, arguments.device) for seed in seeds]
    print("Every row is within its limits." if all(met) else "A row is outside its limits.")
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
