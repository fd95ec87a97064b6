"""`sum_coupling` for the CPU alone: the same sums in the same order, but a column of a block at a time.

Short loops with no branch let the CPU fetch many far scalings at once, and use its vector unit on the rest.
"""

import numpy as np

from oftcore._arrays import F64, U32
from oftcore._kernels.coupling import BY_FAR_END, BY_PLACE, CURVATURE
from oftcore._kernels.layout import SEGMENT, WINDOW
from oftcore._kernels.source import kernel


@kernel
def sum_coupling_by_block(
    first: int,
    last: int,
    segment: U32,
    owner: U32,
    block_slots: U32,
    block_entries: U32,
    far: U32,
    gibbs: F64,
    lower: F64,
    capacity: F64,
    near_scale: F64,
    far_scale: F64,
    mode: int,
    factor: F64,
    flow: F64,
    second: F64,
) -> None:
    near, x, one, two = np.empty(WINDOW), np.empty(WINDOW), np.empty(WINDOW), np.empty(WINDOW)
    for block in range(first, last):
        slot, place = np.uint64(block_slots[block]), np.uint64(block_entries[block])
        width = np.uint64(block_slots[block + 1]) - slot
        for i in range(width):
            near[i] = near_scale[owner[segment[slot + i]]]
            one[i] = two[i] = 0.0
        for _ in range(block % (SEGMENT + 1) if width else 0):
            for i in range(width):
                x[i] = far_scale[far[place + i]]
            for i in range(width):
                y = gibbs[place + i] * near[i] * x[i]
                x[i] = capped = min(y, capacity[place + i])
                if mode == CURVATURE:
                    two[i] += y if capped == y else capped * capped / y
            if len(lower) > 0:
                for i in range(width):
                    x[i] = max(x[i], lower[place + i])
            if mode in (BY_FAR_END, BY_PLACE):
                for i in range(width):
                    two[i] += x[i] * (factor[far[place + i]] if mode == BY_FAR_END else factor[place + i])
            for i in range(width):
                one[i] += x[i]
            place += width
        for i in range(width):
            flow[segment[slot + i]] = one[i]
            second[segment[slot + i]] = two[i]
