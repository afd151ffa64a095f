# Reading elements' cells, and reducing them.

cdef void gather_block(const cell_t* cells, const GridShape* shape, ElementBlock* block, double* values) noexcept nogil:
    cdef Py_ssize_t i, j, line, size = block.size
    cdef const uint32_t* last
    cdef double sign
    cdef bint negative
    for line in range(shape.lines):
        negative = choose_line(block, shape, line)
        for j in range(shape.nonzeros):
            sign = -1 if negative != (2 * j >= shape.nonzeros) else 1
            last = block.positions[shape.ways - 1] + j * size
            for i in range(size):
                values[i] = sign * cells[block.starts[i] + last[i]]
            values += size


cdef wide_void column_means(const double* values, Py_ssize_t count, Py_ssize_t size,
                            double* out) noexcept nogil:
    # Each sum is measured from the first cell, so that equal cells give exactly their value.
    cdef Py_ssize_t i, j
    memset(out, 0, size * sizeof(double))
    for j in range(1, count):
        for i in range(size):
            out[i] += values[j * size + i] - values[i]
    for i in range(size):
        out[i] = (out[i] + count * values[i]) / count if out[i] else values[i] + 0.0
        if not isfinite(out[i]):  # The sum overflowed, but a mean cannot.
            out[i] = 0
            for j in range(count):
                out[i] += values[j * size + i] / count


cdef wide_void column_medians(double* values, Py_ssize_t count, Py_ssize_t size, double* out) noexcept nogil:
    # Batcher's merge exchange sorts every column with the same branch-free steps, so it vectorises.
    # The letters are those of Algorithm 5.2.2M in Knuth's The Art of Computer Programming.
    cdef Py_ssize_t i, j, p, q, r, d, top = 1
    cdef double a, b
    cdef double* lower
    cdef double* upper
    while 2 * top < count:
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while d:
            for j in range(count - d):
                if j & p == r:
                    lower, upper = values + j * size, values + (j + d) * size
                    for i in range(size):
                        a, b = lower[i], upper[i]
                        lower[i] = a if a < b else b
                        upper[i] = a if a > b else b
            d, q, r = q - p, q // 2, p
        p //= 2
    for i in range(size):
        out[i] = values[(count - 1) // 2 * size + i] / 2 + values[count // 2 * size + i] / 2 + 0.0
