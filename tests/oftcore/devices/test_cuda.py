"""The CuPy back end on small kernels, against NumPy and the CPU back end."""

import numpy as np
import pytest

from oftcore._arrays import F32, F64, I32, I64, U32, Bools
from oftcore._devices.cpu import Cpu
from oftcore._kernels.source import exp, f32, fabs, helper, i64, kernel, thread, threads

FLOOR = f32(-3)


@helper
def bounds(x, y):
    return min(x, y), max(x, y), fabs(x - y)


@kernel
def mixed(first: int, last: int, x: F32, index: I32, scale: f32, shift: float, out: F64, big: Bools) -> None:
    for i in range(first + thread(), last, threads()):
        low, high, width = bounds(x[i] * scale, max(x[index[i]], FLOOR))
        out[i] = exp(low) + high * width + shift + 1e-300 + len(index)
        big[i] = high > 0 and width < np.inf


@kernel
def whole(first: int, last: int, x: I64, starts: U32, divisor: int, out: I64) -> None:
    for i in range(first + thread(), last, threads()):
        total = i64(0)
        for j in range(starts[i], starts[i + 1]):
            total += x[j] // divisor + x[j] % divisor
        out[i] = total


@pytest.fixture
def device(any_gpu):
    from oftcore._devices.cuda import Cuda

    return Cuda()


@pytest.mark.parametrize("count", [0, 1, 255, 257, 1000])
def test_floats_helpers_and_tuples(device, count, monkeypatch):
    monkeypatch.setattr("oftcore._devices.cuda.MOST_BLOCKS", 2)
    random = np.random.default_rng(count)
    x, index = random.normal(size=count).astype(np.float32), random.permutation(count).astype(np.int32)
    out, big = device.xp.empty(count), device.xp.empty(count, bool)
    device.launch(mixed, count, device.upload(x), device.upload(index), 0.5, 0.1, out, big)

    low, high = np.sort([x * np.float32(0.5), np.maximum(x[index], -3)], axis=0)
    expected = (np.exp(low) + high * (high - low)).astype(float) + 0.1 + count
    np.testing.assert_allclose(device.download(out), expected, rtol=0, atol=1e-5)
    assert np.array_equal(device.download(big), high > 0)


def test_whole_numbers_keep_64_bits_and_divide_as_python_does(device):
    x, starts = np.array([2**60 + 1, -7, 7, -(2**45) - 1]), np.array([0, 1, 1, 4], np.uint32)
    out = device.xp.empty(3, np.int64)
    device.launch(whole, 3, device.upload(x), device.upload(starts), -3, out)
    terms = x // -3 + x % -3
    assert device.download(out).tolist() == [terms[0], 0, terms[1:].sum()]


@pytest.mark.parametrize(
    ("count", "groups"), [(0, 0), (0, 3), (1, 1), (1000, 7), (300, 5000), (4096, 16), (999, 17)]
)
def test_group_matches_the_cpu(device, count, groups):
    keys = np.random.default_rng(0).integers(0, max(groups, 1), count).astype(np.uint32)
    for ours, theirs in zip(
        device.group(device.upload(keys), groups), Cpu(1).group(keys, groups), strict=True
    ):
        assert ours.dtype == np.uint32
        assert np.array_equal(device.download(ours), theirs)


def test_group_does_not_wait_and_takes_under_24_bytes_a_key(gpu):
    from oftcore._devices.cuda import Cuda

    keys = gpu.asarray(np.random.default_rng(0).integers(0, 999, 10_000), np.uint32)
    Cuda().group(keys, 999)
    assert not gpu.waits
    assert gpu.peak_bytes - keys.nbytes < 24 * len(keys)


def test_group_refuses_what_would_overflow(device):
    with pytest.raises(OverflowError, match="32-bit"):
        device.group(device.xp.zeros(1, np.uint32), 2**32)


def test_launch_refuses_arrays_that_a_kernel_would_misread(device):
    x, starts = device.xp.zeros(4, np.int64), device.xp.zeros(2, np.uint32)
    for wrong in (np.zeros(4, np.int64), x[::2], x.reshape(2, 2), x.astype(np.int32)):
        with pytest.raises(TypeError, match="whole takes"):
            device.launch(whole, 1, wrong, starts, 1, x)


class TestStandIn:
    """The other tests are worth only as much as the stand-in is strict."""

    def test_host_and_device_arrays_do_not_mix(self, gpu):
        device, host = gpu.zeros(3), np.zeros(3)
        mixtures = [
            lambda: device + host,
            lambda: host * device,
            lambda: np.asarray(device),
            lambda: gpu.maximum(device, host),
            lambda: device.__setitem__(slice(None), host),
            lambda: host[device.astype(int)],
        ]
        for mixture in mixtures:
            with pytest.raises((TypeError, IndexError)):
                mixture()

    def test_it_offers_only_what_cupy_has(self, gpu):
        import cupy

        from tests.oftcore.devices.stand_in_array import FREE, WAITING

        assert all(hasattr(cupy, name) or hasattr(cupy.ndarray, name) for name in FREE | WAITING)
        assert not hasattr(gpu, "errstate")
        for total in (gpu.zeros(3).sum, lambda **keywords: gpu.sum(gpu.zeros(3), **keywords)):
            assert float(total(dtype=np.float64)) == 0
            with pytest.raises(AssertionError, match="takes only"):
                total(initial=1)

    def test_hidden_waits_are_counted(self, gpu):
        x = gpu.arange(5)
        total = (x[2] + x.sum() + gpu.cumsum(x)[-1]) * 2
        assert not gpu.waits
        _ = float(total), bool(total > 0), x[x > 1], gpu.nonzero(x), gpu.bincount(x), gpu.asnumpy(x)
        assert gpu.waits == {"scalar": 2, "boolean index": 1, "nonzero": 1, "bincount": 1, "download": 1}

    def test_memory_is_counted_once_for_all_views(self, gpu):
        view = gpu.zeros(100)[10:]
        assert gpu.used_bytes == 800
        del view
        assert (gpu.used_bytes, gpu.peak_bytes) == (0, 800)

    def test_it_sees_long_rows_scattered_reads_and_reads_out_of_bounds(self, gpu):
        from oftcore._devices.cuda import Cuda

        x, out = gpu.zeros(6400, np.int64), gpu.zeros(64, np.int64)
        starts = gpu.arange(0, 6401, 100, dtype=np.uint32)
        Cuda().launch(whole, 64, x, starts, 1, out)
        assert gpu.longest["oft_whole"] > 100
        (x_used, x_fetched), (out_used, out_fetched) = (
            gpu.traffic["oft_whole", 2],
            gpu.traffic["oft_whole", 7],
        )
        assert x_fetched == 4 * x_used and out_fetched < 1.2 * out_used
        with pytest.raises(AssertionError, match="out of bounds"):
            Cuda().launch(whole, 64, x[1:], starts, 1, out)
