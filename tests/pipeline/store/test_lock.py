"""One run at a time, whatever the file system does about `flock`."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from pipeline.errors import Refused, Stopped
from pipeline.store import lock
from pipeline.store.folder import LEASE, LOCK, RunFolder
from pipeline.worker import execute
from tests.pipeline.bench import content, wait_until


def foreign_lease():
    lease = {"token": "theirs", "host": "far", "machine": "far", "pid": 1, "renewed": time.time()}
    return json.dumps(lease).encode()


@pytest.fixture(params=["node-local flock", "errno 524", "store"])
def folder(request, monkeypatch, tmp_path):
    """A folder in which the kernel's lock keeps nobody out."""

    def flock(file, mode):
        if request.param == "errno 524":
            raise OSError(524, "Unknown error 524")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(lock, "_RENEW_SECONDS", 0.03)
    on_store = request.param == "store"
    made = RunFolder(f"memory://{tmp_path.parent.name}-{tmp_path.name}" if on_store else str(tmp_path))
    made.put_lease = lambda text: made.write(LOCK if on_store else LEASE, text)
    return made


def test_a_second_run_is_refused(folder):
    with lock.locked(folder) as lease:
        assert lock.in_use(folder)
        with pytest.raises(Refused, match="in use by another run"), lock.locked(folder):
            pass
        lease.check()
    assert not lock.in_use(folder)


def test_a_lease_from_another_machine_holds_only_while_it_is_renewed(folder, monkeypatch):
    folder.put_lease(foreign_lease())
    assert lock.in_use(folder)
    monkeypatch.setattr(lock.time, "sleep", lambda seconds: folder.put_lease(foreign_lease()))
    with pytest.raises(Refused, match="process 1 on far"), lock.locked(folder):
        pass

    monkeypatch.setattr(lock.time, "sleep", threading.Event().wait)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    with lock.locked(folder):
        assert lock.in_use(folder)


@pytest.mark.parametrize("text", [b"", b"{", b"[1]", b'{"pid": 1}'])
def test_a_torn_lease_does_not_block(folder, text):
    folder.put_lease(text)
    assert not lock.in_use(folder)
    with lock.locked(folder) as lease:
        lease.check()


def test_a_run_that_has_lost_its_lease_stops(folder):
    with pytest.raises(Stopped, match="taken over"), lock.locked(folder) as lease:
        wait_until(lambda: folder.put_lease(foreign_lease()) or lease.check_last_renewal())


def test_of_runs_that_start_together_one_gets_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda file, mode: None)
    all_have_looked = threading.Barrier(4)
    monkeypatch.setattr(lock.Lease, "_remove_if_dead", lambda self: all_have_looked.wait(60) < 0)
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        tries = [pool.submit(stack.enter_context, lock.locked(RunFolder(str(tmp_path)))) for _ in range(4)]
        assert sorted(type(each.exception()).__name__ for each in tries) == ["NoneType", *["Refused"] * 3]


def test_a_run_whose_folder_was_taken_over_reports_it_and_leaves_the_table(bench, run, monkeypatch):
    peak = execute.peak_memory
    monkeypatch.setattr(execute, "peak_memory", lambda: (bench.out / LEASE).unlink() or peak())
    bench.add("c")
    before = content(bench.out / "flows")
    run()
    assert (run.result.status, "taken over" in run.result.err) == (1, True)
    assert set(bench.rows()) == {"a", "b"}
    assert before.items() <= content(bench.out / "flows").items()
