"""Measure each of our solvers alone, and write the table from which the portfolio ranks them.

    python -m benchmarks.ranking [CASE[:POSING] or SEED or FIRST-LAST ...] [--folder KEPT]

A seed names a problem of `benchmarks.training`. Each name adds or replaces one row of
oftcore/_exact/measured.csv. With no names it measures nothing. It ends by leaving out each row in turn, and
saying how well the others predict it.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import oftcore
from benchmarks.cases import CASES
from benchmarks.posings import POSINGS
from benchmarks.training import training_problem
from oftcore._exact import dispatch
from oftcore._exact.portfolio import LAST_RESORT, SOLVERS, solve_alone
from oftcore._exact.ranking import MEASURED, Features, Model, features
from oftcore._presolve.canonical import canonical
from oftcore._solvers.context import Context
from oftcore._solvers.network import Network
from oftcore._system.clock import Clock
from oftcore._system.compiling import compiling

RANKED = [stage for stage in SOLVERS if stage != LAST_RESORT]
# A solver is stopped at this multiple of the quickest one's time.
_PATIENCE = 2.5
# Solvers are timed on one thread. A second would take about this share off the sweeps and the Newton steps.
_SAVED_BY_THREADS = 0.35


class _Found(Exception):
    pass


def first_network(problem: oftcore.Problem) -> Network:
    """The canonical form that the solvers would be given."""

    def stop(context: Context, network: Network, start: Any) -> None:
        raise _Found(network)

    try:
        with mock.patch.object(dispatch, "_solve", stop):
            oftcore.solve(problem)
    except _Found as found:
        return canonical(found.args[0]).network
    raise ValueError("the problem needs no solver")


def measure(network: Network) -> list[float]:
    """The quickest solver's work an edge, and each one's time over the quickest's. They run by turns."""
    contexts = {stage: Context(oftcore.Options(device="cpu", threads=1), Clock()) for stage in RANKED}
    running = {stage: solve_alone(stage, network, contexts[stage]) for stage in RANKED}
    seconds, work, ended = dict.fromkeys(RANKED, 0.0), dict.fromkeys(RANKED, 0.0), dict[str, float]()
    while running:
        stage = min(running, key=seconds.__getitem__)
        if seconds[stage] > _PATIENCE * min(ended.values(), default=math.inf):
            break
        began = time.perf_counter() - compiling.seconds - _SAVED_BY_THREADS * contexts[stage].entropic_seconds
        answer = None
        try:
            work[stage] += next(running[stage]).work
        except StopIteration as end:
            answer = end.value
            del running[stage]
        now = time.perf_counter() - compiling.seconds - _SAVED_BY_THREADS * contexts[stage].entropic_seconds
        seconds[stage] += now - began
        if answer is not None:
            ended[stage] = seconds[stage]
    best = min(ended, key=ended.__getitem__)
    return [
        max(10, work[best] / network.edges),
        *(ended.get(stage, math.inf) / ended[best] for stage in RANKED),
    ]


def _problem(name: str, folder: Path) -> oftcore.Problem:
    if name.isdecimal():
        return training_problem(int(name))
    case, _, posing = name.partition(":")
    path = CASES[case].place(folder / f"{case}_11", 11) if case in CASES else Path(case)
    if path is None:
        raise SystemExit(f"{case} is not in the folder OFT_INSTANCES")
    problem = oftcore.read(path)
    posed = POSINGS[posing](problem, np.random.default_rng(0)) if posing else None
    return posed.problem if posed else problem


def write_table(rows: dict[str, list[float]]) -> None:
    lines = [["problem", *Features._fields, "work", *RANKED]]
    lines += [[name, *(f"{value:.4g}" for value in row)] for name, row in rows.items()]
    MEASURED.write_text("".join(",".join(line) + "\n" for line in lines))


def left_out(table: np.ndarray) -> np.ndarray:
    """For each row, the time of the solver that the other rows rank first, over the quickest's."""
    count = len(Features._fields)
    first = [
        Model(np.delete(table, at, 0)).work_an_edge(row[:count]).argmin() for at, row in enumerate(table)
    ]
    return table[np.arange(len(table)), count + 1 + np.array(first)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--folder", type=Path, help="keep the generated cases here, for the next run")
    arguments = parser.parse_args()
    lines = (line.split(",") for line in MEASURED.read_text().splitlines()[1:])
    rows = {name: list(map(float, values)) for name, *values in lines}
    with tempfile.TemporaryDirectory(prefix="oft-ranking-") as scratch:
        for given in arguments.names:
            first, _, last = given.partition("-")
            seeds = first.isdecimal() and last.isdecimal()
            for name in map(str, range(int(first), int(last) + 1)) if seeds else [given]:
                network = first_network(_problem(name, arguments.folder or Path(scratch)))
                rows[Path(name).name] = row = [*features(network), *measure(network)]
                print(name, *(f"{value:.3g}" for value in row), flush=True)
                write_table(rows)
    ratios = left_out(np.array(list(rows.values())))
    for most in (1.3, 2):
        print(f"First choice within {most} times the quickest: {np.mean(ratios <= most):.0%} of {len(rows)}.")


if __name__ == "__main__":
    main()
