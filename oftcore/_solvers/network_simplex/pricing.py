"""Pricing: find the edges outside the core whose reduced cost is negative."""

import numpy as np

from oftcore._arrays import F32, I64, U32, Bools, read_only, unsigned_ends
from oftcore._devices.cpu import Cpu
from oftcore._kernels.source import Kernel, f32, fabs
from oftcore._solvers.network import Network
from oftcore._solvers.soften import softened

# Float32 rounds by 2^-24. A few such roundings are well under this.
_ROUNDING = f32(2.0**-20)


def entering_edges(
    network: Network, knee: float, potential: I64, known: I64, threads: int, margin: int = 0
) -> I64:
    """The edges whose reduced cost is below `margin`, but for the `known` ones."""
    suspect = np.empty(network.edges, bool)
    ends = unsigned_ends(network.source, network.target)
    rough = potential.astype(np.float32)
    cpu = Cpu(threads)
    cpu.launch(_mark_suspects, network.edges, *ends, read_only(network.cost), knee, margin, rough, suspect)
    suspect[known] = False
    edges = cpu.places(suspect).astype(np.int64)
    drop = potential[network.source[edges]] - potential[network.target[edges]] + margin
    return edges[(softened(network.cost[edges], knee) < drop) & (network.capacity[edges] > 0)]


@Kernel
def _mark_suspects(
    first: int,
    last: int,
    source: U32,
    target: U32,
    cost: I64,
    knee: f32,
    margin: f32,
    potential: F32,
    suspect: Bools,
) -> None:
    """Float32 potentials stay in cache while the edges stream by. No edge is missed."""
    for edge in range(first, last):
        high, low = potential[source[edge]] + margin, potential[target[edge]]
        suspect[edge] = min(f32(cost[edge]), knee) < high - low + _ROUNDING * (fabs(high) + fabs(low))
