"""The additive state of a word space: all that text adds to, and that workers merge."""

from __future__ import annotations

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array, overlap, signs
from hri.arrays import folded, steps
from hri.interrupts import uninterrupted
from hri.state.cells import allocate
from hri.words.chunks import Chunk
from hri.words.options import Options, interned
from hri.words.rare import RareContexts
from hri.words.rows import Rows, grown


class Sums:
    """A word's raw vector is its row plus its rare contexts. `settle` leaves only one of the two."""

    def __init__(self, options: Options) -> None:
        self.options, self.length = options, options.axis.length
        self.words = interned(options.vocabulary or ())
        self.counts = np.zeros(0, np.int64)
        self.weights = np.zeros(0, np.int64)  # each word's total weight of contexts
        self.total = 0  # and the corpus's
        self.signed, self.unsigned = allocate((2, self.length), np.int64)  # sums of all contexts' trits
        self.rows, self.rare = Rows(self.length), RareContexts(options)
        self._unsettled = 0
        self._reserve()

    @property
    def nbytes(self) -> int:
        parts = (self.words, self.counts, self.weights, self.signed, self.unsigned, self.rows, self.rare)
        return sum(part.nbytes for part in parts)

    def every_word(self) -> Array:
        return np.arange(len(self.words), dtype=np.int32)

    def _reserve(self) -> None:
        self.counts, self.weights = grown(self.counts, len(self.words)), grown(self.weights, len(self.words))
        self.rows.reserve(len(self.words))

    def _check_room(self, weight: int) -> None:
        if (self.total + weight) * overlap([self.options.axis._family]) >= 2**62:
            raise OverflowError("the total weight of contexts would pass 2**62. Scale the weights down.")

    def _number(self, words: _kernel.Interner) -> Array:
        """The numbers here of other words. Outside a fixed vocabulary they are −1."""
        numbers = self.words.numbers(*words.dump(), self.options.vocabulary is None)
        self._reserve()
        return numbers

    def _count(self, words: Array, counts: Array, weights: Array) -> None:
        """Add to the words' counts, and give a row to each that now needs one."""
        # A fixed vocabulary bounds the rows, and has no numbers for other words as contexts.
        least = self.options.min_count if self.options.vocabulary is None else 1
        new = words[(self.counts[words] + counts >= least) & ~self.rows.has(words)]
        self.rows.allocate(new)
        self._unsettled += int(self.counts[new].sum())
        self.counts[words] += counts
        self.weights[words] += weights

    def add(self, chunk: Chunk) -> None:
        options = self.options
        # No place in the stream serves as a context more than once for each tap.
        uses = _kernel.tally(chunk.stream, np.ones(1), len(chunk.weights))
        self._check_room(int((uses * chunk.weights).sum()) * sum(options.taps[:, 1].tolist()))
        positions = options.positions(chunk.codes)
        arguments = len(chunk.words), chunk.stream, options.taps, chunk.weights, positions
        windows = _kernel.Windows(chunk.owners, chunk.centres, *arguments)
        weights, masses = windows.weigh()
        ones = np.ones(1, np.int64)
        counts = _kernel.tally(chunk.owners, ones, len(weights)) if options.context == "window" else weights
        with uninterrupted():
            numbers = self._number(chunk.words)
            present = np.flatnonzero((numbers >= 0) & (counts > 0)).astype(np.int32)
            self._count(numbers[present], counts[present], weights[present])
            self.total += int(weights.sum())
            for sign, cells in zip(
                signs(options.axis.nonzeros), positions.reshape(-1, options.axis.nonzeros).T, strict=True
            ):
                np.add.at(self.signed, cells, sign * masses.ravel())
                np.add.at(self.unsigned, cells, masses.ravel())
            housed = self.rows.has(numbers[present])
            self.rows.add_contexts(numbers[present[housed]], windows, present[housed])
            rare = np.zeros(len(numbers), bool)
            rare[present[~housed]] = True
            self.rare.keep(chunk, np.flatnonzero(rare.take(chunk.owners)), numbers)
        if 4 * self._unsettled > len(self.rare):
            self.settle()

    def settle(self) -> None:
        """Move the early contexts of words that now have rows into them. It reads all rare contexts."""
        if self._unsettled:
            with uninterrupted():
                for segment in self.rare.drain(self.rows.has):
                    words, windows = self.rare.windows(segment, self.words)
                    self.rows.add_contexts(words, windows, np.arange(len(words), dtype=np.int32))
                self._unsettled = 0

    def merge(self, other: Sums) -> None:
        """Add another of the same options, or of a longer length, which is folded."""
        self._check_room(other.total)
        theirs = other.every_word()
        housed = theirs[other.rows.has(theirs)]
        with uninterrupted():
            numbers = self._number(other.words)
            self._count(numbers, other.counts[theirs], other.weights[theirs])
            self.total += other.total
            self.signed += self._fitted(other.signed[None])[0]
            self.unsigned += self._fitted(other.unsigned[None])[0]
            # By width, so that a few wide rows do not slow the many narrow ones.
            housed = housed[np.argsort(other.rows.widths(housed), kind="stable")]
            for part in steps(len(housed), 4 * other.rows.step):
                self.rows.add(numbers[housed[part]], self._fitted(other.rows.get(housed[part])))
            self.rare.absorb(other.rare, numbers)
            self._unsettled += len(other.rare)
        self.settle()

    def _fitted(self, rows: Array) -> Array:
        return rows if rows.shape[1] == self.length else folded(rows, (len(rows), self.length)).astype(np.int64)

    def raw(self, words: Array) -> Array:
        """The int64 raw vectors of distinct words, rare ones too."""
        rows, places = self.rows.get(words).astype(np.int64), np.full(len(self.words), -1, np.int32)
        places[words] = np.arange(len(words))
        for owners, contexts in self.rare.segments:
            if (chosen := places[owners] >= 0).any():
                present, windows = self.rare.windows((owners[chosen], contexts[chosen]), self.words)
                windows.add_to(rows, np.arange(len(present), dtype=np.int32), places[present])
        return rows

    def equals(self, other: Sums) -> bool:
        """For equal options. Words may be numbered differently."""
        theirs = np.flatnonzero(other.counts)
        ours = self.words.numbers(*other.words.dump(), False)[theirs]
        if np.count_nonzero(self.counts) != len(theirs) or (ours < 0).any() or self.total != other.total:
            return False
        pairs = [(self.counts[ours], other.counts[theirs]), (self.weights[ours], other.weights[theirs])]
        pairs += [(self.signed, other.signed), (self.unsigned, other.unsigned)]
        return all(np.array_equal(*pair) for pair in pairs) and all(
            np.array_equal(self.raw(ours[part]), other.raw(theirs[part]))
            for part in steps(len(ours), 16 * self.rows.step)
        )
