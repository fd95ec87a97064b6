"""From an edge table and a node table to a problem, with a warning for whatever may be misread."""

import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, I64, UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._tables import arrow, checks, doubts, names
from oftcore._tables.faults import BadColumn, quoted, refuse, warn
from oftcore._tables.ids import number_nodes, repeats
from oftcore._tables.supplies import COARSEST, NetSupply, net_supply
from oftcore._tables.tables import MemoryTable, Table

Made = TypeVar("Made")
Numbering = Callable[[list[Any]], tuple[pa.Array, list[I32]]]
NodeDoubts = Callable[[pa.Array, I32, I32, Numbers], Iterable[str]]


def assemble(
    make: Callable[..., Made],
    edges: Table,
    nodes: Table,
    number: Numbering = number_nodes,
    about_nodes: NodeDoubts = doubts.about_nodes,
) -> Made:
    """The problem on every node that either table mentions.

    `make` takes the arguments of `Problem`. Scenarios that share their edges give a `number` and an
    `about_nodes` that remember their work.
    """
    with edges.naming_faults():
        checks.require_room(nodes.rows, edges.rows)
    ids, (source, target, listed) = number([*_ends(edges), nodes.ids("node")])
    _fall_back_on_weight(edges)

    with nodes.naming_faults():
        _refuse_repeats(nodes, listed, ids)
        net = _net_supply(nodes)
        if (node_capacity := nodes.numbers("node_capacity")) is not None:
            checks.checked(node_capacity, "node_capacity", nodes.rows)
            checks.require_not_negative(node_capacity, "node_capacity")
            no_limit = UNLIMITED if node_capacity.dtype.kind == "i" else np.inf
            node_capacity = spread(node_capacity, listed, len(ids), no_limit)

    with edges.naming_faults():
        checks.require_room(len(ids), edges.rows)
        supply = spread(net.values, listed, len(ids), 0)
        cost, capacity, lower = map(edges.numbers, ("cost", "capacity", "lower"))
        problem: Any = make(source, target, cost, supply, capacity, lower, node_capacity, node_ids=ids)
    problem.supply_precision = max(problem.supply_precision, net.precision)

    for sentence in (
        *_about_table(edges, None),
        *_about_scenarios(edges, source, target),
        *_about_table(nodes, net.unused),
        *about_nodes(ids, source, target, supply),
    ):
        warn(sentence)
    return problem


def checked_precision(stated: Numbers) -> float:
    """The rounding of supplies that a text file states."""
    valid = (stated >= 0) & (stated <= COARSEST)
    refuse("supply_precision", ~valid, lambda row: f"{stated[row]} is not between 0 and 2^-10")
    return float(stated.max(initial=0))


def spread(values: Numbers, listed: I32, nodes: int, default: float) -> Numbers:
    """A value for every node, from those of the `listed` ones."""
    column = np.full(nodes, default, values.dtype)
    column[listed] = values
    return column


def _ends(edges: Table) -> list[Any]:
    try:
        return [edges.ids("source"), edges.ids("target")]
    except InvalidProblem as error:
        with suppress(InvalidProblem, pa.ArrowException, IndexError):
            last = [edges.load(name)[edges.rows - 1] for name in edges.header]
            is_total = arrow.matches(pa.array(list(map(str, last))), doubts.TOTAL).any()
            if is_total and str(error).startswith(f"{edges.place(edges.rows - 1)},"):
                error = InvalidProblem(f"{error}; this looks like a row of totals, so delete it")
        raise error from None


def _fall_back_on_weight(edges: Table) -> None:
    """A column such as "Cost (currency)" beats `weight` only if it holds numbers."""
    weak = [name for name in edges.unused() if names.rank(name, "cost") == names.WEAK]
    cost = edges.names["cost"]
    is_guess = "cost" not in edges.chosen and names.rank(cost, "cost") == names.RARER
    if len(weak) == 1 and is_guess and edges.rows and not edges.is_numeric(cost):
        note = f"the column {quoted(weak[0])} was taken as the cost, as {quoted(cost)} holds no numbers"
        edges.notes = [*edges.notes, f"{edges.label}: {note}; settle it with {edges.advise('cost', weak[0])}"]
        edges.names = edges.names | {"cost": weak[0]}


