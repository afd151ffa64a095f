"""The output file: checked before the long work, and changed by one command at a time."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext

from hri._storage.compress import MARK
from hri._storage.files import check_replaceable, file_system, is_url, looks_like_ours
from hri._storage.kinds import Saveable, Target
from hri.cli import files
from hri.cli.arguments import UsageError
from hri.cli.locking import locked

_START = 1 << 20  # This much of a file says what it is, even in bzip2, which needs a whole block.


def _is_among(path: str, others: Iterable[str]) -> bool:
    return os.path.exists(path) and any(os.path.exists(other) and os.path.samefile(path, other) for other in others)


def _check_url(url: str) -> None:
    system, path = file_system(url)
    if system.isfile(path):
        with system.open(path, "rb") as file:
            if (start := file.read(_START)) and not looks_like_ours(start):
                raise UsageError(f"{url} exists and is not an hri file. Give -o another name, or remove it first.")


def check(
    path: str,
    inputs: Iterable[str],
    replaceable: Callable[[bytes], object] = looks_like_ours,
    kind: str = "an hri file",
) -> None:
    if not path or (path == "-" and (sys.stdout is None or sys.stdout.isatty())):
        raise UsageError("-o needs the name of a file, or - with standard output sent to a file or a pipe.")
    if path == "-":
        return
    if is_url(path):
        _check_url(path)
        return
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
    if not files.is_local(path):
        raise UsageError("--update needs a local file, which it can lock. Write a new one, and use hri merge.")
    with locked(path):
        pass


def write(saved: Saveable, path: str, compress: bool) -> None:
    saved.save(sys.stdout.buffer if path == "-" else path, compress)


def _is_compressed(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(len(MARK)) == MARK


def save(new: Target, options: argparse.Namespace) -> Target:
    """Write `new`, or with `--update` add it to what the file holds by now. Returns what was written."""
    path, compress = options.output, options.compress
    if not options.update:
        write(new, path, compress)
        return new
    with locked(path):
        total = new
        if holds_something(path):
            total = files.of_kind(
                files.opened(path), path, type(new), "It was replaced while the input was being read."
            )
            files.add(total, new, f"{path} is on the left, and the new rows are on the right.")
            compress = compress or _is_compressed(path)
        write(total, path, compress)
    return total


def locked_if_read(path: str, inputs: Iterable[str]) -> AbstractContextManager[None]:
    """A command whose output is one of its inputs is an update too."""
    return locked(path) if path != "-" and _is_among(path, inputs) else nullcontext()
