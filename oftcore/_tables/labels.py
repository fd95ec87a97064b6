"""The labels of pandas: a Series or a frame is matched by them, and by position only if it has none.

pandas is imported only where the caller has passed one of its objects.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from oftcore._arrays import I64
from oftcore._tables.faults import BadColumn, listing, warn


def is_pandas(values: Any) -> bool:
    """Whether this is a Series or a frame of pandas."""
    return hasattr(values, "iloc") and type(values.index).__module__.startswith("pandas")


def index_of(*columns: Any) -> Any:
    """The index of the first Series or frame among these, or `None`."""
    return next((column.index for column in columns if is_pandas(column)), None)


def is_default(index: Any) -> bool:
    """Whether this is the index that pandas gives where there are no labels."""
    return index.name is None and (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1)


def as_index(labels: Iterable[Any]) -> Any:
    import pandas as pd

    return labels.to_flat_index() if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)


def aligned(values: Any, name: str, labels: Any, cure: str = "") -> Any:
    """A Series in the order of `labels`. Anything else stays as it is, as does all where those are `None`."""
    if not is_pandas(values) or is_default(values.index):
        return values
    rows = order(values.index, name, labels, cure)
    return values if rows is None else values.iloc[rows]


def by_ids(supply: Any, node_capacity: Any, ids: Any) -> tuple[Any, Any]:
    """The node columns of a new problem, in the order of its `ids`, which may be `None`."""
    columns = {"supply": supply, "node_capacity": node_capacity}
    for name, values in columns.items():
        if not is_pandas(values):
            continue
        if ids is not None:
            own = ids.to_pylist() if hasattr(ids, "to_pylist") else ids
            # A column of the same frame as the ids shares their index.
            index = index_of(ids)
            is_beside = matches(values, index) and (values.index.equals(index) or not matches(values, own))
            columns[name] = aligned(values, name, index if is_beside else own)
        elif name == "supply" or not is_pandas(supply) or matches(values, range(len(values))):
            columns[name] = by_number(values, name, len(values), "node")
        else:
            columns[name] = aligned(values, name, columns["supply"].index)
    return columns["supply"], columns["node_capacity"]


def by_number(values: Any, name: str, count: int, what: str) -> Any:
    """For nodes or edges that have only numbers: a Series that is indexed by those, in their order."""
    if not is_pandas(values) or is_default(values.index):
        return values
    if (rows := _places(values.index, range(count))) is None:
        return values
    is_column = values.index.name is None and getattr(values, "name", None) is not None
    if is_column and (rows != np.arange(count)).any():  # perhaps of a frame that was sorted
        cure = f"to go by position, give `.to_numpy()`; to settle it, `.rename_axis({what!r})`"
        warn(f"{name}: the index of the Series is out of order, and was taken as {what} numbers; {cure}")
    return values.iloc[rows]


def order(index: Any, name: str, labels: Any, cure: str = "") -> I64 | None:
    """Where each of `labels` stands in `index`, or `None` to go by position.

    Raises `BadColumn` if both sides have labels and those differ.
    """
    if labels is None or is_default(index):
        return None
    labels = as_index(labels)
    if as_index(index).equals(labels):
        return None
    if (rows := _places(index, labels)) is not None:
        return rows
    if is_default(labels) or (index.name is None and index.equals(as_index(range(len(index))))):
        return None
    index = as_index(index)
    faults = [
        f"{verb} {listing(found[:3].tolist(), len(found))}"
        for verb, found in (
            ("it has the unknown", index[~index.isin(labels)]),
            ("it lacks", labels[~labels.isin(index)]),
            ("it repeats", index[index.duplicated()].unique()),
            ("more than one place is open to", labels[labels.duplicated()].unique()),
        )
        if len(found)
    ]
    cure = f"{cure}to go by position, give `.to_numpy()`"
    raise BadColumn(name, None, f"its labels do not match: {', and '.join(faults)}; {cure}")


def matches(values: Any, labels: Any) -> bool:
    """Whether this is a Series with just these labels, in any order."""
    if labels is None or not is_pandas(values):
        return False
    return as_index(values.index).equals(as_index(labels)) or _places(values.index, labels) is not None


def _places(index: Any, labels: Any) -> I64 | None:
    """`None` unless the two have the same labels, each once."""
    index, labels = as_index(index), as_index(labels)
    if len(index) != len(labels) or not (index.is_unique and labels.is_unique):
        return None
    rows = index.get_indexer(labels)
    if (rows < 0).any() and (texts := index.astype(str)).is_unique and labels.astype(str).is_unique:
        rows = texts.get_indexer(labels.astype(str))  # beside strings, a problem keeps other ids as text
    return None if (rows < 0).any() else rows
