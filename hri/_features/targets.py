"""`y` and `sample_weight`, checked and read alongside the rows: as classes, as numbers or as sets of labels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hri._input.batches import as_column, is_stream
from hri._input.columns import ArrayColumn, Column, ListColumn
from hri._input.keys import XXH3, is_missing
from hri._input.rows import check_weights
from hri._input.tensors import as_numpy
from hri._util.messages import BAD_VALUE, brief, fault_in, warn
from hri._util.typing import Float64s, Int64s, Uint64s

CLASSES, CONTINUOUS, MULTILABEL = TARGET_TYPES = ("classes", "continuous", "multilabel")
_NO_LABEL = XXH3.code(("no", "label"))  # Rows with no label tell as much as those of any other.
_LARGEST = 1e100  # Sums of squares must stay finite.
_FEW_CLASSES = 20
_NONE = np.zeros(0, np.uint64)


class Targets(NamedTuple):
    """Those of some rows. Each label has a code, and with several to a row `rows` says whose it is."""

    kind: str
    column: Column
    codes: Uint64s = _NONE
    rows: Int64s | None = None
    values: Float64s = np.zeros(0)

    def take(self, kept: Int64s) -> Targets:
        """Those of some of the rows, in order."""
        if self.rows is not None:
            is_kept = np.isin(self.rows, kept)
            return Targets(
                self.kind, self.column.take(kept), self.codes[is_kept], kept.searchsorted(self.rows[is_kept])
            )
        if self.kind == CONTINUOUS:
            return Targets(self.kind, self.column.take(kept), values=self.values[kept])
        return Targets(self.kind, self.column.take(kept), self.codes[kept])


class _Alongside:
    """Values, one for each row of X, which may come from an iterator."""

    def __init__(self, name: str, values: Any, rows: int) -> None:
        self._name, self.done = name, 0
        self._fix = f"Give one {'class' if name == 'y' else 'weight'} for each row."
        self._stream: Iterator[object] | None = iter(values) if is_stream(values) else None
        self.held = ListColumn([]) if self._stream else as_column(values)
        if self._stream is None and rows and rows != len(self.held):
            raise ValueError(f"X has {rows:,} rows, and {name} has {len(self.held):,}. {self._fix}")

    def take(self, count: int) -> Column:
        first, self.done = self.done, self.done + count
        part = (
            ListColumn(list(islice(self._stream, count))) if self._stream else self.held.take(slice(first, self.done))
        )
        if len(part) < count:
            raise ValueError(f"{self._name} ends after {first + len(part):,} rows, and X has more. {self._fix}")
        return part

    def check_ended(self) -> None:
        if self.done < len(self.held) or list(islice(self._stream or (), 1)):
            raise ValueError(f"X ends after {self.done:,} rows, and {self._name} has more. {self._fix}")


def _is_sequence(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set | frozenset)


def _missing(name: str, value: object, row: int) -> ValueError:
    shown = "NaN" if isinstance(value, float | np.floating) else value
    return ValueError(f"{name} has a missing value ({shown}) in row {row}. Drop such rows.")


def _numbers(name: str, column: Column, first: int, fix: str) -> Float64s:
    try:
        values = check_weights(column, integral=False)
        row = int((np.abs(values) > _LARGEST).argmax()) if np.abs(values).max(initial=0) > _LARGEST else None
    except BAD_VALUE as error:
        row = fault_in(error).row or 0
    if row is None:
        return values
    (value,) = column.take(np.array([row])).items()
    if is_missing(value):
        raise _missing(name, value, first + row)
    raise ValueError(f"row {first + row} of {name} is {brief(value)}, which is no finite number below 1e100. {fix}")


class WeightStream(_Alongside):
    def __init__(self, weights: Any, rows: int) -> None:
        if hasattr(weights := as_numpy(weights), "__array__") and not isinstance(weights, Iterable):
            weights = np.asarray(weights)
        if not _is_sequence(weights) or len(getattr(weights, "shape", (0,))) != 1:
            raise ValueError(f"sample_weight must have one number for each row, got {brief(weights)}.")
        super().__init__("sample_weight", list(weights) if isinstance(weights, tuple) else weights, rows)

    def weights(self, count: int) -> Float64s:
        first = self.done
        return _weights(self.take(count), first)

    def check_held(self) -> None:
        """For an entire fit, which must have some weight."""
        if not _weights(self.held, 0).any():
            raise ValueError("sample_weight is zero in every row. Give some rows a weight above that.")


def _weights(column: Column, first: int) -> Float64s:
    weights = _numbers("sample_weight", column, first, "Mend it, or drop the row.")
    if weights.min(initial=0) < 0:
        row = int((weights < 0).argmax())
        raise ValueError(f"sample_weight is negative in row {first + row}: {weights[row]}. Give weights from 0 up.")
    return weights


def _is_several(value: object) -> bool:
    return isinstance(value, list | set | frozenset) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _labels_of_matrix(matrix: Any) -> list[list[int]]:
    """Each row's labels are the numbers of the columns in which it has a 1."""
    if hasattr(matrix, "tocsr"):
        (matrix := matrix.tocsr(copy=True)).sum_duplicates()
        matrix.eliminate_zeros()
        rows, columns, values = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data
    else:
        rows, columns = np.nonzero(matrix != 0)
        values = matrix[rows, columns]
    if len(wrong := np.flatnonzero(values != 1)):
        raise ValueError(
            f"y has several columns, so it must mark labels with 0 and 1, and row {rows[wrong[0]]} has "
            f"{brief(values[wrong[:1]].tolist()[0])}. Pass one column of classes or numbers, or lists of labels."
        )
    return [part.tolist() for part in np.split(columns, rows.searchsorted(np.arange(1, matrix.shape[0])))][
        : matrix.shape[0]
    ]


