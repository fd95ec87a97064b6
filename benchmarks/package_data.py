"""Data that ships inside packages. The extra `benchmark` installs them, and none of them is imported."""

from importlib.metadata import distribution
from pathlib import Path


def shipped_file(package: str, path: str) -> Path:
    """A file of an installed package. Raises `PackageNotFoundError` if the package is not installed."""
    return Path(str(distribution(package).locate_file(path)))
