"""The commands that show what happened and when: `series`, `bursts` and `report`."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

import hri
from hri._input.groups import ColumnGroups
from hri._labels import TimeAxis
from hri._ranking import checked_counts
from hri._report import MARK, page
from hri._storage.files import replacing
from hri._storage.update import is_local
from hri._util.feedback import UsageError
from hri._util.typing import Spec
from hri.cli import output, terminal
from hri.cli.options import (
    Options,
    Parser,
    add_format,
    add_period,
    as_usage,
    check_one_pipe,
    check_output,
    command,
    has_period,
    no_times,
    opened,
    positive,
    typed_keys,
)


def _timeline(options: Options) -> tuple[hri.Timeline[Any], Spec]:
    """A file's timeline, and the arguments for the period that was asked for."""
    has_period(options)
    if not isinstance(line := opened(options.file), hri.Timeline):
        raise no_times(options.file, line)
    period = {"last": options.last, "start": options.since, "end": options.until}
    with as_usage():
        line._state.span(**period)
    return line, period


def _groups(line: hri.Timeline[Any]) -> ColumnGroups:
    template = line._state.template
    return ColumnGroups.of(template) if isinstance(template, hri.Sketch | hri.Counter) else ColumnGroups([["word"]])


def _time_text(start: np.datetime64) -> str:
    return f"{start}Z"


# series


def _series_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri", help="a timeline")
    parser.add_argument(
        "keys", nargs="*", metavar="KEY", help="one for each column, and again for more (default: the total)"
    )
    add_format(parser)
    add_period(parser)


@command(_series_options, "hri series hits.hri /login", "hri series hits.hri --last 1h --csv")
def series(options: Options) -> None:
    """Print a key's value in each step of a timeline, or the total."""
    line, period = _timeline(options)
    if options.keys:
        groups, are_lines = _groups(line), line._state.origin.get("lines", False)
        columns = typed_keys(groups.names, options.keys, several=True, as_written=are_lines)
        starts, *numbers = line.series(*(each.items() for each in groups.by_axis(columns)), bounds=True, **period)
        names, results = groups.names, ["estimate", "low", "high"]
        elements = list(zip(*(column.items() for column in columns), strict=True))
    else:
        starts, totals = line.series(**period)
        names, results, elements, numbers = [], ["total"], [()], [totals[:, None]]
    rows = (
        [*element, _time_text(start), *values]
        for column, element in enumerate(elements)
        for start, *values in zip(starts, *(each[:, column].tolist() for each in numbers), strict=True)
    )
    if not output.shows_pictures(options.form):
        output.print_table([*names, "start", *results], rows, options.form)
        return
    output.print_with_bars([*names, "start", *results], list(rows), options.form, len(names), len(names) + 1)
    if len(starts):
        print()
        peaks = [[*element, float(each.max())] for element, each in zip(elements, numbers[0].T, strict=True)]
        output.print_pictured(
            [*names, "peak"],
            peaks,
            len(names),
            terminal.sparklines(TimeAxis(np.arange(len(starts))), list(numbers[0].T)),
        )


# bursts


def _bursts_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri", help="a timeline of counters, or of sketches that track keys")
    parser.add_argument("-k", type=positive, default=10, metavar="N", help="the most to show (default: 10)")
    add_format(parser)
    add_period(parser)


@command(_bursts_options, "hri bursts hits.hri", "hri bursts hits.hri --last 10m --json")
def bursts(options: Options) -> None:
    """List the keys that stood far above their usual level, and when."""
    line, period = _timeline(options)
    line._state.template._check_names_keys(options.file)
    found, groups = line.bursts(options.k, details=True, **period), _groups(line)
    elements = [burst.key if len(groups.groups) > 1 else (burst.key,) for burst in found]
    header = [*groups.names, "start", "value", "low", "high", "usual", "steps"]
    rows = [
        [*groups.by_column(element), _time_text(each.start), each.value, each.low, each.high, each.usual, each.steps]
        for element, each in zip(elements, found, strict=True)
    ]
    if not found and len(line.starts) > 1:
        output.say("no key stood far above its usual level.")
    if not found or not output.shows_pictures(options.form):
        output.print_table(header, rows, options.form)
        return
    survey, marked = line._survey(), [burst._numbers(line.step) for burst in found]
    picture = terminal.sparklines(TimeAxis(survey.numbers), list(survey.series(elements)[0].T), marked)
    output.print_pictured(header, rows, len(groups.names), picture)


# report


def _report_options(parser: Parser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE.hri", help="a counter, a sketch that tracks keys, or a timeline of either")
    add("after", nargs="?", metavar="AFTER.hri", help="a later file, to show what changed")
    add("-o", "--output", required=True, metavar="REPORT.html", help="a file, or - for a pipe")
    add("-k", type=positive, default=10, metavar="N", help="how many keys, bursts and changes (default: 10)")
    add("--title", metavar="TEXT", help="the page's heading (default: the files' names)")


@command(_report_options, "hri report hits.hri -o report.html", "hri report monday.hri tuesday.hri -o changes.html")
def report(options: Options) -> None:
    """Write one HTML page of totals, heaviest keys, bursts and changes."""
    paths = [options.file] if options.after is None else [options.file, options.after]
    check_one_pipe(paths)
    if options.output != "-" and not is_local(options.output):
        raise UsageError("-o needs the name of a local file here, or - for a pipe.")
    check_output(options.output, paths, lambda start: MARK.encode() in start[:1024], "a report of hri's")
    # The page is for sending, so it does not give away the folders, unless only they tell the files apart.
    names = [os.path.basename(path) for path in paths]
    names = ["standard input" if name == "-" else name for name in (names if len(set(names)) == len(names) else paths)]
    sides = [checked_counts(opened(path), path) for path in paths]
    text = page(sides, names, options.title or " → ".join(names), options.k)
    if options.output == "-":
        sys.stdout.write(text)
    else:
        with replacing(options.output) as file:
            file.write(text.encode())
