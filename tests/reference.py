"""Independent answers: the problem as a plain linear program for HiGHS, and whole numbers for OR-Tools."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import oftcore

STATUS = {0: "optimal", 2: "infeasible", 3: "unbounded"}


def solved(problem, **options):
    """Our own solution, with its proof checked."""
    solution = oftcore.solve(problem, **options)
    oftcore.verify(solution)
    return solution


def _limits(column, count):
    if column is None:
        return np.full(count, np.inf)
    return np.where(column >= 2**63 - 1, np.inf, column.astype(float))


def highs(problem, unbalanced=False, max_flow=False):
    """The status and the objective. The variables are the flows, then what each node ships."""
    nodes, edges = problem.nodes, problem.edges
    out, into = (
        sp.csr_array((np.ones(edges), (end, np.arange(edges))), shape=(nodes, edges))
        for end in (problem.source, problem.target)
    )
    supply = problem.supply.astype(float)
    partial = unbalanced or max_flow
    lower = np.zeros(edges) if problem.lower is None else problem.lower
    bounds = np.column_stack([
        np.concatenate([lower, np.minimum(supply, 0) if partial else supply]),
        np.concatenate([_limits(problem.capacity, edges), np.maximum(supply, 0) if partial else supply]),
    ])  # fmt: skip
    balance, zeros = sp.hstack([out - into, -sp.eye(nodes)]), np.zeros(nodes)
    node_capacity = _limits(problem.node_capacity, nodes)
    capped = np.flatnonzero(np.isfinite(node_capacity))
    through = sp.hstack([sp.vstack([out[capped], into[capped]]), sp.csr_array((2 * len(capped), nodes))])

    def run(cost):
        # Without presolve, HiGHS tells infeasible from unbounded.
        options = {"presolve": False}
        return linprog(
            cost, through, np.tile(node_capacity[capped], 2), balance, zeros, bounds, options=options
        )

    if partial:
        shipped = np.concatenate([np.zeros(edges), supply > 0])
        total = min(supply[supply > 0].sum(), -supply[supply < 0].sum())
        if max_flow and (most := run(-shipped)).status == 0:
            total = -most.fun
        balance, zeros = sp.vstack([balance, shipped[None]]), np.append(zeros, total)
    if run(np.zeros(edges + nodes)).status == 2:
        return "infeasible", None
    result = run(np.concatenate([problem.cost, np.zeros(nodes)]))
    return STATUS[result.status], result.fun


def or_tools(problem):
    """The optimum of a whole-number problem with capacities and nothing else, or None if it is infeasible."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    solver = SimpleMinCostFlow()
    solver.add_arcs_with_capacity_and_unit_cost(
        problem.source, problem.target, problem.capacity, problem.cost
    )
    solver.set_nodes_supplies(np.arange(problem.nodes), problem.supply)
    status = solver.solve()
    assert status in (solver.OPTIMAL, solver.INFEASIBLE)
    return solver.optimal_cost() if status == solver.OPTIMAL else None
