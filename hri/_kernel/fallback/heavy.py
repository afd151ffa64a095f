"""A table of heavy keys, in front of small unsigned cells.

Amounts are never negative. They are integers, with int64 arrays, or floats if the cells are `real`.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from hri._kernel.common import ENTRY_BYTES, LONG_ENTRY
from hri._kernel.fallback.hashing import positions
from hri._kernel.fallback.scanning import cells_of
from hri._kernel.hashes import utf8
from hri._util.typing import Array, Float64s, Int32s, Int64s, Uint8s, Uint64s

Namer: TypeAlias = Callable[[Any], bytes]

_MOST_SAMPLES = 511


def names_of_spans(parts: list[tuple[Uint8s, Int64s, Int64s]], are_combined: bool) -> list[bytes]:
    """`names_of`, for strings that lie in a buffer between starts and ends, or for keys that combine several such."""
    end = b"\xff" * are_combined
    return [end.join(cells) + end for cells in zip(*(cells_of(*part) for part in parts), strict=True)]


def names_of(keys: list[Any], name_of_other: Namer) -> list[bytes]:
    """The *name* of a string is its UTF-8, and that of a tuple is each part's name followed by the byte FF."""

    def of_part(part: object) -> bytes:
        return utf8(part) if isinstance(part, str) else name_of_other(part)

    return [
        b"".join(of_part(part) + b"\xff" for part in key) if isinstance(key, tuple) else of_part(key) for key in keys
    ]


