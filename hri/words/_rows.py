"""Where a word's contexts are held: summed in a row, or kept as they occurred while the word is rare."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from hri import _kernel
from hri._util.arrays import chunked
from hri._util.memory import check_fits, forget_pages
from hri._util.typing import Array, Bools, Indices, Int32s, Int64s, Uint8s, Uint32s
from hri.words._documents import ContextChunk
from hri.words._options import SpaceOptions, interned

WIDTHS = (1, 2, 4, 8)  # A cell takes one of these numbers of bytes.
_BLOCK_BYTES = 2**21
_SLOT_BITS = 32
_LARGE_FOR_A_BYTE = 64  # A patch takes the cells from this size up, so that the rest have room to grow.
_CELLS_A_PATCHED_ONE = 20  # With more large cells than one in so many, a wider row is about as small.
_BYTES_A_PATCH = 240  # This is what Python and NumPy take for one, however short.
_WIDE_NUMBER = 2**16 - 1

_RowPairs: TypeAlias = tuple[Array, Int32s, Array, Int32s]  # These are two blocks, each with some of its slots.


def grown(array: Int64s, size: int, fill: int = 0) -> Int64s:
    """`array`, or a longer copy with some room to spare."""
    if size <= len(array):
        return array
    return np.concatenate([array, np.full(size - len(array) + len(array) // 8, fill, array.dtype)])


def _groups(labels: Int64s) -> Iterator[tuple[int, Int32s]]:
    """Each distinct label, and the places that have it."""
    order = np.argsort(labels, kind="stable").astype(np.int32)
    distinct, starts = np.unique(labels[order], return_index=True)
    for label, (start, stop) in zip(distinct.tolist(), pairwise([*starts.tolist(), len(order)]), strict=True):
        yield label, order[start:stop]


class RowStore:
    """Rows of integers for some of the words, each as narrow as its values allow, in blocks that never move.

    A word's address is its block and its slot there, or −1. Most words have only a few cells that outgrow a byte, those
    of their usual neighbours. So a row may have a *patch*: some cells, and amounts to add to them.
    """

    def __init__(self, length: int) -> None:
        self.length = length
        self.chunk_rows = max(1, 2**17 // length)  # This many rows are worked on at once.
        self._addresses = np.zeros(0, np.int64)
        self._blocks: list[Array] = []
        self._free = {width: np.zeros(0, np.int64) for width in WIDTHS}  # These are the addresses of rows of zeros.
        self._patches: dict[int, Int32s] = {}
        self._patch_bytes = 0

    @property
    def nbytes(self) -> int:
        return self._addresses.nbytes + self._patch_bytes + sum(block.nbytes for block in self._blocks)

    def reserve(self, words: int) -> None:
        self._addresses = grown(self._addresses, words, -1)

    def has(self, words: Indices) -> Bools:
        return self._addresses[words] >= 0

    def widths(self, words: Indices) -> Uint8s:
        """The bytes in a cell that are enough for each word's row with its patch, or 0 if it has none."""
        widths = self._own_widths(words)
        for place, (_, amounts) in self._patches_of(words):
            if widths[place] == 1 and np.abs(amounts).max() < 2**15 - 2**7:  # This leaves room for the row's own byte.
                widths[place] = 2
            else:
                widths[place] = 4 if widths[place] <= 2 else 8
        return widths

    def _patches_of(self, words: Indices) -> list[tuple[int, Int32s]]:
        patches = self._patches
        return [
            (place, patches[word]) for place, word in enumerate(words.tolist() if patches else ()) if word in patches
        ]

    def _set_patch(self, word: int, patch: Int32s | None) -> None:
        if (old := self._patches.pop(word, None)) is not None:
            self._patch_bytes -= _BYTES_A_PATCH + old.nbytes
        if patch is not None and patch.size:
            self._patches[word] = patch
            self._patch_bytes += _BYTES_A_PATCH + patch.nbytes

    def _own_widths(self, words: Indices) -> Uint8s:
        width_of_block = np.array([*(block.itemsize for block in self._blocks), 0], np.uint8)  # No row is block −1.
        return width_of_block[self._addresses[words] >> _SLOT_BITS]

    def _by_block(self, addresses: Int64s) -> Iterator[tuple[Array, Int32s, Int32s]]:
        """Each block that holds some of these rows, which of the addresses those are, and their slots."""
        slots = addresses.astype(np.int32)  # The low half of an address is the slot.
        for number, which in _groups(addresses >> _SLOT_BITS):
            if number >= 0:
                yield self._blocks[number], which, slots[which]

    def _by_two_blocks(
        self, addresses: Int64s, other: RowStore, other_addresses: Int64s
    ) -> Iterator[tuple[Int32s, _RowPairs]]:
        """The same for pairs of rows, so that the kernel can work from block to block, with no copy between."""
        slots, other_slots, others = addresses.astype(np.int32), other_addresses.astype(np.int32), len(other._blocks)
        for both, which in _groups((addresses >> _SLOT_BITS) * others + (other_addresses >> _SLOT_BITS)):
            block, other_block = self._blocks[both // others], other._blocks[both % others]
            yield which, (block, slots[which], other_block, other_slots[which])

    def _take_block(self, block: Array) -> Int64s:
        """Keep a block, and return the addresses of its rows."""
        number = len(self._blocks)
        self._blocks.append(block)
        return np.arange(len(block), dtype=np.int64) + (number << _SLOT_BITS)

    def _block_rows(self, width: int) -> int:
        return max(1, _BLOCK_BYTES // (width * self.length))

    def adopt(self, words: Indices, rows: Array) -> None:
        """Use an array as it is for the rows of words that have none."""
        self._addresses[words] = self._take_block(rows)

    def _take_free(self, count: int, width: int) -> Int64s:
        """The addresses of some rows of zeros."""
        lacking = count - len(self._free[width])
        if lacking > 0:
            size = self.nbytes + lacking * width * self.length
            check_fits("this word space", size, "Use a shorter length or a higher min_count.", held=self.nbytes)
            # Small spaces get small blocks.
            rows = min(self._block_rows(width), max(lacking, size // (4 * width * self.length)))
            blocks = [np.zeros((rows, self.length), f"i{width}") for _ in range(0, lacking, rows)]
            self._free[width] = np.concatenate([self._free[width], *map(self._take_block, blocks)])
        taken, self._free[width] = np.split(self._free[width], [count])
        return taken

    def _give_back(self, addresses: Int64s) -> None:
        for block, which, slots in self._by_block(addresses):
            block[slots] = 0
            self._free[block.itemsize] = np.append(addresses[which], self._free[block.itemsize])

    def allocate(self, words: Indices) -> None:
        """Give words rows of zeros."""
        self._addresses[words] = self._take_free(len(words), 1)

    def release(self, words: Indices) -> None:
        addresses = self._addresses[words]
        self._addresses[words] = -1
        for word in words.tolist() if self._patches else ():
            self._set_patch(word, None)
        self._give_back(addresses)

    def get(self, words: Indices) -> Array:
        """A copy of the rows, as wide as the widest. A word with none gets zeros."""
        rows = np.zeros((len(words), self.length), f"i{self.widths(words).max(initial=1)}")
        for block, which, slots in self._by_block(self._addresses[words]):
            _kernel.copy_rows(rows, which, block, slots)
            forget_pages(block)
        for place, (cells, amounts) in self._patches_of(words):
            rows[place, cells] += amounts
        return rows

    def _widen(self, words: Indices) -> None:
        """Double the width of rows. A word keeps its old row until the new one is filled, so an error loses nothing."""
        for width, which in _groups(self._own_widths(words).astype(np.int64)):
            old, new = self._addresses[words[which]], self._take_free(len(which), 2 * width)
            for _, pairs in self._by_two_blocks(new, self, old):
                _kernel.copy_rows(*pairs)
            self._addresses[words[which]] = new
            self._give_back(old)

    def _put(self, words: Indices, rows: Array) -> None:
        """Set rows. Each that needs it gets a patch, or else moves to a width that holds it."""
        # A row fits n bits if this is below 2 ** (n - 1), since ~x is -x - 1.
        reach = np.maximum(rows.max(axis=1), ~rows.min(axis=1)).astype(np.int64)
        needed = 1 << np.searchsorted([2**7, 2**15, 2**31], reach, side="right")
        patches: list[Int32s | None] = [None] * len(words)
        for place in np.flatnonzero((needed > 1) & (reach < 2**30) & (self._own_widths(words) == 1)).tolist():
            cells = np.flatnonzero((rows[place] >= _LARGE_FOR_A_BYTE) | (rows[place] <= -_LARGE_FOR_A_BYTE))
            if len(cells) * _CELLS_A_PATCHED_ONE + _BYTES_A_PATCH <= self.length:
                patches[place], needed[place] = np.array([cells, rows[place, cells]], np.int32), 1
        while (too_narrow := words[self._own_widths(words) < needed]).size:
            self._widen(too_narrow)
        for block, which, slots in self._by_block(self._addresses[words]):
            block[slots] = rows[which]
            for place, slot in zip(which.tolist(), slots.tolist(), strict=True):
                if (patch := patches[place]) is not None:
                    block[slot, patch[0]] = 0
                self._set_patch(int(words[place]), patch)

    @contextmanager
    def _replacing(self, words: Indices, width: int, mark: Callable[[], object] = lambda: None) -> Iterator[Array]:
        """A copy of some rows to change, at least so wide. Either they change and `mark` is called, or neither."""
        before = self.get(words)
        yield (rows := before.astype(f"i{max(width, before.itemsize)}"))
        try:
            self._put(words, rows)
            mark()
        except BaseException:
            self._put(words, before)
            raise

    def add(self, words: Indices, rows: Array, sign: int, mark: Callable[[], object]) -> None:
        """Add to the rows of words that have them, or subtract, and call `mark`. A call that raises does neither."""
        width = min(8, 2 * max(int(self.widths(words).max(initial=1)), rows.itemsize))
        with self._replacing(words, width, mark) as sums:
            (np.add if sign > 0 else np.subtract)(sums, rows, out=sums)

    def add_rows_of(self, words: Indices, other: RowStore, other_words: Indices, added: Uint8s) -> None:
        """Add those of another store's rows that fit where they lie. `added` is set for each as its row changes."""
        plain = np.delete(np.arange(len(words), dtype=np.int32), [place for place, _ in other._patches_of(other_words)])
        ours, theirs = self._addresses[words[plain]], other._addresses[other_words[plain]]
        for which, pairs in self._by_two_blocks(ours, other, theirs):
            _kernel.add_rows(*pairs, plain[which], added)
            forget_pages(pairs[2])

    def add_contexts(self, words: Indices, windows: _kernel.Windows, numbers: Int32s, added: Uint8s) -> None:
        """Add the contexts of words that have rows. `numbers` are the same words' numbers in `windows`.

        `added` is set at each of those numbers as its row changes, so that a call that raises can be undone.
        """
        for block, which, slots in self._by_block(self._addresses[words]):
            windows.add_to(block, numbers[which], slots, added)
        fitted = added.copy()
        for width in WIDTHS[1:]:  # Those that were too narrow are summed in a wider copy.
            left = np.flatnonzero(added[numbers] == 0)
            for part in chunked(len(left), self.chunk_rows):
                own = numbers[left[part]]
                with self._replacing(words[left[part]], width, partial(np.copyto, added, fitted)) as rows:
                    windows.add_to(rows, own, np.arange(len(own), dtype=np.int32), fitted)

    def take_contexts(self, words: Indices, windows: _kernel.Windows, added: Uint8s) -> None:
        """Undo `add_contexts`, as far as it went. `words` has the number here of every word in `windows`."""
        numbers = np.flatnonzero(added).astype(np.int32)
        numbers = numbers[self.has(words[numbers])]
        for part in chunked(len(numbers), self.chunk_rows):
            with self._replacing(words[numbers[part]], 8) as rows:
                windows.take_from(rows, numbers[part], np.arange(len(rows), dtype=np.int32))


class Segment(NamedTuple):
    """Some occurrences: each one's word, and a row of its contexts.

    A window's contexts are int32 word numbers, with −1 past a document's end. A document's is its uint64 code.
    Common words come early, and so have low numbers. So `held` may have each number plus one in 16 bits, with those
    that do not fit in `wide`.
    """

    owners: Int32s
    held: Array
    wide: Int32s | None = None

    @property
    def contexts(self) -> Array:
        if self.wide is None:
            return self.held
        contexts = np.subtract(self.held, 1, dtype=np.int32)
        contexts.reshape(-1)[np.flatnonzero(self.held == _WIDE_NUMBER)] = self.wide
        return contexts

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self if array is not None)

    def packed(self) -> Segment:
        if self.held.dtype != np.int32:
            return self
        narrow = np.minimum(self.held + np.int32(1), _WIDE_NUMBER).astype(np.uint16)
        wide = self.held.reshape(-1)[np.flatnonzero(narrow == _WIDE_NUMBER)]
        return Segment(self.owners, narrow, wide) if 2 * len(wide) < narrow.size else self

    @staticmethod
    def joined(segments: Sequence[Segment]) -> Segment:
        owners = np.concatenate([each.owners for each in segments])
        wide = [each.wide for each in segments if each.wide is not None]
        if len(wide) == len(segments):
            return Segment(owners, np.concatenate([each.held for each in segments]), np.concatenate(wide))
        return Segment(owners, np.concatenate([each.contexts for each in segments]))

    def where(self, chosen: Bools) -> Segment:
        wide = self.wide
        if wide is not None:
            rows_of_wide = np.flatnonzero(self.held == _WIDE_NUMBER) // self.held.shape[1]
            wide = wide[chosen[rows_of_wide]]
        return Segment(self.owners[chosen], self.held.compress(chosen, axis=0), wide)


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
        return sum(len(segment.owners) for segment in self.segments)

    @property
    def nbytes(self) -> int:
        return sum(segment.nbytes for segment in self.segments)

    def adopt(self, owners: Int32s, contexts: Array) -> None:
        """Use arrays as they are, since they may be mapped."""
        self.segments += [Segment(owners[part], contexts[part]) for part in chunked(len(owners), self._segment_rows)]

    def append(self, owners: Int32s, contexts: Array) -> None:
        for part in chunked(len(owners), self._segment_rows):
            self._append_to(self.segments, Segment(owners[part], contexts[part]).packed())

    def _append_to(self, segments: list[Segment], new: Segment) -> None:
        # Joining segments of like size keeps them few, and copies each row only a few times.
        while segments and len(segments[-1].owners) <= min(2 * len(new.owners), self._segment_rows // 4):
            new = Segment.joined([segments.pop(), new])
        if len(new.owners):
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
        for segment in other.segments:
            self.append(numbers[segment.owners], numbers.take(segment.contexts) if self._windowed else segment.contexts)
            forget_pages(segment.held)

    def _table_of(self, numbers: Int32s, words: _kernel.Interner) -> ContextTable:
        """The table of some words as contexts. The number −1 is the padding."""
        is_padding, weights = numbers < 0, np.ones(len(numbers), np.int64)
        if self._options.word_weights:
            weights[~is_padding] = self._options.weights(interned(words.strings(numbers[~is_padding])))
        codes, weights[is_padding] = words.codes(np.maximum(numbers, 0), self._options.coder.hash_bytes), 0
        return ContextTable(weights, self._options.positions(codes))

    def shared_table(self, words: _kernel.Interner, occurrences: int) -> ContextTable | None:
        """One table for the padding and then every word, if that is less work than one for each segment."""
        options = self._options
        if not self._windowed or options.order == "position" or occurrences * len(options.taps) < len(words):
            return None
        return self._table_of(np.arange(-1, len(words), dtype=np.int32), words)

    def windows(
        self, segment: Segment, words: _kernel.Interner, table: ContextTable | None = None
    ) -> tuple[Int32s, _kernel.Windows]:
        """The distinct words of some occurrences, and their contexts for the kernel."""
        owners, contexts = segment.owners, segment.contexts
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
