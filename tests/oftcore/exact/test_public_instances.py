import csv
import os
from pathlib import Path

import pytest

import oftcore
from tests.reference import solved

FOLDER = Path(os.environ.get("OFT_INSTANCES", "missing"))
if not (FOLDER / "optima.tsv").exists():
    pytest.skip("OFT_INSTANCES names no folder of instances", allow_module_level=True)
with open(FOLDER / "optima.tsv") as table:
    # The million-node ones are left to the benchmark.
    ROWS = [row for row in csv.DictReader(table, delimiter="\t") if int(row["nodes"]) < 10**6]
RUNS = [(row, "auto") for row in ROWS] + [(row, "always") for row in ROWS if int(row["edges"]) < 200_000]


@pytest.mark.parametrize(("row", "stage"), RUNS, ids=[f"{row['instance']}-{stage}" for row, stage in RUNS])
def test_the_known_optimum(row, stage):
    solution = solved(oftcore.read(FOLDER / row["instance"]), entropic_stage=stage)
    assert (solution.status, solution.objective_exact) == ("optimal", int(row["optimum"]))
