"""Every command, with the names hidden that Windows lacks. `faults/sitecustomize.py` hides them."""

import json
import os

import psutil
import pytest

from oftcore._io.filesystems.disk import Disk
from tests.pipeline.bench import is_running, wait_until, write_instance


@pytest.fixture
def windows(bench):
    bench.environment["OFT_TEST_NOT_UNIX"] = "ours"
    return bench


def test_a_run_is_locked_and_ends_a_stuck_job_and_is_checked(windows):
    windows.add("fine", "gate", "hang")
    run = windows.start_run("--workers", 1, "--time-limit", 60)
    solver = psutil.Process(windows.await_solve(run, "gate").solver)
    assert json.loads(windows.oft("status", windows.out, "--json").out)["state"] == "running"
    assert "in use by another run" in windows.run().err
    run.kill()
    wait_until(lambda: not is_running(solver))

    windows.switch("open")
    result = windows.run("--workers", 1, "--time-limit", 1)
    assert "Traceback" not in result.err
    assert windows.check_rows(hang="limit")["fine"]["peak_memory_bytes"] > 0
    assert "2 verified" in windows.oft("verify", windows.out).out
    assert windows.oft("report", windows.out).status == 0


def test_the_other_commands_work_and_print_any_name(windows):
    windows.environment["PYTHONIOENCODING"] = "ascii"
    write_instance(windows.root / "Łódź.min", 3)
    for command in ["generate netgen --nodes 20 --out made", "convert Łódź.min tables", "doctor"]:
        assert windows.oft(*command.split()).status == 0
    result = windows.oft("solve", "Łódź.min", "--out", "run")
    assert (result.status, "optimal" in result.out) == (0, True)


def test_where_dask_does_not_load_one_line_says_what_to_do(windows):
    windows.environment["OFT_TEST_NOT_UNIX"] = "all"
    windows.add("fine")
    result = windows.run()
    assert (result.status, "Traceback" in result.err) == (2, False)
    assert "WSL" in result.err.splitlines()[-1]


def test_a_file_is_replaced_once_its_reader_has_closed_it(tmp_path, monkeypatch):
    in_use, replace = PermissionError(13, "in use by another process"), os.replace
    in_use.winerror = 32

    refusals = [in_use]

    def refuse_once(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", refuse_once)
    Disk().write(str(tmp_path / "file"), b"new", str(tmp_path / "scratch"))
    assert (tmp_path / "file").read_bytes() == b"new"
