"""The example of a battery, against the same dispatch as a linear program of its own."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "battery_dispatch.py"))
HOURS, POWER, ENERGY = 72, 150, 400
SERIES = EXAMPLE["time_series"](HOURS, seed=3)


def least_cost(demand):
    """The variables are each hour's outputs, lost load, charging and discharging."""
    plants = EXAMPLE["PLANTS"]
    cost = np.repeat([*plants.values(), EXAMPLE["LOST_LOAD"], 0, EXAMPLE["WEAR"]], HOURS)
    most = np.concatenate([*(SERIES[plant] for plant in plants), demand, np.full(2 * HOURS, POWER)])
    balance = np.kron([1] * (len(plants) + 1) + [-1, 1], np.eye(HOURS))
    charge = np.kron([0] * (len(plants) + 1) + [1, -1], np.tri(HOURS))
    limits = np.vstack([charge, -charge]), np.repeat([ENERGY, 0], HOURS)
    return linprog(cost, *limits, balance, demand, np.column_stack([0 * most, most])).fun


def test_the_cost_is_least_and_each_price_lies_between_the_marginal_costs():
    cost, price, charge = EXAMPLE["dispatch"](SERIES, POWER, ENERGY)
    demand = SERIES["demand"].to_numpy()
    assert cost == pytest.approx(least_cost(demand)) and charge.max() == ENERGY
    for hour in range(0, HOURS, 7):
        one = np.arange(HOURS) == hour
        assert cost - least_cost(demand - one) - 1e-4 <= price[hour] <= least_cost(demand + one) - cost + 1e-4
