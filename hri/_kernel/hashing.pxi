# From codes to positions.

cdef enum:
    BLOCK = 256  # keys hashed together, so that the hashing vectorises
    EXACT = 0
    PLAIN = 1

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL

cdef struct Family:  # laid over the array that `family.pack` makes
    uint64_t scheme, bits, nonzeros, salt  # and then the multipliers


cdef inline uint64_t mix(uint64_t z) noexcept nogil:
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ z >> 27) * 0x94D049BB133111EBULL
    return z ^ z >> 31


cdef inline uint32_t top_of_product(uint64_t a, uint32_t low, uint32_t high) noexcept nogil:
    # A position needs only the top 32 bits, and 32-bit lanes have a vector multiply.
    return <uint32_t>((<uint64_t><uint32_t>a * low) >> 32) + <uint32_t>a * high + <uint32_t>(a >> 32) * low


cdef wide_void hash_block(const Family* family, const uint64_t* codes, Py_ssize_t n,
                          uint32_t* out) noexcept nogil:
    """Write trit j of key i to out[j * n + i], for up to BLOCK keys."""
    cdef uint32_t low[BLOCK]
    cdef uint32_t high[BLOCK]
    cdef uint32_t flips[BLOCK]
    cdef Py_ssize_t i, k, nonzeros = family.nonzeros, half = nonzeros // 2
    cdef const uint64_t* multipliers = &family.salt + 1
    cdef uint64_t y, a, b, salt = family.salt
    cdef uint32_t z, d, u, rest, number, block_bits = 1, drop = 32 - family.bits
    cdef uint32_t* plus
    cdef uint32_t* minus
    if family.scheme == EXACT:
        for i in range(n):
            out[i] = <uint32_t>codes[i]
    elif family.scheme == PLAIN:
        for k in range(nonzeros):
            a = multipliers[k]
            for i in range(n):
                out[k * n + i] = (a * codes[i]) >> 32 >> drop
    else:
        while (1 << block_bits) < nonzeros:
            block_bits += 1
        rest = 0xFFFFFFFFU >> block_bits
        number = (1 << block_bits) - 1
        for i in range(n):
            y = mix(codes[i] + salt)
            low[i] = <uint32_t>y
            high[i] = y >> 32
            flips[i] = 1 + <uint32_t>((<uint64_t>low[i] * number) >> 32)
        for k in range(half):
            a, b, number = multipliers[k], multipliers[k + half], k
            plus, minus = out + k * n, out + (k + half) * n
            for i in range(n):
                d = flips[i]
                z = top_of_product(a, low[i], high[i])
                u = (number + (number & (d | -d))) ^ (high[i] >> (32 - block_bits)) ^ (d & -(z >> 31))
                plus[i] = (u << (32 - block_bits) | z & rest) >> drop
                minus[i] = ((u ^ d) << (32 - block_bits) | top_of_product(b, low[i], high[i]) & rest) >> drop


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
