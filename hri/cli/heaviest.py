"""Choosing the elements to list, under `--from` and `--where`, and printing them."""

import argparse
from collections.abc import Iterator, Mapping, Sequence

import hri
from hri._input.keys import XXH3
from hri._readers import clean_key
from hri._sketch import top
from hri._sketch.tracker import Element
from hri._util.typing import Batch, Float64s, Key, PlainKey
from hri.cli import arguments, columns, output
from hri.cli.arguments import UsageError


def add_where(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--where", action="append", default=[], metavar="AXIS=KEY", help="fix the key of one column")


def _fixed_columns(names: list[str], conditions: list[str]) -> dict[str, str]:
    """The key that `--where` gives to each of some columns. A name or a number may stand before the `=`."""
    fixed: dict[str, str] = {}
    known = {str(number): name for number, name in enumerate(names)} | {name: name for name in names}
    for condition in conditions:
        starts = [start for start in known if condition.startswith(f"{start}=")]
        if not starts:
            raise UsageError(f"--where takes COLUMN=KEY, for one of {', '.join(names)}; got {condition!r}.")
        start = max(starts, key=len)
        if known[start] in fixed:
            raise UsageError(f"--where fixes {known[start]} twice. Give it one key.")
        fixed[known[start]] = clean_key(condition[len(start) + 1 :])
    if len(fixed) == len(names):
        raise UsageError("--where fixes every column, which leaves nothing to rank. Use hri query.")
    return fixed


def by_axis(sketch: hri.Sketch, found: list[Element]) -> list[list[PlainKey]]:
    return [[element[axis_index] for element in found] for axis_index in range(len(sketch.axes))]


def _best_of(sketch: hri.Sketch, candidates: Sequence[Key | Batch], count: int, by: str) -> list[Element]:
    ranked = sketch.top(*candidates, k=count, by=by)
    return [key if len(sketch.axes) > 1 else (key,) for key, _ in ranked]


def _candidates_of_table(
    sketch: hri.Sketch, fixed: dict[str, str], options: argparse.Namespace
) -> Iterator[list[Batch]]:
    groups = columns.groups_of(sketch)
    names = columns.flat(groups)
    for cells in columns.from_table(sketch, [[name] for name in names if name not in fixed], options):
        free = iter(cells)
        yield columns.by_axis(
            groups, [[fixed[name]] * len(cells[0]) if name in fixed else next(free) for name in names]
        )


def _candidates_of_labels(sketch: hri.Sketch, fixed: dict[str, str]) -> list[Key | Batch] | None:
    """Every element that there can be, if one exact axis is all that `--where` leaves open."""
    candidates: list[Key | Batch] = []
    open_axes = 0
    for axis, group in zip(sketch.axes, columns.groups_of(sketch), strict=True):
        if all(name in fixed for name in group):
            keys = [fixed[name] for name in group]
            candidates.append(hri.combine(*keys) if len(keys) > 1 else keys[0])
        elif isinstance(axis, hri.Exact) and not open_axes:
            candidates.append([label for label in axis.labels if _fits([group], (label,), fixed)])
            open_axes += 1
        else:
            return None
    return candidates


def _fits(groups: columns.Groups, element: Element, fixed: dict[str, str]) -> bool:
    cells = zip(columns.flat(groups), columns.by_column(groups, element), strict=True)
    return all(XXH3.code(cell) == XXH3.code(fixed[name]) for name, cell in cells if name in fixed)


def elements(sketch: hri.Sketch, path: str, by: str, options: argparse.Namespace) -> list[Element]:
    """The best `-k` of a table's candidates, of an exact axis's labels, or of the tracked elements."""
    groups = columns.groups_of(sketch)
    fixed = _fixed_columns(columns.flat(groups), options.where)
    if options.table is not None:
        best: list[Element] = []
        for candidates in _candidates_of_table(sketch, fixed, options):
            best = _best_of(sketch, by_axis(sketch, best + _best_of(sketch, candidates, options.k, by)), options.k, by)
        return best
    if (labels := _candidates_of_labels(sketch, fixed)) is not None:
        return _best_of(sketch, labels, options.k, by)
    if not sketch.track:
        raise UsageError(f"{path} tracks no keys. Give candidates with --from TABLE, or count with --track.")
    if options.k > sketch.track:
        output.warn(f"{path} tracks only {sketch.track} keys. For more, give candidates with --from.")
    state = sketch._state
    tracker = state.tracker.where(lambda element: _fits(groups, element, fixed))
    return [element for element, _ in top.of_tracked(state, tracker, options.k, by)]


def print_elements(
    sketch: hri.Sketch, found: list[Element], results: Mapping[str, Float64s], options: argparse.Namespace
) -> None:
    """A row for each element: its keys, and then its value in each named column of `results`."""
    groups = columns.groups_of(sketch)
    values = zip(*(column.tolist() for column in results.values()), strict=True)
    rows = [[*columns.by_column(groups, element), *row] for element, row in zip(found, values, strict=True)]
    output.print_table([*columns.flat(groups), *results], rows, arguments.format_of(options))
