"""The columns of a pandas, Polars or Arrow table, or of a dict."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from hri._hashing.axis import Axis
from hri._ingest import frames
from hri._ingest.batches import BatchView, CombinedBatch, RepeatedBatch
from hri._ingest.elements import Elements, encode
from hri._ingest.keys import as_batch, is_batch, same_length
from hri._ingest.weights import CheckedWeights, weights_of
from hri._util import checks
from hri._util.types import ColumnName, Columns, Frame


def is_frame(value: object) -> TypeGuard[Frame]:
    return bool(frames.library(value)) and len(getattr(value, "shape", ())) == 2


def is_table(value: object) -> TypeGuard[Columns]:
    """Whether this is a frame or a dict of columns. A `Counter` is a dict too, but its values are weights."""
    if isinstance(value, Mapping):
        return bool(value) and all(type(column) is tuple or is_batch(column) for column in value.values())
    return is_frame(value)


def is_in_memory(value: object) -> TypeGuard[Columns]:
    return isinstance(value, Mapping) or is_frame(value)


def column_names(table: Columns) -> list[ColumnName]:
    if isinstance(table, Mapping):
        return list(table)
    if not is_frame(table):
        raise TypeError(
            f"expected a pandas, Polars or Arrow table, or a dict of columns, got a {type(table).__name__}."
        )
    return list(getattr(table, "column_names" if frames.library(table) == "pyarrow" else "columns"))


def column_types(table: Frame) -> list[object]:
    """The library's own type of each column."""
    path = "schema.types" if frames.library(table) == "pyarrow" else "dtypes"
    return list(attrgetter(path)(table))


def column(table: Columns, name: ColumnName, wrap: Callable[[Any], BatchView] = as_batch) -> BatchView:
    names = column_names(table)
    if name not in names:
        raise KeyError(f"the table has no column {name!r}. It has {', '.join(map(repr, names))}.")
    if names.count(name) > 1:
        raise ValueError(f"the table has {names.count(name)} columns named {name!r}. Rename all but one.")
    values = table[name]
    if type(values) is tuple:
        return wrap(values)
    if isinstance(values, Mapping | set | frozenset) or not is_batch(values):
        raise TypeError(f"column {name!r} must be a list or an array, got a {type(values).__name__}.")
    return wrap(values)


def _select(table: Columns, names: Sequence[ColumnName]) -> list[BatchView]:
    """A batch for each name. `"a+b"` combines two columns, unless a column is so named."""
    known = column_names(table)
    groups: list[Sequence[ColumnName]] = []
    for name in names:
        groups.append(name.split("+") if isinstance(name, str) and name not in known else [name])
    used = dict.fromkeys(name for group in groups for name in group)
    columns = {name: column(table, name) for name in used}
    same_length({f"column {name!r}": batch for name, batch in columns.items()})
    parts = [[columns[name] for name in group] for group in groups]
    return [batches[0] if len(batches) == 1 else CombinedBatch(batches) for batches in parts]


def names_of_keys(axes: Sequence[Axis], table: object, columns: Sequence[ColumnName] | None) -> Sequence[ColumnName]:
    if columns is None:
        columns = [axis.name for axis in axes]
    elif isinstance(columns, str):
        columns = [columns]
    if len(columns) != len(axes) or any(name is None for name in columns):
        known = f" from {', '.join(map(repr, column_names(table)))}" if is_in_memory(table) else ""
        raise ValueError(
            f"add_table needs a column for each of {len(axes)} axes, got {list(columns)}. Name the axes, "
            f"or pass columns=[...]{known}."
        )
    return columns


class TableRows(NamedTuple):
    elements: Elements
    weights: CheckedWeights
    skipped: int
    others: Sequence[BatchView] = ()


def to_write(
    axes: Sequence[Axis],
    table: Columns,
    weight: ColumnName,
    columns: Sequence[ColumnName] | None,
    missing: str,
    whole: bool,
    first: int = 0,
    others: Mapping[ColumnName, BatchView] | None = None,
) -> TableRows:
    """The arguments of `Sketch.add_table`, checked. Messages number the rows from `first`.

    `others` are more of the table's columns, in which a row can be missing too.
    """
    others = others or {}
    checks.one_of("missing", missing, ("raise", "skip"))
    names = names_of_keys(axes, table, columns)
    if not isinstance(weight, Hashable):
        raise TypeError(f"weight must be the name of a column, got a {type(weight).__name__}.")
    keys = _select(table, names)
    weights = RepeatedBatch(1, len(keys[0])) if weight is None else column(table, weight)
    named = zip((*names, weight, *others), (*keys, weights, *others.values()), strict=True)
    rows = same_length({f"column {name!r}": batch for name, batch in named})
    if missing == "skip":
        gaps = np.logical_or.reduce([batch.missing() for batch in (*keys, weights, *others.values())])
        if gaps.any():
            kept = np.flatnonzero(~gaps)
            elements = encode(axes, [batch.take(kept) for batch in keys], first + kept)
            checked = weights_of(weights.take(kept), whole, first + kept)
            return TableRows(elements, checked, rows - len(kept), [batch.take(kept) for batch in others.values()])
    return TableRows(encode(axes, keys, first), weights_of(weights, whole, first), 0, list(others.values()))
