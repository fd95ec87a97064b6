"""Find the instances that a call names."""

import glob
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from pipeline.config import Settings
from pipeline.console import log
from pipeline.core import (
    DIMACS_EXTENSIONS,
    POINT_TABLE_NAME,
    TABLE_EXTENSIONS,
    Place,
    has_point_tables,
    is_instance,
    split_name,
)
from pipeline.errors import Refused, Unavailable
from pipeline.planning.inputs import ask, ask_each
from pipeline.store.folder import is_run_folder
from pipeline.text import counted, listed

_MOST_NOTICES = 10
_CURE = "name the tables edges and nodes, or give them outright, as in `oft solve EDGES NODES`"
_POINTS_CURE = "tables of points need --metric NAME"


class Found(NamedTuple):
    """`notices` tell of the files that were passed over, though they may be meant as instances."""

    paths: list[str]
    notices: list[str]


def find_inputs(settings: Settings) -> Found:
    if settings.nodes:
        require_existing(settings.nodes)
    found = find_instances(settings.inputs, bool(settings.nodes), bool(settings.reading.metric))
    for notice in found.notices:
        log(f"Notice: {notice}")
    # A glob for the edge tables may match the node table too.
    return found._replace(paths=[path for path in found.paths if path != settings.nodes] or found.paths)


def find_instances(inputs: Sequence[str], are_edge_tables: bool = False, with_points: bool = False) -> Found:
    """The instances in `inputs`, each once. An input that gives none is refused."""
    look = _edge_tables_in if are_edge_tables else partial(_instances_in, with_points=with_points)
    paths: dict[str, None] = {}
    passed_over: dict[str, None] = {}
    for given in inputs:
        try:
            found, others = ask(look, given)
        except Unavailable as error:
            raise Refused(f"cannot read {given}: {error}") from error
        if not found:
            raise Refused("; ".join([f"no instance found in {given}", *_notices(others)[:1]]))
        paths |= dict.fromkeys(found)
        passed_over |= dict.fromkeys(others)
    return Found(list(paths), _notices([path for path in passed_over if path not in paths]))


def require_existing(path: str) -> None:
    try:
        if not ask(lambda path: _is_there(Place.at(path)), path):
            raise Refused(f"{path} does not exist")
    except Unavailable as error:
        raise Refused(f"cannot read {path}: {error}") from error


def _is_there(place: Place) -> bool:
    return place.exists() or place.is_broken_link()


def _edge_tables_in(given: str) -> tuple[list[str], list[str]]:
    if _is_there(place := Place.at(given)):
        return [given], []
    if not glob.has_magic(given):
        raise Refused(f"{given} does not exist")
    return [match.text for match in place.glob()], []


def _instances_in(given: str, with_points: bool) -> tuple[list[str], list[str]]:
    """The instances, and the tables and broken links that were passed over."""
    place = Place.at(given)
    if not place.is_folder() and _is_there(place):
        # A file that is named outright is meant, and gets its row even if it is no instance.
        return [given], []
    if not (place.is_folder() or glob.has_magic(given)):
        raise Refused(f"{given} does not exist")
    seen = list(_search([place] if place.is_folder() else place.glob(), set(), with_points))
    return [path for path, taken in seen if taken], [path for path, taken in seen if not taken]


def _search(places: list[Place], visited: set[str], with_points: bool) -> Iterator[tuple[str, bool]]:
    def is_wanted(path: str) -> bool:
        return is_instance(path) or (with_points and has_point_tables(path))

    for place, answer in zip(places, ask_each(is_wanted, [each.text for each in places]), strict=True):
        extension = split_name(place.name)[1]
        # What cannot be looked at just now stays in the batch, where its cause is reported.
        if answer or (place.is_broken_link() and extension in DIMACS_EXTENSIONS):
            yield place.text, True
        elif place.is_folder() and (real := os.path.realpath(place.text)) not in visited:
            visited.add(real)
            names = [name for name in sorted(place.entries()) if not name.startswith((".", "__MACOSX", "~$"))]
            inside = (
                []
                if is_run_folder(names)
                else list(_search([place / name for name in names], visited, with_points))
            )
            is_table_in_parts = extension in TABLE_EXTENSIONS and not any(taken for _, taken in inside)
            yield from [(place.text, False)] if is_table_in_parts else inside
        elif extension in TABLE_EXTENSIONS or place.is_broken_link():
            yield place.text, False


def _notices(passed_over: list[str]) -> list[str]:
    tables, notices = defaultdict(list), []
    for path in passed_over:
        if Place.at(path).is_broken_link():
            notices.append(f"passed over {path}: it is a broken link")
        else:
            tables[os.path.dirname(path)].append(os.path.basename(path))
    for folder, names in tables.items():
        cure = _POINTS_CURE if any(map(POINT_TABLE_NAME.fullmatch, names)) else _CURE
        notices.append(f"passed over {listed(names)} in {folder}/: {cure}")
    more = len(notices) - _MOST_NOTICES
    return notices[:_MOST_NOTICES] + [f"passed over files in {counted(more, 'more place')}"] * (more > 0)
