"""Seeded problems over all ranges of numbers and all options, judged by the exact reference.

Each answer must be right, and the checker must refuse each altered answer that is wrong.
`python -m tests.campaign FIRST LAST` runs those seeds, the odd ones as if large, and prints each fault. With
`--large` it runs those of `large.py`, and prints how often each sequence of stages occurred.
"""

import numpy as np

import oftcore
from tests.campaign.altering import altered, inflated, is_proven
from tests.campaign.judge import Judge
from tests.campaign.problems import make

# The sizes from which the library takes other paths. Lowering them sends small problems that way.
LARGE_ONLY = [
    "oftcore._presolve.settling._MANY_EDGES",
    "oftcore._presolve.attempts.LARGE",
    "oftcore._presolve.lifting.LARGE",
    "oftcore._presolve.free_cycles._MANY_ARCS",
    "oftcore._proof.dual._MANY_EDGES",
    "oftcore._proof.circulation._FEW_ARCS",
]


def run(seed, counts):
    """The first fault of this seed, or `None`."""
    problem, options, kind = make(seed)
    judge = Judge(problem, options, kind)
    solution = oftcore.solve(problem, **options)
    counts[str(solution.status)] += 1
    if fault := judge.fault(solution):
        return f"{solution.status}, but {fault}"
    oftcore.verify(solution)
    for other in altered(solution, np.random.default_rng([seed, 1])):
        if not is_proven(other):
            counts["altered and refused"] += 1
            can_inflate = other.status == "optimal" and problem.node_capacity is None and seed % 3 == 0
            if can_inflate and is_proven(inflated(other)) and (fault := judge.fault(other)):
                return f"with loops and cycles, the checker took the flow {other.flow}, but {fault}"
            continue
        if other.flow is not None and np.array_equal(other.flow, solution.flow) and other.status == "optimal":
            continue
        counts["altered and still right"] += 1
        if fault := judge.fault(other):
            return f"the checker took an altered {other.status} with the flow {other.flow}, but {fault}"
    return None
