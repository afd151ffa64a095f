"""How a sketch's axes map to columns, on the way in and on the way out."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import TypeAlias

import hri
from hri._readers import InputError, Report, Table, TableOptions, clean_key
from hri._readers.chunks import KeyColumn
from hri._readers.sources.lines import Lines
from hri._readers.sources.source import Source, Span
from hri._readers.table_options import codec_name
from hri._sketch import shapes
from hri._util.typing import Batch
from hri.cli import output, printed
from hri.cli.arguments import UsageError, as_usage, table_options

Groups: TypeAlias = list[list[str]]  # For each axis, this has the columns that it combines.

_PRINTED_ROWS = 2**16


def groups_of(sketch: hri.Sketch) -> Groups:
    names = [axis.name or f"axis{number}" for number, axis in enumerate(sketch.axes)]
    undivided = sketch._state.origin.get("undivided", [])
    return [[name] if name in undivided else name.split("+") for name in names]


def flat(groups: Groups) -> list[str]:
    return [name for group in groups for name in group]


def by_axis(groups: Groups, columns: Sequence[KeyColumn]) -> list[Batch]:
    """A batch for each axis, from one for each column."""
    rest = iter(columns)
    return [next(rest) if len(group) == 1 else hri.combine(*islice(rest, len(group))) for group in groups]


def by_column(groups: Groups, keys: Sequence[object]) -> list[object]:
    """The cells that show an element. A key that does not have its axis's parts stays in the first."""
    cells: list[object] = []
    for group, key in zip(groups, keys, strict=True):
        if len(group) > 1 and isinstance(key, tuple) and len(key) == len(group):
            cells += key
        else:
            cells += [key] + [""] * (len(group) - 1)
    return cells


def typed(groups: Groups, keys: Sequence[str], several: bool) -> list[list[str]]:
    """Keys from the command line as columns: one row of them or, if `several`, more."""
    names = flat(groups)
    rows, left_over = divmod(len(keys), len(names))
    if left_over or not rows or (rows > 1 and not several):
        raise UsageError(f"expected one key for each of the {len(names)} columns {', '.join(names)}; got {len(keys)}.")
    return [list(map(clean_key, keys[start :: len(names)])) for start in range(len(names))]


def from_table(sketch: hri.Sketch | None, groups: Groups, options: argparse.Namespace) -> Iterator[Sequence[KeyColumn]]:
    """Chunks of the columns in `--from`. With no names to go by, they are its first columns."""
    names, report, reading = flat(groups), Report(), table_options(options)
    nameless = options.no_header or sketch is None or all(axis.name is None for axis in sketch.axes)
    with closing(Source(Span.of(options.table, codec_name(reading.encoding)))) as source:
        first_line = source.head.partition(b"\n")[0].decode("utf-8", "replace").removesuffix("\r")
        own = printed.header_of(first_line) if reading == TableOptions() else None
        if own and (places := own.places(names)) is not None:
            if own.is_certain or not source.span.regular:
                yield from _from_printed(source, own.form, places)
                return
            if printed.may_have_escapes(source.head):
                output.warn(
                    f"{options.table} is read as an ordinary table. If hri printed it, its escapes are not undone: "
                    "pipe it in, or print it with intervals."
                )
        table = Table(source, reading, names)
        if nameless and not all(map(table.has, names)) and len(table.names) >= len(names):
            names = list(table.names[: len(names)])
        for chunk in table.chunks(names, None, report):
            yield chunk.keys
    output.warn(*report.warnings())


def _from_printed(source: Source, form: str, places: list[int]) -> Iterator[Sequence[KeyColumn]]:
    """The keys of a table that a command printed, with its escapes undone and nothing trimmed."""
    lines = Lines(source.text(), source.span.name, 1)
    if form != "json":
        lines.line()
    every_line = iter(lines.line, None)
    rows = printed.rows_of(every_line if form == "csv" else filter(None, every_line), form)
    try:
        while chunk := [[row[place] for place in places] for row in islice(filter(None, rows), _PRINTED_ROWS)]:
            yield [list(column) for column in zip(*chunk, strict=True)]
    except InputError:
        raise
    except (ValueError, TypeError, IndexError):
        place = lines.place(lines.number - 1)
        raise InputError(f"{place}: the table starts as hri prints one, and this row does not. Mend it.") from None


def chosen_axis(sketch: hri.Sketch, text: str) -> int:
    """The number of the axis that `--axis` names or numbers. A name wins."""
    is_number = text.isdecimal() and text not in [axis.name for axis in sketch.axes]
    with as_usage():
        return shapes.find_axis(sketch._state.axes, int(text) if is_number else text)
