"""An array that is computed from a state only if it is needed."""

from collections.abc import Callable
from contextlib import nullcontext

from hri._kernel.dtypes import Float64s
from hri._util.locks import Lock

_NO_LOCK = nullcontext()


class Deferred:
    """`source` is the array, or a function that reads a state under `lock`. That state `get`s it before any change."""

    def __init__(self, source: Float64s | Callable[[], Float64s], lock: Lock = _NO_LOCK) -> None:
        self._source = source
        self._lock = lock

    def get(self) -> Float64s:
        with self._lock:
            if callable(self._source):
                self._source, self._lock = self._source(), _NO_LOCK
            return self._source
