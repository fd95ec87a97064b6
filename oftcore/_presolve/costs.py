"""Turn any costs into whole units that no path can overflow: cost scaling, in very large steps.

A scaling offers the `costs` of its next round, and is told that round's answer. Where one rounding is too
coarse, the reduced costs that it leaves are rounded again in finer units, and the flow is solved again from
where it stands. This is iterative refinement, as in Gleixner, Steffy and Wolter (2016), "Iterative refinement
for linear programming". Whole costs end in units of 1, and so are met exactly.

Invariant: after each round, the flow is optimal for costs that are less than one unit off.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I64, Bools, Numbers
from oftcore._presolve.double_double import DoubleDouble
from oftcore._presolve.form import Form
from oftcore._presolve.lifting import lifting_potential, refuse_negative_cycles
from oftcore._presolve.residual import Costs, Guess, reduced_costs
from oftcore._presolve.units import rounded_down
from oftcore._solvers.context import Context
from oftcore._solvers.network import LARGE, LONGEST_PATH, Answer, sample
from oftcore._system.clock import Clock

# Costs above a jump by 2^this are big-M costs, which stand for infinity...
_JUMP_BITS = 20
# ...if this share of the edges lie below the jump, or an edge for every four nodes.
_SHARE_BELOW = 0.05
# A round gains 15 bits or more on any graph that fits in memory, and float64 spans 2,100.
_MOST_ROUNDS = 150
# With this many edges a node, the mean of a node's costs tells its offset.
_TELLING_DEGREE = 12


class CostRange(NamedTuple):
    whole: bool
    extremes: tuple[float, float]  # the least and the greatest of the costs and 0
    longest_path: float  # no path costs more
    # For each wide jump in the costs' sizes, from the lowest: a size just above those below it.
    tops: list[float]

    @staticmethod
    def of(form: Form, threads: int) -> "CostRange":
        whole, (least, greatest) = numbers.is_whole(form.cost), numbers.extremes(form.cost, threads)
        largest = max(greatest, -least)
        bound = _path_bound(form.cost, largest, form.nodes)
        # Even whole costs need their jumps found, or the rounding of fractional supplies could take a big-M
        # edge.
        plain = whole and form.whole and bound <= LONGEST_PATH
        return CostRange(whole, (least, greatest), bound, [] if plain else _tops_below_jumps(form, largest))

    @property
    def fits(self) -> bool:
        return self.whole and self.longest_path <= LONGEST_PATH


def _path_bound(cost: Numbers, largest: float, nodes: int) -> float:
    """No path costs more. The sum of all costs is tried only where a sample says that it may be less."""
    bound = largest * nodes
    if bound >= LONGEST_PATH / 2 or cost.dtype.kind == "f":
        some = sample(cost)
        if numbers.magnitude(some) * len(cost) < 4 * bound * len(some) or bound == math.inf:
            bound = min(bound, numbers.magnitude(cost))
    return bound * (1 + 2**-40)


def _tops_below_jumps(form: Form, largest: float) -> list[float]:
    some = sample(form.cost, 64 * len(form.cost) // max(form.nodes, 1))
    exponents = np.frexp(np.append(some[some != 0], largest))[1]
    counts = np.bincount(exponents - exponents.min())
    present = np.flatnonzero(counts)
    enough = min(_SHARE_BELOW * len(exponents), len(some) * form.nodes / 4 / max(len(form.cost), 1))
    jumps = (np.diff(present) >= _JUMP_BITS) & (np.cumsum(counts)[present[:-1]] >= enough)
    return [2.0 ** int(exponent) for exponent in present[:-1][jumps] + exponents.min()]


def _guess(flow: Numbers, potential: Numbers, error: float | None = None) -> Guess:
    return Guess(numbers.as_floats(flow) if flow.dtype.kind == "O" else flow, potential, error)


class WholeScaling:
    """For costs that fit as they are. A second round only meets fractional supplies more strictly."""

    def __init__(self, form: Form, sizes: CostRange, guess: Guess | None, context: Context) -> None:
        self._form, self._threads, self._lift = form, context.threads, np.zeros(form.nodes, np.int64)
        cost, self._bound = form.cost.astype(np.int64, copy=False), math.ceil(sizes.longest_path)
        costs = Costs.of(cost, self._bound, form.cost_unit, 0.0, sizes.extremes, context.threads)
        if len(costs.negative) > form.nodes and len(cost) >= max(LARGE, _TELLING_DEGREE * form.nodes):
            from oftcore._presolve.offsets import offsets

            if (centring := offsets(form, cost)) is not None and centring.max() <= self._bound // 16:
                costs = self._reweighted(costs, centring)
        if len(costs.negative) and (
            lifted := lifting_potential(form, costs.values, costs.negative, context.clock)
        ):
            costs = self._reweighted(costs, lifted[0])
        self.costs: Costs | None = costs
        self.guess, self.strict = guess and replace(guess, potential=guess.potential - self._lift), False

    def _reweighted(self, costs: Costs, potential: I64) -> Costs:
        self._lift += potential
        offset = float(np.multiply(self._lift, self._form.supply, dtype=np.float64).sum())
        values = reduced_costs(self._form, costs.values, potential, self._threads)
        return Costs.of(values, self._bound + int(self._lift.max()), costs.unit, offset, None, self._threads)

    def potential(self, of_round: Numbers) -> Numbers:
        return self._lift + of_round

    def advance(self, answer: Answer) -> Iterator[Answer]:
        """The form's answers that this round gives. The next round is set up once they are refused."""
        yield Answer(answer.flow, self.potential(answer.potential))
        self.costs = None if self.strict or not self.costs else replace(self.costs, objective_offset=None)
        self.guess, self.strict = _guess(answer.flow, answer.potential), True


