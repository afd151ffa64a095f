"""The steps that a timeline keeps: routing rows to them, summing a run of them, and their record in a file.

A step's *number* is its start in epoch seconds, divided by its length.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar, cast
from weakref import ref

import numpy as np

from hri._input import times
from hri._input.columns import Codes, Column, RowSelection
from hri._input.rows import Rows
from hri._storage.compress import packed, unpacked
from hri._storage.format import Origin, Record, Tensor, as_damage, json_tensor, tensor_json
from hri._storage.kinds import KINDS, Fillable, classes_of
from hri._util import checks
from hri._util.concurrency import new_lock
from hri._util.feedback import UsageError
from hri._util.memory import check_fits, memory_limit
from hri._util.messages import BAD_VALUE, Fault, Phrase, Setting, brief, locate, warn
from hri._util.transactions import uninterrupted
from hri._util.typing import Array, Int64s, Spec
from hri.sketch import Sketch

Content = TypeVar("Content", bound=Fillable)

_SPEC_FIELDS = ("kind", "step", "keep", "future", "template")
_BYTES_LEFT_OPEN = 2**28
_LEAST_BYTES_A_STEP = 2**16


class _Route(NamedTuple):
    """The rows of a call that fall in one step."""

    number: int
    rows: RowSelection
    size: int


def _routes(seconds: Int64s, length: int, rows: int) -> list[_Route]:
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
        _Route(int(seconds[start]) // length, slice(start, stop) if order is None else order[start:stop], stop - start)
        for start, stop in pairwise([*starts[:-1], rows])
    ]


class Step(Generic[Content]):
    """A step is *open*, as an object like the template, or *shelved*, as a packed record that never changes."""

    def __init__(self, cls: type[Content], held: Content | Record[Array], rows: int) -> None:
        self._cls = cls
        self.held = held
        self.rows = rows

    @property
    def nbytes(self) -> int:
        return self._cls._nbytes_of(self.held) if isinstance(self.held, Record) else self.held.nbytes

    @property
    def bytes_held(self) -> int:
        if isinstance(self.held, Record):
            return sum(tensor.nbytes for tensor in self.held.tensors.values())
        return self.held.nbytes

    def content(self) -> Content:
        """What the step holds, to read. A shelved step stays shelved."""
        if not isinstance(self.held, Record):
            return self.held
        with as_damage("a step of this timeline"):
            return self._cls._from_record(unpacked(self.held))

    def opened(self) -> Content:
        """The same, to change. It stays open from then on, so that rows in any order cannot make it go to and fro."""
        if isinstance(self.held, Record):
            self.held = self.content().copy()  # Other timelines, or a mapped file, may share the record's tensors.
        return self.held

    def record(self) -> Record[Tensor]:
        return self.held if isinstance(self.held, Record) else packed(self.held._to_record())

    @property
    def is_mostly_empty(self) -> bool:
        return not isinstance(self.held, Record) and self.held._is_mostly_empty(self.rows)

    def shelve(self) -> Array | None:
        """Return any memory that the step has no more use for."""
        if isinstance(self.held, Record) or (smaller := self.held._packed()) is None:
            return None
        self.held, spare = smaller
        return spare

    def copy(self) -> Step[Content]:
        return Step(self._cls, self.held if isinstance(self.held, Record) else self.held.copy(), self.rows)

    def plus(self, other: Step[Content]) -> Step[Content]:
        return Step(self._cls, self.content() + other.content(), self.rows + other.rows)


class History(Generic[Content]):
    """`earliest` and `newest` are the least and the greatest number of any row so far, kept or not."""

    def __init__(self, template: Content, length: int, keep: int | None, future: bool) -> None:
        self.template = template
        self.length, self.keep, self.future = length, keep, future
        self.steps: dict[int, Step[Content]] = {}
        self.earliest: int | None = None
        self.newest: int | None = None
        self.lock = new_lock()
        self._to_shelve: deque[ref[Step[Content]]] = deque()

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

    def add(self, rows: Rows) -> int:
        """Add checked rows, entirely or not at all, and return how many were too old to keep."""
        seconds = times.checked_seconds(cast(Column, rows.times), self.future, rows.numbering)
        routes = _routes(seconds, self.length, len(rows)) if len(rows) else []
        if len(routes) > 1 and not isinstance(routes[0].rows, slice):  # They are hashed once, and not for each step.
            rows = replace(rows, codes=[Codes(codes[:], nesting=codes.nesting) for codes in rows.codes])
        with self.lock:
            too_old = self._route(rows, routes) if routes else 0
            if rows.origin:
                self.origin = self.origin | rows.origin
        return too_old

    def _route(self, rows: Rows, routes: list[_Route]) -> int:
        first_kept = self.first_kept(routes[-1].number)
        kept = [route for route in routes if route.number >= first_kept]
        changed = [(self.steps[route.number], route) for route in kept if route.number in self.steps]
        new: dict[int, Step[Content]] = {}
        for route in kept:
            if route.number not in self.steps:
                self._check_room(new)
                content = self.template._empty(self._shelve_one(but=[step for step, _ in changed]))
                with content._apply(rows.take(route.rows)):
                    new[route.number] = Step(type(content), content, route.size)
                self._to_shelve.append(ref(new[route.number]))
        with ExitStack() as changes:
            for step, route in changed:
                changes.enter_context(step.opened()._apply(rows.take(route.rows)))
            self._take(new, (routes[0].number, routes[-1].number))
            for step, route in changed:
                step.rows += route.size
        return sum(route.size for route in routes if route.number < first_kept)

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

    def _take(self, steps: Mapping[int, Step[Content]], numbers: Iterable[int | None]) -> None:
        """Put steps in place, and drop those that are now too old. `numbers` are the extremes of the new rows."""
        known = [number for number in (self.earliest, self.newest, *numbers) if number is not None]
        extremes = min(known, default=None), max(known, default=None)
        if steps or extremes != (self.earliest, self.newest):
            first_kept = self.first_kept(extremes[1])
            kept = {number: step for number, step in {**self.steps, **steps}.items() if number >= first_kept}
            with uninterrupted():
                self.steps, (self.earliest, self.newest) = kept, extremes

    def converted(self, change: Callable[[Any], Content]) -> History[Content]:
        """A new history, with what `change` makes of the template and of each step."""
        result = History(change(self.template), self.length, self.keep, self.future)
        result.earliest, result.newest = self.earliest, self.newest
        for number, step in self.steps.items():
            result.steps[number] = Step(type(self.template), change(step.content()), step.rows)
            result.steps[number].shelve()
        return result

    def merge(self, other: History[Content]) -> None:
        """Add a history whose steps line up with these. Nothing changes until every sum has been made."""
        template = self.template
        if template._full_spec() != other.template._full_spec():  # Some differences, such as track, do no harm.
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

    # Reading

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

    def total(self, start: int | None, stop: int | None) -> Content:
        """The sum of the steps from the number `start` up to `stop`. None leaves that side open."""
        low, high = -math.inf if start is None else start, math.inf if stop is None else stop
        parts = (step.content() for number, step in sorted(self.steps.items()) if low <= number < high)
        result = self.template._sum(parts)
        result._state.origin = self._origin_without_time()
        first_kept = self.first_kept()
        if start is not None and self.earliest is not None and max(start, self.earliest) < min(first_kept, high):
            since = times.time_text(int(first_kept) * self.length)
            fix = Phrase("For a longer memory, count with a larger {}.", Setting("keep"))
            warn(Fault(f"the rows from before {since} are no longer kept, so this period is incomplete.", fix))
        return result

    def previous_and_total(self, start: int, stop: int) -> tuple[Content, Content]:
        """The sum of as many steps just before `start` as there are up to `stop`, and then the sum of those."""
        if start >= stop:
            end = times.time_text(stop * self.length)
            raise UsageError(f"the period is empty, since it ends at {end}. Start it earlier.")
        return self.total(2 * start - stop, start), self.total(start, stop)

    def decayed(self, half_life: object) -> Sketch:
        def weighted() -> Iterator[tuple[float, Content]]:
            steps_to_halve = times.length_of("half_life", half_life) / self.length
            for number, step in sorted(self.steps.items()):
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
    values = ("timeline", history.length, history.keep, history.future, template)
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
    for number, step in sorted(history.steps.items()):
        record = step.record()
        steps.append({"number": number, "rows": step.rows, "fields": record.fields})
        tensors |= {f"{number}/{name}": tensor for name, tensor in record.tensors.items()}
    tensors["steps"] = json_tensor(steps)
    origin = dict(sorted(history.origin.items()))
    return Record({"kind": "timeline", "spec": spec, "origin": origin, "earliest": history.earliest}, tensors)


def from_record(record: Record[Array]) -> History[Any]:
    """The steps stay shelved, so that a question about a few of them does not unpack them all."""
    spec = record.fields["spec"] | {"template": tensor_json(record.tensors["template"])}
    template, length = template_of(spec), checks.integer("step", spec["step"], 1)
    keep = None if spec["keep"] is None else checks.integer("keep", spec["keep"], 1)
    history = History(template, length, keep, bool(spec["future"]))
    history.origin = cast(Origin, dict(record.fields["origin"]))
    tensors: dict[str, dict[str, Array]] = defaultdict(dict)
    for name, tensor in record.tensors.items():
        step_name, _, own_name = name.partition("/")
        tensors[step_name][own_name] = tensor
    for entry in tensor_json(record.tensors["steps"]):
        number = checks.integer("a step's number", entry["number"], times.FIRST // length, times.LAST // length)
        own = Record(entry["fields"], tensors[str(number)])
        history.steps[number] = Step(type(template), own, checks.integer("rows", entry["rows"], 0))
    if history.steps:
        history.newest = max(history.steps)
        history.earliest = checks.integer("earliest", record.fields["earliest"], times.FIRST // length, history.newest)
    return history
