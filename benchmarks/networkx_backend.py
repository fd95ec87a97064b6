"""The NetworkX backend against NetworkX: the whole call, from the graph to the dict of flows.

python -m benchmarks.networkx_backend [--edges 100000] [--families netgen,roads,assignment]
"""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

import networkx as nx

from benchmarks.families import assignment, roads
from oftcore import Problem
from oftcore._arrays import UNLIMITED
from oftcore.generate import netgen

FAMILIES: dict[str, Callable[[int], Problem]] = {
    "netgen": lambda edges: netgen(edges // 8, seed=0),
    "roads": lambda edges: roads(edges // 3, 0),
    "assignment": lambda edges: assignment(math.isqrt(edges), 0),
}


def as_graph(problem: Problem) -> Any:
    """A `DiGraph` unless the problem has parallel edges, since NetworkX is faster on that."""
    ends = list(zip(problem.source.tolist(), problem.target.tolist(), strict=True))
    graph = nx.DiGraph() if len(set(ends)) == len(ends) else nx.MultiDiGraph()
    graph.add_nodes_from((node, {"demand": -supply}) for node, supply in enumerate(problem.supply.tolist()))
    limits = [UNLIMITED] * problem.edges if problem.capacity is None else problem.capacity.tolist()
    for pair, cost, limit in zip(ends, problem.cost.tolist(), limits, strict=True):
        graph.add_edge(*pair, weight=cost, **({"capacity": limit} if limit < UNLIMITED else {}))
    return graph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, default=100_000)
    parser.add_argument("--families", default=",".join(FAMILIES))
    parser.add_argument("--cpu-time", action="store_true", help="count CPU seconds, for a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter

    def timed(graph: Any, backend: str) -> tuple[float, Any]:
        start = clock()
        cost, _ = nx.network_simplex(graph, backend=backend)
        return clock() - start, cost

    print("| family | edges | NetworkX, s | oft, first call, s | oft, s | ratio |\n" + "| --- " * 6 + "|")
    for name in arguments.families.split(","):
        graph = as_graph(FAMILIES[name](arguments.edges))
        first, cost = timed(graph, "oft")  # this one loads the solver and its kernels
        ours = min(timed(graph, "oft")[0] for _ in range(3))
        theirs, expected = timed(graph, "networkx")
        if cost != expected:
            raise SystemExit(f"{name}: the cost is {cost}, and NetworkX gives {expected}")
        edges = graph.number_of_edges()
        print(
            f"| {name} | {edges:,} | {theirs:.2f} | {first:.2f} | {ours:.3f} | {theirs / ours:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
