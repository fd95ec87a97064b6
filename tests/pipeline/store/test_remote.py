"""Inputs and the run folder on S3, which is a moto server on loopback."""

import json
import os
import threading
import time

import pyarrow.parquet as pq
import pytest

from pipeline.errors import Refused, Stopped
from pipeline.store import lock
from pipeline.store.folder import LOCK, RunFolder
from tests.pipeline.bench import wait_until, write_instance

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture
def s3(bench, monkeypatch):
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
        del bench.environment[name]
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    bench.environment |= environment
    s3fs.S3FileSystem.clear_instance_cache()
    system = s3fs.S3FileSystem(use_listings_cache=False)
    system.mkdir("runs")
    yield system
    system.rm("runs", recursive=True)
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_run_on_s3_survives_a_kill_and_resumes(bench, oft, s3, no_cluster):
    bench.add("a [1]*", "b", "hang", "tables")
    assert oft("convert", bench.inputs / "tables.min", "s3://runs/in/tables").status == 0
    for name in ("a [1]*", "b", "hang"):
        s3.pipe_file(f"runs/in/{name}.min", (bench.inputs / f"{name}.min").read_bytes())
    command = ("run", "s3://runs/in", "--out", "s3://runs/out", "--workers", 1)
    run = bench.start(*command)
    bench.await_solve(run, "hang")
    assert "in use by another run" in oft(*command).err
    assert oft("status", "s3://runs/out").out.startswith("Running")
    run.kill()
    run.wait()

    assert oft(*command).status == 0
    assert "hang" in no_cluster
    assert "b" not in no_cluster
    no_cluster.clear()
    bench.optimum["b"] = write_instance(bench.inputs / "b.min", 8)
    s3.pipe_file("runs/in/b.min", (bench.inputs / "b.min").read_bytes())
    assert oft("run", "s3://runs/in/*", "--out", "s3://runs/out").status == 0
    assert no_cluster == ["b"]
    bench.check_rows(pq.read_table("runs/out/results.parquet", filesystem=s3))
    assert oft("verify", "s3://runs/out")[:2] == (0, "4 jobs: 4 verified\n")
    assert not s3.exists("runs/out/.lock")
    assert "holds other files" in oft("run", "s3://runs/in", "--out", "s3://runs/in").err


@pytest.fixture
def leased(monkeypatch, tmp_path):
    """A folder with no kernel lock, and a function that writes another machine's lease into it."""
    monkeypatch.setattr(lock, "_RENEW_SECONDS", 0.03)
    folder = RunFolder(f"memory://{tmp_path.name}")

    def renew():
        lease = {"token": "theirs", "host": "far", "machine": "far", "pid": 1, "renewed": time.time()}
        folder.storage.write(LOCK, json.dumps(lease).encode())

    return folder, renew


def test_a_lease_from_another_machine_holds_only_while_it_is_renewed(leased, monkeypatch):
    folder, renew = leased
    renew()
    assert lock.in_use(folder)
    monkeypatch.setattr(lock.time, "sleep", lambda seconds: renew())
    with pytest.raises(Refused, match="process 1 on far"), lock.locked(folder):
        pass

    monkeypatch.setattr(lock.time, "sleep", threading.Event().wait)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    with lock.locked(folder):
        assert lock.in_use(folder)
    assert not lock.in_use(folder)


def test_a_run_that_has_lost_its_lease_stops(leased):
    folder, renew = leased
    with pytest.raises(Stopped, match="taken over"), lock.locked(folder) as check:
        wait_until(lambda: renew() or check())
