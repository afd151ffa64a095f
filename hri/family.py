"""From a seed to the salt and multipliers of an axis's hashes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hri import checks
from hri._kernel.scalar import DISTINCT, EXACT, GOLDEN, MASK, PLAIN, Array, mix

MOST_NONZEROS = 1024
SCHEMES = {"distinct": DISTINCT, "plain": PLAIN}
IDENTITY = np.array([EXACT, 0, 1, 0], np.uint64)  # The family of an exact axis.


def check_seed(seed: Any) -> int:
    try:
        return checks.whole("seed", seed, 0, MASK)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be an integer in [0, 2**64), got {seed!r}.") from None


def check_nonzeros(value: Any) -> int:
    nonzeros = checks.whole("nonzeros", value, 2, MOST_NONZEROS)
    if nonzeros % 2:
        raise ValueError(f"nonzeros must be even, got {nonzeros}. Use {nonzeros - 1} or {nonzeros + 1}.")
    return nonzeros


def axis_seed(sketch_seed: int, number: int) -> int:
    """The seed of a sketch's hashed axis, numbered among the hashed ones."""
    return sketch_seed ^ mix(number)


def salt(seed: int) -> int:
    return mix((mix(seed) + GOLDEN) & MASK)


def multipliers(seed: int, nonzeros: int) -> tuple[int, ...]:
    start = mix(seed)
    return tuple(mix((start + (j + 2) * GOLDEN) & MASK) | 1 for j in range(nonzeros))


def pack(scheme: str, length: int, seed: int, odd: Sequence[int]) -> Array:
    """An axis's hashes, as the kernel takes them."""
    return np.array([SCHEMES[scheme], length.bit_length() - 1, len(odd), salt(seed), *odd], np.uint64)
