"""Adding a dense or sparse array, whose indices are the keys."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hri import _kernel
from hri._ingest import tables
from hri._ingest.batches import ArrayBatch, RangeBatch
from hri._ingest.elements import Elements, encode
from hri._ingest.weights import CheckedWeights, check_weights
from hri._kernel.dtypes import Array, Indices
from hri._sketch.adding import add_cells, add_elements, begin
from hri._sketch.changing import StateChange
from hri._sketch.placement import Placement
from hri._sketch.slicing import spread
from hri._sketch.state import State
from hri._util.arithmetic import allocate
from hri._util.arrays import peak, steps
from hri._util.problems import BadValue, Location

if TYPE_CHECKING:
    from scipy.sparse import sparray


def add_array(state: State, array: ArrayLike | sparray) -> None:
    if tables.is_frame(array):
        raise TypeError("add_array takes positions as keys. Use add_table for a table, or pass its to_numpy().")
    if hasattr(array, "tocoo"):
        _add_sparse(state, array)
        return
    dense = _as_dense(array, state.holds_integers)
    _check_dimensions(state, dense.shape)
    if dense.size * state.cells_an_element < state.buffer.size:  # Projecting would cost as much as the state.
        _add_every_entry(state, dense)
    elif dense.size:
        with StateChange(state, state.buffer.size, fractional=dense.dtype.kind not in "biu") as change:
            was_added = _add_by_projecting(change, dense)
        if not was_added:
            _add_every_entry(state, dense)


def _as_dense(array: ArrayLike, whole: bool) -> Array:
    if isinstance(array, np.ma.MaskedArray):
        return array
    # NumPy would round a large integer that stands beside a float in a list.
    return np.asarray(array, object if whole and isinstance(array, list) else None)


def _check_dimensions(state: State, shape: tuple[int, ...]) -> None:
    if len(shape) != len(state.axes):
        raise ValueError(f"the sketch has {len(state.axes)} axes, and the array has {len(shape)}: {shape}.")


def _checked(values: Array, whole: bool, index_of: Callable[[Indices], Sequence[Indices]]) -> Array:
    """The values as weights. `index_of` gives the index in the caller's array of some of them."""
    try:
        return check_weights(ArrayBatch(values), whole)
    except BadValue as error:
        index = tuple(part.item() for part in index_of(np.array([error.row])))
        raise error.at(Location(argument="array", place=f"the array at {index}")) from None


def _add_entries(state: State, indices: Sequence[Indices], values: Array) -> None:
    weights = _checked(values, state.holds_integers, lambda rows: [index[rows] for index in indices])
    elements = encode(state.axes, [ArrayBatch(index) for index in indices])
    with begin(state, len(weights), weights) as change:
        add_elements(change, elements, CheckedWeights(weights))


def _add_sparse(state: State, array: sparray) -> None:
    _check_dimensions(state, array.shape)
    entries = array.tocoo()
    if entries.dtype == bool:  # Repeated entries add up, and True plus True is True.
        entries = entries.copy()
        entries.sum_duplicates()
    indices = getattr(entries, "coords", None) or (entries.row, entries.col)  # SciPy has had coords since 1.13.
    _add_entries(state, indices, entries.data)


def _add_every_entry(state: State, array: Array) -> None:
    _add_entries(state, list(np.indices(array.shape).reshape(array.ndim, array.size)), array.reshape(-1))


def _slabs(array: Array, entries: int) -> Iterator[slice]:
    """Cut the first axis into slabs of about so many entries."""
    return steps(len(array), max(1, entries * len(array) // max(1, array.size)))


def _index(array: Array, slab: slice, offsets: Indices) -> Sequence[Indices]:
    """The index in the whole array of some flat offsets into a slab."""
    return np.unravel_index(slab.start * (array.size // len(array)) + offsets, array.shape)


def _nonzero_elements(state: State, array: Array) -> Iterator[Elements]:
    for slab in _slabs(array, 2**18):
        indices = _index(array, slab, np.flatnonzero(array[slab]))
        yield encode(state.axes, list(map(ArrayBatch, indices)))


def _add_by_projecting(change: StateChange, array: Array) -> bool:
    """Project a slab of the first axis at a time, so that the whole array is never copied.

    Integers so large that the projection itself may have wrapped are not added, and the result is False.
    """
    state = change.state
    placement = Placement(state, encode(state.axes, [RangeBatch(range(length)) for length in array.shape]))
    columns = placement.columns
    delta = allocate(state.buffer.shape, np.int64 if state.holds_integers else np.float64)
    on_other_axes = [_kernel.positions(state.families[way], columns[way][:]) for way in range(1, array.ndim)]
    total: float = 0
    largest_possible_cell = 0.0
    for slab in _slabs(array, max(2**20, delta.size)):
        values = _checked(array[slab].reshape(-1), state.holds_integers, partial(_index, array, slab))
        largest_possible_cell += float(peak(values)) * values.size * state.overlap
        total += CheckedWeights(values).total(slice(0, values.size))
        on_first_axis = _kernel.positions(state.families[0], columns[0][slab])
        with np.errstate(over="ignore", invalid="ignore"):
            delta += spread(values.reshape(array[slab].shape), [on_first_axis, *on_other_axes], delta.shape)
    if state.holds_integers and largest_possible_cell >= 2**62:
        return False
    add_cells(change, placement, delta, total, _nonzero_elements(state, array))
    return True
