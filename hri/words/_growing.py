"""Adding text, or another space, to a word space's sums, so that a call happens whole or not at all."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hri import _kernel
from hri._compat.key_rule import NestedKeys, clash, rule_of_sum
from hri._input.columns import ListColumn
from hri._kernel.common import NESTED, overlap, signs
from hri._util.arrays import chunked, folded
from hri._util.messages import incompatible
from hri._util.transactions import Transaction
from hri._util.typing import Array, Indices, Int32s, Int64s, Uint8s, Uint32s
from hri.words._contexts import ContextChunk
from hri.words._sums import WordSums


class SumsChange(Transaction):
    """What is small is restored from a snapshot, and rows by subtracting what went in, which is exact.

    `chunks` must give again the chunks that are added, since to keep them would take too much memory.
    """

    def __init__(self, sums: WordSums, chunks: Callable[[], Iterable[ContextChunk]] = tuple) -> None:
        super().__init__(sums)
        self._sums = sums
        self._chunks = chunks
        self._old_words = len(sums.words)
        self._added: list[Uint8s] = []  # For each chunk, this says which of its words' rows have changed.
        fields, segments = vars(sums).copy(), sums.rare.segments.copy()
        signed, unsigned = sums.signed.copy(), sums.unsigned.copy()

        def restore() -> None:
            self._take_out_chunks()
            vars(sums).update(fields)
            sums.signed[:], sums.unsigned[:], sums.rare.segments = signed, unsigned, segments
            sums.counts[self._old_words :] = sums.weights[self._old_words :] = 0
            sums.words.truncate(self._old_words)

        self.undo(restore)

    def _take_out_chunks(self) -> None:
        """The rows that this change made are gone by now, so only older ones are left to mend."""
        sums = self._sums
        if not sums.rows.has(np.arange(self._old_words)).any():
            return
        for added, chunk in zip(self._added, self._chunks(), strict=False):
            words, windows = sums.words.numbers(*chunk.words.dump(), False), self._windows(chunk)[0]
            taken = np.flatnonzero(added).astype(np.int32)
            sums.rows.take_contexts(words[taken], windows, taken)

    def _check_room(self, weight: int) -> None:
        if (self._sums.total + weight) * overlap([self._sums.options.axis._params]) >= 2**62:
            raise OverflowError("the total weight of contexts would pass 2**62. Scale the weights down.")

    def _number(self, words: _kernel.Interner) -> Int32s:
        """The numbers here of other words. Outside a fixed vocabulary they are −1."""
        numbers = self._sums.words.numbers(*words.dump(), self._sums.options.vocabulary is None)
        self._sums.reserve()
        return numbers

    def _count(self, words: Int32s, counts: Int64s, weights: Int64s, needs_row: Array | bool = False) -> None:
        """Add to the words' counts, and give a row to each that now needs one."""
        sums, options = self._sums, self._sums.options
        # A fixed vocabulary bounds the rows, and has no numbers for other words as contexts.
        least = options.min_count if options.vocabulary is None else 1
        new = words[((sums.counts[words] + counts >= least) | needs_row) & ~sums.rows.has(words)]
        old = words[words < self._old_words]
        all_counts, all_weights = sums.counts, sums.weights
        old_counts, old_weights = all_counts[old], all_weights[old]

        def put_back() -> None:
            all_counts[old], all_weights[old] = old_counts, old_weights
            sums.rows.release(new)

        self.undo(put_back)
        sums.rows.allocate(new)
        sums.unsettled += int(sums.counts[new].sum())
        sums.counts[words] += counts
        sums.weights[words] += weights

    def _windows(self, chunk: ContextChunk) -> tuple[_kernel.Windows, Uint32s, ContextChunk]:
        """The chunk for the kernel, its contexts' trits, and the chunk itself with the codes of its ids."""
        options = self._sums.options
        if chunk.ids:
            codes = ListColumn(chunk.ids).codes(options.coder)
            self._sums.holds_nested |= codes.nesting == NESTED
            chunk = replace(chunk, codes=np.resize(codes[:], len(chunk.codes)))  # A long document has one for all.
        positions = options.positions(chunk.codes)
        windows = _kernel.Windows(
            chunk.owners, chunk.centres, len(chunk.words), chunk.stream, options.taps, chunk.weights, positions
        )
        return windows, positions, chunk

    def add(self, chunk: ContextChunk) -> None:
        sums, options = self._sums, self._sums.options
        # No place in the stream serves as a context more than once for each tap.
        uses = _kernel.tally(chunk.stream, np.ones(1), len(chunk.weights))
        self._check_room(int((uses * chunk.weights).sum()) * sum(options.taps[:, 1].tolist()))
        windows, positions, chunk = self._windows(chunk)
        by_word, by_context = windows.weigh()
        counts = by_word  # With documents as contexts, each occurrence weighs 1.
        if options.context == "window":
            counts = _kernel.tally(chunk.owners, np.ones(1, np.int64), len(by_word))
        with self.atomic():
            numbers = self._number(chunk.words)
            present = np.flatnonzero((numbers >= 0) & (counts > 0)).astype(np.int32)
            self._count(numbers[present], counts[present], by_word[present])
            sums.total += int(by_word.sum())
            self._add_to_corpus(positions, by_context)
            has_row = sums.rows.has(numbers[present])
            self._added.append(np.zeros(len(numbers), np.uint8))
            sums.rows.add_contexts(numbers[present[has_row]], windows, present[has_row], self._added[-1])
            is_rare = np.zeros(len(numbers), bool)
            is_rare[present[~has_row]] = True
            sums.rare.keep(chunk, np.flatnonzero(is_rare.take(chunk.owners)), numbers)

    def _add_to_corpus(self, positions: Uint32s, by_context: Int64s) -> None:
        nonzeros, weights = self._sums.options.axis.nonzeros, by_context.ravel()
        for sign, cells in zip(signs(nonzeros), positions.reshape(-1, nonzeros).T, strict=True):
            np.add.at(self._sums.signed, cells, sign * weights)
            np.add.at(self._sums.unsigned, cells, weights)

    def merge(self, other: WordSums) -> None:
        """Add other sums of the same options, or of a longer length, which are folded."""
        sums = self._sums
        self._check_room(other.total)
        theirs = other.every_word()
        has_row = other.rows.has(theirs)
        with self.atomic():
            sums.options = sums.options.with_key_rule(
                rule_of_sum(sums.options.axis._key_rule, other.options.axis._key_rule)
            )
            sums.holds_nested |= other.holds_nested
            numbers = self._number(other.words)
            self._count(numbers, other.counts[theirs], other.weights[theirs], needs_row=has_row)
            sums.total += other.total
            sums.signed += self._fitted(other.signed[None])[0]
            sums.unsigned += self._fitted(other.unsigned[None])[0]
            self._add_rows(other, theirs[has_row], numbers)
            sums.rare.absorb(other.rare, numbers)
            sums.unsettled += len(other.rare)
            sums.origin = other.origin | sums.origin

    def _add_rows(self, other: WordSums, words: Int32s, numbers: Int32s) -> None:
        rows, added = self._sums.rows, np.zeros(len(words), np.uint8)

        def add_copies(places: Indices, sign: int) -> None:
            # They go by width, so that a few wide rows do not slow the many narrow ones.
            places = places[np.argsort(other.rows.widths(words[places]), kind="stable")]
            for part in chunked(len(places), 4 * other.rows.step):
                chosen = places[part]
                rows.add(numbers[words[chosen]], self._fitted(other.rows.get(words[chosen])), sign)
                added[chosen] = sign > 0

        self.undo(lambda: add_copies(np.flatnonzero(added), -1))
        if other.length == rows.length:
            rows.add_rows_of(numbers[words], other.rows, words, added)
        else:
            add_copies(np.arange(len(words)), 1)

    def _fitted(self, rows: Array) -> Array:
        length = self._sums.length
        return rows if rows.shape[1] == length else folded(rows, (len(rows), length)).astype(np.int64)


def check_key_rules(left: WordSums, right: WordSums) -> None:
    ours, theirs = (NestedKeys(sums.options.axis._key_rule, sums.holds_nested) for sums in (left, right))
    if difference := clash(ours, theirs, "space"):
        raise incompatible("cannot add these word spaces: their documents' ids have", difference)


def merge(sums: WordSums, other: WordSums) -> None:
    with SumsChange(sums) as change:
        change.merge(other)
    tidy(sums)


def tidy(sums: WordSums) -> None:
    """Settle if that would free enough. The change before it is complete, so a lack of memory is no error."""
    with suppress(MemoryError):
        if 4 * sums.unsettled > len(sums.rare):
            sums.settle()
