"""Count the rows of tables into a sketch or a timeline."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import hri
from hri._input.tables import origin_of
from hri._readers import Report, Table, TableOptions, TablePart, open_table
from hri._readers.parquet.folders import table_files
from hri._readers.sources.live import Pace
from hri._readers.sources.source import Progress
from hri._sketch import shapes
from hri._util.memory import size_text
from hri.cli import arguments, columns, destination, files, output, shaping, work
from hri.cli.arguments import UsageError, given
from hri.cli.feeding import Counts, TimelineFeeder, feeder_of
from hri.cli.saving import Saver

EXAMPLES = (
    "hri count flights.csv --axis tailnum+dest --weight distance -o flights.hri",
    "hri count flights.csv --axis origin+dest --track 100 --memory 1MB -o routes.hri",
    "hri count flights.csv --axis dest:exact --axis tailnum -o fleets.hri",
    "hri count access.log --log combined --axis host+path --weight bytes --track 1000 -o hits.hri",
    "zcat new.csv.gz | hri count - --update -o routes.hri",
    "tail -f access.log | hri count - --log combined --axis path --track 100 --time time --keep 60 --checkpoint 30s "
    "--update -o hits.hri",
)

_TASK_BYTES = 2**29


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="CSV, TSV, JSON, a log, Parquet or a folder of it; - is standard input"
    )
    parser.add_argument(
        "--axis",
        action="append",
        metavar="COLUMN",
        help="a column of keys, for each axis: a+b combines columns, a:exact is not compressed, a:4096 sets a length",
    )
    parser.add_argument("--weight", metavar="COLUMN", help="a column of numbers to add (default: 1 a row)")
    arguments.add_building(parser)
    group = parser.add_argument_group("the sketch")
    size = group.add_mutually_exclusive_group()
    size.add_argument("--length", type=int, metavar="N", help="cells along each hashed axis, a power of two")
    size.add_argument("--memory", metavar="SIZE", help="the most that the state may take (default: 8MiB)")
    arguments.add_hashing(group, nonzeros=8)
    group.add_argument("--dtype", choices=shapes.DTYPES, help="the type of a cell (default: float64)")
    group.add_argument("--track", type=int, metavar="K", help="remember the K heaviest keys, for hri top")
    group = parser.add_argument_group("a timeline, which has such a sketch for each step of time")
    group.add_argument("--time", metavar="COLUMN", help="a column of times: ISO 8601, epoch seconds or a log's")
    group.add_argument("--step", metavar="TIME", help="the length of a step, such as 30s, 5m, 1h or 1d (default: 1m)")
    group.add_argument("--keep", type=arguments.positive, metavar="N", help="keep the newest N steps (default: all)")
    group.add_argument("--future", action="store_true", help="take times that are more than a day past the clock")
    arguments.add_reading(parser).add_argument("--decimal", metavar="C", help="the weights' decimal mark: . or ,")


def _read(
    groups: columns.Groups,
    weight: str | None,
    counts: Counts,
    parts: Iterable[TablePart],
    report: Report,
    advance: Progress,
) -> None:
    """This is a worker's job."""
    feeder = feeder_of(counts, groups)
    for part in parts:
        for chunk in part.chunks(columns.flat(groups), weight, report, advance):
            feeder.add(chunk)
    feeder.target()


def _split(reading: TableOptions, hints: list[str], path: str, count: int) -> tuple[list[TablePart], str | None]:
    with open_table(path, reading, hints) as table:
        return table.split(count), table.unsplittable


def _axis_texts(options: argparse.Namespace, saved: hri.Sketch | None) -> list[str]:
    if options.axis:
        return options.axis
    names = [] if saved is None else [axis.name for axis in saved.axes]
    if not names or None in names:
        raise UsageError("say which column holds the keys, with --axis COLUMN. An update needs a file with named axes.")
    return list(map(str, names))


def _sketch_in(counts: Counts) -> hri.Sketch:
    return counts if isinstance(counts, hri.Sketch) else counts._state.template


def _empty(axes: list[shaping.AxisOption], saved: Counts | None, options: argparse.Namespace) -> Counts:
    sketch = (
        shaping.new_sketch(axes, options) if saved is None else shaping.sketch_like(_sketch_in(saved), axes, options)
    )
    if options.time is None:
        return sketch
    if saved is None or isinstance(saved, hri.Sketch):
        return shaping.new_timeline(sketch, options)
    return shaping.timeline_like(saved, sketch, options)


