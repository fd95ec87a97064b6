"""The kernel cache, tried in real processes on a small package of kernels."""

import json
import os
import subprocess
import sys

import numba
import pytest

from oftcore._jit import store
from oftcore._jit.keys import cache_key

FILES = {
    "constants.py": "STEP = 1\n",
    "inner.py": """
from typing import NamedTuple
import constants
from oftcore._kernels.source import helper

class Pair(NamedTuple):
    first: int
    second: int

@helper
def bump(value):
    return value + constants.STEP
""",
    "outer.py": """
from inner import bump
from oftcore._kernels.source import compiled

@compiled
def twice(pair):
    return 2 * bump(pair.first)
""",
    "main.py": """
import json
from inner import Pair
from outer import twice
from oftcore._system.clock import Clock
from oftcore._system.compiling import compiling

clock = Clock()
value = twice(Pair(10, 20))
print(json.dumps({"value": value, "compiled": bool(twice.stats.cache_misses), "paused": compiling.seconds}))
""",
}


class Package:
    def __init__(self, root):
        self.source, self.cache, self.scratch = root / "source", root / "cache", root / "tmp"
        for folder in (self.source, self.scratch):
            folder.mkdir()
        for name, text in FILES.items():
            (self.source / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.source / name).read_text()
        assert old in text
        (self.source / name).write_text(text.replace(old, new))

    def start(self, before="", **environment):
        places = {"OFT_CACHE_DIR": str(self.cache), "TMPDIR": str(self.scratch)}
        return subprocess.Popen(
            [sys.executable, "-B", "-c", f"{before}\nimport main"],
            cwd=self.source,
            env=os.environ | places | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def finish(self, process):
        """The kernel's value, and whether it had to be compiled."""
        out, self.said = process.communicate(timeout=240)
        assert process.returncode == 0, self.said
        found = json.loads(out)
        assert found["paused"] > 0 or not found["compiled"]
        return found["value"], found["compiled"]

    def run(self, before="", **environment):
        return self.finish(self.start(before, **environment))


@pytest.fixture
def package(tmp_path):
    return Package(tmp_path)


def test_a_kernel_is_compiled_again_exactly_when_its_code_would_change(package):
    assert package.run() == (22, True)
    assert package.said.count("Compiling kernels") == 1

    package.edit("outer.py", "@compiled", "UNUSED = 5  # moves the lines\n\n@compiled")
    package.source = package.source.rename(package.source.with_name("elsewhere"))
    assert package.run() == (22, False)
    assert package.said == ""

    package.edit("inner.py", "value + ", "value - ")
    assert package.run() == (18, True)
    package.edit("constants.py", "1", "3")
    assert package.run() == (14, True)
    package.edit("inner.py", "first: int\n    second: int", "second: int\n    first: int")
    assert package.run() == (34, True)
    assert package.run(NUMBA_CPU_NAME="generic") == (34, True)


def test_a_loaded_kernel_needs_none_of_the_compiler_and_can_be_linked_into_a_new_one(package):
    package.edit("inner.py", "import helper", "import compiled\nimport numpy as np")
    package.edit("inner.py", "@helper", "@compiled")
    package.edit("inner.py", "value + ", "np.full(2, value).max() + ")
    call = "import sys, inner; assert inner.bump(1) == 2"
    assert package.start(f"{call}; sys.exit()").wait(240) == 0
    unloaded = "assert not {'scipy.linalg', 'numba.np.arraymath'} & sys.modules.keys()"
    assert package.run(f"{call}; {unloaded}") == (22, True)
    for callee in package.cache.glob("bump-*"):
        callee.unlink()
    assert package.run() == (22, False)


@pytest.mark.parametrize(
    ("removal", "kept"),
    [
        ("del numba.core.compiler.CompileResult._reduce, numba.core.compiler.CompileResult._rebuild", False),
        ("del numba.core.codegen.CPUCodegen.magic_tuple", False),
        ("del numba.core.runtime.rtsys", True),
    ],
)
def test_a_numba_that_lacks_a_private_name_still_compiles(package, removal, kept):
    before = f"import numba.core.runtime; {removal}"
    assert package.run(before) == (22, True)
    assert package.run(before) == (22, False) if kept else not list(package.cache.glob("*.bin"))


@pytest.mark.parametrize("kind", [slice, range])
def test_the_key_covers_the_values_of_constants(kind):
    """Python 3.14 compiles `values[:2]` to a constant slice."""

    def key(constant):
        def head(values):
            return values

        head.__code__ = head.__code__.replace(co_consts=(None, constant))
        return cache_key(numba.njit(head), ())

    assert key(kind(2)) == key(kind(2)) != key(kind(3))


def test_processes_that_start_together_compile_once(package):
    processes = [package.start() for _ in range(3)]
    assert sorted(map(package.finish, processes)) == [(22, False), (22, False), (22, True)]
    assert [file.suffix for file in package.cache.iterdir()] == [".bin"]


def test_an_unusable_folder_gives_way_to_a_temporary_one(package):
    package.cache.write_text("a file, so that not even root can make the folder")
    assert package.run() == (22, True)
    assert package.run() == (22, False)


def test_a_full_disk_costs_only_the_cache(package):
    assert package.run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))") == (22, True)
    assert not [file for file in package.cache.parent.rglob("twice-*")]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?"])
def test_a_damaged_file_counts_as_missing_and_is_replaced(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("OFT_CACHE_DIR", str(tmp_path))
    store.save("test-entry", b"machine code")
    (tmp_path / "test-entry").write_bytes(damage((tmp_path / "test-entry").read_bytes()))
    assert store.locate("test-entry") is None
    store.save("test-entry", b"machine code")
    assert store.locate("test-entry") == (tmp_path / "test-entry", b"machine code")


def test_a_temporary_folder_that_others_may_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = tmp_path / f"oft-kernels-{os.getuid()}"
    folder.mkdir(0o700)
    assert folder in store.folders()
    folder.chmod(0o777)
    assert folder not in store.folders()


@pytest.mark.parametrize("opened", ["folder", "file"])
def test_what_others_may_write_is_not_read_though_the_folder_passed_its_check(tmp_path, monkeypatch, opened):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = tmp_path / f"oft-kernels-{os.getuid()}"
    # As if the folder had been missing each time that it was looked at.
    monkeypatch.setattr(store, "folders", lambda: [folder])
    store.save("test-entry", b"machine code")
    assert store.locate("test-entry")
    (folder if opened == "folder" else folder / "test-entry").chmod(0o777)
    assert store.locate("test-entry") is None


def test_a_file_system_without_locks_still_compiles(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(524, "no locks here")

    monkeypatch.setenv("OFT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("fcntl.flock", refuse)
    with store.exclusively("test-entry"):
        store.save("test-entry", b"machine code")
    assert store.locate("test-entry")
