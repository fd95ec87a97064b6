"""Which files make an instance of points: two tables, or a folder with `sources` and `sinks`."""

import re

from oftcore._errors import InvalidProblem
from oftcore._io.formats.layout import Stored, instance_files, stored_at
from oftcore._io.places import STAGING_PREFIX, PathLike, Place

POINT_TABLE_NAME = re.compile(r"(sources|sinks)\.(parquet|xlsx|[ct]sv(?:\.gz|\.bz2|\.xz)?)", re.IGNORECASE)


def has_point_tables(path: PathLike) -> bool:
    """Whether this is a folder with a table of sources or of sinks, valid or not."""
    place = Place.at(path)
    return place.is_folder() and not place.name.startswith(STAGING_PREFIX) and bool(_table_names(place))


def point_files(path: PathLike, sinks: PathLike | None) -> list[str]:
    """Every file whose content makes the instance, valid or not, in a fixed order."""
    if sinks is not None:
        return instance_files(path, sinks)
    if not (place := Place.at(path)).is_folder():
        return [place.text]
    tables = [(place / name).text for name in _table_names(place)]
    return [file for table in tables for file in dict.fromkeys(instance_files(table, table))]


def find_point_tables(path: PathLike, sinks: PathLike | None) -> tuple[Stored, Stored]:
    place = Place.at(path)
    if sinks is not None:
        return stored_at(place), stored_at(Place.at(sinks))
    if not place.is_folder():
        raise InvalidProblem(
            f"{place}: points come in two tables, as in `oft solve SOURCES SINKS --metric NAME`"
        )
    return _find_table(place, "sources"), _find_table(place, "sinks")


def _find_table(folder: Place, side: str) -> Stored:
    found = [name for name in _table_names(folder) if name.lower().startswith(side)]
    # A workbook beside another table of its side is taken for that table's origin.
    found = [name for name in found if not name.lower().endswith(".xlsx")] or found
    if not found:
        cure = "give tables of other names as two files, as in `oft solve SOURCES SINKS --metric NAME`"
        raise InvalidProblem(f"{folder}: the folder has no {side}.parquet or {side}.csv; {cure}")
    if len(found) > 1:
        raise InvalidProblem(f"{folder}: {' and '.join(found)} could each be the {side}; keep one")
    return stored_at(folder / found[0])


def _table_names(folder: Place) -> list[str]:
    with folder.reading():
        return sorted(filter(POINT_TABLE_NAME.fullmatch, folder.entries()))
