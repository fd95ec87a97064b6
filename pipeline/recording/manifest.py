"""What `run.json` says of the latest call: its options, its software and its hardware."""

import os
import platform
import shlex
import subprocess
import sys
import uuid
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from oftcore import __version__
from pipeline.config import Settings
from pipeline.core import usable_cores, usable_memory

_PACKAGES = (
    *("numpy", "scipy", "numba", "pyarrow", "pylmcf", "dask", "distributed", "fsspec"),
    *("dask-cuda", "cupy-cuda12x", "cupy-cuda13x"),
)


def command_line() -> str:
    quoted = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return quoted(["oft", *sys.argv[1:]])


def describe(settings: Settings) -> dict[str, Any]:
    versions = {"oft-pipeline": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "id": uuid.uuid4().hex,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command_line(),
        "directory": os.getcwd(),
        "inputs": settings.inputs,
        "reading": {"nodes": settings.nodes, "by": settings.by, **asdict(settings.reading)},
        "options": settings.option_values(),
        "swept": list(settings.swept),
        "versions": versions,
        "hardware": {
            "host": platform.node(),
            "system": platform.platform(),
            "processor": _processor(),
            "cores": usable_cores(),
            "memory_bytes": usable_memory(),
        },
    }


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
