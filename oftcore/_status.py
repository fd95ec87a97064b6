"""How a job can end."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a job. Each member equals its own text: `Status.OPTIMAL == "optimal"`."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    INVALID = "invalid"
    FAILED = "failed"

    @property
    def succeeded(self) -> bool:
        """Whether the method delivered what it was asked for."""
        return self in (Status.OPTIMAL, Status.FEASIBLE, Status.CONVERGED)
