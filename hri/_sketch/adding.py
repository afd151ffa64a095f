"""Adding elements to a state, so that a call happens whole or not at all."""

import math

import numpy as np
from numpy.typing import DTypeLike

from hri._ingest.elements import Elements
from hri._ingest.weights import CheckedWeights
from hri._kernel.dtypes import Array
from hri._sketch.placement import Placement
from hri._sketch.scattering import scatter
from hri._sketch.state import State
from hri._util.arithmetic import allocate, checked_total, overflow, peak_of_sum, store
from hri._util.arrays import blocks, peak, steps
from hri._util.interrupts import uninterrupted

# By a float's size in bytes, this is less than half the gap below the largest one. Adding that much to a finite
# cell leaves it finite.
_HARMLESS_WEIGHT = {4: 2.0**100, 8: 2.0**960}


def add_elements(state: State, elements: Elements, weights: CheckedWeights) -> None:
    placement = Placement(state, elements)
    chunks = list(steps(len(elements), state.chunk_rows))
    if state.holds_integers:
        _add_integers(placement, chunks, weights)
    elif peak(weights.values) * len(elements) < _HARMLESS_WEIGHT[state.buffer.itemsize]:
        _add_floats(placement, chunks, weights)
    else:
        _add_with_care(placement, chunks, weights)


def _add_floats(placement: Placement, chunks: list[slice], weights: CheckedWeights) -> None:
    state = placement.state
    lost_precision = False
    for rows in chunks:
        with uninterrupted():
            lost_precision |= scatter(state, placement.columns, rows, weights[rows])
            state.running_total[0] += weights.total(rows)
            placement.name_rows(rows.stop)
    if lost_precision:
        state.warn_of_rounding()


def _add_integers(placement: Placement, chunks: list[slice], weights: CheckedWeights) -> None:
    for number, rows in enumerate(chunks):
        if _add_unless_it_wraps(placement, rows, weights):
            continue
        # A cell wrapped on the way, but only its value after the whole call decides.
        try:
            _add_with_care(placement, chunks[number:], weights)
        except (OverflowError, MemoryError):
            _undo(placement, chunks[:number], weights)
            raise
        return


def _add_unless_it_wraps(placement: Placement, rows: slice, weights: CheckedWeights) -> bool:
    state = placement.state
    with uninterrupted():
        wrapped = scatter(state, placement.columns, rows, weights[rows])
        if wrapped:
            scatter(state, placement.columns, rows, -weights[rows])
        else:
            state.running_total[0] += weights.total(rows)
            placement.name_rows(rows.stop)
    return not wrapped


def _undo(placement: Placement, chunks: list[slice], weights: CheckedWeights) -> None:
    state = placement.state
    for rows in reversed(chunks):
        with uninterrupted():
            scatter(state, placement.columns, rows, -weights[rows])
            state.running_total[0] -= weights.total(rows)
            placement.name_rows(rows.start)


def _summed_apart(placement: Placement, chunks: list[slice], weights: CheckedWeights, dtype: DTypeLike) -> Array:
    delta = allocate(placement.state.buffer.shape, dtype)
    grid = placement.state.grid_on(delta)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in chunks:
            grid.scatter([column[rows] for column in placement.columns], weights[rows].astype(dtype), 0, 1)
    return delta


def _add_with_care(placement: Placement, chunks: list[slice], weights: CheckedWeights) -> None:
    """Sum the chunks apart from the state, in 64 bits, and add that only if it fits."""
    state = placement.state
    delta = _summed_apart(placement, chunks, weights, np.int64 if state.holds_integers else np.float64)
    total = sum(weights.total(rows) for rows in chunks)
    delta_may_have_wrapped = state.holds_integers and peak(weights.values) * chunks[-1].stop * state.overlap >= 2**63
    if not delta_may_have_wrapped:
        add_cells(placement, delta, total)
        return
    # A wrapped result is off by a multiple of 2⁶⁴, so it is right if the same sum in floats roughly agrees.
    result = np.empty_like(state.buffer)
    store(result, delta + state.buffer)
    rough = _summed_apart(placement, chunks, weights, np.float64) + state.buffer
    if np.abs(rough - result).max() > 2.0**62:
        raise overflow(state.buffer.dtype)
    _commit(placement, delta, total)


def add_cells(placement: Placement, delta: Array, total: float) -> None:
    """Add a whole array of the buffer's shape, if every sum fits."""
    state = placement.state
    peaks = [peak_of_sum(state.buffer[block], delta[block], 1) for block in blocks(delta.shape)]
    _commit(placement, delta, total)
    state.note_peak(max(peaks, default=0))


def _commit(placement: Placement, delta: Array, total: float) -> None:
    state = placement.state
    total = checked_total(state.running_total[0] + total)
    with uninterrupted():
        np.add(state.buffer, delta, out=state.buffer, casting="same_kind")
        state.running_total[0] = total
        placement.name_rows(math.inf)
