"""The state: axes, the array of cells that they describe, and the total weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np

from hri import _kernel
from hri._hashing.axis import Axis, ExactAxis, location_of
from hri._ingest.elements import Elements
from hri._kernel.dtypes import Array, Bools, Float64s, Int64s, Uint64s
from hri._kernel.outcomes import MOST_DRIFT, drift_of
from hri._kernel.trits import overlap
from hri._sketch import caveats
from hri._sketch.deferred import Deferred
from hri._sketch.leaders import Leaders
from hri._storage.container import Origin
from hri._util.arithmetic import allocate, peak_of_sum
from hri._util.arrays import steps
from hri._util.locks import SPOILED, Lock, new_lock
from hri._util.memory import check_fits, memory_limit
from hri._util.problems import Problem, row_number, warn

_Result = TypeVar("_Result")

_CELLS_A_CHUNK = 2**24  # Ctrl-C waits for no more work than this.
_ROWS_A_CHUNK = 2**19
EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class Leak:
    """What other keys of the hashed axes that a slice removed have left in it. `leakage.py` explains both arrays."""

    correction: Deferred
    radii: Deferred


class State:
    """The cells of a sketch. It owns its growing axes, and `buffer` has spare room along them that holds zeros.

    A *located* column is what the kernel takes for one axis: codes, or on an exact axis positions.
    Derived states share `origin`, `nested`, `caveats` and `leak`, so those are replaced and never changed.
    """

    def __init__(self, axes: Sequence[Axis], buffer: Array, total: float | None) -> None:
        self.axes = tuple(axes)
        self.families = [axis.family for axis in axes]
        self.cells_an_element = math.prod(axis.nonzeros for axis in axes)
        self.overlap = overlap(self.families)
        self.holds_integers = buffer.dtype.kind == "i"
        self.has_total = total is not None
        self.running_total = [total or 0]  # It is in a list so that the kernel can add to it.
        self.leaders = Leaders(0)
        self.origin: Origin = {}
        self.nested = frozenset[int]()  # These are the hashed axes that have been given a nested key.
        self.caveats = frozenset([caveats.FLOAT32] if buffer.dtype == np.float32 else [])
        self.leak: Leak | None = None
        self.warned_of_rounding = False
        self._counted_lock = _kernel.CountedLock(new_lock())
        self.lock: Lock = self._counted_lock
        self.buffer, self.grid = buffer, self.grid_on(buffer)
        self.single = self._single_calls_on(self.grid)
        self._remembered: dict[Hashable, Any] = {}
        self._deferred: WeakSet[Deferred] | None = None

    def grid_on(self, buffer: Array) -> _kernel.Grid:
        return _kernel.Grid(buffer, self.families)

    def _single_calls_on(self, grid: _kernel.Grid) -> _kernel.SingleCalls:
        """They may not add yet. The kernel writes through a pointer, so it must never add to a mapped file."""
        hashes = [axis.coder.hash_bytes for axis in self.axes]
        labels = [axis.labels.positions if isinstance(axis, ExactAxis) else None for axis in self.axes]
        single = _kernel.SingleCalls(grid, hashes, labels, self._counted_lock, self.running_total)
        single.may_read = True
        return single

    def remember(self, name: Hashable, compute: Callable[[], _Result]) -> _Result:
        """What `compute` gives, kept until the cells change."""
        remembered, self.single.may_add = self._remembered, False
        if name not in remembered:
            remembered[name] = compute()
        return remembered[name]

    def defer(self, compute: Callable[[], Float64s]) -> Deferred:
        """What `compute` would give now. It runs when that is asked for, or else just before the cells change."""
        deferred = Deferred(compute, self.lock)
        if self._deferred is None:
            self._deferred = WeakSet()
        self._deferred.add(deferred)
        self.single.may_add = False
        return deferred

    def prepare_to_change(self) -> None:
        self.check_writable()
        for deferred in list(self._deferred or ()):
            deferred.get()
        self._deferred, self._remembered = None, {}

    def spoil(self) -> None:
        self.lock, self.single.may_add, self.single.may_read = SPOILED, False, False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def cells(self) -> Array:
        """A view of the buffer without its spare room."""
        return self.buffer[tuple(map(slice, self.shape))]

    @property
    def total(self) -> float | None:
        if not self.has_total:
            return None
        return self.running_total[0] if self.holds_integers else float(self.running_total[0])

    @property
    def chunk_rows(self) -> int:
        return min(_ROWS_A_CHUNK, _CELLS_A_CHUNK // self.cells_an_element)

    def derive(self, axes: Sequence[Axis], cells: Array, total: float | None) -> State:
        """A new state like this one, with its own copy of the tracked elements and of the axes that grow."""
        state = State([axis.copy() for axis in axes], cells, total)
        state.origin, state.nested, state.caveats, state.leak = self.origin, self.nested, self.caveats, self.leak
        state.leaders, state.warned_of_rounding = self.leaders.copy(), self.warned_of_rounding
        state.grid.drift = self.grid.drift
        return state

    def copy(self) -> State:
        cells = allocate(self.shape, self.buffer.dtype)
        cells[...] = self.cells
        return self.derive(self.axes, cells, self.total)

    def check_writable(self) -> None:
        if not self.buffer.flags.writeable:
            raise ValueError("this sketch was opened with mmap=True and is read-only. Change its copy().")

    def reserve(self, shape: Sequence[int]) -> None:
        """Make room for axes of these lengths, with a quarter to spare so that growth is cheap."""
        lengths = list(zip(shape, self.buffer.shape, strict=True))
        if all(needed <= held for needed, held in lengths):
            return
        roomy = [max(needed, held + held // 4) if needed > held else held for needed, held in lengths]
        can_spare = math.prod(roomy) * self.buffer.itemsize <= memory_limit()
        buffer = allocate(roomy if can_spare else shape, self.buffer.dtype)
        buffer[tuple(map(slice, self.shape))] = self.cells
        grid = self.grid_on(buffer)
        grid.drift = self.grid.drift
        single = self._single_calls_on(grid)
        self.single.may_add = self.single.may_read = False  # Another thread may be waiting to use them.
        self.buffer, self.grid, self.single = buffer, grid, single

    def note_origin(self, columns: Sequence[object], weight: object) -> None:
        """Record that a table with these columns was added, with this column of weights or none."""
        origin = self.origin.copy()
        if undivided := [axis.name for axis in self.axes if axis.name and "+" in axis.name and axis.name in columns]:
            origin["undivided"] = undivided
        origin["weight"] = None if weight is None else str(weight)
        self.origin = origin

    def note_peak(self, peak: float) -> None:
        if peak > EXACT_IN_FLOAT32:
            self.note_lost_precision()

    def note_sum(self, cells: Array, added: Array, sign: int) -> None:
        """Check that some cells have room for what is about to be added, and note what rounding will do to it."""
        self.note_peak(peak_of_sum(cells, added, sign))
        if cells.dtype == np.float32:
            exact = cells + sign * added.astype(np.float64)
            self.grid.drift += drift_of(exact.astype(np.float32), exact, added) / self.cells_an_element
            if abs(self.grid.drift) > MOST_DRIFT:
                self.note_lost_precision()

    def note_lost_precision(self) -> None:
        if self.buffer.dtype == np.float32:
            self.caveats |= {caveats.DRIFTED}

    @property
    def has_unreported_rounding(self) -> bool:
        return caveats.DRIFTED in self.caveats and not self.warned_of_rounding and self.buffer.dtype == np.float32

    def warn_of_rounding(self) -> None:
        """Say once that precision was lost. A call does this last, when it is complete."""
        if self.has_unreported_rounding:
            self.warned_of_rounding = True
            warn(caveats.LOST_PRECISION, RuntimeWarning)

    def locate(self, elements: Elements, way: int, rows: slice) -> Uint64s:
        """Some rows of one axis, located. A key that a growing axis has not seen gets −1, as uint64."""
        axis = self.axes[way]
        column = axis.locate(elements.codes[way][rows])
        if isinstance(axis, ExactAxis) and not axis.grows and column.view(np.int64).min(initial=0) < 0:
            row = rows.start + int(column.view(np.int64).argmin())
            (key,) = elements.batches[way].keys(np.array([row]))
            location = replace(location_of(axis, way), row=row_number(elements.numbering, row))
            fix = "Use Exact() for an axis that takes new keys."
            raise KeyError(Problem(f"{key!r} is not a label of {axis!r}.", fix, location))
        return column

    def locate_all(self, elements: Elements, rows: slice) -> list[Uint64s]:
        return [self.locate(elements, way, rows) for way in range(len(self.axes))]

    def has_cell(self, way: int, column: Uint64s) -> Bools:
        """Which keys of a located column have a cell."""
        if isinstance(self.axes[way], ExactAxis):
            return column.view(np.int64) >= 0
        return np.ones(len(column), bool)

    def flat_positions(self, columns: Sequence[Uint64s]) -> Int64s:
        """A row for each located element, with the number of each of its cells in C order."""
        flat = np.zeros((len(columns[0]), 1), np.int64)
        for length, family, column in zip(self.shape, self.families, columns, strict=True):
            along = _kernel.positions(family, column)
            flat = (flat[:, :, None] * length + along[:, None]).reshape(len(column), flat.shape[1] * along.shape[1])
        return flat

    def have_cells(self, columns: Sequence[Uint64s]) -> Bools:
        return np.logical_and.reduce([self.has_cell(way, column) for way, column in enumerate(columns)])

    def gather(self, columns: Sequence[Uint64s], median: bool) -> Float64s:
        """`decode` or `estimate` of located columns. An element with no cell reads as zero."""
        exact = [self.has_cell(way, columns[way]) for way, axis in enumerate(self.axes) if isinstance(axis, ExactAxis)]
        if all(map(np.all, exact)):
            return self.grid.gather(list(columns), median)
        known = np.logical_and.reduce(exact)
        values = np.zeros(len(known))
        values[known] = self.grid.gather([column[known] for column in columns], median)
        return values

    def read(self, elements: Elements, median: bool) -> Float64s:
        check_fits("the result", 8 * len(elements), "Read fewer keys at a time.")
        values = np.empty(len(elements))
        for rows in steps(len(elements), self.chunk_rows):
            values[rows] = self.gather(self.locate_all(elements, rows), median)
        return values
