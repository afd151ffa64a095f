"""Checks of arguments and of optional dependencies, with the messages that every caller shares."""

import operator
from collections.abc import Collection
from importlib import import_module
from types import ModuleType
from typing import TypeVar

Choice = TypeVar("Choice")


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int, if it is an integer from `low` to `high`."""
    if isinstance(value, float):
        raise ValueError(_not_an_integer(name, value, low, high))
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(_not_an_integer(name, value, low, high))
    try:
        number = operator.index(value)
    except TypeError:  # An array has the method, whatever it holds.
        raise TypeError(_not_an_integer(name, value, low, high)) from None
    if number < low or (high is not None and number > high):
        raise ValueError(_not_an_integer(name, value, low, high))
    return number


def _not_an_integer(name: str, value: object, low: int, high: int | None) -> str:
    span = f"from {low} up" if high is None else f"from {low} to {high}"
    return f"{name} must be an integer {span}, got {value!r}."


def power_of_two(name: str, value: object) -> int:
    length = integer(name, value, 2, 2**32)
    if length.bit_count() > 1:
        below = 1 << (length.bit_length() - 1)
        raise ValueError(f"{name} must be a power of two, got {length}. Use {below} or {2 * below}.")
    return length


def one_of(name: str, value: Choice, choices: Collection[object]) -> Choice:
    if value not in list(choices):  # Unlike a set or a dict, a list can be asked about an unhashable value.
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def confidence(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, got {value!r}.")
    return float(value)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported. "
            f"Install the '{extra}' extra: pip install 'hashed-random-indexing[{extra}]'."
        ) from error
