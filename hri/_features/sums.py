"""A count-min sketch whose cells are rows of sums, such as a count and the sum of a target beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hri import _kernel
from hri._util import checks
from hri._util.memory import check_fits
from hri._util.typing import Array, Float64s, Indices, Uint64s

FIRST_COLUMN = np.zeros(1, np.int32)


@dataclass(eq=False)
class Sums:
    """A code adds to a few rows of `cells`, and is read in the least full. Whole amounts add up exactly.

    Its rows are picked among `size`, and then shifted right. So wider rows can take the same memory by *folding*, which
    adds neighbours together, and gives just what the same amounts would have built there.
    """

    cells: Float64s
    size: int
    shift: int
    hashes: int

    def __post_init__(self) -> None:
        """The kernel trusts all of this, and it may come from a file."""
        checks.integer("hashes", self.hashes, 1, 4)
        rows = (checks.integer("size", self.size, 1, 2**32 - 1) - 1 >> checks.integer("shift", self.shift, 0, 32)) + 1
        self.cells = np.require(self.cells, np.float64, ["C", "A", "W"])
        if self.cells.ndim != 2 or len(self.cells) != rows or not self.cells.size:
            raise ValueError("the cells do not have the shape of their sketch")

    @classmethod
    def empty(cls, size: int, shift: int, hashes: int, width: int) -> Sums:
        shape = (size - 1 >> shift) + 1, width
        check_fits("fitting", 8 * math.prod(shape), "Pass a smaller memory.")
        return cls(np.zeros(shape), size, shift, hashes)

    def to_data(self) -> dict[str, Any]:
        return dict(vars(self))

    def copy(self) -> Sums:
        return replace(self, cells=self.cells.copy())

    def folded(self, shift: int) -> Sums:
        if shift == self.shift:
            return self
        starts = np.arange(0, len(self.cells), 1 << (shift - self.shift))
        return Sums(np.add.reduceat(self.cells, starts), self.size, shift, self.hashes)

    def add(self, codes: Uint64s, amounts: Array, columns: Indices = FIRST_COLUMN) -> None:
        """Add a row of amounts for each code, from its column on."""
        arrays = np.ascontiguousarray(columns, np.int32), np.ascontiguousarray(amounts, np.float64)
        _kernel.add_amounts(self.cells, self.size, self.shift, self.hashes, np.ascontiguousarray(codes), *arrays)

    def read(self, codes: Uint64s, counted: int = 1) -> Float64s:
        """Each code's row. How full one is, is the sum of its first few `counted` columns."""
        return _kernel.least_amounts(
            self.cells, self.size, self.shift, self.hashes, np.ascontiguousarray(codes), counted
        )


def move_origin(moments: Float64s, distance: float) -> Float64s:
    """Rows of Σw, Σwy and perhaps Σwy², once every y has grown by a distance."""
    moved = moments.copy()
    moved[..., 1] += distance * moments[..., 0]
    if moments.shape[-1] > 2:
        moved[..., 2] += distance * (moments[..., 1] + moved[..., 1])
    return moved
