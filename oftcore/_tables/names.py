"""Which of a table's columns has which role."""

import csv
import io
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from oftcore._errors import InvalidProblem
from oftcore._tables.faults import quoted

# The column that the caller names for a role. `None` says that no column has it.
Chosen: TypeAlias = Mapping[str, str | None]
# Words the choice of a column for a role as the caller would type it.
Advise: TypeAlias = Callable[[str, str | list[str] | None], str]

# For each role: its usual names, and rarer ones that count only where the table has none of the usual.
_NAMES = {
    "source": ("source src from tail", "origin from_node source_node source_id from_id start_node"),
    "target": ("target dst to head", "destination dest to_node target_node target_id to_id end_node"),
    "cost": ("cost", "costs unit_cost"),
    "capacity": ("capacity cap upper", "capacities upper_bound ub max_capacity"),
    "lower": ("lower", "lower_bound lb low min_flow"),
    "node": ("node", "id node_id nodeid vertex"),
    "supply": ("supply", "supplies"),
    "demand": ("demand", ""),
    "node_capacity": ("capacity cap upper node_capacity", ""),
    "x": ("x", ""),
    "y": ("y", ""),
    "z": ("z", ""),
    "lat": ("lat latitude", "lat_deg latitude_deg"),
    "lon": ("lon longitude lng long", "lon_deg longitude_deg"),
    # These two stand in the node tables that we write.
    "supply_precision": ("supply_precision", ""),
    "escaped_ids": ("escaped_ids", ""),
}
# A weight is a cost in graph libraries and a mass in freight, so any other name for the cost beats it.
# Likewise a name is the node only where there is no id.
_WEAK_NAMES = {"cost": ["weight"], "node": ["name"]}
# What pandas and R call an index that they write as a column, and that had no name.
_INDEX_NAMES = ("", "unnamed:_0", "_index_level_0_", "index")
USUAL, RARER, WEAK = 0, 1, 2

ID_ROLES = ("source", "target", "node")
ROLES = {
    "edges": ("source", "target", "cost", "capacity", "lower"),
    "nodes": ("node", "supply", "demand", "node_capacity", "supply_precision", "escaped_ids"),
    "points": ("supply", "demand", "x", "lat"),
}
# A table needs one role out of each group.
REQUIRED = {
    "edges": (("source",), ("target",), ("cost",)),
    "nodes": (("node",), ("supply", "demand")),
    "points": (("x", "lat"),),
}
# In place of a role: the columns that the caller leaves out on purpose, or `ALL` that fill no role.
UNUSED, ALL = "unused", "*"
_CHOOSABLE = [*(role for role in _NAMES if role not in ("supply_precision", "escaped_ids")), UNUSED]


class MissingColumn(InvalidProblem):
    """A table lacks a column that it must have, so it may be laid out in another way."""


def as_flag(role: str, name: str | list[str] | None) -> str:
    return f"--column {shlex.quote(role + '=' + _as_text(name))}"


def as_keyword(role: str, name: str | list[str] | None) -> str:
    return f"columns={ {role: name} }"


def checked_choice(columns: Mapping[str, Any] | None) -> Chosen:
    """A caller's `columns`, with `None` for an empty name."""
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must map roles to names, and not be a {type(columns).__name__}")
    for role in columns or {}:
        if role not in _CHOOSABLE:
            raise ValueError(f"a column's role must be one of {', '.join(_CHOOSABLE)}, not {role!r}")
    return {role: _as_text(name) or None for role, name in (columns or {}).items()}


def declared_unused(chosen: Chosen) -> list[str]:
    """The names that the caller gave as `UNUSED`, which are kept as one row of CSV."""
    return next(csv.reader(io.StringIO(chosen.get(UNUSED) or ""), skipinitialspace=True), [])


def _as_text(name: Any) -> str:
    if not isinstance(name, list | set | frozenset):
        return "" if name is None else str(name)
    row = io.StringIO()
    csv.writer(row).writerow(name)
    return row.getvalue().removesuffix("\r\n")


