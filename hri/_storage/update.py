"""Adding to what files hold: updating one under its lock, and merging several."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

from hri._storage.compress import MARK
from hri._storage.files import PathOrWritable, is_url
from hri._storage.kinds import Mergeable, Saveable, Target, load, mixture_of, noun_of
from hri._util import messages
from hri._util.feedback import Advance, UsageError, Warn
from hri._util.messages import annotate
from hri.errors import IncompatibleError

Wanted = TypeVar("Wanted", bound=Saveable)

KEEPS_ITS_DTYPE = "A file keeps its dtype, so count again into a new one."


def wrong_kind(path: str, found: Saveable, instead: str) -> ValueError:
    return ValueError(f"{path} holds {noun_of(found)}. {instead}")


def of_kind(found: Saveable, path: str, wanted: type[Wanted], instead: str) -> Wanted:
    """What a file held, if it is of the kind wanted. `instead` says what to do with any other."""
    if not isinstance(found, wanted):
        raise wrong_kind(path, found, instead)
    return found


def _add(total: Target, other: Target, sides: str, warn: Warn) -> None:
    """Add in place. `sides` is a sentence that says which file is on which side."""
    if type(total) is not type(other):
        raise IncompatibleError(f"cannot add {noun_of(total)} and {noun_of(other)}. {sides}")
    if mixture := mixture_of(total, other):
        warn(f"{mixture} {sides}")
    try:
        total += other
    except (IncompatibleError, OverflowError) as error:
        annotate(error, sides)
        if isinstance(error, OverflowError):
            annotate(error, KEEPS_ITS_DTYPE)
        raise


# Locks


@contextmanager
def locked(path: str) -> Iterator[None]:
    """Make updates of one file wait for each other. The system frees the lock of a process that is killed."""
    folder, name = os.path.split(os.path.realpath(path))
    lock = os.path.join(folder, f".{name[:60]}.lock")
    with ExitStack() as stack:
        try:
            if sys.platform != "win32":
                stack.enter_context(_flocked(lock))
            else:  # Elsewhere the package would leave its file behind, and is slow to import.
                from filelock import FileLock

                stack.enter_context(FileLock(lock))
        except OSError as error:
            raise OSError(
                f"cannot update {path}, since {lock} cannot be locked: {error.strerror}. "
                "Write a new file and use hri merge, or keep the file on a disk that has locks."
            ) from None
        yield


def _open(lock: str) -> int:
    try:
        return os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # Another user made it, and on a local disk it is enough to read it.
        return os.open(lock, os.O_RDONLY)


@contextmanager
def _flocked(lock: str) -> Iterator[None]:
    import fcntl

    while True:
        descriptor, is_ours = _open(lock), False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            with suppress(FileNotFoundError):  # The last holder may have removed it while we waited.
                is_ours = os.path.samestat(os.fstat(descriptor), os.stat(lock))
            if is_ours:
                yield
                return
        finally:
            if is_ours:
                with suppress(OSError):
                    os.remove(lock)
            os.close(descriptor)


# Updating


def holds_something(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _is_compressed(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(len(MARK)) == MARK


def update(path: str, new: Target, compress: bool, warn: Warn, if_another_kind: str) -> Target:
    """Add to what a local file holds by now, if anything, and return the sum. A compressed file stays so."""
    with locked(path):
        total = new
        if holds_something(path):
            total = of_kind(load(path), path, type(new), if_another_kind)
            _add(total, new, f"{path} is on the left, and the new rows are on the right.", warn)
            compress = compress or _is_compressed(path)
        total.save(path, compress)
    return total


def add_to_file(path: PathOrWritable, new: Mergeable, compress: bool) -> None:
    """`save(update=True)`."""
    if not isinstance(path, str | bytes | os.PathLike) or is_url(os.fsdecode(path)):
        raise ValueError(
            "update=True needs the path of a local file, which it can lock. Save a new one, and use hri.merge."
        )
    update(os.fsdecode(path), new, compress, messages.warn, "Save it to another file.")


@dataclass(frozen=True)
class Destination:
    """Where and how a result is saved. An update needs a local path. With no place, nothing is saved."""

    place: PathOrWritable | None
    compress: bool = False
    is_update: bool = False

    def save(self, new: Target, warn: Warn) -> Target:
        """Write or update the file, and return what it then holds."""
        if self.is_update:
            return update(str(self.place), new, self.compress, warn, "It was replaced while the input was being read.")
        if self.place is not None:
            new.save(self.place, self.compress)
        return new

    def save_beside(self, new: Mergeable) -> str:
        """Write a file under a name that no other has, and return that."""
        stem = str(self.place).removesuffix(".hri")
        for number in count(1):
            with suppress(FileExistsError):
                open(path := f"{stem}.unsaved-{number}.hri", "x").close()
                break
        try:
            new.save(path, self.compress)
        except BaseException:
            os.remove(path)
            raise
        return path


# Merging


def is_local(path: str) -> bool:
    return path != "-" and not is_url(path)


def _mergeable(found: Saveable, path: str) -> Mergeable:
    if not isinstance(found, Mergeable):
        raise wrong_kind(path, found, "Those cannot be added up. Merge what they were made from.")
    return found


def _sides(first: str, path: str) -> str:
    return f"{first} is on the left, and {path} on the right."


def _check_specs(paths: Sequence[str], warn: Warn) -> None:
    """Look at every file's spec before any state is read."""
    first = _mergeable(load(paths[0], mmap=True), paths[0])
    seen: dict[tuple[int, int], str] = {}
    for path in paths:
        status = os.stat(path)
        if earlier := seen.get((status.st_dev, status.st_ino)):
            raise UsageError(f"{earlier} and {path} are the same file, which would be counted twice. Give it once.")
        seen[status.st_dev, status.st_ino] = path
        other = _mergeable(load(path, mmap=True), path)
        if other.spec != first.spec:  # Some differences, such as track, do no harm, so a trial decides.
            _add(first.empty_like(), other.empty_like(), f"{path} does not fit. {_sides(paths[0], path)}", warn)


def merge_files(paths: Sequence[str], open_file: Callable[[str], Saveable], warn: Warn, advance: Advance) -> Mergeable:
    """The sum of what some files hold. Only the sum and one of them are in memory at a time."""
    if local_files := list(filter(is_local, paths)):
        _check_specs(local_files, warn)
    first, *others = paths
    total = _mergeable(open_file(first), first)
    for path in others:
        _add(total, _mergeable(open_file(path), path), _sides(first, path), warn)
        advance(1)
    return total
