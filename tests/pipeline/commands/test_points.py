"""Two tables of points, through `oft solve`, `oft run`, `oft verify` and `oft report`."""

import json
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest

DEPOTS = "name,x,y,supply\nMill,0,0,1\nPort,4,0,2\n"
SHOPS = "id,x,y,demand\n7,4,1,1\n9,0,2,2\n"
FILES = ("depots.csv", "shops.csv")


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "depots.csv").write_text(DEPOTS)
    (tmp_path / "shops.csv").write_text(SHOPS)


def solved(oft, sources, sinks, *flags):
    Path("depots.csv").write_text(sources)
    Path("shops.csv").write_text(sinks)
    return json.loads(oft("solve", *FILES, *flags, "--json").out)


@pytest.mark.parametrize("saving", [(), ("--out", "run")])
def test_flows_to_writes_the_pairs_that_carry_flow(oft, saving):
    result = oft("solve", *FILES, "--metric", "sqeuclidean", "--flows-to", "plan.csv", *saving)
    assert (result.status, "warning" in result.out) == (0, False)
    assert "x='x', y='y', supply='supply', node='name', demand='demand', node='id'" in result.out
    plan = pd.read_csv("plan.csv")
    assert list(plan) == ["source", "target", "flow", "cost"]
    assert plan.to_numpy().tolist() == [["Mill", 9, 1, 4], ["Port", 7, 1, 1], ["Port", 9, 1, 20]]


@pytest.mark.parametrize(
    ("sources", "sinks", "flags", "objective"),
    [
        (DEPOTS, SHOPS, "--metric cityblock", 9),
        (DEPOTS, SHOPS, "--metric cityblock --amount 2", 3),
        (DEPOTS, SHOPS.replace(",2\n", ",9\n"), "--metric cityblock --unbalanced", 9),
        ("x\n0\n1\n", "x\n5\n", "--metric euclidean", 4.5),
        ("z,y,x\n1,2,2\n", "X,Y,Z\n0,0,0\n", "--metric euclidean", 3),
        ("Longitude;Latitude\n135,5;0\n", "lat,lng\n0,-134.5\n", "--metric haversine", 10007.557),
        (
            "r,g,b,n\n1,2,2,2\n",
            "b,g,r,m\n0,0,1,2\n",
            "--metric sqeuclidean --coordinates r,g,b --column supply=n --column demand=m",
            16,
        ),
    ],
)
def test_the_columns_are_found(oft, sources, sinks, flags, objective):
    row = solved(oft, sources, sinks, *flags.split())
    assert (row["status"], row["warnings"]) == ("optimal", [])
    assert row["objective"] == pytest.approx(objective)


@pytest.mark.parametrize(
    ("sources", "sinks", "flags", "message"),
    [
        (
            DEPOTS,
            SHOPS.replace("0,2,2", "nan,2,2"),
            "--metric euclidean",
            "shops.csv, line 3, column 'x': the value is NaN",
        ),
        (
            DEPOTS.replace("4,0", "4,"),
            SHOPS,
            "--metric euclidean",
            "line 3, column 'y': the value is missing",
        ),
        (
            DEPOTS,
            SHOPS.replace("2,2", "2,-2"),
            "--metric euclidean",
            "line 3, column 'demand': -2 is negative",
        ),
        (
            DEPOTS,
            SHOPS.replace("9,", "7,"),
            "--metric euclidean",
            "line 3, column 'id': node 7 is listed twice",
        ),
        (DEPOTS, "x,y,z\n1,2,3\n", "--metric euclidean", "the dimensions differ"),
        (DEPOTS, "x,y\n", "--metric euclidean", "shops.csv: has no points"),
        (SHOPS, DEPOTS, "--metric euclidean", "the sources come first"),
        (DEPOTS, SHOPS, "--metric haversine", "no column is named lat or lon"),
        (DEPOTS, SHOPS, "--metric cosine --coordinates x,h", "no column is named 'h'"),
        (
            "lat,lon\n0,0\n",
            "lat,lon\n0,0\n91,0\n",
            "--metric haversine",
            "shops.csv, line 3: the latitude 91.0",
        ),
        (DEPOTS, SHOPS, "", "if the tables hold points, give --metric"),
    ],
)
def test_bad_tables_name_their_fault(oft, sources, sinks, flags, message):
    row = solved(oft, sources, sinks, *flags.split())
    assert row["status"] == "invalid" and message in row["message"]


