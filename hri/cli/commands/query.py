"""Estimate the values of keys, each with an interval."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import hri
from hri._input.batches import as_column
from hri._input.rows import rows_to_read
from hri._readers.chunks import KeyColumn
from hri._util import checks
from hri._util.typing import Float64s
from hri.cli import arguments, columns, files, output, periods
from hri.cli.arguments import UsageError, as_usage

EXAMPLES = (
    "hri query flights.hri N14228 IAH",
    "hri query flights.hri --from flights.csv --json",
    "hri query flights.hri --from flights.csv --solve",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("keys", nargs="*", metavar="KEY", help="one for each column, and again for more elements")
    parser.add_argument("--from", dest="table", metavar="TABLE", help="take the keys from a table's rows")
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    parser.add_argument("--no-interval", action="store_true", help="leave out low and high, which take most time")
    parser.add_argument("--decode", action="store_true", help="also print the mean of the cells")
    parser.add_argument("--solve", action="store_true", help="read all the keys together: slower, and often exact")
    parser.add_argument("--signed", action="store_true", help="with --solve: the values may be negative")
    arguments.add_format(parser)
    arguments.add_reading(parser)
    periods.add_period(parser)


def _rows(
    sketch: hri.Sketch, cells: Sequence[KeyColumn], results: list[Float64s], options: argparse.Namespace
) -> Iterator[tuple[object, ...]]:
    """A row of the result for each row of some columns of keys."""
    if options.decode:
        results.append(sketch.decode(*columns.by_axis(columns.groups_of(sketch), cells)))
    shown_keys = [as_column(column).items() for column in cells]
    return zip(*shown_keys, *(column.tolist() for column in results), strict=True)


def _estimated(
    sketch: hri.Sketch, chunks: Iterable[Sequence[KeyColumn]], options: argparse.Namespace
) -> Iterator[tuple[object, ...]]:
    for cells in chunks:
        keys = columns.by_axis(columns.groups_of(sketch), cells)
        results = [sketch.estimate(*keys)]
        if not options.no_interval:
            results += sketch.interval(*keys, confidence=options.confidence)
        yield from _rows(sketch, cells, results, options)


def _verdict(found: hri.Solution) -> str:
    if found.exact:
        return "the result is exact: it explains every cell, and leaves none of the weight unexplained."
    if found.unexplained is None:
        return "the result is not exact, and how much weight the list left unexplained cannot be told."
    return f"the result is not exact. The list left about {found.unexplained:.1%} of the weight unexplained."


def _solved(
    sketch: hri.Sketch, chunks: list[Sequence[KeyColumn]], options: argparse.Namespace
) -> Iterator[tuple[object, ...]]:
    state, groups = sketch._state, columns.groups_of(sketch)
    elements = chain.from_iterable(rows_to_read(state.axes, columns.by_axis(groups, cells)) for cells in chunks)
    with output.progress(None, " rounds") as advance:
        found = sketch._solve(elements, not options.signed, options.confidence, lambda: advance(1))
    output.say(_verdict(found))
    results, first = [found.values] if options.no_interval else [found.values, found.low, found.high], 0
    for cells in chunks:
        rows = slice(first, first + len(cells[0]))
        yield from _rows(sketch, cells, [column[rows] for column in results], options)
        first = rows.stop


def run(options: argparse.Namespace) -> None:
    if bool(options.keys) == (options.table is not None):
        raise UsageError("give either keys or --from TABLE.")
    if options.signed and not options.solve:
        raise UsageError("--signed is for --solve. Estimates have their signs already.")
    with as_usage():
        checks.confidence(options.confidence)
    files.check_one_pipe([options.file, options.table])
    sketch = files.of_kind(periods.load(options.file, options), options.file, hri.Sketch, "Use hri similar or hri top.")
    groups = columns.groups_of(sketch)
    chunks: Iterable[Sequence[KeyColumn]]
    if options.keys:
        chunks = [columns.typed(groups, options.keys, several=True)]
    else:
        chunks = columns.from_table(sketch, groups, options)
    header = [*columns.flat(groups), "estimate"]
    if not options.no_interval:
        header += ["low", "high"]
    if options.decode:
        header.append("decode")
    rows = _solved(sketch, list(chunks), options) if options.solve else _estimated(sketch, chunks, options)
    first = list(islice(rows, 1))  # Most errors then come before the header is printed.
    output.print_table(header, chain(first, rows), arguments.format_of(options))
