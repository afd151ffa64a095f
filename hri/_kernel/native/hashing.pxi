# From codes to positions.

cdef enum:
    BLOCK = 256  # This many keys are hashed together, so that the hashing vectorises.
    EXACT = 0
    PLAIN = 1

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL

# This is laid over an axis's params, in which the multipliers follow the salt.
cdef struct HashParams:
    uint64_t scheme, bits, nonzeros, salt


cdef inline uint64_t mix(uint64_t z) noexcept nogil:
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ z >> 27) * 0x94D049BB133111EBULL
    return z ^ z >> 31


# The rule for signs: the first half of the trits are +1, and the rest -1. An exact axis has one, which is +1.
cdef inline bint is_minus(Py_ssize_t trit, Py_ssize_t nonzeros) noexcept nogil:
    return 2 * trit >= nonzeros


cdef inline Py_ssize_t plus_trits(Py_ssize_t nonzeros) noexcept nogil:
    return (nonzeros + 1) // 2


cdef inline uint32_t top_of_product(uint64_t a, uint32_t low, uint32_t high) noexcept nogil:
    # A position needs only the top 32 bits, and 32-bit lanes have a vector multiply.
    return <uint32_t>((<uint64_t><uint32_t>a * low) >> 32) + <uint32_t>a * high + <uint32_t>(a >> 32) * low


cdef inline unrolled_void hash_keys(const HashParams* params, const uint64_t* codes, Py_ssize_t n,
                                    uint32_t* out) noexcept nogil:
    """Write trit j of key i to out[j * n + i], for up to BLOCK keys.

    The distinct scheme cuts the axis into a power of two of blocks, and gives each trit its own.
    A key's `partner` mask pairs block u with block u ^ partner, and each pair gets one +1 and one
    -1. The fallback's `_distinct_words` takes the same steps one at a time, and explains them.
    """
    cdef uint32_t low[BLOCK]
    cdef uint32_t high[BLOCK]
    cdef uint32_t partners[BLOCK]
    cdef Py_ssize_t i, trit, nonzeros = params.nonzeros, pairs = nonzeros // 2
    cdef const uint64_t* multipliers = &params.salt + 1
    cdef uint64_t mixed, multiplier, plus_multiplier, minus_multiplier, salt = params.salt
    cdef uint32_t pair, partner, block, last_block, within_block, plus_hash, minus_hash
    cdef uint32_t block_bits = 1, block_shift, spare_bits = 32 - params.bits
    cdef uint32_t* plus
    cdef uint32_t* minus
    if params.scheme == EXACT:
        for i in range(n):
            out[i] = <uint32_t>codes[i]
        return
    if params.scheme == PLAIN:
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


cdef widest_void hash_block(const HashParams* params, const uint64_t* codes, Py_ssize_t n, uint32_t* out) noexcept nogil:
    hash_keys(params, codes, n, out)


cdef void hash_one(const HashParams* params, const uint64_t* code, uint32_t* out) noexcept nogil:
    """For one key, setting up the vector loops would take longer than hashing."""
    hash_keys(params, code, 1, out)


def positions(const uint64_t[::1] params, const uint64_t[::1] codes):
    cdef const HashParams* axis = <const HashParams*>&params[0]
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


# From keys to codes.

cdef enum:
    XXH3_STYLE = 1
    MURMUR3_STYLE = 2
    MOST_NESTED = 32
    SHORT_TEXT = 128  # The UTF-8 of so many characters is made on the stack.
    VIEW_BYTES = 16  # An Arrow string view takes this many, and holds a string of up to 12 itself.

ctypedef fused offset_t:
    int32_t
    int64_t

ctypedef uint64_t (*xxh3_function)(const void*, size_t) noexcept nogil
ctypedef void (*murmur3_function)(const void*, Py_ssize_t, uint32_t, void*) noexcept nogil

cdef struct TextHash:
    int style
    size_t address
    PyObject* in_python  # The caller keeps this alive.


cdef TextHash text_hash(hash_bytes) except *:
    style, address = text_hashes.entry_point(hash_bytes)
    return TextHash(style, address, <PyObject*>hash_bytes)


cdef int hash_in_python(const TextHash* hash, const char* data, Py_ssize_t size, uint64_t* code) except -1 with gil:
    code[0] = (<object>hash.in_python)(PyBytes_FromStringAndSize(data, size))
    return 0


