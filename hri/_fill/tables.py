"""Filling a sketch, or a timeline of sketches, from files of tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from hri._fill.feeders import Counts, TimelineFeeder, feeder_of, template_of
from hri._input.groups import ColumnGroups
from hri._input.tables import origin_of
from hri._readers.formats import Format, TableOptions
from hri._readers.report import Report
from hri._readers.source import Progress
from hri._readers.table import Table, open_table, split_table
from hri._util.feedback import Warn
from hri._util.memory import size_text
from hri._util.messages import Fault, Phrase, Setting
from hri._workers import files
from hri._workers.checkpoint import Saver
from hri._workers.files import FileWork, Inputs, Plan
from hri.axes import Exact
from hri.sketch import Sketch

_TASK_BYTES = 2**29
_HUGE = 100 * 2**23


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
    with saver.reading(inputs.size is None), opened(inputs.paths[0]) as first:
        counts, groups = start(first)
        if is_shared := plan.shares(inputs):
            split, read = partial(split_table, options=options, hints=hints), partial(_read_parts, groups, weight)
            counts = files.build(counts, FileWork[Any, Format](inputs, split, read, _TASK_BYTES), plan, report)
        counts._state.origin = counts._state.origin | origin_of(template_of(counts)._state.axes, groups.names, weight)
        if options.time is not None:
            counts._state.origin |= {"time": options.time}
        saver.feeder = feeder = feeder_of(counts, groups, is_live=plan.checkpoint is not None)
        feeder.unsaved = report.rows - report.skipped  # These are the workers'.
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
        if all(isinstance(axis, Exact) for axis in counts.axes):
            fix = Phrase("To shrink it, leave out :exact from one {}.", Setting("axis"))
        warn(Fault(f"the exact axes grew the state to {size_text(counts.nbytes)}.", fix))
