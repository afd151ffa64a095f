# Index vectors applied to whole arrays: along one axis of a dense one, or row by row into CSR.

cdef struct Entry:
    uint32_t position
    double value


def spread(const sum_t[:, :, ::1] values, const uint32_t[:, ::1] positions, Py_ssize_t length):
    cdef Py_ssize_t outer, key, j, i, nonzeros = positions.shape[1], inner = values.shape[2]
    cdef Py_ssize_t half = plus_trits(nonzeros)
    cdef const sum_t* source
    cdef sum_t* target
    cdef sum_t value
    result = np.zeros((values.shape[0], length, inner), np.float64 if sum_t is double else np.int64)
    cdef sum_t[:, :, ::1] out = result
    with nogil:
        for outer in range(values.shape[0]):
            for key in range(values.shape[1]):
                source = &values[outer, key, 0]
                if inner != 1:
                    for j in range(nonzeros):
                        target = &out[outer, positions[key, j], 0]
                        value = 1 if j < half else -1
                        for i in range(inner):
                            target[i] += value * source[i]
                elif source[0]:
                    target, value = &out[outer, 0, 0], source[0]
                    for j in range(half):
                        target[positions[key, j]] += value
                    for j in range(half, nonzeros):
                        target[positions[key, j]] -= value
    return result


def collect(const double[:, :, ::1] cells, const uint32_t[:, ::1] positions):
    cdef Py_ssize_t outer, key, j, i, nonzeros = positions.shape[1], inner = cells.shape[2]
    cdef Py_ssize_t half = plus_trits(nonzeros)
    cdef const double* source
    cdef double* target
    cdef double value
    result = np.zeros((cells.shape[0], positions.shape[0], inner))
    cdef double[:, :, ::1] out = result
    with nogil:
        for outer in range(cells.shape[0]):
            for key in range(positions.shape[0]):
                target = &out[outer, key, 0]
                if inner != 1:
                    for j in range(nonzeros):
                        source = &cells[outer, positions[key, j], 0]
                        value = 1 if j < half else -1
                        for i in range(inner):
                            target[i] += value * source[i]
                else:
                    source, value = &cells[outer, 0, 0], 0
                    for j in range(half):
                        value += source[positions[key, j]]
                    for j in range(half, nonzeros):
                        value -= source[positions[key, j]]
                    target[0] = value
    return result


cdef void sort_entries(const Entry* entries, Py_ssize_t count, int bits, int32_t* buckets,
                       Entry* out) noexcept nogil:
    # Positions are uniform, so a bucket for each entry leaves almost nothing to insertion sort.
    cdef Py_ssize_t i, at
    cdef int shift = bits
    cdef Entry entry
    while shift and (<Py_ssize_t>1 << (bits - shift)) < 2 * count:
        shift -= 1
    memset(buckets, 0, ((<Py_ssize_t>1 << (bits - shift)) + 1) * sizeof(int32_t))
    for i in range(count):
        buckets[(<uint64_t>entries[i].position >> shift) + 1] += 1
    for i in range(<Py_ssize_t>1 << (bits - shift)):
        buckets[i + 1] += buckets[i]
    for i in range(count):
        at = <uint64_t>entries[i].position >> shift
        out[buckets[at]] = entries[i]
        buckets[at] += 1
    for i in range(1, count):
        if out[i - 1].position > out[i].position:
            entry, at = out[i], i
            while at and out[at - 1].position > entry.position:
                out[at] = out[at - 1]
                at -= 1
            out[at] = entry


