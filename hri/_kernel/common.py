"""What both back ends and their callers agree on.

An axis's *params* describe its hashes, as the uint64 array `[scheme, log2(length), nonzeros, salt, *multipliers]`.
"""

import math
from collections.abc import Iterable

import numpy as np

from hri._util.typing import Array, Float64s, Int64s, Uint64s

EXACT, PLAIN, DISTINCT = range(3)
SCHEME, BITS, NONZEROS, SALT, MULTIPLIERS = range(5)  # These are the places of an axis's params.


def signs(nonzeros: int) -> Int64s:
    """The first half of the trits are +1 and the rest −1. An exact axis has one, which is +1."""
    return np.where(2 * np.arange(nonzeros) < nonzeros, 1, -1).astype(np.int64, copy=False)


def overlap(axis_params: Iterable[Uint64s]) -> int:
    """The most times that an element's weight can add up in one cell. Only plain trits can meet."""
    return math.prod(int(params[NONZEROS]) // 2 for params in axis_params if params[SCHEME] == PLAIN)


# This is what `SingleCalls.add` did. They are plain integers, since an enum would slow a loop of single calls.
DECLINED = 0  # Nothing was changed, and the caller must take the general path.
ADDED = 1
LOST_PRECISION = 2  # The element was added, and float32 cells can no longer be trusted.
UNPREPARED = 3  # Nothing was changed, but it would work once the state is ready to change and has the labels.

# A float32 cell has *drifted* when adds that were too small for it have been rounded the same way many times.
NOTICEABLE_ROUNDING = 2.0**-16  # An add counts if it is rounded by this share of its weight.
MOST_DRIFT = 5e-5  # This is a share of a cell's value.


def drift_of(rounded: Array, exact: Float64s, added: Array) -> float:
    """The sum of the noticeable roundings of some cells, each as a share of its cell. Those by chance cancel."""
    errors = rounded - exact
    noticeable = (np.abs(errors) > NOTICEABLE_ROUNDING * np.abs(added)) & (exact != 0)
    return float((errors[noticeable] / exact[noticeable]).sum())


# These are for the scanners.
PADDING = 64  # So many zero bytes follow a block, since it is read that many at a time.
DEEPEST_JSON = 200  # A value may be inside so many records and arrays.
# These are the shapes of a log's fields, which `scan_log` describes.
EMPTY, QUOTED, UP_TO, WORD, HOST, DIGITS, SIZE, TAIL = range(8)
UNSURE_TIME = -(2**63)  # This stands for a time that the kernel leaves to the standard parser.


# This is what `solve` keeps for a cell: what the keys' messages leave of its value, the variance of that, and the
# part of the variance that listed keys have accounted for so far in this round.
BELIEF_CELL = np.dtype([("residual", np.float64), ("variance", np.float32), ("listed", np.float32)])

# How deeply the keys of a batch are combined, at most. A key is *nested* if it, or a key inside it, has a
# last part that is itself combined.
FLAT, COMBINED, NESTED = range(3)


def nesting(key: object) -> int:
    if not isinstance(key, tuple) or not key:
        return FLAT
    return NESTED if isinstance(key[-1], tuple) or NESTED in map(nesting, key) else COMBINED


# These are for the table of heavy keys.
ENTRY_BYTES = 28  # An entry takes so many bytes, and its key's name, in fours.
LONG_ENTRY = 256  # An entry that takes more bytes must be heavier in proportion to keep its place.
ELEMENT_START = 0x243F6A8885A308D3  # The code of an element of several axes is chained from this.
