"""The kernels of `_newton/interior_point.py`, in float64.

An edge's state is `x`, its flow above the relaxed lower bound, and `z` and `y`, the multipliers of its two
bounds. `v`, which is `span + 2 * slack - x`, is what it could still take. A step aims at the products
`x * z = mu * low_goal` and `v * y = mu * high_goal`.
"""

from oftcore._arrays import F32, F64, U32
from oftcore._kernels.source import f32, f64, fabs, helper, i64, kernel, log, thread, threads

# One step leaves each `x`, `v` and multiplier at least this share of what it was.
_KEPT = 0.1
# No edge's product of a multiplier and its distance falls below this share of the target.
_LEAST_PRODUCT = 0.2
# `v` is a difference, so it is kept above this share of its terms.
_RESOLVED = 1e-13
# The step lengths that are tried are the first `LENGTHS` powers of this, from 1 down.
SHORTER, LENGTHS = 0.75, 12
# A region is 2 to this many consecutive edges.
REGION_BITS = 13
# The sample is made of runs of this many edges, spread by the golden ratio.
_RUN, _GOLDEN = 8, 0.6180339887498949


@kernel
def centre_edges(
    first: int, last: int, cost: F64, span: F64, flow: float, mu: float, slack: float, x: F64, z: F64, y: F64
) -> None:
    """The first point: each edge has about `flow`, or less if it is dear, and both its products are `mu`."""
    for e in range(first + thread(), last, threads()):
        x[e] = min(span[e] / 2 + slack, mu / max(mu / flow, cost[e] / 4))
        z[e] = mu / x[e]
        y[e] = mu / (span[e] + 2 * slack - x[e])


@kernel
def linearise(
    first: int,
    last: int,
    source: U32,
    target: U32,
    cost: F64,
    lower: F64,
    span: F64,
    potential: F64,
    lag: F32,
    epsilon: float,
    mu: float,
    old_slack: float,
    slack: float,
    x: F64,
    z: F64,
    y: F64,
    weight: F64,
    aim: F64,
    low_goal: F32,
    high_goal: F32,
) -> None:
    """After Newton's step `d` on the potentials, `x` would be `aim + weight * (d[source] - d[target])`.

    The goals become the `lag` of the edge's region.
    """
    for e in range(first + thread(), last, threads()):
        aim[e] = potential[source[e]] - potential[target[e]] - cost[e]
        low_goal[e] = lag[i64(e) >> REGION_BITS]
        high_goal[e] = low_goal[e]
    for e in range(first + thread(), last, threads()):
        x[e] *= (span[e] + 2 * slack) / (span[e] + 2 * old_slack)
        weight[e] = 0
    if epsilon > 0:
        for e in range(first + thread(), last, threads()):
            flow = x[e] + (lower[e] if len(lower) > 0 else f64(0))
            aim[e] -= epsilon * log(flow)
            weight[e] = epsilon / flow
    for e in range(first + thread(), last, threads()):
        over_x = 1 / x[e]
        over_v = 1 / (span[e] + 2 * slack - x[e])
        w = 1 / (weight[e] + z[e] * over_x + y[e] * over_v)
        weight[e] = w
        aim[e] = x[e] + w * (aim[e] + mu * f64(low_goal[e]) * (over_x - over_v))


@kernel
def follow_potentials(
    first: int, last: int, source: U32, target: U32, weight: F64, step: F64, aim: F64
) -> None:
    for e in range(first + thread(), last, threads()):
        aim[e] += weight[e] * (step[source[e]] - step[target[e]])


@helper
def within_bounds(move: float, x: float, v: float) -> float:
    return min(max(move, (_KEPT - 1) * x), (1 - _KEPT) * v)


