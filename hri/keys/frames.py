"""Columns of pandas, Polars and Arrow as batches, without importing any of them."""

import sys
from typing import Any

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array, Hasher
from hri.keys.batches import ArrayBatch, Batch, Categories, Codes, ListBatch, Rows

_OFFSETS = {"string": np.int32, "binary": np.int32, "large_string": np.int64, "large_binary": np.int64}


def library(value: Any) -> str:
    """The data frame library that a value's class or one of its bases comes from, or ""."""
    modules = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in modules if name in ("pandas", "polars", "pyarrow")), "")


def _buffer(array: Any, number: int, dtype: Any, count: int) -> Array:
    # An array that came through a pickle or a socket may start at any address.
    return np.require(np.frombuffer(array.buffers()[number] or b"", dtype, count), requirements=["A"])


class ArrowStrings(Batch):
    """Strings or bytes, in one Arrow array or in chunks, hashed where they lie."""

    def take(self, rows: Rows) -> Batch:
        if isinstance(rows, slice):
            return ArrowStrings(self.values[rows])
        arrow = sys.modules["pyarrow"]  # Given the array itself, Arrow would import pandas.
        numbers = arrow.Array.from_buffers(arrow.int64(), len(rows), [None, arrow.py_buffer(rows.astype(np.int64))])
        return ArrowStrings(self.values.take(numbers))

    def items(self) -> list[Any]:
        return self.values.to_pylist()

    def missing(self) -> Array:
        return np.asarray(self.values.is_null()) if self.values.null_count else np.zeros(len(self), bool)

    def codes(self, hasher: Hasher) -> Codes:
        if self.values.null_count:
            return super().codes(hasher)
        pieces = []
        for chunk in filter(len, getattr(self.values, "chunks", [self.values])):
            bounds = _buffer(chunk, 1, _OFFSETS[str(chunk.type)], chunk.offset + len(chunk) + 1)
            text = _buffer(chunk, 2, np.uint8, -1)
            pieces.append(Codes(*_kernel.intern_utf8(text, bounds[chunk.offset :], hasher)))
        return Codes.joined(pieces)


def _masked(data: Array, mask: Any) -> Batch:
    return ArrayBatch(np.ma.array(data, mask=np.asarray(mask)) if np.any(mask) else data)


def _from_arrow(column: Any) -> Batch:
    arrow, kind = sys.modules["pyarrow"], column.type
    if str(kind) in ("string_view", "binary_view"):
        return ArrowStrings(column.cast(f"large_{str(kind).removesuffix('_view')}"))
    if str(kind) in _OFFSETS:
        return ArrowStrings(column)
    if hasattr(column, "chunks"):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if arrow.types.is_dictionary(kind):
        numbers = column.indices.cast("int64").fill_null(-1) if column.indices.null_count else column.indices
        data = _buffer(numbers, 1, str(numbers.type), numbers.offset + len(numbers))[numbers.offset :]
        return Categories(data, _from_arrow(column.dictionary))
    if arrow.types.is_integer(kind) or arrow.types.is_boolean(kind):
        # Through NumPy, a null would turn the integers into floats.
        filled = column.fill_null(arrow.scalar(False).cast(kind)) if column.null_count else column
        return _masked(filled.to_numpy(zero_copy_only=False), column.null_count and np.asarray(column.is_null()))
    if arrow.types.is_floating(kind) or arrow.types.is_date(kind) or getattr(kind, "tz", "") is None:
        return ArrayBatch(column.to_numpy(zero_copy_only=False))
    return ListBatch(column.to_pylist())


def _from_pandas(column: Any) -> Batch:
    array = getattr(column, "array", column) if getattr(column, "nlevels", 1) == 1 else column
    if str(array.dtype) == "category":
        return Categories(array.codes, _from_pandas(array.categories))
    if getattr(array.dtype, "storage", "").startswith("pyarrow"):
        return _from_arrow(array.__arrow_array__())
    if not isinstance(column.dtype, np.dtype) and array.dtype.kind in "biuf":
        numbers = getattr(array.dtype, "numpy_dtype", None)
        if numbers is not None:
            return _masked(array.to_numpy(numbers, na_value=numbers.type(0)), array.isna())
    return ArrayBatch(np.asarray(array))


def _from_polars(column: Any) -> Batch:
    kind = column.dtype
    if (kind.is_integer() and "128" not in str(kind)) or str(kind) == "Boolean":
        return _masked(column.fill_null(strategy="zero").to_numpy(), column.is_null().to_numpy())
    if kind.is_float() or str(kind) == "Date" or getattr(kind, "time_zone", "") is None:
        return ArrayBatch(column.to_numpy())
    if str(kind) == "String" and "pyarrow" in sys.modules:
        return _from_arrow(column.to_arrow())
    return ListBatch(column.to_list())


def from_column(column: Any) -> Batch:
    return {"pandas": _from_pandas, "polars": _from_polars, "pyarrow": _from_arrow}[library(column)](column)
