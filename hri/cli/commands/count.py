"""Count the rows of tables into a sketch."""

import argparse
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

import hri
from hri._hashing.axis import HashedAxis
from hri._readers import Report, Table, TableOptions, TablePart, open_table
from hri._readers.parquet.folders import table_files
from hri._readers.sources.source import Progress
from hri._sketch import shapes
from hri._sketch.buffering import RepeatBuffer
from hri._util.facade import core_of
from hri._util.memory import bytes_in, size_text
from hri.cli import arguments, columns, destination, files, output, work
from hri.cli.arguments import UsageError, as_usage, given

EXAMPLES = (
    "hri count flights.csv --axis tailnum+dest --weight distance -o flights.hri",
    "hri count flights.csv --axis origin+dest --track 100 --memory 1MB -o routes.hri",
    "hri count flights.csv --axis dest:exact --axis tailnum -o fleets.hri",
    "hri count access.log --log combined --axis host+path --weight bytes --track 1000 -o hits.hri",
    "zcat new.csv.gz | hri count - --update -o routes.hri",
)

_ONE = np.ones(1, np.int64)
_TASK_BYTES = 2**29
_USUAL_MEMORY = 2**23
_LONGEST_BESIDE_EXACT = 1024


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
    arguments.add_reading(parser).add_argument("--decimal", metavar="C", help="the weights' decimal mark: . or ,")


@dataclass(frozen=True)
class _AxisOption:
    """One way to read a value of `--axis`. `length` is its own, if it has one."""

    name: str
    columns: list[str]
    exact: bool = False
    length: int | None = None


def _readings(text: str) -> list[_AxisOption]:
    """What `--axis text` could mean. The first whose columns exist wins."""
    readings = [_AxisOption(text, [text]), _AxisOption(text, text.split("+"))]
    name, colon, suffix = text.rpartition(":")
    if colon and (suffix == "exact" or suffix.isdecimal()):
        length = int(suffix) if suffix.isdecimal() else None
        readings += [_AxisOption(name, parts, suffix == "exact", length) for parts in ([name], name.split("+"))]
    return readings


def _resolve(text: str, table: Table) -> _AxisOption:
    readings = _readings(text)
    return next((axis for axis in readings if all(map(table.has, axis.columns))), readings[-1])


def _lengths(axes: list[_AxisOption], options: argparse.Namespace, dtype: DTypeLike) -> list[int | None]:
    """Each axis's length, or None for an exact one. Those that were given none share what memory is left."""
    any_exact = any(axis.exact for axis in axes)
    if any_exact and options.memory is not None:
        raise UsageError("--memory cannot bound an exact axis, which grows with its keys. Use --length.")
    lengths: list[int | None] = [None] * len(axes)
    for way, axis in enumerate(axes):
        if not axis.exact:
            lengths[way] = options.length if axis.length is None else axis.length
    undecided = [way for way, axis in enumerate(axes) if not axis.exact and lengths[way] is None]

    memory = _USUAL_MEMORY if options.memory is None else bytes_in(options.memory)
    memory_left = memory // max(1, math.prod(length for length in lengths if length is not None))
    shortest_axis = 1 << ((options.nonzeros or 8) - 1).bit_length()
    least_memory = shortest_axis ** len(undecided) * shapes.check_dtype(dtype).itemsize
    if memory_left < least_memory and options.memory is not None:
        raise UsageError(f"--memory {options.memory} is too small for these axes. Give more, or fewer --nonzeros.")
    if undecided:
        shares = hri.shape_for(max(memory_left, least_memory), len(undecided), dtype)
        for way, share in zip(undecided, shares, strict=True):
            lengths[way] = min(share, _LONGEST_BESIDE_EXACT) if any_exact else share
    return lengths


def _new(axes: list[_AxisOption], options: argparse.Namespace) -> hri.Sketch:
    hashing = given(options, "nonzeros", "scheme", "hasher")
    with as_usage():
        made = [
            hri.Exact(name=axis.name) if length is None else hri.Hashed(length, name=axis.name, **hashing)
            for axis, length in zip(axes, _lengths(axes, options, options.dtype or "float64"), strict=True)
        ]
        return hri.Sketch(*made, **given(options, "seed", "dtype", "track"))


