"""Large arrays, worked through in bounded memory, with `OverflowError` where NumPy would wrap or reach infinity."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np
from numpy.typing import DTypeLike

from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Array, Bools, DType, Float64s, Indices, Int32s, Int64s

WIDER = {"int16": "int32", "int32": "int64", "int64": "float64", "float32": "float64"}
UNCHANGED = ", so nothing was changed"  # This is said of a call, and not of a command that goes on to save.


def chunked(rows: int, size: int = 2**17) -> Iterator[slice]:
    """Cover some rows with slices of at most `size`."""
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


def split_evenly(rows: slice, count: int) -> list[slice]:
    """Cut some rows into so many parts, as equal as can be."""
    edges = [rows.start + (rows.stop - rows.start) * number // count for number in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def blocks(shape: Sequence[int], cells: int = 2**17) -> Iterator[tuple[slice, ...]]:
    """Cover an array, in C order, with blocks of at most `cells`."""
    slices = []
    for axis_index, length in enumerate(shape):
        cells_in_one_entry = max(1, math.prod(shape[axis_index + 1 :]))
        slices.append(chunked(length, max(1, cells // cells_in_one_entry)))
    return product(*slices)


def peak(cells: Array) -> float:
    """The largest size of any cell. It is an int for integer cells."""
    return max(cells.max(initial=0).item(), -cells.min(initial=0).item())


def subtract_in_quadrature(spread: Float64s, part: Float64s) -> Float64s:
    """The inverse of `np.hypot`: what is left of a spread without an independent part of it. It cannot overflow."""
    return np.sqrt(np.maximum(spread - part, 0)) * np.sqrt(spread / 2 + part / 2) * math.sqrt(2)


def largest(scores: Array, count: int) -> Indices:
    """The rows of the `count` largest scores, largest first. Ties go to the earlier row."""
    rows = np.arange(len(scores))
    if 0 < count < len(scores):
        rows = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return rows[np.argsort(-scores[rows], kind="stable")[:count]]


def keep_in_rows(values: Int32s, ends: Int64s, kept: Bools) -> tuple[Int32s, Int64s]:
    """Drop values from rows that lie end to end, and give the rows' new ends."""
    kept_before = np.append(0, np.cumsum(kept, dtype=np.int64))
    return values[kept], kept_before[ends]


def allocate(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Cells that hold zeros, if memory has room for them."""
    what = f"a state of {' × '.join(map(str, shape))} {np.dtype(dtype)} cells"
    size = math.prod(shape) * np.dtype(dtype).itemsize
    check_fits(what, size, "Use shorter axes, fewer labels or a narrower dtype.")
    return np.zeros(shape, dtype)


def overflow(dtype: DType, size: float = 0) -> OverflowError:
    """The error for a cell that would reach this size. It suggests a dtype with room for that."""
    cause, wider = f"a cell would leave the range of {dtype}{UNCHANGED}.", WIDER.get(dtype.name)
    if wider is None:
        return OverflowError(Fault(cause, "Scale the weights down."))
    while wider.startswith("int") and size > np.iinfo(wider).max:
        wider = WIDER[wider]
    return OverflowError(Fault(cause, Phrase("Use {}.", Setting("dtype", wider))))


def checked_total(total: float) -> float:
    if not math.isfinite(total):
        raise OverflowError("the total weight would be infinite, so nothing was changed. Scale the weights down.")
    return total


def _checked_peak(exact: Array, dtype: DType) -> float:
    size = 0 if exact.dtype == object else peak(exact)
    if dtype.kind == "f":
        fits = size <= float(np.finfo(dtype).max)
    else:
        fits = np.iinfo(dtype).min <= exact.min(initial=0) and exact.max(initial=0) <= np.iinfo(dtype).max
    if not fits:
        raise overflow(dtype, np.abs(exact).max() if exact.dtype == object else size)
    return size


def peak_of_sum(left: Array, right: Array, sign: int) -> float:
    """The peak of `left + sign * right` before rounding, or `OverflowError` if the left's dtype cannot hold it."""
    operation = np.add if sign > 0 else np.subtract
    with np.errstate(over="ignore", invalid="ignore"):
        exact = operation(left, right, dtype=np.int64 if left.dtype.kind == "i" else np.float64)
    if left.dtype == np.int64:
        # There is no wider type. A result has wrapped if its terms pull the same way, and it has the other sign.
        # Each of these tests leaves its answer in the sign bit.
        pull_the_same_way = ~(left ^ right) if sign > 0 else left ^ right
        changed_sign = left ^ exact
        if (pull_the_same_way & changed_sign).min(initial=0) < 0:
            raise overflow(left.dtype)
    return _checked_peak(exact, left.dtype)


def store(cells: Array, exact: Array) -> float:
    """Set cells and return their peak before rounding, or raise `OverflowError`. `exact` may hold Python's integers."""
    size = _checked_peak(exact, cells.dtype)
    cells[...] = exact
    return size


def widened(cells: Array, factor: float) -> Array:
    """`cells` in a type that holds them exactly, even at `factor` times their size."""
    if cells.dtype.kind == "f":
        return cells.astype(np.float64)
    fits_64_bits = max(1, peak(cells)) * abs(factor) < 2**63
    return cells.astype(np.int64 if fits_64_bits else object)


def folded(cells: Array, shape: Sequence[int]) -> Array:
    """Sum `cells` down to `shape`, in a type that holds the sums."""
    # Positions are top bits, so neighbouring cells merge into one cell of the shorter axis. Each axis is split in
    # two, its new length and then the neighbours, and every second axis is summed.
    neighbours = [old // new for new, old in zip(shape, cells.shape, strict=True)]
    split = [size for pair in zip(shape, neighbours, strict=True) for size in pair]
    with np.errstate(over="ignore", invalid="ignore"):
        return widened(cells, math.prod(neighbours)).reshape(split).sum(axis=tuple(range(1, len(split), 2)))
