"""The contexts of words that have no row yet, kept as they occurred."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hri import _kernel
from hri._kernel.dtypes import Array, Bools, Indices, Int32s
from hri._util.arrays import steps
from hri.words._contexts import ContextChunk
from hri.words._options import SpaceOptions, interned


class Segment(NamedTuple):
    """Some occurrences: each one's word, and a row of its contexts.

    A window's contexts are int32 word numbers, with −1 past a document's end. A document's is its uint64 code.
    """

    owners: Int32s
    contexts: Array

    def where(self, chosen: Bools) -> Segment:
        return Segment(self.owners[chosen], self.contexts.compress(chosen, axis=0))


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
        for part in steps(len(more.owners), self._segment_rows):
            new = Segment(more.owners[part], more.contexts[part])
            # Joining segments of like size keeps them few, and copies each row only a few times.
            while segments and len(segments[-1].owners) <= min(2 * len(new.owners), self._segment_rows // 4):
                last = segments.pop()
                new = Segment(np.concatenate([last.owners, new.owners]), np.concatenate([last.contexts, new.contexts]))
            segments.append(new)

    def compact(self) -> None:
        """Join the segments that have become small."""
        joined: list[Segment] = []
        for segment in self.segments:
            self._append_to(joined, segment)
        self.segments = joined

    def keep(self, chunk: ContextChunk, occurrences: Indices, numbers: Int32s) -> None:
        """Keep some of a chunk's occurrences. `numbers` are its words' numbers in the space."""
        for part in steps(len(occurrences), self._segment_rows):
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

    def windows(self, segment: Segment, words: _kernel.Interner) -> tuple[Int32s, _kernel.Windows]:
        """The distinct words of some occurrences, and their contexts for the kernel."""
        owners, contexts = segment
        owner_rows, owner_ids = _kernel.factorize([owners.astype(np.uint64)])
        context_rows, stream = _kernel.factorize([contexts.ravel().astype(np.uint64)])
        codes = contexts.ravel()[context_rows]
        weights = np.ones(len(codes), np.int64)
        if self._windowed:
            padding, numbers = codes < 0, np.maximum(codes, 0)
            if self._options.word_weights:
                weights[~padding] = self._options.weights(interned(words.strings(numbers[~padding])))
            codes, weights[padding] = words.codes(numbers, self._options.coder.hash_bytes), 0
        # In this stream each occurrence's contexts follow one another, so the offsets become 0, 1, 2 and so on.
        taps = self._options.taps.copy()
        taps[:, 0] = np.arange(len(taps))
        centres = np.arange(0, len(stream), len(taps), dtype=np.int32)
        positions = self._options.positions(codes)
        windows = _kernel.Windows(owner_ids, centres, len(owner_rows), stream, taps, weights, positions)
        return owners[owner_rows], windows
