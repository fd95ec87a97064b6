"""Small problems for the regularised methods, and their model in a general convex solver."""

import numpy as np
import pytest

import oftcore

both_methods = pytest.mark.parametrize("method", ["paper", "entropic"])


def small(seed=0, nodes=12, *, edge_capacity=False, node_capacity=False):
    """A simple graph with total supply 1 and costs up to 1. A dear ring keeps it feasible."""
    random = np.random.default_rng(seed)
    present = random.random((nodes, nodes)) < 4 / nodes
    ring = np.roll(np.eye(nodes, dtype=bool), 1, axis=1)
    source, target = np.nonzero((present | ring) & ~np.eye(nodes, dtype=bool))
    on_ring = ring[source, target]
    cost = np.where(on_ring, 1.0, random.uniform(0.1, 0.6, len(source)))
    supply = np.zeros(nodes)
    step = nodes // 3
    supply[[0, step, 2 * step]] = 0.4, 0.35, 0.25
    supply[[step - 1, 2 * step - 1, nodes - 1]] = -0.4, -0.35, -0.25
    capacity = np.where(on_ring, np.inf, random.uniform(0.05, 0.2, len(source))) if edge_capacity else None
    limit = np.full(nodes, 0.41) if node_capacity else None
    return oftcore.Problem(source, target, cost, supply, capacity, node_capacity=limit)


def changed(problem, **columns):
    names = ("source", "target", "cost", "supply", "capacity", "lower", "node_capacity")
    return oftcore.Problem(**{name: getattr(problem, name) for name in names} | columns)


def convex_optimum(problem, epsilon):
    """The regularised model's flow, by CVXPY."""
    import cvxpy

    leaving, entering = (np.eye(problem.nodes)[:, ends] for ends in (problem.source, problem.target))
    flow = cvxpy.Variable(problem.edges)
    constraints = [(leaving - entering) @ flow == problem.supply]
    if problem.lower is not None:
        constraints.append(flow >= problem.lower)
    limits = [
        (flow, problem.capacity),
        *((ends @ flow, problem.node_capacity) for ends in (leaving, entering)),
    ]
    for amount, limit in limits:
        if limit is not None and (limit < 1e18).any():
            constraints.append(amount[limit < 1e18] <= limit[limit < 1e18])
    objective = problem.cost @ flow - epsilon * cvxpy.sum(cvxpy.entr(flow) + flow)
    model = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    model.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert model.status.startswith("optimal")
    return flow.value


def overload(solution):
    """By how much the nodes' capacities are exceeded in all."""
    problem = solution.problem
    sums = [np.bincount(ends, solution.flow, problem.nodes) for ends in (problem.source, problem.target)]
    return np.maximum(np.maximum(*sums) - problem.node_capacity, 0).sum()
