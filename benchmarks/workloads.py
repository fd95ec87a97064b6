"""Seeded graphs that are posed as their users pose them. Several stand in for a public instance."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import zscore

from benchmarks.building import from_groups, shipped_file, whole
from oftcore import Problem
from oftcore._arrays import F64, I64, Numbers


def _clustered(random: np.random.Generator, count: int, dimensions: int, clusters: int) -> F64:
    """Points from a mixture of Gaussians of unequal weight, in about the unit cube."""
    centres, weights = random.random((clusters, dimensions)), random.dirichlet(np.full(clusters, 2))
    return centres[random.choice(clusters, count, p=weights)] + random.normal(0, 0.1, (count, dimensions))


def _balanced(weights: F64, total: int) -> I64:
    """Whole numbers in the proportions of `weights`, which sum to `total`."""
    return np.diff(whole(np.cumsum(weights) / weights.sum() * total), prepend=0)


def _neighbours(shape: tuple[int, ...], steps: Numbers) -> tuple[I64, I64, I64]:
    """Each cell of a grid, the cell that a step leads to, and the number of that step."""
    place = np.indices(shape).reshape(len(shape), -1, 1) + steps.T[:, None, :]
    cell, step = np.nonzero(((place >= 0) & (place < np.reshape(shape, (-1, 1, 1)))).all(axis=0))
    return cell, np.ravel_multi_index(tuple(place[:, cell, step]), shape), step


def _axes(dimensions: int) -> I64:
    return np.concatenate([np.eye(dimensions, dtype=np.int64), -np.eye(dimensions, dtype=np.int64)])


def _landscape(random: np.random.Generator, shape: tuple[int, ...]) -> F64:
    """Noise of deviation 1 with features of every size, like a photograph or a terrain."""
    layers = [gaussian_filter(random.normal(size=shape), width) for width in (1, 4, 16, 64)]
    return np.tensordot(np.array([1, 2, 4, 6]) / 7.5, [zscore(layer, axis=None) for layer in layers], 1)


def clouds(size: int, seed: int, dimensions: int = 2, weighted: bool = False) -> Problem:
    """Dense transport between two clouds of points, at squared distance."""
    random = np.random.default_rng(seed)
    ends = [_clustered(random, size, dimensions, 5) for _ in range(2)]
    amounts = [_balanced(0.2 + random.random(size), 1000 * size) if weighted else np.ones(size) for _ in ends]
    supply, point = whole(np.concatenate([amounts[0], -amounts[1]])), np.arange(size)
    cost = whole(10**6 * cdist(*ends, "sqeuclidean"))
    return from_groups(supply, (point[:, None], size + point, cost, supply.max()))


def _pair_matching(distance: F64) -> Problem:
    """Give each treated unit, a row, a control of its own, a column, at the least total distance."""
    treated, controls = distance.shape
    control, sink = treated + np.arange(controls), treated + controls
    supply = whole(np.concatenate([np.ones(treated), np.zeros(controls), [-treated]]))
    pairs = np.arange(treated)[:, None], control, whole(10**4 * distance), 1
    return from_groups(supply, pairs, (control, sink, 0, 1))


def matching(treated: int, controls: int, seed: int) -> Problem:
    """Pair matching on six normal covariates."""
    random = np.random.default_rng(seed)
    return _pair_matching(cdist(random.normal(0.7, 0.6, (treated, 6)), random.normal(0, 1, (controls, 6))))


def covariates() -> Problem:
    """Pair matching of the 185 trainees of the NSW study to 15,992 CPS controls, by Mahalanobis distance.

    Four of the eight covariates are binary and many earnings are 0, so there are many ties and near ties.
    """
    import pandas as pd

    study, survey = (
        pd.read_stata(shipped_file("causaldata", f"causaldata/{name}/{name}.dta"))
        for name in ("nsw_mixtape", "cps_mixtape")
    )
    names = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
    treated, controls = (table[names].to_numpy(float) for table in (study[study.treat == 1], survey))
    return _pair_matching(cdist(treated, controls, "mahalanobis"))


def tied_covariates(treated: int, controls: int) -> Problem:
    """The same for the RAND Health Insurance Experiment: plans with an individual deductible, to the others.

    A person has a row for each year, so most rows have exact twins, and many want the same few controls.
    """
    import pandas as pd

    table = pd.read_csv(shipped_file("statsmodels", "statsmodels/datasets/randhie/randhie.csv"))
    names = ["lpi", "physlm", "disea", "hlthg", "hlthf", "hlthp"]
    one, other = (table[table.idp == group][names].to_numpy(float) for group in (1, 0))
    return _pair_matching(cdist(one[:treated], other[:controls], "mahalanobis"))


def reviewers(papers: int, people: int, seed: int) -> Problem:
    """Give each paper three reviewers, and each reviewer at most four papers, for the most affinity.

    Affinity is the cosine between mixtures of topics. A pair costs minus that, in whole percent.
    """
    random = np.random.default_rng(seed)
    popularity = 6 * random.dirichlet(np.full(40, 2))
    expertise, subject = (random.dirichlet(popularity, count) for count in (people, papers))
    affinity = np.minimum(100 * (1 - cdist(expertise, subject, "cosine")), 98).astype(np.int64)
    person, paper, source = np.arange(people), people + np.arange(papers), people + papers
    supply = np.append(np.zeros(source, np.int64), [3 * papers, -3 * papers])
    pairs = person[:, None], paper, -affinity, 1
    return from_groups(supply, (source, person, 0, 4), pairs, (paper, source + 1, 0, 3))


def graph_cut(side: int, seed: int) -> Problem:
    """Part an image into object and background by a minimum cut, posed with a return edge that earns 1."""
    random, shape = np.random.default_rng(seed), (side, side)
    grey = (_landscape(random, shape) + random.normal(0, 0.3, shape)).ravel()
    one, two, _ = _neighbours(shape, _axes(2))
    smoothness = 1 + whole(100 * np.exp(-2 * (grey[one] - grey[two]) ** 2))
    bright, dark, pull = np.flatnonzero(grey > 0), np.flatnonzero(grey <= 0), 1 + whole(30 * np.abs(grey))
    source, sink = grey.size, grey.size + 1
    terminals = (source, bright, 0, pull[bright]), (dark, sink, 0, pull[dark])
    back = sink, source, -1, int(pull.sum())
    return from_groups(np.zeros(grey.size + 2, np.int64), (one, two, 0, smoothness), *terminals, back)


def kmeans(points: int, clusters: int, seed: int) -> Problem:
    """One step of k-means in which each cluster gets from 90% to 110% of an equal share."""
    random = np.random.default_rng(seed)
    data = _clustered(random, points, 12, clusters // 3)
    distance = cdist(data, data[random.choice(points, clusters, replace=False)])
    share, cluster, sink = points // clusters, points + np.arange(clusters), points + clusters
    supply = whole(np.concatenate([np.ones(points), np.full(clusters, -(9 * share // 10)), [0]]))
    supply[sink] = -supply.sum()
    pairs = np.arange(points)[:, None], cluster, whole(10**4 * distance), 1
    return from_groups(supply, pairs, (cluster, sink, 0, share // 5 + 2))


def vehicle_scheduling(trips: int, seed: int) -> Problem:
    """Cover a day's trips with the fewest buses, and then the least empty running and waiting."""
    random = np.random.default_rng(seed)
    stops = 60 * random.random((80, 2))
    first, last = random.integers(len(stops), size=(2, trips))
    minutes = cdist(stops, stops)
    leaves = np.sort(random.uniform(0, 420, trips) + random.choice([0, 240, 600], trips))
    arrives = leaves + 10 + 1.3 * minutes[first, last]
    empty, pause = minutes[last[:, None], first], leaves - arrives[:, None]
    before, after = np.nonzero((empty <= pause) & (pause <= 540))
    trip, depot = np.arange(trips), 2 * trips
    links = before, trips + after, whole(8 * empty[before, after] + 2 * pause[before, after]), 1
    pull_in = trip, depot, whole(10 * minutes[last, 0]), 1
    pull_out = depot, trips + trip, 10_000 + whole(10 * minutes[0, first]), 1
    return from_groups(np.append(np.repeat([1, -1], trips), 0), links, pull_in, pull_out)


