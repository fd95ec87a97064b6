"""What tells two builds of oft-pipeline apart, also where they have the same version."""

import hashlib
from pathlib import Path

import oftcore

_SOURCE_SUFFIXES = (".py", ".cuh")
_DIGITS = 12


def _digest_of_sources() -> str:
    """Does not depend on where the packages are installed, or on the line ends of a checkout."""
    digest = hashlib.sha256()
    for package in (Path(oftcore.__file__).parent, Path(__file__).parent):
        files = (file for file in package.rglob("[!.]*") if file.suffix in _SOURCE_SUFFIXES)
        for name, file in sorted((file.relative_to(package).as_posix(), file) for file in files):
            digest.update(b"\0".join([name.encode(), file.read_bytes().replace(b"\r\n", b"\n"), b""]))
    return digest.hexdigest()[:_DIGITS]


# The build that this process has loaded.
BUILD = _digest_of_sources()


def worker_builds() -> set[str]:
    """On a worker: the build that it has loaded, and the one that a new solver process would load."""
    return {BUILD, _digest_of_sources()}
