"""The flags of `oft run` and `oft solve`. Each defaults to None, so that a config file can fill it in."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from pipeline.core import CHOICES, METRICS

_ROLES = "source, target, cost, capacity, lower, node, supply, demand or node_capacity"
# The flags that both commands have: each one's type, the word for its value, and its help.
_SHARED_FLAGS: dict[str, tuple[Any, str, str]] = {
    "column": (
        list[str],
        "ROLE=NAME",
        f"Take the column NAME as the {_ROLES}. ROLE= takes none. "
        "unused=A,B says that those columns are left out on purpose. May be repeated. Default: by the names.",
    ),
    "by": (str, "COLUMN", "Make a job of each value of this column or Hive partition. Default: one job."),
    "metric": (
        str,
        "NAME",
        f"The tables hold points, sources and sinks, and a pair costs this distance: {', '.join(METRICS)}. "
        "Default: they hold edges and nodes.",
    ),
    "coordinates": (str, "A,B,...", "The points' columns. Default: x, y and z, or lat and lon."),
    "undirected": (bool, "", "Let each edge carry flow either way. Default: off."),
    "encoding": (str, "NAME", "The code page of CSV files that are not Unicode. Default: cp1252."),
    "decimal": (str, ".|,", "The decimal mark. Default: what the table shows."),
    "method": (str, "", "The proven optimum, or a regularised one. Default: exact."),
    "unbalanced": (bool, "", "Where supply and demand differ, ship the smaller total. Default: off."),
    "max_flow": (bool, "", "Ship as much as the network allows. Default: off."),
    "amount": (float, "TOTAL", "Ship just this total, with supplies and demands as limits. Default: all."),
    "supply_type": (
        str,
        "",
        "exact: whether a node's outflow less inflow equals its supply, is at least that (geq: demands are "
        "upper limits) or at most that (leq: supplies are upper limits). Default: eq.",
    ),
    "gap": (float, "", "exact: stop once a feasible flow is proven within this relative gap. Default: 0."),
    "entropic_stage": (str, "", "exact: whether to begin with the entropic stage. Default: auto."),
    "epsilon": (float, "", "entropic, paper: the weight of the entropy. Default: chosen from the data."),
    "tol": (float, "", "entropic, paper: the residual at which to stop. Default: 0.001."),
    "virtual_flow": (float, "", "paper: each node's flow to itself. Default: 0.0001 of the total supply."),
    "normalize": (
        bool,
        "",
        "Apply epsilon and virtual flow at total supply 1 and largest cost 1. Default: off.",
    ),
    "keep_backflow": (bool, "", "entropic, paper: leave opposite flows as they are. Default: off."),
    "history": (bool, "", "Record the residual and the objective by iteration. Default: off."),
    "max_iterations": (int, "N", "The most iterations for a job. Default: 100,000, or as exact needs."),
    "time_limit": (float, "SECONDS", "The most seconds for a job. Default: no limit."),
    "device": (str, "", "Where to compute. Default: auto, which uses GPUs where they work."),
    "threads": (int, "N", "Threads for a job. Default: its share of the cores."),
}

NoFlows = Annotated[
    bool | None,
    typer.Option("--no-flows/--flows", help="Save no flows and no potentials. Default: save them."),
]


def _with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the shared flags, in the place of the command's `**options`."""

    def parameter(name: str, kind: Any, metavar: str, text: str) -> inspect.Parameter:
        option = typer.Option(help=text, metavar=metavar or "|".join(CHOICES.get(name, ())) or None)
        annotation = Annotated[kind | None, option]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    *own, _ = inspect.signature(command).parameters.values()
    shared = [parameter(name, *flag) for name, flag in _SHARED_FLAGS.items()]
    command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    return command


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@_with_shared_flags
def run(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="INPUT...", help="Instances, folders of instances, globs or URLs."),
    ] = None,
    out: Annotated[str | None, _flag("RUN", "The run folder. Required, here or in the config.")] = None,
    config: Annotated[
        str | None, _flag("FILE.toml", "Inputs, options and sweeps. Flags win. Default: none.")
    ] = None,
    nodes: Annotated[
        str | None, _flag("FILE", "A node table, which makes each INPUT an edge table. Default: none.")
    ] = None,
    workers: Annotated[int | None, _flag("N", "Workers to start. Default: one a core.")] = None,
    split: Annotated[
        int | None,
        _flag(
            "N", "Hold each job's edges in N shards, on several workers. Default: only if it fits no worker."
        ),
    ] = None,
    memory: Annotated[
        str | None, _flag("SIZE", "Memory for the jobs of one machine, such as 64GB. Default: all.")
    ] = None,
    retries: Annotated[int | None, _flag("N", "Further attempts at a job that crashes. Default: 2.")] = None,
    scheduler: Annotated[
        str | None, _flag("ADDRESS", "Use this existing Dask cluster. Default: start one.")
    ] = None,
    scheduler_file: Annotated[
        str | None, _flag("FILE", "Use the cluster that wrote this file. Default: none.")
    ] = None,
    worker_timeout: Annotated[
        float | None, _flag("SECONDS", "How long to wait while there is no worker. Default: 60.")
    ] = None,
    dashboard: Annotated[
        int | None, _flag("PORT", "Serve Dask's dashboard on this loopback port. Default: none.")
    ] = None,
    no_flows: NoFlows = None,
    dry_run: Annotated[
        bool | None,
        typer.Option(help="Say what would be solved, kept and replaced, and change nothing. Default: off."),
    ] = None,
    **options: Any,
) -> None:
    """Solve a batch on a Dask cluster. The same command again resumes it."""
    from pipeline.commands.run import run_batch
    from pipeline.config import load_settings

    flags = {
        "inputs": inputs or None,
        "out": out,
        "nodes": nodes,
        "workers": workers,
        "split": split,
        "memory": memory,
        "retries": retries,
        "scheduler": scheduler,
        "scheduler_file": scheduler_file,
        "worker_timeout": worker_timeout,
        "dashboard": dashboard,
        "no_flows": no_flows,
        "dry_run": dry_run,
    }
    raise typer.Exit(run_batch(load_settings(flags | options, config)))


@_with_shared_flags
def solve(
    instance: Annotated[
        str,
        typer.Argument(
            metavar="INSTANCE",
            help="A folder of tables, a workbook or a DIMACS file; with NODES, the edges or the sources.",
        ),
    ],
    nodes: Annotated[
        str | None,
        typer.Argument(
            metavar="NODES", help="The node table or, with --metric, the sinks: CSV, TSV, Parquet or xlsx."
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each result row as JSON. Default: off.")
    ] = False,
    out: Annotated[
        str | None, _flag("RUN", "Save the result in this run folder. Default: save none.")
    ] = None,
    flows_to: Annotated[
        str | None,
        _flag("FILE", "Write the edge table with a column flow, as .csv or .parquet. Default: none."),
    ] = None,
    no_flows: NoFlows = None,
    **options: Any,
) -> None:
    """Solve one instance, or each of its scenarios, with no cluster."""
    from pipeline.commands.solve import solve_here
    from pipeline.config import load_settings

    flags = {"inputs": [instance], "nodes": nodes, "out": out or None, "no_flows": no_flows}
    raise typer.Exit(solve_here(load_settings(flags | options, needs_out=False), as_json, flows_to))
