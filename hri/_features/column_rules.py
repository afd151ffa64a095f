"""Which columns or fields are categories and which are numbers, and the keys of categories."""

from __future__ import annotations

import datetime
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, TypeAlias
from uuid import UUID

import numpy as np

from hri._input import frames
from hri._input.keys import XXH3, is_missing
from hri._util.messages import BAD_VALUE, Fault, brief
from hri._util.typing import ColumnName
from hri.combined import Combined

# In a column that is "mixed", each value speaks for itself, so that a row does not depend on its batch.
ColumnKind: TypeAlias = Literal["category", "number", "mixed"]

CATEGORY_TYPES = str | bytes | datetime.date | np.datetime64 | Combined  # A value of these types is no weight.
_SPELLED_AS_TEXT = float | np.floating | Decimal | UUID | datetime.datetime | datetime.time | np.datetime64


@dataclass(frozen=True)
class ColumnRules:
    """`categorical` and `crosses` are the user's, and `kinds` and `names` are what a fit has found.

    With `names`, the input's columns are known by position, and take those names.
    """

    categorical: Sequence[ColumnName] = ()
    crosses: Sequence[Sequence[ColumnName]] = ()
    kinds: Mapping[ColumnName, ColumnKind] = field(default_factory=dict)
    names: Sequence[ColumnName] | None = None

    @classmethod
    def checked(cls, categorical: object, crosses: object) -> ColumnRules:
        groups = [_names("each cross", cross) for cross in _listed("crosses", crosses, "[('a', 'b')]")]
        if short := [group for group in groups if len(set(group)) < max(2, len(group))]:
            raise ValueError(f"a cross needs two or more different columns, got {brief(short[0])}.")
        return cls(_names("categorical", categorical), list(dict.fromkeys(groups)))

    @property
    def asks_for_categories(self) -> bool:
        return bool(self.categorical or self.crosses)


def _listed(name: str, value: object, example: str) -> list[object]:
    if value is None:
        return []
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or iter(value) is value:
        raise TypeError(f"{name} must be a list such as {example}, got {brief(value)}.")
    return list(value)


def _names(name: str, value: object) -> tuple[ColumnName, ...]:
    names = _listed(name, value, "['a', 'b']")
    if strays := [each for each in names if isinstance(each, bool | np.bool_) or not isinstance(each, Hashable)]:
        raise TypeError(f"{name} must hold the names or the numbers of columns, got {brief(strays[0])}.")
    return tuple(names)


def is_several(value: object) -> bool:
    """Whether a cell holds a list of categories."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | set | frozenset) and not isinstance(value, Combined)


def is_category(value: object) -> bool:
    if type(value) is float or type(value) is int:
        return False
    return isinstance(value, CATEGORY_TYPES) or _is_range(value) or is_several(value)


def _is_range(value: object) -> bool:
    return type(value).__name__ in ("Interval", "Period") and frames.library(value) == "pandas"


def category_key(value: object, is_asked_for: bool) -> object:
    """A value that is no key, such as a fraction or a bin of `pd.cut`, counts as its text.

    A time of day does so only if that `is_asked_for`, since nearly every row would have its own.
    """
    if type(value) is str or type(value) is int:
        return value
    try:
        XXH3.code(value)
    except BAD_VALUE:
        if isinstance(value, float | np.floating) and value % 1 == 0:  # It may have lost digits.
            raise
        if not is_asked_for and isinstance(value, datetime.datetime | np.datetime64):
            raise
        if not isinstance(value, _SPELLED_AS_TEXT) and not _is_range(value):
            raise
        if isinstance(value, np.floating):  # A float32 must read the same once its table has become Python's floats.
            return str(float(value))
        return str(value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value)
    return value


def categories_in(cell: Any, is_asked_for: bool) -> list[object]:
    values = (sorted(cell, key=repr) if isinstance(cell, set | frozenset) else cell) if is_several(cell) else [cell]
    return [category_key(value, is_asked_for) for value in values if not is_missing(value)]


def as_number(value: object) -> object:
    """The value of a column that held numbers when it was fitted."""
    if not is_category(value):
        return value
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        cause = f"{brief(value)} is not a number, and this column held numbers when it was fitted."
        raise ValueError(Fault(cause, "Mend it, or fit again with the column in categorical.")) from None


def _of_arrow(kind: Any) -> ColumnKind:
    types = sys.modules["pyarrow"].types
    if types.is_run_end_encoded(kind):
        return _of_arrow(kind.value_type)
    tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_duration)
    if any(test(kind) for test in tests):
        return "number"
    is_opaque = hasattr(kind, "storage_type") or types.is_nested(kind) or types.is_null(kind)
    return "mixed" if is_opaque and not types.is_dictionary(kind) else "category"


def kind_of_type(kind: Any) -> ColumnKind:
    """From a column's type in NumPy, pandas, Polars or Arrow."""
    library = frames.library(kind)
    if library == "pyarrow" or hasattr(kind, "pyarrow_dtype"):
        return _of_arrow(getattr(kind, "pyarrow_dtype", kind))
    if library == "polars":
        polars = sys.modules["polars"]
        if kind.is_numeric() or kind in (polars.Boolean, polars.Duration):
            return "number"
        return "mixed" if kind.is_nested() or kind in (polars.Object, polars.Null) else "category"
    if library == "pandas" and isinstance(kind, sys.modules["pandas"].SparseDtype):
        return kind_of_type(kind.subtype)
    if kind.kind in "biufcm":
        return "number"
    return "mixed" if isinstance(kind, np.dtype) and kind.kind == "O" else "category"


def kind_of_values(values: Iterable[object]) -> ColumnKind:
    found = {is_category(value) for value in values if not is_missing(value)}
    return "mixed" if len(found) != 1 else "category" if found.pop() else "number"
