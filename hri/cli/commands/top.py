"""List the heaviest keys of a sketch, or the most frequent words."""

import argparse
from collections.abc import Sequence

import hri
from hri._sketch.leaders import Element
from hri._util.facade import core_of
from hri._util.types import Batch, PlainKey
from hri.cli import arguments, columns, files, output
from hri.cli.arguments import UsageError

EXAMPLES = ("hri top routes.hri -k 5", "hri top flights.hri --from flights.csv")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    arguments.add_ranking(parser)


def _top(sketch: hri.Sketch, candidates: Sequence[Batch], count: int) -> list[Element]:
    ranked = sketch.top(*candidates, k=count)
    return [key if len(sketch.axes) > 1 else (key,) for key, _ in ranked]


def _by_axis(sketch: hri.Sketch, elements: list[Element]) -> list[list[PlainKey]]:
    return [[element[way] for element in elements] for way in range(len(sketch.axes))]


def _best_of_table(sketch: hri.Sketch, options: argparse.Namespace) -> list[Element]:
    groups = columns.groups_of(sketch)
    best: list[Element] = []
    for cells in columns.from_table(sketch, groups, options):
        best += _top(sketch, columns.by_axis(groups, cells), options.k)
        best = _top(sketch, _by_axis(sketch, best), options.k)
    return best


def _best(sketch: hri.Sketch, options: argparse.Namespace) -> list[Element]:
    if options.table is not None:
        return _best_of_table(sketch, options)
    if sketch.track:
        if options.k > sketch.track:
            output.warn(f"{options.file} tracks only {sketch.track} keys. For more, give candidates with --from.")
        return _top(sketch, [], options.k)
    if len(sketch.axes) == 1 and isinstance(sketch.axes[0], hri.Exact):
        return _top(sketch, [sketch.axes[0].labels], options.k)
    raise UsageError(f"{options.file} tracks no keys. Give candidates with --from TABLE, or count with --track.")


def _heaviest_keys(sketch: hri.Sketch, options: argparse.Namespace) -> None:
    groups, best = columns.groups_of(sketch), _best(sketch, options)
    keys = _by_axis(sketch, best)
    values = zip(*(column.tolist() for column in (sketch.estimate(*keys), *sketch.interval(*keys))), strict=True)
    rows = [[*columns.by_column(groups, element), *row] for element, row in zip(best, values, strict=True)]
    output.print_table([*columns.flat(groups), "estimate", "low", "high"], rows, options.json)


def _commonest_words(space: hri.WordSpace, options: argparse.Namespace) -> None:
    if options.table is not None:
        raise UsageError("a word space knows its words, so it takes no --from.")
    if not len(space):
        output.warn(core_of(space).why_no_vectors())
    rows = [(word, space.count(word)) for word in space.words[: options.k]]
    output.print_table(["word", "count"], rows, options.json)


def run(options: argparse.Namespace) -> None:
    match hri.load(options.file):
        case hri.Sketch() as sketch:
            _heaviest_keys(sketch, options)
        case hri.WordSpace() as space:
            _commonest_words(space, options)
        case other:
            raise files.wrong_kind(options.file, other, "It has nothing to rank.")
