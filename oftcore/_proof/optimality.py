"""Whether a flow is feasible, ships enough, and is optimal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oftcore import _numbers as numbers
from oftcore._arrays import I32, I64, Bools, Numbers
from oftcore._errors import ProofError
from oftcore._options import Options
from oftcore._problem import Problem
from oftcore._proof import certificates, flows
from oftcore._proof.dual import NOISE, Dual, most_shipped, useful_flow
from oftcore._proof.flows import Measures, Tolerance
from oftcore._proof.slackness import Residual
from oftcore._system.threads import usable_cores

# Fractional data is `optimal` within this gap. Whole numbers need a gap of exactly 0.
OPTIMAL_GAP = 1e-9


@dataclass(frozen=True)
class Proof:
    """What a feasible flow and its potentials prove."""

    measures: Measures
    lower_bound: float | None
    gap: float | None
    optimal: bool
    # Where costs cancel to about 0, no relative gap can be reached. This much of the objective is rounding.
    noise: float = 0.0


def prove(
    problem: Problem,
    options: Options,
    flow: Numbers | None,
    potential: Numbers | None,
    node_price: Numbers | None,
    cut: I32 | None = None,
    cut_at_capacity: Bools | None = None,
    search: bool = False,
) -> Proof:
    """Raise `ProofError` unless `flow` is feasible; else say how near to the optimum it is proven to be.

    With `search`, a flow that the potentials fail to prove is still optimal if no cycle improves it.
    """
    flow, threads = flows.require_flow(problem, flow), options.threads or usable_cores()
    dual = Dual(problem, checked_potential(problem, potential, node_price), node_price)
    # An edge with no flow, no lower bound and no negative reduced cost can break no rule.
    edges = dual.edges_of_note(flow, threads)
    flows.check_bounds(problem, flow, edges)
    measures = flows.measure(problem, flow, options, edges[flow[edges] != 0])

    if not math.isfinite(measures.objective):
        raise ProofError("the cost of the flow is beyond float64")
    if measures.whole:
        flows.check_balance(problem, options, measures, None)
        allowed, judge = None, _Judge(dual, options, flow, measures, edges, None, 0.0)
    else:
        allowed, judge = _check_fractional(dual, options, flow, measures, edges)
    if options.ships_part:
        has_cut = options.max_flow and cut is not None
        limiting = certificates.crossing(problem, cut, cut_at_capacity) if has_cut else None
        flows.check_shipped(problem, options, measures, allowed, limiting)
    proof = judge.proof()
    if (
        search
        and not proof.optimal
        and not judge.residual.has_negative_cycle(threads, noise=not measures.whole)
    ):
        return Proof(measures, measures.objective, 0.0, True, proof.noise)
    return proof


def _check_fractional(
    dual: Dual, options: Options, flow: Numbers, measures: Measures, edges: I64
) -> tuple[Tolerance, "_Judge"]:
    """Circulation widens the tolerance only as far as every optimum is proven to have it too."""
    problem, circulation = dual.problem, 0.0
    size = flows.node_sizes(problem, measures)
    allowed = flows.tolerance(problem, options, measures, size, circulation)
    if allowed.capped or measures.objective < 0:
        widest = flows.tolerance(problem, options, measures, size, math.inf)
        judge = _Judge(dual, options, flow, measures, edges, widest, numbers.largest(measures.amount))
        circulation = judge.residual.proven_circulation(judge.slack())
        allowed = flows.tolerance(problem, options, measures, size, circulation)
    flows.check_balance(problem, options, measures, allowed)
    return allowed, _Judge(dual, options, flow, measures, edges, allowed, circulation)


class _Judge:
    """Weighs the slack of a flow that is feasible within `allowed`, which is `None` for whole numbers."""

    def __init__(
        self,
        dual: Dual,
        options: Options,
        flow: Numbers,
        measures: Measures,
        edges: I64,
        allowed: Tolerance | None,
        circulation: float,
    ) -> None:
        problem = dual.problem
        self._dual, self._options, self._measures = dual, options, measures
        self._threads = options.threads or usable_cores()
        self.residual = Residual(
            dual, options, flow, measures, edges, 0 if allowed is None else allowed.rounding
        )
        # An imbalance beyond the rounding of the data is charged at its node's potential.
        self._imbalance = 0.0
        if allowed is not None:
            unexplained = np.maximum(np.abs(measures.imbalance) - allowed.rounding, 0)
            self._imbalance = float((unexplained * np.abs(dual.leaving)).sum())
        forced = 0.0 if problem.lower is None else numbers.magnitude(np.maximum(problem.lower, 0))
        self._needed = 2 * float(measures.shipped) + forced + circulation

    def proof(self) -> Proof:
        measures, noise = self._measures, 0.0
        exact = measures.objective_exact is not None
        cost = self._dual.problem.cost[measures.used]
        if exact and self._dual.exact:
            slack = self._plain_slack()
            optimal = slack == 0
        elif exact and (cost.dtype.kind == "i" or numbers.largest(cost) < 2.0**63):
            slack = self._whole_slack()
            optimal = slack == 0
        else:
            slack, noise = self.slack(), self._noise()
            optimal = self._is_small(slack)
        if not math.isfinite(slack):
            return Proof(measures, None, None, False)
        return Proof(measures, measures.objective - slack, self._gap(slack), optimal, noise)

    def slack(self) -> float:
        """The slack of fractional data.

        The rounding of potentials leaves reduced costs just below 0, and on an edge with no limit any of
        them would void the bound. They count for a modest amount only, if no negative cycle can carry more.
        """
        slack = self._plain_slack()
        if self._is_small(slack):
            return slack
        modest = self._needed + numbers.largest(self._measures.amount)
        lesser = self.residual.slack(self._useful, modest) + self._imbalance
        if lesser < slack / 2 and not self.residual.has_negative_cycle(self._threads, modest, noise=True):
            return lesser
        return slack

    def _whole_slack(self) -> float:
        """For whole numbers whose potentials pass int64. If they are right as floats, exact sums decide."""
        slack, residual = self._plain_slack(), self.residual
        nearly = self._gap(slack) <= OPTIMAL_GAP or residual.is_noise()[residual.arcs.distance > 0].all()
        if not nearly:
            return slack
        if not residual.has_negative_cycle(self._threads):
            return 0.0
        return max(slack, 1.0) if self._useful < math.inf else math.inf

    def _plain_slack(self) -> float:
        """`_useful` takes a pass over all edges, so it is asked only where it matters."""
        slack = self.residual.slack(math.inf)
        if slack and (
            self._measures.objective_exact is not None or not self._is_small(slack + self._imbalance)
        ):
            slack = self.residual.slack(self._useful)
        return slack + self._imbalance

    @cached_property
    def _useful(self) -> float:
        problem, options = self._dual.problem, self._options
        shipped = float(self._measures.shipped) if options.ships_part else most_shipped(problem, options)
        return useful_flow(problem, 2 * shipped, self._threads)

    def _gap(self, slack: float) -> float:
        objective = self._measures.objective
        return slack / (max(abs(objective), abs(objective - slack)) or 1.0)

    def _noise(self) -> float:
        measures = self._measures
        needed = np.minimum(np.abs(measures.amount), self._needed)
        return NOISE * numbers.magnitude(self._dual.problem.cost[measures.used] * needed)

    def _is_small(self, slack: float) -> bool:
        return self._gap(slack) <= OPTIMAL_GAP or slack <= self._noise()


def checked_potential(problem: Problem, potential: Numbers | None, node_price: Numbers | None) -> Numbers:
    if potential is None or potential.shape != (problem.nodes,) or not np.isfinite(potential).all():
        raise ProofError(f"there is no finite potential for each of the {problem.nodes} nodes")
    if node_price is not None:
        if problem.node_capacity is None or node_price.shape != potential.shape:
            raise ProofError("the node prices do not match the node capacities")
        free = numbers.unlimited(problem.node_capacity, numbers.volume(problem))
        if not (np.isfinite(node_price) & (node_price >= 0)).all() or node_price[free].any():
            raise ProofError("a node price is negative, or stands at a node without a capacity")
    return potential
