"""Dispatch a few power plants and a battery over a year, and read the price of each hour.

Each hour has two nodes: the grid, which has that hour's demand, and the battery. One more node, the market,
supplies all the energy, through an edge for each plant and hour. An edge from each hour's battery to the next
holds the charge. What one more MWh of demand would cost is a difference of potentials: the market's less the
grid's.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

import oftcore

# By plant, the cost of a MWh. The table has a column of that name, with the MW that it has in each hour.
PLANTS = {"wind": 0, "solar": 0, "coal": 35, "gas": 70, "peaker": 160}
# The cost of a MWh of demand that is not met, and of the wear from one that is discharged.
LOST_LOAD, WEAR = 3000, 8


def dispatch(series: pa.Table, megawatts: int, megawatt_hours: int) -> tuple[float, NDArray, NDArray]:
    """The least cost, each hour's price, and the battery's charge at the end of each hour but the last."""
    demand, hours = series["demand"].to_numpy(), len(series)
    grid, battery, market = np.arange(hours), hours + np.arange(hours), 2 * hours
    edges = [  # source, target, cost, capacity
        (battery[:-1], battery[1:], 0, megawatt_hours),
        (grid, battery, 0, megawatts),
        (battery, grid, WEAR, megawatts),
        (market, grid, LOST_LOAD, demand),
        *((market, grid, cost, series[plant].to_numpy()) for plant, cost in PLANTS.items()),
    ]
    columns = zip(*(np.broadcast_arrays(*group) for group in edges), strict=True)
    source, target, cost, capacity = map(np.concatenate, columns)
    supply = np.concatenate([-demand, np.zeros(hours, int), [demand.sum()]])
    solution = oftcore.solve(oftcore.Problem(source, target, cost, supply, capacity))
    return (
        solution.objective,
        solution.potential[market] - solution.potential[grid],
        solution.flow[: hours - 1],
    )


def time_series(hours: int, seed: int = 0) -> pa.Table:
    """Made-up demand and weather, in whole MW. A real table would come from `pyarrow.csv.read_csv`."""
    random, hour = np.random.default_rng(seed), np.arange(hours)
    noon, winter = -np.cos(2 * np.pi * hour / 24), np.cos(2 * np.pi * hour / 8760)
    weather = np.interp(hour, np.arange(0, hours + 36, 36), random.random(len(range(0, hours + 36, 36))))
    columns = {
        "demand": 700
        + 120 * winter
        - 180 * np.cos(2 * np.pi * (hour - 5) / 24)
        + random.normal(0, 20, hours),
        "wind": 600 * weather**2,
        "solar": 450 * noon.clip(0) * (1 - 0.4 * winter),
        "coal": np.full(hours, 400),
        "gas": np.full(hours, 300),
        "peaker": np.full(hours, 300),
    }
    return pa.table({name: np.rint(values).astype(int) for name, values in columns.items()})


if __name__ == "__main__":
    year = time_series(8760)
    for power, energy in ((0, 0), (200, 800)):
        cost, price, _ = dispatch(year, power, energy)
        print(
            f"With a battery of {energy} MWh the year costs {cost:,.0f}. The mean price is "
            f"{price.mean():.1f}, and {(price > PLANTS['gas']).sum()} hours are dearer than gas."
        )
