"""List the heaviest keys of a sketch, or the most frequent words."""

import argparse
from typing import Any

import hri
from hri.cli import arguments, columns, output
from hri.cli.arguments import UsageError

EXAMPLES = ("hri top routes.hri -k 5", "hri top flights.hri --from flights.csv")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    arguments.add_ranking(parser)


def _elements(sketch: hri.Sketch, ranked: list[tuple[Any, float]]) -> list[Any]:
    return [key if len(sketch.axes) > 1 else (key,) for key, _ in ranked]


def _by_axis(sketch: hri.Sketch, elements: list[Any]) -> list[list[Any]]:
    return [[element[way] for element in elements] for way in range(len(sketch.axes))]


def _best(sketch: hri.Sketch, options: argparse.Namespace) -> list[Any]:
    if options.table is None:
        if sketch.track:
            if options.k > sketch.track:
                output.warn(f"{options.file} tracks only {sketch.track} keys. For more, give candidates with --from.")
            return _elements(sketch, sketch.top(k=options.k))
        if len(sketch.axes) == 1 and isinstance(sketch.axes[0], hri.Exact):
            return _elements(sketch, sketch.top(sketch.axes[0].labels, k=options.k))
        raise UsageError(f"{options.file} tracks no keys. Give candidates with --from TABLE, or count with --track.")
    groups, best = columns.groups_of(sketch), list[Any]()
    for cells in columns.from_table(groups, options, columns.unnamed(sketch)):
        best += _elements(sketch, sketch.top(*columns.by_axis(groups, cells), k=options.k))
        best = _elements(sketch, sketch.top(*_by_axis(sketch, best), k=options.k))
    return best


def run(options: argparse.Namespace) -> None:
    target = hri.load(options.file)
    if isinstance(target, hri.WordSpace):
        if options.table is not None:
            raise UsageError("a word space knows its words, so it takes no --from.")
        if not len(target):
            output.warn(target._why_empty())
        output.print_table(["word", "count"], [(w, target.count(w)) for w in target.words[: options.k]], options.json)
        return
    groups, best = columns.groups_of(target), _best(target, options)
    keys = _by_axis(target, best)
    values = zip(*(array.tolist() for array in (target.estimate(*keys), *target.interval(*keys))), strict=True)
    rows = [[*columns.by_column(groups, element), *row] for element, row in zip(best, values, strict=True)]
    output.print_table([*columns.flat(groups), "estimate", "low", "high"], rows, options.json)
