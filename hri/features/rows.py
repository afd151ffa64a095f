"""Every kind of input, as blocks of rows of coded, weighted features."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from hri import _kernel, checks
from hri._kernel.scalar import Array, Hasher
from hri.arrays import steps
from hri.inputs import tables
from hri.inputs.weights import check_weights
from hri.keys import BadKey, Batch, Combined, as_batch, frames
from hri.keys.batches import ArrayBatch, CombinedBatch, ListBatch, Repeated

_CATEGORY = str | bytes | datetime.date | np.datetime64 | Combined  # A value that is no weight.
ONE = np.ones(1)
BLOCK_FEATURES = 2**18


@dataclass(frozen=True)
class Block:
    """Row r has the features `codes[ids[ends[r - 1] : ends[r]]]`, with weights, or a lone one for all."""

    codes: Array
    ids: Array
    weights: Array
    ends: Array

    @classmethod
    def of_codes(cls, codes: Array, weights: Array, ends: Array) -> "Block":
        firsts, ids = _kernel.factorize([codes])
        return cls(codes[firsts], ids, weights, ends)

    @classmethod
    def of_tokens(cls, rows: list[Any], hasher: Hasher, split: bool = False) -> "Block | None":
        """The fast path, for lists of strings and, with `split`, normalised texts."""
        words = _kernel.Interner()
        if (numbered := words.add_documents(rows, split)) is None:
            return None
        return cls(words.codes(np.arange(len(words), dtype=np.int32), hasher), numbered[0], ONE, numbered[1])


def grouped(rows: Iterable[Any], limit: int = BLOCK_FEATURES) -> Iterator[tuple[int, list[Any]]]:
    """Lists of rows whose lengths add up to about `limit`, each with the number of its first."""
    group: list[Any] = []
    first = size = 0
    # A generator may refill one list or dict for every row.
    for row in (r.copy() if type(r) in (list, dict) else r for r in rows) if isinstance(rows, Iterator) else rows:
        group.append(row)
        size += 8 + (len(row) if hasattr(row, "__len__") else 64)
        if size >= limit:
            yield first, group
            first, group, size = first + len(group), [], 0
    if group:
        yield first, group


def _features(row: Any, place: str, numbers: str | None) -> list[Any]:
    """A row as keys and `(key, value)` pairs."""
    if isinstance(row, Mapping) or (frames.library(row) == "pandas" and hasattr(row, "items")):
        return list(row.items())
    if isinstance(row, str | bytes):
        raise TypeError(f"{place}: a bare string is not a list of tokens. Split it, as hri.tokenize does.")
    if not isinstance(row, Iterable) or isinstance(row, Combined):
        raise TypeError(f"{place} is {checks.brief(row)}, not a list of features or a dict. Put it in a list.")
    features = list(row)
    if features and numbers != "keys" and all(isinstance(item, Number | np.bool_) for item in features):
        if numbers is None or isinstance(row, set | frozenset):
            raise ValueError(f"{place} is a list of numbers. Say what they are: numbers='keys' or numbers='weights'.")
        return list(enumerate(features))
    return features


def _mixed(first: int, rows: list[Any], hasher: Hasher, numbers: str | None) -> Block:
    keys, weights, ends = [], [], []
    for number, row in enumerate(rows, first):
        for key in _features(row, f"row {number}", numbers):
            weight = 1
            if isinstance(key, tuple) and not isinstance(key, Combined):
                if len(key) != 2:
                    raise ValueError(f"row {number}: {checks.brief(key)} is no (key, weight) pair. Use hri.combine.")
                if not isinstance(key[1], _CATEGORY):  # Otherwise the pair itself is the key.
                    key, weight = key
            if weight is not None:
                keys.append(key)
                weights.append(weight)
        ends.append(len(keys))
    try:
        return Block.of_codes(
            ListBatch(keys).codes(hasher)[:], check_weights(ListBatch(weights), False), np.array(ends)
        )
    except BadKey as error:
        at = error.row or 0
        row = first + np.searchsorted(ends, at, side="right")
        raise error.kind(f"row {row}, feature {checks.brief(keys[at])}: {_advice(error)}") from None


def _advice(error: BadKey) -> str:
    return error.reason.replace(", or pass missing='skip' to add_table", "")


def _column(name: Any, column: Batch, kind: str, hasher: Hasher) -> tuple[Array, Array]:
    """Each row's code and weight. A missing category has the weight 0."""
    codes, weights = Repeated(name, len(column)).codes(hasher)[:].copy(), np.zeros(len(column))
    if kind.startswith(("categor", "dictionary", "enum", "str", "large_", "date", "timestamp", "binary", "null")):
        categories = present = ~column.missing()
    elif kind == "object":  # Each value speaks for itself, so that a row does not depend on its batch.
        present = ~column.missing()
        categories = present & np.array([isinstance(value, _CATEGORY) for value in column.items()])
    else:
        return codes, check_weights(column, False)
    try:
        rows = np.flatnonzero(categories)
        values = column if categories.all() else column.take(rows)
        codes[rows], weights[rows] = CombinedBatch([Repeated(name, len(rows)), values]).codes(hasher)[:], 1
        rows = np.flatnonzero(present & ~categories)
        weights[rows] = check_weights(column.take(rows), False)
    except BadKey as error:
        error.row = rows[error.row or 0]
        raise
    return codes, weights


