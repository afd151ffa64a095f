"""Picking one column's cells out of blocks of UTF-8, with no Python work for each cell."""

from __future__ import annotations

from itertools import chain
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri._kernel.dtypes import Indices, Uint64s
from hri._readers import arrow
from hri._readers.cells import TextColumn

if TYPE_CHECKING:
    import pyarrow as pa

Picked: TypeAlias = "Uint64s | pa.StringArray | list[str]"

PADDING = bytes(7)  # This lets eight bytes be read from any place in a block.
_LOW_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


def pick(data: bytes, starts: Indices, sizes: Indices, use_arrow: bool) -> Picked:
    """Cells of text that has no NUL but its final `PADDING`: as integers, an Arrow array or a list."""
    if sizes.max() <= 8:
        # A short cell fits in one integer, which is quicker to fetch and to look up than a string.
        windows = np.ndarray(len(data) - len(PADDING), "V8", data, strides=(1,))
        return windows[starts].view("<u8") & _LOW_BYTES.take(sizes)
    if use_arrow:
        return arrow.strings_at(data, starts, sizes)
    # With a NUL after each cell, one split makes all the strings.
    sizes = sizes + 1
    stops = np.cumsum(sizes)
    positions = np.arange(stops[-1]) + np.repeat(starts - stops + sizes, sizes)
    packed = np.frombuffer(data, np.uint8).take(positions)
    packed[stops - 1] = 0
    return packed[:-1].tobytes().decode().split("\0")


def column_of(picked: list[Picked], use_arrow: bool) -> TextColumn:
    """Join results of `pick` that have the same type."""
    if isinstance(picked[0], list):
        return TextColumn(list(chain(*picked)))
    if not isinstance(picked[0], np.ndarray):
        return TextColumn(*arrow.distinct_strings(picked), as_arrow=True)
    words = np.concatenate(picked)
    values, indices = arrow.distinct_words(words) if use_arrow else np.unique(words, return_inverse=True)
    texts = b"\0".join(values.astype("<u8").view("S8").tolist()).decode().split("\0")
    return TextColumn(texts, indices, as_arrow=use_arrow)
