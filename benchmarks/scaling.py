"""How the time of `exact` grows with the size of a NETGEN-style graph, or of a grid full of supplies.

python -m benchmarks.scaling [--family grid] [--powers 18 20 22] [--seed S]
"""

import argparse
import math
import tempfile
from pathlib import Path

import oftcore
from benchmarks.checkout import Checkout
from benchmarks.exact import print_row
from benchmarks.workloads import supply_grid
from oftcore.generate import netgen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--family", choices=["netgen", "grid"], default="netgen")
    parser.add_argument("--powers", type=int, nargs="+", default=[18, 20, 22], help="2 to each is the nodes")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    arguments = parser.parse_args()

    print_row("nodes", "seconds", "times the first", "ns an edge", "bytes an edge")
    print_row(*["---"] * 5)
    first = None
    for power in arguments.powers:
        with tempfile.TemporaryDirectory(prefix="oft-scaling-") as scratch, Checkout() as checkout:
            if arguments.family == "grid":
                oftcore.write(supply_grid(math.isqrt(2**power), arguments.seed), Path(scratch, "graph"))
            else:
                oftcore.write(netgen(2**power, seed=arguments.seed), Path(scratch, "graph"))
            ours = checkout.time(
                Path(scratch, "graph"), {"device": arguments.device}, lambda times: len(times) > 1
            )
        if ours.status != "optimal":
            raise SystemExit(f"2^{power} nodes ended {ours.status}")
        first = first or ours.seconds
        pace, memory = 1e9 * ours.seconds / ours.edges, ours.memory / ours.edges
        print_row(
            f"2^{power}", f"{ours.seconds:.3g}", f"{ours.seconds / first:.1f}", f"{pace:.0f}", f"{memory:.0f}"
        )


if __name__ == "__main__":
    main()
