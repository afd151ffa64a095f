"""List the heaviest keys of a sketch, or the most frequent words."""

import argparse

import hri
from hri._sketch.top import RANKINGS
from hri.cli import arguments, files, heaviest, output, periods
from hri.cli.arguments import UsageError

EXAMPLES = (
    "hri top routes.hri -k 5",
    "hri top routes.hri --where origin=EWR --csv",
    "hri top flights.hri --from flights.csv",
    "hri top hits.hri --last 10m",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--by", choices=RANKINGS, default="value", help="size ignores the sign (default: value)")
    heaviest.add_where(parser)
    parser.add_argument("--no-interval", action="store_true", help="leave out low and high")
    arguments.add_ranking(parser)
    periods.add_period(parser)


def _heaviest_keys(sketch: hri.Sketch, options: argparse.Namespace) -> None:
    best = heaviest.elements(sketch, options.file, options.by, options)
    keys = heaviest.by_axis(sketch, best)
    results = {"estimate": sketch.estimate(*keys)}
    if not options.no_interval:
        results["low"], results["high"] = sketch.interval(*keys)
    heaviest.print_elements(sketch, best, results, options)


def _commonest_words(space: hri.WordSpace | hri.Embedding, options: argparse.Namespace) -> None:
    if options.table is not None or options.where:
        raise UsageError("a word space knows its words, so it takes no --from or --where.")
    if isinstance(space, hri.WordSpace) and not len(space):
        output.warn(space._state.why_no_vectors())
    rows = [(word, space.count(word)) for word in space.words[: options.k]]
    output.print_table(["word", "count"], rows, arguments.format_of(options))


def run(options: argparse.Namespace) -> None:
    files.check_one_pipe([options.file, options.table])
    match periods.load(options.file, options):
        case hri.Sketch() as sketch:
            _heaviest_keys(sketch, options)
        case hri.WordSpace() | hri.Embedding() as space:
            _commonest_words(space, options)
        case other:
            raise files.wrong_kind(options.file, other, "It has nothing to rank.")
