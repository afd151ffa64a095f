"""Arithmetic on cells that raises `OverflowError` where NumPy would wrap or reach infinity."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from hri._kernel.dtypes import Array, DType
from hri._util.arrays import peak
from hri._util.memory import check_fits
from hri._util.problems import Phrase, Problem, Setting

_WIDER = {"int16": "int32", "int32": "int64", "int64": "float64", "float32": "float64"}


def allocate(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Cells that hold zeros, if memory has room for them."""
    what = f"a state of {' × '.join(map(str, shape))} {np.dtype(dtype)} cells"
    size = math.prod(shape) * np.dtype(dtype).itemsize
    check_fits(what, size, "Use shorter axes, fewer labels or a narrower dtype.")
    return np.zeros(shape, dtype)


def overflow(dtype: DType) -> OverflowError:
    cause = f"a cell would leave the range of {dtype}, so nothing was changed."
    if dtype.name not in _WIDER:
        return OverflowError(Problem(cause, "Scale the weights down."))
    return OverflowError(Problem(cause, Phrase("Use {}.", Setting("dtype", _WIDER[dtype.name]))))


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
        raise overflow(dtype)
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
