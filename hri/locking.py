"""Holding the locks of two objects without deadlock."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def both(left: Any, right: Any) -> Iterator[None]:
    """Take two re-entrant locks in an order that every thread agrees on."""
    first, second = sorted((left, right), key=id)
    with first, second:
        yield
