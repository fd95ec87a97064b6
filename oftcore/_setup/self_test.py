"""Solve a small built-in problem on the GPU and on the CPU, and compare."""

from typing import Any

import numpy as np

from oftcore._problem import Problem
from oftcore._solution import Solution
from oftcore._solve import solve

# Every method, so that every family of kernels is built and run before the first job.
_RUNS: tuple[dict[str, Any], ...] = (
    {"method": "exact", "entropic_stage": "always"},
    {"method": "entropic", "epsilon": 5.0, "tol": 1e-4},
    {"method": "paper", "epsilon": 5.0, "max_iterations": 30},
)
# The devices round `exp` and sums differently, so an iteration may stop a little earlier on one of them.
_FLOW_TOLERANCE = 1e-2
# The finish repairs whatever the entropic stage of `exact` hands it. A fault there shows only as extra work.
_WORK_RATIO = 2


def compare_with_cpu() -> str | None:
    """What is wrong with the GPU, or `None`. Raises `DeviceError` if there is none to use."""
    problem = _problem()
    for options in _RUNS:
        on_gpu = solve(problem, device="gpu", **options)
        if on_gpu.device != "gpu":
            return f"the test problem did not run on the GPU: {on_gpu.message}"
        if difference := _difference(on_gpu, solve(problem, device="cpu", **options)):
            return f"the GPU and the CPU disagree under the method {options['method']}: {difference}"
    return None


def _difference(gpu: Solution, cpu: Solution) -> str | None:
    if gpu.status != cpu.status or gpu.flow is None or cpu.flow is None:
        return f"{gpu.status} against {cpu.status}"
    if gpu.options.method != "exact":
        share = np.abs(gpu.flow - cpu.flow).sum() / np.abs(cpu.flow).sum()
        return None if share <= _FLOW_TOLERANCE else f"the flows differ by {share:.0%}"
    if gpu.objective != cpu.objective:
        return f"objective {gpu.objective} against {cpu.objective}"
    for name in ("iterations", "core_edges"):
        ours, theirs = getattr(gpu, name) or 0, getattr(cpu, name) or 0
        if max(ours, theirs) > _WORK_RATIO * min(ours, theirs):
            return f"{name} {ours} against {theirs}"
    return None


def _problem() -> Problem:
    """A ring that keeps it feasible, random chords, and a hub. It fills more than one block of threads."""
    nodes, chords, terminals, amount = 301, 1500, 20, 10
    random = np.random.default_rng(0)
    ring = np.arange(nodes)
    source = np.concatenate([ring, random.integers(0, nodes, chords), np.zeros(nodes - 1, int)])
    target = np.concatenate([np.roll(ring, 1), random.integers(0, nodes, chords), ring[1:]])
    capacity = random.integers(1, 2 * amount, len(source))
    capacity[:nodes] = terminals * amount
    supply = np.zeros(nodes, int)
    supply[:terminals], supply[-terminals:] = amount, -amount
    return Problem(source, target, random.integers(1, 100, len(source)), supply, capacity)
