"""Tests that need the CUDA extra skip without it, but fail where `make test` has installed it."""

import os
import shutil
from importlib.util import find_spec

import pytest

missing = [name for name in ("cupy", "dask_cuda") if not find_spec(name)] + ["g++"] * (
    not shutil.which("g++")
)


def need():
    if missing:
        reason = f"needs {', '.join(missing)}: install the extra cuda13 and g++"
        if os.environ.get("OFT_TEST_CUDA"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason, allow_module_level=True)
