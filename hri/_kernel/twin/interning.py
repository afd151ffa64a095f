"""From batches of keys to codes, and from repeated codes to distinct ones."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from hri._kernel.combined import FLAT, nesting
from hri._kernel.dtypes import Array, Indices, Int32s, Uint8s, Uint64s
from hri._kernel.mixing import HashBytes, code_of_bytes


def intern_keys(
    keys: list[object], hash_bytes: HashBytes, fallback: Callable[[object], int], mixes_nested: bool
) -> tuple[Uint64s, Int32s, int]:
    """Return `codes` and `ids` such that `codes[ids]` are the keys' codes, and the keys' deepest `nesting`.

    `fallback` gives the code of any one key, or raises, and `mixes_nested` says which rule it has for nested
    keys. Most repeated strings share an id.
    """
    kinds = set(map(type, keys))
    if kinds == {int}:
        with suppress(OverflowError):
            return np.array(keys, np.int64).view(np.uint64), np.arange(len(keys), dtype=np.int32), FLAT
    if not kinds <= {str, bytes}:  # Other keys can be equal in Python, yet differ here.
        codes = np.array(list(map(fallback, keys)), np.uint64)
        return codes, np.arange(len(keys), dtype=np.int32), max(map(nesting, keys))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    ids = np.fromiter(map(numbers.__getitem__, keys), np.int32, len(keys))
    return np.array(list(map(fallback, numbers)), np.uint64), ids, FLAT


def intern_utf8(text: Uint8s, bounds: Indices, hash_bytes: HashBytes) -> tuple[Uint64s, Int32s]:
    """`intern_keys` for the byte strings between consecutive int32 or int64 offsets."""
    data = text[bounds[0] : bounds[-1]].tobytes()
    keys = [data[start:end] for start, end in pairwise((bounds - bounds[0]).tolist())]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    ids = np.fromiter(map(numbers.__getitem__, keys), np.int32, len(keys))
    return np.array([code_of_bytes(key, hash_bytes) for key in numbers], np.uint64), ids


def factorize(columns: list[Uint64s]) -> tuple[Int32s, Int32s]:
    """Number the distinct rows of up to 8 columns, in order of first appearance.

    Returns the first row of each, and each row's number.
    """
    order = np.lexsort(columns)
    starts_a_run = np.arange(len(order)) == 0
    for column in columns:
        starts_a_run[1:] |= np.diff(column[order]) != 0
    firsts = order[starts_a_run]  # The sort is stable, so each run starts with its earliest row.
    number_of_run = np.argsort(np.argsort(firsts))
    ids = np.empty(len(order), np.int32)
    ids[order] = number_of_run[np.cumsum(starts_a_run) - 1]
    return np.sort(firsts).astype(np.int32), ids


def tally(ids: Int32s, weights: Array, size: int) -> Array:
    """Sum float64 or int64 weights by id. A lone weight stands for all."""
    sums = np.zeros(size, weights.dtype)
    np.add.at(sums, ids, weights[0] if len(weights) == 1 else weights)
    return sums
