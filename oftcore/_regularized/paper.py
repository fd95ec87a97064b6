"""The method `paper`: OFT-Sinkhorn, which is Algorithms 1 and 2 of Shi et al. (2025).

Each half step makes the coupling's row sums, or its column sums, equal their marginals. The scalings are
absorbed into the Gibbs kernel every few iterations, so that they stay finite.
"""

import numpy as np

from oftcore._devices.select import select
from oftcore._kernels import paper as kernels
from oftcore._kernels.coupling import BY_FAR_END, BY_PLACE, EXPONENT_RANGE, NOTHING, PLANES
from oftcore._regularized.convergence import Convergence
from oftcore._regularized.coupling import Coupling, Part
from oftcore._regularized.pack import Pack

# In this many iterations of at most `LARGEST_RATIO`, an edge whose kernel underflowed cannot come to matter.
_ABSORB_EVERY = 8
# The host looks at the stopping tests this often.
_POLL_EVERY = 32
# Potentials climb a few epsilons an iteration, so a sound run too may stand still for long at its start.
_STALL_SWEEPS = 2_000


def iterate(pack: Pack, convergence: Convergence) -> None:
    """Iterate until every instance has stopped, or the iterations or the time are used up."""
    edges = np.array([model.problem.edges for model in pack.models])
    running = np.ones(len(edges), np.bool_)
    while running.any():
        # Stopped instances are dropped once they hold half of the edges.
        algorithm, half = _Algorithm(pack, convergence), edges[running].sum() / 2
        while edges[running].sum() > half:
            if not all(algorithm.run(_ABSORB_EVERY) for _ in range(_POLL_EVERY // _ABSORB_EVERY)):
                return
            running = convergence.poll(_STALL_SWEEPS)
        del algorithm


class _Algorithm:
    """The iteration on the instances that still run. All its lasting state is in the pack's logs."""

    def __init__(self, pack: Pack, convergence: Convergence) -> None:
        self.pack, self.convergence, self.device = pack, convergence, pack.device
        xp = self.device.xp
        running = convergence.running.take(pack.instance)
        self.part = part = Part(pack, *select(self.device, running.take(pack.source), running))
        self.rows = Coupling(part, part.source, part.target, part.size)
        self.columns = Coupling(part, part.target, part.source, part.size)
        self.cost = None
        if convergence.given_cost is not None:
            self.cost = self.rows.by_place(convergence.given_cost.take(part.edges))

        self.virtual_flow = pack.by_instance(lambda model: model.virtual_flow / model.flow_unit)
        self.capacitated = pack.by_instance(lambda model: model.capacitated) > 0
        self.nothing_unseen = xp.zeros(len(pack.models))
        self.diagonal, self.want_in, self.u_ratio = (xp.empty(part.size) for _ in range(3))

    def run(self, iterations: int) -> bool:
        """Form the kernel, iterate, and absorb the scalings. Returns whether the run may go on."""
        xp, pack, nodes = self.device.xp, self.pack, self.part.nodes
        gibbs = pack.gibbs_kernel(self.part.edges)
        self.rows.gibbs, self.columns.gibbs = self.rows.by_place(gibbs), self.columns.by_place(gibbs)
        log_u, log_v = pack.log_u.take(nodes), pack.log_v.take(nodes)
        self.absorbed_product = xp.exp(xp.clip(log_u + log_v, -EXPONENT_RANGE, EXPONENT_RANGE))
        self.product = xp.clip(self.absorbed_product, 1 / kernels.HUGE, kernels.HUGE)
        self.u, self.v = xp.ones(self.part.size), xp.ones(self.part.size)

        going = all(self._step() if self.convergence.sweep else self._first_step() for _ in range(iterations))
        pack.log_u[nodes], pack.log_v[nodes] = log_u + xp.log(self.u), log_v + xp.log(self.v)
        return going

    def _first_step(self) -> bool:
        """The first kernel, which is at most 1 on the paper's costs, is not capped."""
        capacities = self.rows.capacity, self.columns.capacity
        self.rows.capacity, self.columns.capacity = (self.device.xp.maximum(cap, 1.0) for cap in capacities)
        going = self._step()
        self.rows.capacity, self.columns.capacity = capacities
        return going

    def _step(self) -> bool:
        """Test the last iteration's coupling, and make the next. The sums apply Eq. 15 as they go."""
        part, convergence, rows, columns = self.part, self.convergence, self.rows, self.columns
        rows.sum(self.u, self.v, NOTHING if self.cost is None else BY_PLACE, self.cost)
        columns.sum(self.v, self.u, NOTHING)
        if convergence.sweep:
            terms = convergence.measure(part, rows.flow, columns.flow, self.product)
            convergence.stop_converged(part.totals(terms, PLANES), self.nothing_unseen)
            if self.cost is not None:
                convergence.record(part, terms, rows.second)
            if convergence.exhausted:
                return False

        self.device.launch(
            kernels.paper_rescale_rows,
            part.size,
            *(convergence.sweep, part.instance, self.virtual_flow, self.capacitated, part.supply),
            *(part.most_outflow, rows.flow, columns.flow, self.product),
            *(self.diagonal, self.want_in, self.u_ratio),
            weight=4,
        )
        columns.sum(self.v, self.u, BY_FAR_END, self.u_ratio)
        self.device.launch(
            kernels.paper_rescale_columns,
            part.size,
            *(part.instance, convergence.running, self.want_in, columns.second, self.diagonal, self.u_ratio),
            *(self.absorbed_product, self.u, self.v, self.product),
            weight=2,
        )
        convergence.sweep += 1
        return True
