"""Asking about a period of a timeline, with `--last`, `--since` and `--until`."""

import argparse
from typing import Any

import hri
from hri._storage.kinds import Saveable, noun_of
from hri.cli import files
from hri.cli.arguments import UsageError, as_usage


def add_period(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a period of a timeline (default: all that it keeps)")
    group.add_argument("--last", metavar="TIME", help="such as 10m, back from the end of the newest step")
    group.add_argument("--since", metavar="WHEN", help="the start, in ISO 8601 or epoch seconds")
    group.add_argument("--until", metavar="WHEN", help="the end, which is left out")


def is_asked(options: argparse.Namespace) -> bool:
    has_bounds = options.since is not None or options.until is not None
    if has_bounds and options.last is not None:
        raise UsageError("give either --last, or --since and --until.")
    return has_bounds or options.last is not None


def of(found: Any, path: str, options: argparse.Namespace) -> Saveable:
    """A timeline's period. Anything else is left as it is."""
    if not isinstance(found, hri.Timeline):
        if is_asked(options):
            raise UsageError(f"{path} holds {noun_of(found)}, which has no times. Build a timeline with count --time.")
        return found
    with as_usage():
        if is_asked(options) and options.last is None:
            return found.between(options.since, options.until)
        return found.last(options.last)


def load(path: str, options: argparse.Namespace) -> Saveable:
    is_asked(options)
    return of(files.opened(path), path, options)
