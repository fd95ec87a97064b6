"""The backend `oft`, against NetworkX itself and against NetworkX's own tests."""

import os
import random
import re
import subprocess
import sys
import tomllib
from decimal import Decimal
from fractions import Fraction
from importlib.metadata import entry_points
from math import inf
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from oftcore._networkx import FUNCTIONS, backend

ROOT = Path(__file__).parents[3]


@pytest.fixture
def python(tmp_path):
    """Runs Python with the entry points of pyproject.toml, also where the installed ones are older."""
    paths = [str(ROOT)]
    if not entry_points(group="networkx.backends", name="oft"):
        groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
        info = tmp_path / "oft_backend-0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: oft-backend\nVersion: 0\n")
        sections = (f"[{group}]\noft = {points['oft']}\n" for group, points in groups.items())
        (info / "entry_points.txt").write_text("".join(sections))
        paths.append(str(tmp_path))

    def run(*arguments, **variables):
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("NETWORKX", "PYTEST"))
        }
        environment |= variables | {"PYTHONPATH": os.pathsep.join(paths)}
        done = subprocess.run(
            [sys.executable, *arguments], env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_networkx_own_tests_pass_with_no_fall_back(python):
    modules = [f"networkx.algorithms.flow.tests.test_{name}" for name in ("mincost", "networksimplex")]
    options = ("-q", "-p", "no:cacheprovider", "-rP", "--log-level=DEBUG")
    out = python("-m", "pytest", *options, "--pyargs", *modules, NETWORKX_TEST_BACKEND="oft")
    # Without a fall-back, a test that the backend cannot run is reported as xfailed.
    passed = re.fullmatch(r"(\d+) passed(, \d+ warnings?)? in .*", out.splitlines()[-1])
    assert passed and int(passed[1]) > 40, out[-2000:]
    assert all(f"Using backend 'oft' for call to '{name}'" in out for name in FUNCTIONS)


def test_one_variable_or_one_keyword_chooses_it_and_until_then_nothing_is_loaded(python):
    program = """
import sys, networkx as nx
graph = nx.DiGraph([("a", "b", {"weight": 3})])
nx.set_node_attributes(graph, {"a": -2, "b": 2}, "demand")
print(nx.shortest_path(graph, "a", "b"), [name for name in ("numba", "pyarrow") if name in sys.modules])
print(nx.min_cost_flow_cost(graph), "oftcore._solve" in sys.modules)
graph["a"]["b"]["weight"] = 5
print(nx.network_simplex(graph, backend="oft"), "oft :" in nx.min_cost_flow.__doc__)
graph["a"]["b"]["weight"] = 10**30 + 1
print(nx.min_cost_flow_cost(graph) == 2 * 10**30 + 2)
"""
    out = python("-W", "error::UserWarning", "-c", program, NETWORKX_BACKEND_PRIORITY="oft")
    assert out.splitlines() == ["['a', 'b'] []", "6 True", "(10, {'a': {'b': 2}, 'b': {}}) True", "True"]


def random_graph(seed, kind):
    """Small, with loops, negative weights and missing attributes, so that every outcome occurs."""
    draw, graph = random.Random(seed), kind()
    nodes = [0, "b", (1, 2), 3.5, -4][: draw.randint(2, 5)]
    graph.add_nodes_from(nodes)
    for _ in range(draw.randint(1, 14)):
        data = {
            "weight": draw.randint(-2, 9),
            "capacity": draw.choice([0, 2, 3, 5, 8, inf, -1 if seed % 9 == 0 else 4]),
        }
        graph.add_edge(*draw.choices(nodes, k=2))
        graph.add_edges_from(
            [(*draw.choices(nodes, k=2), dict(draw.sample(list(data.items()), draw.choice([1, 2, 2, 2]))))]
        )
    if seed % 3:
        amount = draw.randint(1, 5)
        for node, demand in zip(draw.sample(nodes, 2), (-amount, amount + (seed % 17 == 0)), strict=True):
            graph.nodes[node]["demand"] = demand
    return graph


def outcome(function, graph, *arguments):
    """The cost, each node's net inflow and the dict's keys; or the exception. Optimal flows may differ."""
    try:
        result = function(graph, *arguments)
    except nx.NetworkXException as error:
        return type(error)
    flows = result if isinstance(result, dict) else result[1]
    directed, cost, net = graph.to_directed(), 0, dict.fromkeys(graph, 0)
    for tail, head, *key, data in directed.edges(
        data=True, **({"keys": True} if graph.is_multigraph() else {})
    ):
        flow = flows[tail][head][key[0]] if key else flows[tail][head]
        assert type(flow) is int and 0 <= flow <= max(0, data.get("capacity", inf))
        cost += flow * data.get("weight", 0)
        net[tail] -= flow
        net[head] += flow
    assert isinstance(result, dict) or result[0] == cost
    if function is nx.capacity_scaling.orig_func and net != dict(graph.nodes("demand", 0)):
        return nx.NetworkXUnfeasible  # with no usable edge, it gives a flow of 0 whatever the demands
    return cost, net, {node: set(row) for node, row in flows.items()}


@pytest.mark.parametrize(
    ("name", "kinds", "arguments"),
    [
        ("network_simplex", [nx.DiGraph, nx.MultiDiGraph], ()),
        ("capacity_scaling", [nx.DiGraph, nx.MultiDiGraph], ()),
        ("max_flow_min_cost", [nx.DiGraph, nx.Graph], (0, "b")),
    ],
)
def test_results_and_exceptions_are_those_of_networkx(name, kinds, arguments):
    seen = set()
    for seed in range(150):
        graph = random_graph(seed, kinds[seed % 2])
        expected = outcome(getattr(nx, name).orig_func, graph, *arguments)
        assert outcome(getattr(backend, name), graph, *arguments) == expected, seed
        seen.add(type(expected) if isinstance(expected, tuple) else expected)
    assert seen == {tuple, nx.NetworkXUnfeasible, nx.NetworkXUnbounded}


def pair(amount, first, second):
    graph = nx.MultiDiGraph([("a", "b", first), ("a", "b", second)])
    nx.set_node_attributes(graph, {"a": -amount, "b": amount}, "demand")
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        pair(2**60 + 3, {"weight": 2**60 + 1, "capacity": 2**60 + 1}, {"weight": 2**60 + 2, "capacity": inf}),
        pair(3, {"weight": 1, "capacity": 2}, {"weight": 2, "capacity": 10**30 + 1}),
        pair(3, {"weight": Decimal("0.1"), "capacity": 2}, {"weight": Decimal("0.7")}),
        pair(3, {"weight": Fraction(1, 3), "capacity": 2}, {"weight": 1}),
        pair(1.5, {"weight": 0.25, "capacity": 0.5}, {"weight": 2}),
        pair(np.int32(3), {"weight": np.float32(0.5), "capacity": True}, {"weight": np.int8(2)}),
        pair(3, {"weight": -inf, "capacity": 0}, {"weight": 1}),
        pair(3, {"weight": 1}, {"weight": 2}).edge_subgraph([("a", "b", 1)]),
    ],
)
def test_kinds_of_numbers_and_views(graph):
    assert backend.network_simplex(graph) == nx.network_simplex(graph, backend="networkx")


@pytest.mark.parametrize(
    ("graph", "error"),
    [
        (pair(Fraction(1, 3), {}, {}), NotImplementedError),
        (pair(10**30 + 1, {}, {}), NotImplementedError),
        (nx.DiGraph([(0, 1, {"weight": -1, "capacity": sys.maxsize}), (1, 0)]), NotImplementedError),
        (pair(1, {"weight": "3"}, {}), TypeError),
        (pair(1, {"capacity": None}, {}), TypeError),
        (nx.Graph([(0, 1)]), nx.NetworkXNotImplemented),
    ],
)
def test_what_cannot_be_held_is_never_rounded(graph, error):
    with pytest.raises(error):
        backend.min_cost_flow(graph)
