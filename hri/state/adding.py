"""Adding elements to a state, so that a call happens whole or not at all."""

import math
import threading
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array
from hri.arrays import blocks, checked_total, overflow, peak, peak_of_sum, steps, store
from hri.axes import Exact
from hri.inputs.elements import Elements
from hri.inputs.weights import Weights
from hri.interrupts import uninterrupted
from hri.keys import Codes
from hri.state.cells import State, allocate

# Less than half the gap below the largest float: adding this to a finite cell leaves it finite.
_HARMLESS = {4: 2.0**100, 8: 2.0**960}
_CELLS_FOR_THREADS = 2**20
_SAMPLE = 4096


class Placement:
    """A call's keys as the kernel takes them, and the labels that growing axes would gain."""

    def __init__(self, state: State, elements: Elements) -> None:
        self.state = state
        self.columns = list(elements.codes)
        self._new: list[tuple[Exact, int, list[int], list[int], list[object]]] = []
        shape = list(state.shape)
        for way, axis in enumerate(state.axes):
            if isinstance(axis, Exact):
                shape[way] += self._place(elements, way, axis)
        state.reserve(shape)

    def _place(self, elements: Elements, way: int, axis: Exact) -> int:
        codes = elements.codes[way]
        positions = np.empty(len(codes), np.uint32)
        places: dict[int, int] = {}
        first_rows: list[int] = []
        for rows in steps(len(codes)):
            found = self.state.locate(elements, way, rows).view(np.int64)
            if len(unseen := np.flatnonzero(found < 0)):
                new = codes[rows][unseen]
                firsts, ids = _kernel.factorize([new])
                given = np.array([places.setdefault(code, len(places)) for code in new[firsts].tolist()])
                first_rows += (rows.start + unseen[firsts[given >= len(first_rows)]]).tolist()
                found[unseen] = axis.length + given[ids]
            positions[rows] = found
        self.columns[way] = Codes(positions)
        if places:
            labels = elements.batches[way].keys(np.array(first_rows))
            self._new.append((axis, axis.length, first_rows, list(places), labels))
        return len(places)

    def name_rows(self, stop: float) -> None:
        """Give each growing axis the labels of the rows before `stop`, and no others."""
        for axis, length, first_rows, codes, labels in self._new:
            count = bisect_left(first_rows, stop)
            axis._truncate(length + count)
            wanted = slice(axis.length - length, count)
            axis._extend(codes[wanted], labels[wanted])


def _without_repeats(state: State, codes: Sequence[Codes], rows: slice, weights: Array) -> tuple[list[Array], Array]:
    """A chunk's columns and weights, with equal elements summed where that saves time."""
    count = rows.stop - rows.start
    if count < _SAMPLE or (state.whole and peak(weights) * count >= 2**63):
        return [column[rows] for column in codes], weights
    if len(codes) == 1 and codes[0].ids is not None:
        ids = codes[0].ids[rows]
        low, high = int(ids.min()), int(ids.max()) + 1
        if 2 * (high - low) < count:
            return [Codes(codes[0].values)[low:high]], _kernel.tally(ids - np.int32(low), weights, high - low)
    columns = [column[rows] for column in codes]
    if state.touched < 32 or len(_kernel.factorize([c[:_SAMPLE] for c in columns])[0]) > 0.95 * _SAMPLE:
        return columns, weights
    firsts, ids = _kernel.factorize(columns)
    return [column.take(firsts) for column in columns], _kernel.tally(ids, weights, len(firsts))


def _scatter(state: State, codes: Sequence[Codes], rows: slice, weights: Array) -> bool:
    """Add one chunk. Each thread owns a slab of the state, so their number changes nothing."""
    columns, weights = _without_repeats(state, codes, rows, weights)
    shared = len(codes) > 1 and state.touched >= 32 and len(columns[0]) * state.touched >= _CELLS_FOR_THREADS
    slabs = _kernel.threads() if shared else 1
    if slabs == 1:
        return state.grid.scatter(columns, weights, 0, 1)
    left: dict[int, bool] = {}

    def fill(slab: int) -> None:
        left[slab] = state.grid.scatter(columns, weights, slab, slabs)

    helpers = [threading.Thread(target=fill, args=(slab,)) for slab in range(1, slabs)]
    for helper in helpers:
        try:
            helper.start()
        except RuntimeError:  # The system has no more threads to give.
            helper.run()
    fill(0)
    for helper in filter(threading.Thread.is_alive, helpers):
        helper.join()
    return any(left[slab] for slab in range(slabs))


def add_elements(state: State, elements: Elements, weights: Weights) -> None:
    placement = Placement(state, elements)
    chunks = list(steps(len(elements), state.chunk_rows))
    if not state.whole and peak(weights.values) * len(elements) >= _HARMLESS[state.buffer.itemsize]:
        _add_with_care(placement, chunks, weights)
        return
    passed = False
    for number, rows in enumerate(chunks):
        with uninterrupted():
            left = _scatter(state, placement.columns, rows, weights[rows])
            if not (left and state.whole):
                passed |= left
                state.sum[0] += weights.total(rows)
                placement.name_rows(rows.stop)
                continue
            _scatter(state, placement.columns, rows, -weights[rows])
        # A cell may have wrapped on the way, but only its value after the call decides.
        try:
            _add_with_care(placement, chunks[number:], weights)
        except (OverflowError, MemoryError):
            _undo(placement, chunks[:number], weights)
            raise
        break
    if passed:
        state.warn_of_rounding()


def _undo(placement: Placement, chunks: list[slice], weights: Weights) -> None:
    state = placement.state
    for rows in reversed(chunks):
        with uninterrupted():
            _scatter(state, placement.columns, rows, -weights[rows])
            state.sum[0] -= weights.total(rows)
            placement.name_rows(rows.start)


def _add_with_care(placement: Placement, chunks: list[slice], weights: Weights) -> None:
    """Sum the chunks apart from the state, in 64 bits, and add that only if it fits."""
    state = placement.state

    def summed(dtype: type) -> Array:
        delta = allocate(state.buffer.shape, dtype)
        grid = state.grid_on(delta)
        with np.errstate(over="ignore", invalid="ignore"):
            for rows in chunks:
                grid.scatter([c[rows] for c in placement.columns], weights[rows].astype(dtype), 0, 1)
        return delta

    delta = summed(np.int64 if state.whole else np.float64)
    total = sum(weights.total(rows) for rows in chunks)
    if state.whole and peak(weights.values) * chunks[-1].stop * state.overlap >= 2**63:
        # Even 64 bits may have wrapped. The result is right all the same if floats roughly agree.
        store(cells := np.empty_like(state.buffer), delta + state.buffer)
        if np.abs(summed(np.float64) + state.buffer - cells).max() > 2.0**62:
            raise overflow(state.buffer.dtype)
        _commit(placement, delta, total)
    else:
        add_cells(placement, delta, total)


def add_cells(placement: Placement, delta: Array, total: int | float) -> None:
    """Add a whole array of the buffer's shape, if every sum fits."""
    state = placement.state
    peaks = [peak_of_sum(state.buffer[block], delta[block], 1) for block in blocks(delta.shape)]
    _commit(placement, delta, total)
    state.note_peak(max(peaks, default=0))


def _commit(placement: Placement, delta: Array, total: int | float) -> None:
    state = placement.state
    total = checked_total(state.sum[0] + total)
    with uninterrupted():
        np.add(state.buffer, delta, out=state.buffer, casting="same_kind")
        state.sum[0] = total
        placement.name_rows(math.inf)
