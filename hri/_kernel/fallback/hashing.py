"""From keys to codes, and from codes to positions.

`docs/method.md` says why the distinct scheme gives each trit a cell of its own.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from hri._kernel.common import BITS, EXACT, FLAT, MULTIPLIERS, NONZEROS, PLAIN, SALT, SCHEME, nesting
from hri._kernel.fallback.scanning import cells_of
from hri._kernel.hashes import GOLDEN, HashBytes, code_of_bytes, mix
from hri._util.typing import Indices, Uint8s, Uint32s, Uint64s

_Key = TypeVar("_Key")


def _once_each(keys: Sequence[_Key], code: Callable[[_Key], int]) -> Uint64s:
    codes = {key: code(key) for key in dict.fromkeys(keys)}
    return np.fromiter(map(codes.__getitem__, keys), np.uint64, len(keys))


def codes_of_keys(
    keys: list[object],
    start: int,
    stop: int,
    hash_bytes: HashBytes,
    fallback: Callable[[object], int],
    mixes_nested: bool,
) -> tuple[Uint64s, int]:
    """The codes of `keys[start:stop]`, and their deepest `nesting`.

    `fallback` gives the code of any one key, or raises, and `mixes_nested` says which rule it has for nested keys.
    """
    if stop > len(keys):
        raise RuntimeError("the list of keys changed size while it was being read")
    keys = keys[start:stop]
    kinds = set(map(type, keys))
    if kinds == {int}:
        with suppress(OverflowError):
            return np.array(keys, np.int64).view(np.uint64), FLAT
    if kinds <= {str, bytes}:  # Other keys can be equal in Python, yet differ here.
        return _once_each(keys, fallback), FLAT
    return np.array(list(map(fallback, keys)), np.uint64), max(map(nesting, keys))


def are_flat_keys(keys: list[object]) -> bool:
    """Whether all are strings, integers or bytes, so that none can fail to be a key."""
    return all(issubclass(kind, str | int | bytes) for kind in set(map(type, keys)))


def codes_of_spans(text: Uint8s, starts: Indices, ends: Indices, hash_bytes: HashBytes) -> Uint64s:
    """The codes of byte strings in one buffer. The offsets are both int32 or both int64."""
    return _once_each(cells_of(text, starts, ends), lambda key: code_of_bytes(key, hash_bytes))


def codes_of_views(views: Uint8s, buffers: list[Uint8s], hash_bytes: HashBytes) -> Uint64s:
    """The codes of Arrow's string views. Each has a size, and then the string if it is short, or else where it is."""
    inline, fields = views.tobytes(), np.frombuffer(views.tobytes(), np.int32).reshape(-1, 4).tolist()
    keys = [
        inline[16 * row + 4 : 16 * row + 4 + size] if size <= 12 else buffers[buffer][start : start + size].tobytes()
        for row, (size, _, buffer, start) in enumerate(fields)
    ]
    return _once_each(keys, lambda key: code_of_bytes(key, hash_bytes))


def positions(params: Uint64s, codes: Uint64s) -> Uint32s:
    """The position of each trit (columns) of each code (rows). On an exact axis a code is its own position."""
    return np.ascontiguousarray(positions_by_trit(params, codes).T)


def positions_by_trit(params: Uint64s, codes: Uint64s) -> Uint32s:
    """The transpose of `positions`."""
    if params[SCHEME] == EXACT:
        return codes.astype(np.uint32)[None]
    if params[SCHEME] == PLAIN:
        return (params[MULTIPLIERS:, None] * codes >> (64 - int(params[BITS]))).astype(np.uint32)
    words = _distinct_words(params, codes)
    words >>= 32 - int(params[BITS])
    return words


def _distinct_words(params: Uint64s, codes: Uint64s) -> Uint32s:
    """A 32-bit word for each trit: the number of its block on top, and below that its own multiply-shift hash."""
    nonzeros = int(params[NONZEROS])
    pairs, block_bits = nonzeros // 2, (nonzeros - 1).bit_length()
    mixed = mix(codes + params[SALT])
    hashes = (params[MULTIPLIERS:, None] * mixed >> 32).astype(np.uint32)

    # Each key draws a partner mask, which is never 0. It pairs every block u with the block u ^ partner.
    partner = ((mixed & 0xFFFFFFFF) * (2**block_bits - 1) >> 32).astype(np.uint32) + 1
    # The blocks of a pair differ in the mask's lowest set bit, so the blocks with a 0 there name every pair once.
    # The k-th of them is k with a 0 slipped in at that bit, which is k with its bits from there up doubled.
    pair = np.arange(pairs, dtype=np.uint32)[:, None]
    from_lowest_bit_up = partner | -partner
    first_of_pair = pair + (pair & from_lowest_bit_up)
    # XOR with a constant takes pairs to pairs, and one bit of the trit's own hash says which block gets the +1.
    shuffle = (mixed >> (64 - block_bits)).astype(np.uint32)
    plus_block = first_of_pair ^ shuffle ^ ((hashes[:pairs] >> 31) * partner)

    hashes &= 0xFFFFFFFF >> block_bits
    hashes[:pairs] |= plus_block << (32 - block_bits)
    hashes[pairs:] |= (plus_block ^ partner) << (32 - block_bits)
    return hashes


def chain(left: Uint64s, right: Uint64s) -> Uint64s:
    """One step of `combine`, on arrays of equal length."""
    return mix(left + np.uint64(GOLDEN)) ^ right
