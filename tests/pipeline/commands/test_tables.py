"""From people's own tables to their flows, through `oft solve` and `oft run`."""

# ruff: noqa: RUF001
import csv
import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

ROUTES = """route,from,to,note,cost,capacity
007,Mill,Depot,=1+1,2,8
008,Depot,Shop,"wet, slow",1,
009,Mill,Shop,,5,20
010,Shop,Mill,back,9,20
"""
SITES = "site,supply\nMill,10\nShop,-10\n"
# Eight units go through the depot at 3, and two directly at 5.
OPTIMUM, FLOWS = 34, [8, 8, 2, 0]
FILES = ("routes.csv", "sites.csv", "--column", "node=site")


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "routes.csv").write_text(ROUTES)
    (tmp_path / "sites.csv").write_text(SITES)


def solved(oft, *arguments):
    return json.loads(oft("solve", *arguments, "--json").out)


def test_solve_shows_its_columns_the_largest_flows_and_what_it_saved(oft, tmp_path):
    result = oft("solve", *FILES)
    assert (result.status, "warning" in result.out) == (0, False)
    assert "source='from', target='to', cost='cost', capacity='capacity', node='site'" in result.out
    lines = [line.split() for line in result.out.splitlines()]
    start = lines.index(["source", "target", "flow"])
    assert lines[start + 1 : start + 4] == [
        ["Mill", "Depot", "8"],
        ["Depot", "Shop", "8"],
        ["Mill", "Shop", "2"],
    ]
    assert "Nothing was saved" in result.out
    for _ in ("solved", "kept"):
        out = oft("solve", *FILES, "--out", "run", "--flows-to", "new/flows.csv").out
        assert f"Saved in {tmp_path}/run: results.parquet, flows/routes.parquet, potentials/" in out
        assert f"in {tmp_path}/new/flows.csv" in out
        assert list(pd.read_csv("new/flows.csv").flow) == FLOWS
        Path("new/flows.csv").unlink()


@pytest.mark.parametrize("flags", [(), ("--time-limit", 600)])
def test_flows_to_keeps_every_row_and_column_and_writes_no_formula(oft, flags):
    oft("solve", *FILES, "--flows-to", "flows.csv", *flags)
    with open("flows.csv", newline="") as file:
        written = list(csv.reader(file))
    given = list(csv.reader(ROUTES.replace("=1+1", "'=1+1").splitlines()))
    assert written == [[*row, str(flow)] for row, flow in zip(given, ["flow", *FLOWS], strict=True)]


def test_flows_to_loses_no_column_whose_name_is_taken(oft):
    Path("routes.csv").write_text("from,to,cost,tag,tag,Flow\nMill,Shop,2,a,b,old\n")
    oft("solve", *FILES, "--flows-to", "flows.parquet")
    (row,) = pd.read_parquet("flows.parquet").to_dict("records")
    assert list(row.items())[3:] == [("tag", "a"), ("tag.1", "b"), ("input_flow", "old"), ("flow", 10)]


def test_a_tableau_gives_its_plan_back_in_its_own_layout(oft):
    Path("costs.csv").write_text("from,Shop,Mill,Supply\nMill,3,1,5\nFarm,2,,4\nDemand,6,3,\n")
    assert solved(oft, "costs.csv", "--flows-to", "plan.csv", "--out", "run")["objective"] == 17
    with open("plan.csv", newline="") as file:
        assert list(csv.reader(file)) == [["from", "Shop", "Mill"], ["Mill", "2", "3"], ["Farm", "4", ""]]
    assert (oft("verify", "run").status, oft("report", "run").status) == (0, 0)


def test_a_tableau_with_scenarios_of_amounts(oft):
    Path("costs.csv").write_text(",Shop,Mill\nMill,3,1\nFarm,2,\n")
    Path("days.csv").write_text("day,node,supply,demand\n1,Mill,5,3\n1,Shop,,2\n2,Farm,4,\n2,Shop,,4\n")
    oft("solve", "costs.csv", "days.csv", "--by", "day", "--flows-to", "plan.csv")
    assert pd.read_csv("plan.csv").query("flow > 0").values.tolist() == [
        ["Mill", "Shop", 3, 1, 2],
        ["Mill", "Mill", 1, 1, 3],
        ["Farm", "Shop", 2, 2, 4],
    ]


def test_flows_to_of_a_dimacs_file(bench, oft):
    bench.add("a")
    oft("solve", "in/a.min", "--flows-to", "flows.csv")
    assert pd.read_csv("flows.csv")[["source", "target", "flow"]].values.tolist() == [
        [1, 3, 1],
        [1, 2, 1],
        [2, 3, 1],
    ]


