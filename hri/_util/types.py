"""Names for what callers pass in, and what they get back."""

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from typing import Any, Protocol, SupportsFloat, TypeAlias

import numpy as np

from hri._kernel.combined import Combined

# A key as results show it. A float is a key only if it is whole.
PlainKey: TypeAlias = str | bytes | int | float | datetime.date | Combined
Key: TypeAlias = PlainKey | np.integer[Any] | np.floating[Any] | np.bool_ | np.datetime64
# A list, an array, a column or an iterator. Inside one, a plain tuple is a combined key.
Batch: TypeAlias = Iterable[Key | tuple[object, ...]]

Weight: TypeAlias = float | Decimal | np.number[Any] | np.bool_
Weights: TypeAlias = Weight | Iterable[SupportsFloat]

# A time is epoch seconds, or ISO 8601 text, or one of the types for it.
Time: TypeAlias = float | str | datetime.date | np.datetime64 | np.number[Any]
Duration: TypeAlias = float | str | datetime.timedelta | np.timedelta64

Path: TypeAlias = str | os.PathLike[str]

# A spec holds only what JSON can. The type of a value depends on its name.
Spec: TypeAlias = dict[str, Any]


class Frame(Protocol):
    """A pandas, Polars or Arrow table."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, name: Any, /) -> object: ...


Columns: TypeAlias = Frame | Mapping[Any, Any]
ColumnName: TypeAlias = Hashable


class ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class LazyTable(Protocol):
    """A Polars lazy frame, or an Arrow dataset."""

    @property
    def schema(self) -> object: ...


TableStream: TypeAlias = ArrowStream | LazyTable | Iterable[Columns]
