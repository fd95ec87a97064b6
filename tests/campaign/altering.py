"""Answers that are a little off, which the checker must refuse if they are wrong."""

from dataclasses import replace

import numpy as np

import oftcore
from oftcore import Problem, ProofError, Status
from tests.campaign.problems import TOP
from tests.rational import INF


def altered(solution, random):
    """Answers that differ a little from a proven one, each with the figures that go with its flow."""
    problem, options = solution.problem, solution.options
    nodes = np.flatnonzero(random.random(problem.nodes) < 0.5).astype(np.int32)
    cut = {"cut": nodes, "cut_at_capacity": random.random(len(nodes)) < 0.2}
    yield replace(solution, status=Status.INFEASIBLE, **cut)
    if solution.status != "optimal":
        return
    whole = solution.flow.dtype.kind == "i"

    def nudged(column, share):
        column, place = column.copy(), random.integers(len(column))
        if column.dtype.kind == "i":
            column[place] -= np.sign(column[place]) or -1
        else:
            column[place] *= 1 + share * random.choice([-1, 1])
        return column

    flows = [nudged(solution.flow, 10.0 ** random.integers(-7, -2)), np.zeros_like(solution.flow)]
    flows.append(solution.flow - np.sign(solution.flow) if whole else solution.flow * (1 - 1e-6))
    answers = [(flow, solution) for flow in flows]
    # The true optimum of a problem that differs a little: its flow is plausible, and its potentials fit it.
    for name in ("cost", "capacity", "supply"):
        if getattr(problem, name) is not None:
            column = nudged(getattr(problem, name), 10.0 ** random.integers(-7, 0))
            try:
                other = oftcore.solve(problem.replace(**{name: column}), **_keywords(options))
            except oftcore.InvalidProblem:
                continue
            if other.status == "optimal":
                answers += [(other.flow, other), (other.flow, solution)]
    if options.amount is not None:
        for amount in (options.amount + 1 if whole else options.amount * (1 + 1e-4), options.amount // 2):
            if (other := oftcore.solve(problem, amount=amount)).status == "optimal":
                answers.append((other.flow, other))
    for flow, dual in answers:
        proof = {name: getattr(dual, name) for name in ("potential", "node_price", "cut", "cut_at_capacity")}
        yield with_figures(replace(solution, flow=flow, **proof))


def inflated(solution):
    """The same answer where each node also has a free self-loop and a free cycle, both with a huge flow."""
    problem, nodes = solution.problem, np.arange(solution.problem.nodes)
    huge = np.full(3 * len(nodes), 2**62 if solution.flow.dtype.kind == "i" else 1e25)

    def longer(column, more=None):
        return (
            None if column is None else np.append(column, np.zeros(len(huge), int) if more is None else more)
        )

    whole_capacity = problem.capacity is not None and problem.capacity.dtype.kind == "i"
    twins = nodes + len(nodes)
    larger = Problem(
        np.concatenate([problem.source, nodes, nodes, twins]),
        np.concatenate([problem.target, nodes, twins, nodes]),
        longer(problem.cost),
        np.append(problem.supply, 0 * nodes),
        longer(problem.capacity, np.full(len(huge), TOP if whole_capacity else INF)),
        longer(problem.lower),
        undirected=problem.undirected,
    )
    arrays = {"flow": longer(solution.flow, huge), "potential": np.tile(solution.potential, 2)}
    if solution.cut is not None:
        arrays |= {"cut": np.append(solution.cut, solution.cut + len(nodes)), "cut_at_capacity": None}
    return with_figures(replace(solution, problem=larger, **arrays))


def is_proven(solution):
    try:
        oftcore.verify(solution)
    except ProofError:
        return False
    return True


def _keywords(options):
    return {name: getattr(options, name) for name in ("unbalanced", "max_flow", "amount", "supply_type")}


def with_figures(solution):
    """So that only the arrays can be at fault."""
    from oftcore._directed import Directed
    from oftcore._proof import measure

    directed = Directed(solution.problem)
    found = measure(directed.problem, directed.flow(solution.flow), solution.options)
    figures = {"objective": found.objective, "residual": found.residual}
    return replace(solution, **figures, objective_exact=None, shipped=None, lower_bound=None)
