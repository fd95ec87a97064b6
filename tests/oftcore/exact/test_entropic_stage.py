import numpy as np
import pytest

from oftcore._devices.cpu import Cpu
from oftcore._kernels import smooth_cap as kernels
from oftcore._sinkhorn.start import sinkhorn as entropic
from oftcore._sinkhorn.start.live_graph import Graph, LiveGraph, Stage
from oftcore._solvers.network import Network
from oftcore.generate import netgen
from tests import gallery
from tests.reference import or_tools, solved


@pytest.fixture(scope="module")
def large():
    return netgen(2**15, seed=5)


def test_a_large_graph_leaves_the_finish_a_small_core(large):
    solution = solved(large)
    assert solution.stages == ("entropic", "finish", "proof")
    assert solution.objective_exact == or_tools(large)
    assert solution.core_edges < 0.03 * large.edges


def test_the_flow_does_not_depend_on_the_threads(large):
    ties = gallery.changed(large, cost=large.cost // 2000 + 1)
    one, *others = (solved(ties, threads=threads) for threads in (1, 2, 7))
    for other in others:
        assert np.array_equal(one.flow, other.flow) and np.array_equal(one.potential, other.potential)


def test_units_and_an_outlier_leave_the_work_about_the_same(large):
    cost = large.cost.copy()
    cost[12345] = 10**12
    variants = [
        gallery.changed(large, cost=large.cost * 1e-7),
        gallery.changed(large, supply=large.supply * 10**6, capacity=large.capacity * 10**6),
        gallery.changed(large, cost=cost),
    ]
    plain = solved(large)
    for solution in map(solved, variants):
        assert solution.stages[-3:] == plain.stages
        assert solution.iterations == pytest.approx(plain.iterations, rel=0.5)
        assert solution.core_edges == pytest.approx(plain.core_edges, rel=0.3)


@pytest.mark.parametrize("ring_cost", [20_000, 10**9])
@pytest.mark.parametrize("head_start", [True, False])
def test_terminals_forced_onto_costly_edges(ring_cost, head_start, monkeypatch):
    if not head_start:
        monkeypatch.setattr(entropic, "head_start", lambda *_: (yield from ()))
    problem = gallery.heavy_terminals(1, ring_cost=ring_cost)
    solution = solved(problem, entropic_stage="always")
    assert solution.stages == ("head-start",) * head_start + ("entropic", "finish", "proof")
    assert solution.objective_exact == or_tools(problem)


def test_the_scale_is_that_of_the_edges_which_carry_the_flow():
    problem = netgen(4000, seed=2)
    cheap = np.random.default_rng(0).random(problem.edges) < 0.14
    problem = gallery.changed(problem, cost=np.where(cheap, 1, problem.cost * 1000))
    solution = solved(problem, entropic_stage="always")
    assert solution.objective_exact == or_tools(problem)
    assert solution.stages[-2:] == ("finish", "proof") and solution.epsilon > 1


def test_both_sweeps_sum_the_flows_of_the_formula():
    """The CPU's variant and the shared body, against plain NumPy. Node 0 is a hub, cut into segments."""
    random = np.random.default_rng(3)
    problem = gallery.random_graph(3, nodes=1500)
    source = np.where(random.random(problem.edges) < 0.4, 0, problem.source).astype(np.int32)
    network = Network(source, problem.target, problem.cost, problem.capacity, problem.supply, 10**7)
    model, device = Stage(knee=600, margin=30, epsilon=200, mu=0.5), Cpu(2)
    graph = Graph(device, network, np.append(900, random.uniform(0, 900, network.nodes - 1)))
    live = LiveGraph(graph, model)
    live._scaling[:] = random.uniform(0.5, 2, live.nodes)

    edges, potential = live._edges, graph.potential.copy()
    potential[live._nodes] += model.epsilon * np.log(live._scaling)
    tail, head, cost = source[edges], network.target[edges], network.cost[edges]
    cost = np.where(cost > model.knee, model.knee * (1 + 0.3 * np.log(cost.clip(1) / model.knee)), cost)
    wanted = model.mu * np.exp((potential[tail] - potential[head] - cost + model.margin) / model.epsilon)
    flow = wanted / (1 + wanted / network.capacity[edges])
    net = (np.bincount(tail, flow, network.nodes) - np.bincount(head, flow, network.nodes))[live._nodes]

    live._sum_flows()
    np.testing.assert_allclose(live._outflow[: live.nodes] * model.mu, net, rtol=1e-4, atol=1e-3)
    rows, shared = live._rows, (np.empty_like(live._outflow), np.empty_like(live._slope))
    layout = rows.segment, rows.owner, rows.block, rows.block_slots, rows.block_entries
    device.launch(kernels.sum_flows, rows.segments, *layout, *live._entries, live._scaling, *shared)
    rows.fold(device, *shared)
    assert np.array_equal(shared[0], live._outflow) and np.array_equal(shared[1], live._slope)
