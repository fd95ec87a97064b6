"""What a `PointProblem` takes, and the forms of its answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import oftcore
from oftcore import InvalidProblem, PointProblem, Problem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 0], [np.nan, 1]], [[0, 0]]), "x, row 1: a coordinate is NaN"),
        (([[0, 0]], [[0, -np.inf]]), "y, row 0: a coordinate must be finite"),
        (([[0, 0]], [[0, 1e200]]), "y, row 0: .* magnitude 1e\\+200"),
        (([[0, 0]], [[0, 0, 0]]), "x has 2 columns, and y has 3"),
        (([[0, 0], [1]], [[0, 0]]), "x: must hold numbers, in rows of one length"),
        (([["a"]], [[0]]), "x: must hold numbers"),
        (([1j], [0]), "x: must hold numbers"),
        ((np.ma.masked_equal([1, 2], 2), [0]), "x, row 1: a coordinate is missing"),
        ((np.zeros((2, 2, 2)), [0]), "one row a point"),
        (([0], []), "y: has no points"),
        (([0, 1], [0], [1]), "supply: has 1 values, but x has 2 points"),
        (([0], [0], [1], [-1]), "demand, row 0: -1 is negative"),
        (([0, 1], [0], [1e308, 1e308]), "supply: a value is above"),
        (([0], [0], [np.nan]), "supply, row 0: the value is NaN"),
        (([[0, 0]], [[0, 0], [120, 30]], None, None, "haversine"), "y, row 1: the latitude 120.0 is outside"),
        (([[0, 500]], [[0, 0]], None, None, "haversine"), "x, row 0: the longitude 500.0"),
        (([0], [0], None, None, "haversine"), "takes 2 columns"),
        (([[1, 0]], [[0, 0]], None, None, "cosine"), "y, row 0: the point is 0"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InvalidProblem, match=message):
        PointProblem(*arguments)


def test_an_unknown_metric_gets_the_known_ones():
    with pytest.raises(
        ValueError, match="one of sqeuclidean, euclidean, cityblock, cosine, haversine, not 'l2'"
    ):
        PointProblem([0], [0], metric="l2")


def test_a_quarter_of_the_equator():
    solution = oftcore.solve(PointProblem([[0, 135]], [[0, -135]], metric="haversine"))
    assert solution.objective == pytest.approx(10007.557, abs=1e-3)


def test_the_answer_has_the_callers_ids():
    x, y = pd.DataFrame({"a": [0, 4], "b": [0, 0]}), [[4, 1], [0, 2]]
    solution = oftcore.solve(PointProblem(x, y, [1, 2], [1, 2], source_ids=["mill", "port"]))
    assert solution.to_arrow().to_pydict() == {
        "edge": [1, 2, 3],
        "source": ["mill", "port", "port"],
        "target": [1, 0, 1],
        "flow": [1, 1, 1],
        "cost": [4, 1, 20],
    }
    assert solution.to_flow_dict() == {"mill": {1: 1}, "port": {0: 1, 1: 1}}
    assert solution.to_pandas().loc[3].tolist() == ["port", 1, 1, 20]
    assert solution.paths().to_pylist()[0] == {
        "origin": "mill",
        "destination": 1,
        "amount": 1,
        "cost": 4,
        "edges": [1],
    }
    nodes = solution.potentials_to_arrow().to_pydict()
    assert (nodes["node"], nodes["side"]) == (
        ["mill", "port", "0", "1"],
        ["source", "source", "sink", "sink"],
    )
    assert nodes["potential"][0] - nodes["potential"][3] == 4


def test_the_plan_of_a_matrix_is_sources_by_sinks():
    cost = np.array([[1, 5, np.inf], [4, 2, 7]])
    for matrix in (cost, sparse.coo_array(np.nan_to_num(cost, posinf=0))):
        plan = oftcore.solve(Problem.from_cost_matrix(matrix, [3, 1], [2, 2, 0])).plan()
        assert sparse.issparse(plan) and plan.nnz == 3 and plan.toarray().tolist() == [[2, 1, 0], [0, 1, 0]]


def test_the_plan_of_a_graph_is_nodes_by_nodes():
    problem = Problem([0, 0, 1], [1, 1, 2], [1, 2, 1], [3, 0, -3], capacity=[1, 5, 5])
    assert oftcore.solve(problem).plan().toarray().tolist() == [[0, 3, 0], [0, 0, 3], [0, 0, 0]]


def test_a_series_beside_a_frame_goes_by_its_labels():
    x = pd.DataFrame({"east": [0, 10]}, index=["mill", "port"])
    assert PointProblem(x, [0], pd.Series({"port": 3, "mill": 1}), [4]).supply.tolist() == [1, 3]
