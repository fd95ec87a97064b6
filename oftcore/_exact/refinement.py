"""The refinement loop, which drives the presolve and the solvers.

It gives ever more careful answers to a form, for the proof to take the first that is good enough. Nearly
every problem takes one attempt, of one round, in which one network is solved.
"""

from collections.abc import Iterator

from oftcore._presolve.amounts import solve_amounts
from oftcore._presolve.attempts import attempts
from oftcore._presolve.costs import RoundedScaling, WholeScaling
from oftcore._presolve.form import Form
from oftcore._presolve.lifting import Unbounded
from oftcore._presolve.residual import Guess, Router
from oftcore._solvers.network import Answer, NoFlow, OutOfTime


def answers(form: Form, guess: Guess | None, router: Router) -> Iterator[Answer]:
    """Raises `NoFlow`, `Unbounded` (whether or not there is a flow) and `OutOfTime`."""
    for attempt, sizes in attempts(form, guess, router.context.threads):
        kind = WholeScaling if sizes.fits else RoundedScaling
        try:
            scaling = kind(attempt.form, sizes, attempt.guess, router.context)
            while scaling.costs is not None:
                try:
                    solved = solve_amounts(attempt.form, scaling.costs, router, scaling.guess, scaling.strict)
                except OutOfTime as stop:
                    raise OutOfTime(attempt.form.cost_unit * scaling.potential(stop.potential)) from None
                if attempt.restore is None:
                    yield from scaling.advance(solved)
                elif first := next(scaling.advance(solved), None):  # An easier form gets one try.
                    yield from filter(None, [attempt.restore(first)])
                    break
        except (NoFlow, Unbounded):
            if attempt.restore is None:
                raise
