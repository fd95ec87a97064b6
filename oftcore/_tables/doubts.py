"""Signs that valid input does not mean what its author meant. Each is one sentence, for a warning."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from oftcore._arrays import I32, Numbers
from oftcore._tables import arrow
from oftcore._tables.faults import SHOWN, listing, quoted
from oftcore._tables.supplies import NetSupply
from oftcore._tables.tables import Table

TOTAL = r"(grand ?|sub ?)?(totals?|sum|summe|gesamt|totale|totaal):?"


def about_supplies(problem: Any, nodes: Table, net: NetSupply, listed: I32) -> Iterator[str]:
    """Amounts that were read in a way that defeats their purpose. `listed` has the node of each row."""
    if net.netted is not None and net.netted.any():
        loops = problem.source[(problem.source == problem.target) & (problem.cost != 0)]
        if len(both := np.intersect1d(listed[net.netted], loops)):
            yield nodes.about(
                f"supply and demand were netted at {listing(problem._labels(both[:SHOWN]), len(both))}, so "
                "the cost of an edge from such a node to itself was not counted; to count it, give the "
                "supply and the demand an id each, and else delete that edge"
            )
    gives, takes = (net.values > 0).any(), (net.values < 0).any()
    if gives != takes and "node_capacity" in nodes.names and "node_capacity" not in nodes.chosen:
        role, name = "demand" if gives else "supply", nodes.names["node_capacity"]
        yield nodes.about(
            f"no node has a {role}, so nothing can be shipped, and the {nodes.noun} {quoted(name)} only "
            f"limits what passes through a node; settle it with {nodes.advise(role, name)} or "
            f"{nodes.advise('node_capacity', name)}"
        )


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
        named = listing([ids[int(node)].as_py() for node in nodes[:SHOWN]], len(nodes))
        subject = f"the node {named} has" if len(nodes) == 1 else f"the nodes {named} have"
        yield f"{subject} a supply or demand, but {'is' if len(nodes) == 1 else 'are'} in no edge"


def _look_alikes(ids: pa.Array) -> Iterator[str]:
    import pyarrow.compute as pc

    keys = pc.replace_substring_regex(pc.utf8_lower(ids), r"[\s\p{Z}\x{200b}\x{feff}]+", "")
    if len(pc.unique(keys)) == len(keys):
        return
    first = arrow.to_numpy(pc.index_in(keys, keys))
    later = np.flatnonzero(first != np.arange(len(ids)))
    pairs = [listing([ids[int(first[node])].as_py(), ids[int(node)].as_py()]) for node in later[:SHOWN]]
    more = f"; and {len(later) - SHOWN:,} more pairs" if len(later) > SHOWN else ""
    yield f"ids that differ only by case or spaces were read as two nodes: {'; '.join(pairs)}{more}"
