"""Read DIMACS `min`, `max` and `asn` files."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from oftcore._arrays import I64, UNLIMITED, Numbers
from oftcore._errors import InvalidProblem
from oftcore._io.compression import unpacked
from oftcore._io.formats.dimacs_lines import Lines, read_lines
from oftcore._io.places import Place
from oftcore._problem import Problem
from oftcore._tables import arrow, checks
from oftcore._tables.assemble import checked_precision, spread
from oftcore._tables.faults import BadColumn, quoted, refuse, warn
from oftcore._tables.ids import repeats
from oftcore._tables.numbers import joined, numbers, unlimited

# For each kind of problem: its node line and its edge line.
_FORMS = {
    "min": ("n node supply", "a source target lower capacity cost"),
    "max": ("n node s|t", "a source target capacity"),
    "asn": ("n node", "a source target cost"),
}
_NODE_FIELDS = ("node", "source", "target")
_COMMENTS = b"c#%"
# Planning a batch reads every header, so the search for one must end soon.
_MOST_LINES_BEFORE_HEADER = 10**6


@dataclass(frozen=True)
class Header:
    kind: str
    nodes: int
    edges: int


class _Rows:
    """The columns of all node lines or of all edge lines, gathered block by block."""

    def __init__(self, form: str, nodes: int) -> None:
        self.form, self.nodes, self.count = form, nodes, 0
        self._parts: dict[str, list[Numbers]] = defaultdict(list)
        self._line_numbers: list[range | I64] = []

    def add(self, block: Lines) -> None:
        lines = block.only(self.form[0].encode())
        if not len(lines):
            return
        first, last = int(lines.number[0]), int(lines.number[-1])
        self._line_numbers.append(range(first, last + 1) if last - first < len(lines) else lines.number)
        with _naming_lines(self._line_numbers[-1:]):
            for name, field in zip(self.form.split()[1:], lines.fields(self.form), strict=True):
                self._parts[name].append(self._parsed(name, field))
        self.count += len(lines)

    def _parsed(self, name: str, field: Any) -> Numbers:
        if name in _NODE_FIELDS:
            return checks.node_numbers(field, name, self.nodes, first=1)
        if name == "s|t":
            text = field.cast("string")
            refuse(name, ~arrow.matches(text, "s|t"), lambda row: f"{quoted(text[row].as_py())} is neither")
            return np.where(arrow.matches(text, "s"), 1, -1)
        values = arrow.to_numpy(field) if field.type == "int32" else numbers(field, name)
        # Lower bounds are mostly all 0, and then take no memory.
        return values if values.any() else np.broadcast_to(np.int32(0), len(values))

    def take(self, name: str) -> Numbers:
        parts = self._parts.pop(name, [np.empty(0, np.int32)])
        return np.concatenate(parts) if name in _NODE_FIELDS else joined(parts, name)

    def take_listed(self) -> Numbers:
        """The nodes of the node lines, each of which may have only one."""
        listed = self.take("node")
        with self.naming_lines():
            refuse("node", repeats(listed), lambda row: f"node {listed[row] + 1} is listed twice")
        return listed

    def any(self, name: str) -> bool:
        return any(part.any() for part in self._parts[name])

    def naming_lines(self) -> Any:
        return _naming_lines(self._line_numbers)


@contextmanager
def _naming_lines(line_numbers: Sequence[range | I64]) -> Iterator[None]:
    try:
        yield
    except BadColumn as error:
        row = error.row or 0
        for block in line_numbers:
            if row < len(block):
                raise InvalidProblem(f"line {block[row]}, {error.column}: {error.fault}") from None
            row -= len(block)
        raise


@contextmanager
def _blocks(place: Place) -> Iterator[Iterator[Lines]]:
    with unpacked(place) as file, closing(read_lines(file)) as blocks:
        try:
            yield blocks
        except InvalidProblem as error:
            if str(error).startswith(f"{place}: "):
                raise
            raise InvalidProblem(f"{place}{',' if str(error).startswith('line') else ':'} {error}") from None


def read_header(place: Place) -> Header:
    with _blocks(place) as blocks:
        return _find_header(blocks)[0]


def _find_header(blocks: Iterator[Lines]) -> tuple[Header, Lines]:
    """The `p` line, which only comments may precede, and the block that holds it."""
    for lines in blocks:
        content = ~lines.starting(_COMMENTS)
        if content.any():
            words = [word.lower() for word in lines.words(int(content.argmax()))]
            counts = [int(word) for word in words[2:4] if word.isdecimal() and len(word) < 100]
            if len(counts) < 2 or words[0] != "p" or words[1] not in _FORMS:
                lines.refuse(content, "expected the DIMACS header `p min|max|asn NODES EDGES`")
            return Header(words[1], *counts), lines
        if lines.number[-1] > _MOST_LINES_BEFORE_HEADER:
            raise InvalidProblem(f"the first {_MOST_LINES_BEFORE_HEADER:,} lines hold no DIMACS header")
    raise InvalidProblem("the file has no DIMACS header `p min|max|asn NODES EDGES`")


def read_dimacs(place: Place, undirected: bool = False) -> Problem:
    with _blocks(place) as blocks:
        header, first = _find_header(blocks)
        checks.require_room(header.nodes, header.edges)
        nodes, edges = (_Rows(form, header.nodes) for form in _FORMS[header.kind])
        rounding = _stated_precision(first)

        lines: Lines | None = first
        while lines is not None:
            headers = lines.starting(b"p")
            if lines is first:
                headers[headers.argmax()] = False
            lines.refuse(headers, "a second header")
            lines.refuse(~lines.starting(b"pna" + _COMMENTS), "a line must start with c, p, n or a")
            nodes.add(lines)
            edges.add(lines)
            if edges.count > header.edges:
                raise InvalidProblem(f"the file has more edges than the {header.edges:,} of its header")
            if nodes.count > header.nodes:
                nodes.take_listed()  # refuses the node that must be listed twice
            last, lines = lines, next(blocks, None)
        if edges.count < header.edges:
            raise InvalidProblem(
                f"the header says {header.edges:,} edges, but the file has {edges.count:,}; is it cut short?"
            )
        if not last.is_ended and not last.starting(_COMMENTS)[-1]:
            warn(
                f"{place}: the last line has no line end, so the file may be cut short within its last number"
            )
        problem = _assemble(partial(Problem, undirected=undirected), header, nodes, edges)
        problem.supply_precision = max(problem.supply_precision, rounding)
        return problem


def _stated_precision(first: Lines) -> float:
    """Our writer notes in the first line that supplies were stored with fewer digits than float64 has."""
    words = first.words(0)
    if words[:2] != ["c", "supply_precision"] or len(words) != 3:
        return 0.0
    return checked_precision(numbers(arrow.repeated(words[2], 1), "supply_precision"))


def _assemble(make: Callable[..., Problem], header: Header, nodes: _Rows, edges: _Rows) -> Problem:
    listed = nodes.take_listed()
    with nodes.naming_lines():
        if header.kind == "min":
            supply = spread(
                checks.checked(nodes.take("supply"), "supply", len(listed)), listed, header.nodes, 0
            )
    ids = np.arange(1, header.nodes + 1)

    with edges.naming_lines():
        source, target = edges.take("source"), edges.take("target")
        if header.kind == "asn":
            supply = spread(np.ones(len(listed), np.int64), listed, header.nodes, -1)
            refuse("source", supply[source] < 0, lambda row: f"node {source[row] + 1} has no `n` line")
            refuse("target", supply[target] > 0, lambda row: f"node {target[row] + 1} has an `n` line")
            return make(source, target, edges.take("cost"), supply, capacity=1, node_ids=ids)

        capacity = edges.take("capacity")
        if header.kind == "min":
            lower = edges.take("lower") if edges.any("lower") else None
            limits = None if unlimited(capacity).all() else capacity
            return make(source, target, edges.take("cost"), supply, limits, lower, node_ids=ids)

        # A maximum flow is a circulation in which one more edge, from t back to s, pays 1 for each unit.
        role = nodes.take("s|t")
        if sorted(role[:3]) != [-1, 1]:
            raise InvalidProblem("a `max` file needs one line `n NODE s` and one line `n NODE t`")
        return make(
            np.append(source, listed[role < 0]),
            np.append(target, listed[role > 0]),
            np.append(np.zeros(header.edges, np.int64), -1),
            np.zeros(header.nodes, np.int64),
            np.append(capacity, UNLIMITED if capacity.dtype.kind == "i" else np.inf),
            node_ids=ids,
        )
