"""Batches on a real two-worker `LocalCUDACluster`, whose GPUs are the stand-in's."""

import re
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import oftcore
from pipeline import gpu
from tests.oftcore.devices import cuda_extra
from tests.oftcore.devices.commands import oft_with_gpus
from tests.oftcore.devices.graphs import awkward

SECOND = "GPU-a1a1a1a1-a1a1-a1a1-a1a1-a1a1a1a1a1a1"


def run_batch(folder, events, hardware=False, **script):
    """Solve a job for each of `events`, which maps a size to what the stand-in does with that job."""
    problems = {nodes: awkward(nodes, hub=50) for nodes in events}
    for nodes, problem in problems.items():
        oftcore.write(problem, folder / "batch" / str(nodes))
    (folder / "run.toml").write_text('entropic_stage = "always"\n')
    arguments = ["run", folder / "batch", "--out", folder / "run", "--config", folder / "run.toml"]
    arguments += ["--device", "gpu"]
    if hardware:
        command = [sys.executable, "-m", "pipeline", *arguments]
        done, logged = subprocess.run(command, capture_output=True, text=True, timeout=900), []
    else:
        jobs = {problems[nodes].edges: event for nodes, event in events.items()}
        done, logged = oft_with_gpus(folder, *arguments, jobs=jobs, **script)
    assert done.returncode == 0, done.stderr
    rows = {int(row["job"]): row for row in pq.read_table(folder / "run" / "results.parquet").to_pylist()}
    for nodes, problem in problems.items():
        optimum = oftcore.solve(problem, entropic_stage="never", device="cpu").objective
        assert (rows[nodes]["status"], rows[nodes]["objective"]) == ("optimal", optimum)
    return rows, logged, done.stderr


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    events = dict.fromkeys(range(201, 209), "job") | {
        403: "sticky",
        402: "out of memory",
        20_000: "too large",
    }
    folder = tmp_path_factory.mktemp("gpu")
    return run_batch(folder, events, visible=f"{SECOND[:12]},0", memory_bytes=2_000_000, wait=True)


def test_each_worker_has_its_own_gpu_and_jobs_spread_over_both(batch):
    rows, events, _ = batch
    assert {event["device"] for event in events if event["event"] != "start"} == {SECOND, "0"}
    assert len({row["worker"] for row in rows.values()}) == 2
    assert [rows[nodes]["device"] for nodes in range(201, 209)] == ["gpu"] * 8


def test_only_solver_processes_touch_cuda(batch):
    _, events, log = batch
    assert not [event for event in events if event["event"] == "CUDA outside a solver process"]
    assert "CUDA Context" not in log and "Traceback" not in log


@pytest.mark.parametrize(
    ("nodes", "why"),
    [
        (20_000, "it needs .* MB"),
        (402, "the GPU ran out of memory"),
        (403, "the GPU failed with cudaErrorIllegal"),
    ],
)
def test_a_job_that_the_gpu_cannot_do_is_solved_on_the_cpu_and_says_so(batch, nodes, why):
    row = batch[0][nodes]
    assert row["device"] == "cpu" and re.search(f"solved on the CPU: {why}", row["message"])


def test_a_sticky_error_gets_its_gpu_a_new_process(batch):
    _, events, _ = batch
    (sticky,) = {(event["device"], event["process"]) for event in events if event["event"] == "sticky"}
    starts = [(event["device"], event["process"]) for event in events if event["event"] == "start"]
    assert len(starts) == 3 and starts[-1][0] == sticky[0] and starts[-1] != sticky


def test_a_gpu_that_fails_its_self_test_gets_no_jobs(tmp_path):
    rows, events, log = run_batch(tmp_path, dict.fromkeys(range(201, 204), "job"), broken="1")
    assert {event["device"] for event in events if event["event"] == "job"} == {"0"}
    assert {row["device"] for row in rows.values()} == {"gpu"}
    assert re.search("gets no jobs: its GPU failed the self-test: the GPU and the CPU disagree", log)


@pytest.mark.gpu
def test_a_batch_on_hardware(tmp_path):
    if reason := gpu.usable_gpus()[1]:
        pytest.skip(reason)
    rows, _, log = run_batch(tmp_path, dict.fromkeys(range(20_001, 20_009)), hardware=True)
    assert {row["device"] for row in rows.values()} == {"gpu"} and "gets no jobs" not in log


def test_gpu_without_one_is_an_error_before_anything_starts(tmp_path):
    oftcore.write(awkward(50, hub=5), tmp_path / "one")
    arguments = ("run", tmp_path / "one", "--out", tmp_path / "run", "--device", "gpu")
    done, events = oft_with_gpus(tmp_path, *arguments, visible="7")
    assert done.returncode == 2 and "CUDA_VISIBLE_DEVICES='7' names no GPU" in done.stderr
    assert not events


def test_a_run_needs_dask_cuda_too(monkeypatch):
    cuda_extra.need()
    from tests.oftcore.devices.stand_in import fake_driver

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    with fake_driver():
        assert gpu.usable_gpus() == (["1"], "")
        monkeypatch.setattr(gpu, "find_spec", lambda name: None)
        assert gpu.usable_gpus() == ([], "Dask-CUDA is not installed (pip install 'oft-pipeline[cuda13]')")
