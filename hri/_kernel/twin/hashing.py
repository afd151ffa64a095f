"""From codes to positions. `docs/method.md` says why the distinct scheme gives each trit a cell of its own."""

import numpy as np

from hri._kernel.dtypes import Uint32s, Uint64s
from hri._kernel.mixing import GOLDEN, mix
from hri._kernel.trits import BITS, EXACT, MULTIPLIERS, NONZEROS, PLAIN, SALT, SCHEME


def positions(family: Uint64s, codes: Uint64s) -> Uint32s:
    """The position of each trit (columns) of each code (rows). On an exact axis a code is its own position."""
    return np.ascontiguousarray(positions_by_trit(family, codes).T)


def positions_by_trit(family: Uint64s, codes: Uint64s) -> Uint32s:
    """The transpose of `positions`."""
    if family[SCHEME] == EXACT:
        return codes.astype(np.uint32)[None]
    if family[SCHEME] == PLAIN:
        return (family[MULTIPLIERS:, None] * codes >> (64 - int(family[BITS]))).astype(np.uint32)
    words = _distinct_words(family, codes)
    words >>= 32 - int(family[BITS])
    return words


def _distinct_words(family: Uint64s, codes: Uint64s) -> Uint32s:
    """A 32-bit word for each trit: the number of its block on top, and below that its own multiply-shift hash."""
    nonzeros = int(family[NONZEROS])
    pairs, block_bits = nonzeros // 2, (nonzeros - 1).bit_length()
    mixed = mix(codes + family[SALT])
    hashes = (family[MULTIPLIERS:, None] * mixed >> 32).astype(np.uint32)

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