def _like(saved: hri.Sketch, axes: list[_AxisOption], options: argparse.Namespace) -> hri.Sketch:
    """An empty sketch like the one to update, which every option that was given must agree with."""
    check, state = partial(arguments.check_update, options.output), core_of(saved)
    check({"axes": [axis.columns for axis in axes]}, {"axes": columns.groups_of(saved)})
    check(given(options, "dtype", "track"), saved.spec)
    if state.origin.get("weight", "") is None:  # It counts rows. A column of weights may be renamed, though.
        check(given(options, "weight"), state.origin)
    with as_usage():
        lengths = _lengths(axes, options, saved.dtype) if options.memory else [options.length] * len(axes)
    seed = given(options, "seed")
    for axis, length, own in zip(axes, lengths, state.axes, strict=True):
        label = f"{own.name}'s length"
        held = {label: own.length if isinstance(own, HashedAxis) else "exact"}
        if axis.exact:
            check({label: "exact"}, held)
        elif axis.length is not None:
            check({label: axis.length}, held)
        elif length is not None and isinstance(own, HashedAxis):
            check({label: length}, held)
        if isinstance(own, HashedAxis):
            check(given(options, "nonzeros", "scheme", "hasher") | seed, own.arguments())
            seed = {}  # The first hashed axis has the sketch's own seed, and the others' follow from it.
    return saved.empty_like()


def _read(
    groups: columns.Groups,
    weight: str | None,
    sketch: hri.Sketch,
    parts: Iterable[Table | TablePart],
    report: Report,
    advance: Progress,
) -> None:
    buffer = RepeatBuffer(core_of(sketch), sketch.add)
    for part in parts:
        for chunk in part.chunks(columns.flat(groups), weight, report, advance):
            buffer.add(columns.by_axis(groups, chunk.keys), _ONE if chunk.weights is None else chunk.weights)
    buffer.flush()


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


def _count(options: argparse.Namespace, reading: TableOptions, saved: hri.Sketch | None, report: Report) -> hri.Sketch:
    """A new sketch of the input's rows."""
    texts = _axis_texts(options, saved)
    hints = [name for text in texts for axis in _readings(text) for name in axis.columns] + [options.weight or ""]
    size = work.total_size(options.files)
    with open_table(options.files[0], reading, hints) as first:
        axes = [_resolve(text, first) for text in texts]
        groups = [axis.columns for axis in axes]
        sketch = _new(axes, options) if saved is None else _like(saved, axes, options)
        read = partial(_read, groups, options.weight)
        if work.shared(options, size):
            shares = work.FileWork(options.files, partial(_split, reading, hints), read, _TASK_BYTES)
            sketch = work.build(sketch, shares, options, size or 0, report)
        else:
            with output.progress(size) as advance:
                read(sketch, [first], report, advance)
                for path in options.files[1:]:
                    with open_table(path, reading, hints) as table:
                        read(sketch, [table], report, advance)
    core_of(sketch).note_origin(columns.flat(groups), options.weight)
    return sketch


def run(options: argparse.Namespace) -> None:
    folders = tuple(filter(os.path.isdir, options.files))
    options.files = table_files(options.files)
    destination.check(options.output, options.files)
    if options.update:
        destination.check_lock(options.output)
    reading = arguments.table_options(options)
    saved, dtype = None, options.dtype or "float64"
    if options.update and destination.holds_something(options.output):
        saved = files.load(options.output, hri.Sketch, "Use hri words to update it.")
        dtype = saved.dtype.name
        options.weight = options.weight or core_of(saved).origin.get("weight")
    report = Report()
    sketch = _count(options, replace(reading, whole=dtype.startswith("int"), folders=folders), saved, report)
    report.check_late_fields()
    output.warn(*report.warnings())
    if report.rows == report.skipped:
        output.warn("there were no rows to count.")
    if sketch.nbytes > 100 * _USUAL_MEMORY and any(isinstance(axis, hri.Exact) for axis in sketch.axes):
        output.warn(f"the exact axes grew the state to {size_text(sketch.nbytes)}. A shorter --length would shrink it.")
    destination.save(sketch, options.output, options.update)