def build_rows(const int32_t[::1] ids, const double[::1] weights, const int64_t[::1] ends,
               const uint32_t[:, ::1] positions, int bits, bint signed, bint binary):
    cdef Py_ssize_t row, i, j, distinct, count, start = 0, filled = 0, longest = 0
    cdef Py_ssize_t nonzeros = positions.shape[1], step = weights.shape[0] > 1
    cdef Py_ssize_t half = plus_trits(nonzeros) if signed else nonzeros
    cdef int32_t feature
    cdef double value
    for row in range(ends.shape[0]):
        longest = max(longest, min(ends[row] - (ends[row - 1] if row else 0), positions.shape[0]))
    data, indices = np.empty(len(ids) * nonzeros), np.empty(len(ids) * nonzeros, np.uint32)
    row_ends = np.empty(len(ends), np.int64)
    cdef double[::1] out = data, sums = np.zeros(positions.shape[0])
    cdef uint32_t[::1] columns = indices
    cdef int64_t[::1] out_ends = row_ends
    cdef uint8_t[::1] seen = np.zeros(positions.shape[0], np.uint8)
    cdef int32_t[::1] features = np.empty(longest + 1, np.int32)
    cdef int32_t[::1] buckets = np.empty(4 * longest * nonzeros + 2, np.int32)
    cdef uint8_t[::1] scratch = np.empty((2 * longest * nonzeros + 1) * sizeof(Entry), np.uint8)
    cdef Entry* entries = <Entry*>&scratch[0]
    cdef Entry* ordered = entries + longest * nonzeros
    with nogil:
        for row in range(ends.shape[0]):
            distinct = count = 0
            for i in range(start, ends[row]):
                feature = features[distinct] = ids[i]
                distinct += 1 - seen[feature]
                seen[feature] = 1
                sums[feature] += weights[i * step]
            for i in range(distinct):
                feature = features[i]
                value = 1 if binary else sums[feature]
                sums[feature], seen[feature] = 0, 0
                for j in range(nonzeros):
                    entries[count].position = positions[feature, j]
                    entries[count].value = value if j < half else -value
                    count += 1
            sort_entries(entries, count, bits, &buckets[0], ordered)
            value = 0
            for i in range(count):
                value += ordered[i].value
                if i + 1 == count or ordered[i + 1].position != ordered[i].position:
                    out[filled], columns[filled] = value, ordered[i].position
                    filled += value != 0
                    value = 0
            start, out_ends[row] = ends[row], filled
    return data[:filled], indices[:filled], row_ends


ctypedef fused entry_t:
    float
    int8_t


def weighted_sums(const entry_t[:, ::1] table, const int32_t[::1] ids, const float[::1] weights,
                  const int64_t[::1] ends):
    cdef Py_ssize_t row, i, j, start = 0, width = table.shape[1]
    cdef const entry_t* source
    cdef float* target
    cdef float weight
    result = np.zeros((ends.shape[0], width), np.float32)
    cdef float[:, ::1] out = result
    with nogil:
        for row in range(ends.shape[0]):
            target = &out[row, 0]
            for i in range(start, ends[row]):
                if i + 8 < ids.shape[0]:
                    for j in range(min(width * <Py_ssize_t>sizeof(entry_t), 256) // 64):
                        prefetch(<const char*>&table[ids[i + 8], 0] + 64 * j)
                source, weight = &table[ids[i], 0], weights[i]
                for j in range(width):
                    target[j] += weight * source[j]
            start = ends[row]
    return result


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


cdef inline void find_rows(const uint64_t* codes, Py_ssize_t count, double* cells, Py_ssize_t width, uint64_t size,
                           int shift, Py_ssize_t hashes, double** rows) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef uint64_t bits
    for i in range(count):
        bits = mix(codes[i])
        for j in range(hashes):
            bits = bits * GOLDEN + 1
            rows[hashes * i + j] = cells + ((bits >> 32) * size >> 32 >> shift) * width
            prefetch(rows[hashes * i + j])


def add_amounts(double[:, ::1] cells, uint64_t size, int shift, Py_ssize_t hashes, const uint64_t[::1] codes,
                const int32_t[::1] columns, const double[:, ::1] amounts):
    cdef double* rows[COUNTERS * BLOCK]
    cdef double* row
    cdef Py_ssize_t i, j, k, count, first = 0, step = columns.shape[0] > 1
    with nogil:
        while first < codes.shape[0]:
            count = min(BLOCK, codes.shape[0] - first)
            find_rows(&codes[first], count, &cells[0, 0], cells.shape[1], size, shift, hashes, rows)
            for i in range(count):
                for j in range(hashes):
                    row = rows[hashes * i + j] + columns[(first + i) * step]
                    for k in range(amounts.shape[1]):
                        row[k] += amounts[first + i, k]
            first += count


def least_amounts(const double[:, ::1] cells, uint64_t size, int shift, Py_ssize_t hashes, const uint64_t[::1] codes,
                  Py_ssize_t counted):
    cdef double* rows[COUNTERS * BLOCK]
    cdef Py_ssize_t i, j, k, best, count, first = 0, width = cells.shape[1]
    cdef double full, least = 0
    result = np.empty((codes.shape[0], width))
    cdef double[:, ::1] out = result
    with nogil:
        while first < codes.shape[0]:
            count = min(BLOCK, codes.shape[0] - first)
            find_rows(&codes[first], count, <double*>&cells[0, 0], width, size, shift, hashes, rows)
            for i in range(count):
                best = 0
                for j in range(hashes):
                    full = 0
                    for k in range(counted):
                        full += rows[hashes * i + j][k]
                    best = j if full < least else best
                    least = full if j == 0 or full < least else least
                for k in range(width):
                    out[first + i, k] = rows[hashes * i + best][k]
            first += count
    return result
