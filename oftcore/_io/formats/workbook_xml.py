"""What openpyxl leaves out when it streams a workbook: formulas, their saved values, and merged cells.

The element and attribute names are those of ECMA-376, part 1. They are matched in any namespace.
"""

import zipfile
from typing import IO, NamedTuple
from xml.etree import ElementTree

_STRICT = "http://purl.oclc.org/ooxml/"
# XlsxWriter states this version of the calculation engine in every file.
_XLSXWRITER = "124519"


class Area(NamedTuple):
    """A rectangle of cells, both ends included. Rows count from 1, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int
    name: str

    @staticmethod
    def named(name: str) -> "Area":
        from openpyxl.utils.cell import range_boundaries

        left, top, right, bottom = range_boundaries(name)
        return Area(top or 1, bottom or 2**20, (left or 1) - 1, (right or 2**14) - 1, name)


class Settings(NamedTuple):
    """`is_pending`: the workbook says that its formulas are still to be calculated.

    `may_be_stale`: so a saved value may date from before the last change. XlsxWriter cannot change a file,
    and what it saves is either 0 or a value that its caller has just worked out.
    """

    is_strict: bool
    is_pending: bool = False
    may_be_stale: bool = False


class Marks(NamedTuple):
    """The formulas whose value is `unknown`, those whose value may be `stale`, and the `merged` cells."""

    unknown: list[Area]
    stale: list[Area]
    merged: list[Area]


def settings_of(archive: zipfile.ZipFile) -> Settings:
    part = "xl/workbook.xml"
    if "_rels/.rels" in archive.namelist():
        for link in ElementTree.fromstring(archive.read("_rels/.rels")):
            if link.get("Type", "").endswith("/officeDocument"):
                part = link.get("Target", part).lstrip("/")
    root = ElementTree.fromstring(archive.read(part))
    stated = next((element.attrib for element in root.iterfind("{*}calcPr")), {})
    on, off = ("1", "true"), ("0", "false")
    is_pending = (
        stated.get("fullCalcOnLoad") in on
        or stated.get("calcCompleted") in off
        or (stated.get("calcMode") == "manual" and stated.get("calcOnSave") in off)
    )
    return Settings(_STRICT in root.tag, is_pending, is_pending and stated.get("calcId") != _XLSXWRITER)


def marks_of(sheet: IO[bytes], settings: Settings) -> Marks:
    marks, row = Marks([], [], []), 0
    for _, element in ElementTree.iterparse(sheet):
        tag = element.tag
        if tag.endswith("}row"):
            row = int(float(element.get("r", row + 1)))
            if next(element.iter(f"{tag[:-3]}f"), None) is not None:
                _note_formulas(element, row, settings, marks)
            element.clear()
        elif tag.endswith("}mergeCell"):
            marks.merged.append(Area.named(element.attrib["ref"]))
    return marks


def _note_formulas(cells: ElementTree.Element, row: int, settings: Settings, marks: Marks) -> None:
    from openpyxl.utils.cell import column_index_from_string, get_column_letter

    space, column = cells.tag.removesuffix("row"), 0
    for cell in cells.findall(f"{space}c"):
        letters = cell.get("r", "").rstrip("0123456789")  # a cell need not state its place
        column = column_index_from_string(letters) if letters else column + 1
        if (formula := cell.find(f"{space}f")) is None:
            continue
        saved = cell.find(f"{space}v")
        if saved is None:
            saved = cell.find(f"{space}is")
        value = "" if saved is None else "".join(saved.itertext()).strip()
        if settings.is_pending:  # programs that calculate nothing save nothing, or 0
            is_known = bool(value.strip("0."))
        else:  # a formula may give an empty string
            is_known = bool(value) or (saved is not None and cell.get("t") in ("str", "inlineStr"))
        if not is_known or settings.may_be_stale:
            # An array formula stands in the first cell only of those that it fills.
            filled = formula.get("ref") if formula.get("t") in ("array", "dataTable") else None
            area = Area.named(filled or f"{get_column_letter(column)}{row}")
            (marks.stale if is_known else marks.unknown).append(area)
