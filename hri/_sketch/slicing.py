"""Encoding and decoding one axis at a time: slices, grids and sums."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hri import _kernel
from hri._hashing.axis import ExactAxis, location_of
from hri._ingest.batches import BatchView
from hri._ingest.elements import Elements
from hri._ingest.keys import codes_of
from hri._kernel.dtypes import Array, Float64s, Indices, Uint32s, Uint64s
from hri._kernel.trits import signs
from hri._sketch.state import State
from hri._util.arrays import peak, steps
from hri._util.memory import check_fits
from hri._util.problems import Numbering


class AxisKeys(NamedTuple):
    codes: Uint64s
    located: Uint64s


def axis_keys(state: State, way: int, batch: BatchView, numbering: Numbering = 0) -> AxisKeys:
    """Encode and locate the keys of one axis."""
    axis = state.axes[way]
    codes = codes_of(batch, axis.coder, location_of(axis, way), numbering)
    # Only this axis's entries are read.
    elements = Elements([batch] * len(state.axes), [codes] * len(state.axes), numbering)
    return AxisKeys(codes[:], state.locate(elements, way, slice(0, len(batch))))


def _around(array: Array, way: int) -> Array:
    """The array in three dimensions: all the axes before this one, this one, and all those after it."""
    shape = (math.prod(array.shape[:way]), array.shape[way], math.prod(array.shape[way + 1 :]))
    return np.ascontiguousarray(array).reshape(shape)


def _shrinking_first(before: Sequence[int], after: Mapping[int, int]) -> list[int]:
    """The order of axes in which no step is larger than both the input and the output."""
    return sorted(after, key=lambda way: after[way] / max(1, before[way]))


def spread(values: Array, positions: Sequence[Uint32s], shape: Sequence[int]) -> Array:
    """Encode a dense array, given the positions of each axis's keys."""
    for way in _shrinking_first(values.shape, dict(enumerate(shape))):
        result = _kernel.spread(_around(values, way), positions[way], shape[way])
        values = result.reshape(*values.shape[:way], shape[way], *values.shape[way + 1 :])
    return values


def collect(cells: Float64s, positions: Mapping[int, Uint32s]) -> Float64s:
    """The transpose of `spread`, on some axes. It gives signed sums, and not means."""
    counts = {way: len(trits) for way, trits in positions.items()}
    for way in _shrinking_first(cells.shape, counts):
        result = _kernel.collect(_around(cells, way), positions[way])
        cells = result.reshape(*cells.shape[:way], counts[way], *cells.shape[way + 1 :])
    return cells


def _cells_at(state: State, used: Mapping[int, Uint32s]) -> Float64s:
    """A copy of only these positions of some axes."""
    if len(used) == 1:  # One array among slices is much faster than an array for every axis.
        cells = state.cells[tuple(used.get(way, slice(None)) for way in range(len(state.axes)))]
    else:
        index = [used[way] if way in used else np.arange(length) for way, length in enumerate(state.shape)]
        cells = state.cells[np.ix_(*index)]
    return cells.astype(np.float64, copy=False)


def decode_axes(state: State, columns: Mapping[int, Uint64s]) -> Float64s:
    """Decode some axes at every combination of their located keys, and leave the rest encoded."""
    shape = [len(columns[way]) if way in columns else length for way, length in enumerate(state.shape)]
    check_fits(f"a result of {' × '.join(map(str, shape))} values", 8 * math.prod(shape), "Pass fewer keys at a time.")
    known = {way: state.has_cell(way, column) for way, column in columns.items()}

    # Only the positions that the keys use are copied, and the keys' trits are renumbered to match.
    used, positions = {}, {}
    for way, column in columns.items():
        trits = _kernel.positions(state.families[way], column[known[way]])
        used[way], renumbered = np.unique(trits, return_inverse=True)
        positions[way] = renumbered.reshape(trits.shape).astype(np.uint32)
    cells = _cells_at(state, used)

    terms = math.prod(state.axes[way].nonzeros for way in columns)
    if peak(cells) * terms == math.inf:  # The sums would overflow, though their means cannot.
        values = collect(cells / terms, positions)
    else:
        values = collect(cells, positions)
        values /= terms
    if list(values.shape) == shape:
        return values
    result = np.zeros(shape)  # Keys with no cell read as zero.
    result[np.ix_(*(known.get(way, np.arange(length)) for way, length in enumerate(shape)))] = values
    return result


def summed_vectors(state: State, way: int, column: Uint64s) -> Iterator[tuple[Uint32s, Float64s, Float64s]]:
    """For some keys at a time: the positions that they use, and there the sums of their trits and of their sizes.

    Both sums are divided by the nonzeros.
    """
    nonzeros = state.axes[way].nonzeros
    for rows in steps(len(column), 2**20 // nonzeros):
        trits = _kernel.positions(state.families[way], column[rows]).ravel()
        used, renumbered = np.unique(trits, return_inverse=True)
        signed = np.bincount(renumbered, np.tile(signs(nonzeros), rows.stop - rows.start))
        yield used, signed / nonzeros, np.bincount(renumbered) / nonzeros


def _along(cells: Array, way: int, positions: Indices) -> Array:
    """Unlike `take`, this does not first copy the whole of an array that has spare room."""
    return cells.swapaxes(0, way)[positions].swapaxes(0, way)


def weighted_sum(cells: Array, way: int, used: Indices, factors: Array) -> Float64s:
    """Sum some positions of one axis, each times its factor. Further rows of factors give further, leading, sums."""
    result = np.zeros((*factors.shape[:-1], *cells.shape[:way], *cells.shape[way + 1 :]))
    at_once = max(1, 2**20 * cells.shape[way] // max(1, cells.size))
    with np.errstate(over="ignore", invalid="ignore"):
        for part in steps(len(used), at_once):
            chosen = _along(cells, way, used[part]).astype(np.float64, copy=False)
            result += np.tensordot(factors[..., part], chosen, (-1, way))
    return result


def sum_over(state: State, way: int, column: Uint64s | None) -> Float64s:
    """The sum of the slices of distinct located keys that have cells, or of all an exact axis's."""
    if isinstance(state.axes[way], ExactAxis):
        cells = state.cells if column is None else _along(state.cells, way, column)
        # Integers are summed before they are rounded, since large ones may cancel.
        may_wrap = cells.dtype == np.int64 and peak(cells) * cells.shape[way] >= 2**63
        terms = cells.astype(object) if may_wrap else cells
        dtype = (None if may_wrap else np.int64) if state.holds_integers else np.float64
        with np.errstate(over="ignore", invalid="ignore"):
            result = np.asarray(terms.sum(axis=way, dtype=dtype), float)
    else:
        result = np.zeros(state.shape[:way] + state.shape[way + 1 :])
        for used, factors, _ in summed_vectors(state, way, column) if column is not None else ():
            with np.errstate(over="ignore", invalid="ignore"):
                result += weighted_sum(state.cells, way, used, factors)
    if not np.isfinite(result).all():
        raise OverflowError("a sum is too large for a float. Scale the sketch down first, as in sketch * 1e-6.")
    return result
