"""From blocks of features to rows: sparse ones, or dense."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hri import _kernel, checks
from hri._kernel.scalar import Array
from hri.axes import Hashed
from hri.features.rows import Block, blocks
from hri.keys import HASHERS


@dataclass(frozen=True)
class SparseRows:
    """CSR: values, their columns, and the end of each row among them."""

    data: Array
    columns: Array
    ends: Array

    def row_of_each(self) -> Array:
        return np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))


def sparse_rows(features: Iterable[Block], axis: Hashed, signed: bool, binary: bool) -> Iterator[SparseRows]:
    first = 0
    for block in features:
        positions, bits = _kernel.positions(axis._family, block.codes), axis.length.bit_length() - 1
        rows = SparseRows(*_kernel.build_rows(block.ids, block.weights, block.ends, positions, bits, signed, binary))
        if not np.isfinite(rows.data).all():
            row = first + rows.row_of_each()[np.isfinite(rows.data).argmin()]
            raise OverflowError(f"row {row}: its weights add up to infinity. Scale them down.")
        yield rows
        first += len(rows.ends)


def check_dense(rows: int, length: int, dtype: Any, fix: str) -> None:
    checks.fits_in_memory(f"a dense result of {rows:,} × {length:,}", rows * length * np.dtype(dtype).itemsize, fix)


def known_rows(rows: Any) -> int:
    """How many rows there are, if that can be told without reading them, or else 0."""
    return rows.shape[0] if getattr(rows, "shape", ()) else len(rows) if hasattr(rows, "__len__") else 0


def dense(pieces: Iterable[SparseRows], length: int, dtype: Any, fix: str, expected: int) -> Array:
    """With `expected` rows, each piece is written as it comes. Otherwise they wait, sparse, to be counted."""
    if not expected:
        held = []
        for piece in pieces:
            held.append(piece)
            expected += len(piece.ends)
            check_dense(expected, length, dtype, fix)
        pieces = held
    check_dense(expected, length, dtype, fix)
    result, first = np.zeros((expected, length), dtype), 0
    for piece in pieces:
        result[first + piece.row_of_each(), piece.columns] = piece.data
        first += len(piece.ends)
    return result


def project(rows: Any, axis: Hashed | int, *, numbers: str | None = None) -> Array:
    """Turn each row's features into the weighted sum of their index vectors, unscaled.

    Row i of the result is the state of a one-way sketch of row i's features.

    Args:
        rows: An iterable of rows, each a list of keys, a list of `(key, weight)` pairs or a dict;
            there a text value is the category `combine(name, value)`, and `None` adds nothing. Or
            a pandas, Polars or Arrow table, whose text and categorical columns are categories. Or
            a dense or sparse matrix, whose column numbers are the keys.
        axis: A `Hashed`, or its length.
        numbers: Whether a row that is a list of numbers holds `"keys"` or `"weights"`.

    Returns:
        A dense float64 array with a row for each row.

    Examples:
        >>> rows = project([["a", "a", "b"], {"a": 2, "b": 1}], 64)
        >>> rows.shape, bool((rows[0] == rows[1]).all())
        ((2, 64), True)
    """
    axis = axis if isinstance(axis, Hashed) else Hashed(axis)
    pieces = sparse_rows(blocks(rows, HASHERS[axis.hasher], numbers), axis, signed=True, binary=False)
    fix = "Use a shorter axis, fewer rows at a time, or hri.sklearn.RandomIndexer, whose rows are sparse."
    return dense(pieces, axis.length, np.float64, fix, known_rows(rows))
