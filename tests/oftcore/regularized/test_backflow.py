import numpy as np
import pytest

import oftcore
from oftcore import Problem
from oftcore._regularized.backflow import remove_backflow
from tests.oftcore.regularized.graphs import both_methods, small


@both_methods
def test_on_a_simple_graph_it_is_the_papers_formula(method):
    problem = small(0)
    kept, removed = (
        oftcore.solve(problem, method=method, epsilon=0.3, keep_backflow=keep) for keep in (True, False)
    )
    coupling = np.zeros((problem.nodes, problem.nodes))
    coupling[problem.source, problem.target] = kept.flow
    np.testing.assert_allclose(
        removed.flow, np.maximum(coupling - coupling.T, 0)[problem.source, problem.target]
    )
    assert removed.objective < kept.objective and removed.residual == pytest.approx(kept.residual)


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        # Each edge is (source, target, cost, lower, flow).
        ([(0, 1, 1, 0, 5), (0, 1, 3, 0, 2), (1, 0, 1, 0, 4)], [3, 0, 0]),
        ([(0, 1, 1, 0, 5), (1, 0, 1, 3, 4)], [4, 3]),
        ([(0, 1, -3, 0, 5), (1, 0, 1, 0, 4)], [5, 4]),
        ([(0, 1, -3, 0, 5), (1, 0, 1, 0, 4), (1, 0, 3, 0, 2)], [3, 4, 0]),
        ([(0, 0, 1, 1, 5), (1, 1, -1, 0, 4), (0, 1, 1, 0, 2), (1, 0, 1, 0, 1)], [1, 4, 1, 0]),
        ([(0, 1, 1, 0, 2), (1, 2, 1, 0, 2), (2, 0, 1, 0, 2)], [2, 2, 2]),
    ],
)
def test_it_spares_lower_bounds_and_whatever_gains(edges, expected):
    source, target, cost, lower, flow = np.transpose(edges)
    problem = Problem(source, target, cost, [0, 0, 0], lower=lower)
    assert remove_backflow(problem, flow.astype(float)).tolist() == expected


@both_methods
def test_a_circulation_of_nothing_but_backflow_still_keeps_its_residual(method):
    solution = oftcore.solve(Problem([0, 1], [1, 0], [1, 2], [0, 0]), method=method, epsilon=1)
    assert solution.status == "converged" and solution.residual <= 1e-3
    oftcore.verify(solution)
