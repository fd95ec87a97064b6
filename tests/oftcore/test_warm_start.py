import oftcore
from oftcore import Problem


def test_a_warm_start_without_potentials_gives_a_cold_solve():
    problem = Problem([0], [1], [3], [2, -2], capacity=[1])
    infeasible = oftcore.solve(problem)
    assert infeasible.status == "infeasible" and infeasible.potential is None
    solution = oftcore.solve(problem.replace(capacity=[2]), warm_start=infeasible)
    assert (solution.status, solution.objective) == ("optimal", 6)
