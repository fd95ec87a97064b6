"""Which device runs the work, and what happens when the GPU cannot."""

import subprocess
import sys

import numpy as np
import pytest

from oftcore import DeviceError, Options, _devices
from oftcore._devices import driver, on_device, require


def total(device):
    return float(device.download(device.xp.cumsum(device.upload(np.ones(1000))))[-1])


def failing_with(error):
    def work(device):
        held = device.xp.zeros(1000)
        if device.name == "gpu":
            raise error
        return total(device) + held.sum()

    return work


@pytest.fixture
def no_driver(monkeypatch):
    monkeypatch.setattr(driver, "LIBRARY", "libno-such-driver.so.1")
    driver.survey.cache_clear()
    yield
    driver.survey.cache_clear()


def test_without_a_driver_auto_takes_the_cpu_and_gpu_is_an_error(no_driver):
    assert on_device(total, Options(), 0) == (1000, "cpu", "")
    require(Options())
    for call in (require, lambda options: on_device(total, options, 0)):
        with pytest.raises(DeviceError, match=r"no NVIDIA driver was found \(install"):
            call(Options(device="gpu"))


def test_looking_for_a_gpu_loads_nothing_heavy():
    code = (
        "import sys; from pipeline.gpu import usable_gpus, needs_restart; usable_gpus(); needs_restart();"
        "print({'cupy', 'numba', 'dask', 'dask_cuda'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(("asked", "used"), [("auto", "gpu"), ("gpu", "gpu"), ("cpu", "cpu")])
def test_a_working_gpu_is_used_and_its_memory_given_back(gpu, asked, used):
    assert on_device(total, Options(device=asked), 16_000) == (1000, used, "")
    assert (gpu.peak_bytes, gpu.held_bytes) == (16_000 if used == "gpu" else 0, 0)


def test_a_job_that_is_too_large_never_reaches_the_gpu(gpu):
    gpu.memory_bytes = 5_000_000
    note = "solved on the CPU: it needs 7 MB and the GPU has 5 MB free"
    assert on_device(total, Options(device="gpu"), 7_000_000) == (1000, "cpu", note)
    assert not gpu.uploads


def test_out_of_memory_costs_only_that_job_its_gpu(gpu):
    gpu.memory_bytes = 10_000
    note = "solved on the CPU: the GPU ran out of memory"
    assert on_device(total, Options(device="gpu"), 0) == (1000, "cpu", note)
    assert (gpu.peak_bytes, gpu.held_bytes) == (8000, 0)
    gpu.memory_bytes = 20_000
    assert on_device(total, Options(device="gpu"), 0) == (1000, "gpu", "")


def test_the_runtime_and_the_driver_can_run_out_of_memory_too(gpu):
    import cupy

    for error in (
        cupy.cuda.runtime.CUDARuntimeError(2),
        RuntimeError("CUDA_ERROR_OUT_OF_MEMORY: out of memory"),
    ):
        assert "ran out of memory" in on_device(failing_with(error), Options(device="gpu"), 0)[2]


def test_a_sticky_error_is_remembered(gpu):
    def crash(device):
        gpu.dead = True
        return total(device)

    result, name, note = on_device(crash, Options(device="gpu"), 0)
    assert (result, name) == (1000, "cpu")
    assert "cudaErrorIllegalAddress" in note and "cudaErrorIllegalAddress" in _devices.sticky_error()

    gpu.dead = False
    assert on_device(total, Options(), 0)[1] == "cpu"
    with pytest.raises(DeviceError, match="restart the process"):
        require(Options(device="gpu"))


def test_a_broken_installation_is_an_error_for_gpu_and_a_note_for_auto(gpu):
    work = failing_with(RuntimeError("CuPy failed to load libnvrtc.so.13\nand much more"))
    with pytest.raises(DeviceError, match=r"libnvrtc.so.13 \(see oft doctor\)"):
        on_device(work, Options(device="gpu"), 0)
    result, name, note = on_device(work, Options(), 0)
    assert (result, name) == (1000, "cpu") and "libnvrtc" in note
    assert not _devices.sticky_error()


def test_a_fault_of_our_own_is_not_hidden(gpu):
    with pytest.raises(KeyError):
        on_device(failing_with(KeyError("bug")), Options(), 0)


def test_the_real_cupy_fails_cleanly_where_its_driver_is_missing(gpu, monkeypatch):
    import cupy

    if cupy.cuda.runtime.driverGetVersion():
        pytest.skip("this machine has a driver")
    monkeypatch.setattr("oftcore._devices.cuda.cupy", cupy)
    with pytest.raises(DeviceError, match="cudaErrorInsufficientDriver"):
        on_device(total, Options(device="gpu"), 0)
    assert on_device(total, Options(), 0)[:2] == (1000, "cpu")
    assert not _devices.sticky_error()
