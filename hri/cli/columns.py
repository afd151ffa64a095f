"""How a sketch's axes map to columns, on the way in and on the way out."""

import argparse
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import hri
from hri import shapes
from hri.cli import output
from hri.cli.arguments import UsageError, as_usage, table_options
from hri.readers import Report, clean_key, open_table

Groups = list[list[str]]  # For each axis, the columns that it combines.


def groups_of(sketch: hri.Sketch) -> Groups:
    names = [axis.name or f"axis{number}" for number, axis in enumerate(sketch.axes)]
    return [[name] if name in sketch._origin.get("undivided", ()) else name.split("+") for name in names]


def flat(groups: Groups) -> list[str]:
    return [name for group in groups for name in group]


def by_axis(groups: Groups, columns: Sequence[Any]) -> list[Any]:
    """A key or a batch for each axis, from one for each column."""
    rest = iter(columns)
    return [next(rest) if len(group) == 1 else hri.combine(*islice(rest, len(group))) for group in groups]


def by_column(groups: Groups, keys: Sequence[Any]) -> list[Any]:
    """The cells that show an element. A key that does not have its axis's parts stays in the first."""
    cells: list[Any] = []
    for group, key in zip(groups, keys, strict=True):
        fits = len(group) > 1 and isinstance(key, tuple) and len(key) == len(group)
        cells += key if fits else [key, *[""] * (len(group) - 1)]
    return cells


def typed(groups: Groups, keys: Sequence[str], several: bool) -> list[list[str]]:
    """Keys from the command line as columns: one row of them or, if `several`, more."""
    names = flat(groups)
    if not keys or len(keys) % len(names) or (len(keys) > len(names) and not several):
        raise UsageError(f"expected one key for each of the {len(names)} columns {', '.join(names)}; got {len(keys)}.")
    return [list(map(clean_key, keys[start :: len(names)])) for start in range(len(names))]


def from_table(groups: Groups, options: argparse.Namespace, unnamed: bool) -> Iterator[list[Any]]:
    """Chunks of the columns in `--from`. With no names to go by, they are its first columns."""
    names, report = flat(groups), Report()
    with open_table(options.table, table_options(options), names) as table:
        if (unnamed or options.no_header) and not all(map(table.has, names)) and len(table.names) >= len(names):
            names = list(table.names[: len(names)])
        for chunk in table.chunks(names, None, report):
            yield chunk.keys
    output.warn(*report.warnings())


def unnamed(sketch: hri.Sketch) -> bool:
    return all(axis.name is None for axis in sketch.axes)


def chosen_axis(sketch: hri.Sketch, text: str) -> int:
    """The number of the axis that `--axis` names or numbers. A name wins."""
    numbered = text.isdecimal() and text not in [axis.name for axis in sketch.axes]
    with as_usage():
        return shapes.find_axis(sketch.axes, int(text) if numbered else text)
