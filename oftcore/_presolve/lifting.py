"""Johnson's reweighting: potentials under which few edges, and none without a limit, have a negative cost.

A negative edge starts out saturated. An unlimited edge cannot be. Saturating an edge of large capacity, or
most edges of a node, would send far more flow than the optimum has. That happens where users give profits for
costs, or add an offset for each row and column, and reweighting takes such offsets out again.
"""

from collections.abc import Iterator

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I32, I64, Bools, Numbers
from oftcore._presolve.form import Form
from oftcore._solvers.network import LARGE
from oftcore._system.clock import Clock

# Bounded edges are worth the search, and the wait for its kernel, in a graph of more edges than this...
_MANY_EDGES = 2**14
# ...or where a capacity is above this.
_HUGE_CAPACITY = 2**40
# Enough for the few layers of an assignment or a transshipment.
_FEW_ROUNDS = 8


class Unbounded(Exception):
    """`cycle` is a negative cycle of unlimited edges, or under `max_flow` an unlimited path."""

    def __init__(self, cycle: I64) -> None:
        self.cycle = cycle


def lifting_potential(form: Form, cost: Numbers, negative: I64, clock: Clock) -> tuple[Numbers, Bools] | None:
    """The potentials, and the edges that they lift; `None` if no `negative` edge needs it.

    Raises `Unbounded`.
    """
    for edges, needed in _edge_sets(form, negative):
        if not edges[negative].any():
            return None
        chosen = slice(None) if edges.all() else edges
        columns = form.source[chosen], form.target[chosen], cost[chosen]
        if len(cost) < LARGE and (potential := _shallow_potentials(form.nodes, *columns)) is not None:
            return potential, edges
        if not needed and len(cost) < LARGE:
            continue
        from oftcore._presolve.cycles import NegativeCycle, least_potentials

        try:
            return least_potentials(form.nodes, *columns, clock), edges
        except NegativeCycle as found:
            cycle = np.flatnonzero(edges)[found.edges]
            if (form.capacity[cycle] == form.no_limit).all() and numbers.exact_total(cost[cycle]) < 0:
                raise Unbounded(cycle) from None
    # Only the rounding of float64 sums made that cycle look negative.
    return _exact_lifting(form, clock)


def _edge_sets(form: Form, negative: I64) -> Iterator[tuple[Bools, bool]]:
    """Ever smaller sets of edges to lift, each with whether it repays loading a kernel for a small graph."""
    unlimited = form.capacity == form.no_limit
    ample = min(numbers.magnitude(form.supply) + numbers.magnitude(form.lower), 2.0**62)
    # A circulation is all cycles, so there a search over all its large edges could only fail.
    large = form.capacity > (ample or _HUGE_CAPACITY)
    if 2 * len(negative) > form.nodes and not large[negative].all():
        movable = form.capacity > (0 if form.lower is None else form.lower)
        if ample:
            yield movable, False
        elif np.count_nonzero(widest := form.capacity == form.capacity.max()) == 1 and not unlimited.any():
            yield movable & ~widest, False  # That is a return edge, which every negative cycle may take.
        yield large | (movable & _mostly_idle(form)), False
    if large[negative].any() and (
        len(large) > _MANY_EDGES or numbers.largest(form.capacity[~unlimited]) > _HUGE_CAPACITY
    ):
        yield large, True
    yield unlimited, True


def _mostly_idle(form: Form) -> Bools:
    """The edges that fan out from a node, or in to it, with at least twice the capacity that can be used."""
    ends = form.source, form.target
    capacity = form.capacity.astype(np.float64)
    leaving, entering = (np.bincount(end, minlength=form.nodes) for end in ends)
    out, into = (np.bincount(end, capacity, form.nodes) for end in ends)
    fans_out = (leaving > entering) & (out >= 2 * (into + form.supply))
    fans_in = (leaving < entering) & (into >= 2 * (out - form.supply))
    return fans_out[form.source] | fans_in[form.target]


def _shallow_potentials(nodes: int, source: I32, target: I32, cost: Numbers) -> Numbers | None:
    """The least potentials, if a few rounds of Bellman-Ford in NumPy find them. That loads no kernel."""
    if cost.dtype.kind != "i":
        return None
    potential = np.zeros(nodes, np.int64)
    for _ in range(min(nodes, _FEW_ROUNDS)):
        wanted = potential[source] - cost
        if (wanted <= potential[target]).all():
            return potential
        np.maximum.at(potential, target, wanted)
    return None


def refuse_negative_cycles(form: Form, clock: Clock) -> None:
    """Raise `Unbounded` even for a cycle whose gain float64 loses beside larger costs elsewhere."""
    if (form.capacity[form.cost < 0] == form.no_limit).any():
        _exact_lifting(form, clock)


def _exact_lifting(form: Form, clock: Clock) -> tuple[Numbers, Bools]:
    from oftcore._presolve.cycles import NegativeCycle, least_potentials

    edges = form.capacity == form.no_limit
    cost = numbers.as_integers(form.cost[edges], numbers.FRACTION_BITS)
    try:
        lift = least_potentials(form.nodes, form.source[edges], form.target[edges], cost, clock)
    except NegativeCycle as found:
        raise Unbounded(np.flatnonzero(edges)[found.edges]) from None
    return numbers.as_floats(lift, numbers.FRACTION_BITS), edges
