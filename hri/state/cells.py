"""The state: axes, the array of cells that they describe, and the total weight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hri import _kernel, checks
from hri._kernel.scalar import Array, overlap
from hri.arrays import steps
from hri.axes import Axis, Exact, title
from hri.errors import warn
from hri.inputs.elements import Elements
from hri.keys import HASHERS
from hri.keys.single import row_number

_CELLS_A_CHUNK = 2**24  # Ctrl-C waits for no more work than this.
_ROWS_A_CHUNK = 2**19


def allocate(shape: Sequence[int], dtype: Any) -> Array:
    what = f"a state of {' × '.join(map(str, shape))} {np.dtype(dtype)} cells"
    size = math.prod(shape) * np.dtype(dtype).itemsize
    checks.fits_in_memory(what, size, "Use shorter axes, fewer labels or a narrower dtype.")
    return np.zeros(shape, dtype)


class State:
    """Owns its growing axes. `buffer` has spare room along them, which always holds zeros."""

    def __init__(self, axes: Sequence[Axis], buffer: Array, total: int | float | None) -> None:
        self.axes = tuple(axes)
        self.families = [axis._family for axis in axes]
        self.touched = math.prod(axis.nonzeros for axis in axes)  # cells, by each element
        self.overlap = overlap(self.families)
        self.whole = buffer.dtype.kind == "i"
        self.has_total = total is not None
        self.sum: list[Any] = [total or 0]  # In a list, so that the kernel can add to it.
        self.warned = False
        self.origin: dict[str, Any] = {}  # How the input was read: see docs/format.md. Replaced, never changed.
        self.adopt(buffer)

    def adopt(self, buffer: Array) -> None:
        self.buffer, self.grid = buffer, self.grid_on(buffer)
        # The kernel writes through a pointer, so a mapped file must never reach it.
        self.add_one = self.grid.add_one if buffer.flags.writeable else lambda keys, weight, total: None

    def grid_on(self, buffer: Array) -> _kernel.Grid:
        coders = [(HASHERS[a._hasher], a._places if isinstance(a, Exact) else None) for a in self.axes]
        return _kernel.Grid(buffer, self.families, coders)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def cells(self) -> Array:
        return self.buffer[tuple(map(slice, self.shape))]

    @property
    def total(self) -> int | float | None:
        return (self.sum[0] if self.whole else float(self.sum[0])) if self.has_total else None

    @property
    def chunk_rows(self) -> int:
        return min(_ROWS_A_CHUNK, _CELLS_A_CHUNK // self.touched)

    def derive(self, axes: Sequence[Axis], cells: Array, total: int | float | None) -> State:
        """A new state on some of these axes, with its own copy of those that grow."""
        state = State([a._copy() if isinstance(a, Exact) else a for a in axes], cells, total)
        state.warned, state.origin = self.warned, self.origin
        return state

    def copy(self) -> State:
        cells = allocate(self.shape, self.buffer.dtype)
        cells[...] = self.cells
        return self.derive(self.axes, cells, self.total)

    def check_writable(self) -> None:
        if not self.buffer.flags.writeable:
            raise ValueError("this sketch was opened with mmap=True and is read-only. Change its copy().")

    def reserve(self, shape: Sequence[int]) -> None:
        """Make room for axes of these lengths, with some to spare so that growth is cheap."""
        pairs = list(zip(shape, self.buffer.shape, strict=True))
        if any(need > have for need, have in pairs):
            roomy = [max(need, have + have // 4) if need > have else have for need, have in pairs]
            tight = math.prod(roomy) * self.buffer.itemsize > checks.memory_limit()
            buffer = allocate(shape if tight else roomy, self.buffer.dtype)
            buffer[tuple(map(slice, self.shape))] = self.cells
            self.adopt(buffer)

    def note_peak(self, peak: float) -> None:
        if peak > 2**24:
            self.warn_of_rounding()

    def warn_of_rounding(self) -> None:
        if self.buffer.dtype == np.float32 and not self.warned:
            self.warned = True
            message = "a float32 cell has passed 2**24, where adding 1 may change nothing. Use dtype='float64'."
            warn(message, RuntimeWarning)

    def locate(self, elements: Elements, way: int, rows: slice) -> Array:
        """What the kernel takes for some rows of one axis: codes, or on an exact axis positions.

        A key that a growing axis has not seen gets −1, as uint64.
        """
        axis, codes = self.axes[way], elements.codes[way][rows]
        if not isinstance(axis, Exact):
            return codes
        positions = axis._locate(codes)
        if not axis._growing and positions.min(initial=0) < 0:
            row = rows.start + int(positions.argmin())
            raise KeyError(
                f"{title(axis, way)}, row {row_number(elements.numbering, row)}: "
                f"{elements.batches[way].keys(np.array([row]))[0]!r} is not a label of {axis!r}. "
                "Use Exact() for an axis that takes new keys."
            )
        return positions.view(np.uint64)

    def known(self, columns: Sequence[Array]) -> Array | slice:
        """The rows of located columns that have a cell on every exact axis."""
        unseen = [c.view(np.int64) < 0 for a, c in zip(self.axes, columns, strict=True) if isinstance(a, Exact)]
        return ~np.logical_or.reduce(unseen) if any(map(np.any, unseen)) else slice(None)

    def gather(self, columns: Sequence[Array], median: bool) -> Array:
        """`decode` or `estimate` of located columns."""
        known = self.known(columns)
        if isinstance(known, slice):
            return self.grid.gather(list(columns), median)
        values = np.zeros(len(known))
        values[known] = self.grid.gather([column[known] for column in columns], median)
        return values

    def read(self, elements: Elements, median: bool) -> Array:
        checks.fits_in_memory("the result", 8 * len(elements), "Read fewer keys at a time.")
        values = np.empty(len(elements))
        for rows in steps(len(elements), self.chunk_rows):
            values[rows] = self.gather([self.locate(elements, w, rows) for w in range(len(self.axes))], median)
        return values
