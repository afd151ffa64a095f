"""The columns of a pandas, Polars or Arrow table, or of a dict."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from hri import checks
from hri.axes import Axis
from hri.inputs.elements import Elements, encode, weights_of
from hri.inputs.weights import Weights
from hri.keys import Batch, as_batch, frames, is_batch
from hri.keys.batches import CombinedBatch, Repeated
from hri.keys.intake import same_length


def is_frame(value: Any) -> bool:
    return bool(frames.library(value)) and len(getattr(value, "shape", ())) == 2


def column_names(table: Any) -> list[Any]:
    if isinstance(table, Mapping):
        return list(table)
    if not is_frame(table):
        raise TypeError(
            f"expected a pandas, Polars or Arrow table, or a dict of columns, got a {type(table).__name__}."
        )
    return list(table.column_names if frames.library(table) == "pyarrow" else table.columns)


def column(table: Any, name: Any) -> Batch:
    names = column_names(table)
    if name not in names:
        raise KeyError(f"the table has no column {name!r}. It has {', '.join(map(repr, names))}.")
    if names.count(name) > 1:
        raise ValueError(f"the table has {names.count(name)} columns named {name!r}. Rename all but one.")
    values = table[name]
    if isinstance(values, Mapping | set | frozenset) or not (type(values) is tuple or is_batch(values)):
        raise TypeError(f"column {name!r} must be a list or an array, got a {type(values).__name__}.")
    return as_batch(values)


def select(table: Any, names: Sequence[Any]) -> list[Batch]:
    """A batch for each name. `"a+b"` combines two columns, unless a column is so named."""
    known = column_names(table)
    groups = [name.split("+") if isinstance(name, str) and name not in known else [name] for name in names]
    columns = {name: column(table, name) for name in dict.fromkeys(n for group in groups for n in group)}
    same_length(list(columns.values()), [f"column {name!r}" for name in columns])
    return [columns[g[0]] if len(g) == 1 else CombinedBatch([columns[name] for name in g]) for g in groups]


def to_write(
    axes: Sequence[Axis], table: Any, weight: Any, columns: Sequence[Any] | None, missing: str, whole: bool
) -> tuple[Elements, Weights, int]:
    """A table's rows and weights, and how many rows were skipped."""
    checks.one_of("missing", missing, ("raise", "skip"))
    names = [axis.name for axis in axes] if columns is None else [columns] if isinstance(columns, str) else columns
    if len(names) != len(axes) or any(name is None for name in names):
        raise ValueError(
            f"add_table needs a column for each of {len(axes)} axes, got {list(names)}. Name the axes, "
            f"or pass columns=[...] from {', '.join(map(repr, column_names(table)))}."
        )
    if not isinstance(weight, Hashable):
        raise TypeError(f"weight must be the name of a column, got a {type(weight).__name__}.")
    batches = select(table, names)
    batches.append(Repeated(1, len(batches[0])) if weight is None else column(table, weight))
    rows = same_length(batches, [f"column {name!r}" for name in (*names, weight)])
    if missing == "skip":
        gaps = np.logical_or.reduce([batch.missing() for batch in batches])
        if gaps.any():
            kept = np.flatnonzero(~gaps)
            batches = [batch.take(kept) for batch in batches]
            return encode(axes, batches[:-1], kept), weights_of(batches[-1], whole, kept), rows - len(kept)
    return encode(axes, batches[:-1]), weights_of(batches[-1], whole), 0
