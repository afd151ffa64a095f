"""Adding a dense or sparse array, whose indices are the keys."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array
from hri.arrays import peak, steps
from hri.inputs import tables
from hri.inputs.elements import Elements, encode
from hri.inputs.weights import Weights, check_weights
from hri.keys import BadKey
from hri.keys.batches import ArrayBatch, RangeBatch
from hri.state.adding import Placement, add_cells, add_elements
from hri.state.cells import State, allocate
from hri.state.projection import spread


def add_array(state: State, array: Any) -> Iterable[Elements]:
    """Add the array, and return its nonzero elements, lazily."""
    if tables.is_frame(array):
        raise TypeError("add_array takes positions as keys. Use add_table for a table, or pass its to_numpy().")
    sparse = hasattr(array, "tocoo")
    if not sparse and not isinstance(array, np.ma.MaskedArray):
        # NumPy would round a large integer that stands beside a float in a list.
        array = np.asarray(array, object if state.whole and isinstance(array, list) else None)
    if array.ndim != len(state.axes):
        raise ValueError(f"the sketch has {len(state.axes)} axes, and the array has {array.ndim}: {array.shape}.")
    if sparse:
        entries = array.tocoo()
        return [_add_entries(state, getattr(entries, "coords", None) or (entries.row, entries.col), entries.data)]
    if array.size * state.touched < state.buffer.size:  # Projecting would cost as much as the state.
        _add_every_entry(state, array)
    elif array.size:
        _add_dense(state, array)
    return _nonzero(state, array)


def _checked(values: Array, whole: bool, index_of: Callable[[Any], Iterable[Any]]) -> Array:
    try:
        return check_weights(ArrayBatch(values), whole)
    except BadKey as error:
        raise error.kind(f"the array at {tuple(map(int, index_of(error.row)))}: {error.reason}") from None


def _add_entries(state: State, indices: Sequence[Array], values: Array) -> Elements:
    weights = _checked(values, state.whole, lambda row: [index[row] for index in indices])
    elements = encode(state.axes, [ArrayBatch(index) for index in indices])
    add_elements(state, elements, Weights(weights))
    return elements


def _add_every_entry(state: State, array: Array) -> None:
    _add_entries(state, list(np.indices(array.shape).reshape(array.ndim, array.size)), array.reshape(-1))


def _index(array: Array, first_row: int, offset: Any) -> Any:
    return np.unravel_index(first_row * (array.size // len(array)) + offset, array.shape)


def _slabs(array: Array, values: int) -> Iterator[slice]:
    return steps(len(array), max(1, values * len(array) // max(1, array.size)))


def _nonzero(state: State, array: Array) -> Iterator[Elements]:
    for rows in _slabs(array, 2**18):
        yield encode(state.axes, list(map(ArrayBatch, _index(array, rows.start, np.flatnonzero(array[rows])))))


def _add_dense(state: State, array: Array) -> None:
    """Project a slab of the first axis at a time, so that the whole array is never copied."""
    placement = Placement(state, encode(state.axes, [RangeBatch(range(length)) for length in array.shape]))
    columns, delta = placement.columns, allocate(state.buffer.shape, np.int64 if state.whole else float)
    others = [_kernel.positions(state.families[way], columns[way][:]) for way in range(1, array.ndim)]
    total: int | float = 0
    reach = 0.0
    for rows in _slabs(array, max(2**20, delta.size)):
        values = _checked(array[rows].reshape(-1), state.whole, partial(_index, array, rows.start))
        reach += float(peak(values)) * values.size * state.overlap
        total += Weights(values).total(slice(0, values.size))
        first = _kernel.positions(state.families[0], columns[0][rows])
        with np.errstate(over="ignore", invalid="ignore"):
            delta += spread(values.reshape(array[rows].shape), [first, *others], delta.shape)
    if state.whole and reach >= 2**62:  # The projection itself may have wrapped.
        _add_every_entry(state, array)
    else:
        add_cells(placement, delta, total)
