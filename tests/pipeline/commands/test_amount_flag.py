"""`--amount` and its config key, from the flag to the saved proof."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest


@pytest.fixture(autouse=True)
def routes(oft):
    """3 units fit at a cost of 1, and 4 at a cost of 5."""
    Path("g").mkdir()
    Path("g/edges.csv").write_text("source,target,cost,capacity\na,c,1,3\nb,d,5,4\n")
    Path("g/nodes.csv").write_text("node,supply\na,6\nb,6\nc,-5\nd,-5\n")


@pytest.mark.parametrize(
    ("amount", "status", "objective"), [(5, "optimal", 13), (2.5, "optimal", 2.5), (8, "infeasible", None)]
)
def test_the_saved_proof_is_checked(oft, amount, status, objective):
    row = json.loads(oft("solve", "g", "--amount", amount, "--out", "run", "--json").out)
    assert (row["status"], row["objective"], row["amount"]) == (status, objective, amount)
    assert oft("verify", "run").status == 0


def test_a_sweep_over_amounts_resumes(oft, no_cluster):
    Path("batch.toml").write_text('inputs = ["g"]\nout = "run"\namount = [0, 2, 7]\n')
    for _ in range(2):
        assert oft("run", "--config", "batch.toml").status == 0
    rows = pq.read_table("run/results.parquet").to_pylist()
    assert {row["amount"]: row["objective"] for row in rows} == {0: 0, 2: 2, 7: 23}
    assert len(no_cluster) == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [([2**53 + 1], "below 2^53"), ([-1], "at least 0"), ([1, "--max-flow"], "does not go with")],
)
def test_a_bad_amount(oft, flags, cause):
    result = oft("solve", "g", "--amount", *flags)
    assert result.status == 2 and cause in result.err
