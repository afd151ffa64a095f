"""The classes of a supervised fit, read alongside the rows."""

from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from hri._input.batches import as_column, is_stream
from hri._input.columns import ListColumn
from hri._input.keys import XXH3, is_missing
from hri._util.messages import BAD_VALUE, brief, fault_in
from hri._util.typing import Uint64s

_USE_IDF = "Pass classes, such as bins of the values, or use weighting='idf'."


def _codes(labels: list[object], first: int) -> Uint64s:
    try:
        return ListColumn(labels).codes(XXH3)[:]
    except BAD_VALUE as error:
        label, row = labels[fault_in(error).row or 0], first + (fault_in(error).row or 0)
    if is_missing(label):
        raise ValueError(f"y has a missing value ({label}) in row {row}. Drop such rows.")
    kind = "continuous" if isinstance(label, float | np.floating) else type(label).__name__
    raise ValueError(f"Unknown label type: {kind}. Row {row} of y is {brief(label)}, which is no class. {_USE_IDF}")


class ClassStream:
    """Labels that are in memory are all checked at once, before any row is counted."""

    def __init__(self, y: object, owner: str, rows: int) -> None:
        """`rows` is how many X has, or 0 if that is not known."""
        if y is None:
            raise ValueError(f"{owner} requires y to be passed, but the target y is None. Call fit(X, y).")
        if hasattr(y, "__array__") and (len(getattr(y, "shape", ())) != 1 or not isinstance(y, Iterable)):
            y = np.asarray(y)
            y = y[:, 0] if y.shape[1:] == (1,) else y
        if isinstance(y, str | Mapping | set) or not isinstance(y, Iterable) or len(getattr(y, "shape", (0,))) != 1:
            raise ValueError(f"y must have one class for each row, got {brief(y)}.")
        self._done = 0
        self._stream = iter(y) if is_stream(y) else None
        self._held = np.zeros(0, np.uint64) if self._stream else _codes(as_column(y).items(), 0)
        if self._stream is None and rows and rows != len(self._held):
            raise ValueError(f"X has {rows:,} rows, and y has {len(self._held):,}. Give one class for each row.")

    def take(self, count: int) -> Uint64s:
        first, self._done = self._done, self._done + count
        codes = (
            self._held[first : self._done] if self._stream is None else _codes(list(islice(self._stream, count)), first)
        )
        if len(codes) < count:
            raise ValueError(f"y ends after {first + len(codes):,} rows, and X has more. Give one class for each row.")
        return codes

    def check_ended(self) -> None:
        if self._done < len(self._held) or list(islice(self._stream or (), 1)):
            raise ValueError(f"X ends after {self._done:,} rows, and y has more. Give one class for each row.")
