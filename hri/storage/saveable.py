"""Saving and pickling, for any object that can become a record and back."""

import os
from typing import Any

from hri.storage import reading, writing
from hri.storage.record import Record


class Saveable:
    _lock: Any

    def _record(self) -> Record:
        raise NotImplementedError

    def _restore(self, saved: Record) -> Any:
        """Fill an object whose constructor has not run, and return it."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.hri` file for `hri.load`. If that fails, any old file is left whole."""
        with self._lock:
            writing.save(self._record(), path)

    def __getstate__(self) -> bytes:
        with self._lock:
            return writing.to_bytes(self._record())

    def __setstate__(self, data: bytes) -> None:
        reading.from_bytes(data, self._restore)
