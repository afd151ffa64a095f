"""Adding to a state: rows, one element, or an array. Each call happens entirely or not at all."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hri import _kernel
from hri._input.columns import ArrayColumn, Codes, RangeColumn
from hri._input.keys import plain
from hri._input.rows import Progress, Rows, check_weights, encode, total_weight
from hri._input.tables import is_frame
from hri._input.tensors import as_numpy
from hri._kernel.common import DECLINED, LOST_PRECISION, NESTED, UNPREPARED
from hri._sketch.projection import spread
from hri._sketch.scatter import Chunk, RepeatBuffer, chunks, scatter, sums_in_threads, threads_for_sums
from hri._sketch.state import Change, State
from hri._sketch.tracker import element_codes
from hri._util.arrays import allocate, blocks, checked_total, chunked, overflow, peak, store
from hri._util.messages import BAD_VALUE, amend, fault_in
from hri._util.typing import Array, Indices, PlainKey
from hri.axes import Exact, Labels

if TYPE_CHECKING:
    from scipy.sparse import sparray

# By a float's size in bytes, this is less than half the gap below the largest one. Adding that much to a finite
# cell leaves it finite.
_HARMLESS_WEIGHT = {4: 2.0**100, 8: 2.0**960}
_ROWS_UNDONE_AT_ONCE = 1024  # Memory may be short by then.


@contextmanager
def adding_rows(state: State, rows: Rows) -> Iterator[None]:
    """Add rows on entering a block, and take them out again if the block raises."""
    fractional = not state.holds_integers and bool(state.running_total[0] % 1 or (rows.weights[:1024] % 1).any())
    with state.changing(len(rows) * state.cells_an_element, fractional) as change:
        _write_rows(change, rows)
        yield


def add_rows(state: State, rows: Rows) -> None:
    with adding_rows(state, rows):
        pass


def add_small_runs(state: State, runs: Iterable[Rows], progress: Progress) -> None:
    """Add rows that come a few thousand at a time, with their repeats summed across those runs."""
    buffer = RepeatBuffer(state, partial(add_rows, state))
    try:
        try:
            for rows in runs:
                buffer.add(rows)
                progress.skipped += rows.skipped
        finally:
            buffer.flush()
    finally:
        progress.done = buffer.rows_added


def _write_rows(change: Change, rows: Rows) -> None:
    state = change.state
    if rows.coders != [axis._coder for axis in state.axes]:  # They were encoded under the other rule for nested keys.
        encoded = encode(state.axes, rows.columns, rows.numbering)
        rows = replace(rows, codes=encoded.codes, coders=encoded.coders)
    if rows.origin:
        state.origin = state.origin | rows.origin
    state.nested |= {axis_index for axis_index in state.hashed if rows.codes[axis_index].nesting == NESTED}
    writer = _Writer(change, rows)
    if state.holds_integers or peak(rows.weights) * len(rows) < _HARMLESS_WEIGHT[state.buffer.itemsize]:
        writer.add_until_a_cell_wraps()
    if writer.done < len(rows):  # Only a cell's value after the entire call decides whether it fits.
        writer.add_the_rest_with_care()


class _NewLabels(NamedTuple):
    """What a growing axis gains, in the order of `first_rows`: the row where each key first stands."""

    labels: Labels
    old_length: int
    first_rows: list[int]
    codes: list[int]
    keys: list[PlainKey]


class _Writer:
    """Adds some rows a chunk at a time, and knows how many are `done`.

    `located` has the same rows with positions for the codes of exact axes. The state has room for the new labels from
    the start, but gets each only with its row.
    """

    def __init__(self, change: Change, rows: Rows) -> None:
        self._change, self._state, self._rows, self.located = change, change.state, rows, rows
        self._new: list[_NewLabels] = []
        self.done = 0
        if self._state.exact:
            codes, shape = list(rows.codes), list(self._state.shape)
            for axis_index, axis in self._state.exact.items():
                codes[axis_index], shape[axis_index] = self._place(axis_index, axis)
            self._state.reserve(shape)
            self.located = replace(rows, codes=codes)
        change.undo_in_cells(self._subtract)

    def _place(self, axis_index: int, axis: Exact) -> tuple[Codes, int]:
        """The position of each row on an exact axis, and the length that the axis needs for them."""
        keys, codes = self._rows.columns[axis_index], self._rows.codes[axis_index]
        positions = np.empty(len(codes), np.uint32)
        new_numbers: dict[int, int] = {}  # This numbers the new codes from 0.
        first_rows: list[int] = []
        for part in chunked(len(codes)):
            found = axis._labels.find(codes[part])
            axis._check_located(found.view(np.uint64), keys, axis_index, self._rows.numbering, part.start)
            if len(unseen := np.flatnonzero(found < 0)):
                unseen_codes = codes[part][unseen]
                firsts, ids = _kernel.factorize([unseen_codes])
                distinct = unseen_codes[firsts].tolist()
                numbers = np.array([new_numbers.setdefault(code, len(new_numbers)) for code in distinct])
                first_met_here = numbers >= len(first_rows)
                first_rows += (part.start + unseen[firsts[first_met_here]]).tolist()
                found[unseen] = axis.length + numbers[ids]
            positions[part] = found
        if new_numbers:
            new_keys = keys.keys(np.array(first_rows))
            self._new.append(_NewLabels(axis._labels, axis.length, first_rows, list(new_numbers), new_keys))
        return Codes(positions), axis.length + len(new_numbers)

    def _label(self, stop: float) -> None:
        """Give each growing axis the labels of the rows before `stop`, and no others."""
        for new in self._new:
            count = bisect_left(new.first_rows, stop)
            new.labels.truncate(new.old_length + count)
            lacking = slice(len(new.labels) - new.old_length, count)
            new.labels.extend(new.codes[lacking], new.keys[lacking])

    def _subtract(self) -> None:
        for part in chunked(self.done, _ROWS_UNDONE_AT_ONCE):
            self._state.grid.scatter([codes[part] for codes in self.located.codes], -self._rows.weights_at(part), 0, 1)

    def add_until_a_cell_wraps(self) -> None:
        state, rows = self._state, self.located
        if (threads := threads_for_sums(state, rows)) > 1:
            for part, sums in sums_in_threads(state, rows, threads):
                with self._change.atomic():
                    self._label(part.stop)
                    state.running_total[0] += rows.total(part)
                    np.add(state.buffer, sums, out=state.buffer)
                    self.done = part.stop
            return
        for chunk in chunks(state, rows, slice(0, len(rows))):
            with self._change.atomic():
                if not self._add(chunk):
                    return
            del chunk

    def _add(self, chunk: Chunk) -> bool:
        """Return False, with nothing changed, if an integer cell wrapped."""
        state, (part, located, weights, _) = self._state, chunk
        self._label(part.stop)
        is_strained = scatter(state, located, weights)
        self.done = part.stop
        if is_strained and state.holds_integers:
            scatter(state, located, -weights)
            self.done = part.start
            self._label(part.start)
            return False
        if is_strained:
            state.note_lost_precision()
        state.running_total[0] += self._rows.total(part)
        if state.tracker.limit:
            self._track(chunk)
        return True

    def _track(self, chunk: Chunk) -> None:
        """The tracker knows keys by their codes, which on an exact axis are not what was located."""
        tracker, rows = self._change.tracker, self._rows
        if chunk.first_rows is None:
            tracker.add(rows, chunk.part, None if self._state.exact else chunk.located)
            return
        codes = list(chunk.located)
        for axis_index in self._state.exact:
            codes[axis_index] = rows.codes[axis_index][chunk.part][chunk.first_rows - chunk.part.start]
        tracker.add_sums(rows, chunk.first_rows, element_codes(codes), chunk.weights)

    def add_the_rest_with_care(self) -> None:
        """Sum them apart in 64 bits, and add that, or raise `OverflowError` if the state has no room for it."""
        state, rows, start = self._state, self._rows, self.done
        parts = [slice(start + each.start, start + each.stop) for each in chunked(len(rows) - start, state.chunk_rows)]
        sums = self._summed_apart(parts, np.int64 if state.holds_integers else np.float64)
        if state.holds_integers and peak(rows.weights) * len(rows) * state.overlap >= 2**63:
            # A wrapped result is off by a multiple of 2⁶⁴, so it is right if the same sum in floats roughly agrees.
            result = np.empty_like(state.buffer)
            store(result, sums + state.buffer)
            if np.abs(self._summed_apart(parts, np.float64) + state.buffer - result).max() > 2.0**62:
                raise overflow(state.buffer.dtype)
        else:
            _check_room(state, sums)
        self.add_cells(sums, sum(map(rows.total, parts)), [(rows, part) for part in parts])

    def _summed_apart(self, parts: list[slice], dtype: DTypeLike) -> Array:
        sums = allocate(self._state.buffer.shape, dtype)
        grid = self._state.grid_on(sums)
        with np.errstate(over="ignore", invalid="ignore"):
            for part in parts:
                weights = self._rows.weights_at(part).astype(dtype)
                grid.scatter([codes[part] for codes in self.located.codes], weights, 0, 1)
        return sums

    def add_cells(self, sums: Array, total: float, held: Iterable[tuple[Rows, slice]]) -> None:
        """Add an array of the buffer's shape, which is known to fit. `held` are the elements in it, for tracking."""
        state, is_in = self._state, False

        def subtract() -> None:
            if is_in:
                np.subtract(state.buffer, sums, out=state.buffer, casting="same_kind")

        with self._change.atomic():
            self._change.undo_in_cells(subtract)
            state.running_total[0] = checked_total(state.running_total[0] + total)
            self._label(math.inf)
            np.add(state.buffer, sums, out=state.buffer, casting="same_kind")
            is_in = True
            for rows, part in held if state.tracker.limit else ():
                self._change.tracker.add(rows, part)


