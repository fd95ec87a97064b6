import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oftcore
from tests import gallery
from tests.reference import highs, solved

FEATURES = [
    "fractional amounts", "fractional costs", "lower", "unlimited", "circulation", "moved supply",
    "imbalance", "node capacities", "negative costs",
]  # fmt: skip
seeds = st.integers(0, 2**32)
problems = st.builds(
    gallery.mixed,
    seeds,
    st.integers(1, 14),
    st.integers(0, 45),
    st.sets(st.sampled_from(FEATURES), max_size=5),
)
modes = st.sampled_from([{}, {}, {"unbalanced": True}, {"max_flow": True}])
quick = settings(
    max_examples=int(os.environ.get("OFT_EXAMPLES", 250)), derandomize=True, deadline=None, database=None
)
both_paths = pytest.mark.parametrize("stage", ["auto", "always"])


@both_paths
@quick
@given(problem=problems, mode=modes)
def test_status_and_objective_agree_with_highs(problem, mode, stage):
    solution = solved(problem, entropic_stage=stage, **mode)
    status, objective = highs(problem, **mode)
    assert solution.status == status, solution.message
    if status == "optimal":
        assert solution.objective == pytest.approx(objective, rel=1e-9, abs=1e-9)
    else:
        assert solution.message


@both_paths
@quick
@given(problem=problems, seed=seeds, costs=st.integers(-9, 15), amounts=st.integers(-9, 15))
def test_rescaling_renumbering_and_shuffling_change_no_answer(problem, seed, costs, amounts, stage):
    random = np.random.default_rng(seed)
    order, number = random.permutation(problem.edges), random.permutation(problem.nodes)
    node_at = np.argsort(number)

    def scaled(column, places):
        if column is not None:
            # A supply that was rounded must not pass for exact because its multiple happens to be whole.
            return np.where(column >= 2.0**63, np.inf, column * (10.0**amounts * np.e / 2))[places]

    other = oftcore.Problem(
        number[problem.source][order],
        number[problem.target][order],
        problem.cost[order] * 10.0**costs,
        scaled(problem.supply, node_at),
        scaled(problem.capacity, order),
        scaled(problem.lower, order),
        scaled(problem.node_capacity, node_at),
    )
    plain, rescaled = solved(problem), solved(other, entropic_stage=stage)
    assert rescaled.status == plain.status, rescaled.message
    if plain.status == "optimal":
        scale = 10.0 ** (costs + amounts) * np.e / 2
        assert rescaled.objective / scale == pytest.approx(plain.objective, rel=2e-9, abs=1e-9)


@quick
@given(problem=problems, seed=seeds)
def test_a_warm_start_from_other_costs_and_supplies_changes_no_answer(problem, seed):
    random = np.random.default_rng(seed)
    other = gallery.changed(
        problem, cost=random.integers(0, 9, problem.edges), supply=problem.supply * random.integers(2)
    )
    earlier = oftcore.solve(other)
    warm = solved(problem, warm_start=earlier if earlier.status == "optimal" else None)
    status, objective = highs(problem)
    assert warm.status == status
    if status == "optimal":
        assert warm.objective == pytest.approx(objective, rel=1e-9, abs=1e-9)


@both_paths
@pytest.mark.parametrize(
    ("problem", "mode", "objective"),
    [
        # 0.4 - (0.1 + 0.2) leaves node 0 a rounding error to spare, at an objective of 0.
        (oftcore.Problem([1, 0, 2], [0, 2, 1], [0, 0, 7], [0.1, 0.1 + 0.2, -0.4]), {"unbalanced": True}, 0),
        # Nothing flows, so the least rounding of a potential would be a gap of 1.
        (oftcore.Problem([0, 1, 2], [1, 2, 3], [-0.1, -0.7, 0.3], [0, 0, 0, 0], [1, 1, 1]), {}, 0),
        # Node 2's only flow starts at its lower bound and has to come back to exactly 0.
        (oftcore.Problem([0, 2], [1, 1], [1, 5.2], [0.1, -0.1, 0], lower=[-0.3, -0.2]), {}, 0.1),
    ],
)
def test_rounding_at_zero(problem, mode, objective, stage):
    solution = solved(problem, entropic_stage=stage, **mode)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(objective))
