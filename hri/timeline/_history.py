"""A timeline's window on its steps: which are kept, what rows that leaves out, their sums, and the record in a file."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Generic, NamedTuple, cast

import numpy as np

from hri._input import times
from hri._input.columns import Codes, Column
from hri._input.rows import Rows
from hri._input.times import Future
from hri._sketch.views import Period
from hri._storage.format import Origin, Record, Tensor, json_tensor, tensor_json
from hri._storage.kinds import KINDS, Fillable, classes_of
from hri._util import checks
from hri._util.concurrency import new_lock
from hri._util.feedback import UsageError
from hri._util.messages import BAD_VALUE, Fault, Phrase, Setting, brief, locate, warn
from hri._util.transactions import uninterrupted, when_complete
from hri._util.typing import Array, Int64s, Spec
from hri.sketch import Sketch
from hri.timeline._leaps import Leaps
from hri.timeline._steps import Content, Step, Steps, Window, routes_of

_SPEC_FIELDS = ("kind", "step", "keep", "future", "template")
_PERIODS_KEPT = 8


class Span(NamedTuple):
    """The steps from one number up to another. None leaves that side open."""

    start: int | None = None
    stop: int | None = None


class RowTally:
    """How many of some rows a timeline still holds, which changes as its window moves on."""

    def __init__(self) -> None:
        self._by_step = Counter[int]()
        self._room = 64  # With more steps than this, it is time to forget the old ones.
        self.rows = 0

    def note(self, rows_by_step: Mapping[int, int], first_kept: float) -> None:
        self._by_step.update(rows_by_step)
        self.rows += sum(rows_by_step.values())
        if first_kept > -math.inf and len(self._by_step) > self._room:
            self.held_from(first_kept)
            self._room = 2 * len(self._by_step) + 64

    def held_from(self, first_kept: float) -> int:
        """The window never moves back, so the older steps are forgotten."""
        self._by_step = Counter({number: rows for number, rows in self._by_step.items() if number >= first_kept})
        return self._by_step.total()


class History(Generic[Content]):
    def __init__(self, template: Content, length: int, keep: int | None, future: Future) -> None:
        self.template = template
        self.length, self.keep, self.future = length, keep, future
        self.steps = Steps[Content]()
        self.lock = new_lock()
        self.leaps = Leaps(length, keep)
        self._periods: dict[object, tuple[int, Period, Fault | None]] = {}

    @property
    def newest(self) -> int | None:
        return self.steps.newest

    @property
    def origin(self) -> Origin:
        return self.template._state.origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        self.template._state.origin = origin

    def first_kept(self, newest: int | None = None) -> float:
        """The least number that is kept, once the step `newest` has data too."""
        known = [number for number in (self.newest, newest) if number is not None]
        return max(known) - self.keep + 1 if known and self.keep else -np.inf

    # Writing

    def add(self, rows: Rows) -> dict[int, int]:
        """Add checked rows, entirely or not at all, and say how many fell in each step, kept or not."""
        seconds = times.checked_seconds(cast(Column, rows.times), self.future, rows.numbering)
        routes = routes_of(seconds, self.length, len(rows)) if len(rows) else []
        if len(routes) > 1 and not isinstance(routes[0].rows, slice):  # They are hashed once, and not for each step.
            rows = replace(rows, codes=[Codes(codes[:], nesting=codes.nesting) for codes in rows.codes])
        with self.lock:
            if routes:
                first_kept = self.first_kept(routes[-1].number)
                too_old = {route.number: route.size for route in routes if route.number < first_kept}
                window = self._window(routes[0].number, routes[-1].number)
                self.steps.add(self.template, rows, routes[len(too_old) :], window)
                self._note_left_out(int(seconds.max()), window.dropped, too_old)
            if rows.origin:
                self.origin = self.origin | rows.origin
        return {route.number: route.size for route in routes}

    def expect(self, earliest: int, latest: int) -> None:
        """Move on to where rows of these times will take the timeline. The caller must add the latest of them."""
        window = self._window(earliest // self.length, latest // self.length)
        with uninterrupted():
            self.steps.put({}, window)
        self.leaps.note(latest, window.dropped)

    def leave_out(self, seconds: Int64s) -> None:
        """Take note of rows that were expected, and have become too old before they were added."""
        routes = routes_of(seconds, self.length, len(seconds))
        self.leaps.note(times.FIRST, {route.number: route.size for route in routes})

    def _window(self, *numbers: int | None) -> Window:
        """The window once there are rows of these steps too. Finding what it drops costs no more than it has moved."""
        steps = self.steps.by_number
        known = [number for number in (self.steps.earliest, self.newest, *numbers) if number is not None]
        start, stop = self.first_kept(), self.first_kept(max(known, default=None))
        passed = () if start == stop else range(int(start), int(stop)) if stop - start < len(steps) else steps
        dropped = {number: steps[number].rows for number in passed if number < stop and number in steps}
        return Window(min(known, default=None), max(known, default=None), dropped)

    def _note_left_out(self, latest: int, dropped: Mapping[int, int], too_old: Mapping[int, int]) -> None:
        self.leaps.note(latest, dropped, too_old)
        if dropped and self.future is not True and self.leaps.is_ahead_of_the_clock(self.newest or 0):
            when_complete(self._warn_of_leap)

    def news_of_leap(self) -> Fault | None:
        """What a wrong clock may have cost, unless that has been said."""
        with self.lock:
            return self.leaps.news(self.rows_by_step())

    def _warn_of_leap(self) -> None:
        if news := self.news_of_leap():
            warn(news)

    def converted(self, change: Callable[[Any], Content]) -> History[Content]:
        """A new history, with what `change` makes of the template and of each step."""
        result = History(change(self.template), self.length, self.keep, self.future)
        result.steps = self.steps.converted(result.template, change)
        return result

    def merge(self, other: History[Content]) -> None:
        """Add a history whose steps line up with these. Nothing changes until every sum has been made."""
        template = self.template
        if template._full_spec() != other.template._full_spec():  # Some differences, such as track, do no harm.
            template = (template + other.template).empty_like()
        origin, future = other.origin | self.origin, times.future_of_sum(self.future, other.future)
        first_kept, theirs = self.first_kept(other.newest), other.steps.settled()
        too_old = {number: step.rows for number, step in theirs.items() if number < first_kept}
        sums = self.steps.sums_with(template, {n: step for n, step in theirs.items() if n not in too_old})
        window = self._window(other.steps.earliest, other.newest)
        with uninterrupted():
            self.steps.put(sums, window)
            self.template, self.future = template, future
            self.origin = origin
        self._note_left_out(other.leaps.latest, {**window.dropped, **too_old}, other.leaps.left_out)

    # Reading

    def rows_by_step(self) -> dict[int, int]:
        return {number: step.rows for number, step in self.steps.by_number.items()}

    def steps_in(self, name: str, duration: object) -> int:
        steps = times.length_of(name, duration) / self.length
        if steps.denominator != 1:
            cause = f"{brief(duration)} is not a whole number of steps of {times.length_text(self.length)}."
            raise ValueError(Fault(cause, f"Use {times.length_text(math.ceil(steps) * self.length)}."))
        return int(steps)

    def number_at(self, name: str, time: object) -> int:
        """The number of the step that starts at a time."""
        try:
            number = times.seconds_of(time, times.LAST) // self.length
        except BAD_VALUE as error:
            locate(error, name)
            raise
        if times.exact_seconds(time) != number * self.length:
            before, after = (times.time_text(each * self.length) for each in (number, number + 1))
            cause = f"{brief(time)} is inside a step of {times.length_text(self.length)}, which cannot be divided."
            raise ValueError(Fault(cause, f"Use {before} or {after}.", name))
        return number

    def span(self, last: object = None, start: object = None, end: object = None) -> Span:
        """The steps that a caller's `last`, or `start` and `end`, stand for."""
        if last is not None:
            if start is not None or end is not None:
                raise ValueError("give either last, or start and end.")
            return Span((self.newest or 0) + 1 - self.steps_in("last", last), None)
        first = None if start is None else self.number_at("start", start)
        stop = None if end is None else self.number_at("end", end)
        if first is not None and stop is not None and stop < first:
            raise ValueError(f"the period ends at {brief(end)}, before it starts at {brief(start)}. Swap the two.")
        return Span(first, stop)

    def numbers_in(self, span: Span) -> range:
        """The part of a span from the oldest step with data to the newest."""
        steps = self.steps.by_number
        first, stop = min(steps, default=0), max(steps, default=-1) + 1
        return range(
            first if span.start is None else max(first, span.start), stop if span.stop is None else min(stop, span.stop)
        )

    def steps_of(self, span: Span) -> dict[int, Step[Content]]:
        """The steps of a span that have data, in order. A short span costs little, however many others there are."""
        steps, stop = self.steps.settled(), (self.newest or 0) + 1 if span.stop is None else span.stop
        is_short = span.start is not None and stop - span.start < len(steps)
        numbers = range(span.start or 0, stop) if is_short else sorted(steps)
        return {n: steps[n] for n in numbers if n in steps and (span.start is None or span.start <= n) and n < stop}

    def lack_in(self, span: Span) -> Fault | None:
        """A warning, if a span had rows that are no longer kept."""
        first_kept, earliest = self.first_kept(), self.steps.earliest
        stop = math.inf if span.stop is None else span.stop
        if span.start is None or earliest is None or max(span.start, earliest) >= min(first_kept, stop):
            return None
        since = times.time_text(int(first_kept) * self.length)
        fix = Phrase("For a longer memory, count with a larger {}.", Setting("keep"))
        return Fault(f"the rows from before {since} are no longer kept, so this period is incomplete.", fix)

    def warn_of_lack(self, span: Span) -> None:
        if lack := self.lack_in(span):
            warn(lack)

    def total(self, span: Span) -> Content:
        result = self.template._sum(step.content() for step in self.steps_of(span).values())
        result._state.origin = self._origin_without_time()
        self.warn_of_lack(span)
        return result

    def period(self, last: object, start: object, end: object) -> Period:
        """A reader of single elements. The last few are kept, so that asking again costs only the reading."""
        name = last, type(last), start, end  # NumPy takes 60 minutes to be equal to 60, which is seconds here.
        try:
            version, period, lack = self._periods[name]
        except (KeyError, TypeError):
            version = None
        if version != self.steps.version:
            span = self.span(last, start, end)
            period = self.template._period([step.view() for step in self.steps_of(span).values()])
            self._periods[name] = self.steps.version, period, (lack := self.lack_in(span))
            if len(self._periods) > _PERIODS_KEPT:
                del self._periods[next(iter(self._periods))]
        if lack:
            warn(lack)
        return period

    def previous_and_total(self, start: int, stop: int) -> tuple[Content, Content]:
        """The sum of as many steps just before `start` as there are up to `stop`, and then the sum of those."""
        if start >= stop:
            end = times.time_text(stop * self.length)
            raise UsageError(f"the period is empty, since it ends at {end}. Start it earlier.")
        return self.total(Span(2 * start - stop, start)), self.total(Span(start, stop))

    def decayed(self, half_life: object) -> Sketch:
        def weighted() -> Iterator[tuple[float, Content]]:
            steps_to_halve = times.length_of("half_life", half_life) / self.length
            for number, step in sorted(self.steps.settled().items()):
                if factor := 2.0 ** -float(((self.newest or 0) - number) / steps_to_halve):
                    yield factor, step.content()

        result = self.template._weighted_sum(weighted())
        result._state.origin = self._origin_without_time()
        return result

    def _origin_without_time(self) -> Origin:
        origin = self.origin.copy()
        origin.pop("time", None)
        return origin


