"""The output file: checked before the long work, and changed by one command at a time."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext

from hri._storage.atomic import check_replaceable
from hri._storage.reading import looks_like_ours
from hri._storage.saveable import Target
from hri.cli import files
from hri.cli.arguments import UsageError
from hri.cli.locking import locked

_START = 1 << 20  # This much of a file says what it is, even in bzip2, which needs a whole block.


def _is_among(path: str, others: Iterable[str]) -> bool:
    return os.path.exists(path) and any(os.path.exists(other) and os.path.samefile(path, other) for other in others)


def check(
    path: str,
    inputs: Iterable[str],
    replaceable: Callable[[bytes], object] = looks_like_ours,
    kind: str = "an hri file",
) -> None:
    if path in ("-", ""):
        raise UsageError("-o needs the name of a file, and cannot be standard output.")
    try:
        check_replaceable(path)
    except OSError:
        raise UsageError(f"{path} is a folder or a device. Give -o the name of a file.") from None
    if os.path.exists(path):
        if _is_among(path, inputs):
            raise UsageError(f"{path} is also an input, and would be lost. Give -o another name.")
        with open(path, "rb") as file:
            if (start := file.read(_START)) and not replaceable(start):
                raise UsageError(f"{path} exists and is not {kind}. Give -o another name, or remove it first.")
    try:
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}. Give -o a folder that you can write to.") from None


def holds_something(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def check_lock(path: str) -> None:
    """Find out now whether an update will be able to lock its file."""
    with locked(path):
        pass


def save(new: Target, path: str, update: bool) -> Target:
    """Write `new`, or with `update` add it to what the file holds by now. Returns what was written."""
    if not update:
        new.save(path)
        return new
    with locked(path):
        total = new
        if holds_something(path):
            total = files.load(path, type(new), "It was replaced while the input was being read.")
            files.add(total, new, f"{path} is on the left, and the new rows are on the right.")
        total.save(path)
    return total


def locked_if_read(path: str, inputs: Iterable[str]) -> AbstractContextManager[None]:
    """A command whose output is one of its inputs is an update too."""
    return locked(path) if _is_among(path, inputs) else nullcontext()
