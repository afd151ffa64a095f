"""Handing one chunk of elements to the kernel, in the way that is fastest for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._ingest.batches import BatchCodes, LazyCodes
from hri._kernel.dtypes import Array, Uint64s
from hri._sketch.state import State
from hri._util.arrays import peak, shares
from hri._util.threads import in_threads

_CELLS_FOR_THREADS = 2**20
_CELLS_AN_ELEMENT_FOR_SLABS = 32  # Each slab's thread hashes every element, so only a costly one gains.
_ROWS_FOR_THREADS = 2**16
_ROWS_FOR_A_TALLY = 4096


def codes_at(column: BatchCodes, rows: slice) -> Uint64s:
    """Some of a column's codes. Threads share the hashing, if that is still to be done."""
    count = _kernel.threads() if isinstance(column, LazyCodes) and rows.stop - rows.start >= _ROWS_FOR_THREADS else 1
    if count == 1:
        return column[rows]
    codes, parts = np.empty(rows.stop - rows.start, np.uint64), shares(rows, count)

    def compute(number: int) -> None:
        codes[parts[number].start - rows.start : parts[number].stop - rows.start] = column[parts[number]]

    in_threads(compute, count)
    return codes


def tallied(state: State, codes: Sequence[BatchCodes], rows: slice, weights: Array) -> tuple[Uint64s, Array] | None:
    """The distinct codes of one axis and their sums, if its keys are numbered already, which makes that nearly free."""
    count = rows.stop - rows.start
    if len(codes) > 1 or codes[0].ids is None or count < _ROWS_FOR_A_TALLY:
        return None
    ids = codes[0].ids[rows]
    low, high = int(ids.min()), int(ids.max()) + 1
    if 2 * (high - low) >= count or (state.holds_integers and peak(weights) * count >= 2**63):
        return None
    return BatchCodes(codes[0].values)[low:high], _kernel.tally(ids - np.int32(low), weights, high - low)


def scatter(state: State, codes: Sequence[BatchCodes], rows: slice, weights: Array) -> bool:
    """Add one chunk, and return whether a cell may have left the range that its dtype holds exactly, or drifted.

    Each thread owns a slab of the state, so their number changes no result.
    """
    if summed := tallied(state, codes, rows, weights):
        return state.grid.scatter([summed[0]], summed[1], 0, 1)
    columns = [codes_at(column, rows) for column in codes]
    worth_threads = (
        len(columns) > 1
        and state.cells_an_element >= _CELLS_AN_ELEMENT_FOR_SLABS
        and len(columns[0]) * state.cells_an_element >= _CELLS_FOR_THREADS
    )
    slabs = _kernel.threads() if worth_threads else 1
    if slabs == 1:
        return state.grid.scatter(columns, weights, 0, 1)
    return _scatter_in_slabs(state.grid, columns, weights, slabs)


def _scatter_in_slabs(grid: _kernel.Grid, columns: list[Uint64s], weights: Array, slabs: int) -> bool:
    """If one slab fails, the others are taken out again, so that a call that raises has added nothing."""
    outcomes: list[bool | None] = [None] * slabs

    def fill(slab: int) -> None:
        outcomes[slab] = grid.scatter(columns, weights, slab, slabs)

    try:
        in_threads(fill, slabs)
    except BaseException:
        for slab, outcome in enumerate(outcomes):
            if outcome is not None:
                grid.scatter(columns, -weights, slab, slabs)
        raise
    return True in outcomes
