"""Repeat the paper's experiments through `oft run`, and print the tables of docs/paper.md.

    python -m benchmarks.paper run table1 table2 table3    solve what is missing, and print the tables
    python -m benchmarks.paper show table1                 print what has been solved
    python -m benchmarks.paper generate figure3            only write the instances, for `oft run --config`

A name is a config in configs/paper, or a folder of them. Instances and runs are kept, so a command that was
stopped goes on where it was, and so does one with a higher `--count`.
"""

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from oftcore import Options, Status
from oftcore._regularized.convergence import DEFAULT_MAX_ITERATIONS
from oftcore.generate import Generated, netgen, uniform, vision
from pipeline.config import load_settings

ROOT = Path(__file__).parents[1]
# `paper` solves one instance a row, and stops after this many edges times iterations.
PAPER_WORK = 4e8
# The methods, and `entropic` with its default settings.
COLUMNS = ("exact", "entropic", "defaults", "paper")
# Its graphs are solved one at a time on all cores, and also with the default settings.
LARGE = "table3"

Jobs = list[dict[str, Any]]


@dataclass(frozen=True)
class Experiment:
    make: Callable[..., Generated]
    count: int
    # As the paper prints them: the optimum, its own objective, and its seconds.
    printed: tuple[float, float, float] | None = None
    # The paper's own instance, which is used if it is in OFT_INSTANCES.
    original: str | None = None


def _uniform(nodes: int, kind: str) -> Callable[..., Generated]:
    edge, node = {"free": (None, None), "edge": (0.05, None), "node": (None, 0.1), "both": (0.1, 0.5)}[kind]
    return partial(uniform, nodes, capacity=edge, node_capacity=node)