def _note_origin(counts: Counts, groups: columns.Groups, options: argparse.Namespace) -> None:
    state = _sketch_in(counts)._state
    state.origin = state.origin | origin_of(state.axes, columns.flat(groups), options.weight)
    if options.time is not None:
        _sketch_in(counts)._state.origin |= {"time": options.time}


def _tables(
    first: Table, reading: TableOptions, hints: list[str], paths: list[str], pace: Pace | None
) -> Iterator[Table]:
    yield first
    for path in paths:
        with open_table(path, reading, hints, pace) as table:
            yield table


def _count(options: argparse.Namespace, reading: TableOptions, saved: Counts | None, report: Report) -> None:
    texts = _axis_texts(options, None if saved is None else _sketch_in(saved))
    hints = [name for text in texts for axis in shaping.readings_of(text) for name in axis.columns]
    hints += [options.weight or "", options.time or ""]
    size, saver, feeder = work.total_size(options.files), Saver[Any](options, report), None
    with saver.reading(size is None, "row"), open_table(options.files[0], reading, hints, saver.pace) as first:
        axes = [shaping.resolve(text, first) for text in texts]
        groups = [axis.columns for axis in axes]
        counts: Any = _empty(axes, saved, options)
        is_shared = work.shared(options, size)
        if is_shared:
            read = partial(_read, groups, options.weight)
            shares = work.FileWork[Any, TablePart](options.files, partial(_split, reading, hints), read, _TASK_BYTES)
            counts = work.build(counts, shares, options, size or 0, report)
        _note_origin(counts, groups, options)
        saver.begin(feeder := feeder_of(counts, groups))
        with output.progress(size) as advance:
            for table in () if is_shared else _tables(first, reading, hints, options.files[1:], saver.pace):
                for chunk in table.chunks(columns.flat(groups), options.weight, report, advance):
                    feeder.add(chunk)
        report.check_late_fields()
        _warn_of_size(feeder.target())
    if report.rows == report.skipped:
        output.warn("there were no rows to count.")
    elif isinstance(feeder, TimelineFeeder) and (note := feeder.about_old_rows(report.rows - report.skipped)):
        output.say(note)


def _warn_of_size(counts: Counts) -> None:
    is_huge = isinstance(counts, hri.Sketch) and counts.nbytes > 100 * shaping.USUAL_MEMORY
    if is_huge and any(isinstance(axis, hri.Exact) for axis in _sketch_in(counts).axes):
        output.warn(f"the exact axes grew the state to {size_text(counts.nbytes)}. A shorter --length would shrink it.")


def _saved(options: argparse.Namespace) -> Counts | None:
    """What `--update` adds to. It fills in the options that were left out."""
    if not options.update:
        return None
    destination.check_lock(options.output)
    if not destination.holds_something(options.output):
        return None
    saved: Any = files.opened(options.output)
    origin = saved._state.origin
    if isinstance(saved, hri.Sketch):
        if options.time is not None:
            raise files.wrong_kind(options.output, saved, "It has no times, so leave out --time or write another file.")
    elif isinstance(saved, hri.Timeline) and isinstance(saved._state.template, hri.Sketch):
        options.time, options.future = options.time or origin.get("time"), options.future or saved._state.future
        if options.time is None:
            raise UsageError(f"{options.output} is a timeline. Say which column holds the times, with --time COLUMN.")
    else:
        raise files.wrong_kind(
            options.output,
            saved,
            "Use hri words to update it." if isinstance(saved, hri.WordSpace) else "It holds no counts to add to.",
        )
    options.weight = options.weight or origin.get("weight")
    return saved


def run(options: argparse.Namespace) -> None:
    folders = tuple(filter(os.path.isdir, options.files))
    options.files = table_files(options.files)
    destination.check(options.output, options.files)
    reading, saved = arguments.table_options(options), _saved(options)
    if options.time is None and (given(options, "step", "keep") or options.future):
        raise UsageError("--step, --keep and --future are for a timeline. Name the column of times with --time.")
    dtype = (options.dtype or "float64") if saved is None else _sketch_in(saved).dtype.name
    reading = replace(reading, whole=dtype.startswith("int"), folders=folders, time=options.time, future=options.future)
    _count(options, reading, saved, Report() if options.time is None else Report(needed="key, time or weight"))
