"""Shorten a sketch, a word space or a timeline, exactly as if it had been built shorter."""

import argparse
from typing import Any

import hri
from hri._storage.kinds import Saveable
from hri.cli import arguments, destination, files
from hri.cli.arguments import UsageError, as_usage
from hri.cli.columns import chosen_axis

EXAMPLES = ("hri fold fleets.hri --length 256 --axis tailnum -o smaller.hri",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--length", type=int, required=True, metavar="N", help="the new length, a power of two")
    parser.add_argument("--axis", metavar="A", help="a name or number (default: every longer hashed axis)")
    arguments.add_saving(parser)


def _folded_steps(line: hri.Timeline[Any], options: argparse.Namespace) -> hri.Timeline[Any]:
    line._state.convert(lambda content: _folded(content, options))
    return line


def _folded(found: Saveable, options: argparse.Namespace) -> Saveable:
    match found:
        case hri.Sketch():
            axis = None if options.axis is None else chosen_axis(found, options.axis)
            with as_usage():
                return found.fold(options.length, axis)
        case hri.WordSpace():
            if options.axis is not None:
                raise UsageError("--axis is for sketches, and this is a word space.")
            with as_usage():
                return found.fold(options.length)
        case hri.Timeline():
            return _folded_steps(found, options)
    raise files.wrong_kind(options.file, found, "It cannot be folded.")


def run(options: argparse.Namespace) -> None:
    destination.check(options.output, ())
    with destination.locked_if_read(options.output, [options.file]):
        destination.write(_folded(files.opened(options.file), options), options.output, options.compress)
