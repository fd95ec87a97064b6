"""From an edge table and a node table to a problem, with a warning for whatever may be misread."""

import copy
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._tables import arrow, checks, doubts, names, unused
from oftcore._tables.faults import BadColumn, quoted, refuse, warn
from oftcore._tables.ids import number_nodes, repeats
from oftcore._tables.supplies import COARSEST, NetSupply, net_supply
from oftcore._tables.tables import Table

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
        *edges.notes,
        *nodes.notes,
        *_about_node_table(nodes, ids),
        *unused.about_unused(edges, _without(nodes, net.unused), source, target, net.values),
        *doubts.about_supplies(problem, nodes, net, listed),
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
    groups = {name: unused.value_codes(nodes, name) for name in nodes.unused()}
    apart = [name for name, codes in groups.items() if not repeats(codes * len(ids) + listed).any()]
    apart = [name for name in apart if groups[name].max() + 1 < nodes.rows or not nodes.is_numeric(name)]
    if apart:
        name = min(apart, key=lambda name: (groups[name].max(), nodes.is_numeric(name)))
        fault += f", with different values of {quoted(name)}; {unused.advise_groups(nodes, name)}"
    raise BadColumn("node", row, fault)


def _without(table: Table, role: str | None) -> Table:
    """The table, less a role whose column was found and then not used."""
    if role is not None:
        table = copy.copy(table)
        table.names = {each: name for each, name in table.names.items() if each != role}
    return table


def _about_node_table(nodes: Table, ids: pa.Array) -> Iterator[str]:
    if not nodes.rows:
        yield nodes.about("the node table has no rows, so every supply is 0")
    elif names.is_index(nodes.names["node"]) and "node" not in nodes.chosen:
        import pyarrow.compute as pc

        # An index may only count the rows, while a column that we do not know by name has the ids.
        for name in unused.undeclared(nodes):
            values = arrow.try_cast(nodes.sample(name), ids.type)
            if values is None or unused.is_geometry(name) or not 0 < len(values) == len(pc.unique(values)):
                continue
            if 2 * arrow.to_mask(pc.is_in(values, ids)).sum() > len(values):
                cure = f"settle it with {nodes.advise('node', name)} or {nodes.advise(names.UNUSED, [name])}"
                yield nodes.about(f"the index was taken as the node, and not {quoted(name)}; {cure}")
