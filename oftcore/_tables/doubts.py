"""Signs that valid input does not mean what its author meant. Each is one sentence, for a warning."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, Numbers
from oftcore._tables import arrow, names
from oftcore._tables.faults import quoted

# Words that suggest a role, in the name of a column that we did not take for it.
_LIMIT = r"cap|capa[cz]\w*|kapaz\w*|max(imum|flow|load)?|upper|limits?|ub|bandwidth|throughput"
_HINTS = {
    "cost": r"costs?|prices?|rates?|tariffs?|fees?|tolls?|freight|eur|usd|gbp",
    "capacity": _LIMIT,
    "lower": r"min(imum|flow|load)?|lower|lb|floor",
    "supply": r"suppl(y|ies)|stock|production|available|inventory",
    "demand": r"demands?|needs?|needed|orders|ordered|required|requirements?|consumption",
    "node_capacity": _LIMIT,
}
# Words for numbers that are no amount of flow, so that `max_speed` or `time_min` suggests no bound.
_NO_AMOUNT = (
    r"ids?|index|unnamed|key|row|no|nr|number|code|osmid|zip|x|y|z|lat|latitude|lon|lng|longitude|distance|dist"
    r"|length|km|miles?|time|duration|minutes|seconds|speed|maxspeed|date|year|scenario|edge|"
    + _HINTS["cost"]
)
# Words that excuse a column from being the capacity, unless another word in its name suggests that.
_NO_CAPACITY = r"weight|flow|hours?|days?|week|month|period|step|" + _HINTS["lower"]
_SCENARIO = r"scenario|month|day|date|week|period|year|quarter|season"
TOTAL = r"(grand ?|sub ?)?(totals?|sum|summe|gesamt|totale|totaal):?"
_SHOWN = 3


def _suggests(name: str, words: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return any(re.fullmatch(words, word) for word in re.findall(r"[^\W\d_]+", spaced))


def is_scenario(name: str) -> bool:
    return _suggests(name, _SCENARIO)


def listing(values: Sequence[object], count: int | None = None) -> str:
    """The first few values, and how many more there are."""
    shown = list(map(quoted, values[:_SHOWN]))
    if more := (count or len(values)) - len(shown):
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def about_columns(
    roles: Sequence[str],
    taken: dict[str, str],
    unused: list[str],
    is_numeric: Callable[[str], bool],
    advise: names.Advise,
    noun: str = "column",
) -> Iterator[str]:
    """Unused columns that might be meant for one of `roles`, whether that is empty or has another."""
    for role in roles:
        if role in taken:
            rivals = [name for name in unused if _competes(name, role, taken[role])]
        else:
            rivals = [name for name in unused if _could_fill(name, role, taken)]
        rivals = [name for name in rivals if role in names.ID_ROLES or is_numeric(name)]
        if not rivals:
            continue
        unused = [name for name in unused if name not in rivals]  # each is mentioned once
        rivals.sort(key=lambda name: not _suggests(name, _HINTS.get(role, "")))
        what = role.replace("_", " ").replace("lower", "lower bound")
        if role in taken:
            start = f"the {noun} {quoted(taken[role])} was taken as the {what}, and not {listing(rivals)}"
        else:
            start = f"no {noun} was taken as the {what}, and {listing(rivals)} went unused"
        choices = (taken[role], rivals[0]) if role in taken else (rivals[0], None)
        yield f"{start}; settle it with {' or '.join(advise(role, name) for name in choices)}"


def _competes(name: str, role: str, taken: str) -> bool:
    if role == "node":  # an `id` or a `name` beside `node` is only a label
        return False
    is_weak = (names.rank(taken, role) or 0) >= names.WEAK
    return names.rank(name, role) is not None or (is_weak and _suggests(name, _HINTS[role]))


def _could_fill(name: str, role: str, taken: dict[str, str]) -> bool:
    if role == "cost":  # only a graph may lack one
        return not _suggests(name, f"{_LIMIT}|ids?|key|osmid|flow")
    if role not in _HINTS or _suggests(name, _NO_AMOUNT):
        return False
    if role == "lower" and re.search(r"[(\[](min|lb)[)\]]", name.casefold()):  # minutes and pounds
        return False
    if _suggests(name, _HINTS[role]):
        return True
    if role == "capacity":  # so usual a role that any amount may be meant for it
        return bool(name.strip()) and not _suggests(name, _NO_CAPACITY)
    has_amounts = "supply" in taken or "demand" in taken
    return role == "demand" and not has_amounts and not _suggests(name, f"{_HINTS['supply']}|{_LIMIT}")


def about_nodes(ids: pa.Array, source: I32, target: I32, supply: Numbers) -> Iterator[str]:
    """Ids that look like one node or like a row of totals, and supplies that no edge can reach."""
    in_edge = np.zeros(len(ids), bool)
    in_edge[source] = in_edge[target] = True
    stranded = ~in_edge & (supply != 0)
    if arrow.is_text(ids.type):
        yield from _look_alikes(ids)
        for node in np.flatnonzero(arrow.matches(ids, rf"\s*{TOTAL}\s*")):
            if np.count_nonzero((source == node) | (target == node)) < 2:
                stranded[node] = False
                name = quoted(ids[int(node)].as_py())
                yield f"the node {name} looks like a row of totals; if it is one, delete it"
    if len(nodes := np.flatnonzero(stranded)):
        named = listing([ids[int(node)].as_py() for node in nodes[:_SHOWN]], len(nodes))
        subject = f"the node {named} has" if len(nodes) == 1 else f"the nodes {named} have"
        yield f"{subject} a supply or demand, but {'is' if len(nodes) == 1 else 'are'} in no edge"


def _look_alikes(ids: pa.Array) -> Iterator[str]:
    import pyarrow.compute as pc

    keys = pc.replace_substring_regex(pc.utf8_lower(ids), r"[\s\p{Z}\x{200b}\x{feff}]+", "")
    if len(pc.unique(keys)) == len(keys):
        return
    first = arrow.to_numpy(pc.index_in(keys, keys))
    later = np.flatnonzero(first != np.arange(len(ids)))
    pairs = [listing([ids[int(first[node])].as_py(), ids[int(node)].as_py()]) for node in later[:_SHOWN]]
    more = f"; and {len(later) - _SHOWN:,} more pairs" if len(later) > _SHOWN else ""
    yield f"ids that differ only by case or spaces were read as two nodes: {'; '.join(pairs)}{more}"
