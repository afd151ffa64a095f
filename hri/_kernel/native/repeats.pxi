# From repeated codes to distinct ones.

ctypedef fused sum_t:
    int64_t
    double

cdef enum:
    LOOKAHEAD = 256  # The slots of this many rows are fetched before any is used.


def factorize(list columns):
    cdef const uint64_t* codes[8]
    cdef Py_ssize_t i, axis, at, ndim = len(columns), n = len(columns[0]), bits = 4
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
            for axis in range(ndim):
                digest = (digest ^ digest >> 29 ^ codes[axis][i]) * GOLDEN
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
                axis = 0
                while axis < ndim and codes[axis][row] == codes[axis][i]:
                    axis += 1
                if axis == ndim:
                    ids[i] = ids[row]
                    break
                at = (at + 1) & (table.shape[0] - 1)
    return firsts[:count], result


cdef int point_at(list columns, const uint64_t** codes) except -1:
    """Fill `codes` with the address of each column. The list keeps the arrays alive."""
    cdef const uint64_t[::1] column
    cdef Py_ssize_t axis
    for axis in range(len(columns)):
        column = columns[axis]
        codes[axis] = &column[0]
    return 0


def tally(const int32_t[::1] ids, const sum_t[::1] weights, Py_ssize_t size):
    cdef Py_ssize_t i, step = weights.shape[0] > 1
    result = np.zeros(size, np.float64 if sum_t is double else np.int64)
    cdef sum_t[::1] sums = result
    with nogil:
        for i in range(ids.shape[0]):
            sums[ids[i]] += weights[i * step]
    return result


@cython.final
cdef class Repeats:
    # A slot has an element's first row plus one, or 0 while it is empty; then its sum; and then its codes.
    cdef uint64_t[::1] table
    cdef uint32_t[::1] filled
    cdef Py_ssize_t ndim, capacity, count
    cdef int shift
    cdef bint whole

    def __cinit__(self, Py_ssize_t ndim, Py_ssize_t capacity, bint whole):
        cdef int bits = (2 * capacity - 1).bit_length()
        self.ndim, self.capacity, self.whole, self.shift = ndim, capacity, whole, 64 - bits
        self.table, self.filled = np.zeros((ndim + 2) << bits, np.uint64), np.empty(capacity, np.uint32)

    def __len__(self):
        return self.count

    def absorb(self, list columns, weights, Py_ssize_t first_row):
        cdef const uint64_t* codes[8]
        cdef const int64_t[::1] bits = weights.view(np.int64)
        cdef Py_ssize_t taken, rows = len(columns[0])
        point_at(columns, codes)
        with nogil:
            if self.ndim == 2:  # With the usual number as a constant, the compiler unrolls the inner loops.
                absorb_rows(self, codes, 2, <const Amount*>&bits[0], bits.shape[0] > 1, rows, first_row, &taken)
            else:
                absorb_rows(self, codes, self.ndim, <const Amount*>&bits[0], bits.shape[0] > 1, rows, first_row, &taken)
        return taken

    def drain(self):
        cdef Py_ssize_t i, word, width = self.ndim + 2
        cdef uint64_t* slot
        result = np.empty((width, self.count), np.uint64)
        cdef uint64_t[:, ::1] out = result
        drained = list(result[2:]), result[1].view(np.int64 if self.whole else np.float64), result[0].view(np.int64)
        with nogil:
            for i in range(self.count):
                if i + 16 < self.count:
                    prefetch(&self.table[self.filled[i + 16] * width])
                slot = &self.table[self.filled[i] * width]
                for word in range(width):
                    out[word, i] = slot[word] - (word == 0)
                slot[0] = 0
            self.count = 0
        return drained


cdef inline unrolled_void absorb_rows(Repeats repeats, const uint64_t** codes, Py_ssize_t ndim, const Amount* weights,
                                      Py_ssize_t step, Py_ssize_t rows, Py_ssize_t first_row,
                                      Py_ssize_t* taken) noexcept nogil:
    cdef uint32_t homes[LOOKAHEAD]
    cdef uint64_t* table = &repeats.table[0]
    cdef uint64_t* slot
    cdef Amount* total
    cdef Py_ssize_t i, row, axis, size, first = 0, count = repeats.count, width = ndim + 2
    cdef int shift = repeats.shift
    cdef uint64_t digest, at, mask = 0xFFFFFFFFFFFFFFFFULL >> shift
    cdef bint whole = repeats.whole, differs
    while first < rows:
        size = min(LOOKAHEAD, rows - first)
        for i in range(size):
            digest = 0
            for axis in range(ndim):
                digest = (digest ^ digest >> 29 ^ codes[axis][first + i]) * GOLDEN
            homes[i] = ((digest ^ digest >> 32) * GOLDEN) >> shift
            prefetch(table + homes[i] * width)
        for i in range(size):
            row, at = first + i, homes[i]
            while True:
                slot = table + at * width
                if not slot[0]:
                    if count == repeats.capacity:
                        repeats.count, taken[0] = count, row
                        return
                    repeats.filled[count], slot[0], slot[1] = at, first_row + row + 1, 0
                    count += 1
                    for axis in range(ndim):
                        slot[2 + axis] = codes[axis][row]
                    break
                differs = False
                for axis in range(ndim):
                    differs |= slot[2 + axis] != codes[axis][row]
                if not differs:
                    break
                at = (at + 1) & mask
            total = <Amount*>(slot + 1)
            if whole:
                total.whole += weights[row * step].whole
            else:
                total.real += weights[row * step].real
        first += size
    repeats.count, taken[0] = count, rows
