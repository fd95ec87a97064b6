"""The one rule for columns and graph attributes that fill no role.

Data that could change the answer gets a warning: numbers, yes-or-no flags, and values that divide a table
into separate problems. Only ids, names, coordinates and distances are exempt. So a name can excuse a column,
and can choose the advice, but no column needs a known name to be reported.
"""

import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, I64, Numbers
from oftcore._errors import InvalidProblem
from oftcore._tables import arrow, names
from oftcore._tables.faults import listing, quoted
from oftcore._tables.tables import Table

# The last word of a name such as `lane_id` or `Route No.`
_ID = r"(osm|node|edge|arc|link|object|[fgo]|[gu]u)?ids?|idx|key|code|no|nr|name|label|zip|postcode|fips"
# Whole names: what a row stands for, as in a column `route` of route numbers; row counters; our own results.
_LABEL = (
    r"#|(id|osmid)_.*|(unnamed:|level)_0(\.\d+)?|_index_level_\d+_|index|row|col|bipartite|phone"
    r"|(edge|arc|link|lane|route|road|way|segment|node|site|store|row|line|phone|serial)(_num|_number)?"
    r"|potential|node_price"
)
_PLACE = (
    r"[xyz]|lat|latitude|lon|lng|long|longitude|easting|northing|elevation|altitude|pos|coords?|coordinates?"
    r"|geom|geometry|wkt|address|city|town|county|state|province|region|country|zone|district"
)
_DISTANCE = r"dist|distances?|distanz|distancia|entfernung|length|len|km|kilomet(er|re)s|met(er|re)s|miles?"
# These may follow such a word, as in `lat_from` and `length (m)`.
_QUALIFIER = (
    r"from|to|source|target|src|dst|start|end|origin|dest|destination|in|m|mi|ft|nm|deg|degrees|wgs|utm"
)

# Words that suggest a role. They choose the advice, and keep `cost_per_km` from passing for a distance.
_LIMIT = r"cap|capa[cz]\w*|kapaz\w*|max(imum|flow|load)?|upper|limits?|ub|bandwidth|throughput"
_HINTS = {
    "cost": r"costs?|prices?|rates?|tariffs?|fees?|tolls?|freight|eur|usd|gbp",
    "capacity": _LIMIT,
    "lower": r"min(imum|flow|load)?|lower|lb|floor",
    "supply": r"suppl(y|ies)|stock|production|available|inventory",
    "demand": r"demands?|needs?|needed|orders|ordered|required|requirements?|consumption",
    "node_capacity": _LIMIT,
}
# So many edges show whether a table lists its edges more than once.
_SAMPLE = 64
# The advice names up to so many columns, and otherwise all at once.
_MOST_NAMED = 8


def about_unused(
    edges: Table, nodes: Table, source: I32, target: I32, listed_supply: Numbers
) -> Iterator[str]:
    """The warnings for both tables. `listed_supply` has the net supply of each row of `nodes`."""
    divisions = {
        name: (table, how)
        for table, found in (
            (nodes, _dividing_supplies(nodes, listed_supply)),
            (edges, _repeating_edges(edges, source, target)),
            (nodes, _merged_partitions(nodes)),
            (edges, _merged_partitions(edges)),
        )
        for name, how in found
    }
    rivalries, left_out = [], {}
    for table in (edges, nodes):
        rest = [name for name in undeclared(table) if name not in (*divisions, *table.partitions)]
        for role in names.ROLES[table.kind]:
            rivals = [name for name in rest if _competes(table, name, role)]
            rest = [name for name in rest if name not in rivals]
            if rivals and role not in table.chosen:
                rivalries.append((table, role, rivals))
        left_out[table] = [name for name in rest if not is_label(table, name) and table.holds_data(name)]

    # The choice can be given only once, so its advice covers both tables.
    every = [*names.declared_unused(edges.chosen), *divisions, *left_out[edges], *left_out[nodes]]
    every = list(dict.fromkeys(every))
    declaration = edges.advise(names.UNUSED, every if len(every) <= _MOST_NAMED else names.ALL)
    for table, role, rivals in rivalries:
        yield table.about(_about_rivals(table, role, rivals))
    for name, (table, how) in divisions.items():
        yield table.about(f"{how}; {advise_groups(table, name)}; if not, settle it with {declaration}")
    for table, data in left_out.items():
        if data:
            yield table.about(f"{_about_data(table, data)}; if that is right, settle it with {declaration}")


