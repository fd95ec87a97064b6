"""Workbooks. Most are written by XlsxWriter, which shares no code with the reader and saves as Excel does."""

import datetime
import re
import zipfile
from math import inf

import openpyxl
import pytest
import xlsxwriter
from openpyxl.worksheet.formula import ArrayFormula

import oftcore
from oftcore import InvalidProblem
from oftcore._io.formats import instance_files, is_instance, peek
from oftcore._io.formats.opening import open_tables
from tests.oftcore.formats.same import edges_of, supplies_of

pytestmark = pytest.mark.filterwarnings("error")

ROUTES = [["From", "To", "Cost (€)", "Capacity"], ["Zürich", 7, 1.234, 3000], ["Zürich", "Bern", 2, None]]
PLACES = [["Node", "Supply", "Demand"], ["Zürich", 4, None], [7, None, 4]]
EXPECTED = [("Zürich", "7", 1.234, 3000, 0), ("Zürich", "Bern", 2, inf, 0)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def save(name="book.xlsx", change=None, corner=(0, 0), **sheets):
    """`change` gets the workbook and its first sheet."""
    with xlsxwriter.Workbook(name) as book:
        for title, rows in (sheets or {"Routes": ROUTES, "Places": PLACES}).items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
        if change:
            change(book, book.worksheets()[0])
    return name


@pytest.mark.parametrize(
    "change",
    [
        None,
        lambda book, sheet: sheet.merge_range("B1:E1", "Cost from plant to shop"),
        lambda book, sheet: sheet.write_formula("E4", "=1000*3", None, 3000),
        lambda book, sheet: sheet.write("E4", " 3000 "),
        lambda book, sheet: sheet.write("D4", 1.234, book.add_format({"num_format": "0.0 €"})),
        lambda book, sheet: sheet.merge_range("B4:B5", "Zürich"),
        lambda book, sheet: sheet.write_blank("XFD2000", None, book.add_format({"bold": True})),
        lambda book, sheet: sheet.write("H4", "a note beside the table"),
        lambda book, sheet: sheet.add_table("B3:E5", {"columns": [{"header": name} for name in ROUTES[0]]}),
        lambda book, sheet: sheet.conditional_format("D4:D5", {"type": "data_bar", "data_bar_2010": True}),
        lambda book, sheet: book.add_worksheet("Notes").write("A1", "Read me"),
    ],
)
def test_one_workbook_with_both_tables(change):
    problem = oftcore.read(save(change=change, corner=(2, 1)))
    assert (edges_of(problem), supplies_of(problem)) == (EXPECTED, {"7": -4, "Bern": 0, "Zürich": 4})
    assert peek("book.xlsx").edges < 20


def test_a_workbook_beside_a_csv_file(folder):
    (folder / "sites.csv").write_text("node,supply\n7,-4\nZürich,4\n")
    assert edges_of(oftcore.read(save(Sheet1=ROUTES), "sites.csv")) == EXPECTED


def test_in_a_folder_a_workbook_gives_way_to_its_export(folder):
    save("edges.xlsx", Sheet1=ROUTES)
    assert not is_instance(".")
    save("nodes.xlsx", Sheet1=PLACES)
    assert is_instance(".") and edges_of(oftcore.read(".")) == EXPECTED
    (folder / "edges.csv").write_text("from,to,cost\nZürich,7,9\n")
    assert oftcore.read(".").cost.tolist() == [9]
    assert instance_files(".") == ["./edges.csv", "./nodes.xlsx"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book, sheet: sheet.write_formula("D3", "=NA()", None, "#N/A"), "'#N/A' is not a number"),
        (lambda book, sheet: sheet.write("D3", "1,500"), "'1,500' is ambiguous"),
        (lambda book, sheet: sheet.write("D3", True), "'True' is not a number"),
        (
            lambda book, sheet: sheet.write(
                "D3", datetime.date(2024, 5, 1), book.add_format({"num_format": 14})
            ),
            "'2024-05-01' is not a number",
        ),
        (lambda book, sheet: sheet.write("B3", 1.23456789012345e17), ".* a spreadsheet has rounded"),
    ],
)
def test_a_bad_cell_is_named_with_its_sheet_and_row(change, message):
    with pytest.raises(InvalidProblem, match=rf"book\.xlsx, sheet 'Routes', row 3, column '\w+': {message}"):
        oftcore.read(save(change=change))


