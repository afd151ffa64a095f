"""Handing rows to the kernel in the way that is fastest: in chunks, with repeats summed, and on several threads.

None of these ways changes the result, but for the rounding of fractional weights when repeats are summed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hri import _kernel
from hri._input.columns import ArrayColumn, Codes, LazyCodes
from hri._input.rows import Rows, encode
from hri._sketch.state import EXACT_IN_FLOAT32, State
from hri._storage.format import Origin
from hri._util.arrays import chunked, peak, split_evenly
from hri._util.concurrency import in_threads
from hri._util.typing import Array, Int64s, Uint64s

# These are for summing repeated elements.
_COSTLY_ELEMENT = 16  # From this many cells an element, finding repeats can pay.
_MOST_DISTINCT = 2**17
_FEWEST_ROWS = 4096
_ROWS_ABSORBED_AT_ONCE = 2**17
_WORTHWHILE = 1.15  # A full table must have taken this many rows for each element in it.
_MOST_ROWS_HELD = 2**26

# These are for threads that share the hashing, or that each own a slab of the state.
_ROWS_FOR_THREADS = 2**16
_CELLS_FOR_THREADS = 2**20
_CELLS_AN_ELEMENT_FOR_SLABS = 32  # Each slab's thread hashes every element, so only a costly one gains.

# These are for threads that each have cells of their own.
_MOST_BYTES = 2**24  # All their cells together take no more.
_FEWEST_CELLS_WRITTEN = 2**22
_CELLS_IN_A_SHARE = 2**26  # Ctrl-C waits for one of these.


class Chunk(NamedTuple):
    """Scattering `weights` at the `located` elements adds the `part` of a call's rows.

    If repeats were summed on several axes, the elements are distinct, and `first_rows` says where each first stood.
    """

    part: slice
    located: list[Uint64s]
    weights: Array
    first_rows: Int64s | None = None


def chunks(state: State, rows: Rows, part: slice, uses_threads: bool = True) -> Iterator[Chunk]:
    """Cover a part of some rows, whose codes are located already."""
    start, count = part.start, part.stop - part.start
    repeats, pauses = None, _Pauses()
    if count >= _FEWEST_ROWS and _may_sum_repeats(state, count, rows.weights_at(part)):
        repeats = _kernel.Repeats(len(rows.codes), min(count, _MOST_DISTINCT, state.chunk_rows), state.holds_integers)
    while start < part.stop:
        if repeats is not None and start >= pauses.next_try:
            chunk = _summed(repeats, rows, slice(start, part.stop))
            pauses.note(chunk.part, len(chunk.weights))
        else:
            plain = slice(start, min(part.stop, start + state.chunk_rows))
            chunk = _tallied(state, rows, plain) or Chunk(
                plain, [_hashed(codes, plain, uses_threads) for codes in rows.codes], rows.weights_at(plain)
            )
        start = chunk.part.stop
        yield chunk
        del chunk  # Its codes need not be held beside the next one's.


def _hashed(codes: Codes, part: slice, uses_threads: bool) -> Uint64s:
    """Some of a column's codes. Threads share the hashing, if that is still to be done."""
    is_worth_threads = uses_threads and isinstance(codes, LazyCodes) and part.stop - part.start >= _ROWS_FOR_THREADS
    if not is_worth_threads or (threads := _kernel.threads()) == 1:
        return codes[part]
    result, shares = np.empty(part.stop - part.start, np.uint64), split_evenly(part, threads)

    def compute(thread: int) -> None:
        result[shares[thread].start - part.start : shares[thread].stop - part.start] = codes[shares[thread]]

    in_threads(compute, threads)
    return result


def scatter(state: State, located: list[Uint64s], weights: Array) -> bool:
    """Add one chunk, and return whether a cell may have left the range that its dtype holds exactly, or drifted.

    Each thread owns a slab of the state. If one fails, the others' slabs are taken out again.
    """
    is_worth_threads = (
        len(located) > 1
        and state.cells_an_element >= _CELLS_AN_ELEMENT_FOR_SLABS
        and len(located[0]) * state.cells_an_element >= _CELLS_FOR_THREADS
    )
    if not is_worth_threads or (slabs := _kernel.threads()) == 1:
        return state.grid.scatter(located, weights, 0, 1)
    outcomes: list[bool | None] = [None] * slabs

    def fill(slab: int) -> None:
        outcomes[slab] = state.grid.scatter(located, weights, slab, slabs)

    try:
        in_threads(fill, slabs)
    except BaseException:
        for slab, outcome in enumerate(outcomes):
            if outcome is not None:
                state.grid.scatter(located, -weights, slab, slabs)
        raise
    return True in outcomes


# Threads with cells of their own


def _are_integers(numbers: Array) -> bool:
    flat = numbers.reshape(-1)
    parts = (flat[part] for part in chunked(len(flat), 2**15))
    return flat.dtype.kind == "i" or all((part == np.rint(part)).all() for part in parts)


