"""The additive state of a word space: all that text adds to, and that workers merge."""

from __future__ import annotations

import numpy as np

from hri._storage.format import Origin
from hri._util.arrays import allocate, chunked
from hri._util.concurrency import SPOILED, new_lock
from hri._util.transactions import Transaction
from hri._util.typing import Bools, Indices, Int32s, Int64s
from hri.words._options import SpaceOptions, interned
from hri.words._rare import ContextTable, RareContexts, Segment
from hri.words._row_store import RowStore, grown

_CONTEXTS_AT_ONCE = 2**20  # This bounds the scratch of settling.


class WordSums:
    """A word's raw vector is its row plus its rare contexts. `settle` leaves only one of the two.

    `weights` has each word's total weight of contexts, and `total` the corpus's. `signed` is the sum
    of all contexts' index vectors, and `unsigned` the same with every trit taken as +1.
    """

    def __init__(self, options: SpaceOptions) -> None:
        self.options = options
        self.length = options.axis.length
        self.words = interned(options.vocabulary or ())
        self.counts: Int64s = np.zeros(0, np.int64)
        self.weights: Int64s = np.zeros(0, np.int64)
        self.total = 0
        self.signed, self.unsigned = allocate((2, self.length), np.int64)
        self.rows = RowStore(self.length)
        self.rare = RareContexts(options)
        self.origin: Origin = {}  # Spaces share this, so it is replaced and never changed.
        self.unsettled = 0  # At most this many rare occurrences are of words that now have rows.
        self.holds_nested = False  # This says that some document's id was a nested key.
        self.has_checked_lists = False  # This says that any warning about the word lists has been given.
        self.lock = new_lock()
        self.reserve()

    @property
    def nbytes(self) -> int:
        parts = (self.words, self.counts, self.weights, self.signed, self.unsigned, self.rows, self.rare)
        return sum(part.nbytes for part in parts)

    def spoil(self) -> None:
        self.lock = SPOILED

    def every_word(self) -> Int32s:
        return np.arange(len(self.words), dtype=np.int32)

    def reserve(self) -> None:
        """Make room for the counts and the addresses of all the words."""
        self.counts = grown(self.counts, len(self.words))
        self.weights = grown(self.weights, len(self.words))
        self.rows.reserve(len(self.words))

    def settle(self) -> None:
        """Move the early contexts of words that now have rows into them. It reads all rare contexts.

        This changes no vector, and if it raises halfway the rest is left for the next call.
        """
        if not self.unsettled:
            return
        table = self.rare.shared_table(self.words, self.unsettled)
        batch: dict[int, Bools] = {}
        for number, segment in enumerate(self.rare.segments):
            if (ready := self.rows.has(segment.owners)).any():
                batch[number] = ready
            if sum(map(np.count_nonzero, batch.values())) * len(self.options.taps) >= _CONTEXTS_AT_ONCE:
                self._settle_batch(batch, table)
                batch = {}
        if batch:
            self._settle_batch(batch, table)
        self.unsettled = 0
        self.rare.compact()

    def _settle_batch(self, batch: dict[int, Bools], table: ContextTable | None) -> None:
        """`batch` says which occurrences of which segments. They go in together, so that a row is visited once."""
        segments, before = self.rare.segments, self.rare.segments.copy()
        ready = Segment.joined([segments[number].where(chosen) for number, chosen in batch.items()])
        words, windows = self.rare.windows(ready, self.words, table)
        added = np.zeros(len(words), np.uint8)

        def put_back() -> None:
            taken = np.flatnonzero(added).astype(np.int32)
            self.rows.take_contexts(words[taken], windows, taken)
            segments[:] = before

        with Transaction(self) as change:
            change.undo(put_back)
            with change.atomic():
                for number, chosen in batch.items():
                    segments[number] = segments[number].where(~chosen)
                self.rows.add_contexts(words, windows, np.arange(len(words), dtype=np.int32), added)

    def raw(self, words: Indices) -> Int64s:
        """The raw vectors of distinct words, rare ones too."""
        rows, places = self.rows.get(words).astype(np.int64), np.full(len(self.words), -1, np.int32)
        places[words] = np.arange(len(words))
        for segment in self.rare.segments:
            if (chosen := places[segment.owners] >= 0).any():
                present, windows = self.rare.windows(segment.where(chosen), self.words)
                added = np.zeros(len(present), np.uint8)
                windows.add_to(rows, np.arange(len(present), dtype=np.int32), places[present], added)
        return rows

    def equals(self, other: WordSums) -> bool:
        """Compare with sums of equal options, whose words may be numbered differently."""
        theirs = np.flatnonzero(other.counts)
        ours = self.words.numbers(*other.words.dump(), False)[theirs]
        if np.count_nonzero(self.counts) != len(theirs) or (ours < 0).any() or self.total != other.total:
            return False
        pairs = [(self.counts[ours], other.counts[theirs]), (self.weights[ours], other.weights[theirs])]
        pairs += [(self.signed, other.signed), (self.unsigned, other.unsigned)]
        if not all(np.array_equal(*pair) for pair in pairs):
            return False
        parts = chunked(len(ours), 16 * self.rows.step)
        return all(np.array_equal(self.raw(ours[part]), other.raw(theirs[part])) for part in parts)

    def why_no_vectors(self) -> str:
        most = int(self.counts.max(initial=0))
        reached = f"no word occurs more than {most} times" if most else "it has seen no words"
        return f"The space has no vectors: {reached}, and min_count is {self.options.min_count}."
