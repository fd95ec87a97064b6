"""Whole runs on a real cluster of our own, and what happens when their processes die."""

import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from types import SimpleNamespace

import psutil
import pytest
from distributed import Security
from distributed.comm.registry import get_backend

from pipeline.cluster import start
from pipeline.core import driver
from pipeline.store.folder import RunFolder
from tests.oftcore.devices import cuda_extra
from tests.pipeline.bench import family, is_running, wait_until


def names(prefix, count):
    return [f"{prefix}{number:02}" for number in range(count)]


def test_a_bad_job_costs_only_its_own_row_and_a_failed_one_runs_again(bench, oft):
    bench.add("crash", "raise", *names("fine", 12), "torn")
    (bench.inputs / "torn.min").write_text("p min 3 3\na 1 2 0 1 1\n")
    result = bench.run("--workers", 2)
    rows = bench.check_rows(crash="failed", torn="invalid", **{"raise": "failed"})
    assert result.status == 1
    assert "12 optimal, 1 invalid, 2 failed" in result.out
    assert result.err.count("Using the CPU") == bool(find_spec("cupy") or driver.survey().cuda_version)
    assert "torn.min" in rows["torn"]["message"]
    assert "SIGSEGV" in rows["crash"]["message"]
    assert "MemoryError" in rows["raise"]["message"]
    for job in ("crash", "raise"):
        assert rows[job]["attempts"] == len(bench.noted("start", job)) == 3
        assert "in misbehave" in (bench.out / "tracebacks" / f"{job}.txt").read_text()
    assert len(bench.noted("start", "fine")) == 12
    assert {rows[job]["attempts"] for job in names("fine", 12)} == {1}
    status = oft("status", bench.out)
    assert status.status == 1
    assert "SIGSEGV" in status.out

    bench.switch("cured")
    assert "13 already done, 2 to do" in bench.run("--workers", 1).err
    bench.check_rows(torn="invalid")
    assert not list((bench.out / "tracebacks").iterdir())
    assert oft("verify", bench.out).status == 0


def test_the_time_limit_stops_a_job_that_hangs_in_native_code(bench):
    bench.add("fine", "hang", "later")
    assert bench.run("--workers", 1, "--time-limit", 3).status == 1
    rows = bench.check_rows(hang="limit")
    assert "time limit of 3 s" in rows["hang"]["message"]
    assert "stuck_in_native_code" in (bench.out / "tracebacks" / "hang.txt").read_text()
    (hung,) = bench.noted("start", "hang")
    assert not psutil.pid_exists(hung.solver)
    assert "0 to do" in bench.run("--time-limit", 3).err


