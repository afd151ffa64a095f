"""The elements with the largest estimates, kept in bounded memory as candidates stream past."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._hashing.codes import plain
from hri._ingest.elements import Elements
from hri._kernel.dtypes import Float64s, Indices
from hri._sketch.state import State
from hri._util.arrays import largest, steps
from hri._util.types import PlainKey

# Each of these has an entry for each axis.
Element: TypeAlias = tuple[PlainKey, ...]
ElementCodes: TypeAlias = tuple[int, ...]


class Leaders:
    """The best `limit` elements so far: by value, or with `by_size` whatever their sign."""

    def __init__(self, limit: int, by_size: bool) -> None:
        self.limit = limit
        self.by_size = by_size
        self.elements: dict[ElementCodes, Element] = {}

    def copy(self) -> Leaders:
        copy = Leaders(self.limit, self.by_size)
        copy.elements = dict(self.elements)
        return copy

    def _best(self, estimates: Float64s) -> Indices:
        return largest(np.abs(estimates) if self.by_size else estimates, self.limit)

    def offer(self, state: State, elements: Elements) -> None:
        for rows in steps(len(elements), state.chunk_rows):
            codes = [column[rows] for column in elements.codes]
            chosen, _ = _kernel.factorize(codes)
            located = [column[chosen] for column in state.locate_all(elements, rows)]
            if len(chosen) > self.limit:
                chosen = chosen[self._best(state.gather(located, median=True))]
            chosen_codes = zip(*(column[chosen].tolist() for column in codes), strict=True)
            chosen_keys = zip(*(batch.keys(rows.start + chosen) for batch in elements.batches), strict=True)
            self._admit(state, zip(chosen_codes, chosen_keys, strict=True))

    def offer_one(self, state: State, keys: Sequence[object]) -> None:
        codes = tuple(axis.coder.code(key) for axis, key in zip(state.axes, keys, strict=True))
        self._admit(state, [(codes, tuple(map(plain, keys)))])

    def absorb(self, state: State, other: Leaders) -> None:
        self.limit = max(self.limit, other.limit)
        self._admit(state, list(other.elements.items()), prune=True)

    def _admit(self, state: State, candidates: Iterable[tuple[ElementCodes, Element]], prune: bool = False) -> None:
        for codes, element in candidates:
            self.elements.setdefault(codes, element)
        # Waiting for twice the limit keeps a loop of single elements from ranking them all each time.
        if prune or len(self.elements) >= 2 * self.limit:
            self.elements = {codes: self.elements[codes] for codes in self._best_estimates(state)}

    def _best_estimates(self, state: State) -> dict[ElementCodes, float]:
        held = list(self.elements)
        columns = np.array(held, np.uint64).reshape(-1, len(state.axes)).T.copy()
        located = [axis.locate(column) for axis, column in zip(state.axes, columns, strict=True)]
        estimates = state.gather(located, median=True)
        return {held[row]: estimates[row].item() for row in self._best(estimates).tolist()}

    def ranked(self, state: State) -> list[tuple[Element, float]]:
        """The leaders and their estimates, best first."""
        return [(self.elements[codes], estimate) for codes, estimate in self._best_estimates(state).items()]
