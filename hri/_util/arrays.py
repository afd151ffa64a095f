"""Working through large arrays in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from hri._kernel.dtypes import Array, Bools, Float64s, Indices, Int32s, Int64s


def steps(rows: int, step: int = 2**17) -> Iterator[slice]:
    """Cover some rows with slices of at most `step`."""
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def shares(rows: slice, count: int) -> list[slice]:
    """Cut some rows into so many parts, as equal as can be."""
    edges = [rows.start + (rows.stop - rows.start) * number // count for number in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def blocks(shape: Sequence[int], cells: int = 2**17) -> Iterator[tuple[slice, ...]]:
    """Cover an array, in C order, with blocks of at most `cells`."""
    slices = []
    for way, length in enumerate(shape):
        cells_in_one_entry = max(1, math.prod(shape[way + 1 :]))
        slices.append(steps(length, max(1, cells // cells_in_one_entry)))
    return product(*slices)


def peak(cells: Array) -> float:
    """The largest size of any cell. It is an int for integer cells."""
    return max(cells.max(initial=0).item(), -cells.min(initial=0).item())


def leg(whole: Float64s, part: Float64s) -> Float64s:
    """The inverse of `np.hypot`: what is left of a spread without an independent part of it. It cannot overflow."""
    return np.sqrt(np.maximum(whole - part, 0)) * np.sqrt(whole / 2 + part / 2) * math.sqrt(2)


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
