"""The node steps of the paper's Algorithms 1 and 2.

The paper's `u * (K v)` is a row sum of the coupling, so each step finds the ratio of new to old scaling.
`want_out` is its `q + d`, `want_in` its `q - s + d`, `diagonal` its `P_ii`, and `product` its `u * v`.
"""

from oftcore._arrays import F64, U32, Bools
from oftcore._kernels.source import f64, fabs, helper, kernel, sqrt, thread, threads

# A scaling changes by at most this factor in one iteration, so that it stays finite until it is absorbed.
LARGEST_RATIO = 1e15
# Products are held between this and its inverse, which is far outside any flow.
HUGE = 1e100


@helper
def within(value: float, largest: float) -> float:
    return min(max(value, 1 / largest), largest)


@kernel
def paper_rescale_rows(
    first: int,
    last: int,
    iteration: int,
    instance: U32,
    virtual_flow: F64,
    capacitated: Bools,
    supply: F64,
    most_outflow: F64,
    outflow: F64,
    inflow: F64,
    product: F64,
    diagonal: F64,
    want_in: F64,
    u_ratio: F64,
) -> None:
    """End the last iteration with K's diagonal (Eq. 10 or 14) and q (Eq. 9 or 13), and begin Eq. 8."""
    for i in range(first + thread(), last, threads()):
        d = virtual_flow[instance[i]]
        s = supply[i]
        # The start: K_ii = 1 and q = max(0, s), which is the paper's as its tau goes to 0.
        loop = f64(1)
        larger = fabs(s) + d
        smaller = d
        if iteration > 0:
            loop = d
            # At a full node Eq. 14 would let the virtual flow fall short, and real flow take its place.
            if capacitated[instance[i]] and most_outflow[i] > HUGE:
                loop = min(product[i], d)
            z = within((outflow[i] + loop) * (inflow[i] + loop) / product[i], HUGE * HUGE)
            larger = fabs(s) / 2 + sqrt(z + s * s / 4)
            smaller = z / larger  # larger - |s|, without the cancellation
        want_out = min(larger if s > 0 else smaller, most_outflow[i] + d)
        want_in[i] = min(smaller if s > 0 else larger, most_outflow[i] - s + d)
        u_ratio[i] = within(want_out / (outflow[i] + loop), LARGEST_RATIO)
        diagonal[i] = loop * u_ratio[i]


@kernel
def paper_rescale_columns(
    first: int,
    last: int,
    instance: U32,
    running: Bools,
    want_in: F64,
    inflow: F64,
    diagonal: F64,
    u_ratio: F64,
    absorbed_product: F64,
    u: F64,
    v: F64,
    product: F64,
) -> None:
    """The rest of Eq. 8. `inflow` and `diagonal` are taken with the new u."""
    for i in range(first + thread(), last, threads()):
        if running[instance[i]]:
            u[i] *= u_ratio[i]
            v[i] *= within(want_in[i] / (inflow[i] + diagonal[i]), LARGEST_RATIO)
            product[i] = within(absorbed_product[i] * (u[i] * v[i]), HUGE)