def simplified(name: str) -> str:
    """A name in lower case, with `_` between its words."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def rank(name: str, role: str) -> int | None:
    """How surely a name means a role, from `USUAL` up. A unit, as in "Cost (EUR)", makes it less sure."""
    usual, rarer = (group.split() for group in _NAMES[role])
    key = simplified(name)
    bare = re.sub(r"_?[(\[].*[)\]]$", "", key)
    if bare in _WEAK_NAMES.get(role, ()):
        return WEAK + (bare != key)
    return USUAL if key in usual else RARER if bare in usual + rarer else None


def candidates(header: Iterable[str], role: str, chosen: Chosen) -> list[str]:
    """The columns with the best claim to a role."""
    header = list(header)
    if role in chosen:
        wanted = chosen[role]
        exact = [name for name in header if name == wanted]
        return exact or [name for name in header if wanted and simplified(name) == simplified(wanted)]
    ranks = [(order, name) for name in header if (order := rank(name, role)) is not None]
    if (
        role == "node"
        and not ranks
        and any(candidates(header, each, chosen) for each in ("supply", "demand"))
    ):
        ranks = [(WEAK, name) for name in header if is_index(name) and (name or not header[0])][:1]
    if ranks and chosen:
        others = next((roles for roles in ROLES.values() if role in roles), ())
        taken = {name for other in others if other in chosen for name in candidates(header, other, chosen)}
        ranks = [(order, name) for order, name in ranks if name not in taken]
    return [name for order, name in ranks if order == min(ranks)[0]]


def is_index(name: str) -> bool:
    return simplified(name) in _INDEX_NAMES


def required_found(header: list[str], kind: str, chosen: Chosen) -> float:
    """How many of the columns that an "edges" or "nodes" table needs this header has.

    An index counts half, so that a header which names its nodes is preferred.
    """
    found = [
        [name for role in group for name in candidates(header, role, chosen)] for group in REQUIRED[kind]
    ]
    is_guess = kind == "nodes" and "node" not in chosen and any(map(is_index, found[0]))
    return sum(map(bool, found)) - is_guess / 2


def is_header(header: list[str], kind: str, chosen: Chosen) -> bool:
    return required_found(header, kind, chosen) == len(REQUIRED[kind])


def find_column(header: list[str], role: str, chosen: Chosen, advise: Advise = as_flag) -> str | None:
    found = candidates(header, role, chosen)
    if len(found) > 1:
        cure = "rename one" if len(set(found)) == 1 else f"choose one, as in {advise(role, found[0])}"
        both = " and ".join(map(quoted, found))
        raise InvalidProblem(f"the columns {both} could each be the {role}; {cure}")
    if not found and chosen.get(role):
        raise InvalidProblem(f"no column is named {quoted(chosen[role])} for the {role}; {_listed(header)}")
    return found[0] if found else None


def find_columns(header: list[str], kind: str, chosen: Chosen, advise: Advise = as_flag) -> dict[str, str]:
    """For each role that the "edges" or "nodes" table fills: the name of its column."""
    for role, other in (("supply", "demand"), ("demand", "supply")):
        # Beside `supply`, "Demand (May)" and "Demand (June)" both stay unused, which gives a warning.
        guesses = [name for name in candidates(header, role, chosen) if rank(name, role) == RARER]
        if len(guesses) > 1 and role not in chosen and USUAL in (rank(name, other) for name in header):
            chosen = {**chosen, role: None}
    found = {role: find_column(header, role, chosen, advise) for role in ROLES[kind]}
    for group in REQUIRED[kind]:
        if all(found[role] is None for role in group):
            usual = [name for role in group for name in _NAMES[role][0].split()]
            usual += _WEAK_NAMES["cost"] * ("cost" in group)
            cure = f"name it with {advise(group[0], 'NAME')}"
            if kind == "points":
                cure = "name the coordinates with --coordinates A,B,..."
            elif is_header(header, other := "nodes" if kind == "edges" else "edges", chosen):
                cure = f"this looks like the table of {other}; the edges come first, and the nodes second"
            raise MissingColumn(f"no column is named {' or '.join(usual)}; {_listed(header)}; {cure}")
    if found.get("supply") == found.get("demand") is not None:
        raise InvalidProblem(f"the column {quoted(found['supply'])} cannot be both the supply and the demand")
    return {role: name for role, name in found.items() if name is not None}


def _listed(header: list[str]) -> str:
    return f"the columns are {', '.join(map(quoted, header[:20])) or 'none'}"
