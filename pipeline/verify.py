"""`oft verify`: check the saved flows and proofs against the inputs, without the solver."""

import itertools
from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from functools import cache, partial
from operator import itemgetter

import oftcore
from oftcore import Problem, ProofError, Status
from pipeline import inputs
from pipeline.console import say
from pipeline.errors import one_line
from pipeline.rows import Row
from pipeline.store.folder import RunFolder
from pipeline.store.proofs import load_solution
from pipeline.text import counted, stored_path


class Verdict(StrEnum):
    VERIFIED = "verified"
    WRONG = "wrong"
    UNCHECKED = "not checked"
    NO_CLAIM = "with nothing to check"


def verify_run(run: str) -> int:
    """Returns the exit status: 0 only if the run is complete and every claim in it is proven."""
    folder = RunFolder.existing(run)
    saved = sorted(folder.read_rows().values(), key=itemgetter("path", "job"))
    verdicts: Counter[Verdict] = Counter()
    for stored, rows in itertools.groupby(saved, itemgetter("path")):
        # The jobs of a sweep share one reading of their instance.
        path = stored_path(stored)
        digest, problem = cache(partial(inputs.digest, path)), cache(partial(oftcore.read, path))
        for row in rows:
            verdict, reason = _judge(folder, row, digest, problem)
            verdicts[verdict] += 1
            if reason:
                say(f"{row['job']}: {verdict}: {reason}")
    missing = max(0, folder.read_manifest()["jobs"] - sum(row["current"] for row in saved))
    parts = [f"{verdicts[verdict]:,} {verdict}" for verdict in Verdict if verdicts[verdict]]
    parts += [f"{missing:,} without a row"] * bool(missing)
    say(f"{counted(len(saved) + missing, 'job')}: {', '.join(parts)}")
    return 1 if verdicts[Verdict.WRONG] or verdicts[Verdict.UNCHECKED] or missing else 0


def _judge(
    folder: RunFolder, row: Row, digest: Callable[[], str | None], problem: Callable[[], Problem]
) -> tuple[Verdict, str]:
    status = row["status"]
    empty_handed = status == Status.LIMIT and row["objective"] is None and row["lower_bound"] is None
    if empty_handed or status in (Status.INVALID, Status.FAILED):
        return Verdict.NO_CLAIM, f"its status is {status}"
    if digest() is None or digest() != row["input_digest"]:
        change = "is missing or unreadable" if digest() is None else "has changed since it was solved"
        if not row["current"]:
            return Verdict.NO_CLAIM, f"it is not in the latest batch, and its input {change}"
        return Verdict.WRONG, f"the input {row['path']} {change}"
    try:
        return _check(folder, row, problem())
    except ProofError as error:
        return Verdict.WRONG, str(error)
    except Exception as error:
        return Verdict.WRONG, f"its files do not fit the input ({one_line(error)})"


def _check(folder: RunFolder, row: Row, problem: Problem) -> tuple[Verdict, str]:
    if (row["nodes"], row["edges"]) != (problem.nodes, problem.edges):
        raise ProofError(f"the input has {problem.nodes} nodes and {problem.edges} edges, unlike the row")
    solution = load_solution(folder, row, problem)
    if row["no_flows"] and solution.status == Status.UNBOUNDED:
        from oftcore._proof.certificates import check_cycle

        check_cycle(problem, solution.cycle)
        return Verdict.UNCHECKED, "the cycle is right, but --no-flows saved no flow to show that one exists"
    if row["no_flows"] and solution.status != Status.INFEASIBLE:
        return Verdict.UNCHECKED, "--no-flows saved no flow and no potentials"
    oftcore.verify(solution)
    return Verdict.VERIFIED, ""
