# Counting the rows that hold each feature.

cdef enum:
    COUNTERS = 4


def sum_within_rows(const int32_t[::1] ids, const double[::1] weights, const int64_t[::1] ends, Py_ssize_t features):
    cdef Py_ssize_t row, i, first, stop, start = 0, filled = 0, step = weights.shape[0] > 1
    cdef int32_t feature
    distinct, totals, row_ends = np.empty(len(ids) + 1, np.int32), np.empty(len(ids)), np.empty(len(ends), np.int64)
    cdef int32_t[::1] out = distinct
    cdef double[::1] out_sums = totals, sums = np.zeros(features)
    cdef int64_t[::1] out_ends = row_ends
    cdef uint8_t[::1] seen = np.zeros(features, np.uint8)
    with nogil:
        for row in range(ends.shape[0]):
            first = stop = filled
            for i in range(start, ends[row]):
                feature = out[stop] = ids[i]
                stop += 1 - seen[feature]
                seen[feature] = 1
                sums[feature] += weights[i * step]
            for i in range(first, stop):
                feature = out[filled] = out[i]
                out_sums[filled] = sums[feature]
                filled += sums[feature] != 0
                sums[feature], seen[feature] = 0, 0
            start, out_ends[row] = ends[row], filled
    return distinct[:filled], totals[:filled], row_ends


cdef inline void find_counters(const uint64_t* codes, Py_ssize_t count, const uint32_t* cells, uint64_t size,
                               uint32_t* places) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef uint64_t bits
    for i in range(count):
        bits = mix(codes[i])
        for j in range(COUNTERS):
            bits = bits * GOLDEN + 1
            places[COUNTERS * i + j] = (bits >> 32) * size >> 32
            prefetch(cells + places[COUNTERS * i + j])


def add_counts(uint32_t[::1] cells, const uint64_t[::1] codes, const int64_t[::1] counts):
    cdef uint32_t places[COUNTERS * BLOCK]
    cdef Py_ssize_t i, size, first = 0, step = counts.shape[0] > 1
    with nogil:
        while first < codes.shape[0]:
            size = min(BLOCK, codes.shape[0] - first)
            find_counters(&codes[first], size, &cells[0], cells.shape[0], places)
            for i in range(COUNTERS * size):
                cells[places[i]] = min(cells[places[i]] + counts[(first + i // COUNTERS) * step], <int64_t>0xFFFFFFFFU)
            first += size


def least_counts(const uint32_t[::1] cells, const uint64_t[::1] codes):
    cdef uint32_t places[COUNTERS * BLOCK]
    cdef Py_ssize_t i, j, size, first = 0
    cdef uint32_t least
    result = np.empty(len(codes), np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        while first < codes.shape[0]:
            size = min(BLOCK, codes.shape[0] - first)
            find_counters(&codes[first], size, &cells[0], cells.shape[0], places)
            for i in range(size):
                least = cells[places[COUNTERS * i]]
                for j in range(1, COUNTERS):
                    least = min(least, cells[places[COUNTERS * i + j]])
                out[first + i] = least
            first += size
    return result