def _check_room(state: State, sums: Array) -> None:
    for block in blocks(sums.shape):
        state.note_sum(state.buffer[block], sums[block], 1)


# One element


def finish_single_add(state: State, keys: tuple[object, ...], weight: object, outcome: int) -> bool:
    """Follow up an outcome of the kernel other than `ADDED`, and return whether the element is now in."""
    if outcome == UNPREPARED:
        with state.lock:
            outcome = _prepare_and_add(state, keys, weight)
    if outcome == LOST_PRECISION:
        state.note_lost_precision()
        state.warn_of_rounding()
    return outcome != DECLINED


def _prepare_and_add(state: State, keys: tuple[object, ...], weight: object) -> int:
    """The state is not open to single adds, or a label is new."""
    codes, room = state.single.codes(keys) or (), state.buffer.shape
    lengths, is_full = {}, False  # These are of the axes that must grow.
    for axis_index, axis in state.exact.items():
        if codes[axis_index] not in axis._labels.positions:
            if not axis._grows:
                return DECLINED
            lengths[axis_index] = len(axis._labels.keys)
            is_full |= lengths[axis_index] == room[axis_index]
    if is_full or not state.single.may_add:
        state.open_to_single_adds([length + (axis_index in lengths) for axis_index, length in enumerate(state.shape)])
    single = state.single
    rows_before = single.rows_added
    try:
        for axis_index in lengths:
            state.exact[axis_index]._labels.append(codes[axis_index], plain(keys[axis_index]))
        return single.add(keys, weight)
    finally:
        if single.rows_added == rows_before:
            for axis_index, length in lengths.items():
                state.exact[axis_index]._labels.truncate(length)