# The spec and the file


def spec_of(history: History[Content], template: Spec) -> Spec:
    future = history.future if isinstance(history.future, bool) else times.length_text(history.future)
    values = ("timeline", history.length, history.keep, future, template)
    return dict(zip(_SPEC_FIELDS, values, strict=True))


def template_of(spec: Mapping[str, Any]) -> Any:
    if not isinstance(spec, Mapping) or spec.get("kind") != "timeline" or spec.keys() != set(_SPEC_FIELDS):
        raise ValueError(f"expected a timeline's spec, a dict of {', '.join(_SPEC_FIELDS)}, got {brief(spec)}.")
    name = checks.one_of("the template's kind", spec["template"].get("kind"), KINDS)
    if not issubclass(cls := KINDS[name].cls, Fillable):
        raise ValueError(f"the template must be {classes_of(Fillable)}, got {KINDS[name].noun}.")
    return cls.from_spec(spec["template"])


def to_record(history: History[Content]) -> Record[Tensor]:
    spec = spec_of(history, history.template._full_spec())
    tensors: dict[str, Tensor] = {"template": json_tensor(spec.pop("template"))}
    steps = []
    for number, step in sorted(history.steps.settled().items()):
        record = step.record()
        steps.append({"number": number, "rows": step.rows, "fields": record.fields})
        tensors |= {f"{number}/{name}": tensor for name, tensor in record.tensors.items()}
    tensors["steps"] = json_tensor(steps)
    origin = dict(sorted(history.origin.items()))
    return Record({"kind": "timeline", "spec": spec, "origin": origin, "earliest": history.steps.earliest}, tensors)


def from_record(record: Record[Array]) -> History[Any]:
    """The steps stay shelved, so that a question about a few of them does not unpack them all."""
    spec = record.fields["spec"] | {"template": tensor_json(record.tensors["template"])}
    template, length = template_of(spec), checks.integer("step", spec["step"], 1)
    keep = None if spec["keep"] is None else checks.integer("keep", spec["keep"], 1)
    history = History(template, length, keep, times.check_future(spec["future"]))
    history.origin = cast(Origin, dict(record.fields["origin"]))
    tensors: dict[str, dict[str, Array]] = defaultdict(dict)
    for name, tensor in record.tensors.items():
        step_name, _, own_name = name.partition("/")
        tensors[step_name][own_name] = tensor
    for entry in tensor_json(record.tensors["steps"]):
        number = checks.integer("a step's number", entry["number"], times.FIRST // length, times.LAST // length)
        own = Record(entry["fields"], tensors[str(number)])
        history.steps.by_number[number] = Step(template, own, checks.integer("rows", entry["rows"], 0))
    if history.steps.by_number:
        history.steps.newest = newest = max(history.steps.by_number)
        history.steps.earliest = checks.integer("earliest", record.fields["earliest"], times.FIRST // length, newest)
    return history
