"""A node's net supply, from a supply column, a demand column or both."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from oftcore._arrays import Bools, Numbers
from oftcore._tables import arrow, checks, names
from oftcore._tables.faults import BadColumn, quoted, refuse
from oftcore._tables.numbers import precision

# The coarsest rounding that supplies may state: that of float16.
COARSEST = 2.0**-10


class NetSupply(NamedTuple):
    """`precision` is the relative rounding of `values`. `unused` is a role whose column was left out.

    `netted` marks the nodes that have both a supply and a demand.
    """

    values: Numbers
    precision: float
    unused: str | None = None
    netted: Bools | None = None


def net_supply(
    stored: dict[str, Any], taken: dict[str, str], chosen: names.Chosen, advise: names.Advise
) -> NetSupply:
    """`stored` has a host column for the role "supply", "demand" or both, and `taken` their names."""
    both = len(stored) == 2
    amounts = {role: _checked(filled(column) if both else column, role) for role, column in stored.items()}
    signed = {role: 0 - values if role == "demand" else values for role, values in amounts.items()}
    alone = {role: NetSupply(signed[role], precision(stored[role])) for role in stored}
    if not both:
        return alone.popitem()[1]

    if all(values.any() for values in amounts.values()) and not chosen.keys() >= stored.keys():
        # A column with both signs is a net amount already, to which the other must not be added.
        ranks = {role: -1 if role in chosen else names.rank(taken[role], role) or 0 for role in stored}
        for role, other in (("supply", "demand"), ("demand", "supply")):
            if ranks[role] < ranks[other] and amounts[role].min() < 0 < amounts[role].max():
                return alone[role]._replace(unused=other)
        for role, other in (("supply", "demand"), ("demand", "supply")):
            if other in chosen and amounts[role].max() > 0:
                continue
            cure = f"write both as amounts above 0, or leave that out with {advise(other, None)}"
            refuse(role, amounts[role] < 0, f"is negative beside the column {quoted(taken[other])}; {cure}")
    net = _difference(amounts["supply"], amounts["demand"], max(map(precision, stored.values())))
    return net._replace(netted=(amounts["supply"] != 0) & (amounts["demand"] != 0))


def _difference(supply: Numbers, demand: Numbers, rounding: float) -> NetSupply:
    with np.errstate(over="ignore", invalid="ignore"):
        net = supply - demand
        if net.dtype.kind == "i":
            refuse("demand", ((supply ^ demand) & (supply ^ net)) < 0, "supply less demand is past 2^63-1")
            return NetSupply(net, rounding)
        refuse("demand", np.isnan(net), "the supply and the demand are both infinite")
        # A difference keeps the rounding of its terms, which may be much larger than it is. Equal terms and
        # whole numbers cancel exactly, so a large stand-in on both sides widens no tolerance.
        finite = np.isfinite(net)
        rounded = finite & (net != 0) & ((supply % 1 != 0) | (demand % 1 != 0))
        cancelled = 2 * np.minimum(abs(supply), abs(demand))[rounded].sum()
        growth = 1 + cancelled / abs(net[finite]).sum() if cancelled else 1
        return NetSupply(net, float(np.fmin(COARSEST, rounding * growth)))


def _checked(column: Any, role: str) -> Numbers:
    try:
        return checks.checked(column, "supply", len(column))
    except BadColumn as error:
        raise BadColumn(role, error.row, error.fault) from None


def filled(column: Any) -> Any:
    """The column with 0 in its empty cells: a plant has no demand, and a customer no supply."""
    if isinstance(column, np.ndarray):
        return np.where(np.equal(column, np.array(None)), 0, column) if column.dtype == object else column
    if column.null_count == len(column):
        return np.zeros(len(column), np.int64)
    if not column.null_count:
        return column
    zero = arrow.try_cast(arrow.repeated("0", 1), pa.float32() if column.type == "halffloat" else column.type)
    return column if zero is None else column.cast(zero.type).fill_null(zero[0])
