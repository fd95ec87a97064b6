"""The causes of `infeasible` and `unbounded`, each in one sentence and in the user's own node ids."""

import math

from oftcore._arrays import I32, I64, Bools
from oftcore._numbers import text
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._proof.certificates import Crossing

_MOST_NAMED = 8


def unbalanced(supply: int | float, demand: int | float) -> str:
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
    return f"{held}, but at most {text(room)} can {way} {them}{limits}"


def cycle(problem: Problem, edges: I64, cost: int | float) -> str:
    names = [repr(label) for label in problem._labels(problem.source[edges[:_MOST_NAMED]])]
    walk = " -> ".join(
        [*names, *([f"... ({len(edges)} edges)"] if len(edges) > _MOST_NAMED else []), names[0]]
    )
    return f"the cycle {walk} has no capacity and costs {text(cost)} a unit"


def limit(seconds: float | None) -> str:
    return f"the time limit of {text(seconds or math.inf)} s ran out"


def _named(problem: Problem, nodes: I32) -> str:
    names = ", ".join(repr(label) for label in problem._labels(nodes[:_MOST_NAMED]))
    more = f" and {len(nodes) - _MOST_NAMED} more" if len(nodes) > _MOST_NAMED else ""
    return f"node {names}" if len(nodes) == 1 else f"nodes {names}{more}"
