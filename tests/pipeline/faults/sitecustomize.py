"""With this folder on PYTHONPATH, a job misbehaves as the start of its instance's name says.

Each solve is noted in the folder OFT_TEST_NOTES, which also holds the files that steer the faults.
"""

import builtins
import ctypes
import os
import signal
import sys
import time
from functools import partial
from pathlib import Path

NOTES = Path(os.environ.get("OFT_TEST_NOTES", ""))


def note(*words):
    with open(NOTES / "solves", "a") as file:
        print(*words, sep="\t", file=file)


def stuck_in_native_code(seconds):
    ctypes.PyDLL(None).sleep(seconds)  # PyDLL keeps the GIL


def misbehave(name):
    if (NOTES / "cured").exists():
        return
    if os.environ.get("OFT_TEST_BROKEN_WORKER"):
        raise ImportError("a library is missing on this machine")
    if name.startswith("crash"):
        ctypes.string_at(0)
    if name.startswith("raise"):
        raise MemoryError("no room for the test")
    if name.startswith("hang"):
        while True:
            stuck_in_native_code(600)
    if name.startswith("slow"):
        stuck_in_native_code(7)
    if name.startswith("pause"):
        time.sleep(0.3)
    while name.startswith("gate") and not (NOTES / "open").exists():
        time.sleep(0.05)


def slow_progress(callback, progress):
    """Holds a solve in its first stage until Ctrl-C has reached it, which puts Python's handler back."""
    callback(progress)
    if progress.stage == "presolve":
        note("held", "long", os.getpid(), os.getppid(), None)
        while signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            time.sleep(0.02)


def inject():
    import oftcore
    from oftcore import _solve

    read, solve, solve_together, names = oftcore.read, oftcore.solve, _solve.solve_together, {}

    def noting_read(path, **reading):
        problem = read(path, **reading)
        names[id(problem)] = Path(path).stem.encode("ascii", "replace").decode().replace("\n", "?")
        return problem

    def faulty_solve(problem, **options):
        name = names.get(id(problem), "tables")
        note("start", name, os.getpid(), os.getppid(), options["threads"])
        misbehave(name)
        if name.startswith("long"):
            options["progress"] = partial(slow_progress, options["progress"])
        solution = solve(problem, **options)
        note("end", name, os.getpid(), os.getppid(), options["threads"])
        return solution

    def faulty_solve_together(problems, options, *rest):
        if len(problems) > 1:
            note("pack", len(problems), os.getpid(), os.getppid(), options.threads)
            for problem in problems:
                misbehave(names[id(problem)])
        return solve_together(problems, options, *rest)

    oftcore.read, oftcore.solve, _solve.solve_together = noting_read, faulty_solve, faulty_solve_together


def gate_split_jobs():
    """Note each reading of a shard, and hold the job after its first round until the gate opens."""
    from oftcore._split import columns, shard

    open_shard, next_step = shard.Shard.open, columns._ColumnGeneration._next_step

    def noting_open(self, layout):
        if self._layout is None:
            note("shard", self.rows.start, os.getpid(), os.getppid(), None)
        return open_shard(self, layout)

    def gated_step(self, found):
        note("start", "round", os.getpid(), os.getppid(), None)
        misbehave("gate")
        return next_step(self, found)

    shard.Shard.open, columns._ColumnGeneration._next_step = noting_open, gated_step


def pretend_gpus(behaviour):
    """A GPU that exists in name only, for what the run does around one."""
    from pipeline import gpu

    def self_test():
        note("self-test", behaviour, os.getpid(), os.getppid(), None)
        return "2 + 2 gave 5" if behaviour == "faulty" else None

    gpu.usable_gpus = lambda: (["0"], "")
    gpu.own_gpu = lambda: (f"GPU-{behaviour}", 1)
    gpu.self_test = self_test
    gpu.needs_restart = lambda: behaviour == "sticky"


def hide_unix(from_whom):
    """Libraries have other ways on Windows, which Linux lacks. So as a rule only our own imports fail."""
    import psutil  # noqa: F401

    real_import = builtins.__import__

    def is_hidden_from(module):
        return from_whom == "all" or (module.get("__package__") or "").startswith(("oftcore", "pipeline"))

    def guarded_import(name, globals=None, *rest, **keywords):
        if name in ("fcntl", "resource", "pwd", "grp", "termios") and is_hidden_from(globals or {}):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return real_import(name, globals, *rest, **keywords)

    builtins.__import__ = guarded_import
    for name in ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGALRM", "pthread_sigmask"):
        delattr(signal, name)
    for name in ("killpg", "setsid", "sched_getaffinity", "memfd_create", "O_NOFOLLOW"):
        vars(os).pop(name, None)
    getuid = vars(os).pop("getuid")

    def missing_name(name):
        if name == "getuid" and not is_hidden_from(sys._getframe(1).f_globals):
            return getuid
        raise AttributeError(f"module 'os' has no attribute {name!r}")

    os.__getattr__ = missing_name


if from_whom := os.environ.get("OFT_TEST_NOT_UNIX"):
    hide_unix(from_whom)

if build := os.environ.get("OFT_TEST_BUILD"):
    import pipeline.build

    pipeline.build.BUILD = build

if os.environ.get("OFT_TEST_SMALL_GPU_JOBS"):
    from oftcore import _devices

    _devices.LEAST_BYTES = 0

if version := os.environ.get("OFT_TEST_VERSION"):
    import oftcore

    oftcore.__version__ = version

if "pipeline.worker" in sys.orig_argv or os.environ.get("OFT_TEST_IN_PROCESS"):
    inject()
    if os.environ.get("OFT_TEST_SPLIT"):
        gate_split_jobs()
    if behaviour := os.environ.get("OFT_TEST_GPU"):
        pretend_gpus(behaviour)
