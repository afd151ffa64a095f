"""The steps that a timeline keeps. A step's *number* is its start in epoch seconds, divided by its length."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import Any, Generic, TypeAlias, TypeVar
from weakref import ref

import numpy as np

from hri._ingest.batches import RowSelection
from hri._kernel.dtypes import Array
from hri._storage.container import FORMAT, Origin, Record, Tensor
from hri._storage.packing import packed, unpacked, unpacked_size
from hri._storage.reading import as_damage
from hri._storage.saveable import restored
from hri._util.arithmetic import allocate
from hri._util.facade import core_of
from hri._util.interrupts import uninterrupted
from hri._util.locks import new_lock
from hri._util.memory import check_fits, memory_limit
from hri.sketch import Sketch
from hri.words import WordSpace

Content = TypeVar("Content", Sketch, WordSpace)
# These are a step's number, the rows of a call that fall in it, and how many they are.
Share: TypeAlias = tuple[int, RowSelection, int]

_BYTES_LEFT_OPEN = 2**28
_LEAST_BYTES_A_STEP = 2**16
_LARGE = 2**21


class Step(Generic[Content]):
    """A step is *open*, as a sketch or a space, or *shelved*, as a packed record that never changes."""

    def __init__(self, cls: type[Content], held: Content | Record[Array], rows: int) -> None:
        self._cls: type[Content] = cls
        self.held: Content | Record[Array] = held
        self.rows = rows

    @property
    def nbytes(self) -> int:
        if not isinstance(self.held, Record):
            return self.held.nbytes
        return unpacked_size(self.held, ["state"] if self._cls is Sketch else self.held.tensors)

    @property
    def bytes_held(self) -> int:
        if isinstance(self.held, Record):
            return sum(tensor.nbytes for tensor in self.held.tensors.values())
        return self.held.nbytes

    def content(self) -> Content:
        """The sketch or the space, to read. A shelved step stays shelved."""
        if not isinstance(self.held, Record):
            return self.held
        with as_damage("a step of this timeline"):
            return restored(self._cls, unpacked(self.held))

    def opened(self) -> Content:
        """The same, to change. It stays open from then on, so that rows in any order cannot make it go to and fro."""
        if isinstance(self.held, Record):
            self.held = self.content().copy()  # Other timelines, or a mapped file, may share the record's tensors.
        return self.held

    def record(self) -> Record[Tensor]:
        return self.held if isinstance(self.held, Record) else packed(self.held.__hri_record__())

    @property
    def is_mostly_empty(self) -> bool:
        """Whether this is a large open sketch, of which its rows can have touched only a few cells."""
        if not isinstance(self.held, Sketch):
            return False
        state = core_of(self.held)
        return state.buffer.nbytes >= _LARGE and 8 * self.rows * state.cells_an_element < state.buffer.size

    def shelve(self) -> Array | None:
        """Return the buffer of cells, if the step has no more use for it."""
        if not isinstance(self.held, Sketch):  # A word space's rows are narrow already.
            return None
        record, buffer = self.record(), core_of(self.held).buffer
        tensors = {name: np.asarray(tensor) for name, tensor in record.tensors.items()}
        self.held = Record({"format": FORMAT} | record.fields, tensors)
        return None if np.may_share_memory(buffer, tensors["state"]) else buffer

    def copy(self) -> Step[Content]:
        return Step(self._cls, self.held if isinstance(self.held, Record) else self.held.copy(), self.rows)

    def plus(self, other: Step[Content]) -> Step[Content]:
        return Step(self._cls, self.content() + other.content(), self.rows + other.rows)


class History(Generic[Content]):
    """`earliest` and `newest` are the least and the greatest number of any row so far, kept or not."""

    def __init__(self, template: Content, length: int, keep: int | None, future: bool) -> None:
        self.template: Content = template
        self.length, self.keep, self.future = length, keep, future
        self.steps: dict[int, Step[Content]] = {}
        self.earliest: int | None = None
        self.newest: int | None = None
        self.lock = new_lock()
        self._to_shelve: deque[ref[Step[Content]]] = deque()

    @property
    def origin(self) -> Origin:
        return core_of(self.template).origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        core_of(self.template).origin = origin

    def first_kept(self, newest: int | None = None) -> float:
        """The least number that is kept, once the step `newest` has data too."""
        known = [number for number in (self.newest, newest) if number is not None]
        return max(known) - self.keep + 1 if known and self.keep else -np.inf

    def add(self, shares: list[Share], fill: Callable[[Content, RowSelection, ExitStack], None]) -> int:
        """Add a call's rows, whole or not at all, and return how many were too old. The shares are in order.

        `fill` adds some rows to a step's content, and enters on the stack whatever would undo that.
        """
        if not shares:
            return 0
        first_kept = self.first_kept(shares[-1][0])
        kept = [share for share in shares if share[0] >= first_kept]
        changed = [(self.steps[number], rows, count) for number, rows, count in kept if number in self.steps]
        new: dict[int, Step[Content]] = {}
        for number, rows, count in kept:
            if number not in self.steps:
                self._check_room(new)
                content = self._empty(self._shelve_one(but=[step for step, _, _ in changed]))
                with ExitStack() as changes:
                    fill(content, rows, changes)
                new[number] = Step(type(content), content, count)
                self._to_shelve.append(ref(new[number]))
        with ExitStack() as changes:
            for step, rows, _ in changed:
                fill(step.opened(), rows, changes)
            self._take(new, (shares[0][0], shares[-1][0]))
            for step, _, count in changed:
                step.rows += count
        return sum(count for number, _, count in shares if number < first_kept)

    def expect(self, earliest: int, newest: int) -> None:
        """Move on to where rows of these steps will take the timeline. The caller must add the newest of them."""
        self._take({}, (earliest, newest))

    def _check_room(self, new: Mapping[int, Step[Content]]) -> None:
        if (len(self.steps) + len(new) + 1) * self.template.nbytes > memory_limit():
            size = self.template.nbytes + sum(step.bytes_held for step in (*self.steps.values(), *new.values()))
            check_fits("this timeline", size, "Keep fewer steps, or use longer ones or a smaller template.")

    def _shelve_one(self, but: list[Step[Content]]) -> Array | None:
        """Shelve the oldest open step if it is mostly empty, or if too many are open. Return a buffer that is free."""
        while self._to_shelve and self._to_shelve[0]() is None:
            self._to_shelve.popleft()
        if len(self._to_shelve) < 2 or (oldest := self._to_shelve[0]()) is None or oldest in but:
            return None
        too_many = len(self._to_shelve) * max(oldest.nbytes, _LEAST_BYTES_A_STEP) > _BYTES_LEFT_OPEN
        if not too_many and not oldest.is_mostly_empty:
            return None
        self._to_shelve.popleft()
        return oldest.shelve()

    def _empty(self, spare: Array | None) -> Content:
        """Clearing a used buffer takes a tenth as long as being given new memory by the system."""
        if not isinstance(self.template, Sketch):
            return self.template.empty_like()
        state = core_of(self.template)
        if spare is None or spare.shape != state.shape:
            spare = allocate(state.shape, state.buffer.dtype)
        else:
            spare.fill(0)
        return Sketch.__hri_of__(state.derive(state.axes, spare, 0))

    def _take(self, steps: Mapping[int, Step[Content]], numbers: Iterable[int | None]) -> None:
        """Put steps in place, and drop those that are now too old. `numbers` are the extremes of the new rows."""
        known = [number for number in (self.earliest, self.newest, *numbers) if number is not None]
        extremes = min(known, default=None), max(known, default=None)
        if steps or extremes != (self.earliest, self.newest):
            first_kept = self.first_kept(extremes[1])
            kept = {number: step for number, step in {**self.steps, **steps}.items() if number >= first_kept}
            with uninterrupted():
                self.steps, (self.earliest, self.newest) = kept, extremes

    def convert(self, change: Callable[[Content], Any]) -> None:
        """Replace the template and each step with what `change` makes of it."""
        steps = {}
        for number, step in self.steps.items():
            steps[number] = Step(type(self.template), change(step.content()), step.rows)
            steps[number].shelve()
        self.template, self.steps = change(self.template), steps

    def merge(self, other: History[Content]) -> None:
        """Add a history whose steps line up with these. Nothing changes until every sum has been made."""
        template = self.template
        if template.__hri_spec__() != other.template.__hri_spec__():  # Some differences, such as track, do no harm.
            template = (template + other.template).empty_like()
        origin, first_kept = other.origin | self.origin, self.first_kept(other.newest)
        sums = {
            number: self.steps[number].plus(step) if number in self.steps else step.copy()
            for number, step in other.steps.items()
            if number >= first_kept
        }
        self._take(sums, (other.earliest, other.newest))
        self.template, self.future = template, self.future or other.future
        self.origin = origin
