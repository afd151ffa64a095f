"""The steps that a timeline keeps, held in little memory whatever order their rows come in.

A step's *number* is its start in epoch seconds, divided by its length. A few steps are *open*, as objects like the
template. The others are *shelved*, as packed records. Opening a step costs as much as its state, so the *late* rows of
shelved steps wait in a backlog until there are enough of them, or until something is read.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary, ref

import numpy as np

from hri._input.columns import RowSelection
from hri._input.rows import Rows
from hri._kernel.common import NESTED
from hri._sketch.views import A_STEP, View
from hri._storage.compress import packed, unpacked
from hri._storage.format import Record, Tensor, as_damage
from hri._storage.kinds import Fillable
from hri._util.arrays import peak
from hri._util.memory import check_fits, memory_limit
from hri._util.transactions import uninterrupted
from hri._util.typing import Array, Indices, Int64s
from hri.timeline._backlog import LateRows

Content = TypeVar("Content", bound=Fillable)

_BYTES_LEFT_OPEN = 2**28
_LEAST_BYTES_A_STEP = 2**16
_LEAST_BACKLOG = 2**24  # Beyond this many bytes, the backlog may be half as large as the shelved steps.
_BYTES_A_LATE_ROW = 32


class Route(NamedTuple):
    """The rows of a call that fall in one step."""

    number: int
    rows: RowSelection
    size: int

    @property
    def indices(self) -> Indices:
        return np.arange(self.rows.start, self.rows.stop) if isinstance(self.rows, slice) else self.rows


def routes_of(seconds: Int64s, length: int, rows: int) -> list[Route]:
    """They come in the order of their steps. A lone time stands for all the rows."""
    order = None
    if not (seconds[1:] >= seconds[:-1]).all():
        numbers = seconds // length
        numbers -= numbers.min()
        order = np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")  # Narrow ones sort fast.
        seconds = seconds[order]
    starts = [0]  # Each step's rows now stand together, which is all that a binary search for its end needs.
    while starts[-1] < len(seconds):
        starts.append(int(seconds.searchsorted((seconds[starts[-1]] // length + 1) * length)))
    return [
        Route(int(seconds[start]) // length, slice(start, stop) if order is None else order[start:stop], stop - start)
        for start, stop in pairwise([*starts[:-1], rows])
    ]


class Window(NamedTuple):
    """Where a change takes a timeline: the extremes of its numbers, and the rows of each step that it drops."""

    earliest: int | None
    newest: int | None
    dropped: Mapping[int, int]


class Step(Generic[Content]):
    """`rows` includes any late ones that are waiting, and `late_weight` bounds the sum of their sizes."""

    def __init__(self, template: Content, held: Content | Record[Array], rows: int) -> None:
        self.template = template
        self.held: Content | Record[Array] = held
        self.rows = rows
        self.late_weight: float | None = None
        self._room: float | None = None
        self._view: Callable[[], View | None] = lambda: None  # It lasts while a period has a use for it.

    @property
    def is_open(self) -> bool:
        return not isinstance(self.held, Record)

    @property
    def nbytes(self) -> int:
        return self.template._nbytes_of(self.held) if isinstance(self.held, Record) else self.held.nbytes

    @property
    def bytes_held(self) -> int:
        if isinstance(self.held, Record):
            return sum(tensor.nbytes for tensor in self.held.tensors.values())
        return self.held.nbytes

    def content(self) -> Content:
        """What the step holds, to read. A shelved step stays shelved."""
        return self._unpacked(self.held, is_own=False) if isinstance(self.held, Record) else self.held

    def view(self) -> View:
        """A way to read a few elements, which holds until the step is shelved or replaced."""
        if (view := self._view()) is None:
            self._view = ref(view := self.template._view(self.held, self.content))
        return view

    def own_content(self, spare: Array | None) -> Content:
        """A copy of it, to change, in the memory that another step has left if that fits."""
        return self._unpacked(self.held, True, spare) if isinstance(self.held, Record) else self.held.copy()

    def _unpacked(self, shelved: Record[Array], is_own: bool, spare: Array | None = None) -> Content:
        with as_damage(A_STEP):
            record = unpacked(shelved, spare)
            tensors = {  # Other timelines, or a mapped file, may share those that were not packed.
                name: tensor.copy() if is_own and tensor is shelved.tensors[name] else tensor
                for name, tensor in record.tensors.items()
            }
            return self.template._from_record(Record(record.fields, tensors))

    def record(self) -> Record[Tensor]:
        return self.held if isinstance(self.held, Record) else packed(self.held._to_record())

    def can_put_off(self, weight: float) -> bool:
        """Whether this is shelved, and is sure to have room for late rows of so much weight."""
        if not isinstance(self.held, Record):
            return False
        if self._room is None:
            with as_damage(A_STEP):
                self._room = self.template._room_in(self.held)
        return (self.late_weight or 0) + weight < self._room

    def note_late_rows(self, rows: int, weight: float) -> None:
        self.rows, self.late_weight = self.rows + rows, (self.late_weight or 0) + weight

    def shelve(self) -> Array | None:
        """Return any memory that the step has no more use for."""
        if isinstance(self.held, Record) or (smaller := self.held._packed()) is None:
            return None
        (self.held, spare), self._view = smaller, lambda: None
        return spare


class Steps(Generic[Content]):
    """The steps by their numbers. The caller holds the timeline's lock, and reads them through `settled`."""

    def __init__(self) -> None:
        self.by_number: dict[int, Step[Content]] = {}
        # These are the least and the greatest number of any row so far, kept or not.
        self.earliest: int | None = None
        self.newest: int | None = None
        self.version = 0  # It rises whenever views of the steps may no longer hold.
        # These two queues hold the open steps, and let go of any that is dropped.
        self._just_used = WeakKeyDictionary[Step[Content], None]()
        self._too_dense_to_shelve = WeakKeyDictionary[Step[Content], None]()
        self._backlog: list[LateRows] = []
        self._backlog_bytes, self._backlog_limit = 0, _LEAST_BACKLOG
        self._is_half_cleared = False
        self._openings_left = 0  # So many more open steps are sure to fit in memory.

    def settled(self) -> Mapping[int, Step[Content]]:
        """The steps, with all their rows in."""
        if self._backlog:
            self._clear_backlog()
        return self.by_number

    def add(self, template: Content, rows: Rows, routes: Sequence[Route], window: Window) -> None:
        """Add rows to their steps and move to a new window, or change nothing."""
        size = peak(rows.weights)
        late, direct = self._late_and_direct(rows, routes, size)
        changed = [(step, route) for route in direct if (step := self.by_number.get(route.number)) and step.is_open]
        late_rows = _late_rows(template, rows, late) if late else None
        opened: dict[int, Step[Content]] = {}
        with self._in_use([step for step, _ in changed]), ExitStack() as changes:
            for route in direct:  # A shelved step is changed as a copy, which takes its place at the end.
                if (step := self.by_number.get(route.number)) is None or not step.is_open:
                    spare = self._make_room(template, opened.values())
                    content = step.own_content(spare) if step else template._empty(spare)
                    with content._apply(rows.take(route.rows)):
                        opened[route.number] = self._opened(template, content, route.size + (step.rows if step else 0))
            for step, route in changed:
                changes.enter_context(step.content()._apply(rows.take(route.rows)))
            with uninterrupted():
                self.put(opened, window)
                for step, route in changed:
                    step.rows += route.size
                for route in late:
                    self.by_number[route.number].note_late_rows(route.size, size * route.size)
                if late_rows:
                    self.version += 1
                    self._backlog.append(late_rows)
                    self._backlog_bytes += late_rows.nbytes

    def put(self, steps: Mapping[int, Step[Content]], window: Window) -> None:
        """Put steps in place, and drop those that the window has left behind. No signal may interrupt this."""
        self.version += bool(steps or window.dropped) or window[:2] != (self.earliest, self.newest)
        self.by_number.update(steps)
        self.earliest, self.newest = window.earliest, window.newest
        for number in window.dropped:
            del self.by_number[number]

    def sums_with(self, template: Content, others: Mapping[int, Step[Content]]) -> dict[int, Step[Content]]:
        """What these steps would be with some others added. None is put in place yet."""
        ours, sums = self.settled(), dict[int, Step[Content]]()
        for number, other in others.items():
            if (step := ours.get(number)) is None and not other.is_open:
                sums[number] = Step(template, other.held, other.rows)
                continue
            content = (step or other).own_content(self._make_room(template, sums.values()))
            if step:
                content += other.content()
            sums[number] = self._opened(template, content, other.rows + (step.rows if step else 0))
        return sums

    def converted(self, template: Content, change: Callable[[Content], Content]) -> Steps[Content]:
        """New steps, each what `change` makes of one of these."""
        result = Steps[Content]()
        result.earliest, result.newest = self.earliest, self.newest
        for number, step in self.settled().items():
            result.by_number[number] = Step(template, change(step.content()), step.rows)
            result.by_number[number].shelve()
        return result

    # Opening and shelving

    def _opened(self, template: Content, content: Content, rows: int) -> Step[Content]:
        step = Step(template, content, rows)
        self._just_used[step] = None
        self._openings_left -= 1
        return step

    @contextmanager
    def _in_use(self, steps: Sequence[Step[Content]]) -> Iterator[None]:
        """A block in which these open steps are not shelved."""
        for step in steps:
            self._too_dense_to_shelve.pop(step, self._just_used.pop(step, None))
        try:
            yield
        finally:
            self._just_used.update(dict.fromkeys(steps))

    def _make_room(self, template: Content, pending: Collection[Step[Content]]) -> Array | None:
        """Get ready to open one more step, beside some that are not in place yet. Return any buffer that is spare."""
        self.version += 1
        spare = self._shelve()
        if self._openings_left <= 0:
            size = template.nbytes + sum(step.bytes_held for step in (*self.by_number.values(), *pending))
            check_fits("this timeline", size, "Keep fewer steps, or use longer ones or a smaller template.")
            self._openings_left = (memory_limit() - size) // max(template.nbytes, _LEAST_BYTES_A_STEP)
        return spare

    def _shelve(self) -> Array | None:
        """Shelve the open steps that are mostly empty, or that are too many, but never the newest."""
        newest = None if self.newest is None else self.by_number.get(self.newest)
        spare, dense = None, self._too_dense_to_shelve
        for step in [step for step in self._just_used if step is not newest]:
            if step.is_open and step.content()._is_mostly_empty(step.rows):
                spare = step.shelve()
            elif step.is_open:
                dense[step] = None
            del self._just_used[step]
        while dense and len(dense) * max((step := next(iter(dense))).nbytes, _LEAST_BYTES_A_STEP) > _BYTES_LEFT_OPEN:
            spare = step.shelve()
            del dense[step]
        return spare

    # The backlog

    def _late_and_direct(self, rows: Rows, routes: Sequence[Route], size: float) -> tuple[list[Route], list[Route]]:
        """The routes whose rows can wait, and the others. No weight is larger than `size`."""
        if self._backlog_bytes > self._backlog_limit:
            shelved = sum(step.bytes_held for step in self.by_number.values() if not step.is_open)
            self._backlog_limit = _LEAST_BACKLOG + shelved // 2
        if self._backlog_bytes > self._backlog_limit or self._is_half_cleared:
            self._clear_backlog()
        # A step of an older format may have another rule for nested keys, and would need to see them.
        may_wait = _BYTES_A_LATE_ROW * len(rows) <= _LEAST_BACKLOG and NESTED not in [c.nesting for c in rows.codes]
        late, direct = [], []
        for route in routes:
            step = self.by_number.get(route.number)
            if may_wait and step and route.number != self.newest and step.can_put_off(size * route.size):
                late.append(route)
            elif step and step.late_weight is not None:  # Its earlier rows must go in first.
                self._clear_backlog()
                return self._late_and_direct(rows, routes, size)
            else:
                direct.append(route)
        return late, direct

    def _clear_backlog(self) -> None:
        """If this fails, no more rows are put off until it has been done again, for the steps that still have some."""
        self._is_half_cleared = True
        (late,) = self._backlog = [LateRows.joined(self._backlog)]
        for number, chosen in late.by_step():
            if (shelved := self.by_number.get(number)) is not None and shelved.late_weight is not None:
                content = shelved.own_content(self._make_room(shelved.template, ()))
                with content._apply(late.rows.take(chosen)):
                    step = self._opened(shelved.template, content, shelved.rows)
                self.by_number[number] = step
        self._backlog, self._backlog_bytes, self._is_half_cleared = [], 0, False


def _late_rows(template: Fillable, rows: Rows, routes: Sequence[Route]) -> LateRows:
    chosen = np.concatenate([route.indices for route in routes])
    template._check_labels(rows.take(chosen))
    numbers = np.repeat([route.number for route in routes], [route.size for route in routes])
    return LateRows.of(rows, chosen, numbers, template._needs_keys)
