"""Filling a sketch, or a timeline of sketches, from files of tables."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from hri._input.groups import ColumnGroups
from hri._input.rows import Rows
from hri._input.tables import origin_of
from hri._input.times import time_text
from hri._readers.formats import Format, TableOptions
from hri._readers.report import Report
from hri._readers.source import Progress
from hri._readers.table import Table, open_table, split_table
from hri._sketch.scatter import RepeatBuffer
from hri._storage.kinds import Target
from hri._util.feedback import Warn, counted
from hri._util.memory import size_text
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Array
from hri._workers import files
from hri._workers.checkpoint import Saver
from hri._workers.files import FileWork, Inputs, Plan
from hri.axes import Exact
from hri.sketch import Sketch

if TYPE_CHECKING:
    from hri.timeline import Timeline

Counts: TypeAlias = "Sketch | Timeline[Sketch]"

_TASK_BYTES = 2**29
_MOST_RUNS_WAITING = 12
_HUGE = 100 * 2**23


def sketch_in(counts: Counts) -> Sketch:
    """The sketch itself, or a timeline's template."""
    return counts if isinstance(counts, Sketch) else counts._state.template


class SketchFeeder:
    """Sums the repeated elements of many runs of rows before they go in."""

    is_ready = True

    def __init__(self, sketch: Sketch, groups: ColumnGroups) -> None:
        self._groups = groups
        self._start(sketch)

    def _start(self, sketch: Sketch) -> None:
        self._sketch, self._buffer = sketch, RepeatBuffer(sketch._state, sketch.add)

    def add(self, rows: Rows) -> None:
        self._buffer.add(self._groups.by_axis(rows.columns), rows.weights)

    def target(self) -> Sketch:
        self._buffer.flush()
        return self._sketch

    def on_saved(self, written: Sketch, starts_afresh: bool) -> None:
        if starts_afresh:
            self._start(_afresh(self._sketch))


class _Waiting(NamedTuple):
    rows: Rows
    seconds: Array
    newest_step: int


class TimelineFeeder:
    """Holds a few runs of rows back before they go in, so that a step which has expired by then is never built."""

    is_ready = True

    def __init__(self, line: Timeline[Sketch], groups: ColumnGroups) -> None:
        self._line, self._groups = line, groups
        self._waiting: deque[_Waiting] = deque()
        self._rows_in_the_file = 0  # These were among the file's kept steps when an update put them there.
        self._rows_kept = 0
        self._first_kept = -np.inf

    def add(self, rows: Rows) -> None:
        if rows.times is None or (seconds := rows.times.numbers()) is None:
            raise RuntimeError("a timeline was given rows that have no times")
        history, newest_step = self._line._state, int(seconds.max()) // self._line.step
        self._waiting.append(_Waiting(rows, seconds, newest_step))
        history.expect(int(seconds.min()) // self._line.step, newest_step)
        first_kept = history.first_kept()
        self._waiting = deque(each for each in self._waiting if each.newest_step >= first_kept)
        self._flush(_MOST_RUNS_WAITING if self._line.keep else 0)

    def _flush(self, left_waiting: int) -> None:
        while len(self._waiting) > left_waiting:
            rows, seconds, _ = self._waiting.popleft()
            weight = rows.weights if len(rows.weights) == len(rows) else rows.weights.item()
            self._line.add(*self._groups.by_axis(rows.columns), time=seconds, weight=weight)

    def target(self) -> Timeline[Sketch]:
        self._flush(0)
        return self._line

    def on_saved(self, written: Timeline[Sketch], starts_afresh: bool) -> None:
        self._first_kept, steps = written._state.first_kept(), self._line._state.steps
        self._rows_kept = self._rows_in_the_file + sum(
            step.rows for number, step in steps.items() if number >= self._first_kept
        )
        if starts_afresh:
            self._line, self._rows_in_the_file = _afresh(self._line), self._rows_kept

    def about_old_rows(self, rows_counted: int) -> str | None:
        if rows_counted == self._rows_kept or not self._line.keep:
            return None
        rows, since = counted(rows_counted - self._rows_kept, "row"), time_text(int(self._first_kept) * self._line.step)
        return Fault(Phrase("{} leaves out {} from before {}.", Setting("keep", self._line.keep), rows, since))


def _afresh(saved: Target) -> Target:
    """An empty one that is read in the same way."""
    empty = saved.empty_like()
    empty._state.origin = saved._state.origin
    return empty


def feeder_of(counts: Counts, groups: ColumnGroups) -> SketchFeeder | TimelineFeeder:
    """What puts a reader's rows into this kind of target."""
    return SketchFeeder(counts, groups) if isinstance(counts, Sketch) else TimelineFeeder(counts, groups)


def fill_from_tables(
    inputs: Inputs,
    options: TableOptions,
    hints: Sequence[str],
    weight: str | None,
    start: Callable[[Table], tuple[Counts, ColumnGroups]],
    plan: Plan,
) -> None:
    """Count the rows of some tables, and save the result.

    Args:
        inputs: The files.
        options: How to read them.
        hints: Names that their headers may hold.
        weight: The column of weights, if any.
        start: Given the first table, makes the empty target and says which columns feed its axes. A pipe cannot be
            opened twice, so the caller cannot look at its header beforehand.
        plan: Who reads, and how the result is saved.
    """
    report, feedback = Report() if options.time is None else Report(needed="key, time or weight"), plan.feedback
    saver = Saver[Any](plan.destination, plan.checkpoint, report, feedback)
    opened = partial(open_table, options=options, hints=hints, checkpointer=saver.checkpointer)
    with saver.reading(inputs.size is None, "row"), opened(inputs.paths[0]) as first:
        counts, groups = start(first)
        if is_shared := plan.shares(inputs):
            split, read = partial(split_table, options=options, hints=hints), partial(_read_parts, groups, weight)
            counts = files.build(counts, FileWork[Any, Format](inputs, split, read, _TASK_BYTES), plan, report)
        counts._state.origin = counts._state.origin | origin_of(sketch_in(counts)._state.axes, groups.names, weight)
        if options.time is not None:
            counts._state.origin |= {"time": options.time}
        saver.feeder = feeder = feeder_of(counts, groups)
        with feedback.progress(inputs.size) as advance:
            for number, path in enumerate(() if is_shared else inputs.paths):
                with opened(path) if number else nullcontext(first) as table:
                    for rows in table.rows(groups.names, weight, report, advance):
                        feeder.add(rows)
        report.check_late_fields()
        _warn_of_size(feeder.target(), feedback.warn)
    if report.rows == report.skipped:
        feedback.warn("there were no rows to count.")
    elif isinstance(feeder, TimelineFeeder) and (note := feeder.about_old_rows(report.rows - report.skipped)):
        feedback.say(note)


def _read_parts(
    groups: ColumnGroups, weight: str | None, counts: Counts, parts: Iterable[Format], report: Report, advance: Progress
) -> None:
    """Do a worker's task."""
    feeder = feeder_of(counts, groups)
    for part in parts:
        for rows in part.rows(groups.names, weight, report, advance):
            feeder.add(rows)
    feeder.target()


def _warn_of_size(counts: Counts, warn: Warn) -> None:
    if isinstance(counts, Sketch) and counts.nbytes > _HUGE and any(isinstance(axis, Exact) for axis in counts.axes):
        fix = Phrase("A shorter {} would shrink it.", Setting("length"))
        warn(Fault(f"the exact axes grew the state to {size_text(counts.nbytes)}.", fix))
