"""The hashes behind a key's code, in plain Python. `docs/method.md` defines them.

The packages of the two hashes for text export them as C functions on Linux. Through those the kernel hashes with no
Python object and no GIL. Neither package promises that, so each is checked against its Python function first.
"""

import ctypes
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import TypeAlias, TypeVar

import mmh3
import xxhash

from hri._util.typing import Uint64s

HashBytes: TypeAlias = Callable[[bytes], int]
Word = TypeVar("Word", int, Uint64s)

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15  # This is 2⁶⁴ over the golden ratio, the step of the SplitMix64 generator.

_DECIMAL = re.compile(rb"0|-?[1-9][0-9]{0,19}")
NOT_FOUND, XXH3_STYLE, MURMUR3_STYLE = range(3)
# Each hash takes another path at some of these lengths.
_CHECKED_LENGTHS = (0, 1, 3, 4, 8, 9, 15, 16, 17, 32, 128, 129, 240, 241, 1025)
xxh3 = xxhash.xxh3_64_intdigest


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


def murmur3(data: bytes) -> int:
    return mmh3.mmh3_x64_128_utupledigest(data, 0)[0]


def _address(function: Callable[..., object], name: str) -> int:
    """Where a C function is, in the extension module that a Python one comes from."""
    module = sys.modules.get(getattr(function, "__module__", "")) or getattr(function, "__self__", None)
    return ctypes.cast(getattr(ctypes.CDLL(vars(module)["__file__"]), name), ctypes.c_void_p).value or 0


def _xxh3_in_c() -> tuple[int, HashBytes]:
    address = _address(xxh3, "XXH3_64bits")
    function = ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_char_p, ctypes.c_size_t)(address)
    return address, lambda data: function(data, len(data))


def _murmur3_in_c() -> tuple[int, HashBytes]:
    address = _address(mmh3.mmh3_x64_128_utupledigest, "murmurhash3_x64_128")
    function = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_ssize_t, ctypes.c_uint32, ctypes.c_void_p)(address)

    def through_c(data: bytes) -> int:
        halves = (ctypes.c_uint64 * 2)()
        function(data, len(data), 0, halves)
        return halves[0]

    return address, through_c


@cache
def entry_point(hash_bytes: HashBytes) -> tuple[int, int]:
    """The style and the address of the C function behind a hash. If anything is off, the style is `NOT_FOUND`."""
    style, find = (XXH3_STYLE, _xxh3_in_c) if hash_bytes is xxh3 else (MURMUR3_STYLE, _murmur3_in_c)
    try:
        address, through_c = find()
    except (OSError, AttributeError, KeyError, TypeError):
        return NOT_FOUND, 0
    text = bytes(range(1, 256)) * 5
    if all(through_c(text[:length]) == hash_bytes(text[:length]) for length in _CHECKED_LENGTHS):
        return style, address
    return NOT_FOUND, 0
