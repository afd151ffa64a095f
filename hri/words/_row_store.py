"""Rows of integers, each as narrow as its values allow, in blocks that never move."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._util.memory import check_fits
from hri._util.typing import Array, Bools, Indices, Int32s, Int64s, Uint8s

WIDTHS = (1, 2, 4, 8)  # A cell takes one of these numbers of bytes.
_BLOCK_BYTES = 2**21
_SLOT_BITS = 32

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
    """A row for some of the words, by number. A word's address is its block and its slot there, or −1."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.step = max(1, 2**17 // length)  # This many rows are worked on at once.
        self._addresses = np.zeros(0, np.int64)
        self._blocks: list[Array] = []
        self._free = {width: np.zeros(0, np.int64) for width in WIDTHS}  # These are the addresses of rows of zeros.

    @property
    def nbytes(self) -> int:
        return self._addresses.nbytes + sum(block.nbytes for block in self._blocks)

    def reserve(self, words: int) -> None:
        self._addresses = grown(self._addresses, words, -1)

    def has(self, words: Indices) -> Bools:
        return self._addresses[words] >= 0

    def widths(self, words: Indices) -> Uint8s:
        """The bytes in a cell of each word's row, or 0 if it has none."""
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
            check_fits("this word space", size, "Use a shorter length or a higher min_count.")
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
        self._give_back(addresses)

    def get(self, words: Indices) -> Array:
        """A copy of the rows, as wide as the widest. A word with none gets zeros."""
        rows = np.zeros((len(words), self.length), f"i{self.widths(words).max(initial=1)}")
        for block, which, slots in self._by_block(self._addresses[words]):
            _kernel.copy_rows(rows, which, block, slots)
        return rows

    def _widen(self, words: Indices) -> None:
        """Double the width of rows. A word keeps its old row until the new one is filled, so an error loses nothing."""
        for width, which in _groups(self.widths(words).astype(np.int64)):
            old, new = self._addresses[words[which]], self._take_free(len(which), 2 * width)
            for _, pairs in self._by_two_blocks(new, self, old):
                _kernel.copy_rows(*pairs)
            self._addresses[words[which]] = new
            self._give_back(old)

    def _put(self, words: Indices, rows: Array) -> None:
        """Set rows, and move each that needs it to a width that holds it."""
        # A row fits n bits if this is below 2 ** (n - 1), since ~x is -x - 1.
        reach = np.maximum(rows.max(axis=1), ~rows.min(axis=1)).astype(np.int64)
        needed = 1 << np.searchsorted([2**7, 2**15, 2**31], reach, side="right")
        while (too_narrow := words[self.widths(words) < needed]).size:
            self._widen(too_narrow)
        for block, which, slots in self._by_block(self._addresses[words]):
            block[slots] = rows[which]

    def add(self, words: Indices, rows: Array, sign: int) -> None:
        """Add to the rows of words that have them, or subtract. A call that raises has changed no value."""
        ours = self.get(words)
        width_of_sum = min(8, 2 * max(ours.itemsize, rows.itemsize))
        sums = (np.add if sign > 0 else np.subtract)(ours, rows, dtype=f"i{width_of_sum}")
        try:
            self._put(words, sums)
        except BaseException:
            self._put(words, ours)
            raise

    def add_rows_of(self, words: Indices, other: RowStore, other_words: Indices, added: Uint8s) -> None:
        """Add another store's rows, from where they lie. `added` is set for each of the words as its row changes."""
        left = np.arange(len(words), dtype=np.int32)
        while len(left):
            ours, theirs = self._addresses[words[left]], other._addresses[other_words[left]]
            for which, pairs in self._by_two_blocks(ours, other, theirs):
                _kernel.add_rows(*pairs, left[which], added)
            left = left[added[left] == 0]
            self._widen(words[left])

    def add_contexts(self, words: Indices, windows: _kernel.Windows, numbers: Int32s, added: Uint8s) -> None:
        """Add the contexts of words that have rows. `numbers` are the same words' numbers in `windows`.

        `added` is set at each of those numbers as its row changes, so that a call that raises can be undone.
        """
        while len(words):
            for block, which, slots in self._by_block(self._addresses[words]):
                windows.add_to(block, numbers[which], slots, added)
            # The rows that were too narrow are doubled in width, and tried again.
            narrow = added[numbers] == 0
            words, numbers = words[narrow], numbers[narrow]
            self._widen(words)

    def take_contexts(self, words: Indices, windows: _kernel.Windows, numbers: Int32s) -> None:
        """Undo `add_contexts`."""
        for block, which, slots in self._by_block(self._addresses[words]):
            windows.take_from(block, numbers[which], slots)
