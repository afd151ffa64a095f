"""From repeated codes to distinct ones."""

import numpy as np

from hri._util.typing import Array, Int32s, Int64s, Uint64s


def factorize(columns: list[Uint64s]) -> tuple[Int32s, Int32s]:
    """Number the distinct rows of up to 8 columns, in order of first appearance.

    Returns the first row of each, and each row's number.
    """
    order = np.lexsort(columns)
    starts_a_run = np.arange(len(order)) == 0
    for column in columns:
        starts_a_run[1:] |= np.diff(column[order]) != 0
    firsts = order[starts_a_run]  # The sort is stable, so each run starts with its earliest row.
    number_of_run = np.argsort(np.argsort(firsts))
    ids = np.empty(len(order), np.int32)
    ids[order] = number_of_run[np.cumsum(starts_a_run) - 1]
    return np.sort(firsts).astype(np.int32), ids


def tally(ids: Int32s, weights: Array, size: int) -> Array:
    """Sum float64 or int64 weights by id. A lone weight stands for all."""
    sums = np.zeros(size, weights.dtype)
    np.add.at(sums, ids, weights[0] if len(weights) == 1 else weights)
    return sums


class Repeats:
    """Sums the weights of equal elements, for up to `capacity` distinct ones. They are int64 if `whole`."""

    def __init__(self, ndim: int, capacity: int, whole: bool) -> None:
        self._capacity = capacity
        self._columns = [np.zeros(0, np.uint64)] * ndim
        self._sums: Array = np.zeros(0, np.int64 if whole else np.float64)
        self._first_rows = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._sums)

    def absorb(self, columns: list[Uint64s], weights: Array, first_row: int) -> int:
        """Take rows until one has no room, and return how many were taken. They are numbered from `first_row`."""
        held, rows = len(self), len(columns[0])
        joined = list(map(np.concatenate, zip(self._columns, columns, strict=True)))
        firsts, ids = factorize(joined)
        end = int(firsts[self._capacity]) if len(firsts) > self._capacity else held + rows
        firsts = firsts[: self._capacity]
        amounts = np.concatenate([self._sums, np.broadcast_to(weights, rows)])
        self._sums = tally(ids[:end], amounts[:end], len(firsts))
        self._columns = [column[firsts] for column in joined]
        self._first_rows = np.append(self._first_rows, first_row - held + firsts[held:].astype(np.int64))
        return end - held

    def drain(self) -> tuple[list[Uint64s], Array, Int64s]:
        """Empty it, and return the distinct elements in order of first appearance, their sums and their first rows."""
        drained = self._columns, self._sums, self._first_rows
        self._columns = [column[:0] for column in self._columns]
        self._sums, self._first_rows = self._sums[:0], self._first_rows[:0]
        return drained
