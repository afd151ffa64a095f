"""Adding the contexts of words to their rows."""

from collections.abc import Iterator

import numpy as np

from hri._kernel.common import signs
from hri._util.typing import Array, Int32s, Int64s, Uint8s, Uint32s


class Windows:
    """Occurrences of words, and the contexts around them.

    Occurrence i is of word `owners[i]`, one of `words`, and stands at `centres[i]` in `stream`,
    which holds context numbers. For each row `(offset, weight, variant)` of `taps`
    it has the context `c = stream[centre + offset]`, with the weight `weight * weights[c]` and
    the trits `positions[variant, c]`.
    """

    def __init__(
        self,
        owners: Int32s,
        centres: Int32s,
        words: int,
        stream: Int32s,
        taps: Int64s,
        weights: Int64s,
        positions: Uint32s,
    ) -> None:
        self._owners, self._centres, self._words, self._stream = owners, centres, words, stream
        self._taps, self._weights, self._positions = taps, weights, positions

    def _contexts(self, centres: Int32s) -> Iterator[tuple[int, Int32s, Int64s]]:
        for offset, weight, variant in self._taps.tolist():
            contexts = self._stream[centres + offset]
            yield variant, contexts, weight * self._weights[contexts]

    def weigh(self) -> tuple[Int64s, Int64s]:
        """The total weight of each word's contexts, and of each variant of each context."""
        by_word, by_context = np.zeros(self._words, np.int64), np.zeros(self._positions.shape[:2], np.int64)
        for variant, contexts, weights in self._contexts(self._centres):
            np.add.at(by_word, self._owners, weights)
            np.add.at(by_context[variant], contexts, weights)
        return by_word, by_context

    def _sums(self, words: Int32s, length: int) -> Int64s:
        places = np.full(self._words, -1)
        places[words] = np.arange(len(words))
        chosen = places[self._owners] >= 0
        starts = places[self._owners[chosen], None] * length
        sums = np.zeros((len(words), length), np.int64)
        for variant, contexts, weights in self._contexts(self._centres[chosen]):
            values = np.outer(weights, signs(self._positions.shape[2]))
            np.add.at(sums.reshape(-1), (starts + self._positions[variant, contexts]).ravel(), values.ravel())
        return sums

    def add_to(self, rows: Array, words: Int32s, slots: Int32s, added: Uint8s) -> None:
        """Add each word's contexts to its integer row, `rows[slot]`, and set `added[word]` to 1.

        A row that may be too narrow for that is left as it was. So is every row, if this raises.
        """
        before = rows[slots]
        sums = before + self._sums(words, rows.shape[1])
        fits = (sums == sums.astype(rows.dtype)).all(axis=1)
        try:
            rows[slots[fits]] = sums[fits]
            added[words[fits]] = 1
        except BaseException:
            rows[slots] = before
            raise

    def take_from(self, rows: Array, words: Int32s, slots: Int32s) -> None:
        """Undo `add_to`. Cells wrap, so several calls can be undone in any order."""
        rows[slots] -= self._sums(words, rows.shape[1]).astype(rows.dtype)


def copy_rows(rows: Array, slots: Int32s, others: Array, other_slots: Int32s) -> None:
    """The rows' type must be at least as wide as the others'."""
    rows[slots] = others[other_slots]


def add_rows(rows: Array, slots: Int32s, others: Array, other_slots: Int32s, places: Int32s, added: Uint8s) -> None:
    """Add each of the other rows if both it and the sum fit the rows' type, and then set `added` at its place."""
    addends = others[other_slots].astype(np.int64)
    sums = rows[slots] + addends
    fits = ((sums.astype(rows.dtype) == sums) & (addends.astype(rows.dtype) == addends)).all(axis=1)
    narrow, chosen, marks = sums[fits].astype(rows.dtype), slots[fits], fits.view(np.uint8)
    rows[chosen], added[places] = narrow, marks
