"""The rules for one code, in plain Python, and the types that the kernel's callers share."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Hasher = Callable[[bytes], int]

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
EXACT, PLAIN, DISTINCT = range(3)  # The first entry of a packed family.

_DECIMAL = re.compile(rb"0|-?[1-9][0-9]{0,19}")


def mix(z: Any) -> Any:
    """SplitMix64's finaliser, of an integer below 2⁶⁴ or of a uint64 array."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ z >> shift) * factor
        if isinstance(z, int):
            z &= MASK
    return z ^ z >> 31


def code_of_bytes(data: bytes, hasher: Hasher) -> int:
    """The integer that `data` spells canonically, if it fits 64 bits, or else its hash."""
    if _DECIMAL.fullmatch(data) and -(2**63) <= int(data) <= MASK:
        return int(data) & MASK
    return hasher(data)


def utf8(text: str) -> bytes:
    return str.encode(text, "utf-8", "surrogatepass")


def signs(nonzeros: int) -> Array:
    """The first half of the trits are +1 and the rest −1. An exact axis has one, which is +1."""
    return np.where(2 * np.arange(nonzeros) < nonzeros, 1, -1)


def overlap(families: Iterable[Array]) -> int:
    """The most times that an element's weight can add up in one cell."""
    return math.prod(int(family[2]) // 2 for family in families if family[0] == PLAIN)
