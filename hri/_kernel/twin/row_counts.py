"""Counting the rows that hold each feature."""

import numpy as np

from hri._kernel.dtypes import Float64s, Int32s, Int64s, Uint32s, Uint64s
from hri._kernel.mixing import GOLDEN, mix

_COUNTERS = 4


def sum_within_rows(ids: Int32s, weights: Float64s, ends: Int64s, features: int) -> tuple[Int32s, Float64s, Int64s]:
    """Each row's distinct features in the order that they come, and their sums, without those that sum to 0."""
    rows = np.repeat(np.arange(len(ends), dtype=np.int64), np.diff(ends, prepend=0))
    _, firsts, pair_of_each = np.unique(rows * features + ids, return_index=True, return_inverse=True)
    sums = np.bincount(pair_of_each, np.broadcast_to(weights, len(ids))).astype(np.float64)
    order = np.argsort(firsts)
    order = order[sums[order] != 0]
    row_ends = np.searchsorted(rows[firsts[order]], np.arange(len(ends)), side="right").astype(np.int64)
    return ids[firsts[order]], sums[order], row_ends


def _counters(codes: Uint64s, size: int) -> Int64s:
    """A code's cells are successive values of a linear congruential generator, scaled by their top 32 bits."""
    bits, places = mix(codes), []
    for _ in range(_COUNTERS):
        bits = bits * np.uint64(GOLDEN) + np.uint64(1)
        places.append((bits >> np.uint64(32)) * np.uint64(size) >> np.uint64(32))
    return np.array(places, np.int64)


def add_counts(cells: Uint32s, codes: Uint64s, counts: Int64s) -> None:
    """Add to each code's cells of a count-min sketch. A lone count stands for all, and a full cell stays full."""
    places = _counters(codes, len(cells))
    distinct, ids = np.unique(places.ravel(), return_inverse=True)
    cells[distinct] = np.minimum(
        cells[distinct] + np.bincount(ids, np.broadcast_to(counts, places.shape).ravel()), 2**32 - 1
    )


def least_counts(cells: Uint32s, codes: Uint64s) -> Int64s:
    return cells[_counters(codes, len(cells))].min(axis=0).astype(np.int64)
