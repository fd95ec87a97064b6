"""Input that may be misread gives a warning that says how to settle it. Clean input gives none."""

import re
import warnings
from math import inf

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from oftcore import InvalidProblem, Problem
from tests.oftcore.formats.same import edges_of, supplies_of

ENDS = {"source": ["Mill", "Mill", "Dock"], "target": ["Dock", "Shop", "Shop"]}
EDGES = ENDS | {"cost": [1, 5, 2]}
NODES = {"node": ["Mill", "Shop"], "supply": [4, -4]}
THREE = [7, 8, 9]


def told(make, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        made = make(*arguments, **keywords)
    assert all(each.category is UserWarning and each.filename == __file__ for each in caught)
    return made, [str(each.message) for each in caught]


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("edges", "nodes"),
    [
        (EDGES, NODES),
        (EDGES, NODES | {"Demand (kind)": ["none", "firm"]}),
        (ENDS | {"weight": THREE, "length": THREE}, NODES),
        (
            EDGES | {"lane_id": THREE, "carrier": ["a", "b", "c"], "distance_km": THREE, "Unnamed: 0": THREE},
            NODES,
        ),
        (
            EDGES | {"Length (m)": THREE, "from_lat": THREE, "x1": THREE, "Route No.": THREE, "osmid": THREE},
            NODES,
        ),
        (EDGES | {"ref": ["007", "008", "110"], "empty": [None] * 3, "flow": THREE}, NODES),
        (EDGES, {"id": ["Mill", "Shop"], "name": ["a", "b"], "supply": [4, -4], "Latitude": [1.5, 2.5]}),
        (EDGES | {"capacity_note": ["low", "high", "7"]}, NODES),
        (EDGES, NODES | {"id": [1, 2], "name": ["a", "b"], "x": [0, 1], "y": [2, 3], "zip": [5, 6]}),
        (EDGES, {"node": ["Mill", "Shop", "Idle"], "supply": [4, None, 0], "demand": [None, 4, 0]}),
    ],
)
def test_clean_tables_give_no_warning(make, edges, nodes):
    problem, said = told(Problem.from_tables, make(edges), make(nodes))
    assert said == []
    assert (supplies_of(problem)["Mill"], supplies_of(problem)["Shop"]) == (4, -4)


@pytest.mark.parametrize(
    ("edges", "nodes", "role", "name"),
    [
        (EDGES | {"capacity_tons": THREE}, NODES, "capacity", "capacity_tons"),
        (EDGES | {"km": THREE, "MaxLoad": THREE}, NODES, "capacity", "MaxLoad"),
        (EDGES | {"Kapazität": ["1", "2", None]}, NODES, "capacity", "Kapazität"),
        (EDGES | {"pallets": THREE}, NODES, "capacity", "pallets"),
        (EDGES | {"min_tons": [0, 1, 0]}, NODES, "lower", "min_tons"),
        (EDGES | {"weight": THREE}, NODES, "cost", "weight"),
        (ENDS | {"Weight": THREE, "Cost (EUR)": [1, 5, 2]}, NODES, "cost", "Weight"),
        (ENDS | {"weight": [1, 5, 2], "price_per_ton": THREE}, NODES, "cost", "price_per_ton"),
        (ENDS | {"weight": [1, 5, 2], "Cost (unit)": ["EUR"] * 3}, NODES, "cost", "weight"),
        (EDGES | {"origin": ["Mill", "Dock", "Dock"]}, NODES, "source", "origin"),
        (EDGES, NODES | {"max_throughput": [9, 9]}, "node_capacity", "max_throughput"),
        (EDGES, {"node": ["Mill", "Shop"], "supply": [4, 0], "demand_tons": [0, 4]}, "demand", "demand_tons"),
        (EDGES, NODES | {"Demand (t)": [0, 4]}, "demand", "Demand (t)"),
    ],
)
def test_a_doubtful_column_is_named_with_the_choices_that_settle_it(edges, nodes, role, name):
    problem, (sentence,) = told(Problem.from_tables, edges, nodes)
    assert problem.cost.tolist() == [1, 5, 2] and supplies_of(problem)["Mill"] == 4
    choices = [eval(choice) for choice in re.findall(r"columns=(\{.*?\})", sentence)]
    assert {role: name} in choices
    for columns in choices:
        assert told(Problem.from_tables, edges, nodes, columns=columns)[1] == []


