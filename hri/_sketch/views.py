"""Reading a few elements from each step of a timeline, with no sum of states, and mostly with no unpacking.

A *view* reads one step, whether that is open or is a packed record. A *period* adds up what some views read. Both are
used under the timeline's lock. *Numbers* have a row each of best values, lower bounds and upper bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np

from hri import _kernel
from hri._input.batches import is_batch, is_stream
from hri._input.columns import Codes
from hri._input.rows import Rows, encode, rows_to_read
from hri._kernel.common import signs
from hri._sketch import heavy, intervals, serialize, top
from hri._sketch.state import State
from hri._sketch.tracker import Element, Tracker, element_codes, rows_of
from hri._storage.compress import PackedCells, unpacked, without
from hri._storage.format import Record, as_damage
from hri._util.arrays import chunked
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting, warn
from hri._util.typing import Array, Float64s, Int64s, Uint64s
from hri.axes import Axis, Exact

A_STEP = "a step of this timeline"
CONFIDENCE = 0.95  # This is that of a step's intervals, where it has no bounds.


class View(Protocol):
    @property
    def total(self) -> float: ...

    @property
    def has_bounds(self) -> bool:
        """Whether its bounds always hold. If not, they are intervals."""

    @property
    def named(self) -> Named: ...

    def estimates(self, asked: Any, /) -> Array: ...

    def numbers(self, asked: Any, /) -> Array: ...


class Named(Protocol):
    """The elements that a step holds by name. No other is larger than `cutoff`."""

    @property
    def cutoff(self) -> float: ...

    def codes(self) -> Uint64s: ...

    def read(self, codes: Uint64s) -> Array:
        """The numbers of any elements, held or not."""

    def elements(self, codes: Uint64s) -> list[Element]: ...


class Period(Protocol):
    def estimate(self, keys: tuple[Any, ...]) -> Any: ...

    def bounds(self, keys: tuple[Any, ...]) -> Any: ...


def rows_asked(axes: Sequence[Axis], keys: Sequence[Any]) -> Rows:
    """The elements to read in many steps, hashed once."""
    (rows,) = rows_to_read(axes, [list(each) if is_stream(each) else each for each in keys])
    check_fits("the result", 64 * len(rows), "Read fewer keys at a time.")
    return replace(rows, codes=[Codes(codes[:], nesting=codes.nesting) for codes in rows.codes])


# Counters


class CounterView:
    """`opened` gives the step's table with its names, which the one in `single` may lack."""

    has_bounds = True

    def __init__(self, single: _kernel.SingleCounts, opened: Callable[[], _kernel.HeavyKeys]) -> None:
        self.single, self._opened = single, opened

    @property
    def _table(self) -> _kernel.HeavyKeys:
        return self._opened() if self.single.heavy is None else self.single.heavy

    @property
    def total(self) -> int:
        return self.single.total

    @property
    def named(self) -> Named:
        return self

    @property
    def cutoff(self) -> float:
        return self._table.cutoff

    def codes(self) -> Uint64s:
        return self._table.codes()

    def read(self, codes: Uint64s) -> Array:
        return heavy.numbers_of(self._table, codes)

    def elements(self, codes: Uint64s) -> list[Element]:
        return [(key,) for key in heavy.keys_of(self._opened(), codes)]

    def estimates(self, rows: Rows) -> Array:
        return self.numbers(rows)[0]

    def numbers(self, rows: Rows) -> Array:
        return self.read(rows.codes[0][:])


class CounterPeriod:
    def __init__(self, axes: Sequence[Axis], template: _kernel.SingleCounts, views: Sequence[CounterView]) -> None:
        self._axes, self._views = axes, views
        self._single = _kernel.PeriodCounts(template, [view.single for view in views])

    def _numbers(self, keys: tuple[Any, ...]) -> Any:
        rows = rows_asked(self._axes, keys)
        sums = np.zeros((3, len(rows)), np.int64)
        for view in self._views:
            sums += view.numbers(rows)
            if sums[2].min(initial=0) < 0:
                raise OverflowError("a count over this period would reach 2**63. Ask about a shorter one.")
        return sums if is_batch(keys[0]) else sums[:, 0].tolist()

    def estimate(self, keys: tuple[Any, ...]) -> Any:
        return ((len(keys) == 1 and self._single.read(keys[0])) or self._numbers(keys))[0]

    def bounds(self, keys: tuple[Any, ...]) -> Any:
        _, low, high = (len(keys) == 1 and self._single.read(keys[0])) or self._numbers(keys)
        return low, high


# Sketches


class _Tracked:
    def __init__(self, tracker: Tracker, opened: Callable[[], State]) -> None:
        self._tracker, self._opened = tracker, opened
        self.cutoff, self.codes = tracker.cutoff(), tracker.codes

    def read(self, codes: Uint64s) -> Array:
        return np.stack(self._tracker.read(codes)[:3])

    def elements(self, codes: Uint64s) -> list[Element]:
        return self._opened().tracker.elements(codes)


