"""The output file: checked before the long work, and changed by one command at a time."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from hri._storage.reading import looks_like_ours
from hri._storage.saveable import Target
from hri.cli import files
from hri.cli.arguments import UsageError


def check(
    path: str,
    inputs: Iterable[str],
    replaceable: Callable[[bytes], object] = looks_like_ours,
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


def save(new: Target, path: str, update: bool) -> Target:
    """Write `new`, or with `update` add it to what the file holds by now. Returns what was written."""
    with locked(path):
        total = new
        if update and holds_something(path):
            total = files.load(path, type(new), "It was replaced while the input was being read.")
            files.add(total, new, f"{path} is on the left, and the new rows are on the right.")
        total.save(path)
    return total