def tracking(frames: int, objects: int, seed: int) -> Problem:
    """Link detections into tracks: a circulation that earns a reward for each likely detection it uses."""
    random = np.random.default_rng(seed)
    speed = random.normal(0, 2, (objects, 2)) + np.cumsum(random.normal(0, 0.2, (frames, objects, 2)), axis=0)
    place = (1000 * random.random((objects, 2)) + np.cumsum(speed, axis=0)) % 1000
    frame, seen = np.nonzero(random.random((frames, objects)) < 0.85)
    place = place[frame, seen] + random.normal(0, 3, (len(frame), 2))
    near = KDTree(np.column_stack([place / 70, frame / 15])).query_pairs(1, p=np.inf, output_type="ndarray")
    earlier, later = near[frame[near[:, 0]] < frame[near[:, 1]]].T
    apart = np.hypot(*(place[earlier] - place[later]).T) + 3 * (frame[later] - frame[earlier] - 1)
    entry = 1 + 2 * np.arange(len(frame))
    reward = whole(10**7 * (4 * random.beta(3, 3, len(frame)) - 1.2))
    links = entry[earlier] + 1, entry[later], whole(10**6 * apart), 1
    groups = (0, entry, 10**8, 1), (entry, entry + 1, -reward, 1), (entry + 1, 0, 10**8, 1), links
    return from_groups(np.zeros(1 + 2 * len(frame), np.int64), *groups)


