from math import inf, nan

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from oftcore import InvalidProblem, Problem, solve
from tests.oftcore.formats.same import edges_of, supplies_of


def matrix(values, rows=(0, 0, 1), columns=(1, 2, 2)):
    return sparse.coo_array((values, (rows, columns)), shape=(3, 3))


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "dok"])
def test_stored_entries_are_edges_and_matrices_are_matched_by_place(form):
    capacity = matrix([9, 8, 3], (1, 0, 0), (2, 2, 1))
    problem = Problem.from_sparse(
        matrix([1, 5, 2]).asformat(form), [4, 0, -4], capacity, matrix([2], [1], [2])
    )
    assert sorted(edges_of(problem)) == [(0, 1, 1, 3, 0), (0, 2, 5, 8, 0), (1, 2, 2, 9, 2)]


def test_stored_zeros_and_repeated_entries_are_edges():
    problem = Problem.from_sparse(matrix([0, 5], (0, 0), (1, 1)), [0, 0, 0], capacity=[1, 2])
    assert edges_of(problem) == [(0, 1, 0, 1, 0), (0, 1, 5, 2, 0)]


def test_a_matrix_on_a_device_is_fetched():
    class OnDevice:
        def tocoo(self):
            return self

        def get(self):
            return matrix([1, 5, 2])

    assert Problem.from_sparse(OnDevice(), [4, 0, -4]).cost.tolist() == [1, 5, 2]


@pytest.mark.parametrize(
    ("cost", "capacity", "message"),
    [
        (np.ones((3, 3)), None, "must be a sparse matrix"),
        (sparse.eye_array(3, 4), None, r"the shape \(3, 4\)"),
        (matrix([1, 5, 2]), matrix([1], [0], [1]), r"\(0, 2\) is in cost but not in capacity"),
        (matrix([1], [0], [1]), matrix([1, 5, 2]), r"\(0, 2\) is in capacity but not in cost"),
        (matrix([1, 2], [0, 0], [1, 1]), matrix([1], [0], [1]), r"\(0, 1\) is stored twice"),
    ],
)
def test_matrices_that_do_not_match(cost, capacity, message):
    with pytest.raises(InvalidProblem, match=message):
        Problem.from_sparse(cost, [0, 0, 0], capacity)


def test_a_multigraph_with_networkx_defaults():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([("b", {"demand": -4}), ("a", {"demand": 4}), "alone"])
    graph.add_edges_from([("b", "a", {"weight": 2, "capacity": 2**60 + 1}), ("b", "a", {})])
    problem = Problem.from_networkx(graph)
    assert edges_of(problem) == [("b", "a", 2, 2**60 + 1, 0), ("b", "a", 0, inf, 0)]
    assert supplies_of(problem) == {"b": 4, "a": -4, "alone": 0}


def test_attributes_by_keyword_or_by_another_usual_name():
    graph = nx.DiGraph([(7, 3, {"toll": 2, "weight": 9, "cap": 5})])
    graph.nodes[7].update(supply=1, need=-6)
    assert supplies_of(Problem.from_networkx(graph)) == {7: 1, 3: 0}
    problem = Problem.from_networkx(graph, weight="toll", demand="need")
    assert (edges_of(problem), supplies_of(problem)) == ([(7, 3, 2, 5, 0)], {7: 6, 3: 0})


@pytest.mark.parametrize(("ends", "ids"), [(((0, 1), "s"), ["(0, 1)", "s"]), ((1, "1"), ["1", "'1'"])])
def test_other_nodes_are_known_by_their_text(ends, ids):
    assert Problem.from_networkx(nx.DiGraph([ends])).node_ids.to_pylist() == ids


@pytest.mark.parametrize("dtype", ["float64", "Int64"])
def test_an_empty_cell_of_pandas_is_no_bound(dtype):
    bounds = {"capacity": pd.array([3, None], dtype), "lower": pd.array([None, 1], dtype)}
    frame = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "weight": [1, 2]} | bounds)
    graph = nx.from_pandas_edgelist(frame, edge_attr=True, create_using=nx.DiGraph)
    assert edges_of(Problem.from_networkx(graph)) == [("a", "b", 1, 3, 0), ("b", "c", 2, inf, 1)]


def test_an_empty_graph():
    assert Problem.from_networkx(nx.DiGraph()).nodes == 0


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        (nx.DiGraph([(1, 2, {"weight": nan})]), {}, r"edge \(1, 2\), attribute 'weight': the value is NaN"),
        (nx.DiGraph([(1, 2, {"weight": 1, "cost": 2})]), {}, "'cost' and 'weight'"),
        (nx.DiGraph([(1, 2)]), {"weight": "toll"}, "no attribute 'toll'"),
    ],
)
def test_graphs_that_are_refused(graph, keywords, message):
    with pytest.raises(InvalidProblem, match=message):
        Problem.from_networkx(graph, **keywords)


def test_an_attribute_may_have_any_key():
    graph = nx.DiGraph([("a", "b", {0: 4, "": 7})])
    graph.nodes["a"][0], graph.nodes["b"][0] = -3, 3
    problem = Problem.from_networkx(graph, capacity=0, weight="", demand=0)
    assert (problem.capacity.tolist(), problem.cost.tolist(), problem.supply.tolist()) == ([4], [7], [3, -3])


def test_a_graph_need_not_have_the_attributes_that_networkx_names_by_default():
    graph = nx.DiGraph([("a", "b", {"weight": 2})])
    nx.set_node_attributes(graph, {"a": -3, "b": 3}, "demand")
    problem = Problem.from_networkx(graph, demand="demand", weight="weight", capacity="capacity")
    assert problem.capacity is None
    assert problem.cost.tolist() == [2]


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_an_undirected_graph_has_the_optimum_of_its_two_directions(kind):
    graph = kind(nx.grid_2d_graph(4, 4))
    random = np.random.default_rng(0)
    for *_, data in graph.edges(data=True):
        data.update(weight=int(random.integers(1, 9)), capacity=3)
    nx.set_node_attributes(graph, {(3, 3): -5, (0, 0): 5}, "demand")
    assert solve(Problem.from_networkx(graph)).objective == nx.min_cost_flow_cost(graph.to_directed())
