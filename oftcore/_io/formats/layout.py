"""Which files make an instance, and the format of each."""

import os
import re
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple
from urllib.parse import unquote

from oftcore._errors import InvalidProblem
from oftcore._io.compression import COMPRESSIONS, unpacked
from oftcore._io.places import STAGING_PREFIX, PathLike, Place, absolute

DIMACS_EXTENSIONS = (".min", ".max", ".asn", ".dimacs", ".dmx")
TABLE_NAME = re.compile(r"(edges|nodes)\.(parquet|[ct]sv(?:\.gz|\.bz2|\.xz)?)", re.IGNORECASE)
WORKBOOK_EXTENSIONS = (".xlsx", ".xlsm")
TEXT_EXTENSIONS = (".csv", ".tsv")
TABLE_EXTENSIONS = (*TEXT_EXTENSIONS, ".parquet", *WORKBOOK_EXTENSIONS)
KINDS = ("edges", "nodes")
# A comment or the problem line.
_DIMACS_START = re.compile(rb"(\xef\xbb\xbf)?\s*(c[ \r\n]|p\s+(min|max|asn)\s)")
_DIMACS_START_BYTES = 2**12
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class Stored(NamedTuple):
    """A table, and its files in the order of their rows. With `has_both`, they hold the other table too."""

    place: Place
    parts: list[Place]
    has_both: bool = False

    @property
    def format(self) -> str:
        """One of parquet, workbook and text: by the extension, or else by the first bytes."""
        for place in (self.place, self.parts[0]):
            if (extension := split_name(place.name)[1]) in TABLE_EXTENSIONS:
                is_workbook = extension in WORKBOOK_EXTENSIONS
                return "workbook" if is_workbook else "parquet" if extension == ".parquet" else "text"
        with self.parts[0].reading(), self.parts[0].open() as file:
            return {b"PAR1": "parquet", b"PK\3\4": "workbook"}.get(file.read(4), "text")

    def partition_keys(self) -> list[dict[str, str | None]]:
        """For each part, the values that its folders' names give it, as in month=jan/part-0.parquet."""
        folders = [part.path[len(self.place.path) :].split("/")[:-1] for part in self.parts]
        pairs = [[unquote(name).split("=", 1) for name in path if "=" in name] for path in folders]
        return [{key: None if value == _HIVE_NULL else value for key, value in each} for each in pairs]

    def partitions(self) -> dict[str, list[str | None]]:
        """The distinct values of each partition key."""
        keys = self.partition_keys()
        return {
            name: list(dict.fromkeys(each.get(name) for each in keys)) for name in dict.fromkeys(chain(*keys))
        }


def split_name(name: str) -> tuple[str, str, str]:
    """A file's stem, extension and compression; the last two in lower case, and empty if it has none."""
    stem, compression = os.path.splitext(name)
    if compression.lower() not in COMPRESSIONS:
        stem, compression = name, ""
    stem, extension = os.path.splitext(stem)
    return stem, extension.lower(), compression.lower()


def is_instance(path: PathLike) -> bool:
    """Whether this is a file with a DIMACS name, or a folder with an edge or node table, valid or not."""
    place = Place.at(path)
    if place.name.startswith((STAGING_PREFIX, "._")):
        return False
    if not place.is_folder():
        return split_name(place.name)[1] in DIMACS_EXTENSIONS and place.exists()
    try:
        return bool(_table_names(place.entries()))
    except PermissionError:
        return True  # so that reading it reports the cause


def instance_name(path: PathLike) -> str:
    """The folder's name, or the file's name less its extensions."""
    place = Place.at(path)
    return place.name if place.is_folder() else split_name(place.name)[0]


def instance_files(path: PathLike, nodes: PathLike | None = None) -> list[str]:
    """Every file whose content makes the instance, valid or not, in a fixed order."""
    place = Place.at(path)
    if nodes is not None:
        return [part.text for table in (place, Place.at(nodes)) for part in _parts_of(table)]
    if not place.is_folder():
        return [place.text]
    with place.reading():
        entries = place.entries()
        return [part.text for name in _table_names(entries) for part in _parts(place / name, entries[name])]


def find_tables(place: Place, nodes: Place | None) -> tuple[Stored, Stored] | None:
    """The edge and node tables of two files, a folder, a workbook or a tableau. `None` for any other file."""
    if nodes is not None:
        has_both = absolute(place.text) == absolute(nodes.text)
        return stored_at(place)._replace(has_both=has_both), stored_at(nodes)._replace(has_both=has_both)
    if not place.is_folder():
        extension = split_name(place.name)[1]
        has_both = extension in WORKBOOK_EXTENSIONS or (
            extension in TEXT_EXTENSIONS and not _is_dimacs(place)
        )
        return (Stored(place, [place], True),) * 2 if has_both else None
    with place.reading():
        entries = place.entries()
        if split_name(place.name)[1] in TABLE_EXTENSIONS and not _table_names(entries):
            return None  # the parts of one table
        return _find_table(place, entries, "edges"), _find_table(place, entries, "nodes")


def stored_at(table: Place) -> Stored:
    return _with_parts(table, _parts_of(table))


def _is_dimacs(place: Place) -> bool:
    """A DIMACS file may have any name. A missing file, and a pipe, are left to its reader too."""
    if not place.exists() or place.is_stream():
        return True
    with unpacked(place) as file:
        return bool(_DIMACS_START.match(file.read(_DIMACS_START_BYTES)))


def _table_names(entries: Iterable[str]) -> list[str]:
    """A folder's tables. A workbook beside a table of its kind is taken for that table's origin."""
    found = sorted(filter(TABLE_NAME.fullmatch, entries))
    lacking = [f"{kind}.xlsx" for kind in KINDS if not any(name.lower().startswith(kind) for name in found)]
    workbooks = [name for name in entries if name.lower() in lacking]
    return sorted(found + workbooks) if found or len(workbooks) > 1 else []


def _find_table(folder: Place, entries: dict[str, bool], kind: str) -> Stored:
    found = [name for name in _table_names(entries) if name.lower().startswith(kind)]
    found = found or [name for name in entries if name.lower() == f"{kind}.xlsx"]
    if not found:
        cure = "give tables of other names as two files, as in `oft solve EDGES NODES`"
        raise InvalidProblem(f"{folder}: the folder has no {kind}.parquet or {kind}.csv; {cure}")
    if len(found) > 1:
        raise InvalidProblem(f"{folder}: {' and '.join(found)} could each be the {kind}; keep one")
    return _with_parts(folder / found[0], _parts(folder / found[0], entries[found[0]]))


def _with_parts(table: Place, parts: list[Place]) -> Stored:
    if not parts:
        raise InvalidProblem(f"{table}: the folder has no part files")
    return Stored(table, parts)


def _parts_of(table: Place) -> list[Place]:
    with table.reading():
        return _parts(table, table.is_folder())


def _parts(place: Place, is_folder: bool) -> list[Place]:
    """Spark's marks and checksums start with `_` or `.`. Dask's part.10 comes after part.9."""
    if not is_folder:
        return [place]
    entries = place.entries()
    names = sorted((name for name in entries if not name.startswith(("_", "."))), key=_natural_order)
    return [part for name in names for part in _parts(place / name, entries[name])]


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
