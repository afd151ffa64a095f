"""Handing one chunk of elements to the kernel, in the way that is fastest for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._ingest.batches import BatchCodes
from hri._kernel.dtypes import Array, Uint64s
from hri._sketch.state import State
from hri._util.arrays import peak
from hri._util.threads import in_threads

_CELLS_FOR_THREADS = 2**20
_SAMPLE_ROWS = 4096
_COSTLY_ELEMENT = 32  # From this many cells an element, finding repeats and starting threads can pay.


def _without_repeats(
    state: State, codes: Sequence[BatchCodes], rows: slice, weights: Array
) -> tuple[list[Uint64s], Array]:
    """A chunk's columns and weights, with equal elements summed where that saves time."""
    count = rows.stop - rows.start
    sums_may_wrap = state.holds_integers and peak(weights) * count >= 2**63
    if count < _SAMPLE_ROWS or sums_may_wrap:
        return [column[rows] for column in codes], weights
    if len(codes) == 1 and codes[0].ids is not None:
        # The keys are numbered already, so summing by number is nearly free.
        ids = codes[0].ids[rows]
        low, high = int(ids.min()), int(ids.max()) + 1
        if 2 * (high - low) < count:
            return [BatchCodes(codes[0].values)[low:high]], _kernel.tally(ids - np.int32(low), weights, high - low)
    columns = [column[rows] for column in codes]
    if state.cells_an_element < _COSTLY_ELEMENT:
        return columns, weights
    distinct_in_sample, _ = _kernel.factorize([column[:_SAMPLE_ROWS] for column in columns])
    if len(distinct_in_sample) > 0.95 * _SAMPLE_ROWS:
        return columns, weights
    firsts, ids = _kernel.factorize(columns)
    return [column.take(firsts) for column in columns], _kernel.tally(ids, weights, len(firsts))


def scatter(state: State, codes: Sequence[BatchCodes], rows: slice, weights: Array) -> bool:
    """Add one chunk, and return whether a cell may have left the range that its dtype holds exactly, or drifted.

    Each thread owns a slab of the state, so their number changes no result.
    """
    columns, weights = _without_repeats(state, codes, rows, weights)
    worth_threads = (
        len(columns) > 1
        and state.cells_an_element >= _COSTLY_ELEMENT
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
