"""Shorten a sketch or a word space, exactly as if it had been built shorter."""

import argparse

import hri
from hri.cli import arguments, destination
from hri.cli.arguments import UsageError, as_usage
from hri.cli.columns import chosen_axis

EXAMPLES = ("hri fold fleets.hri --length 256 --axis tailnum -o smaller.hri",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--length", type=int, required=True, metavar="N", help="the new length, a power of two")
    parser.add_argument("--axis", metavar="A", help="a name or number (default: every longer hashed axis)")
    arguments.add_output(parser)


def run(options: argparse.Namespace) -> None:
    destination.check(options.output, ())
    with destination.locked(options.output):
        target = hri.load(options.file)
        if options.axis is not None and isinstance(target, hri.WordSpace):
            raise UsageError("--axis is for sketches, and this is a word space.")
        axis = () if options.axis is None else (chosen_axis(target, options.axis),)
        with as_usage():
            shorter = target.fold(options.length, *axis)
        shorter.save(options.output)
