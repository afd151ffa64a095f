"""Summing the repeated elements of a whole file, which comes in many chunks, before any goes into the cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._ingest.elements import to_write
from hri._kernel.dtypes import Array
from hri._sketch.state import State
from hri._sketch.stretches import MOST_DISTINCT, Pauses, may_sum_repeats
from hri._util.arrays import peak

_MOST_ROWS_HELD = 2**26


class RepeatBuffer:
    """`add` is the sketch's own. The table keeps only codes, so a sketch that needs keys gets every chunk at once."""

    def __init__(self, state: State, add: Callable[..., None]) -> None:
        self._state, self._add = state, add
        self._needs_keys = bool(state.leaders.limit) or not all(isinstance(axis, HashedAxis) for axis in state.axes)
        self._repeats: _kernel.Repeats | None = None
        self._pauses = Pauses()
        self._rows = self._rows_at_last_flush = 0

    def add(self, keys: Sequence[object], weights: Array) -> None:
        """`keys` has a batch for each axis, with no nested key. A lone weight stands for all."""
        state, weight = self._state, weights.item() if len(weights) == 1 else weights
        if self._needs_keys or not may_sum_repeats(state, 1, weights):
            self._add(*keys, weight=weight)
            return
        ((elements, checked),) = to_write(state.axes, keys, weight, state.holds_integers)
        columns, start = [column[:] for column in elements.codes], 0
        is_small = peak(checked.values) * (_MOST_ROWS_HELD + len(elements)) < 2**62  # No sum can then wrap.
        if self._rows - self._rows_at_last_flush > _MOST_ROWS_HELD:
            self.flush()
        while start < len(elements) and self._rows >= self._pauses.next_try and is_small:
            if self._repeats is None:
                self._repeats = _kernel.Repeats(len(columns), MOST_DISTINCT, state.holds_integers)
            taken = self._repeats.absorb([column[start:] for column in columns], checked[start:], 0)
            start, self._rows = start + taken, self._rows + taken
            if start < len(elements):
                self._pauses.note(slice(self._rows_at_last_flush, self._rows), len(self._repeats))
                self.flush()
        if start < len(elements):
            self.flush()
            rest = checked[start:]
            self._add(*(column[start:] for column in columns), weight=rest.item() if len(rest) == 1 else rest)
            self._rows = self._rows_at_last_flush = self._rows + len(elements) - start

    def flush(self) -> None:
        """An integer is its own code, so codes can be added as keys."""
        if self._repeats:
            columns, sums, _ = self._repeats.drain()
            self._add(*columns, weight=sums)
        self._rows_at_last_flush = self._rows
