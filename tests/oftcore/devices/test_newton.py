"""The Laplacian solver and the interior-point steps through the CuPy back end."""

import numpy as np
import pytest

import oftcore
from oftcore._devices.cpu import Cpu
from oftcore._newton.interior_point import device_bytes
from oftcore._regularized import newton
from tests.gallery import grid
from tests.oftcore.devices.graphs import awkward
from tests.oftcore.newton.test_laplacian import centred, outflow, solver_of, tangle
from tests.oftcore.newton.test_start import start_of


def test_a_laplacian_is_solved_as_on_the_cpu(any_gpu):
    from oftcore._devices.cuda import Cuda

    source, _, _ = graph = tangle()
    random = np.random.default_rng(0)
    weight, b = random.lognormal(0, 2, len(source)), outflow(*graph, random.normal(size=len(source)))
    found = []
    for device in (Cuda(), Cpu(1)):
        solver = solver_of(*graph, weight, device)
        solved = solver.solve(device.upload(b), tol=1e-10)
        found.append(centred(*graph, weight, device.download(solved.x)))
    np.testing.assert_allclose(*found, atol=1e-7 * np.ptp(found[1]))


def test_the_start_of_exact_is_the_cpu_s(any_gpu):
    (on_gpu, context), (on_cpu, _) = (start_of(grid(1, side=15), device=device) for device in ("gpu", "cpu"))
    assert context.device == "gpu"
    assert np.ptp(on_gpu.potential - on_cpu.potential) < 0.02 * np.ptp(on_cpu.potential)


@pytest.mark.parametrize("problem", [awkward(1003, hub=5000), grid(1, side=30)], ids=["hubs", "grid"])
def test_entropic_takes_the_same_steps_within_the_device_s_limits(gpu, monkeypatch, problem):
    monkeypatch.setattr(newton, "suits", lambda model: True)
    on_gpu, on_cpu = (
        oftcore.solve(problem, method="entropic", epsilon=20, device=device) for device in ("gpu", "cpu")
    )
    assert (on_gpu.device, on_gpu.status) == ("gpu", "converged")
    assert on_gpu.iterations == pytest.approx(on_cpu.iterations, abs=2) and on_gpu.iterations < 40
    assert np.abs(on_gpu.flow - on_cpu.flow).sum() <= 2e-3 * on_cpu.flow.sum()

    assert max(gpu.longest.values()) < 500, gpu.longest.most_common(3)
    assert gpu.peak_bytes <= device_bytes(problem.nodes, problem.edges) and gpu.held_bytes == 0
    # A sample of the costs, the flow and the potentials are the only arrays that come down.
    assert len([size for size in gpu.downloads if size > 256]) == 3
    used, fetched = sum(gpu.traffic.values())
    assert fetched < 2.5 * used
