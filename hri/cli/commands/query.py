"""Estimate the values of keys, each with an interval."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import hri
from hri._ingest.keys import as_batch
from hri._readers.chunks import KeyColumn
from hri._util import checks
from hri.cli import arguments, columns, files, output
from hri.cli.arguments import UsageError, as_usage

EXAMPLES = ("hri query flights.hri N14228 IAH", "hri query flights.hri --from flights.csv --json")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("keys", nargs="*", metavar="KEY", help="one for each column, and again for more elements")
    parser.add_argument("--from", dest="table", metavar="TABLE", help="take the keys from a table's rows")
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    parser.add_argument("--no-interval", action="store_true", help="leave out low and high, which take most time")
    parser.add_argument("--decode", action="store_true", help="also print the mean of the cells")
    arguments.add_format(parser)
    arguments.add_reading(parser)


def _answers(
    sketch: hri.Sketch, cells: Sequence[KeyColumn], options: argparse.Namespace
) -> Iterator[tuple[object, ...]]:
    """A row of the result for each row of some columns of keys."""
    keys = columns.by_axis(columns.groups_of(sketch), cells)
    values = [sketch.estimate(*keys)]
    if not options.no_interval:
        values += sketch.interval(*keys, confidence=options.confidence)
    if options.decode:
        values.append(sketch.decode(*keys))
    shown_keys = [as_batch(column).items() for column in cells]
    return zip(*shown_keys, *(column.tolist() for column in values), strict=True)


def run(options: argparse.Namespace) -> None:
    if bool(options.keys) == (options.table is not None):
        raise UsageError("give either keys or --from TABLE.")
    with as_usage():
        checks.confidence(options.confidence)
    sketch = files.load(options.file, hri.Sketch, "Use hri similar or hri top.")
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
    rows = chain.from_iterable(_answers(sketch, cells, options) for cells in chunks)
    first = list(islice(rows, 1))  # Most errors then come before the header is printed.
    output.print_table(header, chain(first, rows), arguments.format_of(options))
