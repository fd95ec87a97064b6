"""Which of a table's columns is which."""

import re
from collections.abc import Iterable

from oftcore._errors import InvalidProblem
from oftcore._input.faults import quoted

# For each column: its usual names, and rarer ones that count only where the table has none of the usual.
_NAMES = {
    "source": ("source src from tail", "origin from_node source_node source_id from_id start_node"),
    "target": ("target dst to head", "destination dest to_node target_node target_id to_id end_node"),
    "cost": ("cost weight", "costs unit_cost"),
    "capacity": ("capacity cap upper", "capacities upper_bound ub max_capacity"),
    "lower": ("lower", "lower_bound lb low min_flow"),
    "node": ("node", "id node_id nodeid vertex name"),
    "supply": ("supply demand", "supplies"),
    "node_capacity": ("capacity cap upper node_capacity", ""),
    "supply_precision": ("supply_precision", ""),
    "x": ("x", ""),
    "y": ("y", ""),
}
REQUIRED = {"edges": ("source", "target", "cost"), "nodes": ("node", "supply")}
OPTIONAL = {"edges": ("capacity", "lower"), "nodes": ("node_capacity", "supply_precision")}


def simplified(name: str) -> str:
    """A name in lower case, with `_` between its words."""
    return re.sub(r"[\s_-]+", "_", name.replace("\ufeff", "").replace("\u200b", "").strip().casefold())


def candidates(names: Iterable[str], column: str) -> list[str]:
    """The names that may mean `column`. A unit in brackets, as in "Cost (EUR)", makes a name a rarer one."""
    usual, rarer = (group.split() for group in _NAMES[column])
    simple = [(name, simplified(name)) for name in names]
    return [name for name, key in simple if key in usual] or [
        name for name, key in simple if re.sub(r"_?[(\[].*[)\]]$", "", key) in usual + rarer
    ]


def find_column(names: Iterable[str], column: str) -> str | None:
    found = candidates(names, column)
    if len(found) > 1:
        both = " and ".join(map(quoted, found))
        raise InvalidProblem(f"the columns {both} could each be the {column}; rename or drop one")
    return found[0] if found else None


def find_columns(names: list[str], table: str) -> dict[str, str]:
    """For each column that the "edges" or "nodes" table has: the name it goes by there."""
    found = {column: find_column(names, column) for column in REQUIRED[table] + OPTIONAL[table]}
    for column in REQUIRED[table]:
        if found[column] is None:
            wanted = " or ".join(_NAMES[column][0].split())
            present = ", ".join(map(quoted, names[:20])) or "none"
            raise InvalidProblem(f"no column is named {wanted}; the columns are {present}")
    return {column: name for column, name in found.items() if name is not None}


def is_demand(name: str) -> bool:
    """Whether a supply column has NetworkX's sign."""
    return simplified(name).startswith("demand")
