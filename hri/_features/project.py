"""From blocks of features to rows, sparse or dense, and `hri.project`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from hri import _kernel
from hri._features.blocks import FeatureBlock
from hri._features.inputs import ColumnRules, Examples, feature_blocks
from hri._input.tensors import as_numpy
from hri._util import checks
from hri._util.arrays import keep_in_rows
from hri._util.memory import check_fits
from hri._util.typing import Array, ColumnName, Float64s, Indices, Int64s, Uint32s, Uint64s
from hri.axes import Hashed

# From features' codes to the positions of each, and its factor if they have any. A factor of 0 drops a feature.
Placing: TypeAlias = Callable[[Uint64s], tuple[Uint32s, Float64s | None]]
Counting: TypeAlias = Literal["plain", "binary", "sublinear"]


def project(
    rows: Examples,
    axis: Hashed | int,
    *,
    numbers: str | None = None,
    categorical: Sequence[ColumnName] | str | None = None,
    crosses: Sequence[Sequence[ColumnName]] | int | None = None,
) -> Float64s:
    """Turn each row's features into the weighted sum of their index vectors, unscaled.

    Row i of the result is the state of a one-way sketch of row i's features.

    Args:
        rows: An iterable of rows, each a list of keys, a list of `(key, weight)` pairs or a dict;
            there a text value is the category `combine(name, value)`, and a list is several, and `None` adds
            nothing. Or a pandas, Polars or Arrow table, whose text and categorical columns are categories.
            Or a dense or sparse matrix, whose column numbers are the keys.
        axis: A `Hashed`, or its length.
        numbers: Whether a row that is a list of numbers holds `"keys"` or `"weights"`.
        categorical: The columns or fields that are categories whatever their type, such as numeric identifiers,
            or `"all"`.
        crosses: Groups of columns or fields, each of which is also one category: `[("origin", "hour")]` adds
            the key `combine("origin", value, "hour", value)`. With 2, every pair of categories is crossed, with
            its names in sorted order, and with 3 every triple too.

    Returns:
        A dense float64 array with a row for each row.

    Examples:
        >>> import hri
        >>> rows = hri.project([["a", "a", "b"], {"a": 2, "b": 1}], 64)
        >>> rows.shape, bool((rows[0] == rows[1]).all())
        ((2, 64), True)
    """
    hashed = axis if isinstance(axis, Hashed) else Hashed(checks.power_of_two("length", axis))
    rows = as_numpy(rows)
    blocks = feature_blocks(rows, hashed._coder, numbers, ColumnRules.checked(categorical, crosses))
    pieces = sparse_rows(blocks, lambda codes: (hashed._positions(codes), None), hashed.length)
    fix = "Use a shorter axis, fewer rows at a time, or hri.sklearn.RandomIndexer, whose rows are sparse."
    return to_dense(pieces, hashed.length, np.float64, fix, known_rows(rows))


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
    """One array of the pieces. With `expected` rows each is written as it comes, and otherwise they wait, sparse."""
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
