"""Reading an input that may go silent, without holding back what has come, and with pauses for checkpoints."""

import select
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, Queue
from typing import IO, Protocol

from hri._readers.report import InputError

_LINGER = 0.05  # A piece waits so many seconds for more bytes, and a silent pipe is looked at as often.
_LINGER_WHEN_STOPPING = 0.25  # On a busy machine, the thread may not yet have read what is in the pipe.
_LONGEST_DRAIN = 2.0
_READ_SIZE = 1 << 16
_READS_AHEAD = 16


class Checkpointer(Protocol):
    """What a reader pauses for. Reading with one is *live*: rows are handed over as they come."""

    @property
    def is_stopping(self) -> bool: ...

    def tick(self) -> None:
        """Save if it is time. This is called between pieces, and often while none comes."""


class ReadingStopped(InputError):
    """Reading ended because it was asked to. A row that had not ended is left out.

    It travels as a fault does, since every reader hands over the rows before one.
    """


def pause(checkpointer: Checkpointer | None) -> None:
    """Allow a checkpoint, or a stop. Every whole row so far must have been handed over."""
    if checkpointer:
        checkpointer.tick()
        if checkpointer.is_stopping:
            raise ReadingStopped("stopped")


def reader_of(file: IO[bytes], is_regular: bool, checkpointer: Checkpointer | None) -> Callable[[int], bytes]:
    """A function that reads about so many bytes, or if live as many as have come. Nothing means the end."""
    if checkpointer and not is_regular:
        return _LivePipe(file, checkpointer).read
    return partial(_read, file, checkpointer)


def _read(file: IO[bytes], checkpointer: Checkpointer | None, size: int) -> bytes:
    pause(checkpointer)
    while (data := file.read(size)) is None:  # A pipe that was set not to block does so while its writer pauses.
        select.select([file], [], [])
    return data


class _LivePipe:
    """Reads what has come. A thread does the waiting, since not every system can wait on a pipe with a time limit."""

    def __init__(self, file: IO[bytes], checkpointer: Checkpointer) -> None:
        self._checkpointer = checkpointer
        self._arrived: Queue[bytes | OSError] = Queue(_READS_AHEAD)
        self._end: bytes | OSError | None = None
        self._drain_ends: float | None = None
        # A buffered file has a lock, which Python would wait for as it exits.
        threading.Thread(target=self._feed, args=(getattr(file, "raw", file),), daemon=True).start()

    def _feed(self, file: IO[bytes]) -> None:
        try:
            while data := _read(file, None, _READ_SIZE):
                self._arrived.put(data)
            self._arrived.put(b"")
        except OSError as error:
            self._arrived.put(error)
        except ValueError:  # The reader has closed the file, and wants no more.
            pass

    def _gather(self, size: int) -> bytes:
        data = bytearray()
        deadline = time.monotonic() + (_LINGER if self._drain_ends is None else _LINGER_WHEN_STOPPING)
        with suppress(Empty):
            while self._end is None and len(data) < size:
                piece = self._arrived.get(timeout=max(0, deadline - time.monotonic()))
                if isinstance(piece, bytes) and piece:
                    data += piece
                else:
                    self._end = piece
        return bytes(data)

    def read(self, size: int) -> bytes:
        while True:
            self._checkpointer.tick()
            if self._checkpointer.is_stopping and self._drain_ends is None:
                self._drain_ends = time.monotonic() + _LONGEST_DRAIN
            # What was written before the stop is still read, but a writer that never pauses cannot delay it for long.
            is_overdue = self._drain_ends is not None and time.monotonic() > self._drain_ends
            if not is_overdue and (data := self._gather(size)):
                return data
            if isinstance(self._end, OSError):
                raise self._end
            # Ctrl-C also ends the writer, perhaps in the middle of a row, so that is no true end.
            if self._drain_ends is not None or (self._end is not None and self._checkpointer.is_stopping):
                raise ReadingStopped("stopped")
            if self._end is not None:
                return b""
