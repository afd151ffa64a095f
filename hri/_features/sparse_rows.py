"""From blocks of features to rows: sparse ones, or dense."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hri import _kernel
from hri._features.blocks import FeatureBlock
from hri._hashing.axis import HashedAxis
from hri._kernel.dtypes import Array, Indices, Int64s, Uint32s
from hri._util.memory import check_fits


@dataclass(frozen=True)
class SparseRows:
    """CSR: values, their columns, and the end of each row among them."""

    data: Array
    columns: Uint32s
    ends: Int64s

    def row_of_each(self) -> Indices:
        return np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))


def sparse_rows(features: Iterable[FeatureBlock], axis: HashedAxis, signed: bool, binary: bool) -> Iterator[SparseRows]:
    first = 0
    for block in features:
        positions, bits = _kernel.positions(axis.family, block.codes), axis.length.bit_length() - 1
        rows = SparseRows(*_kernel.build_rows(block.ids, block.weights, block.ends, positions, bits, signed, binary))
        if not np.isfinite(rows.data).all():
            row = first + rows.row_of_each()[np.isfinite(rows.data).argmin()]
            raise OverflowError(f"row {row}: its weights add up to infinity. Scale them down.")
        yield rows
        first += len(rows.ends)


def _check_dense(rows: int, length: int, dtype: DTypeLike, fix: str) -> None:
    check_fits(f"a dense result of {rows:,} × {length:,}", rows * length * np.dtype(dtype).itemsize, fix)


def known_rows(rows: object) -> int:
    """How many rows there are, if that can be told without reading them, or else 0."""
    if shape := getattr(rows, "shape", ()):
        return shape[0]
    return len(rows) if hasattr(rows, "__len__") else 0


def to_dense(pieces: Iterable[SparseRows], length: int, dtype: DTypeLike, fix: str, expected: int) -> Array:
    """With `expected` rows, each piece is written as it comes. Otherwise they wait, sparse, to be counted."""
    if not expected:
        held = []
        for piece in pieces:
            held.append(piece)
            expected += len(piece.ends)
            _check_dense(expected, length, dtype, fix)
        pieces = held
    _check_dense(expected, length, dtype, fix)
    result, first = np.zeros((expected, length), dtype), 0
    for piece in pieces:
        result[first + piece.row_of_each(), piece.columns] = piece.data
        first += len(piece.ends)
    return result
