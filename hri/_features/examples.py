"""Every kind of input to `project` and the indexer, as blocks of features."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri._features.blocks import BLOCK_FEATURES, FeatureBlock, grouped, row_of
from hri._hashing.codes import Coder
from hri._ingest import frames, tables
from hri._ingest.batches import ArrayBatch, BatchView, CombinedBatch, ListBatch, RepeatedBatch
from hri._ingest.keys import as_batch
from hri._ingest.weights import check_weights
from hri._kernel.combined import Combined
from hri._kernel.dtypes import Array, Float64s, Indices, Uint64s
from hri._util import checks
from hri._util.arrays import steps
from hri._util.problems import BadValue, brief
from hri._util.types import ColumnName, Frame

if TYPE_CHECKING:
    from scipy.sparse import sparray

Examples: TypeAlias = "Iterable[Iterable[object]] | Frame | sparray"

_CATEGORY = str | bytes | datetime.date | np.datetime64 | Combined  # A value of these types is no weight.
# These are how the names of the types of such columns start, in pandas, Polars and Arrow.
_CATEGORY_COLUMNS = ("categor", "dictionary", "enum", "str", "large_", "date", "timestamp", "binary", "null")


def _features(row: object, number: int, numbers: str | None) -> list[object]:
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
        return list(enumerate(features))
    return features


def _from_rows(first: int, rows: list[object], coder: Coder, numbers: str | None) -> FeatureBlock:
    keys, weights, ends = [], [], []
    for number, row in enumerate(rows, first):
        for key in _features(row, number, numbers):
            weight = 1
            if isinstance(key, tuple) and not isinstance(key, Combined):
                if len(key) != 2:
                    raise ValueError(f"row {number}: {brief(key)} is no (key, weight) pair. Use hri.combine.")
                if not isinstance(key[1], _CATEGORY):  # Otherwise the pair itself is the key.
                    key, weight = key
            if weight is not None:
                keys.append(key)
                weights.append(weight)
        ends.append(len(keys))
    try:
        codes = ListBatch(keys).codes(coder)[:]
        return FeatureBlock.of_codes(codes, check_weights(ListBatch(weights), whole=False), np.array(ends, np.int64))
    except BadValue as error:
        raise error.in_row(first + row_of(ends, error.row), f"feature {brief(keys[error.row or 0])}") from None


def _from_column(name: ColumnName, column: BatchView, type_name: str, coder: Coder) -> tuple[Uint64s, Float64s]:
    """Each row's code and weight. A missing category has the weight 0."""
    codes = RepeatedBatch(name, len(column)).codes(coder)[:].copy()
    if type_name.startswith(_CATEGORY_COLUMNS):
        is_category = is_present = ~column.missing()
    elif type_name == "object":  # Each value speaks for itself, so that a row does not depend on its batch.
        is_present = ~column.missing()
        is_category = is_present & np.array([isinstance(value, _CATEGORY) for value in column.items()])
    else:
        return codes, check_weights(column, whole=False)
    weights = np.zeros(len(column))
    rows = np.flatnonzero(is_category)
    try:
        values = column if is_category.all() else column.take(rows)
        codes[rows] = CombinedBatch([RepeatedBatch(name, len(rows)), values]).codes(coder)[:]
        weights[rows] = 1
        rows = np.flatnonzero(is_present & ~is_category)
        weights[rows] = check_weights(column.take(rows), whole=False)
    except BadValue as error:
        error.row = int(rows[error.row or 0])
        raise
    return codes, weights


def _typed_columns(table: Frame | Array) -> dict[ColumnName, tuple[BatchView, str]]:
    """Each column of a table, or of an array of objects or text, with the name of its type."""
    if isinstance(table, np.ndarray):
        return {number: (ArrayBatch(column), "object") for number, column in enumerate(table.T)}
    pairs = zip(tables.column_names(table), tables.column_types(table), strict=True)
    return {name: (tables.column(table, name), str(kind).lower()) for name, kind in pairs}


def _from_table(table: Frame | Array, coder: Coder) -> Iterator[FeatureBlock]:
    columns = _typed_columns(table)
    for rows in steps(table.shape[0], max(1, BLOCK_FEATURES // max(1, len(columns)))):
        count = rows.stop - rows.start
        codes, weights = np.empty((count, len(columns)), np.uint64), np.empty((count, len(columns)))
        for place, (name, (column, type_name)) in enumerate(columns.items()):
            try:
                codes[:, place], weights[:, place] = _from_column(name, column.take(rows), type_name, coder)
            except BadValue as error:
                raise error.in_row(rows.start + (error.row or 0), f"column {name!r}") from None
        ends = np.arange(1, count + 1, dtype=np.int64) * len(columns)
        yield FeatureBlock.of_codes(codes.ravel(), weights.ravel(), ends)


def _from_entries(first: int, columns: Indices, values: Array, ends: Indices) -> FeatureBlock:
    row_ends = ends.astype(np.int64)
    try:
        weights = check_weights(ArrayBatch(values), whole=False)
    except BadValue as error:
        raise error.in_row(first + row_of(row_ends, error.row), f"feature {columns[error.row or 0]}") from None
    return FeatureBlock.of_codes(columns.astype(np.uint64), weights, row_ends)


def _from_sparse(matrix: sparray) -> Iterator[FeatureBlock]:
    matrix = matrix.tocsr()
    if matrix.dtype == bool and not matrix.has_canonical_format:  # True plus True is True.
        matrix = matrix.copy()
        matrix.sum_duplicates()
    for rows in steps(matrix.shape[0], max(1, BLOCK_FEATURES * matrix.shape[0] // max(1, matrix.nnz))):
        bounds = matrix.indptr[rows.start : rows.stop + 1]
        stored = slice(bounds[0], bounds[-1])
        yield _from_entries(rows.start, matrix.indices[stored], matrix.data[stored], bounds[1:] - bounds[0])


def _from_dense(matrix: Array) -> Iterator[FeatureBlock]:
    for rows in steps(len(matrix), max(1, BLOCK_FEATURES // max(1, matrix.shape[1]))):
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


def feature_blocks(rows: Examples, coder: Coder, numbers: str | None) -> Iterator[FeatureBlock]:
    checks.one_of("numbers", numbers, (None, "keys", "weights"))
    if _is_sparse(rows) or (is_matrix(rows) and numbers != "keys"):
        yield from _from_matrix(rows)
    elif tables.is_frame(rows) or (isinstance(rows, np.ndarray) and rows.ndim == 2 and numbers != "keys"):
        yield from _from_table(rows, coder)
    elif isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
        raise TypeError(f"rows must be a list of rows, a table or a matrix, got {brief(rows)}. For one, use [row].")
    else:
        for first, group in grouped(as_batch(rows).items() if frames.library(rows) else rows):
            yield FeatureBlock.of_tokens(group, coder) or _from_rows(first, group, coder, numbers)
