"""The interior-point start of `exact`."""

import numpy as np
import pytest

from oftcore import Options, generate
from oftcore._newton.start import newton_start
from oftcore._solvers.context import Context
from oftcore._solvers.network import Network, NoFlow, run_to_end
from oftcore._system.clock import Clock
from tests import gallery
from tests.reference import or_tools

PROBLEMS = {
    "a supply at every node": gallery.changed(
        gallery.grid(1, side=40, terminals=800), capacity=np.full(6240, 500)
    ),
    "few terminals": gallery.grid(2, side=40),
    "a full cut": generate.vision(3000, seed=1),
    "no mesh, with dead ends": gallery.random_graph(3, nodes=1500, degree=2, used_share=0.5),
}


def start_of(problem, **options):
    network = Network(problem.source, problem.target, problem.cost, problem.capacity, problem.supply, 10**9)
    context = Context(Options(**{"device": "cpu"} | options), Clock())
    return run_to_end(newton_start(network, context, None), Clock()), context


@pytest.mark.parametrize("name", PROBLEMS)
def test_few_steps_give_potentials_and_a_flow_near_the_optimum(name):
    problem = PROBLEMS[name]
    start, context = start_of(problem)
    gain = start.potential[problem.source] - start.potential[problem.target] - problem.cost
    bound = start.potential @ problem.supply - gain.clip(0) @ problem.capacity
    assert context.sweeps < 35
    assert bound == pytest.approx(or_tools(problem), rel=0.02)
    assert problem.cost[start.core] @ start.flow == pytest.approx(or_tools(problem), rel=0.1)


def test_an_infeasible_network_gives_its_cut():
    problem = PROBLEMS["a full cut"]
    problem = gallery.changed(problem, supply=problem.supply * 2)
    with pytest.raises(NoFlow) as raised:
        start_of(problem)
    (inside,) = raised.value.cuts
    assert (
        problem.supply[inside].sum()
        > problem.capacity[inside[problem.source] & ~inside[problem.target]].sum()
    )
