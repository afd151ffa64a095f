"""Changing an object whole, or not at all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Protocol

from hri._util.interrupts import uninterrupted

if TYPE_CHECKING:
    from typing_extensions import Self


class Guarded(Protocol):
    def spoil(self) -> None:
        """Make every later use fail."""


class Transaction:
    """A change that is undone if its `with` block raises. The caller holds the owner's lock.

    Whoever writes first says how to `undo` it. Ctrl-C is special: it keeps the steps that are complete.
    """

    def __init__(self, owner: Guarded) -> None:
        self._owner = owner
        self._undoers: list[Callable[[], object]] = []
        self._between_steps = False

    def undo(self, undoer: Callable[[], object]) -> None:
        """Undoers run last first. Each must cope with a write that has not begun, or has not ended."""
        self._undoers.append(undoer)

    @contextmanager
    def step(self) -> Iterator[None]:
        """A short block, after which the owner is whole."""
        with uninterrupted():
            self._between_steps = False
            yield
            self._between_steps = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        # The undoers refer back to us, and would keep whole states alive until Python next collects cycles.
        if error is None:
            del self._undoers
            return
        if isinstance(error, KeyboardInterrupt) and self._between_steps:
            del self._undoers
            return
        try:
            if isinstance(error, MemoryError):
                _free_locals(traceback)
            with uninterrupted():
                while self._undoers:
                    self._undoers[-1]()
                    self._undoers.pop()
        finally:
            if self._undoers:
                self._owner.spoil()


def _free_locals(traceback: TracebackType | None) -> None:
    """The calls that failed still hold their scratch, and undoing needs room."""
    while traceback:
        with suppress(RuntimeError):  # A frame that is still running cannot be cleared.
            traceback.tb_frame.clear()
        traceback = traceback.tb_next
