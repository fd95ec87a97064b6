"""Numbers as spreadsheets and people write them."""

import pyarrow as pa
import pyarrow.compute as pc

from oftcore._arrays import Bools
from oftcore._tables import arrow
from oftcore._tables.arrow import Column
from oftcore._tables.faults import quoted, refuse

SPACES = " \t\r\n\u00a0\u2009\u202f\u200b\ufeff"
_NULL_WORDS = r"na|n/a|null|none|\\n|<na>"
_FULL_WIDTH = r"[-+.,\x{ff0b}-\x{ff19}]+"  # as East Asian keyboards type digits
_CURRENCIES = "$€£¥"
_TYPOGRAPHY = {"\u2212": "-", "\u2013": "-", "∞": "inf"}
# A space or an apostrophe between digits can only set thousands apart.
_GROUP_MARKS = "[ '\u2019\u00a0\u2009\u202f]"
_OTHER_MARK = {".": ",", ",": "."}


def trimmed(text: Column) -> Column:
    """Cells without the space around them, and null where nothing else is left."""
    text = pc.utf8_trim(text, SPACES)
    return arrow.nulled(text, ~arrow.to_mask(pc.binary_length(text).cast(pa.bool_())))


def is_plain(text: Column) -> bool:
    return arrow.try_cast(text, pa.float64()) is not None


def tidied(text: Column) -> Column:
    """Numbers with nothing left to settle but points and commas."""
    if is_plain(text):
        return text
    text = arrow.nulled(text, arrow.matches(text, _NULL_WORDS))
    if (wide := arrow.matches(text, _FULL_WIDTH)).any():
        text = pc.if_else(arrow.from_numpy(wide), pc.utf8_normalize(text, "NFKD"), text)
    for typeset, typed in _TYPOGRAPHY.items():
        text = pc.replace_substring(text, typeset, typed)
    used = [sign for sign in _CURRENCIES if pc.any(pc.match_substring(text, sign)).as_py()]
    if len(used) == 1:  # amounts in several currencies are not numbers on one scale
        sign = f"[{SPACES}]*[{used[0]}][{SPACES}]*"
        text = pc.replace_substring_regex(text, rf"^([-+(]?){sign}(.)|(.){sign}(\)?)$", r"\1\2\3\4")
    text = pc.replace_substring_regex(text, r"^\((\d[^()]*)\)$|^(\d[^-]*)-$", r"-\1\2")  # accountants' minus
    return without(text, _GROUP_MARKS, arrow.matches(text, _grouped(_GROUP_MARKS, "[.,]")))


def shown_marks(text: Column) -> set[str]:
    """The decimal marks that some cell of a `tidied` column shows beyond doubt."""
    marks = set()
    clear = ~_doubtful(text, "[.,]")
    for mark, other in _OTHER_MARK.items():
        fraction = rf"[+-]?\d*[{mark}]\d+(e[+-]?\d+)?"
        if (clear & arrow.matches(text, f"{fraction}|{_grouped(f'[{other}]', f'[{mark}]')}")).any():
            marks.add(mark)
    return marks


def with_points(text: Column, name: str, mark: str, is_certain: bool) -> Column:
    """A `tidied` column with a decimal point in place of `mark`, and no mark between thousands."""
    other = _OTHER_MARK[mark]

    def refuse_cells(bad: Bools, fault: str) -> None:
        refuse(name, bad, lambda row: f"{quoted(text[row].as_py())} {fault}")

    if not is_certain:
        fault = f"is ambiguous, as {other!r} may mark decimals or thousands"
        refuse_cells(_doubtful(text, f"[{other}]"), f"{fault}; give the decimal mark with --decimal")
    grouped = arrow.matches(text, _grouped(f"[{other}]", f"[{mark}]"))
    stray = ~grouped & arrow.matches(text, rf"[-+\d.,e]*[{other}][-+\d.,e]*")
    refuse_cells(stray, f"is not a number in a file whose decimal mark is {mark!r}; see --decimal")
    return pc.replace_substring(without(text, f"[{other}]", grouped), mark, ".")


def _grouped(between: str, mark: str) -> str:
    """The pattern of a number whose digits are set apart in threes, or in the Indian way."""
    return rf"[+-]?[1-9](\d{{0,2}}({between}\d{{3}})+|\d?({between}\d\d)+{between}\d{{3}})({mark}\d+)?"


def _doubtful(text: Column, mark: str) -> Bools:
    """Cells such as 1,234 and 1.234."""
    return arrow.matches(text, rf"[+-]?[1-9]\d{{0,2}}{mark}\d{{3}}")


def without(text: Column, pattern: str, where: Bools) -> Column:
    """The text less all that matches `pattern`, in the rows `where`."""
    if not where.any():
        return text
    return pc.if_else(arrow.from_numpy(where), pc.replace_substring_regex(text, pattern, ""), text)
