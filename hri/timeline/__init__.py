"""The same sketch, counter or word space through time. `Timeline` checks and delegates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
from numpy.typing import NDArray

from hri._input import tables, times
from hri._input.batches import is_batch, is_stream
from hri._input.rows import Rows, adding
from hri._storage.format import Record, Tensor
from hri._storage.kinds import Fillable, Mergeable, classes_of, noun_of
from hri._util import checks
from hri._util.concurrency import both
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting, brief, differ, incompatible
from hri._util.transactions import one_call
from hri._util.typing import Array, Batch, ColumnName, Duration, Float64s, Key, Spec, Table, TableStream, Time, Weights
from hri.combined import Combined
from hri.errors import IncompatibleError
from hri.sketch import Sketch
from hri.timeline import _history
from hri.timeline._history import History, RowTally
from hri.timeline._steps import Content

if TYPE_CHECKING:
    from hri.words._documents import Documents

__all__ = ["Timeline"]

_PLAIN_KEYS = frozenset([str, int, bytes, Combined])


class Timeline(Mergeable, Generic[Content]):
    """A sketch, a counter or a word space for each step of time, so that any run of steps can be read as one.

    "Now" is the newest step with data, and never the clock. So the result does not depend on the order of rows or
    of merges. A time is epoch seconds, a `datetime` or a `datetime64`, or ISO 8601 text; with no zone it is UTC.
    As with a sketch, a call that raises changes nothing, and threads may share a timeline.

    Args:
        template: A `Sketch`, a `Counter` or a `WordSpace`, which each step is like. What it holds is not counted.
        step: A whole number of seconds, as a number, a `timedelta` or text such as `"30s"`, `"5m"`, `"1h"` or
            `"1d"`. Steps are aligned on the Unix epoch, so that workers agree on them.
        keep: How many steps back from now to keep, or `None` for all. Only steps with data take memory.
        future: How far a time may be ahead of the clock, such as `"5m"`, or `True` for any distance. By default it is
            a day. Later times are refused, since one wrong clock would push out all the other steps.

    Examples:
        >>> hits = Timeline(Sketch(1024, track=10), step="1m", keep=60)
        >>> hits.add(["/home", "/cart", "/home"], time=["2026-01-31T09:00:05", "2026-01-31T09:07", "2026-01-31T09:12"])
        0
        >>> hits.last("10m").estimate("/home"), hits.last("1h").estimate("/home")
        (1.0, 2.0)
    """

    _state: History[Content]

    def __init__(
        self, template: Content, step: Duration = "1m", keep: int | None = None, *, future: bool | Duration = False
    ) -> None:
        if not isinstance(template, Fillable):
            raise TypeError(f"template must be {classes_of(Fillable)}, got a {type(template).__name__}.")
        if (length := times.length_of("step", step)).denominator != 1:
            raise ValueError(
                Fault(Phrase("{} must be a whole number of seconds, got {}.", Setting("step"), brief(step)))
            )
        keep = None if keep is None else checks.integer("keep", keep, 1)
        self._state = History(template.empty_like(), int(length), keep, times.check_future(future))
        size = (keep or 1) * self._state.template.nbytes
        check_fits(f"{keep or 1:,} steps", size, "Keep fewer and longer steps, or make each one smaller.")

    # Describing

    @property
    def step(self) -> int:
        """The seconds in a step."""
        return self._state.length

    @property
    def keep(self) -> int | None:
        """How many steps are kept, or `None` for all."""
        return self._state.keep

    @property
    def starts(self) -> NDArray[np.datetime64]:
        """The start of each step that has data, in order."""
        with self._lock:
            return self._starts_of(sorted(self._state.steps.by_number))

    def _starts_of(self, numbers: Sequence[int] | Array) -> NDArray[np.datetime64]:
        return (np.array(numbers, np.int64) * self.step).astype("datetime64[s]")

    @property
    def nbytes(self) -> int:
        """The size of the kept steps. Older and loaded ones are held packed, and often take far less."""
        with self._lock:
            return sum(step.nbytes for step in self._state.steps.settled().values())

    @property
    def spec(self) -> Spec:
        """All that a worker needs to make an empty, compatible timeline, ready for JSON."""
        return _history.spec_of(self._state, self._state.template.spec)

    def _full_spec(self) -> Spec:
        return _history.spec_of(self._state, self._state.template._full_spec())

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Timeline[Any]:
        """An empty timeline that can be added to any other of this `spec`."""
        return cls(_history.template_of(spec), spec["step"], spec["keep"], future=spec["future"])

    def __repr__(self) -> str:
        history = self._state
        future = f", future={self.spec['future']!r}" if history.future else ""
        return f"Timeline({history.template!r}, step={times.length_text(self.step)!r}, keep={self.keep}{future})"

    def _repr_html_(self) -> str:
        """After its own facts come those of the sum of its steps."""
        with self._lock:
            numbers, total = sorted(self._state.steps.by_number), self.last()
        facts: dict[str, object] = {"step": times.length_text(self.step), "keep": self.keep, "steps": len(numbers)}
        if numbers:
            facts["since"], facts["until"] = (
                times.time_text(self.step * each) for each in (numbers[0], numbers[-1] + 1)
            )
        return total._summary("Timeline", facts)

    # Writing

    def add(
        self,
        *keys: Key | Batch | Documents,
        time: Time | Iterable[Time],
        weight: Weights = 1,
        ids: Key | Batch | None = None,
    ) -> int:
        """Add rows, each at its time.

        Args:
            *keys: As for `Sketch.add`; or for word spaces, the documents.
            time: One time for all the rows, or a batch of them.
            weight: As for `Sketch.add`.
            ids: As for `WordSpace.add`.

        Returns:
            How many of the rows are not kept, since they were too old by the end of the call.
        """
        if self._added_alone(keys, time, weight, ids):
            return 0
        given_times: object = list(time) if isinstance(time, tuple) else time
        if isinstance(given_times, Mapping | set | frozenset):
            raise TypeError(f"time must be one time or an ordered batch, got a {type(time).__name__}.")
        if is_batch(given_times) and not is_stream(given_times):
            given_times = times.as_times(given_times)
        checked = self._state.template._check(keys, weight, ids, given_times)
        return self._add(checked, is_from_a_stream=any(map(is_stream, [*keys, weight, given_times])))

    def _add(self, checked: Iterable[Rows], is_from_a_stream: bool, unit: str | None = None) -> int:
        """Return how many rows were left out."""
        history, tally = self._state, RowTally()
        with adding(is_from_a_stream, unit or history.template._UNIT) as progress:
            for rows in checked:
                tally.note(history.add(rows), history.first_kept())
                progress.note(rows)
        return progress.skipped + tally.rows - tally.held_from(history.first_kept())

    def _added_alone(self, keys: tuple[Any, ...], time: Any, weight: Any, ids: object) -> bool:
        """The short way for one plain row, in a step that is open already."""
        is_plain = type(time) in (int, float) and type(weight) in (int, float) and ids is None
        if not is_plain or not _PLAIN_KEYS.issuperset(map(type, keys)):
            return False
        history = self._state
        with history.lock:
            step = history.steps.by_number.get(time // history.length)
            if step is None or isinstance(step.held, Record) or not step.held._add_one(keys, weight):
                return False
            step.rows += 1
        return True

    def add_table(
        self,
        table: Table | TableStream,
        weight: ColumnName = None,
        time: ColumnName = "ts",
        *,
        columns: Sequence[ColumnName] | None = None,
        missing: str = "raise",
        progress: bool = False,
    ) -> int:
        """Add each row of a table, a stream of tables or some files, at the time in its column `time`.

        The other arguments are those of `Sketch.add_table`. For word spaces, `columns` names the column of text.

        Returns:
            How many rows were left out, for a missing value or because they were too old to keep.
        """
        template, given = (
            self._state.template,
            table._with(future=self._state.future) if isinstance(table, tables.Files) else table,
        )
        checked = tables.watched(
            lambda table: template._check_table(table, weight, columns, missing, time), given, progress
        )
        return self._add(checked, is_from_a_stream=not tables.is_in_memory(table), unit="rows")

    def _fill(self, part: Any) -> None:
        if tables.is_table(part):
            self.add_table(part)
        elif type(part) is tuple and len(part) > 1:
            self.add(*part[:-1], time=part[-1])
        else:
            raise TypeError("a timeline's part must be a table, or a tuple whose last item is the times. Or pass fill.")

    def _check_addable(self, other: Timeline[Any]) -> None:
        ours, theirs = self._state.template, other._state.template
        if noun_of(ours) != noun_of(theirs):
            sides = f"a step is {noun_of(ours)} on the left, and {noun_of(theirs)} on the right."
            raise IncompatibleError(f"cannot add these timelines: {sides}")
        for name in ("step", "keep"):
            if getattr(self, name) != getattr(other, name):
                difference = differ(name, getattr(self, name), getattr(other, name))
                raise incompatible("cannot add these timelines: they have", difference)

    def __iadd__(self, other: Timeline[Content]) -> Timeline[Content]:
        if not isinstance(other, Timeline):
            return NotImplemented
        self._check_addable(other)
        with one_call(), both(self._lock, other._lock):
            self._state.merge(other._state)
        return self

    def __add__(self, other: Timeline[Content]) -> Timeline[Content]:
        """The timeline of both sets of rows. Its "now" is the later of the two."""
        return self.copy().__iadd__(other) if isinstance(other, Timeline) else NotImplemented

    # Reading

    def last(self, duration: Duration | None = None) -> Content:
        """A new one like the template: the sum of the steps in so long a time, back from the end of the newest.

        The time must be a whole number of steps. With none given, all the kept steps are summed. There is a
        warning if the period had rows that are no longer kept. A sum that the template's dtype cannot hold gets a
        wider one.
        """
        history = self._state
        count = None if duration is None else history.steps_in("last", duration)
        with self._lock:
            return history.total(None if count is None else (history.newest or 0) + 1 - count, None)

    def between(self, start: Time | None = None, end: Time | None = None) -> Content:
        """A new one like the template: the sum of the steps from `start` up to, but not including, `end`.

        Both must fall on the start of a step. `None` leaves that side open.
        """
        history = self._state
        first = None if start is None else history.number_at("start", start)
        stop = None if end is None else history.number_at("end", end)
        if first is not None and stop is not None and stop < first:
            raise ValueError(f"the period ends at {brief(end)}, before it starts at {brief(start)}. Swap the two.")
        with self._lock:
            return history.total(first, stop)

    def decayed(self, half_life: Duration) -> Sketch:
        """A float64 sketch of all the steps, each weighed by 2 ** -(its age / `half_life`). The newest weighs 1."""
        with self._lock:
            return self._state.decayed(half_life)

    def series(self, *key: Key | Batch) -> tuple[NDArray[np.datetime64], Float64s]:
        """The start of each step from the oldest with data to the newest, and one element's estimate in each.

        A step with no data gives 0. With batches of keys, the values have a column for each element. In word
        spaces, the value is a word's count.
        """
        keys: list[Any] = [list(each) if is_stream(each) else each for each in key]
        with self._lock:
            steps = self._state.steps.settled()
            shape: tuple[int, ...] = self._state.template._values_of(keys).shape
            numbers = range(min(steps, default=0), max(steps, default=-1) + 1)
            check_fits("this series", len(numbers) * 8 * (1 + math.prod(shape)), "Use longer steps, or keep fewer.")
            values = np.zeros((len(numbers), *shape))
            for number, step in steps.items():
                values[number - numbers.start] = step.content()._values_of(keys)
        return self._starts_of(np.arange(numbers.start, numbers.stop)), values

    def __eq__(self, other: object) -> bool:
        """Whether `step`, `keep` and the templates are equal, and so is every step."""
        if not isinstance(other, Timeline):
            return NotImplemented
        with both(self._lock, other._lock):
            ours, theirs = self._state.steps.settled(), other._state.steps.settled()
            return (
                (self.step, self.keep, ours.keys()) == (other.step, other.keep, theirs.keys())
                and self._state.template == other._state.template
                and all(step.content() == theirs[number].content() for number, step in ours.items())
            )

    # Copying and saving

    def copy(self) -> Timeline[Content]:
        """An equal timeline that can be changed apart from this one."""
        return self.empty_like().__iadd__(self)

    def _settle(self) -> None:
        with self._lock:
            self._state.steps.settled()

    def fold(self, length: int, **arguments: Any) -> Timeline[Content]:
        """A new timeline with every step shortened. The arguments are those of the template's own `fold`."""
        if not hasattr(self._state.template, "fold"):
            raise TypeError(f"{noun_of(self._state.template)} cannot be folded. Count again with less memory.")
        folded: Timeline[Content] = object.__new__(type(self))
        with self._lock:
            folded._state = self._state.converted(lambda content: content.fold(length, **arguments))
        return folded

    def _to_record(self) -> Record[Tensor]:
        return _history.to_record(self._state)

    def _restore(self, record: Record[Array]) -> None:
        self._state = _history.from_record(record)
