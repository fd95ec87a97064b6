"""The settings of a run, from its flags and its config file."""

import difflib
import itertools
import math
import os
import tomllib
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from oftcore import Options
from pipeline import core
from pipeline.core import absolute, is_url
from pipeline.errors import Refused, one_line
from pipeline.jobs import Reading
from pipeline.text import storable

_OPTIONS = tuple(each.name for each in fields(Options))
_MOST_SHARDS = 10_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    inputs: list[str]
    out: str
    # One set of options, or one for each combination of a sweep's values.
    variants: list[Options]
    swept: tuple[str, ...]
    # With this node table, each input is an edge table.
    nodes: str | None = None
    by: str | None = None
    reading: Reading = field(default_factory=Reading)
    no_flows: bool = False
    dry_run: bool = False
    workers: int | None = None
    split: int | None = None
    memory: int | None = None
    retries: int = 2
    scheduler: str | None = None
    scheduler_file: str | None = None
    worker_timeout: float = 60.0
    dashboard: int | None = None

    @property
    def own_cluster(self) -> bool:
        return not (self.scheduler or self.scheduler_file)

    def option_values(self) -> dict[str, Any]:
        """Each option's value, or its list of values, as a config file would give them."""
        swept = {
            name: list(dict.fromkeys(getattr(each, name) for each in self.variants)) for name in self.swept
        }
        return asdict(self.variants[0]) | swept | {"no_flows": self.no_flows}


_READING = ("column", "encoding", "decimal", "undirected", "metric", "coordinates")
_OWN = [each.name for each in fields(Settings) if each.name not in ("variants", "swept", "reading")]
_KEYS = (*_OWN, *_READING, *_OPTIONS)


def load_settings(flags: dict[str, Any], config: str | None = None, needs_out: bool = True) -> Settings:
    """Check and merge the settings. A flag that is `None` was not given; any other wins over the file."""
    values = _read(config) if config else {}
    given = {name: value for name, value in flags.items() if value is not None}
    if "scheduler" in given or "scheduler_file" in given:
        values = {name: value for name, value in values.items() if not name.startswith("scheduler")}
    columns = _columns(values.pop("column", [])) | _columns(given.pop("column", []))
    values |= _with_absolute_paths(given, "")
    if not values.get("inputs"):
        raise Refused("no input: name an instance, a folder of instances or a glob")
    if needs_out and not values.get("out"):
        raise Refused("no run folder: give --out")
    variants, swept = sweep({name: values.pop(name) for name in _OPTIONS if name in values})
    if "memory" in values:
        values["memory"] = _bytes(values["memory"])
    reading = _reading(columns, *(values.pop(name, None) for name in _READING[1:]))
    settings = Settings(variants=variants, swept=swept, reading=reading, out=values.pop("out", ""), **values)
    _check(settings)
    return settings


def sweep(values: dict[str, Any]) -> tuple[list[Options], tuple[str, ...]]:
    """The options for each combination of the listed values, and the names that have several."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in values.items()}
    for name, listed in lists.items():
        if not listed:
            raise Refused(f"{name} is an empty list, which gives no jobs")
    try:
        combinations = itertools.product(*lists.values())
        every = [Options.from_keywords(dict(zip(lists, each, strict=True))) for each in combinations]
    except (TypeError, ValueError) as error:
        raise Refused(str(error)) from error
    variants = list(dict.fromkeys(map(_in_column_types, every)))
    return variants, tuple(name for name in lists if len({getattr(each, name) for each in variants}) > 1)


def _in_column_types(options: Options) -> Options:
    """TOML tells 1 from 1.0 and from true, and a job's id and row must not."""
    values = asdict(options)
    # A row holds the amount as a float64, which would change a larger whole number.
    _require((values.get("amount") or 0) < 2**53, "amount", "below 2^53", values.get("amount"))
    for each in fields(Options):
        if each.type == int | None:
            _require((values[each.name] or 0) < 2**63, each.name, "below 2^63", values[each.name])
        for kind in (bool, float):
            if values[each.name] is not None and each.type in (kind, kind | None):
                values[each.name] = kind(values[each.name])
    return Options(**values)


def _columns(given: Any) -> dict[str, str]:
    """From `ROLE=NAME`, a list of those, or a config's table."""
    if isinstance(given, dict):
        _require(all(isinstance(name, str) for name in given.values()), "column", "a table of names", given)
        return given
    columns: dict[str, str] = {}
    for each in given if isinstance(given, list) else [given]:
        _require(isinstance(each, str) and "=" in each, "column", "ROLE=NAME, as in cost=price", each)
        role, _, name = each.partition("=")
        if columns.setdefault(role.strip(), name) != name:
            raise Refused(f"the column of {role} is given twice")
    return columns