def test_flows_to_overwrites_neither_an_input_nor_an_earlier_answer_with_none(oft):
    assert (oft("solve", *FILES, "--flows-to", "routes.csv").status, Path("routes.csv").read_text()) == (
        2,
        ROUTES,
    )
    Path("flows.csv").write_text("earlier")
    Path("sites.csv").write_text(SITES.replace("10", "99"))
    result = oft("solve", *FILES, "--flows-to", "flows.csv")
    assert (result.status, "not written" in result.err, Path("flows.csv").read_text()) == (1, True, "earlier")


def test_an_undirected_flow_from_target_to_source_is_negative(oft):
    Path("routes.csv").write_text("from,to,cost\nDepot,Mill,2\nDepot,Shop,1\n")
    assert solved(oft, *FILES, "--out", "run")["status"] == "infeasible"
    assert solved(oft, *FILES, "--out", "run", "--undirected", "--flows-to", "flows.csv")["objective"] == 30
    assert list(pd.read_csv("flows.csv").flow) == [-10, 10]
    assert oft("verify", "run")[:2] == (0, "1 job: 1 verified\n")


@pytest.mark.parametrize(("supply_type", "mill", "shop"), [("leq", 50, -10), ("geq", 10, -50)])
def test_supplies_as_limits(oft, supply_type, mill, shop):
    Path("sites.csv").write_text(f"site,supply\nMill,{mill}\nShop,{shop}\n")
    row = solved(oft, *FILES, "--supply-type", supply_type, "--out", "run")
    assert (row["objective"], row["shipped"], oft("verify", "run").status) == (OPTIMUM, 10, 0)


def test_a_workbook_with_both_tables(oft):
    book = openpyxl.Workbook()
    for title, text in (("Routes", ROUTES.replace("=1+1", "")), ("Sites", SITES)):
        sheet = book.create_sheet(title)
        for row in csv.reader(text.splitlines()):
            sheet.append(row)
    book.save("plan.xlsx")
    row = solved(oft, "plan.xlsx", "--column", "node=site", "--flows-to", "flows.csv", "--out", "run")
    assert (row["job"], row["objective"], list(pd.read_csv("flows.csv").flow)) == ("plan", OPTIMUM, FLOWS)
    assert oft("verify", "run").status == 0


def test_a_run_remembers_how_its_inputs_were_read(oft, bench, no_cluster):
    Path("routes.csv").write_bytes("from\tto\tцена\tвес\nЗавод\tЛавка\t1,250\t7\n".encode("cp1251"))
    Path("sites.csv").write_bytes("node\tsupply\nЗавод\t4\nЛавка\t-4\n".encode("cp1251"))
    reading = ("--nodes", "sites.csv", "--encoding", "cp1251", "--decimal", ",", "--column", "capacity=")
    command = ("run", "routes.csv", "--out", "run", *reading, "--column")
    assert (oft(*command, "cost=цена").status, bench.rows()["routes"]["objective"]) == (0, 5)
    assert set(pd.read_parquet("run/potentials").node) == {"Завод", "Лавка"}
    assert oft("verify", "run").status == 0
    assert (oft(*command, "cost=цена").status, no_cluster) == (0, ["routes"])
    # A slip in a name costs no result.
    assert (oft(*command, "cost=price").status, bench.rows()["routes"]["objective"]) == (1, 5)
    assert (oft(*command, "cost=вес").status, bench.rows()["routes"]["objective"]) == (0, 28)
    Path("sites.csv").write_text("node\tsupply\n")
    assert "has changed" in oft("verify", "run").out


def test_another_node_table_is_another_instance(oft, bench):
    Path("busy.csv").write_text(SITES.replace("10", "12"))
    for nodes in ("sites.csv", "busy.csv"):
        oft("solve", "routes.csv", nodes, "--column", "node=site", "--out", "run")
    assert sorted(row["objective"] for row in bench.rows().values()) == [OPTIMUM, OPTIMUM + 10]


def test_a_readers_warning_names_the_flag_that_settles_it(oft):
    Path("routes.csv").write_text(ROUTES.replace("capacity", "capacity_pallets"))
    assert "--column capacity=capacity_pallets" in oft("solve", *FILES).out
    result = oft("solve", *FILES, "--json")
    assert json.loads(result.out)["warnings"][0] in result.err
    row = solved(oft, *FILES, "--column", "capacity=capacity_pallets")
    assert (row["objective"], row["warnings"]) == (OPTIMUM, [])


def test_tables_that_a_search_passes_over_are_named(oft, bench, no_cluster):
    bench.add("a")
    assert "Notice" not in oft("run", "in", "--out", "run").err
    (bench.inputs / "north").mkdir()
    for name in ("routes.csv", "sites.csv"):
        Path(name).rename(bench.inputs / "north" / name)
    notice = f"passed over routes.csv and sites.csv in {bench.inputs}/north/"
    result = oft("run", "in", "--out", "run")
    assert (result.status, notice in result.err, notice in oft("status", "run").out) == (0, True, True)
    assert notice in Path(oft("report", "run").out.strip()).read_text()
    result = oft("solve", "in/north")
    assert (result.status, notice in result.err) == (2, True)