def _columns(table: Any) -> dict[Any, tuple[Batch, str]]:
    """Each column of a table, or of an array of objects or text, with the name of its type."""
    if isinstance(table, np.ndarray):
        return {number: (ArrayBatch(column), "object") for number, column in enumerate(table.T)}
    kinds = table.schema.types if frames.library(table) == "pyarrow" else table.dtypes
    pairs = zip(tables.column_names(table), kinds, strict=True)
    return {name: (tables.column(table, name), str(kind).lower()) for name, kind in pairs}


def _table(table: Any, hasher: Hasher) -> Iterator[Block]:
    columns = _columns(table)
    for rows in steps(table.shape[0], max(1, BLOCK_FEATURES // max(1, len(columns)))):
        shape = (rows.stop - rows.start, len(columns))
        codes, weights = np.empty(shape, np.uint64), np.empty(shape)
        for place, (name, (column, kind)) in enumerate(columns.items()):
            try:
                codes[:, place], weights[:, place] = _column(name, column.take(rows), kind, hasher)
            except BadKey as error:
                raise error.kind(f"row {rows.start + (error.row or 0)}, column {name!r}: {_advice(error)}") from None
        yield Block.of_codes(codes.ravel(), weights.ravel(), np.arange(1, shape[0] + 1) * shape[1])


def _entries(first: int, columns: Array, values: Array, ends: Array) -> Block:
    try:
        return Block.of_codes(
            columns.astype(np.uint64), check_weights(ArrayBatch(values), False), ends.astype(np.int64)
        )
    except BadKey as error:
        row = first + np.searchsorted(ends, error.row or 0, side="right")
        raise error.kind(f"row {row}, feature {columns[error.row]}: {_advice(error)}") from None


def _matrix(matrix: Any) -> Iterator[Block]:
    if hasattr(matrix, "tocsr"):
        matrix = matrix.tocsr()
        for rows in steps(matrix.shape[0], max(1, BLOCK_FEATURES * matrix.shape[0] // max(1, matrix.nnz))):
            bounds = matrix.indptr[rows.start : rows.stop + 1]
            stored = slice(bounds[0], bounds[-1])
            yield _entries(rows.start, matrix.indices[stored], matrix.data[stored], bounds[1:] - bounds[0])
        return
    for rows in steps(len(matrix), max(1, BLOCK_FEATURES // max(1, matrix.shape[1]))):
        part = matrix[rows] if isinstance(matrix, np.ma.MaskedArray) else np.asarray(matrix[rows])
        stored = (np.asarray(part) != 0) | getattr(part, "mask", False)
        yield _entries(rows.start, np.nonzero(stored)[1], part[stored], np.cumsum(stored.sum(axis=1)))


def is_matrix(rows: Any) -> bool:
    return hasattr(type(rows), "tocsr") or (isinstance(rows, np.ndarray) and rows.dtype.kind in "biufc")


def blocks(rows: Any, hasher: Hasher, numbers: str | None) -> Iterator[Block]:
    checks.one_of("numbers", numbers, (None, "keys", "weights"))
    array = isinstance(rows, np.ndarray) and rows.ndim == 2 and numbers != "keys"
    if tables.is_frame(rows) or (array and not is_matrix(rows)):
        yield from _table(rows, hasher)
    elif is_matrix(rows) and (numbers != "keys" or hasattr(rows, "tocsr")):
        if rows.ndim != 2:
            raise ValueError(f"a matrix needs two dimensions, got {rows.shape}. For one row, use reshape(1, -1).")
        yield from _matrix(rows)
    elif isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
        raise TypeError(
            f"rows must be a list of rows, a table or a matrix, got {checks.brief(rows)}. For one, use [row]."
        )
    else:
        for first, group in grouped(as_batch(rows).items() if frames.library(rows) else rows):
            yield Block.of_tokens(group, hasher) or _mixed(first, group, hasher, numbers)
