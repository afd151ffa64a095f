"""Putting a reader's rows into a sketch, a counter or a timeline of either, and counting those that went in."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from hri._input.rows import Rows
from hri._input.times import time_text
from hri._sketch.scatter import RepeatBuffer
from hri._storage.kinds import Fillable, Target
from hri._util.feedback import Warn, counted
from hri._util.messages import Fault, Phrase, Setting
from hri._util.transactions import one_call
from hri._util.typing import Array
from hri._workers.checkpoint import Feeder, add_up_to_a_fault
from hri.sketch import Sketch

if TYPE_CHECKING:
    from hri.counter import Counter
    from hri.timeline import Timeline

Counts: TypeAlias = "Sketch | Counter | Timeline[Any]"

_MOST_RUNS_WAITING = 12


def template_of(counts: Counts) -> Any:
    """The sketch or counter itself, or a timeline's template."""
    return counts if isinstance(counts, Fillable) else counts._state.template


class RowFeeder(Feeder[Target]):
    """Takes rows that are encoded for the target. If it `is_live`, none is held back, and those before
    one that is refused go in.
    """

    def __init__(self, target: Target, is_live: bool) -> None:
        self._is_live = is_live
        self.start(target)

    def start(self, empty: Target) -> None:
        self._target = empty

    def target(self) -> Target:
        return self._target

    def add(self, rows: Rows) -> None:
        if self._is_live:
            add_up_to_a_fault(lambda part: self._add_now(rows, part), slice(0, len(rows)), rows.place)
        else:
            self._add_in_time(rows)

    def _add_in_time(self, rows: Rows) -> None:
        """Add rows, now or by the next call of `target`."""
        self._add_now(rows, slice(0, len(rows)))

    def _add_now(self, rows: Rows, part: slice) -> None:
        if part.stop - part.start < len(rows):
            rows = replace(rows.take(part), times=None if rows.times is None else rows.times.take(part))
        self._put(rows)
        self.unsaved += part.stop - part.start

    def _put(self, rows: Rows) -> None:
        target: Any = self._target
        with one_call(), target._apply(rows):
            pass


class SketchFeeder(RowFeeder[Sketch]):
    """Sums the repeated elements of many runs of rows before they go in."""

    def start(self, empty: Sketch) -> None:
        self._target, self._buffer = empty, RepeatBuffer(empty._state, self._put)

    def _add_in_time(self, rows: Rows) -> None:
        self._buffer.add(rows)
        self.unsaved += len(rows)

    def target(self) -> Sketch:
        self._buffer.flush()
        return self._target


class _Waiting(NamedTuple):
    rows: Rows
    seconds: Array
    newest_step: int


class TimelineFeeder(RowFeeder["Timeline[Any]"]):
    """Holds a few runs of rows back before they go in, so that a step which has expired by then is never built."""

    def __init__(self, line: Timeline[Any], is_live: bool) -> None:
        from hri.timeline._history import RowTally

        super().__init__(line, is_live)
        self._waiting: deque[_Waiting] = deque()
        self._tally, self._first_kept = RowTally(), -np.inf
        self._tally.note(line._state.rows_by_step(), -np.inf)  # Workers may have filled it.

    def _add_in_time(self, rows: Rows) -> None:
        if rows.times is None or (seconds := rows.times.numbers()) is None:
            raise RuntimeError("a timeline was given rows that have no times")
        history = self._target._state
        self._waiting.append(_Waiting(rows, seconds, int(seconds.max()) // history.length))
        history.expect(int(seconds.min()), int(seconds.max()))
        first_kept = history.first_kept()
        for each in self._waiting:
            if each.newest_step < first_kept:
                history.leave_out(each.seconds)
                self.unsaved += len(each.rows)
        self._waiting = deque(each for each in self._waiting if each.newest_step >= first_kept)
        self._flush(_MOST_RUNS_WAITING if history.keep else 0)

    def _flush(self, left_waiting: int) -> None:
        while len(self._waiting) > left_waiting:
            rows = self._waiting.popleft().rows
            self._add_now(rows, slice(0, len(rows)))

    def _put(self, rows: Rows) -> None:
        history = self._target._state
        self._tally.note(history.add(rows), history.first_kept())

    def target(self) -> Timeline[Any]:
        self._flush(0)
        self._target._settle()
        return self._target

    @property
    def unsaved_held(self) -> int:
        return sum(self._target._state.rows_by_step().values())

    def on_saved(self, written: Timeline[Any], warn: Warn) -> None:
        self._first_kept = written._state.first_kept()
        self.saved, self.unsaved = self._tally.held_from(self._first_kept), 0
        if news := written._state.news_of_leap():
            warn(news)

    def about_old_rows(self, rows_counted: int) -> str | None:
        keep, step = self._target.keep, self._target.step
        if rows_counted == self.saved or not keep:
            return None
        rows, since = counted(rows_counted - self.saved, "row"), time_text(int(self._first_kept) * step)
        return Fault(Phrase("{} leaves out {} from before {}.", Setting("keep", keep), rows, since))


def feeder_of(counts: Counts, is_live: bool = False) -> RowFeeder[Any]:
    """What puts a reader's rows into this kind of target."""
    if isinstance(counts, Sketch):
        return SketchFeeder(counts, is_live)
    return RowFeeder(counts, is_live) if isinstance(counts, Fillable) else TimelineFeeder(counts, is_live)
