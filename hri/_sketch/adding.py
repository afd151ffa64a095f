"""Adding elements to a state, so that a call happens whole or not at all."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from hri._hashing.axis import HashedAxis
from hri._ingest.elements import Elements, encode
from hri._ingest.weights import CheckedWeights
from hri._kernel.combined import NESTED
from hri._kernel.dtypes import Array
from hri._kernel.outcomes import DECLINED
from hri._sketch.changing import StateChange
from hri._sketch.placement import Placement
from hri._sketch.scattering import scatter
from hri._sketch.state import State
from hri._util.arithmetic import allocate, checked_total, overflow, store
from hri._util.arrays import blocks, peak, steps

# By a float's size in bytes, this is less than half the gap below the largest one. Adding that much to a finite
# cell leaves it finite.
_HARMLESS_WEIGHT = {4: 2.0**100, 8: 2.0**960}
_ROWS_UNDONE_AT_ONCE = 1024  # Memory may be short by then.


def add_one_tracked(state: State, keys: tuple[object, ...], weight: object) -> int:
    """The kernel's `add_one`, and then tracking."""
    total = state.running_total[0]
    try:
        outcome = state.grid.add_one(keys, weight, state.running_total)
        if outcome != DECLINED:
            state.leaders.offer_one(state, keys)
    except BaseException:
        if state.running_total[0] is not total:
            state.grid.add_one(keys, -weight, state.running_total)  # type: ignore[operator]
            state.running_total[0] = total
        raise
    return outcome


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
    chunks = list(steps(len(elements), state.chunk_rows))
    if state.holds_integers or peak(weights.values) * len(elements) < _HARMLESS_WEIGHT[state.buffer.itemsize]:
        chunks = _add_until_a_cell_wraps(change, placement, elements, chunks, weights)
    if chunks:  # Only a cell's value after the whole call decides whether it fits.
        delta, total = _summed_with_care(placement, chunks, weights)
        with change.step():
            _commit(change, placement, delta, total)
            _track(state, elements, slice(chunks[0].start, len(elements)))


def _track(state: State, elements: Elements, rows: slice) -> None:
    if state.leaders.limit:
        state.leaders.offer(state, elements, rows)


def _add_until_a_cell_wraps(
    change: StateChange, placement: Placement, elements: Elements, chunks: list[slice], weights: CheckedWeights
) -> list[slice]:
    """Add chunk after chunk, and return those that are left."""
    state, rows_in = change.state, 0

    def subtract() -> None:
        for rows in steps(rows_in, _ROWS_UNDONE_AT_ONCE):
            state.grid.scatter([column[rows] for column in placement.columns], -weights[rows], 0, 1)

    change.undo_in_cells(subtract)
    for number, rows in enumerate(chunks):
        with change.step():
            placement.name_rows(rows.stop)
            faulty = scatter(state, placement.columns, rows, weights[rows])
            rows_in = rows.stop
            if faulty and state.holds_integers:
                scatter(state, placement.columns, rows, -weights[rows])
                rows_in = rows.start
                placement.name_rows(rows.start)
                return chunks[number:]
            if faulty:
                state.note_lost_precision()
            state.running_total[0] += weights.total(rows)
            _track(state, elements, rows)
    return []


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
