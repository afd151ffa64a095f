# From batches of keys to codes, and from repeated codes to distinct ones.

cdef enum:
    MOST_INTERNED = 1 << 16
    MOST_NESTED = 32

ctypedef fused sum_t:
    int64_t
    double


@cython.final
cdef class CodeList:
    """Lists codes, one for each distinct string of a bounded stretch of a batch."""
    cdef Interner interner
    cdef Buffer codes
    cdef int32_t places[MOST_INTERNED]  # This says where each interned string's code is in the list.
    cdef object hash_bytes, fallback
    cdef bint mixes_nested, any_combined, any_nested

    def __cinit__(self, hash_bytes, fallback):
        self.interner, self.codes, self.hash_bytes, self.fallback = Interner(), Buffer(), hash_bytes, fallback

    cdef inline int32_t append(self, uint64_t code) except -1:
        self.codes.append(&code, 8)
        return self.codes.size // 8 - 1

    cdef inline int32_t place(self, const char* data, Py_ssize_t size) except -1:
        if self.interner.count == MOST_INTERNED:
            self.interner.clear()
        cdef Py_ssize_t known = self.interner.count
        cdef int32_t number = self.interner.number(data, size, True)
        if number == known:
            self.places[number] = self.append(code_of_bytes(data, size, self.hash_bytes))
        return self.places[number]

    cdef inline int32_t place_text(self, text) except -1:
        cdef const char* data
        cdef Py_ssize_t size
        owner = utf8(text, &data, &size)
        return self.place(data, size)

    cdef uint64_t code(self, key, int depth) except? 0:
        cdef uint64_t code, part_code = 0
        cdef int32_t place
        cdef int overflow
        if isinstance(key, int):
            code = PyLong_AsLongLongAndOverflow(key, &overflow)
            return self.fallback(key) if overflow else code
        if isinstance(key, tuple) and len(key) and depth < MOST_NESTED:
            code = len(key)
            for part in key:
                part_code = self.code(part, depth + 1)
                code = mix(code + GOLDEN) ^ part_code
            self.any_combined = True
            if isinstance(part, tuple):
                self.any_nested = True
                if self.mixes_nested:  # The last part went in as it was, and its mix takes its place.
                    code ^= part_code ^ mix(part_code)
            return code
        if isinstance(key, str):
            place = self.place_text(key)
        elif isinstance(key, bytes):
            place = self.place(PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key))
        else:
            if depth == MOST_NESTED and nesting(key) == NESTED:
                self.any_nested = True
            return self.fallback(key)
        return (<uint64_t*>self.codes.data)[place]


def intern_keys(list keys, hash_bytes, fallback, bint mixes_nested):
    cdef CodeList listing = CodeList(hash_bytes, fallback)
    cdef Py_ssize_t i, n = len(keys)
    result = np.empty(n, np.int32)
    cdef int32_t[::1] ids = result
    listing.mixes_nested = mixes_nested
    for i in range(n):
        if len(keys) != n:
            raise RuntimeError("the list of keys changed size while it was being read")
        key = keys[i]
        ids[i] = listing.place_text(key) if isinstance(key, str) else listing.append(listing.code(key, 0))
    deepest = NESTED if listing.any_nested else COMBINED if listing.any_combined else FLAT
    return listing.codes.array(np.uint64), result, deepest


def intern_utf8(const uint8_t[::1] text, const offset_t[::1] bounds, hash_bytes):
    cdef CodeList listing = CodeList(hash_bytes, None)
    cdef Py_ssize_t i
    result = np.empty(len(bounds) - 1, np.int32)
    cdef int32_t[::1] ids = result
    for i in range(ids.shape[0]):
        ids[i] = listing.place(<const char*>&text[bounds[i]], bounds[i + 1] - bounds[i])
    return listing.codes.array(np.uint64), result


def factorize(list columns):
    cdef const uint64_t* codes[8]
    cdef Py_ssize_t i, way, at, ways = len(columns), n = len(columns[0]), bits = 4
    cdef int32_t row, count = 0
    cdef uint64_t digest
    point_at(columns, codes)
    while (<Py_ssize_t>1 << bits) < 2 * n:
        bits += 1
    firsts, result = np.empty(n, np.int32), np.empty(n, np.int32)
    cdef int32_t[::1] first = firsts, ids = result, table = np.full(<Py_ssize_t>1 << bits, -1, np.int32)
    with nogil:
        for i in range(n):  # Every row's slot is found first, so that it can be fetched ahead.
            digest = 0
            for way in range(ways):
                digest = (digest ^ digest >> 29 ^ codes[way][i]) * GOLDEN
            ids[i] = ((digest ^ digest >> 32) * GOLDEN) >> (64 - bits)
        for i in range(n):
            if i + 16 < n:
                prefetch(&table[<uint32_t>ids[i + 16]])
            at = <uint32_t>ids[i]
            while True:
                row = table[at]
                if row < 0:
                    table[at], first[count], ids[i] = i, i, count
                    count += 1
                    break
                way = 0
                while way < ways and codes[way][row] == codes[way][i]:
                    way += 1
                if way == ways:
                    ids[i] = ids[row]
                    break
                at = (at + 1) & (table.shape[0] - 1)
    return firsts[:count], result


cdef int point_at(list columns, const uint64_t** codes) except -1:
    """Fill `codes` with the address of each column. The list keeps the arrays alive."""
    cdef const uint64_t[::1] column
    cdef Py_ssize_t way
    for way in range(len(columns)):
        column = columns[way]
        codes[way] = &column[0]
    return 0


def tally(const int32_t[::1] ids, const sum_t[::1] weights, Py_ssize_t size):
    cdef Py_ssize_t i, step = weights.shape[0] > 1
    result = np.zeros(size, np.float64 if sum_t is double else np.int64)
    cdef sum_t[::1] sums = result
    with nogil:
        for i in range(ids.shape[0]):
            sums[ids[i]] += weights[i * step]
    return result
