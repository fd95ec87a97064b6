"""Time `exact` on networks over a long time horizon: beside the peers, and as the horizon grows.

    python -m benchmarks.horizon [CASE ...] [--most-ratio R] [--threads N]
    python -m benchmarks.horizon --growth [CASE ...]
    python -m benchmarks.horizon --entropic [CASE ...]

A peer is stopped at the ratio that the case is to show. `--growth` compares a quarter of the horizon with the
whole, as given and with the ids and rows shuffled. Public instances are taken from the folder OFT_INSTANCES.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import oftcore
from benchmarks.cases import Case
from benchmarks.checkout import Checkout, Timing
from benchmarks.exact import print_row
from benchmarks.over_time import fleet, stock_variant
from benchmarks.peers import COST_SCALING, NETWORK_SIMPLEX, OR_TOOLS, fastest, run_peers
from benchmarks.posings import shuffled
from benchmarks.workloads import stock
from oftcore import Problem

# `power_dispatch` has this many nodes an hour, and then its hub.
_NODES_AN_HOUR = 94


def _public(name: str) -> Problem:
    path = Case(public=name).public_path()
    if path is None:
        raise FileNotFoundError(f"{name} is left out: it is not in the folder OFT_INSTANCES")
    return oftcore.read(path)


def _first_nodes(problem: Problem, count: int, later_edges_end: bool) -> Problem:
    """The first nodes, and a last one that balances them. Edges to the others end there, or are dropped."""
    assert problem.capacity is not None
    number = np.minimum(np.arange(problem.nodes), count)
    kept = np.ones(problem.nodes, bool)
    kept[count:-1] = later_edges_end
    source, target = number[problem.source], number[problem.target]
    edges = kept[problem.source] & kept[problem.target] & (source != target)
    supply = np.append(problem.supply[:count], -problem.supply[:count].sum())
    return Problem(source[edges], target[edges], problem.cost[edges], supply, problem.capacity[edges])


def _power_dispatch(share: float, seed: int) -> Problem:
    problem = _public("power_dispatch")
    return _first_nodes(problem, int(share * (problem.nodes // _NODES_AN_HOUR)) * _NODES_AN_HOUR, False)


def _cache(share: float, seed: int) -> Problem:
    problem = _public("cache_foo")
    return _first_nodes(problem, int(share * (problem.nodes - 1)), True)


def _stock(share: float, seed: int, sites: int, days: int, **variant: Any) -> Problem:
    return (stock_variant if variant else stock)(sites, int(share * days), seed, **variant)


class Horizon(NamedTuple):
    make: Callable[[float, int], Problem]  # from a share of the horizon and a seed
    ratio: float  # to the fastest peer's speed, that it is to show


HORIZONS = {
    "power_dispatch": Horizon(_power_dispatch, 3),
    "cache_foo": Horizon(_cache, 15),
    "fleet": Horizon(lambda share, seed: fleet(70, int(share * 17_000), 700, seed), 8),
    "stock": Horizon(partial(_stock, sites=1000, days=200), 5),
    "stock_long": Horizon(partial(_stock, sites=60, days=2000), 5),
    "stock_lead_times": Horizon(partial(_stock, sites=100, days=1500, lead=4), 5),
    "stock_little_storage": Horizon(partial(_stock, sites=300, days=730, storage=3, season=7), 5),
    "stock_yearly_season": Horizon(partial(_stock, sites=150, days=1460, season=365, swing=0.9), 5),
}


def _time(problem: Problem, path: Path, threads: int | None) -> Timing:
    oftcore.write(problem, path)
    with Checkout() as checkout:
        timing = checkout.time(path, {"device": "cpu", "threads": threads}, lambda times: len(times) > 1)
    if timing.status != "optimal":
        raise SystemExit(f"the solve ended {timing.status}")
    return timing


def _beside_peers(horizon: Horizon, folder: Path, arguments: argparse.Namespace) -> list[str]:
    ours = _time(horizon.make(arguments.share, arguments.seed), folder / "whole", arguments.threads)
    limit = (arguments.most_ratio or horizon.ratio) * ours.seconds
    peers = list(run_peers(folder / "whole", (NETWORK_SIMPLEX, COST_SCALING, OR_TOOLS), limit))
    for peer in peers:
        if peer.objective is not None and not math.isclose(peer.objective, ours.objective or 0):
            raise SystemExit(f"{peer.name} finds {peer.objective}, and we find {ours.objective}")
    best = fastest(peers)
    over, name = ("> ", "") if best.objective is None else ("", f" ({best.name})")
    return [
        f"{ours.edges:,}",
        f"{over}{best.seconds:.3g}{name}",
        f"{ours.seconds:.3g}",
        f"{over}{best.seconds / ours.seconds:.3g}",
        ", ".join(stage for stage in ours.stages if stage != "proof"),
        f"{ours.memory / ours.edges:.0f}",
    ]


def _growth(horizon: Horizon, folder: Path, arguments: argparse.Namespace) -> list[str]:
    cells, random = [], np.random.default_rng(arguments.seed)
    for shuffle in (False, True):
        seconds = []
        for quarters in (1, 4):
            problem = horizon.make(arguments.share * quarters / 4, arguments.seed)
            problem = shuffled(problem, random).problem if shuffle else problem
            seconds.append(_time(problem, folder / f"{shuffle}_{quarters}", arguments.threads).seconds)
        cells += [f"{figure:.3g}" for figure in (*seconds, seconds[1] / seconds[0])]
    return cells


def _entropic(horizon: Horizon, folder: Path, arguments: argparse.Namespace) -> list[str]:
    problem = horizon.make(arguments.share, arguments.seed)
    solution = oftcore.solve(problem, method="entropic", threads=arguments.threads)
    return [str(solution.status), str(solution.iterations), f"{solution.solve_seconds:.3g}"]


_TABLES = {
    "peers": (_beside_peers, ("edges", "fastest peer", "ours", "ratio", "stages", "bytes an edge")),
    "growth": (_growth, ("a quarter", "whole", "times", "shuffled: a quarter", "whole", "times")),
    "entropic": (_entropic, ("status", "iterations", "seconds")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(HORIZONS)}")
    for table, meaning in (("growth", "time a quarter of the horizon too"), ("entropic", "run that method")):
        parser.add_argument(f"--{table}", dest="table", action="store_const", const=table, help=meaning)
    parser.add_argument("--share", type=float, default=1, help="take this share of each horizon")
    parser.add_argument("--most-ratio", type=float, help="stop any peer at this multiple of our time")
    parser.add_argument("--seed", type=int, default=11, help="of the generated graphs")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(HORIZONS):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")

    measure, columns = _TABLES[arguments.table or "peers"]
    print_row("instance", *columns)
    print_row(*["---"] * (1 + len(columns)))
    for name in arguments.names or HORIZONS:
        with tempfile.TemporaryDirectory(prefix="oft-horizon-") as scratch:
            try:
                print_row(name, *measure(HORIZONS[name], Path(scratch), arguments))
            except FileNotFoundError as missing:
                print(missing, file=sys.stderr)


if __name__ == "__main__":
    main()
