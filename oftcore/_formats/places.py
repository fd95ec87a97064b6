"""Files and folders, local or behind an fsspec URL. A path is always plain text, never a pattern."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

from oftcore._errors import InvalidProblem

PathLike: TypeAlias = str | os.PathLike[str]

COMPRESSIONS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_MAGIC = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
# Marks a folder that is still being written.
STAGING_PREFIX = ".oft-writing-"


@dataclass(frozen=True)
class Place:
    """`text` is the path as the user knows it. `remote` is an fsspec file system, or `None` for local."""

    text: str
    path: str
    remote: Any = None

    @staticmethod
    def at(path: PathLike) -> "Place":
        text = os.fspath(path)
        if not re.match(r"[A-Za-z][\w+.-]+(::\w+)*://", text):
            return Place(text, text)
        import fsspec

        try:
            remote, inner = fsspec.core.url_to_fs(text)
        except (ImportError, ValueError) as error:
            raise InvalidProblem(f"{text}: {error}") from error
        return Place(text, inner, None if "local" in remote.protocol else remote)

    def __str__(self) -> str:
        return self.text

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.text.rstrip('/')}/{name}", f"{self.path.rstrip('/')}/{name}", self.remote)

    @property
    def name(self) -> str:
        return os.path.basename(self.path.rstrip("/") if self.remote else os.path.abspath(self.path))

    def is_folder(self) -> bool:
        if not self.remote:
            return os.path.isdir(self.path)
        self.remote.invalidate_cache(self.path)
        return self.remote.isdir(self.path)

    def exists(self) -> bool:
        return self.remote.exists(self.path) if self.remote else os.path.exists(self.path)

    def size(self) -> int:
        return self.remote.size(self.path) if self.remote else os.path.getsize(self.path)

    def entries(self) -> dict[str, bool]:
        """The names in this folder, and whether each is a folder."""
        if not self.remote:
            with os.scandir(self.path) as found:
                return {entry.name: entry.is_dir() for entry in found}
        self.remote.invalidate_cache(self.path)
        kinds = {entry["name"].rstrip("/"): entry["type"] for entry in self.remote.ls(self.path, detail=True)}
        kinds.pop(self.path.rstrip("/"), None)
        return {os.path.basename(name): kind == "directory" for name, kind in kinds.items()}

    def open(self) -> IO[bytes]:
        # The buffer adds what fsspec's files lack, such as a `readline` with a limit.
        return io.BufferedReader(self.remote.open(self.path, "rb")) if self.remote else open(self.path, "rb")

    @contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        """The file's content, decompressed if its first bytes call for that."""
        with self.reading(), ExitStack() as stack:
            file = stack.enter_context(self.open())
            start = file.read(8)
            file.seek(0)
            for magic, module in _MAGIC.items():
                if re.match(magic, start):
                    file = stack.enter_context(module.open(file))
            yield file

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report a file that is missing, closed to us or torn as bad input.

        Other faults of the system or the network may pass, so they stay what they are.
        """
        try:
            yield
        except (FileNotFoundError, NotADirectoryError):
            raise InvalidProblem(f"{self}: no such file or folder") from None
        except PermissionError:
            raise InvalidProblem(f"{self}: no permission to read it") from None
        except (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None) or isinstance(error, ConnectionError | TimeoutError):
                raise
            raise InvalidProblem(f"{self}: the file is damaged or cut short ({error})") from None


@contextmanager
def staged(destination: Place) -> Iterator[Path]:
    """A local path at which to make a file, or a folder of files. Once whole, it moves to `destination`."""
    beside = None
    if not destination.remote:
        destination = Place(destination.text, os.path.realpath(destination.path))
        beside = destination.path if destination.is_folder() else os.path.dirname(destination.path)
        os.makedirs(beside, exist_ok=True)
    scratch = tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=beside)
    try:
        made = Path(scratch, f"{STAGING_PREFIX}new")
        yield made
        _publish(made, destination)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _publish(made: Path, destination: Place) -> None:
    files = sorted(made.iterdir()) if made.is_dir() else [made]
    for file in files:
        with file.open("rb+") as written:
            os.fsync(written.fileno())
    if made.is_file() or not (destination.remote or destination.exists()):
        _move(made, destination)
        return
    # Files cannot be swapped together. With the last one gone first, old and new never pass for one instance.
    last = destination / files[-1].name
    if destination.remote:
        destination.remote.makedirs(destination.path, exist_ok=True)
    if last.exists():
        (destination.remote.rm_file if destination.remote else os.remove)(last.path)
    for file in files:
        _move(file, destination / file.name)


def _move(made: Path, destination: Place) -> None:
    if destination.remote:
        destination.remote.put_file(str(made), destination.path)
    else:
        os.replace(made, destination.path)
