# Adding elements to a state, and reading them back.

cdef enum:
    MOST_WAYS = 8
    GATHERED = 8192  # cells read before they are reduced

cdef double EXACT_IN_FLOAT32 = 2.0 ** 24, EXACT_IN_FLOAT64 = 2.0 ** 53
cdef frozenset INTEGERS = frozenset([int, np.int64, np.int32, np.uint32])

ctypedef fused cell_t:
    double
    float
    int64_t
    int32_t
    int16_t

cdef union Weight:
    double real
    int64_t whole

cdef struct Shape:
    Py_ssize_t ways
    Py_ssize_t trits  # the sum of the axes' nonzeros
    Py_ssize_t lines  # the lines of the state, along its last axis, that an element touches
    Py_ssize_t nonzeros  # of the last axis
    Py_ssize_t strides[MOST_WAYS]
    const Family* families[MOST_WAYS]

cdef struct Block:
    Py_ssize_t size
    uint32_t* positions[MOST_WAYS]
    Py_ssize_t starts[BLOCK]  # of the present line of each element


cdef inline void fill_block(Block* block, const Shape* shape, const uint64_t** codes, Py_ssize_t first,
                            Py_ssize_t size, uint32_t* scratch) noexcept nogil:
    cdef Py_ssize_t way
    block.size = size
    for way in range(shape.ways):
        block.positions[way] = scratch
        hash_block(shape.families[way], codes[way] + first, size, scratch)
        scratch += shape.families[way].nonzeros * size


cdef inline bint choose_line(Block* block, const Shape* shape, uint32_t line) noexcept nogil:
    """Pick one trit on each axis but the last, and return whether their product is negative."""
    cdef Py_ssize_t i, way, stride, size = block.size
    cdef uint32_t trit, nonzeros
    cdef const uint32_t* positions
    cdef bint negative = False
    memset(block.starts, 0, size * sizeof(Py_ssize_t))
    for way in range(shape.ways - 1):
        nonzeros, stride = shape.families[way].nonzeros, shape.strides[way]
        trit, line = line % nonzeros, line // nonzeros
        negative ^= 2 * trit >= nonzeros
        positions = block.positions[way] + trit * size
        for i in range(size):
            block.starts[i] += positions[i] * stride
    return negative


cdef inline Weight negated(cell_t* cell, Weight weight) noexcept nogil:
    if cell_t is double or cell_t is float:
        weight.real = -weight.real
    else:
        weight.whole = -<uint64_t>weight.whole
    return weight


cdef inline bint bump(cell_t* cell, Weight weight) noexcept nogil:
    """Add to a cell, wrapping, and return whether it left the range that its type holds exactly."""
    cdef double real
    cdef int64_t before, after
    if cell_t is double or cell_t is float:
        real = cell[0] + weight.real
        cell[0] = <cell_t>real
        return cell_t is float and fabs(real) > EXACT_IN_FLOAT32
    else:
        before = cell[0]
        after = <int64_t>(<uint64_t>before + <uint64_t>weight.whole)
        cell[0] = <cell_t>after
        if cell_t is int64_t:
            return ((before ^ after) & (weight.whole ^ after)) < 0
        else:
            return after != <cell_t>after


cdef inline unrolled_void add_lines(cell_t* cells, const Block* block, const uint32_t* last,
                                    Py_ssize_t nonzeros, const int32_t* rows, Py_ssize_t count,
                                    const Weight* weights, Py_ssize_t step, bint negative,
                                    bint* left) noexcept nogil:
    cdef Py_ssize_t i, j, k, size = block.size
    cdef cell_t* line
    cdef Weight plus, minus
    cdef bint passed = False
    for k in range(count):
        i = rows[k]
        line = cells + block.starts[i]
        plus = negated(cells, weights[i * step]) if negative else weights[i * step]
        minus = negated(cells, plus)
        for j in range(nonzeros):
            passed |= bump(line + last[j * size + i], plus if 2 * j < nonzeros else minus)
    left[0] |= passed


