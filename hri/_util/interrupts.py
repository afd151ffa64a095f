"""Keeping Ctrl-C, and other signals whose handlers may raise, out of the short steps that must happen whole."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import FrameType

_HELD = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]
_Action = ctypes.c_uint64 * 64  # This has room for any system's `struct sigaction`, which is only copied.


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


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
    handlers = {number: handler for number in _HELD if callable(handler := signal.getsignal(number))}
    held: dict[int, FrameType | None] = {}
    try:
        with ExitStack() as restore:
            for number, handler in handlers.items():
                restore.callback(_restorer_of_c_handler(int(number)))
                restore.callback(signal.signal, number, handler)
                signal.signal(number, held.__setitem__)
            yield
    finally:
        for number, frame in held.items():
            handlers[number](number, frame)
