"""Filling a sketch, a counter or a timeline of either from files of tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any

from hri._fill.feeders import Counts, TimelineFeeder, feeder_of, template_of
from hri._input.groups import ColumnGroups
from hri._input.tables import origin_of
from hri._readers.formats import Format
from hri._readers.report import Report
from hri._readers.source import Inputs, Progress
from hri._readers.table import Table, split_table
from hri._util.feedback import Warn
from hri._util.memory import size_text
from hri._util.messages import Fault, Phrase, Setting
from hri._workers import files
from hri._workers.checkpoint import Saver
from hri._workers.files import FileWork, Plan
from hri.axes import Exact
from hri.files import TableFiles
from hri.sketch import Sketch

_TASK_BYTES = 2**29
_HUGE = 100 * 2**23


def fill_from_tables(
    rows: TableFiles,
    hints: Sequence[str],
    weight: str | None,
    start: Callable[[Table], tuple[Counts, ColumnGroups]],
    plan: Plan,
) -> Counts:
    """Count the rows of some tables, save the result, and return it. After an update, only the file has the sum.

    Args:
        rows: The files.
        hints: Names that their headers may hold.
        weight: The column of weights, if any.
        start: Given the first table, makes the empty target and says which columns feed its axes. A pipe cannot be
            opened twice, so the caller cannot look at its header beforehand.
        plan: Who reads, and how the result is saved.
    """
    options, feedback, hints = rows._options, plan.feedback, rows._hints([*hints, weight])
    inputs, report = Inputs.of(rows._inputs, feedback.warn), Report.of(options)
    saver = Saver[Any](plan.destination, plan.checkpoint, report, feedback)
    with saver.reading(inputs.size is None), closing(rows._tables(hints, saver.checkpointer)) as tables:
        counts, groups = start(first := next(tables))
        axes = template_of(counts)._state.axes
        origin = counts._state.origin | origin_of(axes, groups.names, weight, options.time)
        if is_shared := plan.shares(inputs):
            split = partial(split_table, options=options, hints=hints)
            read = partial(_read_parts, groups, weight, options.integral)
            counts = files.build(counts, FileWork[Any, Format](inputs, split, read, _TASK_BYTES), plan, report)
        counts._state.origin = origin
        saver.feeder = feeder = feeder_of(counts, is_live=plan.checkpoint is not None)
        feeder.unsaved = report.rows - report.skipped  # These are the workers'.
        encode = partial(groups.encoded, axes, options.integral)
        with feedback.progress(inputs.size) as advance:
            for table in () if is_shared else chain([first], tables):
                for run in table.rows(groups.names, weight, report, advance, encode):
                    feeder.add(run)
                    del run  # Its block is freed before the next is read.
        report.check_late_fields()
        report.check_times()
        _warn_of_size(feeder.target(), feedback.warn)
    if report.rows == report.skipped:
        feedback.warn(report.about_no_match(options) or "there were no rows to count.")
    elif isinstance(feeder, TimelineFeeder) and (note := feeder.about_old_rows(report.rows - report.skipped)):
        feedback.say(note)
    return feeder.target()


def _read_parts(
    groups: ColumnGroups,
    weight: str | None,
    integral: bool,
    counts: Counts,
    parts: Iterable[Format],
    report: Report,
    advance: Progress,
) -> None:
    """Do a worker's task."""
    feeder, encode = feeder_of(counts), partial(groups.encoded, template_of(counts)._state.axes, integral)
    for part in parts:
        for rows in part.rows(groups.names, weight, report, advance, encode):
            feeder.add(rows)
    feeder.target()


def _warn_of_size(counts: Counts, warn: Warn) -> None:
    if isinstance(counts, Sketch) and counts.nbytes > _HUGE and any(isinstance(axis, Exact) for axis in counts.axes):
        fix = Phrase("A shorter {} would shrink it.", Setting("length"))
        if all(isinstance(axis, Exact) for axis in counts.axes):
            fix = Phrase("To shrink it, leave out :exact from one {}.", Setting("axis"))
        warn(Fault(f"the exact axes grew the state to {size_text(counts.nbytes)}.", fix))