def _dense(nodes: int, edges: int) -> Callable[..., Generated]:
    ranges = {"min_cost": 10, "max_cost": 100, "min_capacity": 5000, "max_capacity": 10_000}
    return partial(netgen, nodes, edges=edges, sources=nodes // 10, supply=10_000, **ranges)


def _bells(seed: int) -> Generated:
    """5,000 nodes, whose supplies are the difference of two bell curves over the nodes' numbers."""
    graph, place = uniform(5000, seed=seed), np.linspace(0, 1, 5000)
    number = np.random.default_rng(seed).permutation(
        5000
    )  # So that a node's number says nothing of its place.
    given, taken = (np.exp(-(((place - middle) / 0.12) ** 2) / 2) for middle in (0.3, 0.7))
    return Generated(
        number[graph.source], number[graph.target], graph.cost, given / given.sum() - taken / taken.sum()
    )


EXPERIMENTS = {
    "table1/500_free": Experiment(_uniform(500, "free"), 64, (10.02, 10.11, 4.18)),
    "table1/500_edge": Experiment(_uniform(500, "edge"), 256, (10.067, 10.137, 34)),
    "table1/500_node": Experiment(_uniform(500, "node"), 256, (10.065, 10.67, 43.4)),
    "table1/500_both": Experiment(_uniform(500, "both"), 256, (10.066, 10.138, 72.8)),
    "table1/5k_free": Experiment(_uniform(5000, "free"), 16, (10.059, 10.311, 33)),
    "table1/5k_edge": Experiment(_uniform(5000, "edge"), 16, (10.071, 10.18, 814)),
    "table1/5k_node": Experiment(_uniform(5000, "node"), 8, (10.071, 10.431, 316)),
    "table1/5k_both": Experiment(_uniform(5000, "both"), 8, (10.064, 10.186, 656)),
    "table1/10k_free": Experiment(_uniform(10_000, "free"), 4, (10.08, 10.728, 47)),
    "table1/10k_edge": Experiment(_uniform(10_000, "edge"), 2, (10.0898, 10.1496, 1352)),
    "table1/10k_node": Experiment(_uniform(10_000, "node"), 2, (10.0898, 10.18, 1021)),
    "table1/10k_both": Experiment(_uniform(10_000, "both"), 2, (10.0898, 10.147, 1462)),
    "table2/100": Experiment(_dense(100, 800), 128, (64.58, 65.05, 22.2)),
    "table2/500": Experiment(_dense(500, 64_000), 256, (20.418, 20.548, 82)),
    "table2/1k": Experiment(_dense(1000, 80_000), 128, (23.365, 24.696, 420)),
    "table2/5k": Experiment(_dense(5000, 10_000_000), 8, (15.652, 16.41, 1261)),
    "table3/netgen_8": Experiment(partial(netgen, 2**20), 1, (18.33, 18.83, 50.4), "netgen_8_20a"),
    "table3/netgen_lo_8": Experiment(
        partial(netgen, 2**20, supply=10_240), 1, (12.88, 13.08, 59.3), "netgen_lo_8_20a"
    ),
    "table3/vision": Experiment(partial(vision, 3_899_394), 1, (30.16, 32.04, 1802)),
    "figure3": Experiment(partial(uniform, 60, edges=360, sources=15), 1),
    "figure5": Experiment(_uniform(500, "free"), 4),
    "figure6": Experiment(_bells, 1),
    "quick/table1": Experiment(_uniform(100, "both"), 4),
    "quick/table2": Experiment(_dense(100, 800), 4),
    "quick/table3": Experiment(partial(netgen, 4096), 1),
    "quick/vision": Experiment(partial(vision, 8002), 1),
}


class Row:
    """One experiment's instances, and the runs that hold its results."""

    def __init__(self, name: str, folder: Path, most: int | None) -> None:
        self.name, self.experiment, self._folder = name, EXPERIMENTS[name], folder
        self.table, _, self.label = name.rpartition("/")
        place = folder / "instances" / name
        count = min(self.experiment.count, most or self.experiment.count)
        self.paths = [place / f"{self.label}_{seed}" for seed in range(count)]
        self._original = None
        public, original = os.environ.get("OFT_INSTANCES"), self.experiment.original
        if public and original and Path(public, original).is_dir():
            self._original, self.paths = Path(public, original).resolve(), [place / original]

    def generate(self) -> None:
        """Write the instances that are missing. Each appears whole or not at all."""
        for seed, path in enumerate(self.paths):
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as scratch:
                    if self._original:
                        shutil.copytree(self._original, Path(scratch, path.name))
                    else:
                        self.experiment.make(seed=seed).write(Path(scratch, path.name))
                    Path(scratch, path.name).rename(path)

    def inputs(self, column: str) -> list[Path]:
        if column == "defaults" and self.table != LARGE:
            return []
        return self.paths[:1] if column == "paper" else self.paths

    def options(self, column: str) -> Options:
        """The config's, but that `exact` and `defaults` need none, and that `paper` has its limit."""
        if column in ("exact", "defaults"):
            return Options(method="exact" if column == "exact" else "entropic")
        listed = load_settings({}, str(ROOT / "configs" / "paper" / f"{self.name}.toml")).variants
        options = next(each for each in listed if each.method == column)
        if column == "entropic":
            return replace(options, virtual_flow=None)
        edges = pq.read_metadata(self.paths[0] / "edges.parquet").num_rows
        return replace(options, max_iterations=min(math.ceil(PAPER_WORK / edges), DEFAULT_MAX_ITERATIONS))

    def run_folder(self, column: str) -> Path:
        """The rows of a table that have equal options share a run, which keeps all workers busy."""
        name = "-".join(f"{key}={value}" for key, value in _changed(self.options(column)).items())
        return self._folder / "runs" / self.table / (name or "exact")

    def jobs(self, column: str) -> Jobs:
        if not self.paths[0].exists() or not (file := self.run_folder(column) / "results.parquet").exists():
            return []
        names = {path.name for path in self.inputs(column)}
        return [job for job in pq.read_table(file).to_pylist() if job["instance"] in names]


def _changed(options: Options) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if value != getattr(Options, name)}


def run(rows: list[Row], column: str, flags: list[str]) -> None:
    runs = defaultdict(list)
    for row in rows:
        if row.inputs(column):
            runs[row.run_folder(column)].append(row)
    for folder, together in runs.items():
        command = ["--out", str(folder), "--no-flows"]
        command += ["--workers", "1"] if together[0].table == LARGE else ["--threads", "1"]
        for name, value in _changed(together[0].options(column)).items():
            command += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        command += [*flags, *(str(path) for row in together for path in row.inputs(column))]
        print(f"==> {column}: {', '.join(row.name for row in together)}", file=sys.stderr)
        done = subprocess.run([sys.executable, "-m", "pipeline", "run", *command], stdout=sys.stderr)
        # 1 says that a job did not succeed, which the table will show.
        if done.returncode not in (0, 1):
            raise SystemExit(done.returncode)


