"""Encoding and decoding one axis at a time, as slices, grids and sums need."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hri import _kernel
from hri._input.batches import codes_of
from hri._input.columns import Column
from hri._kernel.common import signs
from hri._sketch.state import State
from hri._util.arrays import chunked, peak
from hri._util.memory import check_fits
from hri._util.messages import Numbering
from hri._util.typing import Array, Float64s, Indices, Uint32s, Uint64s


def locate_keys(state: State, axis_index: int, keys: Column, numbering: Numbering = 0) -> Uint64s:
    """Encode and locate the keys of one axis."""
    axis = state.axes[axis_index]
    located = axis._locate(codes_of(keys, axis._coder, axis._title(axis_index), numbering)[:])
    axis._check_located(located, keys, axis_index, numbering)
    return located


def _around(array: Array, axis_index: int) -> Array:
    """The array in three dimensions: all the axes before this one, this one, and all those after it."""
    shape = (math.prod(array.shape[:axis_index]), array.shape[axis_index], math.prod(array.shape[axis_index + 1 :]))
    return np.ascontiguousarray(array).reshape(shape)


def _shrinking_first(before: Sequence[int], after: Mapping[int, int]) -> list[int]:
    """The order of axes in which no step is larger than both the input and the output."""
    return sorted(after, key=lambda axis_index: after[axis_index] / max(1, before[axis_index]))


def spread(values: Array, positions: Sequence[Uint32s], shape: Sequence[int]) -> Array:
    """Encode a dense array, given the positions of each axis's keys."""
    for axis_index in _shrinking_first(values.shape, dict(enumerate(shape))):
        result = _kernel.spread(_around(values, axis_index), positions[axis_index], shape[axis_index])
        values = result.reshape(*values.shape[:axis_index], shape[axis_index], *values.shape[axis_index + 1 :])
    return values


def collect(cells: Float64s, positions: Mapping[int, Uint32s]) -> Float64s:
    """The transpose of `spread`, on some axes. It gives signed sums, and not means."""
    counts = {axis_index: len(trits) for axis_index, trits in positions.items()}
    for axis_index in _shrinking_first(cells.shape, counts):
        result = _kernel.collect(_around(cells, axis_index), positions[axis_index])
        cells = result.reshape(*cells.shape[:axis_index], counts[axis_index], *cells.shape[axis_index + 1 :])
    return cells


def _cells_at(state: State, used: Mapping[int, Uint32s]) -> Float64s:
    """A copy of only these positions of some axes."""
    if len(used) == 1:  # One array among slices is much faster than an array for every axis.
        cells = state.cells[tuple(used.get(axis_index, slice(None)) for axis_index in range(len(state.axes)))]
    else:
        index = [
            used[axis_index] if axis_index in used else np.arange(length)
            for axis_index, length in enumerate(state.shape)
        ]
        cells = state.cells[np.ix_(*index)]
    return cells.astype(np.float64, copy=False)


def decode_axes(state: State, columns: Mapping[int, Uint64s]) -> Float64s:
    """Decode some axes at every combination of their located keys, and leave the rest encoded."""
    shape = [
        len(columns[axis_index]) if axis_index in columns else length for axis_index, length in enumerate(state.shape)
    ]
    check_fits(f"a result of {' × '.join(map(str, shape))} values", 8 * math.prod(shape), "Pass fewer keys at a time.")
    known = {axis_index: state.axes[axis_index]._has_cell(column) for axis_index, column in columns.items()}

    # Only the positions that the keys use are copied, and the keys' trits are renumbered to match.
    used, positions = {}, {}
    for axis_index, column in columns.items():
        trits = state.axes[axis_index]._positions(column[known[axis_index]])
        used[axis_index], renumbered = np.unique(trits, return_inverse=True)
        positions[axis_index] = renumbered.reshape(trits.shape).astype(np.uint32)
    cells = _cells_at(state, used)

    terms = math.prod(state.axes[axis_index].nonzeros for axis_index in columns)
    if peak(cells) * terms == math.inf:  # The sums would overflow, though their means cannot.
        values = collect(cells / terms, positions)
    else:
        values = collect(cells, positions)
        values /= terms
    if list(values.shape) == shape:
        return values
    result = np.zeros(shape)  # Keys with no cell read as zero.
    result[np.ix_(*(known.get(axis_index, np.arange(length)) for axis_index, length in enumerate(shape)))] = values
    return result


def summed_vectors(state: State, axis_index: int, column: Uint64s) -> Iterator[tuple[Uint32s, Float64s, Float64s]]:
    """For some keys at a time: the positions that they use, and there the sums of their trits and of their sizes.

    Both sums are divided by the nonzeros.
    """
    nonzeros = state.axes[axis_index].nonzeros
    for rows in chunked(len(column), 2**20 // nonzeros):
        trits = state.axes[axis_index]._positions(column[rows]).ravel()
        used, renumbered = np.unique(trits, return_inverse=True)
        signed = np.bincount(renumbered, np.tile(signs(nonzeros), rows.stop - rows.start))
        yield used, signed / nonzeros, np.bincount(renumbered) / nonzeros


def _along(cells: Array, axis_index: int, positions: Indices) -> Array:
    """Unlike `take`, this does not first copy the whole of an array that has spare room."""
    return cells.swapaxes(0, axis_index)[positions].swapaxes(0, axis_index)


def weighted_sum(cells: Array, axis_index: int, used: Indices, factors: Array) -> Float64s:
    """Sum some positions of one axis, each times its factor. Further rows of factors give further, leading, sums."""
    result = np.zeros((*factors.shape[:-1], *cells.shape[:axis_index], *cells.shape[axis_index + 1 :]))
    at_once = max(1, 2**20 * cells.shape[axis_index] // max(1, cells.size))
    with np.errstate(over="ignore", invalid="ignore"):
        for part in chunked(len(used), at_once):
            chosen = _along(cells, axis_index, used[part]).astype(np.float64, copy=False)
            result += np.tensordot(factors[..., part], chosen, (-1, axis_index))
    return result


def sum_over(state: State, axis_index: int, column: Uint64s | None) -> Float64s:
    """The sum of the slices of distinct located keys that have cells, or of all an exact axis's."""
    if axis_index in state.exact:
        cells = state.cells if column is None else _along(state.cells, axis_index, column)
        # Integers are summed before they are rounded, since large ones may cancel.
        may_wrap = cells.dtype == np.int64 and peak(cells) * cells.shape[axis_index] >= 2**63
        terms = cells.astype(object) if may_wrap else cells
        dtype = (None if may_wrap else np.int64) if state.holds_integers else np.float64
        with np.errstate(over="ignore", invalid="ignore"):
            result = np.asarray(terms.sum(axis=axis_index, dtype=dtype), float)
    else:
        result = np.zeros(state.shape[:axis_index] + state.shape[axis_index + 1 :])
        for used, factors, _ in summed_vectors(state, axis_index, column) if column is not None else ():
            with np.errstate(over="ignore", invalid="ignore"):
                result += weighted_sum(state.cells, axis_index, used, factors)
    if not np.isfinite(result).all():
        raise OverflowError("a sum is too large for a float. Scale the sketch down first, as in sketch * 1e-6.")
    return result
