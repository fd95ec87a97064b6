"""Run the seeds from FIRST up to LAST, and print each fault and how often each ending occurred."""

import argparse
import sys
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from oftcore._exact import portfolio
from tests.campaign import LARGE_ONLY, large, run
from tests.campaign.problems import make


def small_fault(seed, counts):
    with ExitStack() as stack:
        for name in LARGE_ONLY * (seed % 2):
            stack.enter_context(patch(name, 1))
        fault = run(seed, counts)
    return fault and f"{make(seed)[:0:-1]} {fault}"


def large_fault(seed, counts, arguments):
    """Every other seed gets random predictions and no LEMON, so that each solver leads and hands over."""
    with ExitStack() as stack:
        if seed % 2:
            guesses = 10 ** np.random.default_rng(seed).uniform(1, 4.5, len(portfolio.SOLVERS))

            def expected_work(network):
                return dict(zip(portfolio.SOLVERS, guesses * network.edges, strict=True))

            stack.enter_context(patch.object(portfolio, "expected_work", expected_work))
            stack.enter_context(patch("oftcore._solvers.lemon.is_quick", return_value=False))
        return large.run(seed, counts, arguments.most_edges)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument(
        "--large", action="store_true", help="judge large problems by OR-Tools, and count stages"
    )
    parser.add_argument("--most-edges", type=int, default=large.MOST_EDGES, help="about, for --large")
    parser.add_argument("--seconds", type=float, default=float("inf"), help="begin no seed after this long")
    arguments = parser.parse_args()

    warnings.simplefilter("error")
    counts, start = Counter(), time.monotonic()
    for seed in range(arguments.first, arguments.last):
        if time.monotonic() - start > arguments.seconds:
            break
        try:
            fault = large_fault(seed, counts, arguments) if arguments.large else small_fault(seed, counts)
        except Exception as error:
            fault = f"raised {error!r}"
        counts["seeds"] += 1
        if fault:
            counts["faults"] += 1
            print(seed, fault, flush=True)
    for stages, count in counts.most_common():
        if isinstance(stages, tuple):
            print(f"{count:6}  {', '.join(stages)}")
    print({name: count for name, count in counts.items() if isinstance(name, str)})
    sys.exit(bool(counts["faults"]))


if __name__ == "__main__":
    main()
