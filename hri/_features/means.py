"""Target encoding with no vocabulary: each category's count and its sums of `y`, in cells that all categories share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hri import _kernel
from hri._features.inputs import TypedColumn, category_key, is_several
from hri._features.sums import FIRST_COLUMN, Sums, move_origin
from hri._features.targets import CONTINUOUS, Targets
from hri._input.columns import Column, ListColumn
from hri._input.keys import XXH3
from hri._util.messages import BAD_VALUE, brief
from hri._util.typing import Array, Float64s, Indices, Int32s, Uint64s

_HASHES = 2
_MISSING = XXH3.code(("missing", "category"))
_MOST_CLASSES = 1000


def category_codes(column: TypedColumn) -> Uint64s:
    """A missing value is a category of its own, and a value that is no key, such as 1.5, counts as its text."""
    values = column.values
    try:
        return values.codes(XXH3)[:]
    except BAD_VALUE:
        codes, rows = np.full(len(values), _MISSING, np.uint64), np.flatnonzero(~values.missing())
    try:
        codes[rows] = values.take(rows).codes(XXH3)[:]
    except BAD_VALUE:
        codes[rows] = _by_text(values.take(rows), rows, column.name).codes(XXH3)[:]
    return codes


def _by_text(values: Column, rows: Indices, name: object) -> Column:
    keys = []
    for row, value in zip(rows.tolist(), values.items(), strict=True):
        try:
            keys.append(category_key(value, is_asked_for=True))
        except BAD_VALUE as error:
            why = "Give each row one category." if is_several(value) else str(error)
            raise type(error)(
                f"row {row}, column {name!r}: each value of the argument must be a string, a number, a date or "
                f"missing, got {brief(value)}. {why}"
            ) from None
    return ListColumn(keys)


def feature_codes(columns: Sequence[Uint64s], tag: int) -> Uint64s:
    """The codes of a column or a cross. The tag keeps equal values of different ones apart."""
    codes = np.full(len(columns[0]), tag, np.uint64)
    for column in columns:
        codes = _kernel.chain(codes, np.ascontiguousarray(column))
    return codes


class Amounts(NamedTuple):
    """What each of some rows adds to its categories' cells, and from which column on."""

    values: Float64s
    columns: Int32s

    def take(self, rows: Indices | slice) -> Amounts:
        return Amounts(self.values[rows], self.columns if self.columns is FIRST_COLUMN else self.columns[rows])


