"""The elements with the largest estimates, kept in bounded memory as candidates stream past."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, compress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._hashing.codes import plain
from hri._ingest.batches import ListBatch
from hri._ingest.elements import Elements
from hri._kernel.dtypes import Float64s, Indices, Uint64s
from hri._util.arrays import largest, steps
from hri._util.types import PlainKey

if TYPE_CHECKING:
    from hri._sketch.state import State

# Each of these has an entry for each axis.
Element: TypeAlias = tuple[PlainKey, ...]
ElementCodes: TypeAlias = tuple[int, ...]


class Leaders:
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

    def copy(self) -> Leaders:
        other = self.with_elements(dict(self.elements))
        vars(other).update(vars(self), elements=other.elements)
        return other

    def with_elements(self, elements: dict[ElementCodes, Element]) -> Leaders:
        other = Leaders(self.limit, self.by_size)
        other.elements, other.dropped = elements, self.dropped
        return other

    def _best(self, estimates: Float64s) -> tuple[Indices, float]:
        """The rows to keep, best first, and what `dropped` becomes without the others."""
        scores = np.abs(estimates) if self.by_size else estimates
        rows = largest(scores, self.limit + 1)
        return rows[: self.limit], float(scores[rows[self.limit :]].max(initial=self.dropped))

    def offer(self, state: State, elements: Elements, rows: slice | None = None) -> None:
        """Consider some rows of the elements, or all of them."""
        first, stop = (0, len(elements)) if rows is None else (rows.start, rows.stop)
        for part in steps(stop - first, state.chunk_rows):
            chunk = slice(first + part.start, first + part.stop)
            firsts, _ = _kernel.factorize([column[chunk] for column in elements.codes])
            located = [column[firsts] for column in state.locate_all(elements, chunk)]
            self.offer_located(state, elements, chunk.start + firsts.astype(np.int64), located, part.stop - part.start)

    def offer_located(
        self, state: State, elements: Elements, rows: Indices, located: list[Uint64s], rows_seen: int
    ) -> None:
        """Consider distinct elements, which stand in these `rows`, and were picked from `rows_seen` in all."""
        if len(rows) > self.limit or self.floor:
            estimates = state.gather(located, median=True)
            best, self.dropped = self._best(estimates)
            best = best[np.abs(estimates[best]) > self.floor] if self.floor else best
            rows, located = rows[best], [column[best] for column in located]
        if all(isinstance(axis, HashedAxis) for axis in state.axes):  # Those that are known need no keys fetched.
            codes = list(zip(*(column.tolist() for column in located), strict=True))
            is_new = [each not in self.elements for each in codes]
            codes, rows = list(compress(codes, is_new)), rows[np.array(is_new, bool)]
            keys = [batch.keys(rows) for batch in elements.batches]
        else:
            keys = [batch.keys(rows) for batch in elements.batches]
            columns = [ListBatch(each).codes(axis.coder)[:] for axis, each in zip(state.axes, keys, strict=True)]
            codes = list(zip(*(column.tolist() for column in columns), strict=True))
        self._admit(zip(codes, zip(*keys, strict=True), strict=True))
        self.rows_seen += rows_seen
        if self._is_crowded() or self.rows_seen - self._rows_at_last_pruning > self.patience:
            self._prune(state)

    def offer_one(self, state: State, codes: ElementCodes, keys: Sequence[object], is_overdue: bool) -> None:
        if is_overdue or self._is_crowded():  # This goes first, so that a call that fails has admitted nothing.
            self._prune(state)
        self.elements.setdefault(codes, tuple(map(plain, keys)))

    def absorb(self, state: State, other: Leaders, cutoff: float) -> None:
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
        return [axis.locate(column) for axis, column in zip(state.axes, columns, strict=True)]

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

    def where(self, keeps: Callable[[Element], bool]) -> Leaders:
        return self.with_elements({codes: element for codes, element in self.elements.items() if keeps(element)})

    def in_slice(self, fixed: dict[int, int]) -> Leaders:
        """Those that have the given code on each fixed axis, without those axes."""
        inside = list(self.elements)
        for way, code in fixed.items():
            inside = [codes for codes in inside if codes[way] == code]
        elements = {}
        for codes in inside:
            ways = [way for way in range(len(codes)) if way not in fixed]
            elements[tuple(codes[way] for way in ways)] = tuple(self.elements[codes][way] for way in ways)
        return self.with_elements(elements)