def threads_for_sums(state: State, rows: Rows) -> int:
    """How many threads may each sum a share of these rows. It is 1 if they had better not.

    Sums in another order are the same to the bit only while they are exact, so this is for integers alone.
    """
    cells_written = len(rows) * state.cells_an_element
    if state.tracker.limit or cells_written < max(_FEWEST_CELLS_WRITTEN, 8 * state.buffer.size):
        return 1
    threads = min(_kernel.threads(), _MOST_BYTES // max(1, state.buffer.nbytes))
    if threads < 2:
        return 1
    dtype = state.buffer.dtype
    limit = np.iinfo(dtype).max if state.holds_integers else EXACT_IN_FLOAT32 if dtype == np.float32 else 2**53
    stays_exact = peak(state.buffer) + peak(rows.weights) * len(rows) * state.overlap <= limit
    return threads if stays_exact and _are_integers(rows.weights) and _are_integers(state.buffer) else 1


def sums_in_threads(state: State, rows: Rows, threads: int) -> Iterator[tuple[slice, Array]]:
    """Each part of the rows, and what it adds to the buffer. The next part overwrites that."""
    sums = [np.empty_like(state.buffer) for _ in range(threads)]

    def fill(shares: list[slice], thread: int) -> None:
        sums[thread].fill(0)
        grid = state.grid_on(sums[thread])
        for chunk in chunks(state, rows, shares[thread], uses_threads=False):
            grid.scatter(chunk.located, chunk.weights, 0, 1)
            del chunk

    for part in chunked(len(rows), threads * max(1, _CELLS_IN_A_SHARE // state.cells_an_element)):
        in_threads(partial(fill, split_evenly(part, threads)), threads)
        for other in sums[1:]:
            sums[0] += other
        yield part, sums[0]


# Summing repeats


class _Pauses:
    """After a table that did not pay, ever more rows go by before another is tried."""

    def __init__(self) -> None:
        self.next_try = 0
        self._pause = 8 * _MOST_DISTINCT

    def note(self, rows: slice, distinct: int) -> None:
        if rows.stop - rows.start < _WORTHWHILE * distinct:
            self.next_try, self._pause = rows.stop + self._pause, 2 * self._pause


def _may_sum_repeats(state: State, rows: int, weights: Array) -> bool:
    sums_may_wrap = state.holds_integers and peak(weights) * rows >= 2**63
    return len(state.axes) > 1 and state.cells_an_element >= _COSTLY_ELEMENT and not sums_may_wrap


def _summed(repeats: _kernel.Repeats, rows: Rows, part: slice) -> Chunk:
    """As many of the rows as the table has room for."""
    stop = part.start
    while stop < part.stop:
        some = slice(stop, min(part.stop, stop + _ROWS_ABSORBED_AT_ONCE))
        stop += repeats.absorb([codes[some] for codes in rows.codes], rows.weights_at(some), some.start)
        if stop < some.stop:
            break
    return Chunk(slice(part.start, stop), *repeats.drain())


def _tallied(state: State, rows: Rows, part: slice) -> Chunk | None:
    """The sum for each key of one axis, if its keys are numbered already, which makes that nearly free."""
    (codes, *others), count, weights = rows.codes, part.stop - part.start, rows.weights_at(part)
    if others or codes.ids is None or count < _FEWEST_ROWS or state.tracker.limit:
        return None
    ids = codes.ids[part]
    low, high = int(ids.min()), int(ids.max()) + 1
    if 2 * (high - low) >= count or (state.holds_integers and peak(weights) * count >= 2**63):
        return None
    return Chunk(part, [Codes(codes.values)[low:high]], _kernel.tally(ids - np.int32(low), weights, high - low))


class RepeatBuffer:
    """Sums the repeated elements of a file, which comes in many chunks, before any goes into the cells.

    `add` puts rows into the state. The table keeps only codes, so a sketch that needs keys gets every chunk at once.
    """

    def __init__(self, state: State, add: Callable[[Rows], None]) -> None:
        self._state, self._add = state, add
        self._needs_keys = bool(state.tracker.limit or state.exact)
        self._repeats: _kernel.Repeats | None = None
        self._pauses = _Pauses()
        self._origin: Origin | None = None
        self._rows = self.rows_added = 0

    def add(self, rows: Rows) -> None:
        """The rows have no nested key."""
        state, start, self._origin = self._state, 0, rows.origin or self._origin
        # No sum may wrap.
        is_small = len(rows) > 0 and peak(rows.weights) * (_MOST_ROWS_HELD + len(rows)) < 2**62
        if not self._needs_keys and is_small and _may_sum_repeats(state, 1, rows.weights):
            start = self._absorb(rows)
        if start < len(rows):
            self.flush()
            self._add(replace(rows.take(slice(start, len(rows))), origin=rows.origin) if start else rows)
            self._rows = self.rows_added = self._rows + len(rows) - start

    def _absorb(self, rows: Rows) -> int:
        """Return how many of the rows were taken, which is fewer if summing has stopped paying."""
        columns, start = [column[:] for column in rows.codes], 0
        if self._rows - self.rows_added > _MOST_ROWS_HELD:
            self.flush()
        while start < len(rows) and self._rows >= self._pauses.next_try:
            if self._repeats is None:
                self._repeats = _kernel.Repeats(len(columns), _MOST_DISTINCT, self._state.holds_integers)
            taken = self._repeats.absorb([column[start:] for column in columns], rows.weights_at(slice(start, None)), 0)
            start, self._rows = start + taken, self._rows + taken
            if start < len(rows):
                self._pauses.note(slice(self.rows_added, self._rows), len(self._repeats))
                self.flush()
        return start

    def flush(self) -> None:
        """An integer is its own code, so codes can be added as keys. If the cells refuse them, they are dropped."""
        if self._repeats:
            columns, sums, _ = self._repeats.drain()
            held, self._rows = self._rows, self.rows_added
            keys = encode(self._state.axes, list(map(ArrayColumn, columns)))
            self._add(replace(keys, weights=sums, origin=self._origin))
            self._rows = self.rows_added = held
