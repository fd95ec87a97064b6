"""A quick share of `tests/campaign`, and the reference that it relies on."""

from collections import Counter

import pytest

from tests import campaign, gallery, rational
from tests.campaign import large
from tests.reference import highs, solved

# Seeds that once found a fault, beside the first few hundred.
SEEDS = [*range(300), 606, 873, 1185, 1407, 3916, 4447, 12878, 21287]


def test_answers_are_right_and_wrong_ones_are_refused():
    counts = Counter()
    assert {seed: fault for seed in SEEDS if (fault := campaign.run(seed, counts))} == {}
    assert min(counts[status] for status in ("optimal", "infeasible", "unbounded")) > 5
    assert counts["altered and refused"] > 2 * len(SEEDS)


def test_what_only_large_graphs_get_is_right_too(monkeypatch):
    for name in campaign.LARGE_ONLY:
        monkeypatch.setattr(name, 1)
    assert {seed: fault for seed in range(1000, 1200) if (fault := campaign.run(seed, Counter()))} == {}


def test_the_large_shapes_agree_with_or_tools_at_a_modest_size():
    counts = Counter()
    assert {seed: fault for seed in range(70) if (fault := large.run(seed, counts, 3000))} == {}
    assert counts["optimal"] > 50 and counts["infeasible"] > 2


@pytest.mark.parametrize("mode", [{}, {"unbalanced": True}, {"max_flow": True}])
def test_the_exact_reference_agrees_with_highs(mode):
    features = {"lower", "unlimited", "node capacities", "negative costs", "moved supply"}
    statuses = set()
    for seed in range(25):
        problem = gallery.mixed(seed, 5, 14, features)
        judge, (status, objective) = campaign.Judge(problem, mode, "small"), highs(problem, **mode)
        assert judge.status == status
        assert status != "optimal" or float(judge.objective) == pytest.approx(objective)
        statuses.add(status)
    assert len(statuses) > 1


def test_the_exact_reference_keeps_every_digit():
    problem = gallery.Problem([0, 0], [1, 1], [2**62, 2**62 + 1], [2**61 + 1, -(2**61) - 1], [2**61, 5])
    assert rational.optimum(problem, rational.supply_ranges(problem))[1] == 2**123 + 2**62 + 1


@pytest.mark.parametrize("seed", [12719, 12878, 13345])
def test_long_tails_where_cycles_cost_nothing(seed):
    problem, options, _ = campaign.make(seed)
    assert solved(problem.replace(cost=0), **options | {"entropic_stage": "always"}).status == "optimal"
