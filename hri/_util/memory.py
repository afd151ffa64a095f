"""Sizes in bytes, and refusing what would not fit in memory."""

import math
import os
import re
from contextlib import suppress
from functools import cache

from hri._util import checks

_POWER_OF_PREFIX = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}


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
def memory_limit() -> int:
    """The memory of this machine, or of this container if that is less."""
    limits = [2**63, *_container_limits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits)


def check_fits(what: str, size: int, fix: str) -> None:
    """Refuse now what the system would grant, and then kill the process for using."""
    if size > memory_limit():
        raise MemoryError(
            f"{what} would take {size_text(size)}, and this machine or container has {size_text(memory_limit())}. {fix}"
        )
