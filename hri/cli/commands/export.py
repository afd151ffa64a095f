"""Write the vectors of a word space or an embedding in word2vec's format."""

import argparse
import re

import hri
from hri._readers.sources.compression import compression_of, unpack
from hri._readers.sources.stream import Stream
from hri._storage.files import is_url
from hri.cli import arguments, destination, files, periods
from hri.cli.arguments import UsageError

EXAMPLES = ("hri export words.hri -o vectors.txt", "hri export words.hri --binary -o vectors.bin")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--binary", action="store_true", help="the binary format, a third of the size")
    arguments.add_output(parser, "VECTORS")
    periods.add_period(parser)


def _holds_vectors(start: bytes) -> bool:
    """Whether a file that starts so is one that this command wrote, compressed or not."""
    if compression := compression_of(start):
        start = Stream(unpack(iter([start]), compression), b"").peek(64)
    return re.match(rb"\d+ \d+\n", start) is not None


def run(options: argparse.Namespace) -> None:
    if options.output == "-" or is_url(options.output):
        raise UsageError("-o needs the name of a local file here.")
    destination.check(options.output, [options.file], _holds_vectors, "a file of word2vec vectors")
    found = periods.load(options.file, options)
    if not isinstance(found, hri.WordSpace | hri.Embedding):
        raise files.wrong_kind(options.file, found, "Only what hri words and hri embed make has vectors to export.")
    found.save_word2vec(options.output, options.binary)