@pytest.mark.parametrize(
    ("edges", "nodes", "message"),
    [
        (EDGES | {"source": ["Mill", "Mill", "dock"]}, NODES, "two nodes: 'Dock' and 'dock'"),
        (EDGES | {"source": ["Mill", "Mill", "Dock\u00a0"]}, NODES, "two nodes: 'Dock' and 'Dock"),
        (
            EDGES,
            {"node": ["Mill", "Shop", "TOTAL"], "supply": [4, -4, 0]},
            "'TOTAL' looks like a row of totals",
        ),
        (EDGES, {"node": ["Mill", "Sum"], "supply": [4, 4]}, "'Sum' looks like a row of totals"),
        (EDGES, NODES | {"Demand (May)": [0, 1], "Demand (June)": [0, 2]}, "'Demand (June)' went unused"),
        (EDGES, {"node": [], "supply": []}, "the node table has no rows"),
        (EDGES, NODES | {"node": ["Mill", "Shoop"]}, "'Shoop' has a supply or demand, but is in no edge"),
        (
            {k: v * 2 for k, v in EDGES.items()} | {"Month": [1, 1, 1, 2, 2, 2]},
            NODES,
            "other values of 'Month'",
        ),
    ],
)
def test_doubtful_rows(edges, nodes, message):
    (sentence,) = told(Problem.from_tables, edges, nodes)[1]
    assert message in sentence


def settled(sentence):
    return eval(re.search(r"columns=(\{'unused.*?\})", sentence)[1])


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pa.table])
@pytest.mark.parametrize(
    "name",
    [
        "fixed_cost",
        "gain",
        "reverse_cost",
        "cost_per_km",
        "co2/km",
        "city_tax",
        "Verlust",
        "損失",
        "a, b",
        "cost",
    ],
)
def test_any_other_data_in_either_table_is_reported_until_it_is_declared_unused(make, name):
    full, at_nodes = EDGES | {"capacity": THREE}, NODES | {"capacity": [9, 9]}
    cases = [(full, at_nodes | {name: [0.5, None]}), (full, at_nodes | {name: ["yes", "No"]})]
    if name != "cost":
        cases += [
            (full | {name: values}, at_nodes)
            for values in (THREE, ["1,5", "2", "3"], ["5 t"] * 3, [True] * 3)
        ]
    for edges, nodes in cases:
        (sentence,) = told(Problem.from_tables, make(edges), make(nodes))[1]
        assert f"{name!r} is not part of the model" in sentence
        for columns in (settled(sentence), {"unused": "*"}):
            assert told(Problem.from_tables, make(edges), make(nodes), columns=columns)[1] == []


def test_settling_a_role_hides_no_other_data():
    edges = ENDS | {"weight": THREE, "fixed_cost": THREE, "gain": THREE}
    (sentence,) = told(Problem.from_tables, edges, NODES, columns={"cost": "weight", "capacity": None})[1]
    assert settled(sentence) == {"unused": ["fixed_cost", "gain"]}


@pytest.mark.parametrize(
    ("name", "goods"), [("good", ["tea", "tea", "rum", "rum"]), ("sku_id", [1, 1, 2, 2])]
)
def test_supplies_of_several_goods(name, goods):
    edges = {"source": list("aabb"), "target": list("cdcd"), "cost": [1, 9, 9, 1]}
    nodes = {"node": list("adbc"), "supply": [3, -3, 3, -3]}
    (sentence,) = told(Problem.from_tables, edges, nodes | {name: goods})[1]
    assert f"one value of {name!r} may meet a demand with another" in sentence
    for harmless in ({"region": goods}, {"kind": ["mill", "shop", "mill", "shop"]}):
        assert told(Problem.from_tables, edges, nodes | harmless)[1] == []


