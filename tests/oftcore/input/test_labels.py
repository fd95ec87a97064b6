"""The labels of pandas are aligned, a mismatch names them, and a default index goes by position."""

from math import inf

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from oftcore import InvalidProblem, Problem, solve
from tests.oftcore.formats.same import edges_of, limits, supplies_of

pytestmark = pytest.mark.filterwarnings("error")

COST = pd.DataFrame([[2, 7, 5], [6, 1, 4]], ["mill", "farm"], ["rome", "bern", "oslo"])
SUPPLY, DEMAND = pd.Series({"mill": 3, "farm": 7}), pd.Series({"rome": 5, "bern": 4, "oslo": 1})
# The mill sends all to Rome, where it saves the most: 3 * 2 + 2 * 6 + 4 * 1 + 1 * 4.
OPTIMUM = 26
EDGES = pd.DataFrame({"source": list("aab"), "target": list("bcc"), "cost": [1, 5, 2]}, index=[30, 10, 20])
NODES = pd.DataFrame({"node": list("cab"), "supply": [-4, 4, 0]})


def test_a_frame_of_costs_and_its_series():
    solution = solve(Problem.from_cost_matrix(COST.sort_index().sort_index(axis=1), SUPPLY, DEMAND))
    assert solution.objective == OPTIMUM
    assert solution.to_flow_dict()["farm"] == {"rome": 2, "bern": 4, "oslo": 1}
    assert {"source": "mill", "target": "rome", "flow": 3} in solution.to_arrow().drop("edge").to_pylist()


@pytest.mark.parametrize(
    "arguments",
    [
        (COST, pd.Series([3, 7]), [5, 4, 1]),
        (COST.to_numpy(), SUPPLY, DEMAND),
        (pd.DataFrame(COST.to_numpy()), SUPPLY, pd.Series({2: 1, 0: 5, 1: 4})),
        (COST.set_axis(["x", "x"]), SUPPLY.set_axis(["x", "x"]), DEMAND),
    ],
)
def test_a_side_with_no_labels_goes_by_position(arguments):
    assert solve(Problem.from_cost_matrix(*arguments)).objective == OPTIMUM


def test_one_label_may_be_a_row_and_a_column():
    cost = pd.DataFrame([[1, 4], [9, 2]], list("ab"), list("ab"))
    solution = solve(Problem.from_cost_matrix(cost, pd.Series({"b": 1, "a": 3}), pd.Series({"b": 2, "a": 2})))
    assert solution.to_flow_dict() == {"a": {"a": 2, "b": 1}, "b": {"a": 0, "b": 1}}
    assert solution.to_pandas().target.tolist() == list("abab")
    assert solution.problem.node_ids.to_pylist() == ["a", "b", "a (sink)", "b (sink)"]


LIMITS = pd.DataFrame([[1, 2, 3], [4, None, 6]], COST.index, COST.columns)


@pytest.mark.parametrize("cost", [COST, sparse.coo_array(COST.to_numpy())])
@pytest.mark.parametrize(
    "capacity",
    [
        LIMITS.iloc[::-1, ::-1],
        LIMITS.astype("Int64"),
        LIMITS.fillna(inf).stack().iloc[::-1],
        LIMITS.fillna(inf).to_numpy().tolist(),
        np.ma.masked_invalid(LIMITS.to_numpy()),
        sparse.csr_array(LIMITS.fillna(inf).to_numpy()),
    ],
)
def test_a_matrix_of_capacities(cost, capacity):
    problem = Problem.from_cost_matrix(cost, SUPPLY, DEMAND, capacity)
    assert limits(problem.capacity, 6) == [1, 2, 3, 4, inf, 6]


def test_a_sparse_cost_takes_its_own_pairs_from_a_dense_capacity():
    cost = sparse.csr_array([[0, 3, 0], [2, 0, 5]])
    assert Problem.from_cost_matrix(cost, capacity=np.arange(6).reshape(2, 3)).capacity.tolist() == [1, 3, 5]


def test_masked_pairs_are_forbidden():
    cost = np.ma.masked_equal(COST.to_numpy(), 4)
    solution = solve(Problem.from_cost_matrix(cost, [3, 7], [5, 4, 1]))
    assert (solution.objective, solution.flow.reshape(2, 3).tolist()) == (31, [[2, 0, 1], [3, 4, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: Problem.from_cost_matrix(COST, SUPPLY.rename({"farm": "Farm"})),
            "'Farm', and it lacks 'farm'",
        ),
        (lambda: Problem.from_cost_matrix(COST, DEMAND, SUPPLY), "supply: its labels do not match"),
        (lambda: Problem.from_cost_matrix(COST, capacity=LIMITS.T), "capacity: .* lacks 'mill' and 'farm'"),
        (
            lambda: Problem.from_cost_matrix(COST, capacity=np.ones((3, 2))),
            r"\(3, 2\), but cost has \(2, 3\)",
        ),
        (lambda: Problem.from_cost_matrix(LIMITS), r"cost\['farm', 'bern'\]: .*NaN; to forbid the pair"),
        (lambda: Problem.from_tables(EDGES, NODES).replace(supply=pd.Series({"a": 1, "c": -1})), "lacks 'b'"),
        (lambda: Problem.from_tables(EDGES, NODES).replace(cost=pd.Series(1, [10, 20, 20])), "repeats 20"),
        (lambda: Problem([0], [1], 1, pd.Series({"a": 1, "x": -1}), node_ids=list("ab")), "unknown 'x'"),
        (lambda: Problem.from_tables(dict(EDGES) | {"cost": pd.Series(1, [7, 8, 9])}, NODES), "unknown 7, 8"),
    ],
)
def test_a_mismatch_is_named(call, message):
    with pytest.raises(InvalidProblem, match=message):
        call()