def _net_supply(nodes: Table) -> NetSupply:
    roles: list[str] = [role for role in ("supply", "demand") if role in nodes.names]
    if len(roles) == 2:  # beside `demand`, a column such as "Supply (type)" counts only if it holds numbers
        guesses = [role for role in roles if role not in nodes.chosen and names.rank(nodes.names[role], role)]
        if len(guesses) == 1 and not nodes.is_numeric(nodes.names[guesses[0]]):
            roles.remove(guesses[0])
    stored = {role: nodes.values(role) for role in roles}
    net = net_supply(stored, nodes.names, nodes.chosen, nodes.advise)
    stated = nodes.numbers("supply_precision")
    rounding = max(net.precision, nodes.supply_precision, 0 if stated is None else checked_precision(stated))
    return net._replace(precision=rounding)


def _refuse_repeats(nodes: Table, listed: I32, ids: pa.Array) -> None:
    repeated = repeats(listed)
    if not repeated.any():
        return
    row = int(repeated.argmax())
    fault = f"node {quoted(ids[listed[row]].as_py())} is listed twice"
    # The column that tells the rows of each node apart, if there is one, with the fewest values.
    groups = {name: _codes(nodes, name) for name in nodes.unused()}
    apart = [name for name, codes in groups.items() if not repeats(codes * len(ids) + listed).any()]
    apart = [name for name in apart if groups[name].max() + 1 < nodes.rows or doubts.is_scenario(name)]
    if apart:
        name = min(apart, key=lambda name: (not doubts.is_scenario(name), groups[name].max()))
        fault += f", with different values of {quoted(name)}; {_advise_groups(nodes, name)}"
    raise BadColumn("node", row, fault)


def _codes(table: Table, name: str) -> I64:
    """A number from 0 for each distinct value of a column. All are 0 if it cannot be grouped by."""
    import pyarrow.compute as pc

    try:
        column = table.load(name)
        column = pa.array(column) if isinstance(column, np.ndarray) else column
        return arrow.to_numpy(pc.index_in(column, pc.unique(column)), np.int64)
    except (InvalidProblem, KeyError, pa.ArrowException):
        return np.zeros(table.rows, np.int64)


def _advise_groups(table: Table, name: str) -> str:
    if isinstance(table, MemoryTable):
        return "if those are scenarios, make a problem of each"
    return f"if those are scenarios, solve each with --by {shlex.quote(name)}"


def _about_table(table: Table, left_out: str | None) -> Iterator[str]:
    """`left_out` is a role whose column was found, and then not used."""
    yield from table.notes
    if table.kind == "nodes" and not table.rows:
        yield f"{table.label}: the node table has no rows, so every supply is 0"
    taken = {role: name for role, name in table.names.items() if role != left_out}
    unused = [name for name in table.unused() if name not in table.partitions]
    unused += [table.names[left_out]] if left_out else []
    roles = [role for role in names.ROLES[table.kind] if role not in table.chosen]
    for sentence in doubts.about_columns(roles, taken, unused, table.is_numeric, table.advise):
        yield f"{table.label}: {sentence}"
    for name in table.unused():
        if len(values := table.partitions.get(name, ())) > 1:
            merged = f"the partitions {doubts.listing(values)} of {quoted(name)} were merged into one graph"
            yield f"{table.label}: {merged}; {_advise_groups(table, name)}"


def _about_scenarios(edges: Table, source: I32, target: I32) -> Iterator[str]:
    """A column such as `month`, under whose values the same edges come again."""
    for name in edges.unused():
        if doubts.is_scenario(name) and name not in edges.partitions and (codes := _codes(edges, name)).any():
            pairs = source.astype(np.int64) << 32 | target
            first, others = pairs[codes == 0], pairs[codes != 0]
            if len(first) > 1 and 2 * np.isin(first, others).sum() > len(first):
                merged = f"the same edges come again under other values of {quoted(name)}, all in one graph"
                yield f"{edges.label}: {merged}; {_advise_groups(edges, name)}"