cdef bint scatter_block(cell_t* cells, const Shape* shape, Block* block, const Weight* weights,
                        Py_ssize_t step, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
    cdef int32_t rows[BLOCK]
    cdef Py_ssize_t i, line, count
    cdef const uint32_t* last = block.positions[shape.ways - 1]
    cdef bint negative, left = False
    for line in range(shape.lines):
        negative = choose_line(block, shape, line)
        count = 0
        for i in range(block.size):
            rows[count] = i
            count += <size_t>(block.starts[i] - low) < <size_t>(high - low)
        if shape.nonzeros == 8:
            add_lines(cells, block, last, 8, rows, count, weights, step, negative, &left)
        else:
            add_lines(cells, block, last, shape.nonzeros, rows, count, weights, step, negative, &left)
    return left


cdef void gather_block(const cell_t* cells, const Shape* shape, Block* block, double* values) noexcept nogil:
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
    cdef Py_ssize_t i, j
    memset(out, 0, size * sizeof(double))
    for j in range(1, count):
        for i in range(size):
            out[i] += values[j * size + i] - values[i]
    for i in range(size):
        out[i] = (out[i] + count * values[i]) / count if out[i] else values[i] + 0.0


cdef wide_void column_medians(double* values, Py_ssize_t count, Py_ssize_t size, double* out) noexcept nogil:
    # Batcher's merge exchange sorts every column with the same branch-free steps, so it vectorises.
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


@cython.final
cdef class Grid:
    cdef Shape shape
    cdef void* cells
    cdef int kind  # a cell's bytes, negative for floats
    cdef Py_ssize_t size, first_length
    cdef tuple owners, coders
    cdef uint32_t[::1] one_element

    def __cinit__(self, cells, families, coders):
        cdef const uint64_t[::1] family
        cdef Py_ssize_t way, stride = 1
        self.owners, self.coders = (cells, *families), tuple(coders)
        self.cells = <void*><size_t>cells.ctypes.data
        self.kind = cells.itemsize if cells.dtype.kind == "i" else -cells.itemsize
        self.size, self.first_length = cells.size, cells.shape[0]
        self.shape.ways, self.shape.lines = cells.ndim, 1
        for way in reversed(range(cells.ndim)):
            family = families[way]
            self.shape.families[way] = <const Family*>&family[0]
            self.shape.strides[way] = stride
            stride *= cells.shape[way]
            self.shape.trits += family[2]
            self.shape.lines *= family[2]
        self.shape.nonzeros = self.shape.families[self.shape.ways - 1].nonzeros
        self.shape.lines //= self.shape.nonzeros
        self.one_element = np.empty(self.shape.trits, np.uint32)

    cdef bint add_block(self, Block* block, const Weight* weights, Py_ssize_t step, Py_ssize_t low,
                        Py_ssize_t high) noexcept nogil:
        if self.kind == -8:
            return scatter_block(<double*>self.cells, &self.shape, block, weights, step, low, high)
        if self.kind == -4:
            return scatter_block(<float*>self.cells, &self.shape, block, weights, step, low, high)
        if self.kind == 8:
            return scatter_block(<int64_t*>self.cells, &self.shape, block, weights, step, low, high)
        if self.kind == 4:
            return scatter_block(<int32_t*>self.cells, &self.shape, block, weights, step, low, high)
        return scatter_block(<int16_t*>self.cells, &self.shape, block, weights, step, low, high)

    cdef void read_block(self, Block* block, bint median, double* values, double* out) noexcept nogil:
        if self.kind == -8:
            gather_block(<double*>self.cells, &self.shape, block, values)
        elif self.kind == -4:
            gather_block(<float*>self.cells, &self.shape, block, values)
        elif self.kind == 8:
            gather_block(<int64_t*>self.cells, &self.shape, block, values)
        elif self.kind == 4:
            gather_block(<int32_t*>self.cells, &self.shape, block, values)
        else:
            gather_block(<int16_t*>self.cells, &self.shape, block, values)
        if median:
            column_medians(values, self.shape.lines * self.shape.nonzeros, block.size, out)
        else:
            column_means(values, self.shape.lines * self.shape.nonzeros, block.size, out)

    def scatter(self, list columns, weights, Py_ssize_t slab, Py_ssize_t slabs):
        cdef const uint64_t* codes[MOST_WAYS]
        cdef const int64_t[::1] bits = weights.view(np.int64)
        cdef Py_ssize_t first = 0, n = len(columns[0]), step = bits.shape[0] > 1
        cdef Py_ssize_t low = self.first_length * slab // slabs * self.shape.strides[0]
        cdef Py_ssize_t high = self.first_length * (slab + 1) // slabs * self.shape.strides[0]
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * min(n, BLOCK), np.uint32)
        cdef Block block
        cdef bint left = False
        point_at(columns, codes)
        with nogil:
            while first < n:
                fill_block(&block, &self.shape, codes, first, min(n - first, BLOCK), &scratch[0])
                left |= self.add_block(&block, <const Weight*>&bits[first * step], step, low, high)
                first += BLOCK
        return left

    def gather(self, list columns, bint median):
        cdef const uint64_t* codes[MOST_WAYS]
        cdef Py_ssize_t first = 0, n = len(columns[0]), count = self.shape.lines * self.shape.nonzeros
        cdef Py_ssize_t size = max(1, min(n, BLOCK, GATHERED // count))
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * size, np.uint32)
        result = np.empty(n)
        cdef double[::1] out = result, values = np.empty(count * size)
        cdef Block block
        point_at(columns, codes)
        with nogil:
            while first < n:
                fill_block(&block, &self.shape, codes, first, min(n - first, size), &scratch[0])
                self.read_block(&block, median, &values[0], &out[first])
                first += size
        return result

    cdef int locate(self, tuple keys, Block* block) except -1:
        cdef uint64_t values[MOST_WAYS]
        cdef const uint64_t* codes[MOST_WAYS]
        cdef const char* data
        cdef Py_ssize_t way, size
        cdef int overflow = 0
        if len(keys) != self.shape.ways:
            return False
        for way in range(self.shape.ways):
            key = keys[way]
            hasher, places = <tuple>self.coders[way]
            if isinstance(key, str):
                owner = utf8(key, &data, &size)
                values[way] = code_of_bytes(data, size, hasher)
            elif type(key) in INTEGERS:
                values[way] = PyLong_AsLongLongAndOverflow(key, &overflow)
            else:
                return False
            if overflow:
                return False
            if places is not None:
                if values[way] not in places:
                    return False
                values[way] = places[values[way]]
            codes[way] = values + way
        fill_block(block, &self.shape, codes, 0, 1, &self.one_element[0])
        return True

    def add_one(self, tuple keys, weight, list total):
        cdef Block block
        cdef Weight amount
        if not (type(weight) in INTEGERS or isinstance(weight, float) and self.kind < 0):
            return None
        amount.real = weight if -1e18 < weight < 1e18 else EXACT_IN_FLOAT64
        if fabs(amount.real) >= EXACT_IN_FLOAT64 or not self.locate(keys, &block):
            return None
        if self.kind < 0:
            total[0] += amount.real
            return self.add_block(&block, &amount, 0, 0, self.size)
        amount.whole = weight
        if self.add_block(&block, &amount, 0, 0, self.size):
            amount.whole = -amount.whole
            self.add_block(&block, &amount, 0, 0, self.size)
            return None
        total[0] += amount.whole
        return False

    def read_one(self, tuple keys, bint median):
        cdef double values[BLOCK]
        cdef double value
        cdef Block block
        if self.shape.lines * self.shape.nonzeros > BLOCK or not self.locate(keys, &block):
            return None
        self.read_block(&block, median, values, &value)
        return value
