"""Cutting a call's rows into stretches for the kernel, with repeated elements summed where that pays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hri import _kernel
from hri._ingest.batches import BatchCodes
from hri._ingest.weights import CheckedWeights
from hri._kernel.dtypes import Array, Int64s
from hri._sketch.state import State
from hri._util.arrays import peak

COSTLY_ELEMENT = 16  # From this many cells an element, finding repeats can pay.
MOST_DISTINCT = 2**17
_FEWEST_ROWS = 4096
_ROWS_ABSORBED_AT_ONCE = 2**17
_WORTHWHILE = 1.15  # A full table must have taken this many rows for each element in it.


@dataclass(frozen=True)
class Stretch:
    """Adding `weights` at the rows `within` some `columns` adds the call's own `rows`.

    If repeats were summed, the columns hold distinct elements, and `first_rows` says where each first stood.
    """

    rows: slice
    columns: Sequence[BatchCodes]
    within: slice
    weights: Array
    first_rows: Int64s | None = None


class Pauses:
    """After a table that did not pay, ever more rows go by before another is tried."""

    def __init__(self) -> None:
        self.next_try = 0
        self._pause = 8 * MOST_DISTINCT

    def note(self, rows: slice, distinct: int) -> None:
        if rows.stop - rows.start < _WORTHWHILE * distinct:
            self.next_try, self._pause = rows.stop + self._pause, 2 * self._pause


def may_sum_repeats(state: State, rows: int, weights: Array) -> bool:
    sums_may_wrap = state.holds_integers and peak(weights) * rows >= 2**63
    return len(state.axes) > 1 and state.cells_an_element >= COSTLY_ELEMENT and not sums_may_wrap


def stretches(state: State, columns: Sequence[BatchCodes], weights: CheckedWeights, rows: slice) -> Iterator[Stretch]:
    start, count = rows.start, rows.stop - rows.start
    repeats = None
    if count >= _FEWEST_ROWS and may_sum_repeats(state, count, weights[rows]):
        repeats = _kernel.Repeats(len(columns), min(count, MOST_DISTINCT, state.chunk_rows), state.holds_integers)
    pauses = Pauses()
    while start < rows.stop:
        if repeats is None or start < pauses.next_try:
            plain = slice(start, min(rows.stop, start + _chunk_rows(state)))
            stretch = Stretch(plain, columns, plain, weights[plain])
        else:
            stretch = _summed(repeats, columns, weights, slice(start, rows.stop))
            pauses.note(stretch.rows, stretch.within.stop)
        yield stretch
        start = stretch.rows.stop


def _chunk_rows(state: State) -> int:
    """While tracking is young its floor rises fast, so it is renewed whenever the rows have doubled."""
    leaders = state.leaders
    return min(state.chunk_rows, max(leaders.rows_seen, leaders.patience) if leaders.limit else state.chunk_rows)


def _summed(repeats: _kernel.Repeats, columns: Sequence[BatchCodes], weights: CheckedWeights, rows: slice) -> Stretch:
    """As many of the rows as the table has room for."""
    stop = rows.start
    while stop < rows.stop:
        part = slice(stop, min(rows.stop, stop + _ROWS_ABSORBED_AT_ONCE))
        stop += repeats.absorb([column[part] for column in columns], weights[part], part.start)
        if stop < part.stop:
            break
    distinct, sums, first_rows = repeats.drain()
    return Stretch(slice(rows.start, stop), list(map(BatchCodes, distinct)), slice(0, len(sums)), sums, first_rows)
