"""The causes of a status other than `optimal`, each in one sentence and in the user's own node ids."""

import math

from oftcore._arrays import I32, I64, Bools
from oftcore._numbers import text
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._proof.certificates import Amount, Crossing

_MOST_NAMED = 8


def unequal_totals(supply: Amount, demand: Amount, options: Options) -> str:
    supply_type = options.supply_type
    if options.amount is not None:
        side = "supply" if supply <= demand else "demand"
        return f"the amount {text(options.amount)} is above total {side} {text(min(supply, demand))}"
    if supply_type == "geq":
        return f"total supply {text(supply)} is above total demand {text(demand)}, and geq ships all supply"
    if supply_type == "leq":
        return f"total supply {text(supply)} is below total demand {text(demand)}, and leq meets all demand"
    return (
        f"total supply {text(supply)} differs from total demand {text(demand)}; "
        "the options unbalanced and max-flow ship what can be shipped"
    )


def cut(problem: Problem, options: Options, nodes: I32, at_capacity: Bools, crossing: Crossing) -> str:
    kind, way = ("demand", "enter") if crossing.inward else ("supply", "leave")
    must, room = crossing.must_cross(options), crossing.room
    limits = "" if problem.lower is None else ", after lower bounds"
    if at_capacity.any():
        limits += f", counting the capacity of {_named(problem, nodes[at_capacity])}"
    verb, them = ("has", "it") if len(nodes) == 1 else ("have", "them")
    held = f"{_named(problem, nodes)} {verb} a net {kind} of {text(must)}"
    if options.amount is not None:
        held = f"to ship the amount {text(options.amount)}, {held}"
    return f"{held}, but at most {text(room)} can {way} {them}{limits}"


def cycle(problem: Problem, edges: I64, cost: Amount) -> str:
    first, last = problem.source[edges[0]], problem.target[edges[-1]]
    *names, end = map(repr, problem._labels([*problem.source[edges[:_MOST_NAMED]], last]))
    walk = " -> ".join([*names, *([f"... ({len(edges)} edges)"] if len(edges) > _MOST_NAMED else []), end])
    if first != last:
        return f"the path {walk} has no capacity, and joins a supply of inf to a demand of inf"
    return f"the cycle {walk} has no capacity and costs {text(cost)} a unit"


def unresolved(gap: float) -> str:
    return f"float64 potentials prove no gap under {gap:.1e}: the costs span too wide a range"


def limit(seconds: float | None) -> str:
    return f"the time limit of {text(seconds or math.inf)} s ran out"


def _named(problem: Problem, nodes: I32) -> str:
    names = ", ".join(repr(label) for label in problem._labels(nodes[:_MOST_NAMED]))
    more = f" and {len(nodes) - _MOST_NAMED} more" if len(nodes) > _MOST_NAMED else ""
    return f"node {names}" if len(nodes) == 1 else f"nodes {names}{more}"
