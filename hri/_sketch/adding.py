"""Adding elements to a state, so that a call happens whole or not at all."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._ingest.elements import Elements, encode
from hri._ingest.weights import CheckedWeights
from hri._kernel.combined import NESTED
from hri._kernel.dtypes import Array, Indices, Uint64s
from hri._sketch import sharing
from hri._sketch.changing import StateChange
from hri._sketch.placement import Placement
from hri._sketch.scattering import codes_at, scatter
from hri._sketch.state import State
from hri._sketch.stretches import Stretch, stretches
from hri._util.arithmetic import allocate, checked_total, overflow, store
from hri._util.arrays import blocks, peak, steps

# By a float's size in bytes, this is less than half the gap below the largest one. Adding that much to a finite
# cell leaves it finite.
_HARMLESS_WEIGHT = {4: 2.0**100, 8: 2.0**960}
_ROWS_UNDONE_AT_ONCE = 1024  # Memory may be short by then.


def begin(state: State, rows: int, weights: Array) -> StateChange:
    """A change that will add so many rows, of which these are the first weights."""
    fractional = not state.holds_integers and bool(state.running_total[0] % 1 or (weights[:1024] % 1).any())
    return StateChange(state, rows * state.cells_an_element, fractional)


def add_elements(change: StateChange, elements: Elements, weights: CheckedWeights) -> None:
    state = change.state
    if elements.axes is not state.axes:  # A merge has changed the rule for nested keys since they were encoded.
        elements = encode(state.axes, elements.batches, elements.numbering)
    for way, axis in enumerate(state.axes):
        if isinstance(axis, HashedAxis) and elements.codes[way].nesting == NESTED:
            state.nested |= {way}
    placement = Placement(state, elements)
    done = 0
    if state.holds_integers or peak(weights.values) * len(elements) < _HARMLESS_WEIGHT[state.buffer.itemsize]:
        done = _Writer(change, placement, elements, weights).add_until_a_cell_wraps()
    if done < len(elements):  # Only a cell's value after the whole call decides whether it fits.
        chunks = [slice(done + part.start, done + part.stop) for part in steps(len(elements) - done, state.chunk_rows)]
        delta, total = _summed_with_care(placement, chunks, weights)
        with change.step():
            _commit(change, placement, delta, total)
            if state.leaders.limit:
                state.leaders.offer(state, elements, slice(done, len(elements)))


class _Writer:
    """Adds a call's rows a step at a time, and knows how many are in."""

    def __init__(self, change: StateChange, placement: Placement, elements: Elements, weights: CheckedWeights) -> None:
        self._change, self._state, self._placement = change, change.state, placement
        self._elements, self._weights = elements, weights
        self._rows_in = 0
        change.undo_in_cells(self._subtract)

    def _subtract(self) -> None:
        for rows in steps(self._rows_in, _ROWS_UNDONE_AT_ONCE):
            self._state.grid.scatter([column[rows] for column in self._placement.columns], -self._weights[rows], 0, 1)

    def add_until_a_cell_wraps(self) -> int:
        """Return how many rows went in."""
        state, columns, count = self._state, self._placement.columns, len(self._elements)
        if (threads := sharing.thread_count(state, count, self._weights.values)) > 1:
            self._add_in_threads(sharing.SharedSums(state, threads))
            return count
        for stretch in stretches(state, columns, self._weights, slice(0, count)):
            with self._change.step():
                if not self._add(stretch):
                    break
        return self._rows_in

    def _add_in_threads(self, sums: sharing.SharedSums) -> None:
        state = self._state
        for rows in steps(len(self._elements), sums.rows_at_once):
            delta = sums.of(self._placement.columns, self._weights, rows)
            with self._change.step():
                self._placement.name_rows(rows.stop)
                state.running_total[0] += self._weights.total(rows)
                np.add(state.buffer, delta, out=state.buffer)
                self._rows_in = rows.stop

    def _add(self, stretch: Stretch) -> bool:
        """Return False, with nothing changed, if an integer cell wrapped."""
        state, rows = self._state, stretch.rows
        self._placement.name_rows(rows.stop)
        is_watched = bool(state.leaders.limit) and len(state.axes) == 1
        if is_watched:
            codes = codes_at(stretch.columns[0], rows)
            standing_out = np.empty(1 + len(codes), np.int32)
            faulty = state.grid.scatter_and_watch(codes, stretch.weights, state.leaders.floor or -1, standing_out)
        else:
            faulty = scatter(state, stretch.columns, stretch.within, stretch.weights)
        self._rows_in = rows.stop
        if faulty and state.holds_integers:
            scatter(state, stretch.columns, stretch.within, -stretch.weights)
            self._rows_in = rows.start
            self._placement.name_rows(rows.start)
            return False
        if faulty:
            state.note_lost_precision()
        state.running_total[0] += self._weights.total(rows)
        if is_watched:
            chosen = standing_out[1 : 1 + standing_out[0]]
            chosen = chosen[_kernel.factorize([codes[chosen]])[0]]
            self._offer(rows, rows.start + chosen.astype(np.int64), [codes[chosen]])
        elif state.leaders.limit and stretch.first_rows is not None:
            self._offer(rows, stretch.first_rows, [column[:] for column in stretch.columns])
        elif state.leaders.limit:
            state.leaders.offer(state, self._elements, rows)
        return True

    def _offer(self, seen: slice, rows: Indices, located: list[Uint64s]) -> None:
        self._state.leaders.offer_located(self._state, self._elements, rows, located, seen.stop - seen.start)


