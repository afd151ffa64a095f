"""From codes to positions."""

import numpy as np

from hri._kernel.scalar import EXACT, GOLDEN, PLAIN, Array, mix


def positions(family: Array, codes: Array) -> Array:
    """The uint32 position of each trit (columns) of each uint64 code (rows).

    `family` is `[scheme, log2(length), nonzeros, salt, *multipliers]`. On an exact axis a code is
    its own position.
    """
    return np.ascontiguousarray(positions_by_trit(family, codes).T)


def positions_by_trit(family: Array, codes: Array) -> Array:
    scheme, bits, nonzeros = family[:3].tolist()
    multipliers = family[4:, None]
    if scheme == EXACT:
        return codes.astype(np.uint32)[None]
    if scheme == PLAIN:
        return (multipliers * codes >> (64 - bits)).astype(np.uint32)
    half, block_bits = nonzeros // 2, (nonzeros - 1).bit_length()
    y = mix(codes + family[3])
    z = (multipliers * y >> 32).astype(np.uint32)
    t = (y >> (64 - block_bits)).astype(np.uint32)
    d = ((y & 0xFFFFFFFF) * (2**block_bits - 1) >> 32).astype(np.uint32) + 1
    k = np.arange(half, dtype=np.uint32)[:, None]
    u = (k + (k & (d | -d))) ^ t ^ ((z[:half] >> 31) * d)
    z &= 0xFFFFFFFF >> block_bits
    z[:half] |= u << (32 - block_bits)
    z[half:] |= (u ^ d) << (32 - block_bits)
    return z >> (32 - bits)


def chain(left: Array, right: Array) -> Array:
    """One step of `combine`, on uint64 arrays of equal length."""
    return mix(left + np.uint64(GOLDEN)) ^ right
