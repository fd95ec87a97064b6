"""Errors and warnings about input. A reader restates the fault of a column with its file and line."""

import inspect
import warnings
from collections.abc import Callable, Sequence

from oftcore._arrays import Bools
from oftcore._errors import InvalidProblem

# A message names so many values.
SHOWN = 3


class BadColumn(InvalidProblem):
    """`column` is a parameter of `Problem`, or "node". `row` counts from 0, and is `None` for all rows."""

    def __init__(self, column: str, row: int | None, fault: str) -> None:
        super().__init__(column, row, fault)
        self.column, self.row, self.fault = column, row, fault

    def __str__(self) -> str:
        return f"{self.column}{'' if self.row is None else f', row {self.row}'}: {self.fault}"


def refuse(column: str, bad: Bools, fault: str | Callable[[int], str]) -> None:
    """Raise for the first row that is `bad`, if there is one."""
    if bad.any():
        row = int(bad.argmax())
        raise BadColumn(column, row, fault if isinstance(fault, str) else fault(row))


def warn(sentence: str) -> None:
    """Warn that the input may not mean what its author meant, at the line that called the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("oftcore", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(sentence, stacklevel=level)


def quoted(value: object) -> str:
    """A user's value for a message: on one line, and cut short."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def listing(values: Sequence[object], count: int | None = None) -> str:
    """The first few values, and how many more there are."""
    shown = list(map(quoted, values[:SHOWN]))
    if more := (count or len(values)) - len(shown):
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
