"""Predict each solver's work on a network from its work on similar networks.

`measured.csv` has the features of some hundreds of networks, and how each solver fared on them. It is written
by `python -m benchmarks.ranking`, and never by hand. The prediction is a Gaussian-process regression on that
table, an "empirical hardness model" as in Xu, Hutter, Hoos and Leyton-Brown (2008), "SATzilla:
portfolio-based algorithm selection for SAT". It only orders the solvers and says when one is late, so a wrong
prediction costs time and never the answer.

Complexity: a few passes over the edges for the features. The regression takes microseconds.
"""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oftcore._arrays import F64
from oftcore._solvers.diameter import diameter, hubs, ordinary_edges
from oftcore._solvers.network import Network, sample, sampled_places

MEASURED = Path(__file__).with_name("measured.csv")
# A solver that was stopped, or gave up, counts as this many times slower than the quickest.
_STOPPED = 7.0
# The distance, in standard deviations of the features, over which networks stop being alike; and the variance
# of a measurement's logarithm, as a share of that between networks.
_REACH, _NOISE = 2.0, 0.01


class Features(NamedTuple):
    """Logarithms are natural. Shares and medians come from samples, and leave the hubs out if they can."""

    size: float  # log(edges)
    density: float  # log(edges / nodes)
    degree: float  # log(the median over the edges of the larger degree of their ends)
    length: float  # log(diameter)
    free: float  # the share of edges that cost nothing
    cost_levels: float  # log(the median cost over the step between costs), up to that of 1,000
    cost_spread: float  # the interquartile range of log(cost)
    terminals: float  # log(the share of nodes that have a supply or demand)
    uneven: float  # 1 if the terminals or the edges take many different amounts, and else 0
    load: float  # log(1 + the number of edges that a terminal's supply would fill, on average)


def features(network: Network) -> Features:
    degree, terminals = np.add(*network.degrees), np.count_nonzero(network.supply)
    source, target, hub, cost = network.source, network.target, hubs(degree), sample(network.cost)
    if not len(edges := ordinary_edges(source, target, hub)):
        edges = sampled_places(network.edges)
    paid = np.sort(cost[cost > 0]) if cost.any() else np.ones(1, np.int64)
    low, median, high = (paid[len(paid) * quarter // 4] for quarter in (1, 2, 3))
    return Features(
        size=math.log(network.edges),
        density=math.log(network.edges / network.nodes),
        degree=math.log(np.median(np.maximum(degree[source[edges]], degree[target[edges]]))),
        length=math.log(diameter(source, target, hub)),
        free=float(np.mean(cost == 0)),
        cost_levels=math.log(min(median / np.gcd.reduce(paid[: len(paid) // 2 + 1]), 1000)),
        cost_spread=min(math.log(high / low), 3),
        terminals=math.log(terminals / network.nodes),
        uneven=float(not network.even_amounts),
        load=math.log1p(network.total_supply / network.typical_capacity / terminals),
    )


class Model:
    """`table` has a row a network: its features, the quickest solver's work an edge, and each solver's time
    over the quickest's."""

    def __init__(self, table: F64) -> None:
        known, measured = np.hsplit(table, [len(Features._fields)])
        self._least, self._most, self._scale = known.min(axis=0), known.max(axis=0), known.std(axis=0)
        self._known = known / self._scale
        measured = np.log(np.column_stack([measured[:, 0], np.minimum(measured[:, 1:], _STOPPED)]))
        covariance = self._covariance(self._known) + _NOISE * np.eye(len(table))
        self._mean = measured.mean(axis=0)
        self._weights = np.linalg.solve(covariance, measured - self._mean)

    def _covariance(self, scaled: F64) -> F64:
        squares = (scaled**2).sum(axis=1)[:, None] + (self._known**2).sum(axis=1) - 2 * scaled @ self._known.T
        return np.exp(-np.sqrt(np.maximum(squares, 0) / len(self._scale)) / _REACH)

    def work_an_edge(self, of: F64) -> F64:
        """By solver. A feature beyond all that were measured counts as the furthest of those."""
        scaled = np.clip(of, self._least, self._most) / self._scale
        predicted = self._mean + self._covariance(scaled[None])[0] @ self._weights
        return np.exp(predicted[0] + predicted[1:] - predicted[1:].min())


@cache
def _model() -> tuple[list[str], Model]:
    header, *rows = (line.split(",")[1:] for line in MEASURED.read_text().splitlines())
    return header[len(Features._fields) + 1 :], Model(np.array(rows, np.float64))


def expected_work(network: Network) -> dict[str, float]:
    """By solver, in the units of `Step.work`. It is rounded, so that the last bits of BLAS decide nothing."""
    stages, model = _model()
    work = np.ceil(model.work_an_edge(np.array(features(network))))
    return {stage: float(each) * network.edges for stage, each in zip(stages, work, strict=True)}
