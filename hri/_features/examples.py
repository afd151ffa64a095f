"""Every kind of input to `project` and the indexer, as blocks of features."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, product
from numbers import Number
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri._features.blocks import BLOCK_FEATURES, FeatureBlock, grouped, place_in_row, row_of
from hri._features.column_rules import ColumnKind, ColumnRules, as_number, categories_in, is_category
from hri._features.table_features import table_blocks
from hri._input import frames, tables
from hri._input.batches import as_column
from hri._input.columns import ArrayColumn, ListColumn
from hri._input.keys import Coder
from hri._input.rows import check_weights
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.messages import BAD_VALUE, Fault, brief, fault_in
from hri._util.typing import Array, ColumnName, Frame, Indices
from hri.combined import Combined

if TYPE_CHECKING:
    from scipy.sparse import sparray

Examples: TypeAlias = "Iterable[Iterable[object]] | Frame | sparray"


def _features(row: object, number: int, numbers: str | None, names: Sequence[ColumnName] | None) -> list[object]:
    """A row as keys and `(key, value)` pairs."""
    if isinstance(row, Mapping):
        return list(row.items())
    if frames.library(row) == "pandas" and hasattr(row, "items"):
        return list(row.items())
    if isinstance(row, str | bytes):
        raise TypeError(f"row {number}: a bare string is not a list of tokens. Split it, as hri.tokenize does.")
    if not isinstance(row, Iterable) or isinstance(row, Combined):
        raise TypeError(f"row {number} is {brief(row)}, not a list of features or a dict. Put it in a list.")
    features = list(row)
    if features and numbers != "keys" and all(isinstance(item, Number | np.bool_) for item in features):
        if numbers is None or isinstance(row, set | frozenset):
            raise ValueError(
                f"row {number} is a list of numbers. Say what they are: numbers='keys' or numbers='weights'."
            )
        return list(zip(names, features, strict=True) if names and len(names) == len(features) else enumerate(features))
    return features


def _entries(feature: object, kinds: Mapping[ColumnName, ColumnKind]) -> list[tuple[object, object]]:
    """The keys and weights of one key, or of one pair of a name and a value."""
    if not isinstance(feature, tuple) or isinstance(feature, Combined):
        return [(feature, 1)]
    if len(feature) != 2:
        raise ValueError(Fault("it is no (key, weight) pair.", "Use hri.combine."))
    name, value = feature
    kind = kinds.get(name) if kinds and (type(name) is str or isinstance(name, Hashable)) else None
    if value is None:
        return []
    if type(value) is str and kind != "number":
        return [(feature, 1)]
    if kind == "number":
        return [(name, as_number(value))]
    if kind == "category" or is_category(value):
        return [((name, key), 1) for key in categories_in(value, is_asked_for=kind == "category")]
    return [(name, value)]


def _crossed(features: list[object], cross: Sequence[ColumnName]) -> list[tuple[object, object]]:
    pairs = [pair for pair in features if type(pair) is tuple and len(pair) == 2]
    choices = [
        [(name, key) for each, cell in pairs if each == name for key in categories_in(cell, True)] for name in cross
    ]
    return [(tuple(chain.from_iterable(choice)), 1) for choice in product(*choices)]


def _from_rows(first: int, rows: list[object], coder: Coder, numbers: str | None, rules: ColumnRules) -> FeatureBlock:
    kinds: dict[ColumnName, ColumnKind] = {**rules.kinds, **dict.fromkeys(rules.categorical, "category")}
    entries: list[tuple[object, object]] = []
    ends = []
    for number, row in enumerate(rows, first):
        feature: object = None
        features = _features(row, number, numbers, rules.names)
        try:
            for feature in features:
                entries += _entries(feature, kinds)
            for feature in rules.crosses:
                entries += _crossed(features, feature)
        except BAD_VALUE as error:
            place_in_row(error, number, f"feature {brief(feature)}")
            raise
        ends.append(len(entries))
    keys, weights = [key for key, _ in entries], [weight for _, weight in entries]
    try:
        codes = ListColumn(keys).codes(coder)[:]
        return FeatureBlock.of_codes(
            codes, check_weights(ListColumn(weights), integral=False), np.array(ends, np.int64)
        )
    except BAD_VALUE as error:
        place_in_row(
            error, first + row_of(ends, fault_in(error).row), f"feature {brief(keys[fault_in(error).row or 0])}"
        )
        raise


def _from_entries(first: int, columns: Indices, values: Array, ends: Indices) -> FeatureBlock:
    row_ends = ends.astype(np.int64)
    try:
        weights = check_weights(ArrayColumn(values), integral=False)
    except BAD_VALUE as error:
        place_in_row(
            error, first + row_of(row_ends, fault_in(error).row), f"feature {columns[fault_in(error).row or 0]}"
        )
        raise
    return FeatureBlock.of_codes(columns.astype(np.uint64), weights, row_ends)


def _from_sparse(matrix: sparray) -> Iterator[FeatureBlock]:
    matrix = matrix.tocsr()
    if matrix.dtype == bool and not matrix.has_canonical_format:  # True plus True is True.
        matrix = matrix.copy()
        matrix.sum_duplicates()
    for rows in chunked(matrix.shape[0], max(1, BLOCK_FEATURES * matrix.shape[0] // max(1, matrix.nnz))):
        bounds = matrix.indptr[rows.start : rows.stop + 1]
        stored = slice(bounds[0], bounds[-1])
        yield _from_entries(rows.start, matrix.indices[stored], matrix.data[stored], bounds[1:] - bounds[0])


def _from_dense(matrix: Array) -> Iterator[FeatureBlock]:
    for rows in chunked(len(matrix), max(1, BLOCK_FEATURES // max(1, matrix.shape[1]))):
        part = matrix[rows] if isinstance(matrix, np.ma.MaskedArray) else np.asarray(matrix[rows])
        stored = (np.asarray(part) != 0) | getattr(part, "mask", False)  # A masked entry stays, to be refused.
        yield _from_entries(rows.start, np.nonzero(stored)[1], part[stored], np.cumsum(stored.sum(axis=1)))


def _is_sparse(rows: object) -> bool:
    return hasattr(type(rows), "tocsr")


def is_matrix(rows: object) -> bool:
    return _is_sparse(rows) or (isinstance(rows, np.ndarray) and rows.dtype.kind in "biufc")


def _from_matrix(matrix: Array | sparray) -> Iterator[FeatureBlock]:
    if matrix.ndim != 2:
        raise ValueError(f"a matrix needs two dimensions, got {matrix.shape}. For one row, use reshape(1, -1).")
    return _from_sparse(matrix) if _is_sparse(matrix) else _from_dense(matrix)


def _renamed(blocks: Iterator[FeatureBlock], names: Sequence[ColumnName], coder: Coder) -> Iterator[FeatureBlock]:
    """A matrix's codes are its columns' numbers."""
    codes = ListColumn(names).codes(coder)[:]
    return (replace(block, codes=codes[block.codes]) for block in blocks)


def feature_blocks(rows: Examples, coder: Coder, numbers: str | None, rules: ColumnRules) -> Iterator[FeatureBlock]:
    checks.one_of("numbers", numbers, (None, "keys", "weights"))
    has_categories = rules.asks_for_categories or (rules.names is not None and "category" in rules.kinds.values())
    if _is_sparse(rows) and has_categories:
        raise ValueError(
            "a sparse matrix holds only weights, and some columns are categories. Pass a table or an array."
        )
    is_array_of_columns = isinstance(rows, np.ndarray) and rows.ndim == 2 and numbers != "keys"
    if _is_sparse(rows) or (is_matrix(rows) and numbers != "keys" and not (has_categories and is_array_of_columns)):
        yield from _from_matrix(rows) if rules.names is None else _renamed(_from_matrix(rows), rules.names, coder)
    elif tables.is_frame(rows) or (isinstance(rows, np.ndarray) and is_array_of_columns):
        yield from table_blocks(rows, coder, rules)
    elif isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
        raise TypeError(f"rows must be a list of rows, a table or a matrix, got {brief(rows)}. For one, use [row].")
    else:
        for first, group in grouped(as_column(rows).items() if frames.library(rows) else rows):
            yield FeatureBlock.of_tokens(group, coder) or _from_rows(first, group, coder, numbers, rules)
