"""Run several solvers by turns on one problem, until one has the answer.

This is an algorithm portfolio (Gomes and Selman, 2001, "Algorithm portfolios"). The turn always goes to the
solver that is expected to end soonest. At first that is a prediction. Once a solver has been at work for a
while, it is expected to need a multiple of what it has spent, which is smaller the more progress it has made
lately. So the others start only when the leader is late, and a paused solver goes on from where it stood.

Invariant: only counted work decides, so the winner does not depend on the clock or the number of threads.
Complexity: if a solver needs the work W, and no less than its prediction, each other solver spends at most
`W * _MOST_LEFT / _LEAST_LEFT` times the ratio of their handicaps, and one step more.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from oftcore._solvers.network import Answer, Step, Steps

# The work that a solver has left is this multiple of what it has spent: the first if the later half of its
# work has done nearly all that remained, and the second if that half has done nothing.
_LEAST_LEFT, _MOST_LEFT = 0.2, 1.0


@dataclass
class Entrant:
    begin: Callable[[], Steps[Answer | None]]
    expected: float  # work, in all
    handicap: float = 1.0  # among solvers that are all late, the work is shared in inverse proportion to this
    memory: int = 0  # bytes, while it runs or is paused

    steps: Steps[Answer | None] | None = None
    # The work spent and the share done after each step, from when it had spent half as much as now.
    history: deque[tuple[float, float]] = field(default_factory=lambda: deque([(0.0, 0.0)]))

    def record(self, step: Step) -> None:
        spent = self.history[-1][0] + step.work
        self.history.append((spent, step.done))
        while len(self.history) > 1 and self.history[1][0] <= spent / 2:
            self.history.popleft()

    @property
    def work_left(self) -> float:
        (_, done_earlier), (spent, done) = self.history[0], self.history[-1]
        progress = (done - done_earlier) / (1 - done_earlier) if done_earlier < done <= 1 else 0
        multiple = _MOST_LEFT + (_LEAST_LEFT - _MOST_LEFT) * progress
        return max(self.expected - spent, self.handicap * multiple * spent)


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
        leader.record(step)
        yield step
        del step  # It refers to the solver's arrays, which the solver may want to free.
    return None


def _make_room(newcomer: Entrant, entrants: list[Entrant], fits: Callable[[int], bool]) -> None:
    """Drop paused solvers, the least promising first. Each must wait longer, and then starts anew."""
    paused = sorted((each for each in entrants if each.steps is not None), key=lambda each: each.work_left)
    while paused and not fits(newcomer.memory + sum(each.memory for each in paused)):
        dropped = paused.pop()
        dropped.expected = 4 * (dropped.history[-1][0] + dropped.work_left)
        dropped.steps, dropped.history = None, deque([(0.0, 0.0)])
