"""Adding elements to a state and reading them back, in batches or one at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import reduce
from itertools import islice

import numpy as np

from hri._kernel.common import DECLINED, MOST_DRIFT, NONZEROS, drift_of, overlap, signs
from hri._kernel.fallback.hashing import positions_by_trit
from hri._kernel.fallback.heavy import HeavyKeys, Namer
from hri._kernel.hashes import MASK, HashBytes, code_of_bytes, utf8
from hri._util.typing import Array, DType, Float64s, Indices, Uint64s

_CELLS_AT_ONCE = 2**16


class Grid:
    """A contiguous array of cells, and the params of each of its axes.

    `columns` holds an array of codes for each axis. `drift` sums the noticeable roundings of float32
    cells, each as a share of its cell, over the cells of one element.
    """

    def __init__(self, cells: Array, axis_params: Sequence[Uint64s]) -> None:
        self._cells, self._axis_params = cells, axis_params
        self._signs = reduce(np.multiply.outer, [signs(int(params[NONZEROS])) for params in axis_params]).ravel()
        self._overlap = overlap(axis_params)
        self.drift = 0.0

    def _touched(self, columns: list[Uint64s]) -> Iterator[tuple[slice, Indices]]:
        """For a few elements at a time (columns), the flat index of every cell that they touch (rows)."""
        step = max(1, _CELLS_AT_ONCE // len(self._signs))
        for start in range(0, len(columns[0]), step):
            rows = slice(start, start + step)
            flat = positions_by_trit(self._axis_params[0], columns[0][rows]).astype(np.intp)
            for axis_index in range(1, len(columns)):
                along = positions_by_trit(self._axis_params[axis_index], columns[axis_index][rows])
                flat = (flat[:, None] * self._cells.shape[axis_index] + along).reshape(-1, along.shape[1])
            yield rows, flat

    def scatter(self, columns: list[Uint64s], weights: Array, slab: int, slabs: int) -> bool:
        """Add elements. Return whether a cell may have left its type's exact range on the way, or has drifted.

        Integers wrap, so that adding the negated weights undoes a call. Weights are int64 for
        integer cells and float64 otherwise; a lone one stands for all. With two axes or more,
        only one of `slabs` equal parts of the first is written. A call that raises has added nothing.
        """
        cells = self._cells.reshape(-1)
        strained, done = False, 0
        try:
            for number, (flat, values, weight) in enumerate(self._updates(columns, weights, slab, slabs), 1):
                strained |= self._may_leave_range(flat, values, weight)
                self.drift += self._drift_of(flat, values)
                np.add.at(cells, flat, _as_cells(values, cells.dtype))
                done = number
            return strained or abs(self.drift) > MOST_DRIFT
        except BaseException:
            for flat, values, _ in islice(self._updates(columns, weights, slab, slabs), done):
                np.add.at(cells, flat, _as_cells(-values, cells.dtype))
            raise

    def _updates(
        self, columns: list[Uint64s], weights: Array, slab: int, slabs: int
    ) -> Iterator[tuple[Indices, Array, float]]:
        """For a few elements at a time: the cells, what each gains, and the sum of the weights' sizes."""
        stride = self._cells.size // len(self._cells)
        low, high = (len(self._cells) * edge // slabs * stride for edge in (slab, slab + 1))
        for rows, flat in self._touched(columns):
            amounts = np.broadcast_to(weights, len(columns[0]))[rows]
            values = np.multiply.outer(self._signs.astype(weights.dtype), amounts)
            if slabs > 1:
                values = values * ((low <= flat) & (flat < high))
            yield flat.ravel(), values.ravel(), np.abs(amounts, dtype=float).sum()

    def _drift_of(self, flat: Indices, values: Array) -> float:
        """What these updates would add to `drift`."""
        if self._cells.dtype != np.float32 or not (values % 1).any():
            return 0.0
        touched, cell = np.unique(flat, return_inverse=True)
        rounded = self._cells.reshape(-1)[touched]
        exact = rounded.astype(np.float64) + np.bincount(cell, values)
        np.add.at(rounded, cell, values)
        return drift_of(rounded, exact, np.bincount(cell, np.abs(values))) / len(self._signs)

    def _may_leave_range(self, flat: Indices, values: Array, weight: float) -> bool:
        if self._cells.dtype == np.float64:
            return False
        limit = 2**24 if self._cells.dtype == np.float32 else min(np.iinfo(self._cells.dtype).max, 2**62)
        before = self._cells.reshape(-1).take(flat).astype(float)
        if np.abs(before).max() + weight * self._overlap <= limit:
            return False
        if weight * self._overlap > 2**52:  # The sums below would be rounded.
            return True
        # Integers are exact modulo their range, so only their final values matter.
        _, cell = np.unique(flat, return_inverse=True)
        return bool(np.abs(before + np.bincount(cell, values)[cell]).max() > limit)

    def gather(self, columns: list[Uint64s], median: bool) -> Float64s:
        """The mean or the median of each element's signed cells."""
        result = np.empty(len(columns[0]))
        for rows, flat in self._touched(columns):
            values = self._cells.reshape(-1).take(flat.T) * self._signs.astype(float)
            result[rows] = _row_medians(values) if median else _row_means(values)
        return result + 0.0  # This turns −0.0 into 0.0.


def _as_cells(values: Array, dtype: DType) -> Array:
    """Only like types have a fast loop, but float32 must not round a weight before it is added."""
    with np.errstate(over="ignore"):
        narrow = values.astype(dtype, copy=False)
    return narrow if dtype != np.float32 or (narrow == values).all() else values


def _row_medians(values: Float64s) -> Float64s:
    count = values.shape[1]
    values.sort(axis=1)
    return values[:, (count - 1) // 2] / 2 + values[:, count // 2] / 2


def _row_means(values: Float64s) -> Float64s:
    count = values.shape[1]
    # The sum is measured from the first cell, so that equal cells give exactly their value.
    with np.errstate(over="ignore", invalid="ignore"):
        first = values[:, 0]
        rest = (values - first[:, None]).sum(axis=1)
        means = np.where(rest, (rest + count * first) / count, first)
    return means if np.isfinite(means).all() else (values / count).sum(axis=1)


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

    Calls decline until their owner, who holds the lock, sets `may_add` or `may_read`. `rows_added` counts the adds
    that went in, so that a caller whom Ctrl-C robbed of an outcome can still tell.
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
        self.rows_added = 0

    def track(self, gains: HeavyKeys | None, losses: HeavyKeys | None, name_of_other: Namer | None) -> None:
        """Also add each weight's size to one of these, by its sign. With a way to name keys, decline if that is None.

        An element of several axes has their codes chained from `ELEMENT_START`.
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

    def add(self, keys: tuple[object, ...], weight: object) -> int:
        """`scatter` one element, add its weight to `total[0]`, and return one of the outcomes.

        It declines whatever needs a check or would wrap. In Python a signal could fall between the
        two updates, so the fallback declines every call.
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


class SingleCounts:
    """A counter's `heavy` keys and `total`, and calls on one key, which take the lock themselves."""

    def __init__(self, heavy: HeavyKeys | None, hash_bytes: HashBytes, name_of_other: Namer, lock: CountedLock) -> None:
        self.heavy, self.total = heavy, 0

    def add(self, key: object, weight: object) -> int | None:
        """Add to `heavy` and `total`, and return the key's upper bound, or None if anything needs a check.

        The fallback declines every call, as that of `SingleCalls` does.
        """
        return None

    def read(self, key: object) -> tuple[int, int, float] | None:
        """`HeavyKeys.read` for one key, or None if that needs a check or the lock."""
        return None
