"""CSV that is safe to open in a spreadsheet, which runs a cell such as `=1+1` or `@SUM(A1)` as a formula."""

import os

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from oftcore._arrays import Bools
from oftcore._tables import arrow
from oftcore._tables.arrow import Column

_FORMULA = r"(?s)[\t\r].*|[\s\p{Z}]*[-=+@\x{ff0b}\x{ff0d}\x{ff1d}\x{ff20}].*"
_NUMBER = r"[-+](\d+\.?\d*|\.\d+)(e[-+]?\d+)?"


def is_formula(text: Column) -> Bools:
    return arrow.matches(text, _FORMULA) & ~arrow.matches(text, _NUMBER)


def escaped(text: Column, reversibly: bool = False) -> Column:
    """Text with an apostrophe before each formula. `reversibly` also doubles one that stands first."""
    marked = is_formula(text) | (reversibly and arrow.matches(text, "(?s)'.*"))
    if not marked.any():
        return text
    return pc.if_else(arrow.from_numpy(marked), pc.utf8_replace_slice(text, 0, 0, "'"), text)


def unescaped(text: Column) -> Column:
    """Undoes `escaped(text, reversibly=True)`."""
    return pc.replace_substring_regex(text, "(?s)^'(.*)$", r"\1")


def write_csv(table: pa.Table, path: str | os.PathLike[str]) -> None:
    """Write any table to a local file, in UTF-8. No cell and no column name runs as a formula."""
    header = escaped(pa.array(table.column_names, pa.string())).to_pylist()
    with open(path, "wb") as file:
        pyarrow.csv.write_csv(pa.table(list(map(_cells, table.columns)), names=header), file)


def _cells(column: Column) -> Column:
    column = arrow.plain(column)
    kind = column.type
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.float32()) if kind == pa.float16() else column
    text = arrow.try_cast(column, pa.large_string())
    if text is None:  # lists, structs, and bytes that are no text
        text = pa.array(
            [None if cell is None else str(cell) for cell in column.to_pylist()], pa.large_string()
        )
    return escaped(text)
