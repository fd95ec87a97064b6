"""The one form of problem that the solvers see, and their one interface.

The *reduced cost* of an edge is `cost - potential[source] + potential[target]`. A feasible flow is optimal
under *complementary slackness*: edges of positive reduced cost are empty, and those of negative are full.

A `Solver` takes a network, the context and an optional `Start`. It is a generator, so that its caller can
pause it: it yields a `Step` after each slice of work, and never looks at the clock. It returns an `Answer`,
or a `Start` for the solver that finishes, or `None` if it cannot go on. It raises `NoFlow`, with a cut where
it has one.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from oftcore._arrays import I32, I64, U32, Bools, Numbers
from oftcore._solvers.context import Context
from oftcore._system.clock import Clock

T = TypeVar("T")

# No path may cost more, so that the few potentials which the solvers add to each other fit in int64.
LONGEST_PATH = 2**59
# No total supply may be more, for the same reason.
MOST_SUPPLY = 2**62
# From this many edges on, our kernels repay the time that they take to load.
LARGE = 100_000
GOLDEN = 0.6180339887498949
_FEW_STEPS, _EVEN_SHARE = 6, 0.9


@dataclass(frozen=True)
class Network:
    """Whole numbers, costs of at least 0, no lower bounds, and supplies that sum to 0."""

    source: I32
    target: I32
    cost: I64
    capacity: I64
    supply: I64
    longest_path: int  # no path costs more
    cost_unit: float = 1.0  # one unit of `cost`, in the user's costs
    # The user's objective less the network's, in the network's units. Without it, no `gap` can be judged.
    objective_offset: float | None = None

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def edges(self) -> int:
        return len(self.source)

    @cached_property
    def total_supply(self) -> int:
        return int(self.supply[self.supply > 0].sum())

    @cached_property
    def largest_cost(self) -> int:
        return int(self.cost.max(initial=0))

    @cached_property
    def degrees(self) -> tuple[U32, U32]:
        """By node, the edges that leave it and those that enter it."""
        from oftcore._solvers.degrees import count_degrees  # It loads Numba.

        return count_degrees(self.nodes, self.source, self.target)

    @cached_property
    def few_costs(self) -> bool:
        """Whether the costs are small multiples of one step, so that many paths tie. Judged on a sample."""
        costs = sample(self.cost)
        return int(costs.max(initial=0)) <= _FEW_STEPS * int(np.gcd.reduce(costs))

    @cached_property
    def typical_cost(self) -> float:
        """What a node's cheapest edge costs, more or less: the scale of the edges that will carry flow."""
        degree = max(1, self.edges // self.nodes)
        costs = sample(self.cost, 64 * degree)
        costs = costs[costs > 0]
        return float(np.quantile(costs, min(0.5, 1 / degree))) if len(costs) else 1.0

    @cached_property
    def typical_capacity(self) -> float:
        capacity = sample(self.capacity)
        return float(np.median(capacity[capacity > 0])) if capacity.any() else 1.0

    @cached_property
    def typical_flow(self) -> float:
        """What an edge that carries flow will carry, more or less."""
        return min(float(np.median(np.abs(self.supply[self.supply != 0]))), self.typical_capacity)

    @cached_property
    def even_amounts(self) -> bool:
        """As in assignment, the terminals or the edges nearly all take the same amount."""
        amounts = np.minimum(np.abs(sample(self.supply[self.supply != 0])), self.typical_capacity)
        return bool(np.mean(amounts == self.typical_flow) >= _EVEN_SHARE)

    @property
    def is_max_flow(self) -> bool:
        """Whether at most one edge costs anything."""
        return bool(np.count_nonzero(sample(self.cost)) <= 1 and np.count_nonzero(self.cost) <= 1)

    def no_flow(self) -> "Answer":
        """The optimum, if there is no supply."""
        return Answer(np.zeros(self.edges, np.int64), np.zeros(self.nodes, np.int64))

    def reduced_cost(self, potential: I64, edges: I64) -> I64:
        return self.cost[edges] - potential[self.source[edges]] + potential[self.target[edges]]

    def useful_capacity(self, edges: I64 | slice = slice(None)) -> I64:
        """Capacities, cut down to just above what an optimum needs."""
        return np.minimum(self.capacity[edges], self.total_supply + 1)


@dataclass(frozen=True)
class Start:
    """A guess at the optimum, from the entropic stage or from an earlier solve."""

    potential: Numbers
    core: I64  # the edges that may carry flow
    flow: Numbers  # on the core
    error: float  # about how far off the potentials are
    knee: float = math.inf  # the guess is for costs that are softened above this

    def whole_potential(self, bound: int) -> I64:
        """The potentials less their median, as whole numbers no further than `bound` from 0."""
        centred = np.nan_to_num(self.potential - np.median(self.potential))
        return np.rint(np.clip(centred, -bound, bound)).astype(np.int64)


@dataclass(frozen=True)
class Answer:
    """A feasible flow, with potentials that prove it optimal or within the gap asked for."""

    flow: Numbers
    potential: Numbers


class Step(NamedTuple):
    """What a solver reports when it pauses."""

    # Since the last step. It is counted and never timed, in units of about a nanosecond on a current core.
    work: float
    done: float  # the solver's estimate of its progress, from 0 to 1
    potential: Callable[[], Numbers]  # for a lower bound, if the time is up; the solver cannot go on after it


Steps: TypeAlias = Generator[Step, None, T]
Solver: TypeAlias = Callable[[Network, Context, Start | None], Steps[Answer | Start | None]]


def run_to_end(steps: Steps[T], clock: Clock) -> T:
    """Raises `OutOfTime`."""
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        if clock.expired:
            raise OutOfTime(step.potential())
        del step  # It refers to the solver's arrays, which the solver may want to free.


class NoFlow(Exception):
    """The supplies cannot all be routed. `cuts` are sets of nodes that their supply cannot all leave."""

    def __init__(self, *cuts: Bools) -> None:
        self.cuts = cuts


class OutOfTime(Exception):
    """The time is up. Each layer that this passes through turns `potential` into its own terms."""

    def __init__(self, potential: Numbers) -> None:
        self.potential = potential


def sample(values: Numbers, at_least: int = 0) -> Numbers:
    """Some thousands of the values, taken at places that follow no period of the input."""
    return values[sampled_places(len(values), at_least)]


def sampled_places(length: int, at_least: int = 0) -> I64:
    count = max(2**14, at_least)
    return np.arange(length) if length <= count else scattered(count, length)


def scattered(count: int, length: int) -> I64:
    """`count` places spread evenly over `range(length)`, by steps of the golden ratio."""
    steps = np.arange(1, count + 1) * GOLDEN
    return ((steps - np.floor(steps)) * length).astype(np.int64)
