"""Find the instances that a call names, and tell whether one has changed."""

import glob
import hashlib
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from oftcore._formats import instance_files, is_instance, peek
from pipeline.errors import Refused, one_line
from pipeline.store.folder import is_run_folder
from pipeline.store.storage import file_system, is_url

T = TypeVar("T")

# A remote store answers each question slowly, and many at once just as fast.
_QUESTIONS_AT_ONCE = 16


def find_instances(inputs: Sequence[str]) -> list[str]:
    """The paths of the instances in `inputs`, each once. An input that gives none is refused."""
    found: dict[str, None] = {}
    for given in inputs:
        try:
            paths = _instances_in(given)
        except Refused:
            raise
        except Exception as error:
            raise Refused(f"cannot read {given}: {one_line(error)}") from error
        found |= dict.fromkeys(paths)
    return list(found)


def _instances_in(given: str) -> list[str]:
    if exists(given):
        # A file that is named outright is meant, and gets its row even if it is no instance.
        paths = list(_walk(given, set())) if _is_folder(given) else [given]
    elif glob.has_magic(given):
        paths = [path for match in _glob(given) for path in _walk(match, set())]
    else:
        raise Refused(f"{given} does not exist")
    if not paths:
        raise Refused(f"no instance found in {given}")
    return paths


def _walk(path: str, visited: set[str]) -> Iterator[str]:
    if is_instance(path):
        yield path
    elif _is_folder(path) and (real := os.path.realpath(path)) not in visited:
        visited.add(real)
        children = [child for child in _children(path) if not _name(child).startswith((".", "__MACOSX"))]
        if is_run_folder(map(_name, children)):
            return
        for child, instance in zip(children, ask_each(is_instance, children), strict=True):
            yield from [child] if instance else _walk(child, visited)


def ask_each(question: Callable[[str], T], paths: Sequence[str]) -> list[T]:
    if not any(map(is_url, paths)):
        return [question(path) for path in paths]
    with ThreadPoolExecutor(_QUESTIONS_AT_ONCE) as pool:
        return list(pool.map(question, paths))


def stamp(path: str) -> str | None:
    """Changes whenever the instance's files may have, and reads none. None if they cannot be listed."""
    try:
        marks = [(file.removeprefix(path), _marks(file)) for file in instance_files(path)]
    except Exception:
        return None
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


def digest(path: str) -> str | None:
    """The SHA-256 of the instance's content. None if that cannot be read."""
    total = hashlib.sha256()
    try:
        for file in instance_files(path):
            if not _is_plain_file(file):
                return None
            system, within = file_system(file) if is_url(file) else (None, file)
            with system.open(within, "rb") if system else open(file, "rb") as content:
                total.update(
                    os.fsencode(file.removeprefix(path)) + hashlib.file_digest(content, "sha256").digest()
                )
    except Exception:
        return None
    return total.hexdigest()


def size(path: str) -> tuple[int, int]:
    """About how many nodes and edges an instance has; zeros if its headers do not say."""
    try:
        return peek(path) if all(map(_is_plain_file, instance_files(path))) else (0, 0)
    except Exception:
        return 0, 0


def _marks(file: str) -> Any:
    if is_url(file):
        system, within = file_system(file)
        info = system.info(within)
        tag = info.get("ETag") or info.get("etag") or info.get("generation")
        return info["size"], tag or system.ukey(within)
    # Unlike the time of modification, the time of change cannot be set back.
    status = os.stat(file)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _is_plain_file(file: str) -> bool:
    """Opening a pipe would wait for its writer, and use up its content."""
    return is_url(file) or stat.S_ISREG(os.stat(file).st_mode)


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.lexists(path)
    system, within = file_system(path)
    return system.exists(within)


def _is_folder(path: str) -> bool:
    if not is_url(path):
        return os.path.isdir(path)
    system, within = file_system(path)
    return system.isdir(within)


def _children(folder: str) -> list[str]:
    if not is_url(folder):
        return [os.path.join(folder, name) for name in sorted(os.listdir(folder))]
    system, within = file_system(folder)
    entries = {entry.rstrip("/") for entry in system.ls(within, detail=False)} - {within}
    return [f"{folder}/{_name(entry)}" for entry in sorted(entries)]


def _glob(pattern: str) -> list[str]:
    if not is_url(pattern):
        # The folders that exist are meant literally: the current one may have a bracket in its name.
        root = os.path.dirname(pattern)
        while not os.path.isdir(root):
            root = os.path.dirname(root)
        matches = glob.glob(os.path.relpath(pattern, root), root_dir=root, recursive=True)
        return sorted(os.path.join(root, match) for match in matches)
    system, within = file_system(pattern)
    start = pattern.removesuffix(within) if pattern.endswith(within) else ""
    return sorted(start + match if start else system.unstrip_protocol(match) for match in system.glob(within))
