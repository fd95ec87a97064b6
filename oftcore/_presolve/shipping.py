"""How much can be shipped under `max_flow`: a maximum flow from dummy source to dummy sink, and its cut."""

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import Bools, Numbers
from oftcore._presolve import form as forms
from oftcore._presolve.amounts import solve_amounts
from oftcore._presolve.form import Amount, Form
from oftcore._presolve.lifting import Unbounded
from oftcore._presolve.residual import Costs, Router
from oftcore._problem import Problem
from oftcore._solvers.network import OutOfTime


def most_shipped(split: Form, problem: Problem, router: Router) -> tuple[Amount, Bools | None, Numbers]:
    """The exact amount; the source's side of a minimum cut, if that limits the amount; and the flow.

    More than that is sent. What does not fit takes a bypass, the only edge that costs anything.
    """
    offered = min(forms.totals(problem))
    if offered >= numbers.BEYOND:
        _refuse_unlimited_paths(split, problem)
        columns = (
            split.capacity[split.capacity != split.no_limit],
            numbers.finite(problem.supply),
            split.lower,
        )
        offered = 1 + 2 * sum(numbers.exact_total(np.abs(part)) for part in columns if part is not None)
    form = forms.with_bypass(split, problem, offered)
    cost = np.zeros(len(form.cost), np.int64)
    cost[-1] = 1
    try:
        answer = solve_amounts(form, Costs.of(cost, 1), router, strict=True)
    except OutOfTime:
        raise OutOfTime(np.zeros(form.nodes)) from None
    if not answer.flow[-1]:
        return offered, None, answer.flow
    inside = answer.potential >= answer.potential[-2]
    without_bypass = form.only(cost == 0)
    return min(max(forms.cut_capacity(without_bypass, inside), 0), offered), inside, answer.flow


def _refuse_unlimited_paths(split: Form, problem: Problem) -> None:
    """Raise `Unbounded` with a shortest path of unlimited edges between unlimited supplies, if any."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    passable = np.ones(split.nodes, bool)
    passable[split.split] = passable[problem.nodes :] = False
    edges = np.flatnonzero(
        (split.capacity == split.no_limit) & passable[split.source] & passable[split.target]
    )
    givers, takers = (
        np.flatnonzero((problem.supply == end) & passable[: problem.nodes]) for end in (np.inf, -np.inf)
    )
    root = problem.nodes
    tails = np.append(split.source[edges], np.full(len(givers), root)).astype(np.int32)
    heads = np.append(split.target[edges], givers).astype(np.int32)
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(root + 1, root + 1))
    order, parent = breadth_first_order(graph, root)
    reached = order[np.isin(order, takers)]
    if len(reached):
        parent_edge, on_tree = (
            np.zeros(root, np.int64),
            edges[parent[split.target[edges]] == split.source[edges]],
        )
        parent_edge[split.target[on_tree]] = on_tree
        node, path = reached[0], []
        while parent[node] != root:
            path.append(parent_edge[node])
            node = parent[node]
        raise Unbounded(np.array(path[::-1]))