# An array, whose indices are the keys


def add_array(state: State, array: ArrayLike | sparray) -> None:
    if is_frame(array):
        raise TypeError("add_array takes positions as keys. Use add_table for a table, or pass its to_numpy().")
    if hasattr(array, "tocoo"):
        _add_sparse(state, array)
        return
    dense = _as_dense(as_numpy(array), state.holds_integers)
    _check_dimensions(state, dense.shape)
    if dense.size * state.cells_an_element < state.buffer.size:  # Projecting would cost as much as the state.
        _add_every_entry(state, dense)
    elif dense.size:
        with state.changing(state.buffer.size, fractional=dense.dtype.kind not in "biu") as change:
            was_added = _add_by_projecting(change, dense)
        if not was_added:
            _add_every_entry(state, dense)


def _as_dense(array: ArrayLike, integral: bool) -> Array:
    if isinstance(array, np.ma.MaskedArray):
        return array
    # NumPy would round a large integer that stands beside a float in a list.
    return np.asarray(array, object if integral and isinstance(array, list) else None)


def _check_dimensions(state: State, shape: tuple[int, ...]) -> None:
    if len(shape) != len(state.axes):
        raise ValueError(f"the sketch has {len(state.axes)} axes, and the array has {len(shape)}: {shape}.")