class SmallCells:
    """Two *sides* of cells in `size` bytes, a power of two: one for the +1 trits and one for the −1 trits.

    Integer cells start one byte wide. Up to `overflow_room` of them may outgrow their `width`. With one more, they
    fold to half the `length` and twice the width. A key's cell on each side is the top of a 32-bit *word*.

    `noise` is what the lesser of a key's two cells usually holds of other keys, and one key in 128 has more than
    `high_noise` there. Both are measured every so many `spills`. Real cells take the high figure for both: they are a
    tracker's, which must not rank by noise, and has the sketch's own cells for a better guess.
    """

    def __init__(self, size: int, overflow_room: int, real: bool) -> None:
        self.real, self.overflow_room = real, overflow_room
        self.width = 8 if real else 1
        self.length = size // (2 * self.width)
        self.spills, self.noise, self.high_noise = 0, 0.0, 0.0
        self._sides: Array = np.zeros((2, self.length), np.float64 if real else np.int64)
        self._overflowed = 0

    def copy(self) -> SmallCells:
        other = copy(self)
        other._sides = self._sides.copy()
        return other

    def _least(self, words: list[int]) -> float:
        return min(self._sides.item(side, word * self.length >> 32) for side, word in enumerate(words))

    def _spill(self, words: list[int], amount: float) -> None:
        for side, word in enumerate(words):
            cell = word * self.length >> 32
            before = self._sides.item(side, cell)
            self._sides[side, cell] = before + amount
            self._overflowed += not self.real and before < 256**self.width - 1 <= before + amount
            self.fold(self.length)
        self.spills += 1
        if self.spills % max(64, self.length // 4) == 0:
            self.measure_noise()

    def _count_overflowed(self) -> None:
        self._overflowed = 0 if self.width == 8 else int(np.count_nonzero(self._sides >= 256**self.width - 1))

    def fold(self, length: int) -> None:
        """Fold integer cells until they are no longer than this, and few enough have overflowed."""
        while self.length > length or self._overflowed > self.overflow_room:
            self._sides = self._sides[:, ::2] + self._sides[:, 1::2]
            self.length, self.width = self.length // 2, self.width * 2
            self._count_overflowed()

    def measure_noise(self) -> None:
        count = min(_MOST_SAMPLES, max(15, self.length // 128 - 1))
        samples = self._sides[:, np.arange(count) * self.length // count].min(axis=0)
        median, self.high_noise = map(float, np.sort(samples)[[count // 2, count - 1 - count // 128]])
        self.noise = self.high_noise if self.real else median

    def values(self, side: int, start: int, stop: int) -> Array:
        return self._sides[side, start:stop].copy()

    def add_values(self, side: int, start: int, length: int, values: Array) -> None:
        """Add a run of the cells of another side, whose `length` is no less than this one's."""
        np.add.at(self._sides[side], np.arange(start, start + len(values)) // (length // self.length), values)
        self.spills = max(self.spills, int(values.any()))
        self._count_overflowed()
        self.fold(self.length)


@dataclass(slots=True)
class _Held:
    """The key has had `since` while it was held, and at most `before` earlier. `share` 255ths of that are believed."""

    since: float
    before: float
    share: int
    name: bytes

    @property
    def guess(self) -> float:
        return float(self.before) * (self.share / 255)

    @property
    def rank(self) -> int:
        """The exponent of its density, and the top 11 bits of the fraction."""
        return struct.unpack("Q", struct.pack("d", _density(float(self.since) + self.guess, self.name)))[0] >> 41


def _entry_size(name: bytes) -> int:
    return ENTRY_BYTES + -(-len(name) // 4) * 4


def _density(weight: float, name: bytes) -> float:
    return weight if _entry_size(name) <= LONG_ENTRY else weight * LONG_ENTRY / _entry_size(name)


class HeavyKeys:
    """A key in the table adds to its own entry, and any other to its two `cells`, whose words `params` give.

    The table has at most `places` entries, in `room` bytes unless that is 0, and no name of more than `longest`. A key
    joins it if it is believed to outweigh the `bar`. When it is full, the lightest quarter leaves for the cells, and
    sets the bar.

    A key outside the table has no more than `cutoff`, and no more than `base` plus the lesser of its cells.
    `is_rounded` says that a weight was fractional.
    """

    def __init__(self, cells: SmallCells, params: Uint64s, places: int, room: int, longest: int) -> None:
        self.cells, self.places, self.room, self.longest = cells, places, room, longest
        self._params = params
        self.cutoff: float = 0.0 if cells.real else 0
        self.base = self.cutoff
        self.bar, self.is_rounded = 0.0, False
        self._table: dict[int, _Held] = {}
        self._used = 0

    def __len__(self) -> int:
        return len(self._table)

    def copy(self) -> HeavyKeys:
        other = copy(self)
        other.cells, other._table = self.cells.copy(), {code: replace(held) for code, held in self._table.items()}
        return other

    def _words(self, codes: Any) -> list[list[int]]:
        return positions(self._params, np.asarray(codes, np.uint64)).tolist()

    def _outside(self, words: list[int]) -> tuple[float, float]:
        """The most that a key outside the table can have, and how much of that is believed."""
        bound = min(self.cutoff, self.base + self.cells._least(words))
        return bound, max(0.0, float(bound) - self.cells.noise - float(self.base))

    def _leave_out(self, words: list[int], since: float, before: float) -> None:
        self.cutoff = max(self.cutoff, since + before)
        self.cells._spill(words, since)

    def _purge(self) -> None:
        """A quarter goes: of the entries if they have run out, and otherwise of the bytes. In a tie the oldest goes."""
        by_count = len(self) >= self.places
        left, leaving = -(-(len(self) if by_count else self._used) // 4), set()
        for code, held in sorted(self._table.items(), key=lambda item: item[1].rank):
            if left > 0:
                left -= 1 if by_count else _entry_size(held.name)
                leaving.add(code)
                (self.bar,) = struct.unpack("d", struct.pack("Q", held.rank << 41))
        codes = [code for code in self._table if code in leaving]
        for code, words in zip(codes, self._words(codes), strict=True):
            held = self._table.pop(code)
            self._used -= _entry_size(held.name)
            self._leave_out(words, held.since, held.before)

    def _offer(self, code: int, words: list[int], since: float, before: float, guess: float, name: bytes) -> None:
        if len(name) > self.longest or not _density(float(since) + guess, name) > self.bar:
            self._leave_out(words, since, before)
            return
        while len(self) >= self.places or 0 < self.room < self._used + _entry_size(name):
            self._purge()
        share = int(255 * min(1.0, guess / float(before)) + 0.5) if guess > 0 else 0
        self._table[code] = _Held(since, before, share, name)
        self._used += _entry_size(name)

    def _add_without_name(self, code: int, words: list[int], amount: float) -> bool:
        if held := self._table.get(code):
            held.since += amount
        elif amount:
            before, guess = self._outside(words)
            # Where keys never repeat, the noise alone would win most of them a place.
            stands_out = float(before) > self.cells.high_noise + float(self.base)
            if float(amount) + stands_out * guess > self.bar:
                return False
            self._leave_out(words, amount, before)
        return True

    def update(self, codes: Uint64s, weights: Array) -> Int32s:
        """Add rows, but for those whose keys may now join the table, which are returned. A lone weight is for all."""
        self.is_rounded |= self.cells.real and bool(((weights % 1 > 0) | (weights > 9e18)).any())
        rows = zip(codes.tolist(), self._words(codes), np.broadcast_to(weights, len(codes)).tolist(), strict=True)
        return np.flatnonzero([not self._add_without_name(*row) for row in rows]).astype(np.int32)

    def admit(self, codes: Uint64s, weights: Array, names: list[bytes] | None) -> None:
        """Add rows, with a weight for each. Without `names`, no key joins the table."""
        for row, (code, words, amount) in enumerate(
            zip(codes.tolist(), self._words(codes), weights.tolist(), strict=True)
        ):
            if self._add_without_name(code, words, amount):
                continue
            before, guess = self._outside(words)
            if names is None:
                self._leave_out(words, amount, before)
            else:
                self._offer(code, words, amount, before, guess, names[row])

    def insert(self, codes: Uint64s, since: Array, before: Array, guesses: Float64s, names: list[bytes]) -> None:
        """Offer the entries of distinct keys that are not in the table."""
        amounts = since.tolist(), before.tolist(), guesses.tolist()
        for entry in zip(codes.tolist(), self._words(codes), *amounts, names, strict=True):
            self._offer(*entry)

    def read(self, codes: Uint64s) -> tuple[Array, Array, Float64s]:
        """Each key's `since` and `before`, and how much of the latter is believed. Outside the table `since` is 0."""
        rows = [
            (held.since, held.before, held.guess) if (held := self._table.get(code)) else (0, *self._outside(words))
            for code, words in zip(codes.tolist(), self._words(codes), strict=True)
        ]
        dtype = np.float64 if self.cells.real else np.int64
        since, before, guesses = ([row[field] for row in rows] for field in range(3))
        return np.array(since, dtype), np.array(before, dtype), np.array(guesses, np.float64)

    def codes(self) -> Uint64s:
        """Those of the keys in the table, in the order in which they joined."""
        return np.fromiter(self._table, np.uint64, len(self))

    def names(self, codes: Uint64s) -> list[bytes]:
        return [self._table[code].name for code in codes.tolist()]
