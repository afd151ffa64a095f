"""The columns of pandas, Polars and Arrow, without importing any of them."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hri import _kernel
from hri._input.columns import (
    ArrayColumn,
    CategoryColumn,
    Codes,
    Column,
    ListColumn,
    RowSelection,
    SpanColumn,
    codes_by_chunk,
)
from hri._input.keys import Coder
from hri._util.typing import Array, Bools, Indices, PlainKey, Uint8s, Uint64s

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa
    from nanoarrow.c_array_stream import CArrayStream

_VIEW_BYTES = 16
_OFFSET_DTYPES = {"string": np.int32, "binary": np.int32, "large_string": np.int64, "large_binary": np.int64}


def library(value: object) -> str:
    """The data frame library that a value's class or one of its bases comes from, or ""."""
    modules = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in modules if name in ("pandas", "polars", "pyarrow")), "")


def _buffer(array: pa.Array, number: int, dtype: DTypeLike, count: int) -> Array:
    # An array that came through a pickle or a socket may start at any address.
    return np.require(np.frombuffer(array.buffers()[number] or b"", dtype, count), requirements=["A"])


def spans_of(array: pa.Array) -> SpanColumn:
    """The strings or bytes of an Arrow array with offsets, where they lie. What a null's span holds is undefined."""
    if not len(array):  # It may have an offset, and no buffers to go with it.
        return SpanColumn(np.empty(0, np.uint8), np.empty(0, np.int64), np.empty(0, np.int64))
    bounds = _buffer(array, 1, _OFFSET_DTYPES[str(array.type)], array.offset + len(array) + 1)[array.offset :]
    return SpanColumn(_buffer(array, 2, np.uint8, -1), bounds[:-1], bounds[1:])


def values_of(array: pa.Array, dtype: DTypeLike) -> Array:
    """The numbers of an Arrow array, where they lie. Its own `to_numpy` would import pandas."""
    return _buffer(array, 1, dtype, array.offset + len(array))[array.offset :] if len(array) else np.empty(0, dtype)


def nulls_of(array: pa.Array) -> Bools:
    if not array.null_count:
        return np.zeros(len(array), bool)
    valid = np.unpackbits(_buffer(array, 0, np.uint8, -1), count=array.offset + len(array), bitorder="little")
    return valid[array.offset :] == 0


class ArrowStringColumn(Column):
    """Strings or bytes, in one Arrow array or in chunks, hashed where they lie."""

    def __init__(self, values: pa.Array | pa.ChunkedArray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: RowSelection) -> Column:
        if isinstance(rows, slice):
            return ArrowStringColumn(self.values[rows])
        # Arrow joins all the chunks that it takes from, so it gets only the stretch in which the rows lie.
        first, last = (int(rows.min()), int(rows.max())) if len(rows) else (0, -1)
        arrow, offsets = sys.modules["pyarrow"], rows.astype(np.int64) - first
        # Given the NumPy array itself, Arrow would import pandas.
        numbers = arrow.Array.from_buffers(arrow.int64(), len(rows), [None, arrow.py_buffer(offsets)])
        return ArrowStringColumn(self.values[first : last + 1].take(numbers))

    def items(self) -> list[object]:
        return self.values.to_pylist()

    def keys(self, rows: Indices) -> list[PlainKey]:
        if 1000 * len(rows) < len(self) and hasattr(self.values, "chunks"):  # Arrow's take would join all the chunks.
            return [self.values[row].as_py() for row in rows.tolist()]
        return super().keys(rows)

    def missing(self) -> Bools:
        return np.asarray(self.values.is_null()) if self.values.null_count else np.zeros(len(self), bool)

    def codes(self, coder: Coder) -> Codes:
        if self.values.null_count:
            return super().codes(coder)

        def compute(rows: slice) -> Uint64s:
            part = self.values[rows]
            chunks = filter(len, getattr(part, "chunks", [part]))
            return Codes.joined([spans_of(chunk).codes(coder) for chunk in chunks])[:]

        return codes_by_chunk(len(self), compute)


def _arrow_stream(column: pl.Series) -> CArrayStream:
    """Through Arrow's C interface, a Polars column needs no pyarrow."""
    from nanoarrow import c_array_stream

    return c_array_stream(column)


def _string_views(column: pl.Series) -> Iterator[tuple[Uint8s, list[Uint8s]]]:
    """Each chunk's views of its strings, and the buffers that they point into."""
    for chunk in _arrow_stream(column):
        _validity, views, *buffers, _sizes = (np.frombuffer(buffer, np.uint8) for buffer in chunk.view().buffers)
        yield views[_VIEW_BYTES * chunk.offset : _VIEW_BYTES * (chunk.offset + chunk.length)], buffers


class PolarsStringColumn(Column):
    """Strings or bytes in a Polars column, hashed where they lie."""

    def __init__(self, values: pl.Series) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: RowSelection) -> Column:
        return PolarsStringColumn(self.values[rows] if isinstance(rows, slice) else self.values.gather(rows))

    def items(self) -> list[object]:
        return self.values.to_list()

    def missing(self) -> Bools:
        return self.values.is_null().to_numpy()

    def codes(self, coder: Coder) -> Codes:
        if self.values.null_count():
            return super().codes(coder)

        def compute(rows: slice) -> Uint64s:
            chunks = _string_views(self.values[rows])
            pieces = [Codes(_kernel.codes_of_views(views, buffers, coder.hash_bytes)) for views, buffers in chunks]
            return Codes.joined(pieces)[:]

        return codes_by_chunk(len(self), compute)


