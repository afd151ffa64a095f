"""The features of a table's rows, a column at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hri._features.blocks import BLOCK_FEATURES, FeatureBlock, place_in_row
from hri._features.column_rules import (
    ColumnKind,
    ColumnRules,
    as_number,
    categories_in,
    is_category,
    is_several,
    kind_of_type,
)
from hri._input import tables
from hri._input.columns import ArrayColumn, Column, CombinedColumn, ListColumn, RepeatedColumn
from hri._input.keys import Coder
from hri._input.rows import check_weights
from hri._kernel.common import FLAT
from hri._util.arrays import chunked
from hri._util.messages import BAD_VALUE, amend, fault_in
from hri._util.typing import Array, ColumnName, Float64s, Frame, Int64s, Uint64s


@dataclass(frozen=True)
class TypedColumn:
    name: ColumnName
    values: Column
    kind: ColumnKind  # This is what its type says.


@dataclass(frozen=True)
class _Categories:
    """The keys of a column's categories, and the row of each, in order."""

    rows: Int64s
    keys: Column


@dataclass(frozen=True)
class _Entries:
    rows: Int64s
    codes: Uint64s
    weights: Float64s


def typed_columns(table: Frame | Array, names: Sequence[ColumnName] | None = None) -> list[TypedColumn]:
    """With `names`, the columns take those in place of their own."""
    if isinstance(table, np.ndarray):
        array = table if isinstance(table, np.ma.MaskedArray) else np.asarray(table)
        own = [
            TypedColumn(axis_index, ArrayColumn(column), kind_of_type(array.dtype))
            for axis_index, column in enumerate(array.T)
        ]
    else:
        pairs = zip(tables.column_names(table), tables.column_types(table), strict=True)
        own = [TypedColumn(name, tables.column(table, name), kind_of_type(kind)) for name, kind in pairs]
    if names is None:
        return own
    return [TypedColumn(name, column.values, column.kind) for name, column in zip(names, own, strict=True)]


def name_of(asked: ColumnName, names: Sequence[ColumnName]) -> ColumnName:
    """A name wins over a position."""
    if asked in names:
        return asked
    if isinstance(asked, int | np.integer) and 0 <= asked < len(names):
        return names[int(asked)]
    raise ValueError(f"categorical or crosses names {asked!r}, and the columns are {', '.join(map(repr, names))}.")


def _categories(values: Column, rows: Int64s, coder: Coder, is_asked_for: bool) -> _Categories:
    """`rows` are those of the `values` to look at. None of them is missing."""
    chosen = values if len(rows) == len(values) else values.take(rows)
    if _are_all_keys(chosen, coder):
        return _Categories(rows, chosen)
    lists = []
    for row, cell in zip(rows.tolist(), chosen.items(), strict=True):
        try:
            lists.append(categories_in(cell, is_asked_for))
        except BAD_VALUE as error:
            amend(error, row=row)
            raise
    return _Categories(np.repeat(rows, list(map(len, lists))), ListColumn([key for keys in lists for key in keys]))


def _are_all_keys(values: Column, coder: Coder) -> bool:
    """A tuple would pass for one combined key, and in a cell it is several categories."""
    try:
        return values.codes(coder).nesting == FLAT or not any(map(is_several, values.items()))
    except BAD_VALUE:
        return False


def _entries_of(names: Sequence[ColumnName], parts: Sequence[_Categories], coder: Coder) -> _Entries:
    """The parts have the same rows. An entry's key combines each name with its value."""
    rows = parts[0].rows
    batches = [
        batch for name, part in zip(names, parts, strict=True) for batch in (RepeatedColumn(name, len(rows)), part.keys)
    ]
    return _Entries(rows, CombinedColumn(batches).codes(coder)[:], np.ones(len(rows)))


def _paired(parts: list[_Categories], other: _Categories) -> list[_Categories]:
    """Every choice so far beside every category that `other` has in the same row."""
    rows = parts[0].rows
    if np.array_equal(rows, other.rows) and np.diff(rows).all():
        return [*parts, other]
    starts, stops = other.rows.searchsorted(rows), other.rows.searchsorted(rows, side="right")
    left = np.repeat(np.arange(len(rows)), stops - starts)
    right = np.arange(len(left)) + (stops - np.cumsum(stops - starts))[left]
    return [
        *(_Categories(rows[left], part.keys.take(left)) for part in parts),
        _Categories(rows[left], other.keys.take(right)),
    ]


