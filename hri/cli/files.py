"""Opening `.hri` files for the commands, and adding what they hold."""

import sys
from collections.abc import Sequence
from typing import TypeVar

import hri
from hri._storage.files import is_url
from hri._storage.kinds import Mergeable, Saveable, Target, noun_of
from hri._util.messages import annotate
from hri.cli import output
from hri.cli.arguments import UsageError

Wanted = TypeVar("Wanted", bound=Saveable)


def wrong_kind(path: str, found: Saveable, instead: str) -> ValueError:
    return ValueError(f"{path} holds {noun_of(found)}. {instead}")


def is_local(path: str) -> bool:
    return path != "-" and not is_url(path)


def check_one_pipe(paths: Sequence[str | None]) -> None:
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once, and - is given twice.")


def opened(path: str, mmap: bool = False) -> Saveable:
    if path != "-":
        return hri.load(path, mmap=mmap)
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- stands for an .hri file on standard input, and none is piped in.")
    return hri.load(sys.stdin.buffer)


def of_kind(found: Saveable, path: str, wanted: type[Wanted], instead: str) -> Wanted:
    """`instead` says what to do with any other kind."""
    if not isinstance(found, wanted):
        raise wrong_kind(path, found, instead)
    return found


def load_to_merge(path: str, mmap: bool = False) -> Mergeable:
    found = opened(path, mmap)
    if not isinstance(found, Mergeable):
        raise wrong_kind(path, found, "Those cannot be added up. Merge what they were made from.")
    return found


def meaning_of(saved: Saveable) -> str:
    """What a file's numbers stand for, or "" if that is not known."""
    origin = saved._state.origin
    if "document" in origin:
        return f"a document for each {origin['document']}" + (", split at white space" if "tokens" in origin else "")
    if "weight" in origin:
        return "counts of rows" if origin["weight"] is None else f"sums of {origin['weight']!r}"
    return ""


def add(total: Target, other: Target, sides: str) -> None:
    """Add in place. `sides` is a sentence that says which file is on which side."""
    if type(total) is not type(other):
        raise hri.IncompatibleError(f"cannot add {noun_of(total)} and {noun_of(other)}. {sides}")
    left, right = meaning_of(total), meaning_of(other)
    if left and right and left != right:
        output.warn(f"the sum mixes {left} on the left with {right} on the right. {sides}")
    try:
        total += other
    except (hri.IncompatibleError, OverflowError) as error:
        annotate(error, sides)
        raise
