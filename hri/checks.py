"""Checks of arguments and of sizes, with the messages that every caller shares."""

import operator
import os
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return `value` as an int, if it is an integer from `low` to `high`."""
    span = f"from {low} up" if high is None else f"from {low} to {high}"
    message = f"{name} must be an integer {span}, got {value!r}."
    try:
        number = operator.index(value)
    except TypeError:
        raise (ValueError if isinstance(value, float) else TypeError)(message) from None
    if isinstance(value, bool):
        raise TypeError(message)
    if number < low or (high is not None and number > high):
        raise ValueError(message)
    return number


def power_of_two(name: str, value: Any) -> int:
    length = whole(name, value, 2, 2**32)
    if length & (length - 1):
        below = 1 << (length.bit_length() - 1)
        raise ValueError(f"{name} must be a power of two, got {length}. Use {below} or {2 * below}.")
    return length


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def confidence(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, got {value!r}.")
    return float(value)


def brief(value: Any) -> str:
    """A repr that is short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def size_text(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024 or unit == "TiB":
            break
        size /= 1024
    return f"{size:,.1f}".removesuffix(".0") + f" {unit}"


def _container_limits() -> list[int]:
    """The memory limits of this process's control groups and their parents, in either version."""
    groups = [""]
    with suppress(OSError), open("/proc/self/cgroup") as lines:
        for line in lines:
            parts = line.strip().split(":", 2)[-1].split("/")
            groups += ["/".join(parts[:depth]) for depth in range(2, len(parts) + 1)]
    limits = []
    for group in set(groups):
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


def fits_in_memory(what: str, size: int, fix: str) -> None:
    """Refuse now what the system would grant, and then kill the process for using."""
    if size > memory_limit():
        raise MemoryError(
            f"{what} would take {size_text(size)}, and this machine or container has {size_text(memory_limit())}. {fix}"
        )