def _numbers(name: ColumnName, values: Column, rows: Int64s, coder: Coder, reads_text: bool) -> _Entries:
    chosen = values if len(rows) == len(values) else values.take(rows)
    try:
        weights = check_weights(_read_as_numbers(chosen) if reads_text else chosen, integral=False)
    except BAD_VALUE as error:
        amend(error, row=int(rows[fault_in(error).row or 0]))
        raise
    return _Entries(rows, RepeatedColumn(name, len(rows)).codes(coder)[:], weights)


def _read_as_numbers(values: Column) -> Column:
    numbers = []
    for row, value in enumerate(values.items()):
        try:
            numbers.append(as_number(value))
        except BAD_VALUE as error:
            amend(error, row=row)
            raise
    return ListColumn(numbers)


def _present(values: Column) -> Int64s:
    return np.flatnonzero(~values.missing()).astype(np.int64)


def _of_column(column: TypedColumn, kind: ColumnKind | None, coder: Coder, is_asked_for: bool) -> list[_Entries]:
    """`kind` overrules the column's own. A missing value adds nothing, but a column of numbers may have none."""
    name, values = column.name, column.values
    if column.kind == "number" and kind != "category":
        return [_numbers(name, values, np.arange(len(values), dtype=np.int64), coder, reads_text=False)]
    rows = _present(values)
    if kind == "number":
        return [_numbers(name, values, rows, coder, reads_text=True)]
    if "category" in (kind, column.kind):
        return [_entries_of([name], [_categories(values, rows, coder, is_asked_for)], coder)]
    are_categories = np.fromiter(map(is_category, values.items()), bool, len(values))[rows]
    return [
        _entries_of([name], [_categories(values, rows[are_categories], coder, is_asked_for)], coder),
        _numbers(name, values, rows[~are_categories], coder, reads_text=False),
    ]


def _in_rows(entries: list[_Entries], count: int) -> FeatureBlock:
    """Within a row, features keep the order of their columns."""
    if all(np.array_equal(each.rows, np.arange(count)) for each in entries) and entries:
        codes = np.column_stack([each.codes for each in entries]).ravel()
        weights = np.column_stack([each.weights for each in entries]).ravel()
        return FeatureBlock.of_codes(codes, weights, np.arange(1, count + 1, dtype=np.int64) * len(entries))
    rows = np.concatenate([np.zeros(0, np.int64), *(each.rows for each in entries)])
    order = np.argsort(rows, kind="stable")
    codes = np.concatenate([np.zeros(0, np.uint64), *(each.codes for each in entries)])[order]
    weights = np.concatenate([np.zeros(0), *(each.weights for each in entries)])[order]
    return FeatureBlock.of_codes(codes, weights, np.cumsum(np.bincount(rows, minlength=count), dtype=np.int64))


def table_blocks(table: Frame | Array, coder: Coder, rules: ColumnRules) -> Iterator[FeatureBlock]:
    columns = {column.name: column for column in typed_columns(table, rules.names)}
    asked = {name_of(name, list(columns)) for name in rules.categorical}
    crosses = [[name_of(name, list(columns)) for name in cross] for cross in rules.crosses]
    for rows in chunked(table.shape[0], max(1, BLOCK_FEATURES // max(1, len(columns) + len(crosses)))):
        own = {name: TypedColumn(name, each.values.take(rows), each.kind) for name, each in columns.items()}
        entries, crossed = [], {}
        for name, column in own.items():
            try:
                entries += _of_column(
                    column, "category" if name in asked else rules.kinds.get(name), coder, name in asked
                )
                if any(name in cross for cross in crosses):
                    crossed[name] = _categories(column.values, _present(column.values), coder, is_asked_for=True)
            except BAD_VALUE as error:
                place_in_row(error, rows.start + (fault_in(error).row or 0), f"column {name!r}")
                raise
        for first, *others in crosses:
            parts = reduce(_paired, (crossed[name] for name in others), [crossed[first]])
            entries.append(_entries_of([first, *others], parts, coder))
        yield _in_rows([each for each in entries if len(each.rows)], rows.stop - rows.start)
