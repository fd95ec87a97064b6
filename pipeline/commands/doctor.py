"""`oft doctor`: versions, devices, a self-test on each, and the cure for what is wrong."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from importlib.util import find_spec

import oftcore
from pipeline.build import BUILD
from pipeline.core import driver, first_line, kernel_cache, usable_cores

_PACKAGES = ("numpy", "scipy", "numba", "pyarrow", "pylmcf", "dask", "distributed", "dask-cuda")
# The first self-test compiles every kernel, for the CPU too. Only a GPU that hangs takes this long.
_SELF_TEST_SECONDS = 900
_SELF_TEST = "from pipeline.gpu import self_test; print(self_test() or 'passed')"


def doctor(compile: bool) -> int:
    """Print the findings. Returns 1 if something that is there does not work; having no GPU is no fault."""
    _show_versions()
    healthy = [_check_cpu(), _check_gpus()]
    if compile:
        healthy.append(_compile_kernels())
    return 0 if all(healthy) else 1


def _line(label: str, text: str) -> None:
    print(f"  {label:<14} {text}", flush=True)


def _show_versions() -> None:
    print("Versions")
    _line("oft-pipeline", f"{oftcore.__version__}, build {BUILD}")
    _line("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in (*_PACKAGES, *(driver.cupy_builds() or ["cupy"])):
        try:
            _line(package, metadata.version(package))
        except metadata.PackageNotFoundError:
            _line(package, "not installed")
    if version := driver.survey().cuda_version:
        _line("NVIDIA driver", f"runs CUDA up to {version[0]}.{version[1]}")


def _check_cpu() -> bool:
    print("\nCPU")
    _line("cores", str(usable_cores()))
    _line("kernel cache", ", or else ".join(map(str, kernel_cache.folders())) or "none")
    # Three units take the path of cost 3, which is then full, and the last takes the edge of cost 5.
    problem = oftcore.Problem([0, 0, 1], [1, 2, 2], cost=[1, 5, 2], supply=[4, 0, -4], capacity=[3, 9, 9])
    try:
        solution = oftcore.solve(problem, device="cpu", entropic_stage="always")
        right = (solution.status, solution.objective) == ("optimal", 14)
        fault = (
            None if right else f"{solution.status} with objective {solution.objective}, not optimal with 14"
        )
    except Exception as error:
        fault = first_line(error)
    _line("self-test", f"FAILED: {fault}" if fault else "passed")
    return fault is None


def _check_gpus() -> bool:
    print("\nGPUs")
    found = driver.survey()
    for each in found.gpus:
        major, minor = each.capability
        _line(each.id, f"{each.name}, {each.memory_bytes / 2**30:.0f} GiB, sm_{major}{minor}")
    if found.fault:
        _report(found.fault, found.cure)
        _line("", "Jobs run on the CPU.")
        return found.cuda_version is None
    if not _check_nvrtc():
        return False
    healthy = True
    for each in found.gpus:
        fault = _self_test_in_child(each.id)
        _line("self-test", f"GPU {each.id} FAILED: {fault}" if fault else f"GPU {each.id} passed")
        healthy &= fault is None
    if not healthy:
        _line("cure", "see nvidia-smi for other users and errors; hide a bad GPU with CUDA_VISIBLE_DEVICES")
    if find_spec("dask_cuda") is None:
        _report("Dask-CUDA is not installed, so oft run cannot use the GPUs", found.install)
        return False
    return healthy


def _report(fault: str, cure: str) -> None:
    _line("problem", fault)
    _line("cure", cure)


def _check_nvrtc() -> bool:
    """Whether CuPy loads and finds its compiler. Neither makes a context."""
    install = driver.survey().install
    try:
        import cupy
    except Exception as error:
        _report(f"CuPy does not load: {first_line(error)}", install)
        return False
    try:
        major, minor = cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        _report(f"NVRTC, which builds the kernels, does not load: {first_line(error)}", install)
        return False
    _line("NVRTC", f"{major}.{minor}")
    return True


def _self_test_in_child(device: str) -> str | None:
    """Each GPU is tried in a process of its own, which a crash or a dead context takes alone."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _SELF_TEST],
            env={**os.environ, "CUDA_VISIBLE_DEVICES": device},
            capture_output=True,
            text=True,
            timeout=_SELF_TEST_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {_SELF_TEST_SECONDS} seconds"
    if child.returncode:
        return " ".join(
            [f"its process ended with status {child.returncode}", *child.stderr.splitlines()[-1:]]
        )
    answer = child.stdout.splitlines()[-1]
    return None if answer == "passed" else answer


def _compile_kernels() -> bool:
    print("\nCUDA kernels")
    if not _check_nvrtc():
        return False
    from pipeline.core import all_kernels, cuda_source

    kernels, architectures = all_kernels(), cuda_source.ARCHITECTURES
    with ThreadPoolExecutor(usable_cores()) as pool:
        faults = list(
            pool.map(lambda architecture: cuda_source.build_faults(kernels, architecture), architectures)
        )
    width = max(len(kernel.name) for kernel in kernels)
    for kernel in kernels:
        failed = {
            arch: each[kernel] for arch, each in zip(architectures, faults, strict=True) if kernel in each
        }
        outcome = [arch for arch in architectures if arch not in failed]
        if failed:
            outcome.append(f"FAILED for {' '.join(failed)}: {next(iter(failed.values()))}")
        _line(kernel.name.ljust(width), " ".join(outcome))
    if any(faults):
        _line("cure", "sm_100 and sm_120 need NVRTC 12.8 or later; otherwise upgrade CuPy and oft-pipeline")
        return False
    print(f"Built {len(kernels)} kernels to cubin for {len(architectures)} architectures.")
    return True