@kernel
def try_lengths(
    first: int,
    last: int,
    span: F64,
    x: F64,
    z: F64,
    y: F64,
    weight: F64,
    aim: F64,
    low_goal: F32,
    high_goal: F32,
    mu: float,
    slack: float,
    primal_length: float,
    most: float,
    damage: F64,
) -> None:
    """For a sample of the edges and each step length: how much would be cut off to keep the edge inside.

    That is flow if `primal_length` is 0. Else it is the multipliers' part of the products, after a primal
    step of that length. The last plane of `damage` is what to compare it with.
    """
    samples = len(damage) // (LENGTHS + 1)
    for j in range(first + thread(), last, threads()):
        e = i64(j)
        if samples < len(x):
            spread = f64(e // _RUN) * _GOLDEN
            e = i64((spread - f64(i64(spread))) * f64(len(x) - _RUN)) + e % _RUN
        v = span[e] + 2 * slack - x[e]
        move = aim[e] - x[e]
        # A step of length a cuts off `max(a * excess - room, 0)` at each bound.
        excess_low = -move
        excess_high = move
        room_low = (1 - _KEPT) * x[e]
        room_high = (1 - _KEPT) * v
        whole = min(x[e], v)
        if primal_length > 0:
            taken = within_bounds(primal_length * move, x[e], v)
            excess_low = (z[e] - (mu * f64(low_goal[e]) - move * z[e]) / x[e]) * (x[e] + taken)
            excess_high = (y[e] - (mu * f64(high_goal[e]) + move * y[e]) / v) * (v - taken)
            room_low = (1 - _KEPT) * z[e] * (x[e] + taken)
            room_high = (1 - _KEPT) * y[e] * (v - taken)
            whole = x[e] * z[e] + v * y[e]
        length = f64(1)
        for k in range(LENGTHS):
            cut = max(length * excess_low - room_low, f64(0)) + max(length * excess_high - room_high, f64(0))
            damage[k * samples + i64(j)] = min(cut, most)
            length *= SHORTER
        damage[LENGTHS * samples + i64(j)] = whole


@kernel
def correct(
    first: int,
    last: int,
    span: F64,
    x: F64,
    z: F64,
    y: F64,
    weight: F64,
    aim: F64,
    low_goal: F32,
    high_goal: F32,
    mu: float,
    slack: float,
    primal_length: float,
    dual_length: float,
) -> None:
    """Mehrotra's corrector: take from each goal the second-order term of the step that was predicted.

    That step is first cut off at the bounds, so that no edge's term is far above its product.
    """
    scale = 1 / (mu * max(primal_length, dual_length))
    for e in range(first + thread(), last, threads()):
        v = span[e] + 2 * slack - x[e]
        over_both = 1 / (x[e] * v)
        over_x = over_both * v
        over_v = over_both * x[e]
        move = aim[e] - x[e]
        goal = f64(low_goal[e])
        taken = scale * min(max(primal_length * move, -x[e]), v)
        low = f32(goal - taken * max(dual_length * ((mu * goal - move * z[e]) * over_x - z[e]), -z[e]))
        high = f32(goal + taken * max(dual_length * ((mu * goal + move * y[e]) * over_v - y[e]), -y[e]))
        low_goal[e] = low
        high_goal[e] = high
        aim[e] += weight[e] * mu * ((f64(low) - goal) * over_x - (f64(high) - goal) * over_v)


@kernel
def take_step(
    first: int,
    last: int,
    span: F64,
    x: F64,
    z: F64,
    y: F64,
    weight: F64,
    aim: F64,
    low_goal: F32,
    high_goal: F32,
    mu: float,
    slack: float,
    primal_length: float,
    dual_length: float,
) -> None:
    """Move each edge as far as its bounds allow.

    `weight` becomes `min(x, v)`, `aim` the products, and `low_goal` what was cut off the products, over `mu`.
    """
    over_mu = 1 / mu
    for e in range(first + thread(), last, threads()):
        width = span[e] + 2 * slack
        move = aim[e] - x[e]
        v = width - x[e]
        low = z[e] + dual_length * ((mu * f64(low_goal[e]) - move * z[e]) / x[e] - z[e])
        high = y[e] + dual_length * ((mu * f64(high_goal[e]) + move * y[e]) / v - y[e])
        moved = min(x[e] + within_bounds(primal_length * move, x[e], v), (1 - _RESOLVED) * width)
        v = width - moved
        cut = max(-low, f64(0)) * moved + max(-high, f64(0)) * v
        lost = fabs(x[e] + primal_length * move - moved)
        low = max(max(low, _KEPT * z[e]), _LEAST_PRODUCT * mu / moved)
        high = max(max(high, _KEPT * y[e]), _LEAST_PRODUCT * mu / v)
        x[e] = moved
        z[e] = low
        y[e] = high
        weight[e] = min(moved, v)
        aim[e] = moved * low + v * high
        low_goal[e] = f32(min((cut + lost * fabs(low - high)) * over_mu, 1e20))
