"""The node steps of the paper's Algorithms 1 and 2.

The paper's `u * (K v)` is a row sum of the coupling, so each step finds the ratio of new to old scaling.
`want_out` is its `q + d`, `want_in` its `q - s + d`, and `diagonal` the coupling's `P_ii`.
"""

from oftcore._arrays import F64, U32, Bools
from oftcore._kernels.source import fabs, helper, kernel, sqrt, thread, threads

# A scaling changes by at most this factor in one iteration, so that it stays finite until it is absorbed.
LARGEST_RATIO = 1e15
# Products and marginals are held between this and its inverse, far outside any flow.
TINY = 1e-100


@helper
def within(value: float, largest: float) -> float:
    return min(max(value, 1 / largest), largest)


@kernel
def paper_rescale_rows(
    first: int, last: int, want_out: F64, outflow: F64, diagonal: F64, u_ratio: F64
) -> None:
    """Eq. 8, left."""
    for i in range(first + thread(), last, threads()):
        u_ratio[i] = within(want_out[i] / (outflow[i] + diagonal[i]), LARGEST_RATIO)


@kernel
def paper_rescale_columns(
    first: int, last: int, want_in: F64, inflow: F64, diagonal: F64, u_ratio: F64, v_ratio: F64
) -> None:
    """Eq. 8, right. `inflow` is taken with the new u."""
    for i in range(first + thread(), last, threads()):
        v_ratio[i] = within(want_in[i] / (inflow[i] + diagonal[i] * u_ratio[i]), LARGEST_RATIO)


@kernel
def paper_update_marginals(
    first: int,
    last: int,
    instance: U32,
    running: Bools,
    virtual_flow: F64,
    capacitated: Bools,
    supply: F64,
    most_outflow: F64,
    outflow: F64,
    inflow: F64,
    u_ratio: F64,
    v_ratio: F64,
    absorbed_product: F64,
    u: F64,
    v: F64,
    product: F64,
    diagonal: F64,
    want_out: F64,
    want_in: F64,
) -> None:
    """Eq. 9 and 10, or Eq. 13 and the diagonal of Eq. 14. `outflow` is taken with the new v."""
    for i in range(first + thread(), last, threads()):
        j = instance[i]
        if running[j]:
            d = virtual_flow[j]
            u[i] *= u_ratio[i]
            v[i] *= v_ratio[i]
            product[i] = within(absorbed_product[i] * (u[i] * v[i]), 1 / TINY)
            # Algorithm 1 renews the diagonal before q, and Algorithm 2 after it.
            loop = diagonal[i] * u_ratio[i] * v_ratio[i] if capacitated[j] else d
            diagonal[i] = d
            # At a full node Eq. 14 would let the virtual flow fall short, and real flow take its place.
            if capacitated[j] and most_outflow[i] > 1 / TINY:
                diagonal[i] = min(product[i], d)

            z = (outflow[i] * u_ratio[i] + loop) * (inflow[i] * v_ratio[i] + loop) / product[i]
            z = within(z, 1 / (TINY * TINY))
            larger = fabs(supply[i]) / 2 + sqrt(z + supply[i] * supply[i] / 4)
            smaller = z / larger  # larger - |s|, without the cancellation
            want_out[i] = min(larger if supply[i] > 0 else smaller, most_outflow[i] + d)
            want_in[i] = min(smaller if supply[i] > 0 else larger, most_outflow[i] - supply[i] + d)