@pytest.mark.parametrize(
    ("sources", "sinks", "warning"),
    [
        ("x,people\n0,5\n1,7\n", "x\n0\n", "each point has the same supply; --column supply=people"),
        ("name,x\nAsh,0\nAsh,1\n", "x\n0\n", "points go by their rows"),
        ("lat,lon\n0,0\n", "lat,lon\n1,1\n", "haversine gives kilometres"),
    ],
)
def test_what_may_be_misread_gives_a_warning(oft, sources, sinks, warning):
    row = solved(oft, sources, sinks, "--metric", "euclidean")
    assert row["status"] == "optimal" and len(row["warnings"]) == 1 and warning in row["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--metric l2", "metric must be one of sqeuclidean"),
        ("--coordinates x,y", "coordinates needs a metric"),
        ("--metric cosine --coordinates x,x", "distinct column names"),
        ("--metric cosine --by day", "does not go with by"),
        ("--metric cosine --flows-to shops.csv", "would change the instance itself"),
    ],
)
def test_flags_that_do_not_fit_are_refused(oft, flags, message):
    result = oft("solve", *FILES, *flags.split())
    assert result.status == 2 and message in result.err


def test_a_batch_is_saved_resumed_verified_and_drawn(oft, no_cluster, bench):
    random, optimum = np.random.default_rng(0), {}
    for name, axes, count in (("flat", "xy", 120), ("solid", "xyz", 1700), ("line", "x", 5)):
        x, y = random.random((count, len(axes))), random.random((40, len(axes)))
        optimum[name] = ot.emd2([], [], ot.dist(x, y))
        (bench.inputs / name).mkdir(parents=True)
        pd.DataFrame(x, columns=list(axes)).to_parquet(bench.inputs / name / "sources.parquet")
        pd.DataFrame(y, columns=list(axes)).to_csv(bench.inputs / name / "sinks.csv", index=False)
    (bench.inputs / "short").mkdir()
    (bench.inputs / "short/sources.csv").write_text(DEPOTS)
    (bench.inputs / "short/sinks.csv").write_text(SHOPS.replace(",2\n", ",9\n"))
    assert "tables of points need --metric" in oft("run", bench.inputs, "--out", bench.out).err
    bench.add("graph")

    def run(metric):
        no_cluster.clear()
        oft("run", bench.inputs, "--out", bench.out, "--metric", metric)
        return sorted(no_cluster)

    assert run("euclidean") == ["flat", "graph", "line", "short", "solid"]
    assert run("sqeuclidean") == ["flat", "line", "short", "solid"]
    assert run("sqeuclidean") == []
    results = pd.read_parquet(bench.out / "results.parquet").set_index("job")
    assert results["objective"][list(optimum)].to_dict() == pytest.approx(optimum)
    assert (results["status"]["short"], results["edges"]["flat"]) == ("infeasible", 120 * 40)
    assert "5 jobs: 5 verified" in oft("verify", bench.out).out

    assert oft("report", bench.out).status == 0
    page = (bench.out / "report.html").read_text()
    assert page.count('aria-label="The plan of') == 3 and "1,700 sources, 40 sinks" in page

    with open(bench.inputs / "line/sinks.csv", "a") as file:
        file.write("0.5\n")
    assert "line: wrong" in oft("verify", bench.out).out
    assert run("sqeuclidean") == ["line"]


@pytest.mark.parametrize(
    ("kind", "column", "values", "fault"),
    [
        ("flows", "flow", [1, 2, 0], "out of balance"),
        ("flows", "target", [7, 7, 9], "does not match"),
        ("flows", "cost", [4, 1, 2], "another cost"),
        ("flows", "edge", [1, 2, 4], "no pair 4"),
        ("potentials", "potential", [0, 0, 0, 0], "do not prove"),
        ("potentials", "side", ["sink"] * 4, "does not match"),
    ],
)
def test_verify_finds_an_altered_table(oft, kind, column, values, fault):
    import pyarrow as pa
    import pyarrow.parquet as pq

    oft("solve", *FILES, "--metric", "sqeuclidean", "--out", "run")
    assert oft("verify", "run").status == 0
    table = pq.read_table(path := f"run/{kind}/depots.parquet")
    pq.write_table(table.set_column(table.column_names.index(column), column, pa.array(values)), path)
    result = oft("verify", "run")
    assert result.status == 1 and fault in result.out
