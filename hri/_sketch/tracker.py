"""The elements with the largest estimates, kept in bounded memory as candidates stream past."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, compress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import ListColumn
from hri._input.keys import plain
from hri._input.rows import Rows
from hri._util.arrays import chunked, largest
from hri._util.typing import Float64s, Indices, PlainKey, Uint64s

if TYPE_CHECKING:
    from hri._sketch.state import State

# Each of these has an entry for each axis.
Element: TypeAlias = tuple[PlainKey, ...]
ElementCodes: TypeAlias = tuple[int, ...]


class Tracker:
    """The best `limit` elements so far: whatever their sign if `by_size`, and otherwise by value.

    `dropped` is the largest size that an element had when it was left out. That bounds every untracked
    element, since one that changes is offered again, with its whole estimate.
    """

    def __init__(self, limit: int, by_size: bool = True) -> None:
        self.limit = limit
        self.by_size = by_size
        self.elements: dict[ElementCodes, Element] = {}
        self.dropped = 0.0
        self.floor = 0.0  # When the list was last pruned, an element this small had no place in it.
        self.rows_seen = 0
        self._rows_at_last_pruning = 0

    @property
    def patience(self) -> int:
        """After so many rows the list is pruned even if nothing has joined it, since its members may have shrunk."""
        return max(2**14, 64 * self.limit)

    def copy(self) -> Tracker:
        other = self.with_elements(dict(self.elements))
        other.floor, other.rows_seen = self.floor, self.rows_seen
        other._rows_at_last_pruning = self._rows_at_last_pruning
        return other

    def with_elements(self, elements: dict[ElementCodes, Element]) -> Tracker:
        other = Tracker(self.limit, self.by_size)
        other.elements, other.dropped = elements, self.dropped
        return other

    def _best(self, estimates: Float64s) -> tuple[Indices, float]:
        """The rows to keep, best first, and what `dropped` becomes without the others."""
        scores = np.abs(estimates) if self.by_size else estimates
        rows = largest(scores, self.limit + 1)
        return rows[: self.limit], float(scores[rows[self.limit :]].max(initial=self.dropped))

    def offer(self, state: State, rows: Rows, part: slice | None = None) -> None:
        """Consider a part of some rows, or all of them."""
        first, stop = (0, len(rows)) if part is None else (part.start, part.stop)
        for some in chunked(stop - first, state.chunk_rows):
            chunk = slice(first + some.start, first + some.stop)
            firsts, _ = _kernel.factorize([codes[chunk] for codes in rows.codes])
            located = [column[firsts] for column in state.locate(rows, chunk)]
            self.offer_located(state, rows, chunk.start + firsts.astype(np.int64), located, some.stop - some.start)

    def offer_located(self, state: State, rows: Rows, chosen: Indices, located: list[Uint64s], rows_seen: int) -> None:
        """Consider distinct elements, which stand in the `chosen` rows, and were picked from `rows_seen` in all."""
        if len(chosen) > self.limit or self.floor:
            estimates = state.gather(located, median=True)
            best, self.dropped = self._best(estimates)
            best = best[np.abs(estimates[best]) > self.floor] if self.floor else best
            chosen, located = chosen[best], [column[best] for column in located]
        if not state.exact:  # Those that are known need no keys fetched.
            codes = list(zip(*(column.tolist() for column in located), strict=True))
            is_new = [each not in self.elements for each in codes]
            codes, chosen = list(compress(codes, is_new)), chosen[np.array(is_new, bool)]
            keys = [column.keys(chosen) for column in rows.columns]
        else:
            keys = [column.keys(chosen) for column in rows.columns]
            columns = [ListColumn(each).codes(axis._coder)[:] for axis, each in zip(state.axes, keys, strict=True)]
            codes = list(zip(*(column.tolist() for column in columns), strict=True))
        self._admit(zip(codes, zip(*keys, strict=True), strict=True))
        self.rows_seen += rows_seen
        if self._is_crowded() or self.rows_seen - self._rows_at_last_pruning > self.patience:
            self._prune(state)

    def watch(self, state: State) -> None:
        """Have the kernel offer those of its single adds that may belong here."""
        state.single.track(Tracker._offer_one if self.limit else None, self.elements, self.floor, self.patience)

    @staticmethod
    def _offer_one(state: State, codes: ElementCodes, keys: Sequence[object], is_overdue: bool) -> None:
        tracker = state.tracker
        if is_overdue or tracker._is_crowded():  # This goes first, so that a call that fails has admitted nothing.
            try:
                tracker._prune(state)
            finally:
                tracker.watch(state)
        tracker.elements.setdefault(codes, tuple(map(plain, keys)))

    def absorb(self, state: State, other: Tracker, cutoff: float) -> None:
        """Take in the other side of a merge. `cutoff` is the sum of both sides' own from before it."""
        self.limit, self.dropped = max(self.limit, other.limit), cutoff
        self._admit(other.elements.items())
        self._prune(state)

    def _admit(self, candidates: Iterable[tuple[ElementCodes, Element]]) -> None:
        for codes, element in candidates:
            self.elements.setdefault(codes, element)

    def _is_crowded(self) -> bool:
        # Waiting for twice the limit keeps a loop of single elements from ranking them all each time.
        return len(self.elements) >= 2 * self.limit

    def _prune(self, state: State) -> None:
        estimates, dropped = self._best_estimates(state)
        is_full = self.by_size and 0 < self.limit == len(estimates)
        floor = min(dropped, abs(next(reversed(estimates.values())))) if is_full else 0.0
        self.elements, self.dropped, self.floor = {codes: self.elements[codes] for codes in estimates}, dropped, floor
        self._rows_at_last_pruning = self.rows_seen

    def _located(self, state: State) -> list[Uint64s]:
        columns = np.fromiter(chain.from_iterable(self.elements), np.uint64).reshape(-1, len(state.axes)).T.copy()
        return [axis._locate(column) for axis, column in zip(state.axes, columns, strict=True)]

    def best_located(self, state: State) -> tuple[list[Uint64s], Float64s]:
        located = self._located(state)
        estimates = state.gather(located, median=True)
        best, _ = self._best(estimates)
        return [column[best] for column in located], estimates[best]

    def _best_estimates(self, state: State) -> tuple[dict[ElementCodes, float], float]:
        held, estimates = list(self.elements), state.gather(self._located(state), median=True)
        best, dropped = self._best(estimates)
        return dict(zip([held[row] for row in best.tolist()], estimates[best].tolist(), strict=True)), dropped

    def ranked(self, state: State) -> tuple[list[tuple[Element, float]], float]:
        """The leaders and their estimates, best first, and the cut-off: the bound on all other elements."""
        estimates, cutoff = self._best_estimates(state)
        return [(self.elements[codes], estimate) for codes, estimate in estimates.items()], cutoff

    def where(self, keeps: Callable[[Element], bool]) -> Tracker:
        return self.with_elements({codes: element for codes, element in self.elements.items() if keeps(element)})

    def in_slice(self, fixed: dict[int, int]) -> Tracker:
        """Those that have the given code on each fixed axis, without those axes."""
        inside = list(self.elements)
        for axis_index, code in fixed.items():
            inside = [codes for codes in inside if codes[axis_index] == code]
        elements = {}
        for codes in inside:
            indices = [axis_index for axis_index in range(len(codes)) if axis_index not in fixed]
            elements[tuple(codes[axis_index] for axis_index in indices)] = tuple(
                self.elements[codes][axis_index] for axis_index in indices
            )
        return self.with_elements(elements)
