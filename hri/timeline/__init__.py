"""The same sketch, counter or word space through time. `Timeline` checks and delegates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, overload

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
from hri._util.messages import Fault, Phrase, Setting, brief, differ, incompatible, warn
from hri._util.transactions import one_call
from hri._util.typing import Array, Batch, ColumnName, Duration, Float64s, Key, Spec, Table, TableStream, Time, Weights
from hri.combined import Combined
from hri.errors import IncompatibleError
from hri.sketch import Sketch
from hri.timeline import _history
from hri.timeline._bursts import bursts_in
from hri.timeline._history import History, RowTally, Span
from hri.timeline._steps import Content
from hri.timeline._survey import Survey, series_of

if TYPE_CHECKING:
    from hri.words._documents import Documents

__all__ = ["Burst", "Timeline"]

_PLAIN_KEYS = frozenset([str, int, bytes, Combined])


class Burst(NamedTuple):
    """One run of steps in which a key stood far above its usual level.

    Attributes:
        key: The key, which on an N-way sketch is a tuple.
        start: The start of the first step in which the burst reached half of its height.
        value: The key's value in that step.
        usual: What the key's other steps and that step's total would have led one to expect.
        low: The least that the value can be.
        high: The most.
        steps: The length of the burst, up to the last step in which it had half of its height.

    Examples:
        >>> import hri
        >>> hits = hri.Timeline(hri.Counter(), step="1m")
        >>> for minute in range(60):
        ...     _ = hits.add({"/home": 50, "/cart": 20, "/login": 300 if 40 <= minute < 43 else 2}, time=60 * minute)
        >>> [burst] = hits.bursts(details=True)
        >>> burst.key, burst.value, burst.steps
        ('/login', 300, 3)
    """

    key: Any
    start: np.datetime64
    value: float
    usual: float
    low: float
    high: float
    steps: int

    def _numbers(self, length: int) -> range:
        """Those of its steps, which have this length."""
        return range(first := int(self.start.astype(int)) // length, first + self.steps)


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
        >>> import hri
        >>> hits = hri.Timeline(hri.Sketch(1024, track=10), step="1m", keep=60)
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
        """An empty timeline that can be added to any other of this `spec`.

        Examples:
            >>> import hri
            >>> worker = hri.Timeline.from_spec(hri.Timeline(hri.Counter(), step="5m", keep=12).spec)
            >>> worker.step, worker.keep
            (300, 12)
        """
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

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Counter(), step="1m", keep=60)
            >>> hits.add(["/home", "/cart"], time="2026-01-31T09:00")
            0
            >>> hits.add("/home", time="2026-01-31T07:00")
            1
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

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Counter(name="page"), step="1d")
            >>> hits.add_table({"page": ["/home", "/home"], "day": ["2026-01-30", "2026-01-31"]}, time="day")
            0
            >>> hits.series("/home")[1].tolist()
            [1.0, 1.0]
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

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Counter(), step="1m")
            >>> _ = hits.add(["/home", "/cart", "/cart"], time=[0, 600, 660])
            >>> hits.last("5m").most_common()
            [('/cart', 2)]
        """
        with self._lock:
            return self._state.total(self._state.span(last=duration))

    def between(self, start: Time | None = None, end: Time | None = None) -> Content:
        """A new one like the template: the sum of the steps from `start` up to, but not including, `end`.

        Both must fall on the start of a step. `None` leaves that side open.

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Counter(), step="1h")
            >>> _ = hits.add(["/home", "/cart"], time=["2026-01-31T09:30", "2026-01-31T10:00"])
            >>> hits.between("2026-01-31T09:00", "2026-01-31T10:00").most_common()
            [('/home', 1)]
        """
        with self._lock:
            return self._state.total(self._state.span(start=start, end=end))

    def decayed(self, half_life: Duration) -> Sketch:
        """A float64 sketch of all the steps, each weighed by 2 ** -(its age / `half_life`). The newest weighs 1.

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Sketch(1024), step="1h")
            >>> _ = hits.add(["/home", "/home"], time=["2026-01-31T09:00", "2026-01-31T11:00"])
            >>> hits.decayed("1h").estimate("/home")
            1.25
        """
        with self._lock:
            return self._state.decayed(half_life)

    @overload
    def estimate(  # type: ignore[overload-overlap]
        self, *keys: Key, last: Duration | None = ..., start: Time | None = ..., end: Time | None = ...
    ) -> float: ...
    @overload
    def estimate(
        self, *keys: Key | Batch, last: Duration | None = ..., start: Time | None = ..., end: Time | None = ...
    ) -> Array: ...
    def estimate(
        self, *keys: Key | Batch, last: Duration | None = None, start: Time | None = None, end: Time | None = None
    ) -> float | Array:
        """Some elements' values over a period, read from their own cells in each step. One key takes microseconds.

        For sketches this is `self.last(last).estimate(*keys)`, and for counters the sum of each step's estimate.

        Args:
            *keys: One key or batch for each axis.
            last: A whole number of steps, such as `"10m"`, back from the end of the newest. By default, all.
            start: Or else the start of the period, as for `between`.
            end: Its end, which is left out.

        Examples:
            >>> import hri
            >>> requests = hri.Timeline(hri.Counter(), step="1s", keep=60)
            >>> requests.add(["192.0.2.1"] * 3, time=[0, 50, 59])
            0
            >>> requests.estimate("192.0.2.1", last="10s"), requests.bounds("192.0.2.1")
            (2, (3, 3))
        """
        history = self._state
        with history.lock:
            return history.period(last, start, end).estimate(keys)

    @overload
    def bounds(  # type: ignore[overload-overlap]
        self, *keys: Key, last: Duration | None = ..., start: Time | None = ..., end: Time | None = ...
    ) -> tuple[float, float]: ...
    @overload
    def bounds(
        self, *keys: Key | Batch, last: Duration | None = ..., start: Time | None = ..., end: Time | None = ...
    ) -> tuple[Array, Array]: ...
    def bounds(
        self, *keys: Key | Batch, last: Duration | None = None, start: Time | None = None, end: Time | None = None
    ) -> tuple[float, float] | tuple[Array, Array]:
        """`(low, high)`, between which each true value over a period always lies. The arguments are `estimate`'s.

        The steps must be counters, or sketches that track keys. Those of counters are as quick as `estimate`.

        Examples:
            >>> import hri
            >>> requests = hri.Timeline(hri.Counter(), step="1s")
            >>> _ = requests.add(["192.0.2.1"] * 3, time=[0, 50, 59])
            >>> requests.bounds("192.0.2.1", last="10s")
            (2, 2)
        """
        history = self._state
        with history.lock:
            return history.period(last, start, end).bounds(keys)

    @overload
    def series(
        self,
        *key: Key | Batch,
        bounds: Literal[False] = ...,
        last: Duration | None = ...,
        start: Time | None = ...,
        end: Time | None = ...,
    ) -> tuple[NDArray[np.datetime64], Float64s]: ...
    @overload
    def series(
        self,
        *key: Key | Batch,
        bounds: Literal[True],
        last: Duration | None = ...,
        start: Time | None = ...,
        end: Time | None = ...,
    ) -> tuple[NDArray[np.datetime64], Float64s, Float64s, Float64s]: ...
    def series(
        self,
        *key: Key | Batch,
        bounds: bool = False,
        last: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> tuple[Array, ...]:
        """`(starts, values)`: the start of each step from the oldest with data to the newest, and an estimate in each.

        A step with no data gives 0. In word spaces, the value is a word's count.

        Args:
            *key: One key for each axis. With batches, the values have a column for each element. With none, they are
                the steps' totals.
            bounds: Give `(starts, values, low, high)`. These always hold for counters and for sketches that track
                keys, whose values then take in what the tracker knows. Otherwise they are 95% intervals.
            last: Only this period, as for `estimate`.
            start: Its start.
            end: Its end.

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Sketch(1024), step="1m")
            >>> hits.add(["/home", "/cart", "/home"], time=[0, 10, 130])
            0
            >>> hits.series("/home")[1].tolist(), hits.series()[1].tolist()
            ([1.0, 0.0, 1.0], [2.0, 0.0, 1.0])
        """
        history = self._state
        with self._lock:
            span, asked = history.span(last, start, end), history.template._asked(key) if key else None
            numbers = history.numbers_in(span)
            found = series_of(history.steps_of(span), numbers, asked, bounds)
            history.warn_of_lack(span)
        starts = self._starts_of(np.arange(numbers.start, numbers.stop))
        return starts, *(found if any(map(is_batch, key)) else found[:, :, 0])

    def _survey(self, subject: str = "this timeline") -> Survey:
        """The caller holds the lock for as long as it uses the result."""
        self._state.template._check_names_keys(subject)
        return Survey(self._state.template, self._state.steps_of(Span()))

    @overload
    def bursts(
        self,
        k: int = ...,
        *,
        details: Literal[False] = ...,
        last: Duration | None = ...,
        start: Time | None = ...,
        end: Time | None = ...,
    ) -> list[tuple[Any, np.datetime64, float, float]]: ...
    @overload
    def bursts(
        self,
        k: int = ...,
        *,
        details: Literal[True],
        last: Duration | None = ...,
        start: Time | None = ...,
        end: Time | None = ...,
    ) -> list[Burst]: ...
    def bursts(
        self,
        k: int = 10,
        *,
        details: bool = False,
        last: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> list[Any]:
        """Which keys stood far above their own usual level, and when: `(key, start, value, usual)`, strongest first.

        A burst exceeds both the error of the counts and their chance variation, after allowing for the step's total.
        So a busy hour in which everything rises is none, and a key that was never seen before can be one. Steps in a
        row make one burst. The steps must be counters, or sketches that track keys.

        Args:
            k: The most to list. On steady traffic the list is empty, unless single weights are vastly unequal.
            details: Give each as a `Burst`, which also has bounds on the value, and a length.
            last: Look only in this period, as for `estimate`. What is usual is still learned from all the steps.
            start: Its start.
            end: Its end.

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Counter(), step="1m")
            >>> for minute in range(60):
            ...     _ = hits.add({"/home": 50, "/cart": 20, "/login": 300 if minute == 42 else 2}, time=60 * minute)
            >>> [(key, str(start), value, usual) for key, start, value, usual in hits.bursts()]
            [('/login', '1970-01-01T00:42:00', 300, 2.0)]
        """
        count, history = checks.integer("k", k, 0), self._state
        with self._lock:
            span = history.span(last, start, end)
            found = bursts_in(survey := self._survey(), history.numbers_in(span), self.step, count)
            is_empty = span != Span() and not history.steps_of(span)
            history.warn_of_lack(span)
        if is_empty:
            warn("this period has no rows, so it can have no bursts.")
        elif len(survey.numbers) == 1:
            cause = "all the rows are in one step, so there is nothing to compare it with."
            warn(Fault(cause, Phrase("Count again with a shorter {}.", Setting("step"))))
        bursts = [Burst(element if len(element) > 1 else element[0], *fields) for element, *fields in found]
        return bursts if details else [burst[:4] for burst in bursts]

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
        """An equal timeline that can be changed apart from this one.

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Counter(), step="1m")
            >>> trial = hits.copy()
            >>> _ = trial.add("/home", time=0)
            >>> trial.estimate("/home"), hits.estimate("/home")
            (1, 0)
        """
        return self.empty_like().__iadd__(self)

    def _settle(self) -> None:
        with self._lock:
            self._state.steps.settled()

    def fold(self, length: int, **arguments: Any) -> Timeline[Content]:
        """A new timeline with every step shortened. The arguments are those of the template's own `fold`.

        Examples:
            >>> import hri
            >>> hits = hri.Timeline(hri.Sketch(4096), step="1m")
            >>> _ = hits.add("/home", time=0)
            >>> hits.fold(64).last().shape
            (64,)
        """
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
