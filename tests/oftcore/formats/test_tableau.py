"""Cost tableaux, with their amounts in the margins or in a node table."""

import csv
import io
from math import inf

import openpyxl
import pyarrow as pa
import pytest

import oftcore
from oftcore import InvalidProblem
from oftcore._io.formats import read_coordinates
from oftcore._io.formats.opening import open_tables
from tests.oftcore.formats.same import edges_of, supplies_of

pytestmark = pytest.mark.filterwarnings("error")

TABLEAU = ",Rome,Bern,Oslo,Supply\nMill,2,7.5,5,3\nFarm,6,1,,7\nDemand,5,4,1,\n"
MATRIX = ",Rome,Bern,Oslo\nMill,2,7.5,5\nFarm,6,1,\n"
AMOUNTS = "node,supply,demand\nOslo,,1\nFarm,7,\nMill,3,\nBern,,4\nRome,,5\n"
PAIRS = [
    ("Mill", "Rome", 2),
    ("Mill", "Bern", 7.5),
    ("Mill", "Oslo", 5),
    ("Farm", "Rome", 6),
    ("Farm", "Bern", 1),
]
SUPPLIES = {"Mill": 3, "Farm": 7, "Rome": -5, "Bern": -4, "Oslo": -1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_csv(text, name="costs.csv"):
    with open(name, "w") as file:
        file.write(text)
    return name


def as_book(*texts, change=None):
    book = openpyxl.Workbook()
    for text in texts:
        sheet = book.create_sheet()
        for row in csv.reader(io.StringIO(text)):
            sheet.append([float(each) if each.replace(".", "").isdigit() else each or None for each in row])
    if change:
        change(book.worksheets[1])
    book.save("costs.xlsx")
    return "costs.xlsx"


def transposed(text):
    return "".join(",".join(row) + "\n" for row in zip(*csv.reader(io.StringIO(text)), strict=True))


def assert_is_the_example(problem):
    assert edges_of(problem) == [(*pair, inf, 0) for pair in PAIRS]
    assert list(supplies_of(problem).items()) == list(SUPPLIES.items())


@pytest.mark.parametrize("save", [as_csv, as_book])
@pytest.mark.parametrize(
    "text",
    [
        TABLEAU,
        transposed(TABLEAU),
        "source" + TABLEAU.replace("1,\n", "1,10\n").replace("1,,", "1,-,"),
        "Supply plan\n\nFrom \\ To" + TABLEAU.replace("1,\n", "1\n") + "\nSource: our books\n",
        TABLEAU.replace("Supply", "Capacity (t)").replace("Demand", "Required"),
        "".join(f",,{line}\n\n" for line in TABLEAU.splitlines()),
        ",Supply,Rome,Bern,Oslo\nDemand,,5,4,1\nMill,3,2,7.5,5\n\nFarm,7,6,1,\n",
    ],
)
def test_a_tableau_with_margins(save, text):
    assert_is_the_example(oftcore.read(path := save(text)))
    assert read_coordinates(path) is None


def test_its_optimum_and_its_plan():
    solution = oftcore.solve(oftcore.read(as_csv(TABLEAU.replace(",", ";").replace(".", ","))))
    assert solution.objective == 2 * 2 + 5 + 3 * 6 + 4
    assert open_tables("costs.csv")[0].plan(pa.array(solution.flow)).to_pydict() == {
        "source": ["Mill", "Farm"],
        "Rome": [2, 3],
        "Bern": [0, 4],
        "Oslo": [1, None],
    }


def test_margins_of_any_name():
    path = as_csv(TABLEAU.replace("Supply", "Angebot").replace("Demand", "Bedarf"))
    assert_is_the_example(oftcore.read(path, columns={"supply": "angebot", "demand": "Bedarf"}))
    with pytest.raises(InvalidProblem, match="a cost tableau needs a column named supply"):
        oftcore.read(path)


@pytest.mark.parametrize("matrix", [MATRIX, transposed(MATRIX), "Costs\nfrom" + MATRIX])
def test_the_amounts_may_be_in_a_node_table(matrix):
    assert_is_the_example(oftcore.read(as_csv(matrix), as_csv(AMOUNTS, "amounts.csv")))
    assert_is_the_example(oftcore.read(as_book(matrix, AMOUNTS)))


@pytest.mark.parametrize(
    "files",
    [
        [",1,2,supply\n1,5,6,7\n2,9,8,3\ndemand,4,6,\n"],
        [",1,2\n1,5,6\n2,9,8\n", "node,supply,demand\n2,3,6\n1,7,4\n"],
        [",1,2\n1,5,6\n2,9,8\n", "node,supply\n1,7\n2,3\n1,-4\n2,-6\n"],
    ],
)
def test_a_place_may_be_a_source_and_a_sink(files):
    solution = oftcore.solve(oftcore.read(*map(as_csv, files, ("costs.csv", "amounts.csv"))))
    assert solution.objective == 4 * 5 + 3 * 6 + 3 * 8
    assert solution.to_flow_dict() == {"1": {"1": 4, "2": 3}, "2": {"1": 0, "2": 3}}


def test_a_source_with_no_allowed_pair_keeps_its_place():
    problem = oftcore.read(as_csv(",9,8,supply\n3,,,0\n1,4,5,2\ndemand,1,1\n"))
    assert (problem.node_ids.to_pylist(), problem._shape) == ([3, 1, 9, 8], (2, 2))


@pytest.mark.parametrize("edges", ["a,b,price\n1,2,3\n2,3,1\n", "1,2,3\n2,3,1\n3,1,2\n"])
def test_an_edge_list_is_never_taken_for_a_tableau(edges):
    with pytest.raises(InvalidProblem, match="no column is named source"):
        oftcore.read(as_csv(edges), as_csv("node,supply\n1,2\n2,0\n3,-2\n", "nodes.csv"))


def test_an_edge_list_that_has_a_tableaus_words_stays_one():
    edges = as_csv("from,to,cost,capacity\nMill,Demand,1,5\nDemand,7,2,5\n")
    assert oftcore.read(edges, as_csv("node,supply\nMill,2\n7,-2\n", "nodes.csv")).cost.tolist() == [1, 2]
    with pytest.raises(InvalidProblem, match="lacks the nodes"):
        oftcore.read(edges)


def test_a_place_may_have_a_margins_rarer_name():
    problem = oftcore.read(as_csv(TABLEAU.replace("Rome", "Stock").replace("Mill", "Orders")))
    assert list(supplies_of(problem).values()) == list(SUPPLIES.values())


def test_a_dimacs_file_may_still_be_named_csv():
    assert oftcore.read(as_csv("c costs\np min 2 1\na 1 2 0 5 3\n")).cost.tolist() == [3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.5", "M", "line 2, 'Mill' to 'Bern', column 'cost': 'M' is not a number"),
        ("7.5", "7,5", "line 2: '3' stands in a column with no name"),
        (",,7", ",,", "line 3, at 'Farm': the supply is missing"),
        (",,7", ",,-7", "line 3, at 'Farm', column 'supply': is negative"),
        ("Farm", "", "line 3: this row of the tableau has no name"),
        ("Farm", "Total", "'Total' looks like a row of totals"),
        (",,7", ",,NA", "the supply is missing"),
        ("Oslo", "Rome", "more than one column is named 'Rome'"),
        ("5,4,1,\n", "5,4", "line 4: expected 5 fields and found 3"),
    ],
)
def test_faults(old, new, message):
    with pytest.raises(InvalidProblem, match=message):
        oftcore.read(as_csv(TABLEAU.replace(old, new)))


