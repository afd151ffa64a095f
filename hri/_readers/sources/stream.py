"""A stream that can be looked into before it is read, since a pipe cannot be rewound."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import AnyStr, Generic

from hri._readers.report import Unreadable


class Stream(Generic[AnyStr]):
    """Consecutive pieces of bytes or of text, none of them empty."""

    def __init__(self, pieces: Iterator[AnyStr], empty: AnyStr) -> None:
        self._pieces: Iterator[AnyStr] = filter(None, pieces)
        self._empty: AnyStr = empty
        self._held: deque[AnyStr] = deque()
        self.failure: Unreadable | None = None

    def peek(self, size: int, is_enough: Callable[[AnyStr], bool] | None = None) -> AnyStr:
        """The next `size` items, or fewer if they are enough or all. A failure waits until reading gets that far."""
        held = sum(map(len, self._held))
        try:
            while held < size and not (is_enough and is_enough(self._empty.join(self._held))):
                if not (piece := next(self._pieces, None)):
                    break
                self._held.append(piece)
                held += len(piece)
        except Unreadable as failure:
            self.failure = failure
        return self._empty.join(self._held)[:size]

    def __iter__(self) -> "Stream[AnyStr]":
        return self

    def __next__(self) -> AnyStr:
        if self._held:
            return self._held.popleft()
        if self.failure:
            raise self.failure
        return next(self._pieces)
