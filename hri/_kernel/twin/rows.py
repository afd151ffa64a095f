"""Index vectors applied to whole arrays: along one axis of a dense one, or row by row into CSR."""

import numpy as np

from hri._kernel.scalar import Array, signs


def spread(values: Array, positions: Array, length: int) -> Array:
    """Encode the middle axis of a 3-D float64 or int64 array, which has one entry for each key."""
    out = np.zeros((values.shape[0], length, values.shape[2]), values.dtype)
    for sign, column in zip(signs(positions.shape[1]), positions.T, strict=True):
        order = np.argsort(column, kind="stable")
        cells, starts = np.unique(column[order], return_index=True)
        if len(cells):
            out[:, cells] += sign * np.add.reduceat(values[:, order], starts, axis=1)
    return out


def collect(cells: Array, positions: Array) -> Array:
    """The transpose of `spread`, on float64: each key's signed sum along the middle axis."""
    out = np.zeros((cells.shape[0], len(positions), cells.shape[2]))
    for sign, column in zip(signs(positions.shape[1]), positions.T, strict=True):
        (np.add if sign > 0 else np.subtract)(out, cells.take(column, axis=1), out=out)
    return out


def build_rows(
    ids: Array, weights: Array, ends: Array, positions: Array, bits: int, signed: bool, binary: bool
) -> tuple[Array, Array, Array]:
    """Sum the index vectors of each row's features into CSR: sorted, with no zeros or repeats.

    Feature `ids[i]` has `positions[ids[i]]`, which are below `2**bits`, and the float64 weight
    `weights[i]` (a lone one stands for all). With `binary`, a row counts each feature once.
    Returns float64 values, their uint32 columns, and the int64 end of each row among them.
    """
    features, nonzeros = max(1, len(positions)), positions.shape[1]
    rows = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    pairs, pair = np.unique(rows * features + ids, return_inverse=True)
    sums = np.ones(len(pairs)) if binary else np.bincount(pair, np.broadcast_to(weights, len(ids)))
    places = (pairs // features << bits)[:, None] + positions[pairs % features]
    cells, cell = np.unique(places.ravel(), return_inverse=True)
    data = np.bincount(cell, np.outer(sums, signs(nonzeros) if signed else np.ones(nonzeros)).ravel())
    cells, data = cells[data != 0], data[data != 0].astype(float)
    row_ends = np.searchsorted(cells >> bits, np.arange(len(ends)), side="right")
    return data, (cells & (2**bits - 1)).astype(np.uint32), row_ends
