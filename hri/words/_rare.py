"""The contexts of words that have no row yet, kept as they occurred."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hri import _kernel
from hri._util.arrays import chunked
from hri._util.typing import Array, Bools, Indices, Int32s, Int64s, Uint32s
from hri.words._contexts import ContextChunk
from hri.words._options import SpaceOptions, interned


class Segment(NamedTuple):
    """Some occurrences: each one's word, and a row of its contexts.

    A window's contexts are int32 word numbers, with −1 past a document's end. A document's is its uint64 code.
    """

    owners: Int32s
    contexts: Array

    @staticmethod
    def joined(segments: Sequence[Segment]) -> Segment:
        return Segment(*(np.concatenate(column) for column in zip(*segments, strict=True)))

    def where(self, chosen: Bools) -> Segment:
        return Segment(self.owners[chosen], self.contexts.compress(chosen, axis=0))


class ContextTable(NamedTuple):
    """Some contexts' weights, and their trits in each variant."""

    weights: Int64s
    positions: Uint32s


class RareContexts:
    """The occurrences of rare words, in segments. Those are never written to, so spaces may share them."""

    def __init__(self, options: SpaceOptions) -> None:
        self._options, self._windowed = options, options.context == "window"
        self.dtype = np.dtype(np.int32 if self._windowed else np.uint64)
        self._segment_rows = max(1, 2**18 // len(options.taps))
        self.segments: list[Segment] = []

    def __len__(self) -> int:
        return sum(len(owners) for owners, _ in self.segments)

    @property
    def nbytes(self) -> int:
        return sum(owners.nbytes + contexts.nbytes for owners, contexts in self.segments)

    def append(self, owners: Int32s, contexts: Array) -> None:
        self._append_to(self.segments, Segment(owners, contexts))

    def _append_to(self, segments: list[Segment], more: Segment) -> None:
        for part in chunked(len(more.owners), self._segment_rows):
            new = Segment(more.owners[part], more.contexts[part])
            # Joining segments of like size keeps them few, and copies each row only a few times.
            while segments and len(segments[-1].owners) <= min(2 * len(new.owners), self._segment_rows // 4):
                new = Segment.joined([segments.pop(), new])
            segments.append(new)

    def compact(self) -> None:
        """Join the segments that have become small."""
        joined: list[Segment] = []
        for segment in self.segments:
            self._append_to(joined, segment)
        self.segments = joined

    def keep(self, chunk: ContextChunk, occurrences: Indices, numbers: Int32s) -> None:
        """Keep some of a chunk's occurrences. `numbers` are its words' numbers in the space."""
        for part in chunked(len(occurrences), self._segment_rows):
            owners, centres = numbers[chunk.owners[occurrences[part]]], chunk.centres[occurrences[part]]
            contexts = chunk.stream.take(centres[:, None] + self._options.taps[:, 0])
            if self._windowed:
                self.append(owners, np.append(numbers, np.int32(-1)).take(contexts))
            else:
                times = chunk.weights[contexts[:, 0]]
                self.append(np.repeat(owners, times), np.repeat(chunk.codes[contexts], times, axis=0))

    def absorb(self, other: RareContexts, numbers: Int32s) -> None:
        """Take in another space's occurrences. `numbers` are its words' numbers in this one."""
        numbers = np.append(numbers, np.int32(-1))
        for owners, contexts in other.segments:
            self.append(numbers[owners], numbers.take(contexts) if self._windowed else contexts)

    def _table_of(self, numbers: Int32s, words: _kernel.Interner) -> ContextTable:
        """For some words' numbers, among which −1 is the padding."""
        is_padding, weights = numbers < 0, np.ones(len(numbers), np.int64)
        if self._options.word_weights:
            weights[~is_padding] = self._options.weights(interned(words.strings(numbers[~is_padding])))
        codes, weights[is_padding] = words.codes(np.maximum(numbers, 0), self._options.coder.hash_bytes), 0
        return ContextTable(weights, self._options.positions(codes))

    def shared_table(self, words: _kernel.Interner, occurrences: int) -> ContextTable | None:
        """One for the padding and then every word, if that is less work than one for each segment."""
        options = self._options
        if not self._windowed or options.order == "position" or occurrences * len(options.taps) < len(words):
            return None
        return self._table_of(np.arange(-1, len(words), dtype=np.int32), words)

    def windows(
        self, segment: Segment, words: _kernel.Interner, table: ContextTable | None = None
    ) -> tuple[Int32s, _kernel.Windows]:
        """The distinct words of some occurrences, and their contexts for the kernel."""
        owners, contexts = segment
        owner_rows, owner_ids = _kernel.factorize([owners.astype(np.uint64)])
        if table is not None:
            stream = contexts.ravel() + np.int32(1)
        else:
            context_rows, stream = _kernel.factorize([contexts.ravel().astype(np.uint64)])
            distinct = contexts.ravel()[context_rows]
            if self._windowed:
                table = self._table_of(distinct, words)
            else:
                table = ContextTable(np.ones(len(distinct), np.int64), self._options.positions(distinct))
        # In this stream each occurrence's contexts follow one another, so the offsets become 0, 1, 2 and so on.
        taps = self._options.taps.copy()
        taps[:, 0] = np.arange(len(taps))
        centres = np.arange(0, len(stream), len(taps), dtype=np.int32)
        windows = _kernel.Windows(owner_ids, centres, len(owner_rows), stream, taps, *table)
        return owners[owner_rows], windows
