import numpy as np
import pytest

from oftcore._devices.cpu import Cpu
from oftcore._devices.rows import build_rows
from oftcore._kernels.layout import SEGMENT


@pytest.mark.parametrize(
    ("count", "entries", "hub"), [(1, 0, 0), (5, 3, 0), (3001, 9000, 5000), (7, 700, 33)]
)
def test_rows_hold_each_entry_once_and_fold_to_plain_sums(count, entries, hub):
    random = np.random.default_rng(count)
    keys = np.concatenate([random.integers(0, count, entries), np.full(hub, count - 1)]).astype(np.uint32)
    values = random.integers(0, 9, len(keys))
    device = Cpu(2)
    rows = build_rows(device, keys, count)

    sums, lengths = np.zeros((2, rows.segments), np.float32)
    for slot, segment in enumerate(rows.segment):
        block = int(rows.block[segment])
        first, last = map(int, rows.block_slots[block : block + 2])
        places = (
            int(rows.block_entries[block]) + slot - first + np.arange(block % (SEGMENT + 1)) * (last - first)
        )
        assert np.all(keys[rows.entry[places]] == rows.owner[segment])
        sums[segment], lengths[segment] = values[rows.entry[places]].sum(), len(places)
    rows.fold(device, sums, lengths)

    assert np.array_equal(np.sort(rows.entry), np.arange(len(keys)))
    assert np.array_equal(sums[:count], np.bincount(keys, values, count))
    assert np.array_equal(lengths[:count], np.bincount(keys, minlength=count))
