# From codes to positions.

cdef enum:
    BLOCK = 256  # This many keys are hashed together, so that the hashing vectorises.
    EXACT = 0
    PLAIN = 1

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL

# This is laid over a family's array, in which the multipliers follow the salt.
cdef struct Family:
    uint64_t scheme, bits, nonzeros, salt


cdef inline uint64_t mix(uint64_t z) noexcept nogil:
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ z >> 27) * 0x94D049BB133111EBULL
    return z ^ z >> 31


cdef inline uint32_t top_of_product(uint64_t a, uint32_t low, uint32_t high) noexcept nogil:
    # A position needs only the top 32 bits, and 32-bit lanes have a vector multiply.
    return <uint32_t>((<uint64_t><uint32_t>a * low) >> 32) + <uint32_t>a * high + <uint32_t>(a >> 32) * low


cdef inline unrolled_void hash_keys(const Family* family, const uint64_t* codes, Py_ssize_t n,
                                    uint32_t* out) noexcept nogil:
    """Write trit j of key i to out[j * n + i], for up to BLOCK keys.

    The distinct scheme cuts the axis into a power of two of blocks, and gives each trit its own.
    A key's `partner` mask pairs block u with block u ^ partner, and each pair gets one +1 and one
    -1. The twin's `_distinct_words` takes the same steps one at a time, and explains them.
    """
    cdef uint32_t low[BLOCK]
    cdef uint32_t high[BLOCK]
    cdef uint32_t partners[BLOCK]
    cdef Py_ssize_t i, trit, nonzeros = family.nonzeros, pairs = nonzeros // 2
    cdef const uint64_t* multipliers = &family.salt + 1
    cdef uint64_t mixed, multiplier, plus_multiplier, minus_multiplier, salt = family.salt
    cdef uint32_t pair, partner, block, last_block, within_block, plus_hash, minus_hash
    cdef uint32_t block_bits = 1, block_shift, spare_bits = 32 - family.bits
    cdef uint32_t* plus
    cdef uint32_t* minus
    if family.scheme == EXACT:
        for i in range(n):
            out[i] = <uint32_t>codes[i]
        return
    if family.scheme == PLAIN:
        for trit in range(nonzeros):
            multiplier = multipliers[trit]
            for i in range(n):
                out[trit * n + i] = (multiplier * codes[i]) >> 32 >> spare_bits
        return
    while (1 << block_bits) < nonzeros:
        block_bits += 1
    block_shift, last_block, within_block = 32 - block_bits, (1 << block_bits) - 1, 0xFFFFFFFFU >> block_bits
    for i in range(n):
        mixed = mix(codes[i] + salt)
        low[i] = <uint32_t>mixed
        high[i] = mixed >> 32
        partners[i] = 1 + <uint32_t>((<uint64_t>low[i] * last_block) >> 32)
    for trit in range(pairs):
        pair, plus_multiplier, minus_multiplier = trit, multipliers[trit], multipliers[trit + pairs]
        plus, minus = out + trit * n, out + (trit + pairs) * n
        for i in range(n):
            partner = partners[i]
            plus_hash = top_of_product(plus_multiplier, low[i], high[i])
            minus_hash = top_of_product(minus_multiplier, low[i], high[i])
            block = pair + (pair & (partner | -partner))  # This slips a 0 in at the partner's lowest set bit.
            block ^= high[i] >> block_shift  # This shuffles the pairs.
            block ^= partner & -(plus_hash >> 31)  # And this decides which of the two blocks gets the +1.
            plus[i] = (block << block_shift | plus_hash & within_block) >> spare_bits
            minus[i] = ((block ^ partner) << block_shift | minus_hash & within_block) >> spare_bits


cdef widest_void hash_block(const Family* family, const uint64_t* codes, Py_ssize_t n, uint32_t* out) noexcept nogil:
    hash_keys(family, codes, n, out)


cdef void hash_one(const Family* family, const uint64_t* code, uint32_t* out) noexcept nogil:
    """For one key, setting up the vector loops would take longer than hashing."""
    hash_keys(family, code, 1, out)


def positions(const uint64_t[::1] family, const uint64_t[::1] codes):
    cdef const Family* axis = <const Family*>&family[0]
    cdef Py_ssize_t i, j, n, start = 0, nonzeros = axis.nonzeros
    result = np.empty((len(codes), nonzeros), np.uint32)
    cdef uint32_t[:, ::1] out = result
    cdef uint32_t[::1] block = np.empty(nonzeros * BLOCK, np.uint32)
    with nogil:
        while start < codes.shape[0]:
            n = min(BLOCK, codes.shape[0] - start)
            hash_block(axis, &codes[start], n, &block[0])
            for j in range(nonzeros):
                for i in range(n):
                    out[start + i, j] = block[j * n + i]
            start += n
    return result


def chain(const uint64_t[::1] left, const uint64_t[::1] right):
    cdef Py_ssize_t i
    result = np.empty(len(left), np.uint64)
    cdef uint64_t[::1] out = result
    with nogil:
        for i in range(left.shape[0]):
            out[i] = mix(left[i] + GOLDEN) ^ right[i]
    return result
