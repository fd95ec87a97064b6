"""Some edges of a problem that is split over shards, as a problem of their own on all the nodes."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from oftcore._arrays import I32, I64, Numbers
from oftcore._problem import Problem
from oftcore._tables.numbers import joined


class Edges(NamedTuple):
    """`number` is each edge's row in the whole edge table."""

    number: I64
    source: I32
    target: I32
    cost: Numbers
    capacity: Numbers | None
    lower: Numbers | None

    def at(self, places: Any) -> "Edges":
        return Edges(*_taken(self, places))


class Block(NamedTuple):
    """Consecutive edges of a shard, from the number `first` on, as a problem on all the nodes."""

    first: int
    problem: Problem

    def places(self, numbers: I64) -> I64:
        """Where those of the sorted `numbers` stand that belong to this block."""
        low, high = np.searchsorted(numbers, [self.first, self.first + self.problem.edges])
        return numbers[low:high] - self.first

    def edges(self, places: I64) -> Edges:
        columns = (getattr(self.problem, name) for name in Edges._fields[1:])
        return Edges(places + self.first, *_taken(columns, places))


class Shards(Protocol):
    """All the edges of a problem, wherever they are."""

    edges: int
    count: int

    def ask(self, question: Callable[..., Any], listed: I64, *arguments: Any) -> list[Any]:
        """Each shard's `question(shard, its part of listed, *arguments)`, in the order of their edges.

        `listed` holds sorted edge numbers, and a shard is an iterable of its blocks. Questions and answers
        may be pickled, and a question may be asked again of a shard that has been read anew.
        """


class EdgesMissing(Exception):
    """The proof needs every edge whose reduced cost is below `below`."""

    def __init__(self, below: float) -> None:
        super().__init__(below)
        self.below = below


class Excerpt(Problem):
    """Its edges are in the order of their `numbers`."""

    numbers: I64
    # No edge that is left out has a lower reduced cost. `inf` treats the excerpt as the whole problem.
    complete_below = math.inf

    @classmethod
    def of(cls, nodes: Problem, parts: Iterable[Edges] = ()) -> "Excerpt":
        """The nodes of one problem with other edges, which are checked already. An edge may come twice."""
        excerpt = cls.__new__(cls)
        excerpt.__dict__.update(nodes.__dict__)
        excerpt.complete_below, excerpt._unlisted_negative_room = math.inf, 0.0
        every = [Block(0, nodes).edges(np.zeros(0, np.int64)), *parts]
        number = np.concatenate([part.number for part in every])
        order = np.argsort(number, kind="stable")
        number = number[order]
        distinct = np.append(True, number[1:] != number[:-1])[: len(number)]
        excerpt.numbers, order = number[distinct], order[distinct]
        for name in Edges._fields[1:]:
            setattr(excerpt, name, _column([getattr(part, name) for part in every], name, order))
        return excerpt

    @property
    def listing(self) -> Edges:
        return Edges(self.numbers, self.source, self.target, self.cost, self.capacity, self.lower)

    def flow_from(self, other: "Excerpt", flow: Numbers) -> Numbers:
        """A flow on another excerpt, all of whose edges with flow this one has too."""
        used, moved = np.flatnonzero(flow), np.zeros(self.edges, flow.dtype)
        moved[np.searchsorted(self.numbers, other.numbers[used])] = flow[used]
        return moved

    def _require_edges_below(self, reduced_cost: float) -> None:
        if not reduced_cost <= self.complete_below:
            raise EdgesMissing(reduced_cost)


def _taken(columns: Iterable[Any], places: Any) -> list[Any]:
    return [None if column is None else column[places] for column in columns]


def _column(parts: Sequence[Any], name: str, order: I64) -> Any:
    if parts[0] is None:
        return None
    return (np.concatenate(parts) if name in ("source", "target") else joined(parts, name))[order]
