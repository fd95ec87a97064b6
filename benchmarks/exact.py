"""Time `exact` beside LEMON's two solvers, OR-Tools and POT, and check that all agree.

    python -m benchmarks.exact [GROUP, CASE or PATH ...] [--most-ratio R] [--most-seconds T] [--against DIR]

With no names it runs every case, which takes hours unless the peers are stopped early. Public instances are
taken from the folder OFT_INSTANCES. Where one is missing, a generated look-alike runs in its place, if there
is one. Run `oft compile` first, in each checkout: a long solve is timed only once.
"""

import argparse
import json
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks import alone
from benchmarks.cases import Case, add_case_arguments, chosen_cases
from benchmarks.checkout import Checkout, Timing
from benchmarks.isolated import is_timed_warm, run_isolated
from benchmarks.peers import PEERS, POT, PeerResult, fastest, run_peers

_HEADER = (
    "instance", "edges", *PEERS, POT, "ours", "ratio", "over our best alone", "stages", "GPU share",
    "bytes an edge",
)  # fmt: skip
_AGAINST_HEADER = "other checkout", "our time over its", "our memory over its"
# Our solvers, each alone, are stopped once they cannot beat the choice by this factor.
_LEAST_LOSS = 1.1
# On fewer edges, what the allocator holds back hides the memory that a solve needs.
_LEAST_EDGES_FOR_MEMORY = 500_000


def _cells(
    name: str, case: Case, path: Path, checkouts: list[Checkout], arguments: argparse.Namespace
) -> list[str]:
    """One row. The first checkout is ours."""
    options = {"device": arguments.device, "threads": arguments.threads}
    ours, *others = (
        checkout.time(path, options | {"time_limit": arguments.time_limit}, is_timed_warm)
        for checkout in checkouts
    )
    if ours.status not in ("optimal", "limit"):
        raise SystemExit(f"{name} ended {ours.status}")
    limits = arguments.most_ratio and arguments.most_ratio * ours.seconds, arguments.most_seconds
    peers = (
        []
        if arguments.no_peers
        else _peers(path, case, min(filter(None, limits), default=math.inf), arguments)
    )
    optima = {peer.name: peer.objective for peer in peers}
    optima |= {str(arguments.against): other.objective for other in others if other.status == "optimal"}
    for who, optimum in optima.items():
        if (
            ours.status == "optimal"
            and optimum is not None
            and not math.isclose(optimum, ours.objective or 0)
        ):
            raise SystemExit(f"{name}: {who} finds {optimum}, and we find {ours.objective}")

    times, weighed = {peer.name: _seconds(peer) for peer in peers}, ours.edges >= _LEAST_EDGES_FOR_MEMORY
    skips_alone = arguments.no_alone or "lemon" in ours.stages or _was_stopped(ours)
    cells = [
        name,
        f"{ours.edges:,}",
        *(times.get(peer, "") for peer in (*PEERS, POT)),
        _seconds(ours),
        _ratio(fastest(peers), ours) if peers else "",
        "" if skips_alone else _loss(path, options, ours.seconds),
        ", ".join(stage for stage in ours.stages if stage != "proof"),
        f"{ours.entropic_seconds / ours.seconds:.0%}",
        f"{ours.memory / ours.edges:.0f}" if weighed else "",
    ]
    for other in others:
        cells += [
            _seconds(other),
            _ratio(ours, other),
            f"{ours.memory / other.memory:.2f}" if weighed else "",
        ]
    return cells


def _peers(path: Path, case: Case, limit: float, arguments: argparse.Namespace) -> list[PeerResult]:
    """The peers' times. Saved ones will do if a peer ended, or if all had at least as long as `limit`."""
    file = arguments.peer_times
    saved = json.loads(file.read_text()) if file and file.exists() else {}
    peers = [PeerResult(*peer) for peer in saved.get(path.name, [])]
    if not peers or (fastest(peers).objective is None and fastest(peers).seconds < limit):
        peers = list(run_peers(path, case.peers, limit))
        if file:
            file.write_text(json.dumps(saved | {path.name: peers}))
    return peers


def _loss(path: Path, options: dict[str, Any], seconds: float) -> str:
    best = run_isolated(alone.prepare, path, options, seconds / _LEAST_LOSS)
    return f"< {_LEAST_LOSS}" if best is None else f"{seconds / best[0]:.2f} ({best[1]})"


def _was_stopped(run: Timing | PeerResult) -> bool:
    return run.status != "optimal" if isinstance(run, Timing) else run.objective is None


def _seconds(run: Timing | PeerResult) -> str:
    return f"{'> ' * _was_stopped(run)}{run.seconds:.3g}"


def _ratio(one: Timing | PeerResult, other: Timing | PeerResult) -> str:
    if _was_stopped(one) and _was_stopped(other):
        return "both stopped"
    return f"{'> ' * _was_stopped(one)}{'< ' * _was_stopped(other)}{one.seconds / other.seconds:.3g}"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_case_arguments(parser)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--most-ratio", type=float, help="stop any peer at this multiple of our time")
    parser.add_argument("--most-seconds", type=float, help="stop any peer after this long")
    parser.add_argument("--time-limit", type=float, help="stop our own solve after this long")
    parser.add_argument(
        "--against", type=Path, metavar="DIR", help="time another checkout of the project too"
    )
    parser.add_argument(
        "--peer-times", type=Path, metavar="FILE", help="keep the peers' times, for the next run"
    )
    parser.add_argument("--no-peers", action="store_true", help="do not time the peers")
    parser.add_argument("--no-alone", action="store_true", help="do not time our own solvers alone")
    arguments = parser.parse_args()
    if arguments.against and not (arguments.against / "oftcore").is_dir():
        parser.error(f"{arguments.against} is no checkout of this project: it has no folder oftcore")
    cases = chosen_cases(parser, arguments, "all")

    header = _HEADER + _AGAINST_HEADER * bool(arguments.against)
    print_row(*header)
    print_row(*["---"] * len(header))
    with ExitStack() as stack:
        checkouts = [stack.enter_context(Checkout())]
        if arguments.against:
            checkouts.append(stack.enter_context(Checkout(arguments.against)))
        for name, case, path in cases:
            print_row(*_cells(name, case, path, checkouts, arguments))


if __name__ == "__main__":
    main()
