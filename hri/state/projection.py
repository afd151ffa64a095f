"""Encoding and decoding one axis at a time: slices, grids and sums."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hri import _kernel, checks
from hri._kernel.scalar import Array, signs
from hri.arrays import peak, steps
from hri.axes import Exact, title
from hri.inputs.elements import Elements
from hri.keys import Batch
from hri.keys.single import Numbering
from hri.state.cells import State


def located(state: State, way: int, batch: Batch, numbering: Numbering = 0) -> tuple[Array, Array]:
    """The codes of one axis's keys, and the same as `State.locate` gives them."""
    codes = state.axes[way]._encode(batch, title(state.axes[way], way), numbering)
    alone = Elements([batch] * len(state.axes), [codes] * len(state.axes), numbering)
    return codes[:], state.locate(alone, way, slice(0, len(batch)))


def seen(state: State, way: int, column: Array) -> Array:
    """Which located keys have a cell."""
    return column.view(np.int64) >= 0 if isinstance(state.axes[way], Exact) else np.ones(len(column), bool)


def _along(array: Array, way: int) -> Array:
    shape = (math.prod(array.shape[:way]), array.shape[way], math.prod(array.shape[way + 1 :]))
    return np.ascontiguousarray(array).reshape(shape)


def _shrinking_first(before: Sequence[int], after: Mapping[int, int]) -> list[int]:
    """The order of axes in which no step is larger than both the input and the output."""
    return sorted(after, key=lambda way: after[way] / max(1, before[way]))


def spread(values: Array, positions: Sequence[Array], shape: Sequence[int]) -> Array:
    """Encode a dense array, given the positions of each axis's keys."""
    for way in _shrinking_first(values.shape, dict(enumerate(shape))):
        result = _kernel.spread(_along(values, way), positions[way], shape[way])
        values = result.reshape(*values.shape[:way], shape[way], *values.shape[way + 1 :])
    return values


def collect(cells: Array, positions: Mapping[int, Array]) -> Array:
    """The transpose of `spread`, on some axes of a float64 array: signed sums, not means."""
    for way in _shrinking_first(cells.shape, {way: len(p) for way, p in positions.items()}):
        result = _kernel.collect(_along(cells, way), positions[way])
        cells = result.reshape(*cells.shape[:way], len(positions[way]), *cells.shape[way + 1 :])
    return cells


def _cells_at(state: State, used: Mapping[int, Array]) -> Array:
    """A float64 copy of only these positions of some axes."""
    index = [used[way] if way in used else np.arange(length) for way, length in enumerate(state.shape)]
    if len(used) == 1:
        return state.cells[tuple(used.get(way, slice(None)) for way in range(len(index)))].astype(float, copy=False)
    return state.cells[np.ix_(*index)].astype(float, copy=False)


def decode_axes(state: State, columns: Mapping[int, Array]) -> Array:
    """Decode some axes at every combination of their located keys, and leave the rest encoded."""
    shape = [len(columns[way]) if way in columns else length for way, length in enumerate(state.shape)]
    what = f"a result of {' × '.join(map(str, shape))} values"
    checks.fits_in_memory(what, 8 * math.prod(shape), "Pass fewer keys at a time.")
    known = {way: seen(state, way, column) for way, column in columns.items()}
    used, positions = {}, {}
    for way, column in columns.items():
        trits = _kernel.positions(state.families[way], column[known[way]])
        used[way], among = np.unique(trits, return_inverse=True)
        positions[way] = among.reshape(trits.shape).astype(np.uint32)
    cells, count = _cells_at(state, used), math.prod(state.axes[way].nonzeros for way in columns)
    huge = peak(cells) * count == math.inf
    values = collect(cells / count if huge else cells, positions)
    values /= 1 if huge else count
    if list(values.shape) == shape:
        return values
    result = np.zeros(shape)
    result[np.ix_(*(known.get(way, np.arange(length)) for way, length in enumerate(shape)))] = values
    return result


def without(state: State, ways: Sequence[int], cells: Array, total: float | None = None) -> State:
    """The state of the axes that remain."""
    axes = [axis for way, axis in enumerate(state.axes) if way not in ways]
    return state.derive(axes, np.ascontiguousarray(cells.reshape([axis.length for axis in axes])), total)


def sum_over(state: State, way: int, column: Array | None) -> Array:
    """The sum of the slices of distinct located keys, or of all an exact axis's."""
    if column is None:
        return np.asarray(state.cells.sum(axis=way, dtype=float))
    column = np.unique(column[seen(state, way, column)])
    nonzeros = state.axes[way].nonzeros
    result = np.zeros(state.shape[:way] + state.shape[way + 1 :])
    for rows in steps(len(column), 2**20 // nonzeros):
        used, among = np.unique(_kernel.positions(state.families[way], column[rows]).ravel(), return_inverse=True)
        factors = np.bincount(among, np.tile(signs(nonzeros), rows.stop - rows.start))
        for part in steps(len(used), max(1, 2**20 // max(1, result.size))):
            result += np.tensordot(factors[part], _cells_at(state, {way: used[part]}), (0, way))
    return result / nonzeros
