"""Finding the cells for a call's keys, and room for the labels that it brings."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from hri import _kernel
from hri._hashing.axis import ExactAxis
from hri._hashing.labels import LabelTable
from hri._ingest.batches import BatchCodes
from hri._ingest.elements import Elements
from hri._sketch.state import State
from hri._util.arrays import steps
from hri._util.types import PlainKey


@dataclass(frozen=True)
class _NewLabels:
    """What a growing axis gains, in the order of `first_rows`: the row where each key first stands."""

    table: LabelTable
    old_length: int
    first_rows: list[int]
    codes: list[int]
    keys: list[PlainKey]


class Placement:
    """A call's located `columns`. The state has room for the new labels, but gets them only from `name_rows`."""

    def __init__(self, state: State, elements: Elements) -> None:
        self.state = state
        self.columns = list(elements.codes)
        self._new: list[_NewLabels] = []
        shape = list(state.shape)
        for way, axis in enumerate(state.axes):
            if isinstance(axis, ExactAxis):
                shape[way] += self._place(elements, way, axis)
        state.reserve(shape)

    def _place(self, elements: Elements, way: int, axis: ExactAxis) -> int:
        """Turn one axis's codes into positions, and return how many labels are new."""
        codes = elements.codes[way]
        positions = np.empty(len(codes), np.uint32)
        new_numbers: dict[int, int] = {}  # This numbers the new codes from 0.
        first_rows: list[int] = []
        for rows in steps(len(codes)):
            found = self.state.locate(elements, way, rows).view(np.int64)
            unseen = np.flatnonzero(found < 0)
            if len(unseen):
                unseen_codes = codes[rows][unseen]
                firsts, ids = _kernel.factorize([unseen_codes])
                distinct = unseen_codes[firsts].tolist()
                numbers = np.array([new_numbers.setdefault(code, len(new_numbers)) for code in distinct])
                first_met_here = numbers >= len(first_rows)
                first_rows += (rows.start + unseen[firsts[first_met_here]]).tolist()
                found[unseen] = axis.length + numbers[ids]
            positions[rows] = found
        self.columns[way] = BatchCodes(positions)
        if new_numbers:
            keys = elements.batches[way].keys(np.array(first_rows))
            self._new.append(_NewLabels(axis.table, axis.length, first_rows, list(new_numbers), keys))
        return len(new_numbers)

    def name_rows(self, stop: int | None) -> None:
        """Give each growing axis the labels of the rows before `stop`, or of all of them, and no others."""
        for new in self._new:
            count = len(new.codes) if stop is None else bisect_left(new.first_rows, stop)
            new.table.truncate(new.old_length + count)
            lacking = slice(len(new.table) - new.old_length, count)
            new.table.extend(new.codes[lacking], new.keys[lacking])
