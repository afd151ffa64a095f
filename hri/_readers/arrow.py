"""Columns to and from Arrow, which finds a column's distinct cells without a Python object for each.

Everything goes by way of buffers: `pyarrow.array` and `to_numpy` would import pandas.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from hri._kernel.dtypes import Indices, Int32s, Uint64s

if TYPE_CHECKING:
    import pyarrow as pa


@cache
def available() -> bool:
    try:
        import pyarrow.compute  # noqa: F401
    except ImportError:
        return False
    return True


def distinct(array: pa.Array) -> tuple[pa.Array, Int32s]:
    """An array's distinct values, null among them, and the index of each row's."""
    encoded = array.dictionary_encode(null_encoding="encode")
    indices = encoded.indices
    return encoded.dictionary, np.frombuffer(indices.buffers()[1], np.int32, len(indices), 4 * indices.offset)


def distinct_words(words: Uint64s) -> tuple[Uint64s, Int32s]:
    import pyarrow as pa

    values, indices = distinct(_numbers(words, pa.uint64()))
    return np.frombuffer(values.buffers()[1], np.uint64, len(values)), indices


def strings_at(data: bytes, starts: Indices, sizes: Indices) -> pa.StringArray:
    """The strings at these places in valid UTF-8."""
    import pyarrow as pa

    # Cells alternate with the stretches between them, so that the data need not be copied first.
    offsets = np.empty(2 * len(starts), np.int32)
    offsets[::2], offsets[1::2] = starts, starts + sizes
    stretches = pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))
    return stretches.take(_numbers(np.arange(0, len(offsets), 2, dtype=np.int32), pa.int32()))


def distinct_strings(arrays: list[pa.StringArray]) -> tuple[list[str], Int32s]:
    import pyarrow as pa

    values, indices = distinct(pa.concat_arrays(arrays))
    return values.to_pylist(), indices


def dictionary_array(texts: list[str], indices: Indices) -> pa.DictionaryArray:
    import pyarrow as pa

    joined = "".join(texts)
    sizes = map(len, texts) if joined.isascii() else map(len, map(str.encode, texts))
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(texts)), out=offsets[1:])
    strings = pa.StringArray.from_buffers(len(texts), pa.py_buffer(offsets), pa.py_buffer(joined.encode()))
    return pa.DictionaryArray.from_arrays(_numbers(indices, pa.int32()), strings, safe=False)


def _numbers(values: Indices, kind: pa.DataType) -> pa.Array:
    import pyarrow as pa

    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])