def test_a_run_in_progress_is_visible_and_locked_and_outlives_a_killed_worker(bench, oft):
    bench.add(*names("fine", 3), "gate", *names("later", 12))
    run = bench.start_run("--workers", 2)
    held = bench.await_solve(run, "gate")
    wait_until(lambda: set(names("fine", 3)) <= set(bench.rows()))
    wait_until(lambda: "gate" in json.loads(oft("status", bench.out, "--json").out)["running"])
    status = oft("status", bench.out)
    assert (status.status, status.out.split(":")[0]) == (0, "Running")
    assert "Time left: about" in status.out
    second = oft("run", bench.inputs, "--out", bench.out)
    assert second.status == 2
    assert f"in use by another run (process {run.pid}" in second.err
    sockets = [each for member in family(run.pid) for each in member.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ", line) for line in bench.log(run).splitlines())

    solver = psutil.Process(held.solver)
    os.kill(held.worker, signal.SIGKILL)
    wait_until(lambda: not is_running(solver))
    bench.switch("open")
    assert bench.finish(run).status == 0
    attempts = {job: row["attempts"] for job, row in bench.check_rows().items()}
    assert attempts == dict.fromkeys(bench.optimum, 1) | {"gate": 2}
    assert len(bench.noted("end")) == len(bench.optimum)


@pytest.mark.parametrize("gpus", [[], ["0"]], ids=["cpu", "cuda"])
def test_only_a_client_with_the_runs_own_key_gets_in(gpus):
    if gpus:
        cuda_extra.need()

    async def answers(address, security):
        """One attempt, where Dask's own `connect` would repeat until its time is up."""
        scheme, place = address.split("://")
        with suppress(OSError):
            connector = get_backend(scheme).get_connector()
            comm = await connector.connect(place, **security.get_connection_args("client"))
            try:
                await comm.write(comm.handshake_info())
                return bool(await comm.read())
            finally:
                comm.abort()
        return False

    with ExitStack() as stack:
        client = start._start(SimpleNamespace(dashboard=None), 1, gpus, stack)
        stack.callback(client.close)
        ((worker, details),) = client.scheduler_info()["workers"].items()
        # It trusts the cluster, so it is the cluster that refuses.
        stranger = Security.temporary()
        stranger.tls_ca_file = client.security.tls_ca_file
        for address in (client.scheduler.address, worker, details["nanny"]):
            assert address.startswith("tls://127.0.0.1:")
            assert client.sync(answers, address, client.security)
            assert not client.sync(answers, address, stranger)
            assert not client.sync(answers, address.replace("tls", "tcp"), Security())


def test_a_run_killed_at_several_moments_loses_nothing_and_leaves_no_process(bench, oft):
    bench.add("hang", *names("pause", 8))
    moments = [
        lambda run: (bench.out / ".lock").exists(),
        lambda run: len(family(run.pid)) > 2,
        lambda run: bench.noted("start", "hang") and len(bench.noted("end")) >= 2,
    ]
    for reached in moments:
        run = bench.start_run("--workers", 2)
        wait_until(lambda: reached(run))  # noqa: B023
        members = family(run.pid)
        run.kill()
        wait_until(lambda: not any(map(is_running, members)))  # noqa: B023
    saved = RunFolder(str(bench.out)).read_rows()
    assert saved
    assert "the run was killed" in oft("status", bench.out).out

    bench.switch("cured")
    assert bench.run("--workers", 1).status == 0
    rows = bench.check_rows()
    assert all(rows[job]["finished"] == row["finished"] for job, row in saved.items())
    assert oft("verify", bench.out).status == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_what_is_done_and_leaves_no_process(bench, oft, no_cluster, number):
    bench.add("fine0", "fine1", "hang", *names("later", 5))
    run = bench.start_run("--workers", 1)
    bench.await_solve(run, "hang")
    members = family(run.pid)
    # To the whole process group, as Ctrl-C and SLURM send it.
    os.killpg(run.pid, number)
    result = bench.finish(run)
    assert result.status == 1
    assert f"received {number.name}" in result.err
    assert f"run the same command again: oft run {bench.inputs}" in result.err
    assert "Traceback" not in result.err
    assert set(bench.rows()) == {"fine0", "fine1"}
    wait_until(lambda: not any(map(is_running, members)))

    assert oft("run", bench.inputs, "--out", bench.out).status == 0
    assert len(no_cluster) == 6
    bench.check_rows()


@pytest.fixture
def small_disk(bench):
    """A file system of 1 MB that only this test sees."""
    mount = bench.root / "disk"
    mount.mkdir()
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("needs a mount namespace")
    script = 'mount -t tmpfs -o size=1m tmpfs "$0" && touch "$0/mounted" && exec sleep 600'
    holder = bench.spawn("unshare", "-rm", "sh", "-c", script, mount)
    inside = type(mount)(f"/proc/{holder.pid}/root{mount}")
    wait_until((inside / "mounted").exists)
    return inside


def test_a_full_disk_is_a_clear_error_and_damages_nothing(bench, oft, no_cluster, small_disk):
    bench.add("fine0", "fine1", "gate", "later")
    bench.out = small_disk / "run"
    run = bench.start_run("--workers", 1)
    wait_until(lambda: bench.noted("start", "gate") and len(bench.rows()) == 2)
    with pytest.raises(OSError, match="No space"), open(small_disk / "filler", "wb", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    bench.switch("open")
    result = bench.finish(run)
    assert result.status == 1
    assert "No space left on device" in result.err
    assert "Traceback" not in result.err
    assert "No space left on device" in oft("status", bench.out).out
    assert "No space left on device" in oft("run", bench.inputs, "--out", bench.out).err
    assert set(bench.rows()) == {"fine0", "fine1"}
    assert "2 verified, 2 without a row" in oft("verify", bench.out).out

    (small_disk / "filler").unlink()
    assert oft("run", bench.inputs, "--out", bench.out).status == 0
    assert no_cluster == ["gate", "later"]
    bench.check_rows()


def test_jobs_that_do_not_fit_side_by_side_take_turns_with_all_the_cores(bench):
    from pipeline.core import usable_cores

    bench.add(*names("pause", 6))
    assert bench.run("--workers", 2, "--memory", "1kB").status == 0
    bench.check_rows()
    assert [note.event for note in bench.noted("")] == ["start", "end"] * 6
    assert {note.threads for note in bench.noted("start")} == {str(usable_cores())}


def test_small_jobs_are_packed_and_a_bad_one_costs_the_others_nothing(bench):
    bench.add("crash", "fine0", "fine1", "torn")
    (bench.inputs / "torn.min").write_text("p min 3 3\n")
    flags = ("--workers", 1, "--method", "entropic", "--epsilon", 0.05, "--tol", 1e-6, "--retries", 0)
    bench.run(*flags)
    assert [note.name for note in bench.noted("pack")] == ["3"]
    statuses = {job: row["status"] for job, row in bench.rows().items()}
    assert statuses == {"crash": "failed", "fine0": "converged", "fine1": "converged", "torn": "invalid"}

    bench.switch("cured")
    bench.add("new0", "new1")
    bench.run(*flags)
    assert [note.name for note in bench.noted("pack")] == ["3", "3"]
    assert not bench.noted("start", "new")
    for job, row in bench.rows().items():
        assert job == "torn" or row["objective"] == pytest.approx(bench.optimum[job], rel=1e-3)
