"""Seeded problems that are large enough to reach every solver, judged by OR-Tools.

Each is whole numbers with capacities, which is what OR-Tools takes. We may get it in another guise: with its
amounts or costs divided, with its wide edges unlimited, or with a warm start.
"""

import math
from typing import NamedTuple

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

import oftcore
from benchmarks import posings
from benchmarks.building import from_groups, whole

MOST_EDGES = 150_000
WIDE = 10**9


def _dense(random, edges):
    rows = max(2, round(math.sqrt(edges) / random.choice([1, 1, 3, 20])))
    row, column = np.divmod(np.arange(edges // rows * rows), edges // rows)
    return row, rows + column, rows


def _bipartite(random, edges):
    rows = max(2, edges // random.choice([3, 10, 40]))
    columns = max(2, rows // random.choice([1, 1, 4, 100]))
    row = np.arange(edges) % rows
    near = (row * columns // rows + random.integers(0, random.choice([20, columns]), edges)) % columns
    return row, rows + near, rows


def _grid(random, edges):
    height = max(2, math.isqrt(edges // 4) // random.choice([1, 1, 8]))
    cell = np.arange(edges // 4 // height * height).reshape(height, -1)
    one, two = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    return np.append(one, two), np.append(two, one), 0


def _random(random, edges):
    nodes = max(4, edges // random.choice([3, 8, 50]))
    return *whole((nodes - 1) * random.random((2, edges)) ** random.choice([1, 2])), 0


def _layered(random, edges):
    width, degree = random.choice([10, 100, 1000]), random.choice([3, 8])
    source = np.arange(edges) // degree
    return source, (source // width + 1) * width + (source + random.integers(0, 10, edges)) % width, 0


def _line(random, edges):
    """Two ways along a line, with edges that skip ahead."""
    node = np.arange(edges // 3)
    ahead = np.minimum(node + random.integers(1, random.choice([5, 500]), len(node)), len(node))
    return np.concatenate([node, node + 1, node]), np.concatenate([node + 1, node, ahead]), 0


def _chains(random, edges):
    """Another shape, with a node in the middle of each edge."""
    source, target, _ = random.choice([_bipartite, _random])(random, edges // 2)
    middle = max(source.max(), target.max()) + 1 + np.arange(len(source))
    return np.append(source, middle), np.append(middle, target), 0


# Each gives sources, targets and, if it is bipartite, the number of nodes on the first side.
SHAPES = _dense, _bipartite, _grid, _random, _layered, _line, _chains


class Trial(NamedTuple):
    """`traits` names what was drawn. We solve `guise`, whose optimum is that of `problem` over `divisor`."""

    problem: oftcore.Problem
    options: dict
    guise: oftcore.Problem
    guise_options: dict
    divisor: int
    traits: list


def _planted(random, source, target, nodes, rows, most):
    """A flow along random walks, which start on the first side if there is one."""
    order = np.argsort(source, kind="stable")
    first = np.searchsorted(source[order], np.arange(nodes + 1))
    starts = np.unique(source)
    at = starts if rows or random.random() < 0.4 else random.choice(starts, random.choice([1, 30, 1000]))
    amount, flow = random.integers(1, most + 1, len(at)), np.zeros(len(source), np.int64)
    for _ in range(random.choice([2, 20, 200] if len(at) <= 1000 else [2, 20])):
        going = first[at + 1] > first[at]
        at, amount = at[going], amount[going]
        edge = order[random.integers(first[at], first[at + 1])]
        np.add.at(flow, edge, amount)
        at = target[edge]
    return flow


def make(seed, most_edges=MOST_EDGES):
    """Most have over two thirds of `most_edges`, and the rest from a fiftieth up."""
    random, shape = np.random.default_rng([seed, 2]), SHAPES[seed % len(SHAPES)]
    traits = [shape.__name__.strip("_")]

    def has(trait, share):
        traits.extend([trait] * (drawn := bool(random.random() < share)))
        return drawn

    size = random.uniform(0.7, 0.9) if random.random() < 0.7 else 50 ** -random.uniform(0.1, 1)
    source, target, rows = shape(random, int(size * most_edges))
    nodes = max(source.max(), target.max()) + 1
    if has("parallel edges", 0.2):
        again = random.integers(len(source), size=len(source) // 20)
        source, target = np.append(source, source[again]), np.append(target, target[again])
    if has("hub", 0.2):
        spokes = random.integers(nodes, size=(2, len(source) // 50))
        hub, nodes = np.full(spokes.shape[1], nodes), nodes + 1
        source, target = np.concatenate([source, spokes[0], hub]), np.concatenate([target, hub, spokes[1]])

    edges, most = len(source), random.choice([1, 1, 10, 1000])
    flow = _planted(random, source, target, nodes, rows, most)
    supply = whole(np.bincount(source, flow, nodes) - np.bincount(target, flow, nodes))
    cost = random.integers(0, random.choice([1, 2, 10, 100, 10**4, 10**6]) + 1, edges)
    if has("distances", 0.25):
        place = random.random((nodes, 2))
        cost = whole(10**5 * np.square(place[source] - place[target]).sum(axis=1))
    elif has("skewed costs", 0.15):
        cost = whole(random.lognormal(3, 2, edges))
    capacity = np.maximum(flow, random.integers(1, most + 1, edges))
    if has("negative costs", 0.3):
        cost = np.where(random.random(edges) < random.choice([0.01, 0.3, 1]), -cost, cost)
    elif has("wide edges", 0.5):
        capacity = np.where(random.random(edges) < random.choice([0.5, 1]), WIDE, capacity)
    lower = np.zeros(edges, np.int64)
    if has("lower bounds and fixed edges", 0.2):
        fixed = random.random(edges) < 0.05
        lower = np.where(fixed, flow, flow // 2 * (random.random(edges) < 0.2))
        capacity = np.where(fixed, flow, capacity)
    if has("moved supply", 0.15):
        np.add.at(supply, random.integers(nodes, size=2), np.array([1, -1]) * random.choice([1, 20]) * most)
    problem = from_groups(supply, (source, target, cost, capacity, lower))

    for pose in (posings.one_source, posings.return_edge, posings.penalties, posings.reversed_edges):
        if (
            random.random() < 0.08
            and np.abs(problem.cost).max() <= 10**6
            and (posed := pose(problem, random))
        ):
            problem = posed.problem
            traits.append(pose.__name__)
    if has("offsets", 0.15):
        problem = posings.offsets(problem, random).problem
    if has("shuffled", 0.3):
        problem = posings.shuffled(problem, random).problem

    options = {}
    if problem.lower is None and has("max_flow", 0.1):
        options["max_flow"], problem = True, problem.replace(supply=3 * problem.supply)
    elif has("amount", 0.08):
        options["amount"] = int(random.uniform(0.2, 1) * problem.supply[problem.supply > 0].sum())
    amounts, costs = (
        (7 if has("fractional amounts", 0.15) else 1),
        (1000 if has("fractional costs", 0.15) else 1),
    )
    guise_options = options | ({"amount": options["amount"] / amounts} if "amount" in options else {})
    if random.random() < 0.15:
        guise_options["entropic_stage"] = str(random.choice(["always", "never"]))
    # Offsets change no cycle's cost, so the wide edges still form no negative cycle.
    return Trial(problem, options, _guise(problem, amounts, costs), guise_options, amounts * costs, traits)


def _guise(problem, amounts, costs):
    def divided(column, divisor):
        return column if column is None or divisor == 1 else column / divisor

    return problem.replace(
        cost=divided(problem.cost, costs),
        supply=divided(problem.supply, amounts),
        capacity=np.where(problem.capacity == WIDE, np.inf, divided(problem.capacity, amounts)),
        lower=divided(problem.lower, amounts),
    )


def reference(problem, max_flow=False, amount=None):
    """OR-Tools' optimum, or `None` if the problem is infeasible."""
    if amount is not None:
        problem = posings.through_terminals(problem, amount)
    lower = np.zeros(problem.edges, np.int64) if problem.lower is None else problem.lower
    supply = problem.supply.copy()
    np.subtract.at(supply, problem.source, lower)
    np.add.at(supply, problem.target, lower)
    solver = SimpleMinCostFlow()
    ends = problem.source, problem.target
    edges = solver.add_arcs_with_capacity_and_unit_cost(*ends, problem.capacity - lower, problem.cost)
    solver.set_nodes_supplies(np.arange(problem.nodes), supply)
    status = solver.solve_max_flow_with_min_cost() if max_flow else solver.solve()
    assert status in (solver.OPTIMAL, solver.INFEASIBLE), f"OR-Tools ended with {status}"
    if status == solver.INFEASIBLE:
        return None
    return np.dot(problem.cost.astype(object), (solver.flows(edges) + lower).astype(object))


def run(seed, counts, most_edges=MOST_EDGES):
    """The first fault of this seed, or `None`. `counts` gets the status, and the stages as a tuple."""
    trial = make(seed, most_edges)
    problem, options = trial.guise, trial.guise_options
    optimum, solutions = (
        reference(trial.problem, **trial.options),
        [oftcore.solve(problem, threads=2, **options)],
    )
    if seed % 5 == 0:
        solutions.append(oftcore.solve(problem, threads=1, **options))
        if not np.array_equal(solutions[0].flow, solutions[1].flow):
            return f"the flow depends on the number of threads: {trial.traits}"
    elif seed % 5 == 1 and optimum is not None:
        dearer = problem.cost + np.abs(problem.cost) * (np.arange(problem.edges) % 100 == 0)
        earlier = oftcore.solve(problem.replace(cost=dearer), **options)
        solutions.append(oftcore.solve(problem, warm_start=earlier, **options))
    for solution in solutions:
        found = f"{trial.traits} gives {solution!r} by {solution.stages}"
        counts.update([str(solution.status), solution.stages])
        if solution.status != ("infeasible" if optimum is None else "optimal"):
            return f"{found}, but OR-Tools finds {optimum}"
        oftcore.verify(solution)
        if optimum is not None and not _is_optimum(solution, optimum, trial.divisor):
            return f"{found}, but OR-Tools finds {optimum / trial.divisor}"
    return None


def _is_optimum(solution, optimum, divisor):
    if divisor == 1:
        return solution.objective_exact == optimum
    rounding = 1e-12 * np.abs(solution.problem.cost * solution.flow).sum()
    return math.isclose(solution.objective, optimum / divisor, rel_tol=2e-9, abs_tol=rounding)
