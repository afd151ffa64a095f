"""The keys of an exact axis, and the position of each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._kernel.dtypes import Int64s, Uint64s
from hri._util.arrays import steps
from hri._util.types import PlainKey


class Labels(ABC):
    """`keys` are in the order of their cells. `positions` maps a code to its cell, and the kernel reads it too."""

    keys: Sequence[PlainKey]
    positions: dict[int, int] | range

    def __len__(self) -> int:
        return len(self.keys)

    def codes(self) -> Uint64s:
        return np.fromiter(self.positions, np.uint64, len(self))

    @abstractmethod
    def find(self, codes: Uint64s) -> Int64s:
        """The position of each code, or −1."""


class LabelRange(Labels):
    """The keys 0 … n−1. Each is its own code and its own position, so there is nothing to store."""

    def __init__(self, length: int) -> None:
        self.keys = self.positions = range(length)

    def find(self, codes: Uint64s) -> Int64s:
        return np.where(codes < len(self), codes.view(np.int64), -1)


class LabelTable(Labels):
    """Any keys, each as it was first written."""

    keys: list[PlainKey]
    positions: dict[int, int]

    def __init__(self) -> None:
        self.keys = []
        self.positions = {}

    def find(self, codes: Uint64s) -> Int64s:
        found = np.empty(len(codes), np.int64)
        for rows in steps(len(codes)):
            firsts, ids = _kernel.factorize([codes[rows]])  # The dict is asked once for each distinct code.
            distinct = codes[rows][firsts].tolist()
            found[rows] = np.array([self.positions.get(code, -1) for code in distinct])[ids]
        return found

    def append(self, code: int, key: PlainKey) -> None:
        self.positions[code] = len(self.keys)
        self.keys.append(key)

    def extend(self, codes: Sequence[int], keys: Sequence[PlainKey]) -> None:
        """Give the next positions to keys that have none."""
        self.positions.update(zip(codes, range(len(self), len(self) + len(codes)), strict=True))
        self.keys += keys

    def truncate(self, length: int) -> None:
        """Forget the newest keys. This also mends what an `extend` that ran out of memory left."""
        while len(self.positions) > length:
            self.positions.popitem()
        while len(self.keys) > length:
            self.keys.pop()

    def copy(self) -> LabelTable:
        copy = LabelTable()
        copy.keys, copy.positions = self.keys.copy(), self.positions.copy()
        return copy
