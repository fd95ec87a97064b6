"""The rows of `benchmarks.exact` and `benchmarks.posings`, in groups."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError
from pathlib import Path

import oftcore
from benchmarks import untuned, workloads
from benchmarks.families import assignment, crossed_grid, roads, skewed, torus
from benchmarks.peers import COST_SCALING, NETWORK_SIMPLEX, OR_TOOLS, PEERS, POT
from oftcore import Problem
from oftcore.generate import netgen, vision

_SIMPLEX_FIRST = (NETWORK_SIMPLEX, COST_SCALING, OR_TOOLS)
_OR_TOOLS_FIRST = (OR_TOOLS, COST_SCALING, NETWORK_SIMPLEX)
_DENSE_TRANSPORT = (POT, *_SIMPLEX_FIRST)


@dataclass(frozen=True)
class Case:
    """A maker that takes a seed, a public instance, or both: then the maker stands in where that is missing.

    The order of `peers` only saves time: the likely winner goes first, so the others are stopped sooner.
    """

    make: Callable[[int], Problem] | None = None
    public: str | Path | None = None
    peers: tuple[str, ...] = PEERS

    def public_path(self) -> Path | None:
        if self.public is None:
            return None
        path = Path(os.environ.get("OFT_INSTANCES", "."), self.public)
        return path if path.exists() else None

    def place(self, spare: Path, seed: int, generated: bool = False) -> Path | None:
        """Where the instance is. One that has to be made is written to `spare`."""
        public = self.public_path()
        if self.make is None or (public and not generated):
            return public
        if not spare.exists():
            oftcore.write(self.make(seed), spare)
        return spare


def _netgen(seed: int, supply: int) -> Problem:
    return netgen(2**20, seed=seed, supply=1024 * supply)


_PUBLIC = {
    "unwrap_mri": Case(lambda seed: workloads.unwrap_volume(48, seed), "unwrap_mri"),
    "unwrap_radar": Case(lambda seed: workloads.unwrap_image(1100, seed), "unwrap_radar"),
    "tracking": Case(lambda seed: workloads.tracking(550, 110, seed), "tracking", _SIMPLEX_FIRST),
    "kmeans": Case(lambda seed: workloads.kmeans(60_000, 50, seed), "kmeans", _OR_TOOLS_FIRST),
    "evacuation": Case(lambda seed: workloads.evacuation(350, 480, seed), "evacuation"),
    "transport_colours": Case(
        lambda seed: workloads.clouds(2500, seed, 3), "transport_colours", _DENSE_TRANSPORT
    ),
    "transport_images": Case(lambda seed: workloads.images(512, seed), "transport_images"),
    "transport_map": Case(lambda seed: workloads.images(197, seed, 3), "transport_map", _SIMPLEX_FIRST),
    "postman": Case(public="postman", peers=_SIMPLEX_FIRST),
    "entity_match": Case(public="entity_match", peers=_SIMPLEX_FIRST),
    "layering": Case(public="layering", peers=_SIMPLEX_FIRST),
    "cluster_schedule": Case(public="cluster_schedule"),
    "tv_denoise": Case(public="tv_denoise"),
    "open_pit": Case(public="open_pit"),
    "covariates": Case(lambda seed: workloads.covariates(), peers=_SIMPLEX_FIRST),
    "tied_covariates": Case(lambda seed: workloads.tied_covariates(1000, 3000), peers=_SIMPLEX_FIRST),
}
# Generated, and posed as users pose them.
_GENERATED = {
    "reviewers": Case(lambda seed: workloads.reviewers(2000, 2400, seed), peers=_SIMPLEX_FIRST),
    "graph_cut": Case(lambda seed: workloads.graph_cut(512, seed)),
    "clouds": Case(lambda seed: workloads.clouds(2500, seed), peers=_DENSE_TRANSPORT),
    "matching": Case(lambda seed: workloads.matching(200, 16_000, seed), peers=_SIMPLEX_FIRST),
    "vehicles": Case(lambda seed: workloads.vehicle_scheduling(2400, seed), peers=_OR_TOOLS_FIRST),
    "assignment_2000": Case(lambda seed: assignment(2000, seed), peers=_DENSE_TRANSPORT),
    "supply_grid": Case(lambda seed: workloads.supply_grid(512, seed)),
    "hubs": Case(lambda seed: workloads.hubs(2**18, seed)),
    "stock": Case(lambda seed: workloads.stock(1000, 200, seed)),
    "roads_1m": Case(lambda seed: roads(10**6, seed)),
}
# The field's classic families, and random graphs.
_CLASSIC = {
    "netgen_8_20a": Case(lambda seed: _netgen(seed, 1000), "netgen_8_20a"),
    "netgen_lo_8_20a": Case(lambda seed: _netgen(seed, 10), "netgen_lo_8_20a", _OR_TOOLS_FIRST),
    "heavy_sources": Case(lambda seed: netgen(2**18, seed=seed, sources=100, supply=100 * 50_000)),
    "dense_5000": Case(lambda seed: netgen(5000, seed=seed, edges=10**7), peers=_SIMPLEX_FIRST),
    "lognormal_19": Case(lambda seed: skewed(2**19, seed, terminals=0.004, power_law=False)),
    "power_law_19": Case(lambda seed: skewed(2**19, seed, terminals=0.01, power_law=True)),
    "goto_8_16a": Case(lambda seed: torus(2**16, seed), "goto_8_16a.min.gz"),
    "crossed_grid": Case(lambda seed: crossed_grid(384, seed)),
    "vision_1m": Case(lambda seed: vision(10**6, seed=seed), peers=_SIMPLEX_FIRST),
    "vision_4m": Case(lambda seed: vision(3_900_000, seed=seed)),
}
# Under 100,000 edges.
_SMALL = {
    "netgen_8_10a": Case(lambda seed: netgen(2**10, seed=seed), "netgen_8_10a.min"),
    "road_flow_01_DC_a": Case(lambda seed: roads(10**4, seed), "road_flow_01_DC_a.min"),
    "netgen_12000": Case(lambda seed: netgen(12_000, seed=seed)),
    "vision_15000": Case(lambda seed: vision(15_000, seed=seed)),
    "assignment_300": Case(lambda seed: assignment(300, seed), peers=_DENSE_TRANSPORT),
}
_UNTUNED = {
    "runway_slots": Case(lambda seed: untuned.runway_slots(120), peers=_SIMPLEX_FIRST),
    "table_rounding": Case(lambda seed: untuned.table_rounding(365), peers=_SIMPLEX_FIRST),
    "shift_plan": Case(lambda seed: untuned.shift_plan(365)),
    "copy_counts": Case(lambda seed: untuned.copy_counts(400_000, seed)),
    "grid_losses": Case(lambda seed: untuned.grid_losses("case78484_epigrids")),
    "distribution": Case(lambda seed: untuned.distribution(60_000, seed), peers=_SIMPLEX_FIRST),
    "hierarchy": Case(lambda seed: untuned.hierarchy(250_000), peers=_SIMPLEX_FIRST),
    "seams": Case(lambda seed: untuned.seams(100)),
}
_TUNED = _PUBLIC | _GENERATED | _CLASSIC | _SMALL
CASES = _TUNED | _UNTUNED
GROUPS = {
    "public": list(_PUBLIC),
    "generated": list(_GENERATED),
    "classic": list(_CLASSIC),
    "small": list(_SMALL),
    "tuned": list(_TUNED),
    "untuned": list(_UNTUNED),
    "posed": [
        "kmeans", "transport_colours", "tracking", "transport_map", "transport_images", "evacuation",
        "unwrap_radar", "netgen_8_20a", "graph_cut",
    ],
    "all": list(CASES),
}  # fmt: skip


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    names = f"paths, groups ({', '.join(GROUPS)}) or cases ({', '.join(CASES)})"
    parser.add_argument("names", nargs="*", help=names)
    parser.add_argument("--seed", type=int, default=11, help="of the generated graphs")
    parser.add_argument("--generated", action="store_true", help="run look-alikes for the public instances")
    parser.add_argument("--folder", type=Path, help="keep the generated graphs here, for the next run")


def chosen_cases(
    parser: argparse.ArgumentParser, arguments: argparse.Namespace, default: str
) -> Iterator[tuple[str, Case, Path]]:
    """The label, case and instance of each row that was asked for. Names are checked at once."""
    names = [name for given in arguments.names or [default] for name in GROUPS.get(given, [given])]
    for name in names:
        if name not in CASES and not Path(name).exists():
            parser.error(f"{name} is neither a case, a group nor a path")
    return _placed(names, arguments)


def _placed(names: list[str], arguments: argparse.Namespace) -> Iterator[tuple[str, Case, Path]]:
    for name in names:
        with tempfile.TemporaryDirectory(prefix="oft-case-") as scratch:
            case = CASES.get(name) or Case(public=Path(name).absolute())
            spare = (arguments.folder or Path(scratch)) / f"{Path(name).name}_{arguments.seed}"
            try:
                path = case.place(spare, arguments.seed, arguments.generated)
            except PackageNotFoundError as missing:
                print(f"{name} is left out: its data is in the package {missing.name}", file=sys.stderr)
                continue
            if path is None:
                print(f"{name} is left out: it is not in the folder OFT_INSTANCES", file=sys.stderr)
            else:
                yield f"{name}, look-alike" if case.public and path == spare else name, case, path