def _masked(data: Array, mask: ArrayLike) -> Column:
    return ArrayColumn(np.ma.array(data, mask=np.asarray(mask)) if np.any(mask) else data)


def _indices_of(chunk: pa.DictionaryArray) -> Indices:
    indices = chunk.indices.cast("int64").fill_null(-1) if chunk.indices.null_count else chunk.indices
    return values_of(indices, str(indices.type))


def _from_dictionaries(column: pa.Array | pa.ChunkedArray) -> Column:
    arrow, kind = sys.modules["pyarrow"], column.type
    chunks = list(filter(len, getattr(column, "chunks", [column])))
    if not chunks:
        return CategoryColumn(np.empty(0, np.int64), ListColumn([]))
    if len(chunks) > 1:
        # Arrow cannot unify dictionaries that hold a null, nor those of every type.
        with suppress(arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
            wide = arrow.dictionary(arrow.int32(), kind.value_type)  # Together they may outgrow narrow indices.
            chunks = [arrow.chunked_array(chunks).cast(wide).combine_chunks()]
    if len(chunks) == 1:
        return CategoryColumn(_indices_of(chunks[0]), _from_arrow(chunks[0].dictionary))
    starts = accumulate((len(chunk.dictionary) for chunk in chunks), initial=0)
    own = (_indices_of(chunk).astype(np.int64) for chunk in chunks)
    indices = np.concatenate([np.where(each < 0, -1, each + start) for each, start in zip(own, starts, strict=False)])
    return CategoryColumn(indices, _from_arrow(arrow.chunked_array([chunk.dictionary for chunk in chunks])))


def _from_arrow(column: pa.Array | pa.ChunkedArray) -> Column:
    arrow, kind = sys.modules["pyarrow"], column.type
    if str(kind) in ("string_view", "binary_view"):
        return ArrowStringColumn(column.cast(f"large_{str(kind).removesuffix('_view')}"))
    if str(kind) in _OFFSET_DTYPES:
        return ArrowStringColumn(column)
    if arrow.types.is_dictionary(kind):
        return _from_dictionaries(column)
    if getattr(kind, "extension_name", "") == "pandas.period":  # Its values would pass for the integers that store it.
        raise TypeError("a column of pandas periods holds no keys, weights or times. Convert it to text or to dates.")
    if hasattr(column, "chunks"):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if (arrow.types.is_integer(kind) or arrow.types.is_boolean(kind)) and column.null_count:
        # On the way to NumPy, a null would turn the integers into floats.
        filled = column.fill_null(arrow.scalar(False).cast(kind))
        return _masked(filled.to_numpy(zero_copy_only=False), np.asarray(column.is_null()))
    is_number = arrow.types.is_integer(kind) or arrow.types.is_boolean(kind) or arrow.types.is_floating(kind)
    is_time_with_no_zone = arrow.types.is_date(kind) or (arrow.types.is_timestamp(kind) and kind.tz is None)
    if is_number or is_time_with_no_zone:
        return ArrayColumn(column.to_numpy(zero_copy_only=False))
    return ListColumn(column.to_pylist())


def _from_pandas(column: pd.Series | pd.Index) -> Column:
    is_multi_index = getattr(column, "nlevels", 1) > 1
    array = column if is_multi_index else getattr(column, "array", column)
    if str(array.dtype) == "category":
        return CategoryColumn(array.codes, _from_pandas(array.categories))
    if getattr(array.dtype, "storage", "").startswith("pyarrow"):
        return _from_arrow(array.__arrow_array__())
    is_nullable_number = not isinstance(column.dtype, np.dtype) and array.dtype.kind in "biuf"
    if is_nullable_number and (dtype := getattr(array.dtype, "numpy_dtype", None)) is not None:
        return _masked(array.to_numpy(dtype, na_value=dtype.type(0)), array.isna())
    return ArrayColumn(np.asarray(array))


def _from_polars(column: pl.Series) -> Column:
    kind = column.dtype
    if (kind.is_integer() and "128" not in str(kind)) or str(kind) == "Boolean":
        return _masked(column.fill_null(strategy="zero").to_numpy(), column.is_null().to_numpy())
    is_time_with_no_zone = str(kind) == "Date" or getattr(kind, "time_zone", "") is None
    if kind.is_float() or is_time_with_no_zone:
        return ArrayColumn(column.to_numpy())
    is_exported = str(kind) in ("String", "Binary") and hasattr(column, "__arrow_c_stream__")
    if is_exported and _arrow_stream(column).get_schema().format in ("vu", "vz"):
        return PolarsStringColumn(column)
    return ListColumn(column.to_list())


def from_column(column: object) -> Column:
    """Wrap a column of which `library` knows the maker."""
    readers = {"pandas": _from_pandas, "polars": _from_polars, "pyarrow": _from_arrow}
    return readers[library(column)](column)
