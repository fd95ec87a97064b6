"""`oft verify`: check the saved flows and proofs against the inputs, without the solver."""

import itertools
import warnings
from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from functools import cache, partial

import oftcore
from oftcore import Options, PointProblem, Problem, ProofError, Solution, Status
from pipeline import core
from pipeline.console import say
from pipeline.core import downloading_once
from pipeline.errors import Unavailable, one_line
from pipeline.planning import inputs, reader
from pipeline.store.folder import RunFolder
from pipeline.store.proofs import load_solution, load_split_solution
from pipeline.store.rows import Row, has_result, origin, source_of
from pipeline.text import counted


class Verdict(StrEnum):
    VERIFIED = "verified"
    WRONG = "wrong"
    UNCHECKED = "not checked"
    NO_CLAIM = "with nothing to check"


def verify_run(run: str) -> int:
    """Returns the exit status: 0 only if the run is complete and every claim in it is proven."""
    folder = RunFolder.existing(run)
    saved = sorted(folder.read_rows().values(), key=lambda row: (origin(row), row["job"]))
    verdicts: Counter[Verdict] = Counter()
    reader.forget()
    for source, group in itertools.groupby(saved, source_of):
        # The jobs of a sweep share one reading of their instance.
        digest = cache(lambda source=source: inputs.ask_each(inputs.digest, [source])[0])
        problem = cache(partial(inputs.ask, reader.read_again, source))
        with downloading_once():
            judged = [(row, *_judge(folder, row, digest, problem)) for row in group]
        for row, verdict, reason in judged:
            verdicts[verdict] += 1
            if reason:
                say(f"{row['job']}: {verdict}: {reason}")
    missing = max(0, folder.read_manifest().get("jobs", 0) - sum(row["current"] for row in saved))
    parts = [f"{verdicts[verdict]:,} {verdict}" for verdict in Verdict if verdicts[verdict]]
    parts += [f"{missing:,} without a row"] * bool(missing)
    say(f"{counted(len(saved) + missing, 'job')}: {', '.join(parts)}")
    return 1 if verdicts[Verdict.WRONG] or verdicts[Verdict.UNCHECKED] or missing else 0


def _judge(
    folder: RunFolder,
    row: Row,
    digest: Callable[[], str | Unavailable | None],
    problem: Callable[[], Problem | PointProblem],
) -> tuple[Verdict, str]:
    if not has_result(row):
        return Verdict.NO_CLAIM, f"its status is {row['status']}"
    if (found := digest()) is None or found != row["input_digest"]:
        changed = isinstance(found, str)
        state = (
            "has changed since it was solved"
            if changed
            else f"is missing or unreadable ({found or 'a pipe'})"
        )
        if not row["current"]:
            return Verdict.NO_CLAIM, f"it is not in the latest batch, and its input {state}"
        return Verdict.WRONG if changed else Verdict.UNCHECKED, f"the input {row['path']} {state}"
    try:
        if row["shards"]:
            with inputs.reporting_unavailable():
                return _check_split(folder, row)
        return _check(folder, row, problem())
    except (Unavailable, OSError) as error:
        return Verdict.UNCHECKED, f"a file cannot be read just now ({error})"
    except ProofError as error:
        return Verdict.WRONG, str(error)
    except Exception as error:
        return Verdict.WRONG, f"its files do not fit the input ({one_line(error)})"


def _check(folder: RunFolder, row: Row, problem: Problem | PointProblem) -> tuple[Verdict, str]:
    _check_size(row, problem.nodes, problem.edges)
    return _verdict(row, load_solution(folder, row, problem), oftcore.verify, core.verify_cycle)


def _check_split(folder: RunFolder, row: Row) -> tuple[Verdict, str]:
    """One shard that holds nothing: the edges stream past, a block at a time."""
    source = source_of(row)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tables = reader.open_tables(source)
        shards = core.LocalShards(tables[0], 1, Options(device="cpu"), memory=0)
        nodes = core.open_shards(shards, *tables, source.reading.undirected)
    _check_size(row, nodes.nodes, shards.edges)
    most_edges = core.most_master_edges(core.usable_memory(), nodes.nodes)
    verify = partial(core.verify_split, shards=shards, most_edges=most_edges)
    solution = load_split_solution(folder, row, nodes, shards)
    return _verdict(row, solution, verify, partial(core.verify_split_cycle, shards=shards))


def _check_size(row: Row, nodes: int, edges: int) -> None:
    if (row["nodes"], row["edges"]) != (nodes, edges):
        raise ProofError(f"the input has {nodes} nodes and {edges} edges, unlike the row")


def _verdict(
    row: Row, solution: Solution, verify: Callable[[Solution], None], verify_cycle: Callable[[Solution], None]
) -> tuple[Verdict, str]:
    if row["no_flows"] and solution.status == Status.UNBOUNDED:
        verify_cycle(solution)
        return Verdict.UNCHECKED, "the cycle is right, but --no-flows saved no flow to show that one exists"
    if row["no_flows"] and solution.status != Status.INFEASIBLE:
        return Verdict.UNCHECKED, "--no-flows saved no flow and no potentials"
    verify(solution)
    return Verdict.VERIFIED, ""
