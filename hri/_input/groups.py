"""How the axes of a sketch map to the columns of a table, on the way in and on the way out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from hri._input.columns import Column, CombinedColumn
from hri._input.rows import Rows, encode

if TYPE_CHECKING:
    from hri.axes import Axis
    from hri.counter import Counter
    from hri.sketch import Sketch


@dataclass(frozen=True)
class ColumnGroups:
    """For each axis, the names of the columns that it combines."""

    groups: list[list[str]]

    @classmethod
    def of(cls, counts: Sketch | Counter) -> ColumnGroups:
        axes, origin = counts._state.axes, counts._state.origin
        names = [axis.name or origin.get("keys", f"axis{number}") for number, axis in enumerate(axes)]
        undivided = origin.get("undivided", [])
        return cls([[name] if name in undivided else name.split("+") for name in names])

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group]

    @property
    def are_nameless(self) -> bool:
        return self.names == [f"axis{number}" for number in range(len(self.groups))]

    def by_axis(self, columns: Sequence[Column]) -> list[Any]:
        """A batch for each axis, from a column for each name."""
        rest = iter(columns)
        return [
            next(rest) if len(group) == 1 else CombinedColumn(list(islice(rest, len(group)))) for group in self.groups
        ]

    def encoded(self, axes: Sequence[Axis], integral: bool, rows: Rows) -> Rows:
        """A reader's rows, which have a column for each name, made ready for these axes."""
        keys = encode(axes, self.by_axis(rows.columns))
        weights = rows.weights.astype(np.int64 if integral else np.float64, copy=False)
        return Rows(keys.columns, keys.codes, keys.coders, weights, times=rows.times, skipped=rows.skipped)

    def by_column(self, keys: Sequence[object]) -> list[object]:
        """The cells that show an element. A key that does not have its axis's parts stays in the first."""
        cells: list[object] = []
        for group, key in zip(self.groups, keys, strict=True):
            if len(group) > 1 and isinstance(key, tuple) and len(key) == len(group):
                cells += key
            else:
                cells += [key] + [""] * (len(group) - 1)
        return cells