def test_the_decimal_mark_counts_only_for_numbers_typed_as_text():
    problem = oftcore.read(save(change=lambda book, sheet: sheet.write("C3", "2,5")), decimal=",")
    assert problem.cost.tolist() == [1.234, 2.5]


def rewritten(name, change):
    """The workbook with `change` applied to the text of each part."""
    with zipfile.ZipFile(name) as archive:
        parts = {part: archive.read(part).decode() for part in archive.namelist()}
    with zipfile.ZipFile(name, "w") as archive:
        for part, text in parts.items():
            archive.writestr(part, change(text))
    return name


def as_calculated(text):
    return text.replace(' fullCalcOnLoad="1"', "")


def with_prefix(text):
    is_sheet = "<worksheet" in text
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", text).replace("xmlns=", "xmlns:x=") if is_sheet else text


@pytest.mark.parametrize(
    "spelling",
    [
        str,
        with_prefix,
        lambda text: text.replace("<f>", "\n  <f>").replace("</f>", "</f>\n"),
        lambda text: re.sub(r'<c r="\w+"', "<c", text),
        lambda text: re.sub(r'<c r="(\w+)"', r"<c s='0' r='\1'", text).replace(" s='0' r='A", " r='A"),
    ],
)
@pytest.mark.parametrize(
    "saved",
    [
        str,
        lambda text: as_calculated(text).replace("</f><v>0</v>", "</f>"),
        lambda text: as_calculated(text).replace("</f><v>0</v>", "</f><v/>"),
        lambda text: text.replace('fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"'),
    ],
)
def test_a_formula_that_was_never_calculated_is_an_error(saved, spelling):
    save(change=lambda book, sheet: sheet.write("D3", "=D2*2"))
    with pytest.raises(InvalidProblem, match=r"row 3, column 'Capacity': the formula in D3 .* recalculate"):
        oftcore.read(rewritten("book.xlsx", lambda text: spelling(saved(text))))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"A4": "=A2", "B4": "=B2", "C4": "=1+1"}, "row 4, column 'From': the formula in A4"),
        ({"D1": '="Capacity"'}, "row 1: the formula in D1"),
        ({"D2": ArrayFormula("D2:D3", "=C2:C3"), "D3": None}, "column 'Capacity': the formula in D2:D3"),
    ],
)
def test_formulas_with_no_value_are_no_blank_row_or_column(cells, message):
    book = openpyxl.load_workbook(save())
    for place, formula in cells.items():
        book["Routes"][place] = formula
    book.save("book.xlsx")
    with pytest.raises(InvalidProblem, match=message):
        oftcore.read("book.xlsx")


def test_a_calculated_zero_and_a_calculated_empty_string_are_values():
    def add(book, sheet):
        sheet.write("C3", "=1-1")
        sheet.write_formula("D3", '=""', None, "?")

    problem = oftcore.read(rewritten(save(change=add), lambda text: as_calculated(text).replace(">?<", "><")))
    assert edges_of(problem)[1] == ("Zürich", "Bern", 0, inf, 0)


def test_a_value_from_before_the_last_change_gives_a_warning():
    save(change=lambda book, sheet: sheet.write_formula("D3", "=D2*2", None, 5))
    with pytest.warns(UserWarning, match="formulas in 'D3' may be out of date"):
        oftcore.read(rewritten("book.xlsx", lambda text: text.replace("124519", "191029")))


