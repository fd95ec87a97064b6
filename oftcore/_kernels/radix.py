"""A stable radix sort for `Device.group` on a GPU, where CuPy's own sort would make the host wait.

A pass sorts by one digit. Keys are counted by digit and tile; the running sum of those counts, digit by
digit, says where each tile's keys of each digit end.
"""

from oftcore._arrays import I8, U32
from oftcore._kernels.source import helper, i64, kernel, thread, threads, u32

# With as many keys in a tile as there are digits, the counts take no more memory than the keys.
DIGIT_BITS = 4
TILE = DIGITS = 1 << DIGIT_BITS


@helper
def digit_of(key: int, shift: int) -> int:
    return (key >> shift) & (DIGITS - 1)


@kernel
def count_digits(first: int, last: int, keys: U32, shift: int, tiles: int, counts: U32, later: I8) -> None:
    """`later` is how many keys with the same digit follow in the tile. The last of them writes the count."""
    for i in range(first + thread(), last, threads()):
        digit = digit_of(keys[i], shift)
        tile = i // TILE
        same = 0
        after = 0
        for j in range(tile * TILE, min(tile * TILE + TILE, len(keys))):
            if digit_of(keys[j], shift) == digit:
                same += 1
                if j > i:
                    after += 1
        later[i] = after
        if after == 0:
            counts[digit * tiles + tile] = u32(same)


@kernel
def move_by_digit(
    first: int,
    last: int,
    keys: U32,
    order: U32,
    shift: int,
    tiles: int,
    ends: U32,
    later: I8,
    moved_keys: U32,
    moved_order: U32,
) -> None:
    for i in range(first + thread(), last, threads()):
        place = i64(ends[digit_of(keys[i], shift) * tiles + i // TILE]) - 1 - later[i]
        moved_keys[place] = keys[i]
        moved_order[place] = order[i]


@kernel
def find_starts(first: int, last: int, sorted_keys: U32, starts: U32) -> None:
    for key in range(first + thread(), last, threads()):
        low = 0
        high = len(sorted_keys)
        while low < high:
            middle = (low + high) // 2
            if sorted_keys[middle] < key:
                low = middle + 1
            else:
                high = middle
        starts[key] = u32(low)
