"""Questions about an input: its name, its size, and whether it has changed."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

from oftcore import InvalidProblem
from pipeline import core
from pipeline.core import (
    REQUESTS_AT_ONCE,
    Place,
    Unreadable,
    instance_files,
    instance_name,
    is_url,
    peek,
    point_files,
    split_name,
)
from pipeline.errors import Unavailable, one_line
from pipeline.jobs import Source
from pipeline.planning import reader

Answer = TypeVar("Answer")
Input = TypeVar("Input", str, Source)

# The pauses after which an input that could not be read is tried again.
RETRY_SECONDS = (0.2, 1.0)


@contextmanager
def reporting_unavailable() -> Iterator[None]:
    """Raise `Unavailable` for a fault that says nothing of an input's content."""
    try:
        yield
    except OSError as error:
        raise Unavailable(one_line(error)) from error
    except InvalidProblem as error:
        # A reader may have restated the fault with its table's name.
        cause: BaseException | None = error
        while cause and not isinstance(cause, Unreadable):
            cause = cause.__context__
        if cause:
            raise Unavailable(str(error)) from error
        raise


def ask_each(question: Callable[[Input], Answer], inputs: Sequence[Input]) -> list[Answer | Unavailable]:
    """The answer for each input, or why there is none after some further tries."""

    def answer(each: Input) -> Answer | Unavailable:
        try:
            with reporting_unavailable():
                return question(each)
        except Unavailable as error:
            return error

    answers: dict[Input, Answer | Unavailable] = {}
    waiting = list(inputs)
    for pause in (0, *RETRY_SECONDS):
        if waiting and pause:
            time.sleep(pause)
        if len(waiting) > 1 and any(map(_gains_from_threads, waiting)):
            with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
                answers.update(zip(waiting, pool.map(answer, waiting), strict=True))
        else:
            answers.update(zip(waiting, map(answer, waiting), strict=True))
        waiting = [each for each in waiting if isinstance(answers[each], Unavailable)]
    return [answers[each] for each in inputs]


def _gains_from_threads(each: str | Source) -> bool:
    """Scenarios take turns at their open tables."""
    return is_url(each) if isinstance(each, str) else is_url(each.path) and not each.by


def ask(question: Callable[[Input], Answer], each: Input) -> Answer:
    """Like `ask_each` for one input, but raises `Unavailable`."""
    (answer,) = ask_each(question, [each])
    if isinstance(answer, Unavailable):
        raise answer
    return answer


def name(source: Source) -> str:
    """The instance's name. That of an edge table is its file's, or its folder's if it is just `edges`.

    The same goes for a table of sources.
    """
    folder, file = os.path.split(source.path)
    stem = split_name(file)[0]
    if source.nodes:
        return (
            os.path.basename(folder) or stem
            if stem.lower() == ("sources" if source.reading.metric else "edges")
            else stem
        )
    try:
        return instance_name(source.path)
    except OSError:
        return stem


def stamp(source: Source) -> str | None:
    """Changes whenever the instance's files may have, and reads none. None if their store cannot say."""
    versions = []
    for file, place in _files(source):
        with place.reading():
            versions.append((file, place.version()))
    if any(version is None for _, version in versions):
        return None
    return hashlib.sha256(repr(versions).encode()).hexdigest()[:16]


def digest(source: Source) -> str | None:
    """The SHA-256 of the instance's files, or of a scenario's own rows. None for a pipe."""
    if source.scenario is not None:
        # Tables that have turned bad have no scenarios, and only the digest of their files.
        with suppress(InvalidProblem), reporting_unavailable():
            return reader.scenarios_of(source).digest(source.scenario)
    total = hashlib.sha256()
    for file, place in _files(source):
        with place.reading():
            if place.is_stream():
                return None
            with place.open() as content:
                part = hashlib.file_digest(content, "sha256")  # type: ignore[call-overload]
        total.update(os.fsencode(file) + part.digest())
    return total.hexdigest()


def size(source: Source) -> tuple[int, int]:
    """About how many nodes and edges, or sources and sinks, there are; zeros if the headers do not say."""
    try:
        is_stream = any(place.is_stream() for _, place in _files(source))
        count = core.points.count_points if source.reading.metric else peek
        return (0, 0) if is_stream else count(source.path, source.nodes)
    except Exception:
        return 0, 0


def _files(source: Source) -> list[tuple[str, Place]]:
    """Each of the instance's files, with its path within the instance."""
    files = (point_files if source.reading.metric else instance_files)(source.path, source.nodes)
    return [
        (file.removeprefix(source.path).removeprefix(source.nodes or ""), Place.at(file)) for file in files
    ]