def test_a_formula_in_an_unused_column_is_only_unused_data():
    save(change=lambda book, sheet: sheet.write_column("E1", ["toll", "=C2", "=C3"]))
    with pytest.warns(UserWarning, match="'toll' is not part of the model"):
        assert edges_of(oftcore.read("book.xlsx")) == EXPECTED


def test_strict_open_xml_is_named():
    usual = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    rewritten(save(), lambda text: text.replace(usual, "http://purl.oclc.org/ooxml/spreadsheetml/main"))
    with pytest.raises(InvalidProblem, match="Strict Open XML"):
        oftcore.read("book.xlsx")


@pytest.mark.parametrize("corners", [("A1", "F1"), ("A1", "E1"), ("F1", "A1"), ("B2", "H4")])
@pytest.mark.parametrize("limits", [[], ["Capacity", 8, 9, None]])
def test_two_tables_side_by_side_share_no_column(corners, limits):
    places = [[*row, *limits[number : number + 1]] for number, row in enumerate([*PLACES, ["Bern", 0, 0]])]

    def add(book, sheet):
        for corner, rows in zip(corners, (ROUTES, places), strict=True):
            top, left = xlsxwriter.utility.xl_cell_to_rowcol(corner)
            for number, row in enumerate(rows):
                sheet.write_row(top + number, left, row)

    problem = oftcore.read(save(change=add, Both=[]))
    assert (edges_of(problem), supplies_of(problem)) == (EXPECTED, {"7": -4, "Bern": 0, "Zürich": 4})
    assert problem.node_capacity[[0, 2]].tolist() == [9, 8] if limits else problem.node_capacity is None


def test_a_merged_amount_gives_a_warning():
    with pytest.warns(UserWarning, match="each row of the merged cells 'D2:D3' got their value"):
        problem = oftcore.read(save(change=lambda book, sheet: sheet.merge_range("D2:D3", 5)))
    assert problem.capacity.tolist() == [5, 5]


def test_of_two_sheets_that_fit_the_name_decides_or_else_a_warning_tells():
    assert oftcore.read(save(Old=ROUTES[:2], Edges=ROUTES, Places=PLACES)).edges == 2
    with pytest.warns(UserWarning, match="the sheet 'May' was taken as the edges, and not 'June'"):
        assert oftcore.read(save(May=ROUTES[:2], June=ROUTES, Places=PLACES)).edges == 1


def test_other_columns_are_kept():
    def add(book, sheet):
        sheet.write_column("E1", ["day", datetime.date(2024, 5, 1)], book.add_format({"num_format": 14}))

    assert open_tables(save(change=add))[0].original("day").to_pylist() == ["2024-05-01", None]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"Routes": ROUTES}, "has the edges, but no sheet of nodes"),
        ({"Routes": ROUTES, "Sites": [["site", "supply"]]}, "sheet 'Sites', row 1: no column is named node"),
        ({"Empty": []}, "the workbook is empty"),
    ],
)
def test_a_workbook_that_lacks_a_table(sheets, message):
    with pytest.raises(InvalidProblem, match=message):
        oftcore.read(save(**sheets))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("a.xlsx", lambda data: data[: len(data) // 2], "damaged or no xlsx"),
        ("a.xlsx", lambda data: b"from,to,cost\n", "damaged or no xlsx"),
        ("a.xlsx", lambda data: b"\xd0\xcf\x11\xe0" + data, "a password or the old xls format"),
        ("a.ods", bytes, "save it as xlsx or CSV"),
    ],
)
def test_files_that_are_no_workbook(folder, name, change, message):
    (folder / name).write_bytes(change((folder / save()).read_bytes()))
    with pytest.raises(InvalidProblem, match=message):
        oftcore.read(name)


def test_a_workbook_that_expands_without_bound_is_refused():
    with zipfile.ZipFile(save(), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet3.xml", b" " * 2**26)
    with pytest.raises(InvalidProblem, match="over 250 times its size"):
        oftcore.read("book.xlsx")
