"""Node ids in text files, where a spreadsheet may have spelt one node in two ways."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oftcore._io.formats import cells
from oftcore._tables import arrow
from oftcore._tables.arrow import Column
from oftcore._tables.faults import quoted
from oftcore._tables.ids import integers_if_written_so, repeats

# What a spreadsheet leaves of an id with more than 11 digits.
_ROUNDED = r"\d[.,]\d+(?-i:E)\+(1[1-9]|[2-9]\d)"
_GROUPED = r"-?[1-9]\d{0,2}([ ,.'\x{2019}]\d{3})+"
_NO_FRACTION = r"[.,](?:00?|0{4,})"  # three zeros may be thousands
_WITH_EXPONENT = r"-?\d(\.\d+)?e\+(0\d|1[0-4])"
# Among integers, these are holes in the data or the row of sums.
_NO_NODE = r"nan|-?inf|na|n/a|null|#.*[!?]|#n/a|(grand )?total|sum"
# But these are also names, such as North America's, and count as such if they stand in two columns.
_ALSO_A_NAME = r"na|(?-i:Nan)|total|sum"


class BadId(Exception):
    """The arguments are the id and what is wrong with it."""


def parsed_ids(texts: list[Column]) -> list[Column]:
    """All id columns of an instance: integers if every id is one, also as 1.0 or 1e+00; else strings."""
    ids = integers_if_written_so(texts)
    if ids is not texts:
        return ids
    distinct = pc.unique(
        pa.chunked_array([part for text in texts for part in arrow.chunks(text)])
    ).drop_null()

    def refuse(bad: np.ndarray, fault: str) -> None:
        if bad.any():
            raise BadId(distinct[int(bad.argmax())].as_py(), fault)

    refuse(
        arrow.matches(distinct, _ROUNDED),
        "is an id that a spreadsheet has rounded; format the column as text",
    )
    plain = _as_plain_number(distinct)
    whole = arrow.matches(distinct, rf"-?\d+({_NO_FRACTION})?|{_WITH_EXPONENT}")
    if whole.all() and not arrow.is_text((integers := integers_if_written_so([plain])[0]).type):
        return [integers.take(pc.index_in(text, distinct)) for text in texts]
    if whole.any() and (whole | (stray := arrow.matches(distinct, _NO_NODE))).all():
        columns = np.sum([arrow.to_mask(pc.is_in(distinct, pc.unique(text))) for text in texts], axis=0)
        is_name = arrow.matches(distinct, _ALSO_A_NAME) & (columns > 1)
        refuse(stray & ~is_name, "is no node id, as all others are integers")

    # An accent may be one character with its letter, or one of its own. The first spelling serves for both.
    first = _first_equal(pc.utf8_normalize(distinct, "NFD"))
    number = _first_equal(plain)
    if (clash := number != first).any():
        other = quoted(distinct[int(number[clash][0])].as_py())
        refuse(clash, f"and {other} look like one node; write it one way")
    if not repeats(first).any():
        return texts
    spelling = distinct.take(arrow.from_numpy(first))
    return [spelling.take(pc.index_in(text, distinct)) for text in texts]


def changed_id(ids: Column) -> str | None:
    """A string id that a CSV file would not give back. Plain digits may come back as an integer."""
    trimmed = cells.trimmed(ids)
    try:
        (parsed,) = parsed_ids([trimmed])
    except BadId as error:
        return error.args[0]
    changed = ~arrow.to_mask(pc.equal(parsed.cast(ids.type), ids))
    return ids[int(changed.argmax())].as_py() if changed.any() else None


def _first_equal(keys: pa.Array) -> np.ndarray:
    """For each row, the first one with the same key."""
    return arrow.to_numpy(pc.index_in(keys, keys))


def _as_plain_number(ids: pa.Array) -> pa.Array:
    """Ids with whole numbers in their plain form: 1000 for 1,000, 1000.00 and 1E+03. Zeros in front stay."""
    wide = arrow.matches(ids, r"[-\d.,\x{ff10}-\x{ff19}\x{a0}\x{2009}\x{202f}]+")
    ids = pc.if_else(arrow.from_numpy(wide), pc.utf8_normalize(ids, "NFKD"), pc.utf8_normalize(ids, "NFD"))
    ids = pc.replace_substring_regex(ids, rf"^(-?[\d ,.']+){_NO_FRACTION}$", r"\1")
    ids = cells.without(ids, r"[^-\d]", arrow.matches(ids, _GROUPED))
    if (exponent := arrow.matches(ids, _WITH_EXPONENT)).any():
        floats = arrow.to_numpy(ids.filter(arrow.from_numpy(exponent)).cast(pa.float64()))
        exponent[exponent] = floats % 1 == 0
        digits = arrow.from_numpy(floats[floats % 1 == 0].astype(np.int64)).cast(ids.type)
        ids = pc.replace_with_mask(ids, arrow.from_numpy(exponent), digits)
    return ids
