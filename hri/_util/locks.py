"""Holding the locks of two objects without deadlock."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

Lock: TypeAlias = AbstractContextManager[object]


@contextmanager
def both(left: Lock, right: Lock) -> Iterator[None]:
    """Take two re-entrant locks in an order that every thread agrees on."""
    first, second = sorted((left, right), key=id)
    with first, second:
        yield
