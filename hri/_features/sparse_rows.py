"""From blocks of features to rows: sparse ones, or dense."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from hri import _kernel
from hri._features.blocks import FeatureBlock
from hri._util.arrays import keep_in_rows
from hri._util.memory import check_fits
from hri._util.typing import Array, Float64s, Indices, Int64s, Uint32s, Uint64s

# From features' codes to the positions of each, and its factor if they have any. A factor of 0 drops a feature.
Placing: TypeAlias = Callable[[Uint64s], tuple[Uint32s, Float64s | None]]
Counting: TypeAlias = Literal["plain", "binary", "sublinear"]


@dataclass(frozen=True)
class SparseRows:
    """CSR: values, their columns, and the end of each row among them."""

    data: Array
    columns: Uint32s
    ends: Int64s

    def row_of_each(self) -> Indices:
        return np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))


def _weighted(block: FeatureBlock, factors: Float64s | None, counting: Counting) -> FeatureBlock:
    block = block.summed()
    weights = np.ones(len(block.ids)) if counting == "binary" else block.weights
    if counting == "sublinear":
        weights = 1 + np.log(weights)
    if factors is None:
        return FeatureBlock(block.codes, block.ids, weights, block.ends)
    own = factors[block.ids]
    ids, ends = keep_in_rows(block.ids, block.ends, own > 0)
    with np.errstate(over="ignore"):
        return FeatureBlock(block.codes, ids, (weights * own)[own > 0], ends)


def sparse_rows(
    features: Iterable[FeatureBlock], place: Placing, length: int, signed: bool = True, counting: Counting = "plain"
) -> Iterator[SparseRows]:
    first, bits = 0, length.bit_length() - 1
    for block in features:
        positions, factors = place(block.codes)
        is_plain = factors is None and counting != "sublinear"
        own, is_binary = (block, counting == "binary") if is_plain else (_weighted(block, factors, counting), False)
        rows = SparseRows(*_kernel.build_rows(own.ids, own.weights, own.ends, positions, bits, signed, is_binary))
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
