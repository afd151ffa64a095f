"""Working through large arrays in bounded memory, and adding to them without wrapping."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from hri._kernel.scalar import Array

_WIDER = {"int16": "int32", "int32": "int64", "int64": "float64", "float32": "float64"}


def steps(rows: int, step: int = 2**17) -> Iterator[slice]:
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def blocks(shape: Sequence[int], cells: int = 2**17) -> Iterator[tuple[slice, ...]]:
    """Cover an array, in C order, with blocks of at most `cells`."""
    sizes = [max(1, cells // max(1, math.prod(shape[way + 1 :]))) for way in range(len(shape))]
    return product(*(steps(length, size) for length, size in zip(shape, sizes, strict=True)))


def overflow(dtype: np.dtype[Any]) -> OverflowError:
    fix = f"Use dtype={_WIDER[dtype.name]!r}" if dtype.name in _WIDER else "Scale the weights down"
    return OverflowError(f"a cell would leave the range of {dtype}, so nothing was changed. {fix}.")


def peak(cells: Array) -> int | float:
    """The largest size of any cell."""
    return max(cells.max(initial=0).item(), -cells.min(initial=0).item())


def checked_total(total: int | float) -> int | float:
    if not math.isfinite(total):
        raise OverflowError("the total weight would be infinite, so nothing was changed. Scale the weights down.")
    return total


def _checked_peak(exact: Array, dtype: np.dtype[Any]) -> int | float:
    size = peak(exact) if exact.dtype != object else 0
    if dtype.kind == "f":
        fits = size <= float(np.finfo(dtype).max)
    else:
        fits = np.iinfo(dtype).min <= exact.min(initial=0) <= exact.max(initial=0) <= np.iinfo(dtype).max
    if not fits:
        raise overflow(dtype)
    return size


def peak_of_sum(left: Array, right: Array, sign: int) -> int | float:
    """The peak of `left + sign * right` before rounding, or `OverflowError` if the left's dtype cannot hold it."""
    with np.errstate(over="ignore", invalid="ignore"):
        exact = (np.add if sign > 0 else np.subtract)(left, right, dtype=f"{left.dtype.kind}8")
    if left.dtype == np.int64 and ((left ^ exact) & (right ^ exact if sign > 0 else left ^ right)).min(initial=0) < 0:
        raise overflow(left.dtype)
    return _checked_peak(exact, left.dtype)


def store(cells: Array, exact: Array) -> int | float:
    """Set cells and return their peak before rounding, or raise `OverflowError`. `exact` may hold Python's integers."""
    size = _checked_peak(exact, cells.dtype)
    cells[...] = exact
    return size


def widened(cells: Array, factor: int | float) -> Array:
    """`cells` in a type that holds them exactly, even at `factor` times their size."""
    if cells.dtype.kind == "f":
        return cells.astype(np.float64)
    return cells.astype(np.int64 if max(1, peak(cells)) * abs(factor) < 2**63 else object)


def folded(cells: Array, shape: Sequence[int]) -> Array:
    """Sum `cells` down to `shape`, in a type that holds the sums."""
    # Positions are top bits, so neighbouring cells merge into one cell of the shorter axis.
    split = [size for new, old in zip(shape, cells.shape, strict=True) for size in (new, old // new)]
    with np.errstate(over="ignore", invalid="ignore"):
        return widened(cells, math.prod(split[1::2])).reshape(split).sum(tuple(range(1, len(split), 2)))


def keep_in_rows(values: Array, ends: Array, kept: Array) -> tuple[Array, Array]:
    """Drop values from rows that lie end to end, and give the rows' new ends."""
    return values[kept], np.append(0, np.cumsum(kept))[ends]