def _checked(values: Array, integral: bool, index_of: Callable[[Indices], Sequence[Indices]]) -> Array:
    """The values as weights. `index_of` gives the index in the caller's array of some of them."""
    try:
        return check_weights(ArrayColumn(values), integral)
    except BAD_VALUE as error:
        index = tuple(part.item() for part in index_of(np.array([fault_in(error).row])))
        amend(error, place=f"the array at {index}", row=None)
        raise


def _add_entries(state: State, indices: Sequence[Indices], values: Array) -> None:
    weights = _checked(values, state.holds_integers, lambda rows: [index[rows] for index in indices])
    add_rows(state, replace(encode(state.axes, list(map(ArrayColumn, indices))), weights=weights))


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
    return chunked(len(array), max(1, entries * len(array) // max(1, array.size)))


def _index(array: Array, slab: slice, offsets: Indices) -> Sequence[Indices]:
    """The index in the entire array of some flat offsets into a slab."""
    return np.unravel_index(slab.start * (array.size // len(array)) + offsets, array.shape)


def _nonzero_elements(state: State, array: Array) -> Iterator[tuple[Rows, slice]]:
    for slab in _slabs(array, 2**18):
        offsets = np.flatnonzero(array[slab])
        weights = check_weights(ArrayColumn(array[slab].reshape(-1)[offsets]), state.holds_integers)
        rows = encode(state.axes, list(map(ArrayColumn, _index(array, slab, offsets))))
        yield replace(rows, weights=weights), slice(0, len(offsets))


def _add_by_projecting(change: Change, array: Array) -> bool:
    """Project a slab of the first axis at a time, so that the entire array is never copied.

    Integers so large that the projection itself may have wrapped are not added, and the result is False.
    """
    state = change.state
    writer = _Writer(change, encode(state.axes, [RangeColumn(range(length)) for length in array.shape]))
    columns = writer.located.codes
    sums = allocate(state.buffer.shape, np.int64 if state.holds_integers else np.float64)
    on_other_axes = [state.axes[axis_index]._positions(columns[axis_index][:]) for axis_index in range(1, array.ndim)]
    total: float = 0
    largest_possible_cell = 0.0
    for slab in _slabs(array, max(2**20, sums.size)):
        values = _checked(array[slab].reshape(-1), state.holds_integers, partial(_index, array, slab))
        largest_possible_cell += float(peak(values)) * values.size * state.overlap
        total += total_weight(values, values.size)
        on_first_axis = state.axes[0]._positions(columns[0][slab])
        with np.errstate(over="ignore", invalid="ignore"):
            sums += spread(values.reshape(array[slab].shape), [on_first_axis, *on_other_axes], sums.shape)
    if state.holds_integers and largest_possible_cell >= 2**62:
        return False
    _check_room(state, sums)
    writer.add_cells(sums, total, _nonzero_elements(state, array))
    return True