def table(rows: list[Row]) -> str:
    columns = [column for column in COLUMNS if rows[0].inputs(column)]
    titles = ("`entropic`, defaults" if column == "defaults" else f"`{column}`" for column in columns)
    lines = [["config", "instances", "printed", *titles], ["---"] * (3 + len(columns))]
    for row in rows:
        printed = "-"
        if row.experiment.printed:
            optimum, objective, seconds = row.experiment.printed
            printed = f"{objective / optimum - 1:+.1%}, {seconds:g} s"
        optima = {
            job["instance"]: job["objective"] for job in row.jobs("exact") if job["status"] == "optimal"
        }
        cells = (_cell(row.jobs(column), len(row.inputs(column)), optima) for column in columns)
        count, wanted = len(row.paths), row.experiment.count
        lines.append([row.label, str(count) if count == wanted else f"{count} of {wanted}", printed, *cells])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(jobs: Jobs, wanted: int, optima: dict[str, float]) -> str:
    """The mean error, the seconds of all the jobs, and the mean iterations."""
    if not jobs:
        return "not run"
    if lost := [job for job in jobs if job["objective"] is None]:
        return f"{len(lost)} `{lost[0]['status']}` with no flow"
    parts = [f"{float(format(sum(job['solve_seconds'] for job in jobs), '.2g')):g} s"]
    if jobs[0]["method"] != "exact":
        parts.append(f"{fmean(job['iterations'] for job in jobs):,.0f} it.")
        if all(job["instance"] in optima for job in jobs):
            error = fmean(job["objective"] / optima[job["instance"]] - 1 for job in jobs)
            parts.insert(0, f"{error:+z,.{2 if abs(error) < 0.1 else 0}%}")
    cell = ", ".join(parts)
    if stopped := [job["residual"] for job in jobs if not Status(job["status"]).succeeded]:
        cell += f" ({f'{len(stopped)} ' * (len(stopped) < len(jobs))}`limit` at {fmean(stopped):.0e})"
    return cell + f" (only {len(jobs)} run)" * (len(jobs) < wanted)


def write(page: Path, tables: dict[str, str]) -> None:
    """Put each table under its line `<!-- name -->`, in the place of any that is there."""
    pattern = re.compile(r"^<!-- (.+) -->\n(?:\n(?:\|.*\n)+)?", re.MULTILINE)
    page.write_text(
        pattern.sub(
            lambda old: f"<!-- {old[1]} -->\n\n{tables[old[1]]}" if old[1] in tables else old[0],
            page.read_text(),
        )
    )


def main(words: Iterable[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["generate", "run", "show"])
    parser.add_argument("names", nargs="+")
    parser.add_argument("--folder", type=Path, default=ROOT / "experiments", help="where files are kept")
    parser.add_argument("--count", type=int, help="the most instances a row (default: the paper's number)")
    parser.add_argument("--columns", nargs="+", choices=COLUMNS, default=COLUMNS, help="run only these")
    parser.add_argument("--time-limit", metavar="SECONDS", help="for each job of entropic")
    parser.add_argument("--write", type=Path, metavar="PAGE", help="also put the tables into this page")
    arguments = parser.parse_args(list(words))

    chosen = set()
    for given in arguments.names:
        names = [name for name in EXPERIMENTS if given in (name, name.partition("/")[0])]
        if not names:
            parser.error(f"no experiment {given}; there are {', '.join(EXPERIMENTS)}")
        if given.startswith("figure") and arguments.action != "generate":
            parser.error(
                f"{given} has no table: generate it, then oft run --config configs/paper/{given}.toml"
            )
        chosen.update(names)
    rows = [Row(name, arguments.folder.resolve(), arguments.count) for name in EXPERIMENTS if name in chosen]
    if arguments.action != "show":
        for row in rows:
            row.generate()
    if arguments.action == "generate":
        print(*(row.paths[0].parent for row in rows), sep="\n")
        return
    if arguments.action == "run":
        for column in arguments.columns:
            limited = arguments.time_limit and column in ("entropic", "defaults")
            run(rows, column, ["--time-limit", arguments.time_limit] if limited else [])
    tables = {name: table(list(together)) for name, together in groupby(rows, attrgetter("table"))}
    print("\n".join(f"<!-- {name} -->\n\n{text}" for name, text in tables.items()), end="")
    if arguments.write:
        write(arguments.write, tables)


if __name__ == "__main__":
    main(sys.argv[1:])
