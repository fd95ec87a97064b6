"""What the makers of benchmark problems share."""

from collections.abc import Sequence
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np

from oftcore import Problem
from oftcore._arrays import I64, Numbers


def whole(values: Numbers) -> I64:
    return np.rint(values).astype(np.int64)


def from_groups(supply: Numbers, *groups: Sequence[Any]) -> Problem:
    """From groups of (source, target, cost, capacity) and perhaps a lower bound, which are broadcast."""
    columns = zip(*(np.broadcast_arrays(*(*group, 0)[:5]) for group in groups), strict=True)
    source, target, cost, capacity, lower = (np.concatenate(parts, axis=None) for parts in columns)
    return Problem(source, target, cost, supply, capacity, lower if lower.any() else None)


def shipped_file(package: str, path: str) -> Path:
    """A data file of a package of the extra `benchmark`. Raises `PackageNotFoundError` without it."""
    return Path(str(distribution(package).locate_file(path)))
