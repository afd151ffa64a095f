"""What the commands that fill a file share: the options for saving, workers and time, and the checks of an update."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import hri
from hri._fill.feeders import Counts, template_of
from hri._fill.tables import fill_from_tables
from hri._input.groups import ColumnGroups
from hri._input.times import check_future, length_of, length_text
from hri._readers import InputError, Table
from hri._readers.numbers import USE_FLOATS
from hri._storage.kinds import Fillable, Saveable
from hri._storage.update import KEEPS_ITS_DTYPE, Destination, holds_something, is_local, locked, wrong_kind
from hri._util.feedback import Feedback, UsageError
from hri._util.messages import annotate, brief
from hri._workers.files import Plan
from hri.cli import output
from hri.cli.options import (
    Options,
    Parser,
    add_reading,
    add_saving,
    as_usage,
    check_one_pipe,
    check_output,
    given,
    opened,
    output_file,
    positive,
    table_in,
)
from hri.files import TableFiles


def add_building(parser: Parser, needs_output: bool = True) -> None:
    add_saving(parser, needs_output)
    parser.add_argument("--update", action="store_true", help="add to OUT.hri if it exists, keeping its options")
    parser.add_argument("--checkpoint", metavar="TIME", help="save this often, such as 30s, and when stopped")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive, metavar="N", help="share the work between N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster whose workers see the same paths")


def add_rows_and_times(parser: Parser, noun: str) -> None:
    """Declare how to read the rows, and the timeline that they may go into."""
    group = parser.add_argument_group(f"a timeline, which has such a {noun} for each step of time")
    add = group.add_argument
    add("--time", metavar="COLUMN", help="a column of times: ISO 8601, epoch seconds or a log's; date+time joins two")
    add("--time-format", metavar="F", help="for other times: a strptime pattern, or s, ms, us or ns since 1970")
    add("--year", type=positive, metavar="N", help="for a --time-format that has no year")
    add("--step", metavar="TIME", help="the length of a step, such as 30s, 5m, 1h or 1d (default: 1m)")
    add("--keep", type=positive, metavar="N", help="keep the newest N steps (default: all)")
    ahead = group.add_mutually_exclusive_group()
    ahead.add_argument("--max-ahead", metavar="TIME", help="refuse times further past the clock (default: 1d)")
    ahead.add_argument("--future", action="store_true", help="take times however far they are past the clock")
    add = add_reading(parser).add_argument
    add("--decimal", metavar="C", help="the decimal mark: . or ,")
    add(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="keep only rows like 'status>=500', with =, !=, <, <=, >, >= or ^= (starts with); it may be repeated",
    )


def plan_of(options: Options) -> Plan:
    with as_usage():
        interval = None if options.checkpoint is None else float(length_of("checkpoint", options.checkpoint))
    place = None if options.output is None else output_file(options)
    feedback = Feedback(output.warn, output.say, output.progress)
    plan = Plan(
        Destination(place, options.compress, options.update),
        interval,
        options.workers or 1,
        options.scheduler,
        feedback,
    )
    if interval is not None and plan.has_workers:
        raise UsageError("--checkpoint saves what this process has read, so it cannot go with workers.")
    if interval is not None and options.output == "-":
        raise UsageError("--checkpoint writes its file again and again, so -o cannot be standard output.")
    return plan


# Updates


def check_lock(path: str) -> None:
    """Find out now whether an update will be able to lock its file."""
    if not is_local(path):
        raise UsageError("--update needs a local file, which it can lock. Write a new one, and use hri merge.")
    with locked(path):
        pass


def check_update(path: str, asked: Mapping[str, object], saved: Mapping[str, object]) -> None:
    for name, value in asked.items():
        if value != saved[name]:
            raise hri.IncompatibleError(
                f"cannot update {path}: it has {name} {brief(saved[name])}, and the options ask for {brief(value)}. "
                "Leave that option out, or write another file."
            )


def how_to_update(saved: Saveable) -> str:
    """Which command adds to this."""
    inner = saved._state.template if isinstance(saved, hri.Timeline) else saved
    for kind, name in ((hri.Sketch, "count"), (hri.Counter, "tally")):
        if isinstance(inner, kind):
            return f"Use hri {name} to update it."
    return "Use hri words to update it." if isinstance(saved, hri.WordSpace) else "It holds no counts to add to."


def counts_to_update(options: Options, kind: type[Fillable]) -> Counts | None:
    """An empty copy of what `--update` adds to: this kind, or a timeline of it. It fills in the options left out."""
    if not options.update:
        return None
    check_lock(options.output)
    if not holds_something(options.output):
        return None
    saved: Any = opened(options.output)
    origin = saved._state.origin
    if isinstance(saved, kind):
        if options.time is not None:
            raise wrong_kind(options.output, saved, "It has no times, so leave out --time or write another file.")
    elif isinstance(saved, hri.Timeline) and isinstance(saved._state.template, kind):
        options.time, options.future = options.time or origin.get("time"), options.future or saved.spec["future"]
        if options.time is None:
            raise UsageError(f"{options.output} is a timeline. Say which column holds the times, with --time COLUMN.")
    else:
        raise wrong_kind(options.output, saved, how_to_update(saved))
    if origin.get("weight", "") is None:  # It counts rows. A column of weights may be renamed, though.
        check_update(options.output, given(options, "weight"), origin)
    options.weight = options.weight or origin.get("weight")
    empty: Any = saved.empty_like()  # The file is read again at the end, so its state need not be held meanwhile.
    empty._state.origin = origin
    return empty


# Counting rows


def rows_to_count(options: Options, lines: bool = False) -> TableFiles:
    check_one_pipe(options.files)
    rows = table_in(options.files, options, lines=lines, **given(options, "where", "decimal", "time_format", "year"))
    if options.output is not None:
        check_output(options.output, map(str, rows._inputs))
    return rows


def _over_time(template: Any, saved: Counts | None, options: Options) -> Counts:
    if options.time is None:
        return template
    with as_usage():
        line = hri.Timeline(template, **given(options, "step", "keep"), future=options.future)
    if not isinstance(saved, hri.Timeline):
        return line
    check_update(options.output, {name: line.spec[name] for name in given(options, "keep", "step")}, saved.spec)
    return hri.Timeline(template, saved.step, saved.keep, future=options.future)


def count_rows(
    rows: TableFiles,
    options: Options,
    saved: Counts | None,
    hints: Sequence[str],
    start: Callable[[Table], tuple[Fillable, ColumnGroups]],
) -> Counts:
    """Fill what `start` makes for the first table, or a timeline of that, save it, and return what was filled."""
    if options.max_ahead is not None:
        with as_usage():
            options.future = length_text(math.ceil(length_of("max_ahead", options.max_ahead)))
    if options.time is None and (given(options, "step", "keep", "time_format") or options.future):
        raise UsageError(
            "--step, --keep, --time-format, --max-ahead and --future are for a timeline. Name its times with --time."
        )

    def start_over_time(first: Table) -> tuple[Counts, ColumnGroups]:
        template, groups = start(first)
        return _over_time(template, saved, options), groups

    rows = rows._with(time=options.time, future=check_future(options.future))
    try:
        return fill_from_tables(rows, hints, options.weight, start_over_time, plan_of(options))
    except (OverflowError, InputError) as error:
        advises_a_dtype = not isinstance(error, InputError) or error.fault.fix is USE_FLOATS
        if (
            saved is not None
            and isinstance(template_of(saved), hri.Sketch)
            and advises_a_dtype
            and KEEPS_ITS_DTYPE not in str(error)
        ):
            annotate(error, KEEPS_ITS_DTYPE)
        raise