def _in_order(labels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


@dataclass(eq=False)
class Means:
    """A cell has the weight of each of the `classes`. With none it has Σw and Σwy, and perhaps Σwy², about an `origin`.

    `totals` is one such cell for all the rows.
    """

    sums: Sums
    totals: Float64s
    classes: list[Any] | None
    origin: float = 0.0

    def __post_init__(self) -> None:
        width = self.sums.cells.shape[1]
        if self.totals.shape != (width,) or width not in ((2, 3) if self.classes is None else (len(self.classes),)):
            raise ValueError("the cells do not fit the target")

    @classmethod
    def empty(cls, memory: int, width: int, classes: list[Any] | None, origin: float = 0.0) -> Means:
        """Two columns fill the memory, and more are folded to fit."""
        if width > min(_MOST_CLASSES, memory // 128):
            fix = "Pass target_type='continuous' if y is a score, or else merge rare classes or pass a larger memory."
            raise ValueError(
                f"y has {width:,} classes, and the most here is {min(_MOST_CLASSES, memory // 128):,}. {fix}"
            )
        shift = max(0, (width - 1).bit_length() - 1)
        return cls(Sums.empty(min(memory // 16, 2**32 - 1), shift, _HASHES, width), np.zeros(width), classes, origin)

    @classmethod
    def for_targets(cls, memory: int, targets: Targets, with_squares: bool) -> Means:
        if targets.kind == CONTINUOUS:
            return cls.empty(memory, 2 + with_squares, None, float(targets.values[0]))
        classes = _in_order(targets.column.keys(_kernel.factorize([targets.codes])[0]))
        return cls.empty(memory, len(classes), classes)

    def to_data(self) -> dict[str, Any]:
        return vars(self) | {"sums": self.sums.to_data()}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Means:
        return cls(**{**data, "sums": Sums(**data["sums"])})

    def copy(self) -> Means:
        return replace(self, sums=self.sums.copy())

    def _columns_of(self, codes: Uint64s) -> Int32s:
        """The column of each of some classes, or −1."""
        own = ListColumn(self.classes or []).codes(XXH3)[:]
        order = np.argsort(own)
        columns = order[own.searchsorted(codes, sorter=order).clip(max=len(own) - 1)]
        return np.where(own[columns] == codes, columns, -1).astype(np.int32)

    def has_classes_of(self, targets: Targets) -> bool:
        return self.classes is None or self._columns_of(targets.codes).min(initial=0) >= 0

    def amounts(self, targets: Targets, weights: Float64s) -> Amounts:
        if self.classes is not None:
            return Amounts(weights[:, None], self._columns_of(targets.codes))
        return Amounts(np.vander(targets.values - self.origin, len(self.totals), True) * weights[:, None], FIRST_COLUMN)

    def add(self, features: Iterator[Uint64s], amounts: Amounts) -> None:
        for codes in features:
            self.sums.add(codes, *amounts)
        if self.classes is None:
            self.totals = self.totals + amounts.values.sum(axis=0)
        else:
            self.totals = self.totals + np.bincount(amounts.columns, amounts.values[:, 0], len(self.totals))

    def plus(self, other: Means, memory: int) -> Means:
        if self.classes is None or other.classes is None:
            total, distance = self.copy(), other.origin - self.origin
            total.sums.cells += move_origin(other.sums.cells, distance)
            total.totals = self.totals + move_origin(other.totals, distance)
            return total
        classes = _in_order(list({XXH3.code(label): label for label in [*other.classes, *self.classes]}.values()))
        total = Means.empty(memory, len(classes), classes)
        for part in (self, other):
            columns = total._columns_of(ListColumn(part.classes or []).codes(XXH3)[:])
            total.sums.cells[:, columns] += part.sums.folded(total.sums.shift).cells
            total.totals[columns] += part.totals
        return total

    def _counts_and_sums(self, cells: Float64s) -> tuple[Float64s, Float64s]:
        if self.classes is None:
            return cells[..., :1], cells[..., 1:2]
        return cells @ np.ones((cells.shape[-1], 1)), cells

    def _variances(self, cells: Float64s) -> Float64s:
        counts, sums = self._counts_and_sums(cells)
        counts = np.where(counts > 0, counts, 1)
        return np.maximum((sums if self.classes else cells[..., 2:]) / counts - (sums / counts) ** 2, 0)

    @property
    def prior(self) -> Float64s:
        count, sums = self._counts_and_sums(self.totals)
        return sums / count + self.origin

    def counts(self, codes: Uint64s) -> Float64s:
        return self._counts_and_sums(self.sums.read(codes, len(self.classes or [None])))[0][:, 0]

    def read(self, codes: Uint64s, smooth: float | str) -> tuple[Float64s, Float64s]:
        """Each category's smoothed mean, with a column for each class if there are any, and its count."""
        cells = self.sums.read(codes, len(self.classes or [None]))
        (counts, sums), (count, total) = self._counts_and_sums(cells), self._counts_and_sums(self.totals)
        prior = total / (count if count[0] else 1)
        rows: Array | float = (
            smooth
            if not isinstance(smooth, str)
            else self._variances(cells) / np.maximum(self._variances(self.totals), 1e-300)
        )
        excess = (sums - counts * prior) / np.where(counts > 0, counts + rows, 1)
        return prior + excess + self.origin, counts[:, 0]