def _is_matrix_of_lists(y: object) -> bool:
    """Lists of one length that hold only 0 and 1 are a matrix, as scikit-learn takes them, and not lists of labels."""
    if not isinstance(y, list) or not y or not all(isinstance(row, list | np.ndarray) for row in y):
        return False
    return (
        len(set(map(len, y))) == 1
        and len(y[0]) > 1
        and all(isinstance(value, Real | np.bool_) and value in (0, 1) for row in y for value in row)
    )


class TargetStream(_Alongside):
    """`kind` is what was asked for or fitted before, or else is told from all of `y`, or from a stream's first rows."""

    def __init__(self, y: Any, kind: str | None, owner: str, rows: int) -> None:
        """`rows` is how many X has, or 0 if that is not known."""
        if y is None:
            raise ValueError(f"{owner} requires y to be passed, but the target y is None. Call fit(X, y).")
        y = as_numpy(y)
        is_array = hasattr(y, "__array__") and (len(getattr(y, "shape", ())) != 1 or not isinstance(y, Iterable))
        if (is_array and not np.ma.isMaskedArray(y)) or _is_matrix_of_lists(y):
            y = np.asarray(y)
        shape: tuple[int, ...] = getattr(y, "shape", (0,))
        if len(shape) == 2:
            is_a_column = shape[1] == 1 and kind != MULTILABEL and not hasattr(y, "tocsr")
            if not is_a_column and kind not in (None, MULTILABEL):
                raise ValueError(f"y has {shape[1]} columns, and the target_type is {kind!r}. Pass one column.")
            y = y[:, 0] if is_a_column else _labels_of_matrix(y)
        if not _is_sequence(y) or len(shape) not in (1, 2):
            raise ValueError(f"y must have one class for each row, or one number or list of labels, got {brief(y)}.")
        super().__init__("y", list(y) if isinstance(y, tuple) else y, rows)
        self.kind = kind or (_kind_of(self.held) if len(self.held) else None)

    def targets(self, count: int) -> Targets:
        first, column = self.done, self.take(count)
        if self.kind is None and count:
            self.kind = _kind_of(column)
        if self.kind == CONTINUOUS:
            fix = "For labels, pass target_type='classes' or 'multilabel'."
            return Targets(CONTINUOUS, column, values=_numbers("y", column, first, fix))
        if self.kind != MULTILABEL:
            return Targets(CLASSES, column, _codes(column, first + np.arange(count)))
        lists = column.items()
        for row, labels in enumerate(lists, first):
            if not _is_several(labels) and not isinstance(labels, tuple):
                cause = "a missing value" if is_missing(labels) else brief(labels)
                raise ValueError(
                    f"row {row} of y is {cause}, and the target_type is 'multilabel'. Give a list of labels."
                )
        rows = np.arange(count).repeat([len(labels) for labels in lists])  # type: ignore[arg-type]
        codes = _codes(ListColumn([label for labels in lists for label in labels]), first + rows)  # type: ignore[attr-defined]
        bare = np.flatnonzero(np.bincount(rows, minlength=count) == 0)
        pairs = np.append(rows, bare).astype(np.uint64), np.append(codes, np.full(len(bare), _NO_LABEL, np.uint64))
        distinct = np.unique(np.stack(pairs), axis=1)
        return Targets(MULTILABEL, column, distinct[1], distinct[0].astype(np.int64))


def _kind_of(column: Column) -> str:
    """Whole numbers are classes, as they have always been."""
    if (numbers := column.numbers()) is None:
        values = column.items()
        if any(map(_is_several, values[:1000])):
            return MULTILABEL
        if set(map(type, values)) <= {str, int, bool} or not all(
            isinstance(v, Real) or is_missing(v) or _is_decimal(v) for v in values
        ):
            return CLASSES
        numbers = np.array([value for value in values if not is_missing(value)], float)
    try:
        ArrayColumn(numbers[numbers == numbers]).codes(XXH3)
    except BAD_VALUE:
        return CONTINUOUS
    return CLASSES


def _is_decimal(value: object) -> bool:
    return type(value).__name__ == "Decimal"


def _codes(labels: Column, rows: Int64s) -> Uint64s:
    try:
        return labels.codes(XXH3)[:]
    except BAD_VALUE as error:
        place = fault_in(error).row or 0
    (label,) = labels.take(np.array([place])).items()
    if is_missing(label):
        raise _missing("y", label, rows[place])
    is_number = isinstance(label, float | np.floating)
    other = CONTINUOUS if is_number else MULTILABEL if _is_several(label) else None
    fix = f"Fit with target_type={other!r}." if other else "Pass text or whole numbers."
    kind = "continuous" if is_number else type(label).__name__
    raise ValueError(f"Unknown label type: {kind}. Row {rows[place]} of y is {brief(label)}, which is no class. {fix}")


def are_numbers(targets: Targets) -> bool:
    return targets.kind == CLASSES and all(
        isinstance(label, Real) for label in targets.column.take(slice(0, 1)).items()
    )


def warn_of_scores(before: int, classes: int) -> None:
    """For whole numbers that were taken as classes without being called so, when they first become too many."""
    if before <= _FEW_CLASSES < classes:
        warn(
            f"y has {classes:,} different whole numbers, and each is taken as a class. If they are amounts or scores, "
            "pass target_type='continuous', and otherwise target_type='classes'."
        )
