"""Calls on one element, which take the lock themselves."""

from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np

from hri._kernel.mixing import MASK, HashBytes, code_of_bytes, utf8
from hri._kernel.outcomes import DECLINED
from hri._kernel.twin.grid import Grid


class CountedLock:
    """A lock. The compiled one counts its users, so that a call that never lets go of the GIL need seldom take it."""

    def __init__(self, lock: AbstractContextManager[object]) -> None:
        self._lock = lock

    def __enter__(self) -> None:
        self._lock.__enter__()

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._lock.__exit__(None, None, None)


class SingleCalls:
    """Each axis has a hash of bytes and, if it is exact, its `labels`: the position of each code.

    Calls decline until their owner, who holds the lock, sets `may_add` or `may_read`.
    """

    def __init__(
        self,
        grid: Grid,
        hash_functions: Sequence[HashBytes],
        labels: Sequence[Mapping[int, int] | range | None],
        lock: CountedLock,
        total: list[float],
    ) -> None:
        self._grid, self._hash_functions, self._labels, self._lock = grid, hash_functions, labels, lock
        self.may_add = self.may_read = False

    def track(
        self, offer: Callable[..., object] | None, tracked: Container[tuple[int, ...]], floor: float, patience: int
    ) -> None:
        """After an add, call `offer(owner, codes, keys, is_overdue)`, and take the add back if that raises.

        It is only called for an element that is not `tracked` and may be larger than `floor`, or when it
        is overdue, after `patience` adds.
        """

    def codes(self, keys: tuple[object, ...]) -> tuple[int, ...] | None:
        """The codes of an element whose keys need no check, or else None."""
        if len(keys) != len(self._labels):
            return None
        codes = []
        for key, hash_bytes in zip(keys, self._hash_functions, strict=True):
            if isinstance(key, str):
                codes.append(code_of_bytes(utf8(key), hash_bytes))
            elif type(key) is int and -(2**63) <= key < 2**63:
                codes.append(key & MASK)
            else:
                return None
        return tuple(codes)

    def add(self, keys: tuple[object, ...], weight: object, owner: object) -> int:
        """`scatter` one element, add its weight to `total[0]`, and return one of the `outcomes`.

        It declines whatever needs a check or would wrap. In Python a signal could fall between the
        two updates, so the twin declines every call.
        """
        return DECLINED

    def read(self, keys: tuple[object, ...], median: bool) -> float | None:
        """`gather` for one element that has `codes` and a cell, or else None."""
        if (codes := self.codes(keys)) is None:
            return None
        with self._lock:
            pairs = list(zip(codes, self._labels, strict=True))
            if not self.may_read or any(labels is not None and code not in labels for code, labels in pairs):
                return None
            columns = [np.array([code if labels is None else labels[code]], np.uint64) for code, labels in pairs]
            return float(self._grid.gather(columns, median)[0])