def test_the_edges_of_several_goods():
    edges = {name: values * 2 for name, values in EDGES.items()}
    (sentence,) = told(Problem.from_tables, edges | {"Ware": list("aaabbb")}, NODES)[1]
    assert "come again under other values of 'Ware'" in sentence
    assert (
        told(Problem.from_tables, edges | {"name": list("abcdef"), "key": [0, 0, 0, 1, 1, 1]}, NODES)[1] == []
    )


def test_netting_is_reported_only_where_it_skips_a_cost():
    nodes = {"node": ["Mill", "Shop"], "supply": [7, 0], "demand": [3, 4]}
    edges = {"source": ["Mill", "Mill"], "target": ["Mill", "Shop"]}
    assert told(Problem.from_tables, edges | {"cost": [0, 2]}, nodes)[1] == []
    (sentence,) = told(Problem.from_tables, edges | {"cost": [1, 2]}, nodes)[1]
    assert "netted at 'Mill'" in sentence


@pytest.mark.parametrize(("given", "lacking"), [("demand", "supply"), ("supply", "demand")])
def test_a_capacity_where_one_side_has_no_amounts(given, lacking):
    nodes = {"node": ["Mill", "Shop"], "capacity": [6, None], given: [0, 4]}
    (sentence,) = told(Problem.from_tables, EDGES, nodes)[1]
    assert f"no node has a {lacking}" in sentence and f"{{'{lacking}': 'capacity'}}" in sentence
    problem, said = told(Problem.from_tables, EDGES, nodes, columns={lacking: "capacity"})
    assert (abs(problem.supply).tolist(), problem.node_capacity, said) == ([0, 6, 4], None, [])


def test_one_table_given_twice_has_no_column_in_two_roles():
    both = EDGES | {"capacity": THREE, "node": ["Mill", "Dock", "Shop"], "supply": [4, 0, -4]}
    problem, (sentence,) = told(Problem.from_tables, both, both)
    assert (problem.capacity.tolist(), problem.node_capacity) == (THREE, None) and "'capacity'" in sentence
    problem, said = told(Problem.from_tables, both, both, columns={"node_capacity": "capacity"})
    assert (problem.capacity, problem.node_capacity.tolist(), said) == (None, [8, 7, 9], [])


def test_columns_of_any_name():
    edges = {"A": [1], "B": [2], "cost": [9], "Fee ": [3], "capacity": [1], 0: [5]}
    nodes = pd.DataFrame({"site": [1, 2], "make": [5, 0], "sell": [1, 4]}).set_index("site")
    roles = ["source", "target", "cost", "capacity", "lower", "node", "supply", "demand"]
    columns = dict(zip(roles, ["a", "B", "fee", None, 0, "site", "make", "sell"], strict=True))
    problem, said = told(Problem.from_tables, edges, nodes, columns=columns)
    assert (edges_of(problem), supplies_of(problem), said) == ([(1, 2, 3, inf, 5)], {1: 4, 2: -4}, [])


def test_a_chosen_column_leaves_its_usual_role():
    problem = Problem.from_tables(EDGES, NODES, columns={"demand": "supply"})
    assert supplies_of(problem)["Mill"] == -4


