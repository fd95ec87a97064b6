"""A problem as plain lists, to compare with what a test wrote down."""

import math

from oftcore._arrays import UNLIMITED


def limits(capacity, count):
    if capacity is None:
        return [math.inf] * count
    return [math.inf if value == UNLIMITED else value for value in capacity.tolist()]


def edges_of(problem):
    """(source id, target id, cost, capacity, lower) for each edge."""
    lower = [0] * problem.edges if problem.lower is None else problem.lower.tolist()
    ends = problem._labels(problem.source), problem._labels(problem.target)
    return list(
        zip(*ends, problem.cost.tolist(), limits(problem.capacity, problem.edges), lower, strict=True)
    )


def supplies_of(problem):
    return dict(zip(problem._labels(range(problem.nodes)), problem.supply.tolist(), strict=True))
