"""Which cells each listed element has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hri._kernel.dtypes import Array, Float32s, Float64s, Uint32s, Uint64s
from hri._kernel.mixing import mix
from hri._kernel.trits import signs
from hri._sketch.state import State
from hri._util.arrays import steps

_OTHER_CELLS = 2**12  # So many cells that no listed key has are enough to show what unlisted ones leave.
_LINKS_IN_A_PART = 125_000  # With a power of two, the rows of a part would fight over the same lines of the cache.


@dataclass(frozen=True)
class Graph:
    """Each of `parts` has a column for each of some elements, and in it a number into `cells` for each of `signs`."""

    cells: Float64s
    parts: list[Uint32s]
    signs: Float32s

    def __len__(self) -> int:
        return sum(part.shape[1] for part in self.parts)

    def __iter__(self) -> Iterator[tuple[slice, Uint32s]]:
        """Each part, after the numbers of its elements."""
        first = 0
        for part in self.parts:
            yield slice(first, first + part.shape[1]), part
            first += part.shape[1]

    def seen(self, part: Uint32s, cells: Array) -> Float64s:
        """A row for each element of a part, with its signed cells in order of value."""
        return np.sort(cells[part.T] * self.signs, axis=1)

    def encoded(self, values: Array, signed: bool = True) -> Float64s:
        """The cells that these values would give."""
        trits = self.signs if signed else np.ones(len(self.signs))
        sums = np.zeros(len(self.cells))
        for keys, part in self:
            np.add.at(sums, part.ravel(), np.multiply.outer(trits, values[keys], dtype=float).ravel())
        return sums


def in_parts(elements: int, width: int) -> Iterator[slice]:
    return steps(elements, max(1, _LINKS_IN_A_PART // width))


def cells_kept(state: State, elements: int) -> int:
    """At most how many cells a graph has. Where the elements touch few of them, the rest are left out."""
    needed = elements * state.cells_an_element + _OTHER_CELLS
    return needed if 8 * needed < state.cells.size else state.cells.size


def graphs_of(state: State, *groups: Sequence[Uint64s]) -> list[Graph]:
    """A graph for each group of located columns. They all have the same cells."""
    cells, counts = state.cells, [len(columns[0]) for columns in groups]
    trits = reduce(np.multiply.outer, [signs(axis.nonzeros) for axis in state.axes]).ravel().astype(np.float32)
    used = None
    if cells_kept(state, sum(counts)) < cells.size:
        others = (mix(np.arange(1, _OTHER_CELLS, dtype=np.uint64)) % np.uint64(cells.size)).astype(np.int64)
        used = np.unique(np.concatenate([others, *(state.flat_positions(columns).ravel() for columns in groups)]))
        cells = cells[np.unravel_index(used, cells.shape)]

    def part_of(columns: Sequence[Uint64s], keys: slice) -> Uint32s:
        flat = state.flat_positions([column[keys] for column in columns]).T
        return np.ascontiguousarray(flat if used is None else np.searchsorted(used, flat), np.uint32)

    values = np.ravel(cells.astype(np.float64, copy=False))
    return [
        Graph(values, [part_of(columns, keys) for keys in in_parts(count, len(trits))], trits)
        for columns, count in zip(groups, counts, strict=True)
    ]
