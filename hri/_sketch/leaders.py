"""The elements with the largest estimates, kept in bounded memory as candidates stream past."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri import _kernel
from hri._hashing.codes import plain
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

    def copy(self) -> Leaders:
        return self.with_elements(dict(self.elements))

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
            self._offer_chunk(state, elements, slice(first + part.start, first + part.stop))

    def _offer_chunk(self, state: State, elements: Elements, rows: slice) -> None:
        codes = [column[rows] for column in elements.codes]
        chosen, _ = _kernel.factorize(codes)
        located = [column[chosen] for column in state.locate_all(elements, rows)]
        if len(chosen) > self.limit:
            best, self.dropped = self._best(state.gather(located, median=True))
            chosen = chosen[best]
        chosen_codes = zip(*(column[chosen].tolist() for column in codes), strict=True)
        chosen_keys = zip(*(batch.keys(rows.start + chosen) for batch in elements.batches), strict=True)
        self._admit(zip(chosen_codes, chosen_keys, strict=True))
        self._prune_if_crowded(state)

    def offer_one(self, state: State, keys: Sequence[object]) -> None:
        codes = tuple(axis.coder.code(key) for axis, key in zip(state.axes, keys, strict=True))
        if codes not in self.elements:
            self._prune_if_crowded(state)  # This goes first, so that a call that fails has admitted nothing.
            self.elements[codes] = tuple(map(plain, keys))

    def absorb(self, state: State, other: Leaders, cutoff: float) -> None:
        """Take in the other side of a merge. `cutoff` is the sum of both sides' own from before it."""
        self.limit, self.dropped = max(self.limit, other.limit), cutoff
        self._admit(other.elements.items())
        self._prune(state)

    def _admit(self, candidates: Iterable[tuple[ElementCodes, Element]]) -> None:
        for codes, element in candidates:
            self.elements.setdefault(codes, element)

    def _prune_if_crowded(self, state: State) -> None:
        # Waiting for twice the limit keeps a loop of single elements from ranking them all each time.
        if len(self.elements) >= 2 * self.limit:
            self._prune(state)

    def _prune(self, state: State) -> None:
        estimates, dropped = self._best_estimates(state)
        self.elements, self.dropped = {codes: self.elements[codes] for codes in estimates}, dropped

    def _located(self, state: State) -> list[Uint64s]:
        columns = np.array(list(self.elements), np.uint64).reshape(-1, len(state.axes)).T.copy()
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
