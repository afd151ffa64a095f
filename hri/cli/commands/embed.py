"""Make short word vectors from a word space."""

import argparse

import hri
from hri.cli import arguments, destination, files, output, periods
from hri.words._embedding import embed, work_of_embedding

EXAMPLES = ("hri embed words.hri -o vectors.hri", "hri embed words.hri --dimensions 100 --no-subwords -o small.hri")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="SPACE.hri", help="best from hri words --preset embedding")
    parser.add_argument(
        "--dimensions", type=arguments.positive, default=300, metavar="N", help="numbers in a vector (default: 300)"
    )
    parser.add_argument("--no-subwords", action="store_true", help="ignore spelling, so unknown words have no vector")
    arguments.add_saving(parser)
    periods.add_period(parser)


def run(options: argparse.Namespace) -> None:
    destination.check(options.output, [options.file])
    found = periods.load(options.file, options)
    space = files.of_kind(found, options.file, hri.WordSpace, "Only a word space, from hri words, can be embedded.")
    with output.progress(work_of_embedding(len(space), not options.no_subwords), " rows") as advance:
        vectors = embed(space._state, options.dimensions, not options.no_subwords, advance)
    del found, space
    destination.write(vectors, options.output, options.compress)
