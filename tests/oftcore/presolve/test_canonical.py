"""The reductions to the canonical form, against LEMON on the network as it was."""

import numpy as np
import pytest

from benchmarks import posings, workloads
from oftcore._presolve.canonical import canonical
from oftcore._solvers import lemon
from oftcore._solvers.network import Network, NoFlow
from oftcore._solvers.push_relabel import feasible_flow
from oftcore._system.clock import Clock


def sparse_network(seed):
    """Trees, chains, loops, parallel edges, closed and unlimited edges, and terminals that fill edges."""
    random = np.random.default_rng(seed)
    nodes = random.integers(2, 25)
    edges = random.integers(1, 2 * nodes)
    source, target = random.integers(nodes, size=(2, edges), dtype=np.int32)
    capacity = random.integers(seed % 2, 5, edges)
    flow = np.where(random.random(edges) < 0.5, capacity, random.integers(capacity + 1))
    supply = (np.bincount(source, flow, nodes) - np.bincount(target, flow, nodes)).astype(np.int64)
    np.add.at(supply, random.integers(nodes, size=2), np.array([1, -1]) * (seed % 5 == 0))
    unit, cost = random.choice([1, 2**50 + 1]), random.integers(0, random.choice([2, 10, 2**40]), edges)
    capacity = np.where(random.random(edges) < 0.2, 2**63 - 1, capacity * unit)
    return Network(source, target, cost, capacity, supply * unit, int(cost.sum()), objective_offset=0.0)


def optimum(network):
    try:
        return lemon.solve(network) if network.total_supply else network.no_flow()
    except NoFlow:
        return None


def assert_cuts_carry_over(network, reduced):
    small = reduced.network
    with pytest.raises(NoFlow) as failure:
        feasible_flow(small.source, small.target, small.useful_capacity(), small.supply, Clock())
    for inside in map(reduced.undo_cut, failure.value.cuts):
        leaving = inside[network.source] & ~inside[network.target]
        assert network.supply[inside].sum() > network.capacity[leaving].astype(object).sum()


def test_undoing_an_optimum_gives_an_optimum_with_its_potentials():
    smaller = infeasible = 0
    for seed in range(1500):
        network = sparse_network(seed)
        reduced, best = canonical(network), optimum(network)
        found = optimum(reduced.network)
        assert (found is None) == (best is None), seed
        smaller, infeasible = smaller + (reduced.network.edges < network.edges), infeasible + (best is None)
        if best is None:
            assert_cuts_carry_over(network, reduced)
            continue
        spent = found.flow.astype(object) @ reduced.network.cost + reduced.network.objective_offset
        answer, excess = reduced.undo(found), network.supply.copy()
        flow, potential = answer.flow, answer.potential
        np.subtract.at(excess, network.source, flow)
        np.add.at(excess, network.target, flow)
        assert not excess.any() and (flow >= 0).all() and (flow <= network.capacity).all(), seed
        cost = network.cost - potential[network.source] + potential[network.target]
        assert (cost[flow > 0] <= 0).all() and (cost[flow < network.capacity] >= 0).all(), seed
        assert spent == pytest.approx(best.flow.astype(object) @ network.cost, rel=1e-9), seed
    assert smaller > 1000 and infeasible > 100


@pytest.mark.parametrize("posing", ["reversed_edges", "one_source", "return_edge"])
def test_other_posings_have_the_same_canonical_form(posing):
    def form(problem):
        lower = np.zeros(problem.edges, int) if problem.lower is None else problem.lower
        sent = np.bincount(problem.source, lower, problem.nodes) - np.bincount(
            problem.target, lower, problem.nodes
        )
        columns = problem.cost, problem.capacity - lower, problem.supply - sent.astype(int)
        network = canonical(Network(problem.source, problem.target, *columns, 10**9)).network
        return [column.tolist() for column in (network.source, network.target, network.cost, network.supply)]

    plain = workloads.kmeans(400, 9, 0)
    assert form(posings.POSINGS[posing](plain, np.random.default_rng(0)).problem) == form(plain)
