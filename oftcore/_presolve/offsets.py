"""Take offsets by row and column out of the costs, where nodes have enough edges to tell them.

The potentials that leave the reduced costs the least variance solve a Laplacian system. On a complete
bipartite graph that is the double centring of the cost matrix. A few damped Jacobi iterations remove what
differs between neighbours, and the smooth rest hinders no solver.

Invariant: any potentials leave the optimal flows as they are, so this only ever changes the speed.
Complexity: O(m).
"""

import numpy as np

from oftcore._arrays import F64, I64, U32, Numbers, read_only, unsigned_ends
from oftcore._kernels.source import in_place
from oftcore._presolve.form import Form
from oftcore._solvers.network import sample, scattered

_ITERATIONS, _DAMPING = 5, 0.75
# There are offsets if the first iteration leaves no more than this share of the costs' interquartile range.
_TELLING = 0.55
# A sample of this many edges a node will do.
_ENOUGH_EDGES = 64


def offsets(form: Form, cost: I64) -> I64 | None:
    """Potentials of at least 0, or `None` if the costs seem to have no offsets."""
    source, target = form.source, form.target
    if len(cost) > 2 * _ENOUGH_EDGES * form.nodes:
        edges = np.sort(scattered(_ENOUGH_EDGES * form.nodes, len(cost)))
        source, target, cost = source[edges], target[edges], cost[edges]
    ends, source, target, some = unsigned_ends(source, target), sample(source), sample(target), sample(cost)
    potential, reduced = np.zeros(form.nodes), some.astype(np.float64)
    for done in range(_ITERATIONS):
        sums = np.zeros((form.nodes, 2))
        _add_residuals(*ends, read_only(cost), float(np.median(reduced)), potential, sums.reshape(-1))
        potential += _DAMPING * sums[:, 0] / np.maximum(sums[:, 1], 1)
        reduced = some - potential[source] + potential[target]
        if not done and _spread(reduced) >= _TELLING * _spread(some):
            return None
    return np.rint(potential - potential.min()).astype(np.int64)


def _spread(costs: Numbers) -> float:
    return float(np.ptp(np.quantile(costs, [0.25, 0.75])))


@in_place
def _add_residuals(source: U32, target: U32, cost: I64, usual: float, potential: F64, sums: F64) -> None:
    """For each node, `sums` has how far its edges' reduced costs would move it, and then its degree."""
    for edge in range(len(cost)):
        tail, head = np.uint64(source[edge]), np.uint64(target[edge])
        residual = cost[edge] - usual - potential[tail] + potential[head]
        sums[tail + tail] += residual
        sums[tail + tail + np.uint64(1)] += 1
        sums[head + head] -= residual
        sums[head + head + np.uint64(1)] += 1