class _Listed:
    """Elements whose numbers come from the cells. `element_at` names one by its place in the list."""

    def __init__(self, codes: Uint64s, numbers: Float64s, cutoff: float, element_at: Callable[[int], Element]) -> None:
        self._codes, self.cutoff, self._element_at = codes, cutoff, element_at
        self._numbers = np.column_stack([numbers, (0, -cutoff, cutoff)])
        self._order = np.argsort(codes)

    @classmethod
    def of_labels(cls, state: State) -> _Listed:
        """With only exact axes, each cell is an element."""
        places = np.nonzero(state.cells)
        labels = [(axis._labels, place) for axis, place in zip(state.exact.values(), places, strict=True)]
        values = state.cells[places].astype(np.float64)
        numbers = values + np.multiply.outer([0, -1, 1], intervals.rounding(state, values))
        codes = element_codes([each.codes()[place] for each, place in labels])
        return cls(codes, numbers, 0, lambda row: tuple(each.keys[place[row]] for each, place in labels))

    @classmethod
    def of_proposed(cls, state: State) -> _Listed:
        """A partial tracker has names, and no counts."""
        ranked = top.of_tracked(state, state.tracker.limit, "size", with_bounds=True)[0]
        elements = [each.element for each in ranked]
        codes = element_codes([each[:] for each in rows_of(state.axes, elements).codes])
        numbers = np.array([each[1:] for each in ranked]).reshape(-1, 3).T
        return cls(codes, numbers, top.cutoff(state), elements.__getitem__)

    def _rows(self, codes: Uint64s) -> Int64s:
        """The place of each code in the list, or −1."""
        rows = np.append(self._order, -1)[self._codes.searchsorted(codes, sorter=self._order)]
        return np.where(np.append(self._codes, np.uint64(0))[rows] == codes, rows, -1)

    def codes(self) -> Uint64s:
        return self._codes

    def read(self, codes: Uint64s) -> Array:
        return self._numbers[:, self._rows(codes)]

    def elements(self, codes: Uint64s) -> list[Element]:
        return list(map(self._element_at, self._rows(codes).tolist()))


class SketchView:
    """A view of an open step. It follows the state as that changes."""

    def __init__(self, template: State, opened: Callable[[], State]) -> None:
        self._template, self._opened = template, opened

    @property
    def total(self) -> float:
        return self._opened().running_total[0]

    @property
    def _axes(self) -> Sequence[Axis]:
        return self._opened().axes

    @property
    def _cells(self) -> PackedCells:
        with (state := self._opened()).lock:  # A spoiled lock raises.
            return PackedCells(state.buffer.reshape(-1), None, state.buffer.shape)

    @property
    def _tracker(self) -> Tracker | None:
        """The tracker, if it counted all the rows."""
        tracker = self._opened().tracker
        return tracker if tracker.limit and not tracker.is_partial else None

    @property
    def has_bounds(self) -> bool:
        return not self._template.hashed or self._tracker is not None

    @property
    def named(self) -> Named:
        if not self._template.hashed:
            return _Listed.of_labels(self._opened())
        return _Listed.of_proposed(self._opened()) if self._tracker is None else _Tracked(self._tracker, self._opened)

    @property
    def size(self) -> int:
        return math.prod(self._cells.shape)

    def for_the_kernel(self) -> _kernel.StepCells:
        return self._step_cells(self._opened().single)

    def _step_cells(self, single: _kernel.SingleCalls | None) -> _kernel.StepCells:
        labels = tuple(axis._labels.positions if isinstance(axis, Exact) else None for axis in self._axes)
        cells: Any = self._cells
        return _kernel.StepCells(cells.values, cells.places, cells.shape, labels, single)

    def _own(self, rows: Rows) -> Rows:
        """A step of an older format may have another rule for nested keys."""
        return rows if list(rows.coders) == [axis._coder for axis in self._axes] else encode(self._axes, rows.columns)

    def cells(self, rows: Rows, part: slice) -> Float64s:
        """A row for each element, with its cells in C order and without their signs."""
        cells, count = self._cells, part.stop - part.start
        flat, is_here = np.zeros((count, 1), np.int64), np.ones(count, bool)
        for axis, length, codes in zip(self._axes, cells.shape, self._own(rows).codes, strict=True):
            located = axis._locate(codes[part])
            is_here &= axis._has_cell(located)
            flat = (flat[:, :, None] * length + axis._positions(located)[:, None]).reshape(count, -1)
        found = np.zeros(flat.shape)
        found[is_here] = cells.at(flat[is_here])
        return found

    def estimates(self, rows: Rows) -> Array:
        return _estimates(self._template, [self], rows)

    def numbers(self, rows: Rows) -> Array:
        if (tracker := self._tracker) is None or not self._template.hashed:
            state, rows = self._opened(), self._own(rows)
            estimates, radii = intervals.of_located(state, state.locate(rows, slice(0, len(rows))), CONFIDENCE)
            for warning in intervals.warnings(state, rows, CONFIDENCE):
                warn(warning)
            return np.stack([estimates, estimates - radii, estimates + radii])
        known = tracker.read(element_codes([codes[:] for codes in self._own(rows).codes]))
        values = known.value if known.is_exact.all() else np.clip(self.estimates(rows), known.low, known.high)
        values = values if tracker.is_rounded else np.rint(values)
        return np.stack([np.where(known.is_exact, known.value, values), known.low, known.high])


