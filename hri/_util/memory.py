"""Sizes in bytes, and refusing what would not fit in memory."""

import errno
import math
import mmap
import os
import re
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import TypeVar, cast

import numpy as np

from hri._util import checks
from hri._util.typing import Array, Uint8s

if sys.platform == "win32":
    _FLAG_OF_LIMIT: dict[int, str] = {}
else:
    import resource

    _FLAG_OF_LIMIT = {resource.RLIMIT_AS: "-v", resource.RLIMIT_DATA: "-d"}

Function = TypeVar("Function", bound=Callable[..., object])
_POWER_OF_PREFIX = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SMALL = 2**20  # Less than this is not worth a look at the process's limits.


def bytes_in(memory: float | str) -> int:
    """The bytes that a number, or a text such as `"8MB"` or `"8MiB"`, stands for."""
    if isinstance(memory, float) and memory < math.inf:
        memory = int(memory)
    if not isinstance(memory, str):
        return checks.integer("memory", memory, 1)
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", memory.lower())
    if not match:
        raise ValueError(f"memory must be a number of bytes, or text such as '8MB' or '8MiB', got {memory!r}.")
    number, prefix, binary = match.groups()
    base = 1024 if binary else 1000
    return int(float(number) * base ** _POWER_OF_PREFIX[prefix])


def size_text(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024 or unit == "TiB":
            break
        size /= 1024
    return f"{size:,.1f}".removesuffix(".0") + f" {unit}"


def forget_pages(array: Array) -> None:
    """If an array lies in a file that is mapped to be read, let go of what has been read. It comes back when needed."""
    if array.flags.writeable:
        return
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with suppress(OSError):  # Locked pages stay.
            owner.madvise(mmap.MADV_DONTNEED)


def _container_limits() -> list[int]:
    """The memory limits of this process's control groups and their parents, in either version."""
    groups = {""}
    with suppress(OSError), open("/proc/self/cgroup") as lines:
        for line in lines:
            folders = line.strip().split(":", 2)[-1].split("/")
            groups.update("/".join(folders[:depth]) for depth in range(2, len(folders) + 1))
    limits = []
    for group in groups:
        for path in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError), open(f"/sys/fs/cgroup{path}") as file:
                limits.append(int(file.read()))
    return limits


@cache
def _machine_limit() -> int:
    """The memory of this machine, or of this container if that is less."""
    limits = [2**63, *_container_limits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits)


def process_limits() -> dict[str, int]:
    """The limits on memory that `ulimit` has set, by its flag for each. A process may change them as it runs."""
    limits = {flag: resource.getrlimit(kind)[0] for kind, flag in _FLAG_OF_LIMIT.items()}
    return {flag: limit for flag, limit in limits.items() if limit != resource.RLIM_INFINITY}


def memory_limit() -> int:
    """The most memory that this process could have."""
    return min([_machine_limit(), *process_limits().values()])


def _refusal(what: str, size: str, fix: str) -> MemoryError:
    limits = " and ".join(f"ulimit {flag} is {size_text(limit)}" for flag, limit in process_limits().items())
    if not limits:
        return MemoryError(f"{what} would take {size} than the system can give now. {fix}")
    fix = f"Raise the limit, or {fix[:1].lower()}{fix[1:]}"
    return MemoryError(f"{what} would take {size} than this process has left, since {limits}. {fix}")


def check_fits(what: str, size: int, fix: str, held: int = 0) -> None:
    """Refuse now what the system would refuse later, or would grant and then kill the process for using.

    `held` is the part of `size` that the process has already.
    """
    if size > (limit := _machine_limit()):
        raise MemoryError(
            f"{what} would take {size_text(size)}, and this machine or container has {size_text(limit)}. {fix}"
        )
    if size - held >= _SMALL and process_limits():
        try:
            np.empty(size - held, np.uint8)  # Only the system knows how much is left. No page is touched.
        except MemoryError:
            raise _refusal(what, f"{size_text(size)}, which is more", fix) from None


class Buffers:
    """Arrays of bytes, all of one size, whose memory is used again once nothing refers to it. Threads may share them.

    The allocator would keep such memory for each thread apart, or give it back and have every page fault anew.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._free: list[memoryview] = []
        # glibc gives memory back once twice the largest block that it has freed lies unused. This raises that mark,
        # so that the smaller things that come and go with each buffer do not fault their pages in anew either.
        np.empty(2**21, np.uint8)

    def take(self) -> Uint8s:
        try:
            memory = self._free.pop()
        except IndexError:
            memory = np.empty(self._size, np.uint8).data
        array = np.frombuffer(memory, np.uint8)  # Every view of it keeps it alive.
        weakref.finalize(array, self._free.append, memory)
        return array


def is_bare_refusal(error: Exception) -> bool:
    """Whether this is the system's refusal of memory in the words of Python or a library, which name no fix."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError) and " would take " not in str(error)


def refusal(what: str, fix: str, bare: Exception) -> MemoryError:
    """The error to raise in place of a bare refusal. It keeps the notes, which say how many rows went in."""
    return MemoryError(" ".join([str(_refusal(what, "more memory", fix)), *getattr(bare, "__notes__", ())]))


def explaining(what: str, fix: str) -> Callable[[Function], Function]:
    """Make a function name the cause and the fix if it is refused memory that it did not ask for beforehand."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def explained(*arguments: object, **options: object) -> object:
            try:
                return function(*arguments, **options)
            except (MemoryError, OSError) as error:
                if not is_bare_refusal(error):
                    raise
                raise refusal(what, fix, error) from error

        return cast(Function, explained)

    return decorate