def test_replace_aligns_node_columns():
    problem, series = Problem.from_tables(EDGES, NODES), pd.Series({"c": -2, "b": 0, "a": 2})
    changed = problem.replace(supply=series, node_capacity=series + 5)
    assert (changed.supply.tolist(), changed.node_capacity.tolist()) == ([2, 0, -2], [7, 5, 3])
    assert problem.replace(supply=pd.Series([1, 0, -1])).supply.tolist() == [1, 0, -1]


@pytest.mark.parametrize("nodes", [[2, 0, 1], [(0, 1), (1, 0), (0, 0)], [5, "x", 7]])
def test_replace_aligns_with_a_graphs_own_nodes(nodes):
    supply = dict(zip(nodes, [3, -1, -2], strict=True))
    series = pd.Series(dict(reversed(supply.items())))
    assert Problem.from_networkx(nx.path_graph(nodes)).replace(supply=series).supply.tolist() == [3, -1, -2]


def test_replace_aligns_edge_columns():
    problem = Problem.from_tables(EDGES, NODES)
    for frame in (EDGES, EDGES.set_index(["source", "target"]), solve(problem).to_pandas()):
        assert problem.replace(cost=2 * frame.cost.sort_values()).cost.tolist() == [2, 10, 4]


def test_the_columns_of_a_new_problem():
    source, target = pd.Series([0, 0, 1], EDGES.index), pd.Series([1, 2, 2], EDGES.index)
    supply = NODES.set_index("node").supply
    problem = Problem(source, target[::-1], EDGES.cost.sort_index(), supply, node_ids=list("abc"))
    assert (edges_of(problem), supplies_of(problem)) == (
        edges_of(Problem.from_tables(EDGES, NODES)),
        {"a": 4, "b": 0, "c": -4},
    )
    ordered = NODES.sort_values("node")
    assert Problem([0], [2], 1, ordered.supply, node_ids=ordered.node).supply.tolist() == [4, 0, -4]
    assert Problem([0], [2], 1, supply).supply.tolist() == [-4, 4, 0]
    assert Problem([0], [2], 1, pd.Series({2: -4, 0: 4, 1: 0})).supply.tolist() == [4, 0, -4]
    assert Problem.from_sparse(sparse.eye_array(2), pd.Series({1: -4, 0: 4})).supply.tolist() == [4, -4]


def test_the_index_of_a_sorted_frame_may_not_be_meant_as_node_numbers():
    with pytest.warns(UserWarning, match="taken as node numbers"):
        Problem([0], [2], 1, NODES.sort_values("node").supply)


@pytest.mark.parametrize(
    ("edges", "nodes"),
    [
        (EDGES.set_index(["source", "target"]), NODES.set_index("node").rename_axis(None)),
        (EDGES.set_index(["source", "target"]).rename_axis([None, None]), NODES.set_index("node").supply),
        (EDGES.set_index(["target", "source"]), NODES.set_index("node").rename_axis("city")),
        (EDGES, NODES.set_index("node").assign(name=["Cork", "Ayr", "Bath"])),
        (EDGES, NODES.set_index("node").assign(name=["Cork", "Ayr", "Bath"]).rename_axis("city")),
        (EDGES, NODES.rename(columns={"node": "name"}).set_axis([7, 8, 9]).rename_axis("id")),
        (EDGES.set_index("source"), {"supply": NODES.set_index("node").supply}),
        (dict(EDGES) | {"cost": EDGES.cost.sort_index()}, NODES),
    ],
)
def test_tables_with_ids_in_their_index(edges, nodes):
    problem = Problem.from_tables(edges, nodes)
    assert edges_of(problem) == [("a", "b", 1, inf, 0), ("a", "c", 5, inf, 0), ("b", "c", 2, inf, 0)]
    assert supplies_of(problem) == {"a": 4, "b": 0, "c": -4}


def test_data_in_an_index_is_not_overlooked():
    with pytest.warns(UserWarning, match="'gain' is not part of the model"):
        Problem.from_tables(EDGES.rename_axis("gain"), NODES)
