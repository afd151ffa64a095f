"""Changing an object entirely or not at all, whatever exception or signal comes in between."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from types import FrameType, TracebackType
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from typing_extensions import Self

_HELD = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM") if hasattr(signal, name)]
_Action = ctypes.c_uint64 * 64  # This has room for any system's `struct sigaction`, which is only copied.
_waiting: ContextVar[dict[tuple[Any, ...], None] | None] = ContextVar("waiting", default=None)


@cache
def _c_library() -> ctypes.PyDLL:
    """Its calls keep the GIL. They are short, and getting it back from a busy thread is not."""
    return ctypes.PyDLL(None)


def _restorer_of_c_handler(number: int) -> Callable[[], object]:
    """`signal.signal` also replaces the handler in C, where a library such as Polars may have put its own."""
    if sys.platform == "win32":
        get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
        put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
        handler = get(number)
        return lambda: put(number, handler)
    action, sigaction = _Action(), _c_library().sigaction
    sigaction(number, None, action)
    return lambda: sigaction(number, action, None)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that Python handles until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # The public module makes an enum of each result, which takes ten times as long as the call.
    handlers = {number: handler for number in _HELD if callable(handler := _signal.getsignal(number))}
    held: dict[int, FrameType | None] = {}
    try:
        with ExitStack() as restore:
            for number, handler in handlers.items():
                restore.callback(_restorer_of_c_handler(int(number)))
                restore.callback(_signal.signal, number, handler)
                _signal.signal(number, held.__setitem__)
            yield
    finally:
        for number, frame in held.items():
            handlers[number](number, frame)


class Guarded(Protocol):
    def spoil(self) -> None:
        """Make every later use fail."""


class Transaction:
    """A change that is undone if its `with` block raises. The caller holds the owner's lock.

    Whoever writes first says how to `undo` it. Ctrl-C is special: it keeps the `atomic` blocks that are complete.
    """

    def __init__(self, owner: Guarded) -> None:
        self._owner = owner
        self._undoers: list[Callable[[], object]] = []
        self._is_consistent = False

    def undo(self, undoer: Callable[[], object]) -> None:
        """Undoers run last first. Each must cope with a write that has not begun, or has not ended."""
        self._undoers.append(undoer)

    @contextmanager
    def atomic(self) -> Iterator[None]:
        """A short block, which no signal interrupts, and after which the owner is consistent."""
        with uninterrupted():
            self._is_consistent = False
            yield
            self._is_consistent = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        # The undoers refer back to us, and would keep whole states alive until Python next collects cycles.
        if error is None:
            del self._undoers
            return
        if isinstance(error, KeyboardInterrupt) and self._is_consistent:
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


@contextmanager
def one_call() -> Iterator[None]:
    """A public call that may make many changes. What is given to `when_complete` waits until it has ended well."""
    if _waiting.get() is not None:
        yield
        return
    waiting: dict[tuple[Any, ...], None] = {}
    token = _waiting.set(waiting)
    try:
        yield
    finally:
        _waiting.reset(token)
    for function, *arguments in waiting:
        function(*arguments)


def when_complete(function: Callable[..., object], *arguments: Hashable) -> None:
    """Call a function once, at the end of the call. A warning that is turned into an error then undoes nothing."""
    if (waiting := _waiting.get()) is None:
        function(*arguments)
    else:
        waiting[(function, *arguments)] = None