def is_label(table: Table, name: str) -> bool:
    """Whether its name shows a column to hold ids, names, coordinates or distances."""
    if not name.strip():
        return table.header[0] == name  # as pandas and R write the index
    if re.fullmatch(_ID, "".join(_words(name)[-1:])) or re.fullmatch(_LABEL, names.simplified(name)):
        return True
    return is_geometry(name) or (table.kind == "edges" and names.simplified(name) in ("flow", "input_flow"))


def is_geometry(name: str) -> bool:
    """Whether a name speaks of a place or a distance, and of no price, limit or rate that goes with one."""
    is_amount = "/" in name or _has_word(name, "|".join(["per", *_HINTS.values()]))
    words = [word for word in _words(name) if not re.fullmatch(_QUALIFIER, word)]
    return bool(re.fullmatch(f"{_PLACE}|{_DISTANCE}", "".join(words[-1:]))) and not is_amount


def value_codes(table: Table, name: str) -> I64:
    """A number from 0 for each distinct value of a column. All are 0 if it cannot be grouped by."""
    import pyarrow.compute as pc

    try:
        column = table.load(name)
        column = pa.array(column) if isinstance(column, np.ndarray) else column
        return arrow.to_numpy(pc.index_in(column, pc.unique(column)), np.int64)
    except (InvalidProblem, KeyError, OverflowError, pa.ArrowException):
        return np.zeros(table.rows, np.int64)


def advise_groups(table: Table, name: str) -> str:
    cure = "make a problem of each" if table.in_memory else f"solve each with --by {shlex.quote(name)}"
    return f"if those are scenarios or separate goods, {cure}"


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(name))


def undeclared(table: Table) -> list[str]:
    """The unused columns, less those that the caller has said to be so."""
    declared = set(map(names.simplified, names.declared_unused(table.chosen)))
    unused = [] if names.ALL in declared else table.unused()
    return [name for name in unused if names.simplified(name) not in declared]


def _competes(table: Table, name: str, role: str) -> bool:
    """Whether a column's name makes it a likely choice for a role, so that choosing one settles the doubt."""
    if role in names.ID_ROLES:  # an `id` or a `name` beside `node` is only a label
        return role != "node" and names.rank(name, role) is not None
    if role not in _HINTS:
        return False
    is_likely = names.rank(name, role) is not None
    if role not in table.names:
        is_likely |= _has_word(name, _HINTS[role]) and not is_label(table, name)
        is_likely |= role == "cost" and _has_word(name, _DISTANCE)  # only a graph may lack a cost
    return is_likely and table.is_numeric(name)


def _about_rivals(table: Table, role: str, rivals: Sequence[str]) -> str:
    what, taken = role.replace("_", " ").replace("lower", "lower bound"), table.names.get(role)
    if taken is None:
        start = f"no {table.noun} was taken as the {what}, and {listing(rivals)} went unused"
    else:
        start = f"the {table.noun} {quoted(taken)} was taken as the {what}, and not {listing(rivals)}"
    choices = (rivals[0], None) if taken is None else (taken, rivals[0])
    return f"{start}; settle it with {' or '.join(table.advise(role, name) for name in choices)}"


