"""Points on a line, all of whose weight is shipped: the plan that keeps their order is optimal."""

import numpy as np

from oftcore._points.levels import Level
from oftcore._points.master import Potentials
from oftcore._points.tree import pair_costs


def is_a_line(level: Level) -> bool:
    """Whether the plan that keeps the points' order is optimal, as it is on a line where all is shipped."""
    return all(side.points.shape[1] == 1 and not side.amount[-1] for side in level)


def line_potentials(level: Level, form: int) -> Potentials:
    """The potentials of the north-west corner rule's basis, a staircase through the matrix.

    They are optimal since a convex cost of the difference makes the sorted matrix a Monge matrix.
    """
    ends = [np.cumsum(side.amount[:-2]) for side in level]
    is_down = np.argsort(np.concatenate(ends), kind="stable") < len(ends[0])
    source, sink = (np.append(0, np.cumsum(steps)).astype(np.int32) for steps in (is_down, ~is_down))
    cost = pair_costs(form, level.sources.points, level.sinks.points, source, sink).astype(np.longdouble)
    rise = np.diff(cost)
    sources, sinks = np.cumsum(np.append(cost[0], rise[is_down])), np.cumsum(np.append(0, -rise[~is_down]))
    return Potentials(*(np.append(side, 0).astype(np.float64) for side in (sources, sinks)))
