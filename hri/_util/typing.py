"""Names for arrays of each dtype, for what callers pass in, and for what they get back."""

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from typing import Any, Protocol, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hri.combined import Combined

Bools: TypeAlias = NDArray[np.bool_]
Float32s: TypeAlias = NDArray[np.float32]
Float64s: TypeAlias = NDArray[np.float64]
Int32s: TypeAlias = NDArray[np.int32]
Int64s: TypeAlias = NDArray[np.int64]
Uint8s: TypeAlias = NDArray[np.uint8]
Uint32s: TypeAlias = NDArray[np.uint32]
Uint64s: TypeAlias = NDArray[np.uint64]

# Row numbers or positions, of any width.
Indices: TypeAlias = NDArray[np.integer[Any]]

# These are for what the user chooses at run time: the cells of a state, their weights, and a column of keys.
Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]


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


Table: TypeAlias = Frame | Mapping[Any, Any]
ColumnName: TypeAlias = Hashable


class ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class LazyTable(Protocol):
    """A Polars lazy frame, or an Arrow dataset."""

    @property
    def schema(self) -> object: ...


class FileRows(Protocol):
    """What `hri.read_table` gives."""

    @property
    def columns(self) -> list[str]: ...


TableStream: TypeAlias = ArrowStream | LazyTable | FileRows | Iterable[Table]