def _about_data(table: Table, data: list[str]) -> str:
    subject = f"{table.noun} {quoted(data[0])} is" if len(data) == 1 else f"{table.noun}s {listing(data)} are"
    sentence = f"the {subject} not part of the model, and went unused"
    if table.kind == "nodes":
        empty = [] if table.names.keys() & {"supply", "demand"} else ["demand"]
    else:
        empty = [role for role in ("cost", "capacity") if role not in table.names]
    empty = [role for role in empty if role not in table.chosen]
    plain = [name for name in data if not _has_word(name, "|".join(_HINTS.values()))]
    if table.kind == "edges" and any(_has_word(name, "reverse|rev") for name in data):
        cure = "each direction needs an edge of its own, but none where pgRouting writes a negative cost"
        return f"{sentence} ({cure})"
    if table.kind == "nodes" and any(_has_word(name, _HINTS["cost"]) for name in data):
        return f"{sentence} (a cost at a node counts only if it is added to the costs of its edges)"
    prices = [name for name in data if _has_word(name, _HINTS["cost"])]
    if prices and (names.rank(table.names.get("cost", ""), "cost") or 0) >= names.WEAK:
        return f"{sentence} ({table.advise('cost', prices[0])} would take it as the cost)"
    if empty and plain and table.is_numeric(plain[0]):
        return f"{sentence} ({table.advise(empty[0], plain[0])} would take it as the {empty[0]})"
    return sentence


def _merged_partitions(table: Table) -> Iterator[tuple[str, str]]:
    for name in undeclared(table):
        if len(values := table.partitions.get(name, ())) > 1:
            yield name, f"the partitions {listing(values)} of {quoted(name)} were merged into one graph"


def _categories(table: Table) -> list[str]:
    """The columns that may name a scenario or a kind of goods. A multigraph's `key` does not."""
    free = [name for name in undeclared(table) if name not in table.partitions]
    return [name for name in free if name != "key" and not is_geometry(name)]


def _repeating_edges(edges: Table, source: I32, target: I32) -> Iterator[tuple[str, str]]:
    """Columns such as `month`: most edges that have the first value come again under other values."""
    if not (categories := _categories(edges)):
        return
    near = np.isin(source, source[:_SAMPLE])
    pairs = _pairs(source[near], target[near])
    # Most tables list each edge once, and then none of their columns needs to be read.
    if np.isin(pairs, pairs[:_SAMPLE]).sum() == len(np.unique(pairs[:_SAMPLE])):
        return
    pairs = _pairs(source, target)
    for name in categories:
        codes = value_codes(edges, name)
        first, others = np.unique(pairs[codes == 0]), pairs[codes != 0]
        is_again = len(first) > 1 and 2 * np.isin(first, others).sum() > len(first)
        if is_again and _are_categories(edges, name, codes):
            yield name, f"the same edges come again under other values of {quoted(name)}, all in one graph"


def _dividing_supplies(nodes: Table, supply: Numbers) -> Iterator[tuple[str, str]]:
    """Columns such as `product`: several of their values each have supplies and demands of their own."""
    if min(np.count_nonzero(supply > 0), np.count_nonzero(supply < 0)) < 2:
        return
    for name in _categories(nodes):
        codes = value_codes(nodes, name)
        has_both = np.intersect1d(codes[supply > 0], codes[supply < 0])
        if len(has_both) > 1 and _are_categories(nodes, name, codes):
            yield name, f"a supply with one value of {quoted(name)} may meet a demand with another"


def _are_categories(table: Table, name: str, codes: I64) -> bool:
    """Amounts may repeat by chance, so numbers count as categories only if each has two rows or more."""
    is_flag = table.holds_data(name) and not table.is_numeric(name)
    is_amount = _has_word(name, "|".join(_HINTS.values())) and not is_label(table, name)
    return (
        name != "bipartite"
        and not is_flag
        and not (table.is_numeric(name) and (is_amount or np.bincount(codes).min() < 2))
    )


def _pairs(source: I32, target: I32) -> I64:
    return source.astype(np.int64) << 32 | target
