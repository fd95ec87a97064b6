"""Runs on a `dask scheduler` and `dask worker`s that were started separately."""

import json
import shutil
import signal
import sys

import psutil
import pytest
from distributed import Security

import oftcore
from pipeline import build
from tests.pipeline.bench import is_running, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, bench, protocol="tcp"):
        self._bench, self.file = bench, bench.root / "scheduler.json"
        self._flags = (*LOOPBACK, "--scheduler-file", self.file, "--protocol", protocol)
        self.scheduler = bench.spawn(sys.executable, "-m", "dask", "scheduler", "--port", 0, *self._flags)

    @property
    def address(self):
        return json.loads(self.file.read_text())["address"]

    def add_worker(self, **environment):
        command = (sys.executable, "-m", "dask", "worker", "--nthreads", 1, "--no-nanny", *self._flags)
        return self._bench.spawn(*command, **environment)

    def wait_for(self, *workers):
        wait_until(lambda: all("Registered to" in self._bench.log(worker) for worker in workers))


def test_workers_leave_and_join_and_the_cluster_outlives_the_run(bench):
    bench.add("gate0", "gate1", "gate2", "later")
    cluster = Cluster(bench)
    leaving = cluster.add_worker()
    run = bench.start_run("--scheduler-file", cluster.file)
    first = bench.await_solve(run)
    staying = cluster.add_worker()
    wait_until(lambda: len(bench.noted("start")) == 2)
    leaving.terminate()
    wait_until(lambda: not psutil.pid_exists(first.solver))
    bench.switch("open")
    assert bench.finish(run).status == 0
    rows = bench.check_rows()
    assert rows[first.name]["attempts"] == 2
    assert {note.worker for note in bench.noted("end")} == {staying.pid}
    assert (cluster.scheduler.poll(), staying.poll()) == (None, None)

    # A killed run takes its job off the cluster, and the worker is free for the next.
    bench.add("hang")
    run = bench.start_run("--scheduler", cluster.address)
    solver = psutil.Process(bench.await_solve(run, "hang").solver)
    run.kill()
    wait_until(lambda: not is_running(solver))

    # With no worker left the run ends, and the job has its row.
    run = bench.start_run("--scheduler", cluster.address, "--worker-timeout", 3)
    wait_until(lambda: len(bench.noted("start", "hang")) == 2)
    staying.send_signal(signal.SIGKILL)
    result = bench.finish(run)
    assert result.status == 1
    assert "no workers are left" in result.err
    assert "no workers are left" in bench.check_rows(hang="failed")["hang"]["message"]
    assert cluster.scheduler.poll() is None


def test_over_tls_a_solve_that_holds_the_gil_is_not_taken_for_a_dead_worker(bench):
    security = Security.temporary()
    (bench.root / "key.pem").write_text(security.tls_client_key)
    (bench.root / "certificate.pem").write_text(security.tls_client_cert)
    comm = {"REQUIRE_ENCRYPTION": "true", "TLS__CA_FILE": "certificate.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        comm |= {f"TLS__{role}__KEY": "key.pem", f"TLS__{role}__CERT": "certificate.pem"}
    bench.environment |= {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in comm.items()}
    # The least that Dask allows. The job holds the GIL for 7 s.
    bench.environment["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = "5s"
    bench.add("slow")
    cluster = Cluster(bench, "tls")
    cluster.add_worker()
    assert bench.run("--scheduler-file", cluster.file).status == 0
    row = bench.check_rows()["slow"]
    assert (row["attempts"], row["worker"][:6]) == (1, "tls://")


def test_workers_are_checked_before_they_get_jobs(bench):
    bench.environment["OFT_TEST_SMALL_GPU_JOBS"] = "1"
    bench.add("fine0", "fine1", "fine2")
    cluster = Cluster(bench)
    faulty = cluster.add_worker(OFT_TEST_GPU="faulty")
    other_build = cluster.add_worker(OFT_TEST_BUILD="abc")
    cluster.wait_for(cluster.add_worker(OFT_TEST_VERSION="0.0.1"), other_build, faulty)
    result = bench.run("--scheduler-file", cluster.file, "--device", "gpu")
    assert result.status == 1
    assert "it has oft-pipeline version 0.0.1" in result.err
    assert "it has build abc of oft-pipeline" in result.err
    assert "failed the self-test: 2 + 2 gave 5" in result.err
    assert not bench.noted("start")

    result = bench.run("--scheduler-file", cluster.file)
    assert "Using the CPU in place of GPU-faulty, which failed its self-test" in result.err
    bench.check_rows()

    # This one loses its GPU in each job, and so does each in a new process that has passed the self-test.
    faulty.terminate()
    faulty.wait()
    sticky = cluster.add_worker(OFT_TEST_GPU="sticky")
    cluster.wait_for(sticky)
    bench.add("new0", "new1")
    assert bench.run("--scheduler-file", cluster.file).status == 0
    solves = bench.noted("end", "new")
    assert {note.worker for note in solves} == {sticky.pid}
    assert len({note.solver for note in solves}) == 2
    assert {note.solver for note in solves} <= {note.solver for note in bench.noted("self-test", "sticky")}
    assert {row["attempts"] for row in bench.check_rows().values()} == {1}


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_must_see_the_inputs_and_the_run_folder(bench):
    bench.add("fine")
    cluster = Cluster(bench)
    cluster.wait_for(cluster.add_worker())
    # One path that names different folders for the run and for the worker, like a disk that is not shared.
    private = "/proc/self/cwd"
    for inputs, out, cause in [
        (private, bench.out, f"cannot see the input {private}/fine.min"),
        (bench.inputs, f"{private}/.run", "cannot see the run folder"),
    ]:
        command = ("-m", "pipeline", "run", inputs, "--out", out, "--scheduler-file", cluster.file)
        result = bench.finish(bench.spawn("env", "-C", bench.inputs, sys.executable, *command))
        assert (result.status, cause in result.err) == (1, True)
    bench.check_rows(fine="failed")
    assert not bench.noted("start")


def test_a_worker_that_fails_every_job_is_dropped_and_costs_no_job(bench):
    bench.add("gate", *(f"later{number}" for number in range(60)))
    cluster = Cluster(bench)
    sound = cluster.add_worker()
    run = bench.start_run("--scheduler-file", cluster.file, "--retries", 1)
    bench.await_solve(run, "gate")
    broken = cluster.add_worker(OFT_TEST_BROKEN_WORKER="yes")
    wait_until(lambda: sum(note.worker == broken.pid for note in bench.noted("start")) > 3)
    bench.switch("open")
    result = bench.finish(run)
    assert result.status == 0
    assert "it fails jobs that other workers solve (ImportError: a library is missing" in result.err
    assert {note.worker for note in bench.noted("end")} == {sound.pid}
    bench.check_rows()


def test_a_build_is_known_by_its_code_and_not_by_its_place_or_line_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(oftcore, "__file__", str(tmp_path / "oftcore" / "__init__.py"))
    shutil.copytree(oftcore.__path__[0], tmp_path / "oftcore", ignore=shutil.ignore_patterns("__pycache__"))
    source = tmp_path / "oftcore" / "_solve.py"
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    assert build.worker_builds() == {build.BUILD}
    source.write_bytes(source.read_bytes().replace(b"==", b"!=", 1))
    assert len(build.worker_builds()) == 2


def test_a_scheduler_that_is_not_there_is_refused(bench):
    bench.add("fine")
    result = bench.run("--scheduler-file", bench.root / "absent.json", "--worker-timeout", 0.2)
    assert (result.status, "did not appear" in result.err) == (2, True)
