"""`verify`: hand a solution to the proof for its kind of problem."""

from oftcore import _proof
from oftcore._solution import PointSolution, Solution


def verify(solution: Solution) -> None:
    """Check that a solution's arrays prove its status and its figures, without solving anything.

    Args:
        solution: from `solve`, or put together from saved arrays. For a `PointProblem`, the check covers
            every pair of points.

    Raises:
        ProofError: with the first fault found.

    Example:
        >>> import oftcore
        >>> oftcore.verify(oftcore.solve(oftcore.Problem([0], [1], [3], [2, -2])))
    """
    if isinstance(solution, PointSolution):
        from oftcore._proof.points import verify_points  # It loads Numba.

        verify_points(solution)
    else:
        _proof.verify(solution)