def _reading(
    columns: dict[str, str], encoding: Any, decimal: Any, undirected: Any, metric: Any, coordinates: Any
) -> Reading:
    _require(isinstance(encoding, str | None), "encoding", "a name such as cp1252", encoding)
    _require(isinstance(undirected, bool | None), "undirected", "true or false", undirected)
    if columns or encoding is not None or decimal is not None:
        try:
            core.checked_reading(columns, encoding, decimal)
        except ValueError as error:
            raise Refused(str(error)) from error
    pairs = tuple(storable(f"{role}={name}") for role, name in sorted(columns.items()))
    _require(metric in (None, *core.METRICS), "metric", f"one of {', '.join(core.METRICS)}", metric)
    if coordinates is not None and not metric:
        raise Refused("coordinates needs a metric, which says that the tables hold points")
    return Reading(pairs, encoding, decimal, bool(undirected), metric, _coordinates(coordinates))


def _coordinates(given: Any) -> tuple[str, ...]:
    """From `A,B,C`, or a config's list."""
    if given is None:
        return ()
    listed = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    are_names = isinstance(listed, list) and all(isinstance(name, str) and name for name in listed)
    _require(
        are_names and 0 < len(listed) == len(set(listed)),
        "coordinates",
        "distinct column names, as in A,B",
        given,
    )
    return tuple(map(storable, listed))


def _read(config: str) -> dict[str, Any]:
    try:
        with open(config, "rb") as file:
            data = file.read()
        # Windows PowerShell saves text as UTF-16.
        written = tomllib.loads(data.decode(core.marked_encoding(data) or "utf-8"))
    except (OSError, ValueError) as error:
        raise Refused(f"cannot read {config}: {one_line(error)}") from error
    values: dict[str, Any] = {}
    for key, value in written.items():
        name = "column" if key == "columns" else key.replace("-", "_")
        if name not in _KEYS:
            hint = "".join(f" (did you mean {near}?)" for near in difflib.get_close_matches(name, _KEYS, 1))
            raise Refused(f"{config}: unknown key {key!r}{hint}; the keys are {', '.join(_KEYS)}")
        if name in values:
            raise Refused(f"{config}: {name} is given twice")
        values[name] = value
    return _with_absolute_paths(values, os.path.dirname(os.path.abspath(config)))


def _with_absolute_paths(values: dict[str, Any], base: str) -> dict[str, Any]:
    def resolved(name: str, path: Any) -> str:
        _require(isinstance(path, str) and path != "", name, "a path", path)
        return absolute(path, base)

    values = values | {
        name: resolved(name, values[name]) for name in ("out", "nodes", "scheduler_file") if name in values
    }
    if "inputs" in values:
        listed = values["inputs"] if isinstance(values["inputs"], list) else [values["inputs"]]
        values["inputs"] = [resolved("each of inputs", path) for path in listed]
    return values


def _bytes(value: Any) -> int:
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(value) if type(value) in (str, int, float) else 0
    except (ValueError, OverflowError):
        size = 0
    _require(size > 1, "memory", "a size such as 16GB", value)
    return size


def _check(settings: Settings) -> None:
    for name, least, most in (
        ("workers", 1, math.inf),
        ("split", 1, _MOST_SHARDS),
        ("retries", 0, math.inf),
        ("dashboard", 0, 65535),
    ):
        value = getattr(settings, name)
        wanted = f"a whole number from {least}" + (f" to {most}" if most < math.inf else "")
        _require(value is None or (type(value) is int and least <= value <= most), name, wanted, value)
    timeout = settings.worker_timeout
    _require(type(timeout) in (int, float) and timeout > 0, "worker_timeout", "seconds above 0", timeout)
    for name in ("no_flows", "dry_run"):
        _require(isinstance(getattr(settings, name), bool), name, "true or false", getattr(settings, name))
    by = settings.by
    _require(by is None or (isinstance(by, str) and by == storable(by) != ""), "by", "a column's name", by)
    _require(isinstance(settings.scheduler, str | None), "scheduler", "an address", settings.scheduler)
    _require(not is_url(settings.scheduler_file or ""), "scheduler_file", "a path", settings.scheduler_file)
    if settings.split and (other := {each.method for each in settings.variants} - {"exact"}):
        raise Refused(f"split needs the method exact, not {min(other)}")
    for name, value in (("by", by), ("undirected", settings.reading.undirected)):
        if value and settings.reading.metric:
            raise Refused(f"metric does not go with {name}")
    if settings.split and by:
        raise Refused("split does not go with by: write each scenario's edges as a table of their own")
    if settings.scheduler and settings.scheduler_file:
        raise Refused("give scheduler or scheduler_file, not both")
    if settings.dashboard is not None and not settings.own_cluster:
        raise Refused("an existing cluster has its own dashboard; leave out dashboard")


def _require(holds: bool, name: str, wanted: str, value: Any) -> None:
    if not holds:
        raise Refused(f"{name} must be {wanted}, not {value!r}")
