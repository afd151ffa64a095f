"""Estimate the values of keys, each with an interval."""

import argparse
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import hri
from hri import checks
from hri.cli import arguments, columns, output
from hri.cli.arguments import UsageError, as_usage
from hri.keys import as_batch

EXAMPLES = ("hri query flights.hri N14228 IAH", "hri query flights.hri --from flights.csv --json")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("keys", nargs="*", metavar="KEY", help="one for each column, and again for more elements")
    parser.add_argument("--from", dest="table", metavar="TABLE", help="take the keys from a table's rows")
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    parser.add_argument("--no-interval", action="store_true", help="leave out low and high, which take most time")
    parser.add_argument("--decode", action="store_true", help="also print the mean of the cells")
    arguments.add_json(parser)
    arguments.add_reading(parser)


def run(options: argparse.Namespace) -> None:
    if bool(options.keys) == (options.table is not None):
        raise UsageError("give either keys or --from TABLE.")
    with as_usage():
        checks.confidence(options.confidence)
    sketch = arguments.load(options.file, hri.Sketch, "Use hri similar or hri top.")
    groups = columns.groups_of(sketch)

    def answers(cells: list[Any]) -> Iterator[tuple[Any, ...]]:
        keys = columns.by_axis(groups, cells)
        values = [sketch.estimate(*keys)]
        values += [] if options.no_interval else sketch.interval(*keys, confidence=options.confidence)
        values += [sketch.decode(*keys)] if options.decode else []
        return zip(*(as_batch(column).items() for column in cells), *(v.tolist() for v in values), strict=True)

    typed = [columns.typed(groups, options.keys, several=True)] if options.keys else None
    rows = chain.from_iterable(map(answers, typed or columns.from_table(groups, options, columns.unnamed(sketch))))
    first = list(islice(rows, 1))  # So that most errors come before the header.
    header = [
        *columns.flat(groups),
        "estimate",
        *["low", "high"] * (not options.no_interval),
        *["decode"] * options.decode,
    ]
    output.print_table(header, chain(first, rows), options.json)
