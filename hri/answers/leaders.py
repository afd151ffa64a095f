"""The elements with the largest estimates, kept in bounded memory as candidates stream past."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array
from hri.arrays import steps
from hri.axes import Exact
from hri.inputs.elements import Elements
from hri.keys.single import HASHERS, code_of, plain
from hri.state import State

Key = tuple[Any, ...]  # One key for each axis.


def largest(scores: Array, count: int) -> Array:
    """The rows of the `count` largest scores, largest first. Ties go to the earlier row."""
    rows = np.arange(len(scores))
    if 0 < count < len(scores):
        rows = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return rows[np.argsort(-scores[rows], kind="stable")[:count]]


class Leaders:
    """The best `limit` elements so far: by value, or with `by_size` whatever their sign."""

    def __init__(self, limit: int, by_size: bool) -> None:
        self.limit, self.by_size = limit, by_size
        self.keys: dict[tuple[int, ...], Key] = {}  # by their codes

    def copy(self) -> "Leaders":
        copy = Leaders(self.limit, self.by_size)
        copy.keys = dict(self.keys)
        return copy

    def _best(self, estimates: Array) -> Array:
        return largest(np.abs(estimates) if self.by_size else estimates, self.limit)

    def offer(self, state: State, elements: Elements) -> None:
        for rows in steps(len(elements), state.chunk_rows):
            codes = [column[rows] for column in elements.codes]
            chosen = _kernel.factorize(codes)[0]
            located = [state.locate(elements, way, rows)[chosen] for way in range(len(codes))]
            if len(chosen) > self.limit:
                chosen = chosen[self._best(state.gather(located, median=True))]
            identities = zip(*(column[chosen].tolist() for column in codes), strict=True)
            keys = zip(*(batch.keys(rows.start + chosen) for batch in elements.batches), strict=True)
            self._admit(state, zip(identities, keys, strict=True))

    def offer_one(self, state: State, key: Key) -> None:
        identity = tuple(code_of(part, HASHERS[axis._hasher]) for axis, part in zip(state.axes, key, strict=True))
        self._admit(state, [(identity, tuple(map(plain, key)))])

    def _admit(self, state: State, candidates: Iterable[tuple[tuple[int, ...], Key]]) -> None:
        for identity, key in candidates:
            self.keys.setdefault(identity, key)
        # Waiting for twice the limit keeps a loop of single elements from ranking them all each time.
        if len(self.keys) >= 2 * self.limit:
            self._prune(state)

    def absorb(self, state: State, other: "Leaders") -> None:
        self.limit = max(self.limit, other.limit)
        self.keys = self.keys | {codes: key for codes, key in other.keys.items() if codes not in self.keys}
        self._prune(state)

    def _prune(self, state: State) -> None:
        self.keys = {identity: self.keys[identity] for identity in self._ranked(state)}

    def _ranked(self, state: State) -> dict[tuple[int, ...], float]:
        identities = list(self.keys)
        codes = np.array(identities, np.uint64).reshape(-1, len(state.axes)).T.copy()
        pairs = zip(state.axes, codes, strict=True)
        estimates = state.gather([a._locate(c).view(np.uint64) if isinstance(a, Exact) else c for a, c in pairs], True)
        return {identities[row]: estimates[row].item() for row in self._best(estimates).tolist()}

    def ranked(self, state: State) -> list[tuple[Key, float]]:
        """The leaders and their estimates, best first."""
        return [(self.keys[identity], estimate) for identity, estimate in self._ranked(state).items()]
