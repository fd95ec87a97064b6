"""Run several solvers by turns on one problem, until one has the answer.

This is an algorithm portfolio (Gomes and Selman, 2001, "Algorithm portfolios"). The turn always goes to the
solver that is expected to end soonest. At first that is a prediction. Once a solver has been at work for a
while, it is expected to need a multiple of what it has spent, which is smaller the more progress it reports.
So the others start only when the leader is late, and a paused solver goes on from where it stood.

Invariant: only counted work decides, so the winner does not depend on the clock or the number of threads.
Complexity: if some solver needs the work W, and W is no less than its prediction, each other solver spends
at most `_MOST_LEFT / _LEAST_LEFT` times W, and one step more.
"""

from collections.abc import Callable
from dataclasses import dataclass

from oftcore._solvers.network import Answer, Steps

# The work that a solver has left is this multiple of what it has spent: the first near its end, and the
# second with no progress at all.
_LEAST_LEFT, _MOST_LEFT = 0.4, 1.0


@dataclass
class Entrant:
    begin: Callable[[], Steps[Answer | None]]
    expected: float  # work, in all
    memory: int = 0  # bytes, while it runs or is paused

    spent: float = 0
    done: float = 0
    steps: Steps[Answer | None] | None = None

    @property
    def work_left(self) -> float:
        multiple = _MOST_LEFT + (_LEAST_LEFT - _MOST_LEFT) * self.done
        return max(self.expected - self.spent, multiple * self.spent)


def race(entrants: list[Entrant], fits: Callable[[int], bool] = lambda memory: True) -> Steps[Answer | None]:
    """The first answer, or `None` if all give up. `fits` says whether so many bytes may be held at once."""
    entrants = list(entrants)
    while entrants:
        leader = min(entrants, key=lambda entrant: entrant.work_left)
        if leader.steps is None:
            _make_room(leader, entrants, fits)
            leader.steps = leader.begin()
        try:
            step = next(leader.steps)
        except StopIteration as end:
            if end.value is not None:
                return end.value
            entrants.remove(leader)
            continue
        leader.spent, leader.done = leader.spent + step.work, step.done
        yield step
        del step  # It refers to the solver's arrays, which the solver may want to free.
    return None


def _make_room(newcomer: Entrant, entrants: list[Entrant], fits: Callable[[int], bool]) -> None:
    """Drop paused solvers, the least promising first. Each must wait longer, and then starts anew."""
    paused = sorted((each for each in entrants if each.steps is not None), key=lambda each: each.work_left)
    while paused and not fits(newcomer.memory + sum(each.memory for each in paused)):
        dropped = paused.pop()
        dropped.expected, dropped.spent, dropped.steps = 4 * (dropped.spent + dropped.work_left), 0, None
