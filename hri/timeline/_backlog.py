"""Rows that wait for their steps to be opened, in a compact form that shares no memory with the caller's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hri._input.columns import ArrayColumn, Codes, Column
from hri._input.rows import Rows
from hri._sketch.heavy import NameColumn
from hri._util.arrays import peak
from hri._util.typing import Indices, Int64s

_BYTES_A_CALL = 2048  # This is about what Python and NumPy take for a run of rows, however short.


class LateRows(NamedTuple):
    """Checked rows, and the number of each one's step."""

    rows: Rows
    numbers: Indices

    @classmethod
    def of(cls, rows: Rows, chosen: Indices, numbers: Int64s, with_keys: bool) -> LateRows:
        """Where only cells will need the keys, their codes stand for them, since an integer is its own code."""
        codes = [Codes(each.take(chosen)[:], nesting=each.nesting) for each in rows.codes]
        columns: list[Column] = [
            NameColumn.of(column.take(chosen).items()) if with_keys else ArrayColumn(each[:])
            for column, each in zip(rows.columns, codes, strict=True)
        ]
        narrow = numbers.astype(np.int32) if peak(numbers) < 2**31 else numbers
        return cls(Rows(columns, codes, rows.coders, rows.weights_at(chosen).copy()), narrow)

    @classmethod
    def joined(cls, parts: list[LateRows]) -> LateRows:
        runs = [part.rows for part in parts]
        codes = [Codes.joined(pieces) for pieces in zip(*(rows.codes for rows in runs), strict=True)]
        columns: list[Column] = [
            NameColumn.joined(pieces) if isinstance(pieces[0], NameColumn) else ArrayColumn(each[:])
            for *pieces, each in zip(*(rows.columns for rows in runs), codes, strict=True)
        ]
        weights = runs[0].weights
        if any(len(rows.weights) > 1 or rows.weights[0] != weights[0] for rows in runs):
            weights = np.concatenate([np.broadcast_to(rows.weights, len(rows)) for rows in runs])
        return cls(Rows(columns, codes, runs[0].coders, weights), np.concatenate([part.numbers for part in parts]))

    @property
    def nbytes(self) -> int:
        names = sum(column.nbytes for column in self.rows.columns if isinstance(column, NameColumn))
        codes = 8 * len(self.rows) * len(self.rows.codes)
        return _BYTES_A_CALL + names + self.numbers.nbytes + self.rows.weights.nbytes + codes

    def by_step(self) -> Iterator[tuple[int, Indices]]:
        """Each step's number, and its rows in the order in which they came."""
        order = np.argsort(self.numbers, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(self.numbers[order])) + 1):
            yield int(self.numbers[chosen[0]]), chosen