def test_a_fault_in_the_amounts_is_named_as_such():
    with pytest.raises(InvalidProblem, match=r"amounts.csv, line 3, column 'node': the node id is missing"):
        oftcore.read(as_csv(MATRIX), as_csv(AMOUNTS.replace("Farm", ""), "amounts.csv"))


def test_amounts_given_twice_are_refused():
    with pytest.raises(InvalidProblem, match="has its own amounts"):
        oftcore.read(as_csv(TABLEAU), as_csv(AMOUNTS, "amounts.csv"))


def test_a_formula_with_no_value_is_no_forbidden_pair():
    assert_is_the_example(oftcore.read(as_book(TABLEAU.replace("1,\n", "1,=SUM(E2:E3)\n"))))
    with pytest.raises(InvalidProblem, match="row 3: the formula in D3 was not calculated"):
        oftcore.read(as_book(TABLEAU.replace("1,,", "1,=C3,")))


def test_a_merged_cost_is_no_forbidden_pair():
    with pytest.warns(UserWarning, match="merged cells 'C3:D3'"):
        problem = oftcore.read(as_book(TABLEAU, change=lambda sheet: sheet.merge_cells("C3:D3")))
    assert problem.cost.tolist() == [2, 7.5, 5, 6, 1, 1]


def test_other_numbers_on_the_sheet_are_reported():
    with pytest.warns(UserWarning, match="beside or below the tableau were not read"):
        assert_is_the_example(oftcore.read(as_book(TABLEAU + "\n" + MATRIX)))
