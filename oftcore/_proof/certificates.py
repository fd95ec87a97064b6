"""Proofs that need no potentials: a cut for `infeasible` or a maximum flow, a cycle for `unbounded`.

All sums here are exact, as integers or fractions.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I32, I64, Bools, Numbers
from oftcore._errors import ProofError
from oftcore._numbers.rounding import FLOAT64_ROUNDING, Rounding
from oftcore._options import Options
from oftcore._problem import Problem

Amount = int | Fraction


@dataclass(frozen=True)
class Crossing:
    """What a set of nodes holds and what can leave it. With `inward`, read demand for supply, and enter."""

    inward: bool
    supply: Amount
    demand: Amount
    supply_outside: Amount
    demand_outside: Amount
    room: Amount | None  # the capacity out of the set, less the lower bounds into it; `None` is no limit
    # What the rounding of fractional data may explain: that of `supply`, of `demand` and of lower bounds.
    rounding: tuple[float, float, float]
    # The relative rounding of an amount to ship, if the data is fractional.
    amount_rounding: float = 0.0

    def must_cross(self, options: Options) -> Amount:
        """The least that has to leave the set."""
        if not options.ships_part:
            takes_any = options.supply_type == ("geq" if self.inward else "leq")
            return -numbers.BEYOND if takes_any else self.supply - self.demand
        if options.amount is not None:
            return self._must_cross_to_ship(Fraction(options.amount), 0)
        most = min(self.supply + self.supply_outside, self.demand + self.demand_outside)
        totals = [0, min(self.supply_outside, most), min(self.demand, most)] if options.max_flow else []
        return min(
            max(0, shipped - self.supply_outside) - min(shipped, self.demand) for shipped in [most, *totals]
        )

    def _must_cross_to_ship(self, amount: Amount, error: Amount) -> Amount:
        """What the set must give, less what it can take, if what is shipped is within `error` of `amount`."""
        unmet = amount - error - self.supply_outside - self.demand
        return max(unmet, -self.supply_outside, -self.demand, -amount - error)

    def proves_infeasible(self, options: Options) -> bool:
        """Only supplies that must be shipped in full lend their rounding to the margin."""
        supply, demand, margin = self.rounding
        if options.amount is not None:
            amount = Fraction(options.amount)
            share = max(self.amount_rounding, FLOAT64_ROUNDING * options.has_fractional_amount)
            least = self._must_cross_to_ship(amount, amount * Fraction(share) / 2)
            return self.room is not None and least - self.room > margin / 2
        if not options.ships_part:
            margin += supply + (demand if options.supply_type == "eq" else 0)
        elif not options.max_flow and self.supply + self.supply_outside <= self.demand + self.demand_outside:
            margin += supply
        return self.room is not None and self.must_cross(options) - self.room > margin / 2

    @property
    def most_shipped(self) -> Amount:
        """No flow ships more than this in all."""
        return numbers.BEYOND if self.room is None else self.supply_outside + self.demand + self.room


def crossing(problem: Problem, cut: I32 | None, at_capacity: Bools | None, inward: bool = False) -> Crossing:
    """Add up a cut. A node `at_capacity` is cut through: its own capacity counts, and not its edges out."""
    if cut is None or (len(cut) and not 0 <= cut.min() <= cut.max() < problem.nodes):
        raise ProofError("there is no cut of this problem's nodes")
    near = np.zeros(problem.nodes, bool)
    near[cut] = True
    far = near.copy()
    if at_capacity is not None:
        far[cut[at_capacity]] = False
    source, target = (problem.target, problem.source) if inward else (problem.source, problem.target)
    from_inside, to_inside = far[source], near[target]

    entering = to_inside & ~from_inside
    forced = np.zeros(0, np.int64) if problem.lower is None else problem.lower[entering]
    room: Amount | None = -numbers.exact_total(forced)
    for column, chosen in (
        (problem.capacity, from_inside & ~to_inside),
        (problem.node_capacity, near & ~far),
    ):
        if room is not None and chosen.any():
            free = column is None or numbers.unlimited(column[chosen], numbers.volume(problem)).any()
            room = None if column is None or free else room + numbers.exact_total(column[chosen])

    signed = -problem.supply if inward else problem.supply
    supply, demand = np.maximum(signed, 0), np.maximum(-signed, 0)
    rounding, share = (0.0, 0.0, 0.0), 0.0
    if not numbers.has_whole_flows(problem):
        share = Rounding(problem).of_supplies
        moved = forced if problem.lower is None else forced[(source != target)[entering]]
        rounding = (
            share * numbers.magnitude(supply[near]),
            share * numbers.magnitude(demand[far]),
            FLOAT64_ROUNDING * numbers.magnitude(np.maximum(moved, 0)),
        )
    held = (numbers.exact_total(part) for part in (supply[near], demand[far], supply[~near], demand[~far]))
    return Crossing(inward, *held, room, rounding, share)  # type: ignore[call-arg]


def check_cut(problem: Problem, options: Options, cut: I32 | None, at_capacity: Bools | None) -> Crossing:
    """Return the sums of a cut whose supply cannot all leave, or whose demand cannot all enter."""
    for inward in (False, True):
        found = crossing(problem, cut, at_capacity, inward)
        if found.proves_infeasible(options):
            return found
    raise ProofError("the cut does not prove the problem infeasible: its edges can carry what must cross it")


def check_cycle(problem: Problem, cycle: I64 | None, options: Options | None = None) -> Amount:
    """Return the cost of a walk that has no limit, and that is a cycle of negative cost.

    Under `max_flow` it may instead lead from a supply of `inf` to one of `-inf`.
    """
    if cycle is None or not len(cycle) or not 0 <= cycle.min() <= cycle.max() < problem.edges:
        raise ProofError("there is no cycle of this problem's edges")
    tails, heads = problem.source[cycle], problem.target[cycle]
    endless = problem.supply[tails[0]] == np.inf and problem.supply[heads[-1]] == -np.inf
    is_path = endless and options is not None and options.max_flow
    if not np.array_equal(heads[:-1], tails[1:]) or not (is_path or heads[-1] == tails[0]):
        raise ProofError("the edges of the cycle do not join up")
    limits: tuple[tuple[Numbers | None, Numbers], ...]
    limits = ((problem.capacity, cycle), (problem.node_capacity, np.append(tails, heads[-1])))
    for column, places in limits:
        if column is not None and not numbers.unlimited(column[places], numbers.volume(problem)).all():
            raise ProofError("the cycle has a capacity")
    cost = numbers.exact_total(problem.cost[cycle])
    if cost >= 0 and not is_path:
        raise ProofError(f"the cycle costs {numbers.text(cost)}, which is not negative")
    return cost