def _summed_apart(placement: Placement, chunks: list[slice], weights: CheckedWeights, dtype: DTypeLike) -> Array:
    delta = allocate(placement.state.buffer.shape, dtype)
    grid = placement.state.grid_on(delta)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in chunks:
            grid.scatter([column[rows] for column in placement.columns], weights[rows].astype(dtype), 0, 1)
    return delta


def _summed_with_care(placement: Placement, chunks: list[slice], weights: CheckedWeights) -> tuple[Array, float]:
    """The chunks' cells in 64 bits, and their total, or `OverflowError` if the state has no room for them."""
    state = placement.state
    delta = _summed_apart(placement, chunks, weights, np.int64 if state.holds_integers else np.float64)
    delta_may_have_wrapped = state.holds_integers and peak(weights.values) * chunks[-1].stop * state.overlap >= 2**63
    if delta_may_have_wrapped:
        # A wrapped result is off by a multiple of 2⁶⁴, so it is right if the same sum in floats roughly agrees.
        result = np.empty_like(state.buffer)
        store(result, delta + state.buffer)
        rough = _summed_apart(placement, chunks, weights, np.float64) + state.buffer
        if np.abs(rough - result).max() > 2.0**62:
            raise overflow(state.buffer.dtype)
    else:
        _check_room(state, delta)
    return delta, sum(weights.total(rows) for rows in chunks)


def _check_room(state: State, delta: Array) -> None:
    for block in blocks(delta.shape):
        state.note_sum(state.buffer[block], delta[block], 1)


def add_cells(
    change: StateChange, placement: Placement, delta: Array, total: float, candidates: Iterable[Elements]
) -> None:
    """Add a whole array of the buffer's shape, if every sum fits. `candidates` are the elements that it holds."""
    _check_room(change.state, delta)
    with change.step():
        _commit(change, placement, delta, total)
        for elements in candidates if change.state.leaders.limit else ():
            change.state.leaders.offer(change.state, elements)


def _commit(change: StateChange, placement: Placement, delta: Array, total: float) -> None:
    state, is_in = change.state, False

    def subtract() -> None:
        if is_in:
            np.subtract(state.buffer, delta, out=state.buffer, casting="same_kind")

    change.undo_in_cells(subtract)
    state.running_total[0] = checked_total(state.running_total[0] + total)
    placement.name_rows(None)
    np.add(state.buffer, delta, out=state.buffer, casting="same_kind")
    is_in = True
