"""Index vectors applied to dense arrays and to rows of features, and the counts that fitting keeps."""

import numpy as np

from hri._kernel.common import signs
from hri._kernel.hashes import GOLDEN, mix
from hri._util.typing import Array, Float32s, Float64s, Int32s, Int64s, Uint32s, Uint64s

_COUNTERS = 4


def spread(values: Array, positions: Uint32s, length: int) -> Array:
    """Encode the middle axis of a 3-D float64 or int64 array, which has one entry for each key."""
    out = np.zeros((values.shape[0], length, values.shape[2]), values.dtype)
    for sign, column in zip(signs(positions.shape[1]), positions.T, strict=True):
        order = np.argsort(column, kind="stable")
        cells, starts = np.unique(column[order], return_index=True)
        if len(cells):
            out[:, cells] += sign * np.add.reduceat(values[:, order], starts, axis=1)
    return out


def collect(cells: Float64s, positions: Uint32s) -> Float64s:
    """The transpose of `spread`: each key's signed sum along the middle axis."""
    out = np.zeros((cells.shape[0], len(positions), cells.shape[2]))
    for sign, column in zip(signs(positions.shape[1]), positions.T, strict=True):
        if sign > 0:
            out += cells.take(column, axis=1)
        else:
            out -= cells.take(column, axis=1)
    return out


def build_rows(
    ids: Int32s, weights: Float64s, ends: Int64s, positions: Uint32s, bits: int, signed: bool, binary: bool
) -> tuple[Float64s, Uint32s, Int64s]:
    """Sum the index vectors of each row's features into CSR: sorted, with no zeros or repeats.

    Feature `ids[i]` has `positions[ids[i]]`, which are below `2**bits`, and the weight
    `weights[i]` (a lone one stands for all). With `binary`, a row counts each feature once.
    Returns the values, their columns, and the end of each row among them.
    """
    features, nonzeros = max(1, len(positions)), positions.shape[1]
    rows = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))

    # First sum each feature within its row. One integer stands for each pair of a row and a feature.
    pairs, pair_of_each = np.unique(rows * features + ids, return_inverse=True)
    sums = np.ones(len(pairs)) if binary else np.bincount(pair_of_each, np.broadcast_to(weights, len(ids)))

    # Then sum the trits that meet in a cell. A cell's number has its row above its column.
    touched = (pairs // features << bits)[:, None] + positions[pairs % features]
    cells, cell_of_each = np.unique(touched.ravel(), return_inverse=True)
    trits = signs(nonzeros) if signed else np.ones(nonzeros)
    values = np.bincount(cell_of_each, np.outer(sums, trits).ravel()).astype(np.float64)

    cells, values = cells[values != 0], values[values != 0]
    row_ends = np.searchsorted(cells >> bits, np.arange(len(ends)), side="right")
    return values, (cells & (2**bits - 1)).astype(np.uint32), row_ends


def weighted_sums(table: Array, ids: Int32s, weights: Float32s, ends: Int64s) -> Float32s:
    """A sparse matrix in CSR, times a float32 or int8 table. Each sum is made in float32, from first to last."""
    counts = np.diff(ends, prepend=0)
    sums, rows = np.zeros((len(ends), table.shape[1]), np.float32), np.arange(len(ends))
    for place in range(counts.max(initial=0)):
        rows = rows[counts[rows] > place]
        entries = ends[rows] - counts[rows] + place
        sums[rows] += weights[entries, None] * table[ids[entries]]
    return sums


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


def _rows_of_cells(codes: Uint64s, size: int, shift: int, hashes: int) -> Int64s:
    return (_counters(codes, size)[:hashes] >> shift).T


def add_amounts(
    cells: Float64s, size: int, shift: int, hashes: int, codes: Uint64s, columns: Int32s, amounts: Float64s
) -> None:
    """Add a row of amounts for each code to some rows of the cells, from its column on. A lone column is for all.

    The rows are the first few `hashes` of the cells that `add_counts` would pick among `size`, shifted right.
    """
    rows = _rows_of_cells(codes, size, shift, hashes)
    np.add.at(cells, (rows[:, :, None], columns[:, None, None] + np.arange(amounts.shape[1])), amounts[:, None])


def least_amounts(cells: Float64s, size: int, shift: int, hashes: int, codes: Uint64s, counted: int) -> Float64s:
    """For each code, the first of its rows in which the first few `counted` columns have the least sum."""
    own = cells[_rows_of_cells(codes, size, shift, hashes)]
    return own[np.arange(len(codes)), own[:, :, :counted].cumsum(axis=2)[:, :, -1].argmin(axis=1)]


def least_counts(cells: Uint32s, codes: Uint64s) -> Int64s:
    return cells[_counters(codes, len(cells))].min(axis=0).astype(np.int64)
