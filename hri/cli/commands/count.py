"""Count the rows of tables into a sketch."""

import argparse
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import hri
from hri import shapes
from hri.checks import size_text
from hri.cli import arguments, columns, destination, output, work
from hri.cli.arguments import UsageError, as_usage, given
from hri.readers import Report, Table, TableOptions, open_table

EXAMPLES = (
    "hri count flights.csv --axis tailnum+dest --weight distance -o flights.hri",
    "hri count flights.csv --axis origin+dest --track 100 --memory 1MB -o routes.hri",
    "hri count flights.csv --axis dest:exact --axis tailnum -o fleets.hri",
    "zcat new.csv.gz | hri count - --update -o routes.hri",
)

_TASK_BYTES = 2**29
_USUAL_MEMORY = 2**23
_LONGEST_BESIDE_EXACT = 1024


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="CSV, TSV, JSON or Parquet; - is standard input")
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
class _Axis:
    name: str
    columns: list[str]
    size: str  # "exact", a length, or ""


def _readings(text: str) -> list[_Axis]:
    """What `--axis text` could mean. The first whose columns exist wins."""
    base, colon, size = text.rpartition(":")
    named = [(text, ""), *([(base, size)] if colon and (size == "exact" or size.isdecimal()) else [])]
    return [_Axis(name, parts, size) for name, size in named for parts in ([name], name.split("+"))]


def _resolve(text: str, table: Table) -> _Axis:
    readings = _readings(text)
    return next((axis for axis in readings if all(map(table.has, axis.columns))), readings[-1])


def _lengths(axes: list[_Axis], options: argparse.Namespace, dtype: Any) -> list[int | None]:
    """Each axis's length, or None for an exact one. Those with none of their own share what memory is left."""
    growing = any(axis.size == "exact" for axis in axes)
    if growing and options.memory is not None:
        raise UsageError("--memory cannot bound an exact axis, which grows with its keys. Use --length.")
    own = [int(axis.size) if axis.size.isdecimal() else options.length for axis in axes if axis.size != "exact"]
    memory = _USUAL_MEMORY if options.memory is None else shapes.bytes_in(options.memory)
    left = memory // max(1, math.prod(length for length in own if length is not None))
    shortest = 1 << ((options.nonzeros or 8) - 1).bit_length()
    needed = shortest ** own.count(None) * shapes.check_dtype(dtype).itemsize
    if left < needed and options.memory is not None:
        raise UsageError(f"--memory {options.memory} is too small for these axes. Give more, or fewer --nonzeros.")
    shares = iter(hri.shape_for(max(left, needed), own.count(None), dtype) if None in own else ())
    most = _LONGEST_BESIDE_EXACT if growing else 2**32
    hashed = iter([min(most, next(shares)) if length is None else length for length in own])
    return [None if axis.size == "exact" else next(hashed) for axis in axes]


def _new(axes: list[_Axis], options: argparse.Namespace) -> hri.Sketch:
    hashing = given(options, "nonzeros", "scheme", "hasher")
    with as_usage():
        pairs = zip(axes, _lengths(axes, options, options.dtype or "float64"), strict=True)
        made = [hri.Exact(name=a.name) if n is None else hri.Hashed(n, name=a.name, **hashing) for a, n in pairs]
        return hri.Sketch(*made, **given(options, "seed", "dtype", "track"))


def _like(saved: hri.Sketch, axes: list[_Axis], options: argparse.Namespace) -> hri.Sketch:
    """An empty sketch like the one to update, which every option that was given must agree with."""
    check = partial(arguments.check_update, options.output)
    check({"axes": [axis.columns for axis in axes]}, {"axes": columns.groups_of(saved)})
    check(given(options, "dtype", "track"), saved.spec)
    if saved._origin.get("weight", "") is None:  # It counts rows. A column of weights may be renamed, though.
        check(given(options, "weight"), saved._origin)
    with as_usage():
        lengths = _lengths(axes, options, saved.dtype) if options.memory else [options.length] * len(axes)
    seed = given(options, "seed")
    for axis, length, own in zip(axes, lengths, saved.axes, strict=True):
        hashed = isinstance(own, hri.Hashed)
        asked = int(axis.size) if axis.size.isdecimal() else axis.size or (length if hashed else None)
        if asked is not None:
            check({f"{own.name}'s length": asked}, {f"{own.name}'s length": own.length if hashed else "exact"})
        if isinstance(own, hri.Hashed):
            check(given(options, "nonzeros", "scheme", "hasher") | seed, own._options())
            seed = {}  # The first hashed axis has the sketch's own seed, and the others' follow from it.
    return saved.empty_like()


def _read(groups: columns.Groups, weight: str | None, sketch: Any, parts: Any, report: Report, advance: Any) -> None:
    for part in parts:
        for chunk in part.chunks(columns.flat(groups), weight, report, advance):
            sketch.add(*columns.by_axis(groups, chunk.keys), weight=1 if chunk.weights is None else chunk.weights)


def _split(reading: TableOptions, hints: list[str], path: str, count: int) -> tuple[list[Any], str | None]:
    with open_table(path, reading, hints) as table:
        return table.split(count), table.unsplittable


def run(options: argparse.Namespace) -> None:
    destination.check(options.output, options.files)
    reading, saved = arguments.table_options(options), None
    if options.update and destination.holds_something(options.output):
        saved = arguments.load(options.output, hri.Sketch, "Use hri words to update it.")
        options.weight = options.weight or saved._origin.get("weight")
    texts = options.axis or [axis.name for axis in (saved.axes if saved else ())]
    if not texts or None in texts:
        raise UsageError("say which column holds the keys, with --axis COLUMN. An update needs a file with named axes.")
    reading = replace(reading, whole=(saved.dtype.name if saved else options.dtype or "").startswith("int"))
    hints = [name for text in texts for axis in _readings(text) for name in axis.columns] + [options.weight or ""]
    size, report = work.total_size(options.files), Report()
    with ExitStack() as stack:
        first = stack.enter_context(open_table(options.files[0], reading, hints))
        axes = [_resolve(text, first) for text in texts]
        sketch = _new(axes, options) if saved is None else _like(saved, axes, options)
        read = partial(_read, [axis.columns for axis in axes], options.weight)
        if work.shared(options, size):
            job = work.Work(options.files, partial(_split, reading, hints), read, _TASK_BYTES)
            sketch = work.build(sketch, job, options, size or 0, report)
        else:
            advance = stack.enter_context(output.progress(size))
            read(sketch, [first], report, advance)
            for path in options.files[1:]:
                with open_table(path, reading, hints) as table:
                    read(sketch, [table], report, advance)
    sketch._note_origin([name for axis in axes for name in axis.columns], options.weight)
    output.warn(*report.warnings(), *["there were no rows to count."] * (report.rows == report.skipped))
    if sketch.nbytes > 100 * _USUAL_MEMORY and any(axis.size == "exact" for axis in axes):
        output.warn(f"the exact axes grew the state to {size_text(sketch.nbytes)}. A shorter --length would shrink it.")
    destination.save(sketch, options.output, options.update)