class RoundedScaling:
    """For all other costs. The reduced costs and the potentials so far have twice float64's precision."""

    def __init__(self, form: Form, sizes: CostRange, guess: Guess | None, context: Context) -> None:
        self._form, self._whole, self._context, self._extremes = form, sizes.whole, context, sizes.extremes
        self._reduced, self._potential = DoubleDouble.of(form.cost), DoubleDouble(np.zeros(form.nodes))
        self._lifted, self._rounds = sizes.extremes[0] < 0 and self._lift(), 0
        # An answer is offered once no reduced cost is wrong by more than this.
        self._fine_enough = sizes.tops[0] * 2.0**-40 if sizes.tops else math.inf
        self.costs: Costs | None = self._costs(math.inf)
        self.guess = guess and replace(guess, potential=(guess.potential - self._potential.high) / self._unit)
        self.strict = False

    def potential(self, of_round: Numbers) -> Numbers:
        return self._potential.high + self._unit * of_round

    def advance(self, answer: Answer) -> Iterator[Answer]:
        """The form's answers that this round gives. The next round is set up once they are refused."""
        form, whole, unit, clock = self._form, self._whole, self._unit, self._context.clock
        step = answer.potential - middle(answer.potential, form)
        self._potential, self.costs = self._potential.add(DoubleDouble.of(step, unit)), None
        offered = not whole and not self._rounds and unit <= self._fine_enough
        if offered:
            yield Answer(answer.flow, self._potential.high)

        change = DoubleDouble.of(step[form.target] - step[form.source], unit)
        reduced = self._reduced = self._reduced.add(change)
        above = answer.flow > (0 if form.lower is None else form.lower)
        below = (answer.flow < form.capacity) | (form.capacity == form.no_limit)
        worst = max(reduced.high[above].max(initial=0), -reduced.high[below].min(initial=0))
        ended = not worst < math.inf or self._rounds >= _MOST_ROUNDS
        if not ended and (worst == 0 or (not whole and worst <= self._fine_enough)):
            if not offered:
                yield Answer(answer.flow, self._best_potential())
            yield from _with_least_potentials(form, answer.flow, above, below, clock)
            if self._rounds:
                ended = worst == 0 or worst < 2.0**-64 * np.abs(sample(form.cost[form.cost != 0])).min()
        if ended:
            refuse_negative_cycles(form, clock)
            return
        # No edge whose reduced cost is beyond a whole path of the worst errors changes its flow again.
        self.costs = self._costs(2 * (form.nodes + 1) * max(worst, 1 if whole else unit * 2.0**-40))
        self.guess = _guess(answer.flow, np.zeros(form.nodes), LONGEST_PATH / (2 * form.nodes**2 + 2))
        self.strict, self._rounds = True, self._rounds + 1

    def _costs(self, limit: float) -> Costs:
        """The reduced costs, cut off at `limit`, in the finest unit that int64 allows."""
        form, reduced = self._form, self._reduced
        plain = limit == math.inf and not self._lifted
        least, greatest = self._extremes if plain else numbers.extremes(reduced.high)
        largest = min(max(greatest, -least), limit)
        sizes = reduced.high if limit == math.inf else np.minimum(np.abs(reduced.high), limit)
        finest = min(
            _path_bound(sizes, largest, form.nodes) / LONGEST_PATH, largest / LONGEST_PATH * 2 * form.nodes
        )
        exponent = math.ceil(math.log2(finest)) if finest else -numbers.FRACTION_BITS
        unit = self._unit = 2.0 ** max(exponent, 0 if self._whole else -numbers.FRACTION_BITS)
        bound = int(finest / unit * LONGEST_PATH) + form.nodes if finest else LONGEST_PATH
        if plain and form.cost.dtype.kind == "f":
            threads = self._context.threads
            extremes = math.floor(least / unit), greatest / unit
            return Costs.of(rounded_down(form.cost, unit, threads), bound, unit, 0.0, extremes, threads)
        return Costs.of(reduced.units(unit, limit), bound, unit, 0.0 if plain else None)

    def _lift(self) -> bool:
        """Whole costs are lifted exactly, and others to within the rounding of float64."""
        form = self._form
        cost: Numbers = form.cost.astype(np.float64, copy=False)
        if self._whole and max(self._extremes[1], -self._extremes[0]) <= 2.0**63:
            fits = -self._extremes[0] * form.nodes < 2.0**61
            cost = numbers.as_whole(form.cost) if fits else numbers.as_integers(form.cost)
        negative = numbers.where(lambda part: form.cost[part] < 0, len(cost), self._context.threads)
        if not (lifted := lifting_potential(form, cost, negative, self._context.clock)):
            return False
        lift, edges = DoubleDouble.of(lifted[0]), lifted[1]
        low = np.broadcast_to(lift.low, form.nodes)
        reduced = self._reduced.add(DoubleDouble(-lift.high[form.source], -low[form.source]))
        reduced = reduced.add(DoubleDouble(lift.high[form.target], low[form.target]))
        noise = edges & (reduced.high < 0)
        self._reduced = DoubleDouble(np.where(noise, 0, reduced.high), np.where(noise, 0, reduced.low))
        self._potential = lift
        return True

    def _best_potential(self) -> Numbers:
        """As int64 if the costs are whole and the potentials can be made to fit."""
        potential = self._potential
        if self._whole and np.ptp(potential.high) < 2.0**63 - 2.0**12:
            if numbers.largest(potential.high) >= 2.0**62:
                potential = potential.plus(-np.floor((potential.high.max() + potential.high.min()) / 2))
            return potential.units(1.0, math.inf)
        return potential.high


def middle(potential: I64, form: Form) -> int:
    """The potential of the node with the largest supply, near which float64 should be at its finest."""
    return int(potential[np.abs(form.supply).argmax()]) if form.nodes else 0


def _with_least_potentials(
    form: Form, flow: Numbers, above: Bools, below: Bools, clock: Clock
) -> Iterator[Answer]:
    """The same flow with potentials as near to 0 as can be, from either side, where float64 is finest."""
    from oftcore._presolve.cycles import NegativeCycle, least_potentials

    tails = np.concatenate([form.source[below], form.target[above]])
    heads = np.concatenate([form.target[below], form.source[above]])
    cost = np.concatenate([form.cost[below], -form.cost[above]]).astype(np.float64)
    with suppress(NegativeCycle):
        least = least_potentials(form.nodes, tails, heads, cost, clock)
        yield Answer(flow, least)
        yield Answer(flow, -least_potentials(form.nodes, heads, tails, cost, clock))
        # An optimum of 0 allows no slack at all, so leave room for the rounding of the potentials.
        spare = np.where(cost == 0, 0, 2.0**-44 * numbers.largest(least))
        yield Answer(flow, least_potentials(form.nodes, tails, heads, cost - spare, clock))