def _two_images(random: np.random.Generator, shape: tuple[int, ...], contrast: float) -> I64:
    """The difference of two histograms of equal mass."""
    total = 10**5 * int(np.prod(shape))
    one, two = (_balanced(np.exp(contrast * _landscape(random, shape)).ravel(), total) for _ in range(2))
    return one - two


def images(side: int, seed: int, reach: int = 1) -> Problem:
    """Wasserstein-1 between two images, on a grid of 4 neighbours, or of 32 with a `reach` of 3."""
    supply = _two_images(np.random.default_rng(seed), (side, side), 0.5 if reach == 1 else 1.5)
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    steps = _axes(2) if reach == 1 else steps[np.gcd(*steps.T) == 1]
    source, target, step = _neighbours((side, side), steps)
    cost = whole(np.hypot(*steps.T) * (1 if reach == 1 else 10**6))
    return from_groups(supply, (source, target, cost[step], supply[supply > 0].sum()))


def supply_grid(side: int, seed: int) -> Problem:
    """A grid with a supply or demand at every node, and costs from 1 to 1,000."""
    random = np.random.default_rng(seed)
    supply = _two_images(random, (side, side), 0.5) // 1000
    supply[random.choice(len(supply), -supply.sum(), replace=False)] += 1
    source, target, _ = _neighbours((side, side), _axes(2))
    return from_groups(
        supply, (source, target, random.integers(1, 1001, len(source)), supply[supply > 0].sum())
    )


def unwrap_volume(side: int, seed: int) -> Problem:
    """Unwrap a noisy 3-D phase as the dual of a flow: an edge a pair of voxels, with a cost of 0 or 1."""
    random, shape = np.random.default_rng(seed), (side,) * 3
    noise = np.where(_landscape(random, shape) > 0.6, 2.5, 0.3) * random.normal(size=shape)
    phase = (6 * _landscape(random, shape) + noise).ravel() % (2 * np.pi)
    one, two, _ = _neighbours(shape, np.eye(3, dtype=np.int64))
    jump = whole((phase[two] - phase[one]) / (2 * np.pi))
    source, target = np.where(jump < 0, two, one), np.where(jump < 0, one, two)
    # An edge's flow is from -1 to 1, which is shifted here to start at 0.
    supply = np.bincount(source, minlength=phase.size) - np.bincount(target, minlength=phase.size)
    return from_groups(supply, (source, target, np.abs(jump), 2))


def unwrap_image(side: int, seed: int) -> Problem:
    """Unwrap a 2-D phase: pair up its residues across a grid, most cheaply where the phase is noisy."""
    random, shape = np.random.default_rng(seed), (side, side)
    noise = 1.2 / (1 + np.exp(-2 * _landscape(random, (side + 1, side + 1))))
    phase = 20 * gaussian_filter(_landscape(random, noise.shape), 4) + noise * random.normal(size=noise.shape)
    down, right = (whole(np.diff(phase, axis=axis) / (2 * np.pi)) for axis in (0, 1))
    residue = (np.diff(down, axis=1) - np.diff(right, axis=0)).ravel()
    source, target, _ = _neighbours(shape, _axes(2))
    cost = whole(random.uniform(200, 400, len(source)) / (0.3 + noise[1:, 1:].ravel()[source]))
    border, ground = np.flatnonzero(np.bincount(source) < 4), side * side
    edges = (source, target, cost, 4), (border, ground, 0, 4), (ground, border, 0, 4)
    return from_groups(np.append(residue, -residue.sum()), *edges)