@pytest.mark.parametrize(
    ("nodes", "columns", "error", "message"),
    [
        (NODES, {"price": "cost"}, ValueError, "must be one of source, .* not 'price'"),
        (
            NODES,
            {"capacity": "cpa"},
            InvalidProblem,
            "no column is named 'cpa' for the capacity; the columns are",
        ),
        (NODES, {"cost": None}, InvalidProblem, "no column is named cost"),
        (EDGES, {}, InvalidProblem, "looks like the table of edges"),
        (NODES | {"demand": [0, 4]}, {}, InvalidProblem, "row 1, column 'supply': is negative beside"),
        ({"node": [1], "supply": [1], "demand": ["x"]}, {}, InvalidProblem, "column 'demand': 'x' is not a"),
        (
            {"node": [1], "a": [2**62], "b": [-(2**62)]},
            {"supply": "a", "demand": "b"},
            InvalidProblem,
            "past 2",
        ),
        (
            {"node": [1, 2, 1, 2], "supply": [1, -1, 2, -2], "row": [1, 2, 3, 4], "case": list("aabb")},
            {},
            InvalidProblem,
            "node '1' is listed twice, with different values of 'case'",
        ),
    ],
)
def test_faults(nodes, columns, error, message):
    with pytest.raises(error, match=message):
        Problem.from_tables(EDGES, nodes, columns=columns)


def test_a_net_supply_keeps_the_rounding_of_its_terms():
    nodes = {"node": ["Mill", "Shop"], "supply": [1_000_000.1, 0], "demand": [1_000_000, 0.1]}
    problem = Problem.from_tables(EDGES, nodes)
    assert 0 < abs(problem.supply.sum()) <= problem.supply_precision * np.abs(problem.supply).sum() < 1e-9


def test_terms_that_cancel_exactly_add_no_rounding():
    nodes = {"node": ["Mill", "Dock", "Shop"], "supply": [0.5, 1e20, 0], "demand": [0, 1e20, 0.5001]}
    assert Problem.from_tables(EDGES, nodes).supply_precision == 2.0**-52


def graph_with(edge, node=None):
    graph = nx.DiGraph([("a", "b", edge)])
    graph.nodes["a"].update(node or {"demand": -2})
    return graph


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        (graph_with({"weight": 1, "capacity": 2, "length": 3, "name": "High St"}), {}, None),
        (graph_with({"capacity": 2}), {}, None),
        (
            graph_with({"length": 3}),
            {},
            "'length' went unused; settle it with weight='length' or weight=False",
        ),
        (graph_with({"length": 3}), {"weight": "weight"}, "weight='length'"),
        (graph_with({"length": 3}), {"weight": "length"}, None),
        (graph_with({"length": 3}), {"weight": False}, None),
        (
            graph_with({"weight": 1, "unit_cost": 3}),
            {},
            "'weight' was taken as the cost, and not 'unit_cost'",
        ),
        (graph_with({"length": "12.5"}), {}, "weight='length'"),
        (graph_with({"weight": 1, "demand": 3}), {"demand": "demand"}, "'demand' is not part of the model"),
        (graph_with({"weight": 1, "fixed_cost": 3}), {"weight": "weight"}, "unused=['fixed_cost']"),
        (graph_with({"weight": 1, "oneway": True, 5: 5}), {"unused": ["oneway", 5]}, None),
        (graph_with({"weight": 1}, {"demand": -2, "weight": 4}), {}, "nodes: the attribute 'weight'"),
        (graph_with({"weight": 1}, {"demand": -2, "pos": (0, 1), "bipartite": 0}), {}, None),
        (graph_with({"weight": 1}, {"stock": 2, "demand": 1}), {"supply": "stock"}, "demand='demand'"),
        (graph_with({"weight": 1, "bandwidth": 3}), {}, "capacity='bandwidth'"),
        (graph_with({"weight": 1}, {"b": 2, "x": 0.5}), {}, "demand='b'"),
        (graph_with({"weight": 1}, {"stock": 2}), {}, "supply='stock'"),
        (graph_with({"weight": 1}, {"stock": 2}), {"supply": "stock"}, None),
    ],
)
def test_attributes_of_a_graph(graph, keywords, message):
    said = told(Problem.from_networkx, graph, **keywords)[1]
    assert len(said) == (message is not None) and all(message in sentence for sentence in said)


def test_a_graph_may_have_supplies_at_some_nodes_and_demands_at_others():
    graph = graph_with({"weight": 1}, {"supply": 2})
    graph.nodes["b"]["demand"] = 2
    assert supplies_of(Problem.from_networkx(graph)) == {"a": 2, "b": -2}
