"""What the kernel and its callers agree on about index vectors.

A *family* describes the hashes of one axis, as the uint64 array
`[scheme, log2(length), nonzeros, salt, *multipliers]`.
"""

import math
from collections.abc import Iterable

import numpy as np

from hri._kernel.dtypes import Int64s, Uint64s

EXACT, PLAIN, DISTINCT = range(3)
SCHEME, BITS, NONZEROS, SALT, MULTIPLIERS = range(5)  # These are the places of a family's entries.


def signs(nonzeros: int) -> Int64s:
    """The first half of the trits are +1 and the rest −1. An exact axis has one, which is +1."""
    return np.where(2 * np.arange(nonzeros) < nonzeros, 1, -1).astype(np.int64, copy=False)


def overlap(families: Iterable[Uint64s]) -> int:
    """The most times that an element's weight can add up in one cell. Only plain trits can meet."""
    return math.prod(int(family[NONZEROS]) // 2 for family in families if family[SCHEME] == PLAIN)
