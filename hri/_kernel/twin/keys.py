"""From batches of keys to codes, and from repeated codes to distinct ones."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from hri._kernel.scalar import Array, Hasher, code_of_bytes


def intern_keys(keys: list[Any], hasher: Hasher, fallback: Callable[[Any], int]) -> tuple[Array, Array]:
    """Return uint64 `codes` and int32 `ids` such that `codes[ids]` are the keys' codes.

    `fallback` gives the code of any one key, or raises. Most repeated strings share an id.
    """
    kinds = set(map(type, keys))
    if kinds == {int} and min(keys) >= -(2**63) and max(keys) < 2**63:
        return np.array(keys, np.int64).view(np.uint64), np.arange(len(keys), dtype=np.int32)
    if not kinds <= {str, bytes}:  # Other keys can be equal in Python, yet differ here.
        return np.array(list(map(fallback, keys)), np.uint64), np.arange(len(keys), dtype=np.int32)
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    ids = np.fromiter(map(numbers.__getitem__, keys), np.int32, len(keys))
    return np.array(list(map(fallback, numbers)), np.uint64), ids


def intern_utf8(text: Array, bounds: Array, hasher: Hasher) -> tuple[Array, Array]:
    """`intern_keys` for the byte strings between consecutive int32 or int64 offsets."""
    data = text[bounds[0] : bounds[-1]].tobytes()
    keys = [data[a:b] for a, b in pairwise((bounds - bounds[0]).tolist())]
    return intern_keys(keys, hasher, lambda key: code_of_bytes(key, hasher))


def factorize(columns: list[Array]) -> tuple[Array, Array]:
    """Number the distinct rows of up to 8 uint64 columns, in order of first appearance.

    Returns the first row of each, and each row's number, as int32.
    """
    order = np.lexsort(columns)
    fresh = np.arange(len(order)) == 0
    for column in columns:
        fresh[1:] |= np.diff(column[order]) != 0
    firsts = order[fresh]
    ids = np.empty(len(order), np.int32)
    ids[order] = np.argsort(np.argsort(firsts))[np.cumsum(fresh) - 1]
    return np.sort(firsts).astype(np.int32), ids


def tally(ids: Array, weights: Array, size: int) -> Array:
    """Sum float64 or int64 weights by int32 id. A lone weight stands for all."""
    sums = np.zeros(size, weights.dtype)
    np.add.at(sums, ids, weights[0] if len(weights) == 1 else weights)
    return sums
