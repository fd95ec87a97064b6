"""Seeded networks that repeat over a long time horizon."""

import numpy as np

from benchmarks.building import from_groups, whole
from benchmarks.workloads import _lanes
from oftcore import Problem


def fleet(stations: int, steps: int, vehicles: int, seed: int) -> Problem:
    """Vehicles wait at docks, serve trips that earn money, or are moved by vans. A step is half an hour."""
    random = np.random.default_rng(seed)
    node = np.arange(steps * stations).reshape(steps, stations)
    place, size, homes = (
        random.random((stations, 2)),
        random.lognormal(0, 0.8, stations),
        random.random(stations),
    )
    distance = np.hypot(*(place[:, None] - place).T)
    day, hour = np.divmod(np.arange(steps - 1) / 2, 24)
    trips = []
    for peak, spread, origins, ends in (
        (8.5, 1.2, homes, 1 - homes),
        (17.5, 1.5, 1 - homes, homes),
        (13, 4, 1, 1),
    ):
        when = np.exp(-(((hour - peak) / spread) ** 2) / 2) * np.where(day % 7 < 5, 1, 0.4)
        where = (np.outer(size * origins, size * ends) * np.exp(-5 * distance) * (distance > 0)).ravel()
        trips.append(
            [random.choice(len(odds), node.size // 11, p=odds / odds.sum()) for odds in (when, where)]
        )
    step, pair = np.concatenate(trips, axis=1)
    origin, end = np.divmod(pair, stations)
    minutes = 5 + 40 * distance[origin, end] * random.lognormal(0, 0.3, len(pair))
    arrival = np.minimum(step + 1 + (minutes // 30).astype(int), steps - 1)
    riding = node[step, origin], node[arrival, end], -whole(100 + 15 * minutes), 1
    source, target, length = _lanes(random, stations, 3)
    vans = node[:-1:4, source], node[1::4, target], whole(150 + 100 * length), 10
    docks = whole(vehicles / stations * random.uniform(1.3, 2.6, stations))
    depots = (node.size, node[0], 0, docks), (node[-1], node.size + 1, 0, docks)
    supply = np.append(np.zeros(node.size, np.int64), [vehicles, -vehicles])
    return from_groups(supply, (node[:-1], node[1:], 0, docks), riding, vans, *depots)


def stock_variant(
    sites: int, days: int, seed: int, lead: int = 1, storage: float = 30, season: int = 90, swing: float = 0.5
) -> Problem:
    """Like `stock`. A lane takes up to `lead` days, and a site holds about `storage` days of its demand.

    Demand rises and falls by the share `swing`, every `season` days.
    """
    random = np.random.default_rng(seed)
    node, market = np.arange(days * sites).reshape(days, sites), days * sites
    mean = random.lognormal(2.5, 0.7, sites)
    wave = np.sin(2 * np.pi * (np.arange(days)[:, None] / season + 0.3 * random.random(sites)))
    demand = random.poisson(mean * (1 + swing * wave))
    plants, total = random.choice(sites, max(2, sites // 15), replace=False), int(demand.sum())
    output = whole(np.array(1.15 * total / days / len(plants)))
    making = market, node[:, plants], random.integers(100, 200, len(plants)), output
    room = 1 + whole(storage * mean * random.uniform(0.5, 1.5, sites))
    holding = node[:-1], node[1:], random.integers(1, 6, sites), room
    source, target, length = _lanes(random, sites, 3)
    delay, width = np.clip(whole(lead * length / 1.5), 1, lead), random.integers(60, 300, len(source))
    day, lane = np.nonzero(np.arange(days)[:, None] + delay < days)
    ends = node[day, source[lane]], node[day + delay[lane], target[lane]]
    moving = *ends, whole(10 + 20 * length[lane]), width[lane]
    return from_groups(
        np.append(-demand.ravel(), total), making, holding, moving, (market, node, 2000, demand)
    )