cdef inline int code_of_bytes(const char* data, Py_ssize_t size, const TextHash* hash, uint64_t* code) except -1 nogil:
    cdef bint negative = size > 1 and data[0] == c'-'
    cdef uint64_t digit, value = 0, limit = 0x8000000000000000ULL if negative else 0xFFFFFFFFFFFFFFFFULL
    cdef uint64_t halves[2]
    cdef Py_ssize_t at
    if 0 < size <= 20 and <uint8_t>(data[negative] - c'0') <= 9 and (data[negative] != c'0' or size == 1):
        for at in range(negative, size):
            digit = <uint8_t>(data[at] - c'0')
            if digit > 9 or (at > 17 and value > (limit - digit) // 10):
                break
            value = value * 10 + digit
        else:
            code[0] = -value if negative else value
            return 0
    if hash.style == XXH3_STYLE:
        code[0] = (<xxh3_function>hash.address)(data, size)
    elif hash.style == MURMUR3_STYLE:
        (<murmur3_function>hash.address)(data, size, 0, halves)
        code[0] = halves[0]
    else:
        hash_in_python(hash, data, size, code)
    return 0


cdef inline int put_utf8(uint32_t point, uint8_t* out) noexcept nogil:
    """Encode one character, and return its bytes."""
    cdef int i, following = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    out[0] = (0xFF80 >> following if following else 0) | point >> 6 * following
    for i in range(following):
        out[1 + i] = 0x80 | point >> 6 * (following - 1 - i) & 0x3F
    return 1 + following


cdef int code_of_wide_text(text, const TextHash* hash, uint64_t* code) except -1:
    cdef uint8_t encoded[4 * SHORT_TEXT]
    cdef const void* characters = PyUnicode_DATA(text)
    cdef const char* data
    cdef int kind = PyUnicode_KIND(text)
    cdef Py_ssize_t i, size = 0
    if PyUnicode_GET_LENGTH(text) > SHORT_TEXT:
        owner = utf8(text, &data, &size)
        return code_of_bytes(data, size, hash, code)
    for i in range(PyUnicode_GET_LENGTH(text)):
        size += put_utf8(PyUnicode_READ(kind, characters, i), encoded + size)
    return code_of_bytes(<const char*>encoded, size, hash, code)


cdef inline int code_of_text(text, const TextHash* hash, uint64_t* code) except -1:
    if PyUnicode_IS_COMPACT_ASCII(text):
        return code_of_bytes(<const char*>PyUnicode_DATA(text), PyUnicode_GET_LENGTH(text), hash, code)
    return code_of_wide_text(text, hash, code)


@cython.final
cdef class KeyCoder:
    cdef TextHash hash
    cdef object fallback
    cdef bint mixes_nested, any_combined, any_nested

    cdef uint64_t code(self, key, int depth) except? 0:
        cdef uint64_t code, part_code = 0
        cdef int overflow
        if isinstance(key, str):
            code_of_text(key, &self.hash, &code)
        elif isinstance(key, int):
            code = PyLong_AsLongLongAndOverflow(key, &overflow)
            if overflow:
                code = self.fallback(key)
        elif isinstance(key, bytes):
            code_of_bytes(PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key), &self.hash, &code)
        elif isinstance(key, tuple) and len(key) and depth < MOST_NESTED:
            code = len(key)
            for part in key:
                part_code = self.code(part, depth + 1)
                code = mix(code + GOLDEN) ^ part_code
            self.any_combined = True
            if isinstance(part, tuple):
                self.any_nested = True
                if self.mixes_nested:  # The last part went in as it was, and its mix takes its place.
                    code ^= part_code ^ mix(part_code)
        else:
            if depth == MOST_NESTED and nesting(key) == NESTED:
                self.any_nested = True
            code = self.fallback(key)
        return code


def codes_of_keys(list keys, Py_ssize_t start, Py_ssize_t stop, hash_bytes, fallback, bint mixes_nested):
    cdef KeyCoder coder = KeyCoder()
    cdef Py_ssize_t i, length = len(keys)
    result = np.empty(stop - start, np.uint64)
    cdef uint64_t[::1] codes = result
    coder.hash, coder.fallback, coder.mixes_nested = text_hash(hash_bytes), fallback, mixes_nested
    cdef bint is_in_c = coder.hash.style == XXH3_STYLE or coder.hash.style == MURMUR3_STYLE
    for i in range(start, stop):
        if len(keys) != length or stop > length:
            raise RuntimeError("the list of keys changed size while it was being read")
        fetch_item(keys, i + 16)
        if is_in_c and holds_ascii(keys, i):
            code_of_bytes(ascii_at(keys, i), length_at(keys, i), &coder.hash, &codes[i - start])
            continue
        key = keys[i]
        if isinstance(key, str):
            code_of_text(key, &coder.hash, &codes[i - start])
        else:
            codes[i - start] = coder.code(key, 0)
    return result, NESTED if coder.any_nested else COMBINED if coder.any_combined else FLAT


def are_flat_keys(list keys):
    cdef Py_ssize_t i
    for i in range(len(keys)):
        fetch_item(keys, i + 32)
        if holds_ascii(keys, i):
            continue
        key = keys[i]
        if not isinstance(key, (str, int, bytes)):
            return False
    return True


def codes_of_views(const uint8_t[::1] views, list buffers, hash_bytes):
    cdef TextHash hash = text_hash(hash_bytes)
    cdef size_t[::1] starts = np.array([buffer.ctypes.data for buffer in buffers] + [0], np.uintp)
    cdef Py_ssize_t i
    cdef int32_t fields[4]  # These are a string's size, its first bytes, its buffer, and its offset there.
    cdef const char* data
    result = np.empty(len(views) // VIEW_BYTES, np.uint64)
    cdef uint64_t[::1] codes = result
    with nogil:
        for i in range(codes.shape[0]):
            memcpy(fields, &views[i * VIEW_BYTES], VIEW_BYTES)
            data = <const char*>&views[i * VIEW_BYTES + 4]
            if fields[0] > 12:
                data = <const char*>starts[fields[2]] + fields[3]
            code_of_bytes(data, fields[0], &hash, &codes[i])
    return result