def hubs(nodes: int, seed: int) -> Problem:
    """Wasserstein-1 on a graph whose degrees follow a power law: unit costs, and a supply at every node."""
    random = np.random.default_rng(seed)
    newer = np.repeat(np.arange(1, nodes), 4)
    older = (newer * random.random(len(newer)) ** 2).astype(np.int64)  # As preferential attachment picks.
    label = random.permutation(nodes)
    supply = _balanced(random.random(nodes), 100 * nodes) - _balanced(random.random(nodes), 100 * nodes)
    one, two = label[newer], label[older]
    return from_groups(supply, (one, two, 1, 100 * nodes), (two, one, 1, 100 * nodes))


def _lanes(random: np.random.Generator, sites: int, each: int) -> tuple[I64, I64, F64]:
    """Two-way links from each site to those nearest, and along a tour of all, with their lengths."""
    place = random.random((sites, 2))
    nearest = KDTree(place).query(place, each + 1)[1][:, 1:]
    strip = (place[:, 0] * np.sqrt(sites / 2)).astype(np.int64)
    tour = np.lexsort((place[:, 1] * (-1) ** strip, strip))
    one = np.concatenate([np.repeat(np.arange(sites), each), tour[:-1]])
    two = np.concatenate([nearest.ravel(), tour[1:]])
    source, target = np.unique([np.concatenate([one, two]), np.concatenate([two, one])], axis=1)
    return source, target, np.hypot(*(place[source] - place[target]).T) * np.sqrt(sites)


def stock(sites: int, days: int, seed: int) -> Problem:
    """Make, hold and move stock to meet a seasonal demand. Demand that is not met costs a penalty."""
    random = np.random.default_rng(seed)
    node, day, market = np.arange(days * sites).reshape(days, sites), np.arange(days)[:, None], days * sites
    season = 1 + 0.5 * np.sin(2 * np.pi * (day / 90 + 0.3 * random.random(sites)))
    demand = random.poisson(random.lognormal(2.5, 0.7, sites) * season)
    plants, total = random.choice(sites, sites // 20, replace=False), int(demand.sum())
    source, target, length = _lanes(random, sites, 4)
    output = total // days // len(plants) + 20
    making = market, node[:, plants], random.integers(100, 200, len(plants)), output
    holding = node[:-1], node[1:], random.integers(1, 6, sites), random.integers(100, 1000, sites)
    lanes = whole(10 + 20 * length), random.integers(40, 200, len(source))
    moving = node[:-1, source], node[1:, target], *lanes
    return from_groups(
        np.append(-demand.ravel(), total), making, holding, moving, (market, node, 2000, demand)
    )


def evacuation(sites: int, minutes: int, seed: int) -> Problem:
    """Empty a town over a road network copied once a minute, so that the sum of arrival times is least."""
    random = np.random.default_rng(seed)
    node, safety = np.arange(minutes * sites).reshape(minutes, sites), minutes * sites
    source, target, length = _lanes(random, sites, 3)
    width, delay = random.choice([17, 33, 67, 117], len(source)), 1 + whole(4 * length)
    exits = random.choice(sites, sites // 12, replace=False)
    people = _balanced(random.lognormal(0, 1, sites) * (random.random(sites) < 0.35), 4 * sites * minutes)
    total, (minute, road) = int(people.sum()), np.nonzero(np.arange(minutes)[:, None] + delay < minutes)
    driving = node[minute, source[road]], node[minute + delay[road], target[road]], 0, width[road]
    waiting = node[:-1, people > 0], node[1:, people > 0], 0, total
    leaving = node[:, exits], safety, np.arange(minutes)[:, None], 100
    supply = np.concatenate([people, np.zeros(safety - sites, np.int64), [-total]])
    return from_groups(supply, driving, waiting, leaving, (node[-1], safety, 2 * minutes, total))
