"""The additive state of a word space: all that text adds to, and that workers merge."""

from __future__ import annotations

import numpy as np

from hri import _kernel
from hri._kernel.dtypes import Array, Indices, Int32s, Int64s, Uint32s
from hri._kernel.trits import overlap, signs
from hri._storage.container import Origin
from hri._util.arithmetic import allocate, folded
from hri._util.arrays import steps
from hri._util.interrupts import uninterrupted
from hri.words._contexts import ContextChunk
from hri.words._options import SpaceOptions, interned
from hri.words._rare import RareContexts, Segment
from hri.words._row_store import RowStore, grown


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
        self._unsettled = 0  # At most this many rare occurrences are of words that now have rows.
        self._reserve()

    @property
    def nbytes(self) -> int:
        parts = (self.words, self.counts, self.weights, self.signed, self.unsigned, self.rows, self.rare)
        return sum(part.nbytes for part in parts)

    def every_word(self) -> Int32s:
        return np.arange(len(self.words), dtype=np.int32)

    def _reserve(self) -> None:
        self.counts, self.weights = grown(self.counts, len(self.words)), grown(self.weights, len(self.words))
        self.rows.reserve(len(self.words))

    def _check_room(self, weight: int) -> None:
        if (self.total + weight) * overlap([self.options.axis.family]) >= 2**62:
            raise OverflowError("the total weight of contexts would pass 2**62. Scale the weights down.")

    def _number(self, words: _kernel.Interner) -> Int32s:
        """The numbers here of other words. Outside a fixed vocabulary they are −1."""
        numbers = self.words.numbers(*words.dump(), self.options.vocabulary is None)
        self._reserve()
        return numbers

    def _count(self, words: Int32s, counts: Int64s, weights: Int64s) -> None:
        """Add to the words' counts, and give a row to each that now needs one."""
        # A fixed vocabulary bounds the rows, and has no numbers for other words as contexts.
        least = self.options.min_count if self.options.vocabulary is None else 1
        new = words[(self.counts[words] + counts >= least) & ~self.rows.has(words)]
        self.rows.allocate(new)
        self._unsettled += int(self.counts[new].sum())
        self.counts[words] += counts
        self.weights[words] += weights

    def add(self, chunk: ContextChunk) -> None:
        options = self.options
        # No place in the stream serves as a context more than once for each tap.
        uses = _kernel.tally(chunk.stream, np.ones(1), len(chunk.weights))
        self._check_room(int((uses * chunk.weights).sum()) * sum(options.taps[:, 1].tolist()))
        positions = options.positions(chunk.codes)
        windows = _kernel.Windows(
            chunk.owners, chunk.centres, len(chunk.words), chunk.stream, options.taps, chunk.weights, positions
        )
        by_word, by_context = windows.weigh()
        counts = by_word  # With documents as contexts, each occurrence weighs 1.
        if options.context == "window":
            counts = _kernel.tally(chunk.owners, np.ones(1, np.int64), len(by_word))
        with uninterrupted():
            numbers = self._number(chunk.words)
            present = np.flatnonzero((numbers >= 0) & (counts > 0)).astype(np.int32)
            self._count(numbers[present], counts[present], by_word[present])
            self.total += int(by_word.sum())
            self._add_to_corpus(positions, by_context)
            has_row = self.rows.has(numbers[present])
            self.rows.add_contexts(numbers[present[has_row]], windows, present[has_row])
            is_rare = np.zeros(len(numbers), bool)
            is_rare[present[~has_row]] = True
            self.rare.keep(chunk, np.flatnonzero(is_rare.take(chunk.owners)), numbers)
        if 4 * self._unsettled > len(self.rare):
            self.settle()

    def _add_to_corpus(self, positions: Uint32s, by_context: Int64s) -> None:
        nonzeros, weights = self.options.axis.nonzeros, by_context.ravel()
        for sign, cells in zip(signs(nonzeros), positions.reshape(-1, nonzeros).T, strict=True):
            np.add.at(self.signed, cells, sign * weights)
            np.add.at(self.unsigned, cells, weights)

    def settle(self) -> None:
        """Move the early contexts of words that now have rows into them. It reads all rare contexts."""
        if self._unsettled:
            with uninterrupted():
                for segment in self.rare.drain(self.rows.has):
                    words, windows = self.rare.windows(segment, self.words)
                    self.rows.add_contexts(words, windows, np.arange(len(words), dtype=np.int32))
                self._unsettled = 0

    def merge(self, other: WordSums) -> None:
        """Add another of the same options, or of a longer length, which is folded."""
        self._check_room(other.total)
        theirs = other.every_word()
        with_rows = theirs[other.rows.has(theirs)]
        with uninterrupted():
            numbers = self._number(other.words)
            self._count(numbers, other.counts[theirs], other.weights[theirs])
            self.total += other.total
            self.signed += self._fitted(other.signed[None])[0]
            self.unsigned += self._fitted(other.unsigned[None])[0]
            # They go by width, so that a few wide rows do not slow the many narrow ones.
            with_rows = with_rows[np.argsort(other.rows.widths(with_rows), kind="stable")]
            for part in steps(len(with_rows), 4 * other.rows.step):
                self.rows.add(numbers[with_rows[part]], self._fitted(other.rows.get(with_rows[part])))
            self.rare.absorb(other.rare, numbers)
            self._unsettled += len(other.rare)
            self.origin = other.origin | self.origin
        self.settle()

    def _fitted(self, rows: Array) -> Array:
        return rows if rows.shape[1] == self.length else folded(rows, (len(rows), self.length)).astype(np.int64)

    def raw(self, words: Indices) -> Int64s:
        """The raw vectors of distinct words, rare ones too."""
        rows, places = self.rows.get(words).astype(np.int64), np.full(len(self.words), -1, np.int32)
        places[words] = np.arange(len(words))
        for owners, contexts in self.rare.segments:
            if (chosen := places[owners] >= 0).any():
                present, windows = self.rare.windows(Segment(owners[chosen], contexts[chosen]), self.words)
                windows.add_to(rows, np.arange(len(present), dtype=np.int32), places[present])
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
        parts = steps(len(ours), 16 * self.rows.step)
        return all(np.array_equal(self.raw(ours[part]), other.raw(theirs[part])) for part in parts)

    def why_no_vectors(self) -> str:
        most = int(self.counts.max(initial=0))
        reached = f"no word occurs more than {most} times" if most else "it has seen no words"
        return f"The space has no vectors: {reached}, and min_count is {self.options.min_count}."
