"""The rules for one code, in plain Python. `docs/method.md` defines them."""

import re
from collections.abc import Callable
from typing import TypeAlias, TypeVar

from hri._kernel.dtypes import Uint64s

HashBytes: TypeAlias = Callable[[bytes], int]
Word = TypeVar("Word", int, Uint64s)

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15  # This is 2⁶⁴ over the golden ratio, the step of the SplitMix64 generator.

_DECIMAL = re.compile(rb"0|-?[1-9][0-9]{0,19}")


def mix(word: Word) -> Word:
    """SplitMix64's finaliser: a one-to-one map of 64-bit words in which every bit depends on every other."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = (word ^ word >> shift) * factor
        if isinstance(word, int):  # An array wraps by itself.
            word &= MASK
    word ^= word >> 31
    return word


def code_of_bytes(data: bytes, hash_bytes: HashBytes) -> int:
    """The integer that `data` spells canonically, if it fits 64 bits, or else its hash."""
    if _DECIMAL.fullmatch(data) and -(2**63) <= int(data) <= MASK:
        return int(data) & MASK
    return hash_bytes(data)


def utf8(text: str) -> bytes:
    return str.encode(text, "utf-8", "surrogatepass")