class PackedSketchView(SketchView):
    """Each part of the record is read when it is first needed. Only names and intervals need all of it `opened`."""

    def __init__(self, template: State, opened: Callable[[], State], record: Record[Array]) -> None:
        super().__init__(template, opened)
        self._record = record

    @property
    def total(self) -> float:
        with as_damage(A_STEP):
            return (int if self._template.holds_integers else float)(self._record.fields["total"])

    @cached_property
    def _axes(self) -> Sequence[Axis]:
        with as_damage(A_STEP):
            axes = serialize.saved_axes(self._record)
            if len(axes) != len(self._template.axes) or any(
                (axis._params != own._params).any() for axis, own in zip(axes, self._template.axes, strict=True)
            ):
                raise ValueError("its axes are not the template's")
            return axes

    @cached_property
    def _cells(self) -> PackedCells:
        with as_damage(A_STEP):
            if (cells := PackedCells.of(self._record, "state")).shape != tuple(axis.length for axis in self._axes):
                raise ValueError("the state does not have the spec's shape")
            return cells

    @cached_property
    def _tracker(self) -> Tracker | None:
        with as_damage(A_STEP):
            if (saved := self._record.fields.get("tracker")) is None or saved["partial"]:
                return None
            tracker = Tracker(int(self._record.fields["spec"]["track"]), len(self._template.axes))
            tracker.restore(saved, unpacked(without(self._record, "state")).tensors, named=False)
            return tracker

    @cached_property
    def _for_the_kernel(self) -> _kernel.StepCells:
        return self._step_cells(None)

    def for_the_kernel(self) -> _kernel.StepCells:
        return self._for_the_kernel


def _signs(template: State) -> Float64s:
    return reduce(np.multiply.outer, [signs(axis.nonzeros) for axis in template.axes]).ravel().astype(float)


def _estimates(template: State, views: Sequence[SketchView], rows: Rows) -> Float64s:
    """What `estimate` would read in the sum of some steps."""
    estimates, middle = np.empty(len(rows)), template.cells_an_element // 2
    for part in chunked(len(rows), max(1, template.chunk_rows // 16)):
        template.locate(rows, part)  # This refuses a key that a fixed axis lacks.
        sums = np.zeros((part.stop - part.start, template.cells_an_element))
        with np.errstate(over="ignore", invalid="ignore"):
            for view in views:
                sums += view.cells(rows, part)
        if not np.isfinite(sums).all():
            raise OverflowError("a sum over this period is too large for a float. Ask about a shorter one.")
        ordered = np.sort(sums * _signs(template), axis=1)
        estimates[part] = ordered[:, middle] / 2 + ordered[:, -1 - middle] / 2 + 0.0
    return estimates


class SketchPeriod:
    def __init__(self, template: State, views: Sequence[SketchView]) -> None:
        self._template, self._views = template, views
        self._single = self._for_the_kernel()

    def _for_the_kernel(self) -> _kernel.PeriodCells:
        """It numbers a packed step's cells in 32 bits, and with no steps it declines every call."""
        fits = not any(view.size > 2**32 for view in self._views)
        steps = [view.for_the_kernel() for view in self._views] if fits else []
        return _kernel.PeriodCells(self._template.single, _signs(self._template), steps)

    def estimate(self, keys: tuple[Any, ...]) -> Any:
        if (value := self._single.read(keys)) is not None:
            return value
        if self._template.exact:  # A step may have grown into new memory.
            self._single = self._for_the_kernel()
        values = _estimates(self._template, self._views, rows_asked(self._template.axes, keys))
        return values if any(map(is_batch, keys)) else float(values[0])

    def bounds(self, keys: tuple[Any, ...]) -> Any:
        template = self._template
        if template.hashed and not (template.tracker.limit and all(view.has_bounds for view in self._views)):
            fix = Phrase("Use last(...).interval(key), or count again with {}.", Setting("track", 1000))
            raise ValueError(Fault("bounds need counters, or sketches that tracked all their rows.", fix))
        rows = rows_asked(template.axes, keys)
        template.locate(rows, slice(0, len(rows)))
        _, low, high = sum((view.numbers(rows) for view in self._views), np.zeros((3, len(rows))))
        return (low, high) if any(map(is_batch, keys)) else (float(low[0]), float(high[0]))
