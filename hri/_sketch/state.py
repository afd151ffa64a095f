"""The state: axes, the array of cells that they describe, and the total weight. It guards its own invariants."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakSet

import numpy as np

from hri import _kernel
from hri._compat.formats import OLD_SLICE
from hri._input.rows import Rows
from hri._kernel.common import MOST_DRIFT, drift_of, overlap
from hri._sketch.tracker import Tracker
from hri._storage.format import Origin
from hri._util.arrays import allocate, chunked, peak_of_sum
from hri._util.concurrency import SPOILED, Lock, new_lock
from hri._util.memory import check_fits, memory_limit
from hri._util.messages import Fault, Phrase, Setting, warn
from hri._util.transactions import Transaction, when_complete
from hri._util.typing import Array, Bools, Float64s, Int64s, Uint64s
from hri.axes import Axis, Exact

if TYPE_CHECKING:
    from hri._sketch.slices import Leak

_Result = TypeVar("_Result")

EXACT_IN_FLOAT32 = 2**24
_CELLS_A_CHUNK = 2**24  # Ctrl-C waits for no more work than this.
_ROWS_A_CHUNK = 2**19
_ALWAYS_COPIED = 2**18  # Copying this many bytes takes less time than any call.
_MOST_COPIED = 2**24

# A *caveat* is what may be wrong with a state's numbers, beyond the noise that probes measure. Files hold these names.
FLOAT32 = "float32"  # The cells, or those that they came from, round to 24 bits. Intervals allow for that.
DRIFTED = "drifted"
PLAIN_SLICE = "plain-slice"
CAVEATS = (FLOAT32, DRIFTED, PLAIN_SLICE, OLD_SLICE)

USE_FLOAT64 = Phrase("Use {}.", Setting("dtype", "float64"))
_LOST_PRECISION = Fault(
    "a float32 cell has passed 2**24, or has grown so much larger than its weights that rounding is losing them.",
    USE_FLOAT64,
)
_NO_LOCK = nullcontext()


class State:
    """The cells of a sketch. Every change to it is made inside `with state.changing()`.

    It owns its growing axes, and `buffer` has spare room along them that holds zeros. Derived states share `origin`,
    `nested`, `caveats` and `leak`, so those are replaced and never changed.
    """

    def __init__(self, axes: Sequence[Axis], buffer: Array, total: float | None) -> None:
        self.axes = tuple(axes)
        self.exact = {index: axis for index, axis in enumerate(axes) if isinstance(axis, Exact)}
        self.hashed = [index for index in range(len(axes)) if index not in self.exact]
        self.axis_params = [axis._params for axis in axes]
        self.cells_an_element = math.prod(axis.nonzeros for axis in axes)
        self.overlap = overlap(self.axis_params)
        self.holds_integers = buffer.dtype.kind == "i"
        self.has_total = total is not None
        self.running_total = [total or 0]  # It is in a list so that the kernel can add to it.
        self.tracker = Tracker(0, len(axes))
        self.origin: Origin = {}
        self.nested = frozenset[int]()  # These are the hashed axes that have been given a nested key.
        self.caveats = frozenset([FLOAT32] if buffer.dtype == np.float32 else [])
        self.leak: Leak | None = None
        self.warned_of_rounding = False
        self._counted_lock = _kernel.CountedLock(new_lock())
        self.lock: Lock = self._counted_lock
        self.buffer, self.grid = buffer, self.grid_on(buffer)
        self.single = self._single_calls_on(self.grid)
        self._remembered: dict[Hashable, Any] = {}
        self._deferred: WeakSet[Deferred] | None = None

    def grid_on(self, buffer: Array) -> _kernel.Grid:
        return _kernel.Grid(buffer, self.axis_params)

    def _single_calls_on(self, grid: _kernel.Grid) -> _kernel.SingleCalls:
        """They may not add yet. The kernel writes through a pointer, so it must never add to a mapped file."""
        hashes = [axis._coder.hash_bytes for axis in self.axes]
        labels = [self.exact[index]._labels.positions if index in self.exact else None for index in range(len(hashes))]
        single = _kernel.SingleCalls(grid, hashes, labels, self._counted_lock, self.running_total)
        single.may_read = True
        return single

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

    def derive(self, axes: Sequence[Axis], cells: Array, total: float | None, tracker: Tracker | None = None) -> State:
        """A new state like this one, with its own copy of the axes that grow, and by default of the tracker."""
        state = State([axis._own() for axis in axes], cells, total)
        state.origin, state.nested, state.caveats, state.leak = self.origin, self.nested, self.caveats, self.leak
        state.tracker, state.warned_of_rounding = tracker or self.tracker.copy(), self.warned_of_rounding
        state.grid.drift = self.grid.drift
        return state

    def copy(self) -> State:
        cells = allocate(self.shape, self.buffer.dtype)
        cells[...] = self.cells
        return self.derive(self.axes, cells, self.total)

    # Reading

    def locate(self, rows: Rows, part: slice) -> list[Uint64s]:
        """Some of the rows, with a located column for each axis."""
        columns = []
        for axis_index, (axis, codes) in enumerate(zip(self.axes, rows.codes, strict=True)):
            columns.append(axis._locate(codes[part]))
            axis._check_located(columns[-1], rows.columns[axis_index], axis_index, rows.numbering, part.start)
        return columns

    def have_cells(self, located: Sequence[Uint64s]) -> Bools:
        return np.logical_and.reduce([axis._has_cell(column) for axis, column in zip(self.axes, located, strict=True)])

    def flat_positions(self, located: Sequence[Uint64s]) -> Int64s:
        """A row for each element, with the number of each of its cells in C order."""
        flat = np.zeros((len(located[0]), 1), np.int64)
        for axis, column in zip(self.axes, located, strict=True):
            cells = flat[:, :, None] * axis.length + axis._positions(column)[:, None]
            flat = cells.reshape(len(column), flat.shape[1] * axis.nonzeros)
        return flat

    def gather(self, located: Sequence[Uint64s], median: bool) -> Float64s:
        """`decode` or `estimate` of some elements. One with no cell reads as zero."""
        if not self.exact or (known := self.have_cells(located)).all():
            return self.grid.gather(list(located), median)
        values = np.zeros(len(known))
        values[known] = self.grid.gather([column[known] for column in located], median)
        return values

    def read(self, rows: Rows, median: bool) -> Float64s:
        check_fits("the result", 8 * len(rows), "Read fewer keys at a time.")
        values = np.empty(len(rows))
        for part in chunked(len(rows), self.chunk_rows):
            values[part] = self.gather(self.locate(rows, part), median)
        return values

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

    # Changing

    @contextmanager
    def changing(self, cells_written: int, fractional: bool) -> Iterator[Change]:
        """Lock the state, drop what was computed from its cells, and undo the block if it raises.

        If it does not, and precision was lost, there is a warning when the call is complete. The arguments say how
        much work the block is, and whether it may add fractions.
        """
        with self.lock:
            self._prepare_to_change()
            with Change(self, cells_written, fractional) as change:
                yield change
        self.warn_of_rounding()

    def open_to_single_adds(self, shape: Sequence[int]) -> None:
        """Let the kernel add one element at a time, until anything else is done. It undoes those adds itself."""
        self._prepare_to_change()
        self.reserve(shape)
        self.tracker.watch(self.single)
        self.single.may_add = True

    def _prepare_to_change(self) -> None:
        self.check_writable()
        for deferred in list(self._deferred or ()):
            deferred.get()
        self._deferred, self._remembered, self.single.may_add = None, {}, False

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

    def spoil(self) -> None:
        self.lock, self.single.may_add, self.single.may_read = SPOILED, False, False

    # Rounding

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
            self.caveats |= {DRIFTED}

    def warn_of_rounding(self) -> None:
        """If precision was lost, say so once, when the call is complete."""
        if DRIFTED in self.caveats and not self.warned_of_rounding and self.buffer.dtype == np.float32:
            when_complete(self._warn_of_rounding)

    def _warn_of_rounding(self) -> None:
        self.warned_of_rounding = True
        warn(_LOST_PRECISION, RuntimeWarning)


class Change(Transaction):
    """A change to a state. Its cells are restored by subtracting what went in, and all else from a snapshot.

    Subtracting is exact for integers, and otherwise only to rounding. So float cells are copied where that is cheap
    beside the work.
    """

    def __init__(self, state: State, cells_written: int, fractional: bool) -> None:
        super().__init__(state)
        self.state = state
        affordable = min(_MOST_COPIED, 8 * cells_written) if fractional else 0
        is_worth_a_copy = not state.holds_integers and state.buffer.nbytes <= max(_ALWAYS_COPIED, affordable)
        self._cells = state.buffer.copy() if is_worth_a_copy else None
        self._storage = state.axes, state.buffer, state.grid, state.single, state.tracker
        self._sums = state.has_total, state.running_total[0], state.grid.drift
        self._facts = state.origin, state.nested, state.caveats, state.leak, state.warned_of_rounding
        self._lengths = {index: axis.length for index, axis in state.exact.items()}
        self.undo(self._restore)
        self._owns_tracker = False

    @property
    def tracker(self) -> Tracker:
        """The state's tracker, to count rows in. It is copied first, since they could not be taken out again."""
        if not self._owns_tracker:
            self.state.tracker, self._owns_tracker = self.state.tracker.copy(), True
        return self.state.tracker

    def undo_in_cells(self, subtract: Callable[[], None]) -> None:
        if self._cells is None:
            self.undo(subtract)

    def _restore(self) -> None:
        state = self.state
        state.axes, state.buffer, state.grid, state.single, state.tracker = self._storage
        state.has_total, state.running_total[0], state.grid.drift = self._sums
        state.origin, state.nested, state.caveats, state.leak, state.warned_of_rounding = self._facts
        if self._cells is not None:
            state.buffer[...] = self._cells
        for axis_index, length in self._lengths.items():
            # No trace of rounding may stay in the spare room, for a later label to inherit.
            state.buffer.swapaxes(0, axis_index)[length : state.axes[axis_index].length] = 0
            state.exact[axis_index]._labels.truncate(length)
        state.single.may_read = True


class Deferred:
    """An array that is computed from a state only if it is needed.

    `source` is the array, or a function that reads a state under `lock`. That state `get`s it before any change.
    """

    def __init__(self, source: Float64s | Callable[[], Float64s], lock: Lock = _NO_LOCK) -> None:
        self._source = source
        self._lock = lock

    def get(self) -> Float64s:
        with self._lock:
            if callable(self._source):
                self._source, self._lock = self._source(), _NO_LOCK
            return self._source
