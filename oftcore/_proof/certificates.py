"""Proofs that need no potentials: a cut for `infeasible` or a maximum flow, a cycle for `unbounded`."""

import math
from dataclasses import dataclass

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I32, I64, Bools, Numbers
from oftcore._errors import ProofError
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._proof.flows import as_whole

Amount = int | float


@dataclass(frozen=True)
class Crossing:
    """What a set of nodes holds and what can leave it. With `inward`, read demand for supply, and enter."""

    inward: bool
    supply: Amount
    demand: Amount
    supply_outside: Amount
    demand_outside: Amount
    room: Amount  # the capacity out of the set, less the lower bounds into it
    margin: float  # what rounding may explain

    def must_cross(self, options: Options) -> Amount:
        """The least that has to leave the set."""
        if not (options.unbalanced or options.max_flow):
            return self.supply - self.demand
        most = min(self.supply + self.supply_outside, self.demand + self.demand_outside)
        totals = [0, min(self.supply_outside, most), min(self.demand, most)] if options.max_flow else []
        return min(
            max(0, shipped - self.supply_outside) - min(shipped, self.demand) for shipped in [most, *totals]
        )

    def proves_infeasible(self, options: Options) -> bool:
        return self.must_cross(options) - self.room > self.margin

    @property
    def most_shipped(self) -> Amount:
        """No flow ships more than this in all."""
        return self.supply_outside + self.demand + self.room


def crossing(problem: Problem, cut: I32 | None, at_capacity: Bools | None, inward: bool = False) -> Crossing:
    """Add up a cut. A node `at_capacity` is cut through: its own capacity counts, and not its edges out."""
    if cut is None or (len(cut) and not 0 <= cut.min() <= cut.max() < problem.nodes):
        raise ProofError("there is no cut of this problem's nodes")
    whole = numbers.has_whole_flows(problem)
    problem_volume = numbers.volume(problem)

    def added(values: Numbers) -> Amount:
        return numbers.total(as_whole(values) if whole else values.astype(np.float64))

    def capacities(column: Numbers | None, chosen: Bools) -> Amount:
        if column is None:
            return math.inf if chosen.any() else 0
        return math.inf if numbers.unlimited(column[chosen], problem_volume).any() else added(column[chosen])

    near = np.zeros(problem.nodes, bool)
    near[cut] = True
    far = near.copy()
    if at_capacity is not None:
        far[cut[at_capacity]] = False
    source, target = (problem.target, problem.source) if inward else (problem.source, problem.target)
    from_inside, to_inside = far[source], near[target]
    room = capacities(problem.capacity, from_inside & ~to_inside) + capacities(
        problem.node_capacity, near & ~far
    )
    forced = np.zeros(0, np.int64) if problem.lower is None else problem.lower[to_inside & ~from_inside]

    signed = -problem.supply if inward else problem.supply
    supply, demand = np.maximum(signed, 0), np.maximum(-signed, 0)
    held = (numbers.magnitude(supply[near]) + numbers.magnitude(demand[far])) * numbers.supply_rounding(
        problem
    )
    margin = 0 if whole else (held + numbers.magnitude(forced) * numbers.ROUNDING) / 2
    amounts = added(supply[near]), added(demand[far]), added(supply[~near]), added(demand[~far])
    return Crossing(inward, *amounts, room - added(forced), margin)


def check_cut(problem: Problem, options: Options, cut: I32 | None, at_capacity: Bools | None) -> Crossing:
    """Return the sums of a cut whose supply cannot all leave, or whose demand cannot all enter."""
    for inward in (False, True):
        found = crossing(problem, cut, at_capacity, inward)
        if found.proves_infeasible(options):
            return found
    raise ProofError("the cut does not prove the problem infeasible: its edges can carry what must cross it")


def check_cycle(problem: Problem, cycle: I64 | None) -> Amount:
    """Return the cost of a closed walk that has no limit and costs less than nothing."""
    if cycle is None or not len(cycle) or not 0 <= cycle.min() <= cycle.max() < problem.edges:
        raise ProofError("there is no cycle of this problem's edges")
    nodes = problem.source[cycle]
    if not np.array_equal(problem.target[cycle], np.roll(nodes, -1)):
        raise ProofError("the edges of the cycle do not join up")
    for column, places in ((problem.capacity, cycle), (problem.node_capacity, nodes)):
        if column is not None and not numbers.unlimited(column[places], numbers.volume(problem)).all():
            raise ProofError("the cycle has a capacity")
    cost = numbers.total(problem.cost[cycle])
    if cost >= 0:
        raise ProofError(f"the cycle costs {numbers.text(cost)}, which is not negative")
    return cost
