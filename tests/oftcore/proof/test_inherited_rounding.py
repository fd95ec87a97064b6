"""Supplies that balance to the rounding of the numbers they came from are solved, and no others."""

from dataclasses import replace

import numpy as np
import pytest

from oftcore import Problem, ProofError, solve, verify
from tests.campaign.altering import with_figures
from tests.reference import solved


def line(supply, **columns):
    left = np.arange(len(supply) - 1)
    return Problem(np.append(left, left + 1), np.append(left + 1, left), 1, supply, **columns)


def distance(supply):
    """Wasserstein-1 on a line is the area under the cumulative sum."""
    return np.abs(np.cumsum(supply, dtype=np.float64)[:-1]).sum()


def difference(bins, apart, dtype, seed=0, peak=1):
    random = np.random.default_rng(seed)
    p = random.random(bins)
    p[0] *= peak
    p, q = p.astype(dtype), (3 * p * (1 + apart * random.uniform(-1, 1, bins))).astype(dtype)
    return p / p.sum() - q / q.sum()


@pytest.mark.parametrize("stored", [None, np.float64])
@pytest.mark.parametrize(
    ("dtype", "apart"),
    [*((np.float64, a) for a in (1e-4, 1e-9, 0)), *((np.float32, a) for a in (1e-2, 1e-4, 0))],
)
def test_the_difference_of_two_near_histograms(dtype, apart, stored):
    for seed in range(4):
        supply = difference(144, apart, dtype, seed).astype(stored or dtype)
        solution = solved(line(supply))
        assert solution.status == "optimal"
        miss = abs(supply.sum(dtype=np.float64))
        assert solution.objective == pytest.approx(distance(supply), rel=1e-9, abs=144 * miss)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_few_bins_a_peak_and_another_total(dtype):
    apart = 1e-4 if dtype == np.float64 else 1e-2
    for supply in (
        difference(4, apart, dtype),
        difference(20, apart, dtype, peak=1e3),
        512 * difference(144, apart, dtype),
    ):
        assert supply.sum(dtype=np.float64) != 0
        assert solved(line(supply)).status == "optimal"


@pytest.mark.parametrize(("miss", "status"), [(6e-7, "optimal"), (-2e-6, "optimal"), (1e-5, "infeasible")])
@pytest.mark.parametrize("other", [np.float32, np.float64])
def test_a_float32_softmax_whose_sum_misses_1(miss, status, other):
    weight = np.exp(np.random.default_rng(0).normal(size=10_000))
    softmax = (weight / weight.sum() * (1 + miss)).astype(np.float32)
    problem = Problem.from_cost_matrix(np.ones((10_000, 3)), softmax, np.full(3, 1 / 3, other))
    assert solved(problem).status == status


@pytest.mark.parametrize("options", [{"supply_type": "geq"}, {"supply_type": "leq"}, {"unbalanced": True}])
def test_under_other_options(options):
    assert solved(line(difference(144, 1e-2, np.float32)), **options).status == "optimal"


def test_under_the_method_entropic():
    assert solve(line(difference(30, 1e-2, np.float32)), method="entropic").status == "converged"


def pixel_counts(dtype):
    """Two images of 256 by 256, of which one has lost a pixel."""
    random = np.random.default_rng(0)
    return (
        (random.multinomial(65_536, [1 / 64] * 64) - random.multinomial(65_535, [1 / 64] * 64)) / 65_536
    ).astype(dtype)


MEANT = {
    "decimals": np.array([0.5, -0.499]),
    "float32 decimals": np.float32([0.3, 0.2, -0.49999]),
    "a ninth decimal": np.array([0.1, 0.2 + 1e-9, -0.3]),
    "a low bit": np.array([1 + 2.0**-30, -1]),
    "a quarter": np.array([1e9 + 0.25, -1e9]),
    "tiny whole numbers": np.array([1000, 501, -1500]) * 2.0**-40,
    "a pixel": pixel_counts(np.float64),
    "a pixel in float32": pixel_counts(np.float32),
    "mass added in float64": difference(144, 1e-4, np.float64) + 2.0**-47,
    "mass added in float32": difference(144, 1e-2, np.float32) + np.float32(2.0**-24),
    "ten of many equal shares": np.float32([1 / 300_000] * 300_010 + [-1]),
    "one of many halves": np.float32([0.5] * 200_001 + [-100_000]),
}


@pytest.mark.parametrize("name", MEANT)
def test_an_imbalance_that_may_be_meant(name):
    solution = solved(line(MEANT[name]))
    assert solution.status == "infeasible" and "differs from total demand" in solution.message


def test_all_else_stays_as_strict():
    supply = difference(144, 1e-4, np.float64)
    most = np.abs(np.cumsum(supply)).max()
    assert solved(line(supply, capacity=most * (1 - 1e-8))).status == "infeasible"
    solution = solved(line(supply))
    with pytest.raises(ProofError, match="out of balance"):
        verify(with_figures(replace(solution, flow=solution.flow * (1 - 1e-8))))


def test_supplies_that_are_all_rounding_do_not_loosen_the_bounds():
    supply = difference(144, 0, np.float64)
    lower, capacity = np.zeros(286), np.ones(286)
    lower[0], capacity[143] = 0.5, 0.4999
    assert solved(line(supply, lower=lower, capacity=capacity)).status == "infeasible"
