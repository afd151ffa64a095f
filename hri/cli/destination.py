"""The output file: checked before the long work, and changed by one command at a time."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import hri
from hri import storage
from hri.cli import output
from hri.cli.arguments import UsageError


def check(
    path: str,
    inputs: Iterable[str],
    replaceable: Callable[[bytes], object] = storage.looks_like_ours,
    kind: str = "an hri file",
) -> None:
    if path in ("-", ""):
        raise UsageError("-o needs the name of a file, and cannot be standard output.")
    if os.path.exists(path):
        if not os.path.isfile(path):
            raise UsageError(f"{path} is a folder or a device. Give -o the name of a file.")
        if any(os.path.exists(other) and os.path.samefile(path, other) for other in inputs):
            raise UsageError(f"{path} is also an input, and would be lost. Give -o another name.")
        with open(path, "rb") as file:
            if (start := file.read(1 << 16)) and not replaceable(start):
                raise UsageError(f"{path} exists and is not {kind}. Give -o another name, or remove it first.")
    try:
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}. Give -o a folder that you can write to.") from None


def holds_something(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


@contextmanager
def locked(path: str) -> Iterator[None]:
    """Wait for other commands that write `path`. The system frees the lock of one that is killed."""
    try:
        import fcntl
    except ImportError:
        yield
        return
    folder, name = os.path.split(os.path.realpath(path))
    lock = os.path.join(folder, f".{name[:60]}.lock")
    while True:
        with open(lock, "ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            try:
                current = os.path.samestat(os.fstat(file.fileno()), os.stat(lock))
            except FileNotFoundError:
                current = False
            if current:  # Otherwise the last holder removed it while we waited.
                try:
                    yield
                finally:
                    with suppress(OSError):
                        os.remove(lock)
                return


def save(target: Any, path: str, update: bool) -> Any:
    """Write `target`, or with `update` add it to what the file holds by now. Returns what was written."""
    with locked(path):
        if update and holds_something(path):
            new, target = target, hri.load(path)
            add(target, new, f"{path} is on the left, and the new rows are on the right.")
        target.save(path)
    return target


def reading_of(target: Any) -> str:
    """What a file's numbers stand for, or "" if that is not known."""
    origin = target._origin
    if "document" in origin:
        return f"a document for each {origin['document']}"
    if "weight" in origin:
        return "counts of rows" if origin["weight"] is None else f"sums of {origin['weight']!r}"
    return ""


def add(total: Any, other: Any, sides: str) -> None:
    if type(total) is not type(other):
        raise hri.IncompatibleError(f"cannot add a sketch and a word space. {sides}")
    left, right = reading_of(total), reading_of(other)
    if left and right and left != right:
        output.warn(f"the sum mixes {left} on the left with {right} on the right. {sides}")
    try:
        total += other
    except (hri.IncompatibleError, OverflowError) as error:
        raise type(error)(f"{error} {sides}") from None
