# The cells that a block of elements touches. A line is a row of the state along its last axis, and an
# element touches one line for each choice of a trit on every other axis.

cdef enum:
    MOST_AXES = 8

cdef double EXACT_IN_FLOAT32 = 2.0 ** 24, EXACT_IN_FLOAT64 = 2.0 ** 53
cdef double NOTICEABLE = NOTICEABLE_ROUNDING, DRIFT_LIMIT = MOST_DRIFT
cdef frozenset INTEGERS = frozenset([np.int64, np.int32, np.uint32])

ctypedef fused cell_t:
    double
    float
    int64_t
    int32_t
    int16_t

# A weight is real for float cells and whole for integer ones.
cdef union Amount:
    double real
    int64_t whole

cdef struct GridShape:
    Py_ssize_t ndim, size
    Py_ssize_t trits  # This is the sum of the axes' nonzeros.
    Py_ssize_t lines  # An element touches this many.
    Py_ssize_t nonzeros  # These are the last axis's.
    Py_ssize_t strides[MOST_AXES]
    const HashParams* axis_params[MOST_AXES]

cdef struct ElementBlock:
    Py_ssize_t size
    uint32_t* positions[MOST_AXES]
    Py_ssize_t starts[BLOCK]  # Each element's present line starts at this cell.


cdef inline void fill_block(ElementBlock* block, const GridShape* shape, const uint64_t** codes, Py_ssize_t first,
                            Py_ssize_t size, uint32_t* scratch) noexcept nogil:
    cdef Py_ssize_t axis
    block.size = size
    for axis in range(shape.ndim):
        block.positions[axis] = scratch
        if size == 1:
            hash_one(shape.axis_params[axis], codes[axis] + first, scratch)
        else:
            hash_block(shape.axis_params[axis], codes[axis] + first, size, scratch)
        scratch += shape.axis_params[axis].nonzeros * size


cdef inline bint choose_line(ElementBlock* block, const GridShape* shape, uint32_t line) noexcept nogil:
    """Pick one trit on each axis but the last, and return whether their product is negative."""
    cdef Py_ssize_t i, axis, stride, size = block.size
    cdef uint32_t trit, nonzeros
    cdef const uint32_t* positions
    cdef bint negative = False
    memset(block.starts, 0, size * sizeof(Py_ssize_t))
    for axis in range(shape.ndim - 1):
        nonzeros, stride = shape.axis_params[axis].nonzeros, shape.strides[axis]
        trit, line = line % nonzeros, line // nonzeros
        negative ^= is_minus(trit, nonzeros)
        positions = block.positions[axis] + trit * size
        for i in range(size):
            block.starts[i] += positions[i] * stride
    return negative


# Adding elements to their cells.

cdef enum:
    CACHED = 1 << 20  # Beyond this many bytes of state it pays to fetch ahead, and to sort.
    AHEAD = 64
    BUCKETS = 256
    VISITS = 1 << 18  # This many are sorted together.
    VISIT_BITS = 20

# A visit adds one element to one line. It packs the line's start, the element's number and the sign.
cdef struct ScatterWork:
    const uint64_t** codes
    const Amount* weights
    Py_ssize_t rows, step  # The step between weights is 0 for a lone one.
    Py_ssize_t low, high  # Only the cells from low up to high are written.
    Py_ssize_t batch  # The visits of this many rows are made together.
    uint32_t* scratch  # It holds a block's positions, and then a whole batch's on the last axis.
    uint64_t* visits  # It has room for a batch's visits, and again for them in sorted order.

# This is how adding has strained the cells' type.
cdef struct Strain:
    bint out_of_range
    double drift  # This sums the noticeable roundings of float32 cells, each as a share of its cell.


cdef inline Amount signed_amount(cell_t* cell, Amount weight, uint64_t flip) noexcept nogil:
    """The weight, negated if `flip` is 1, with no branch."""
    if cell_t is double or cell_t is float:
        weight.whole ^= flip << 63
    else:
        weight.whole = (<uint64_t>weight.whole ^ -flip) + flip
    return weight


cdef inline bint add_to_cell(cell_t* cell, Amount weight, double* drift) noexcept nogil:
    """Add to a cell, wrapping, and return whether it left the range that its type holds exactly."""
    cdef double real
    cdef int64_t before, after
    if cell_t is double or cell_t is float:
        real = cell[0] + weight.real
        cell[0] = <cell_t>real
        if cell_t is float and fabs(cell[0] - real) > NOTICEABLE * fabs(weight.real):
            drift[0] += (cell[0] - real) / real
        return cell_t is float and fabs(real) > EXACT_IN_FLOAT32
    else:
        before = cell[0]
        after = <int64_t>(<uint64_t>before + <uint64_t>weight.whole)
        cell[0] = <cell_t>after
        if cell_t is int64_t:  # A sum has wrapped if its sign differs from those of both its terms.
            return ((before ^ after) & (weight.whole ^ after)) < 0
        else:
            return after != <cell_t>after


cdef inline unrolled_void add_along(cell_t* cells, const ElementBlock* block, Py_ssize_t nonzeros,
                                    const Amount* weights, Py_ssize_t step, bint fetch_ahead, Strain* strain) noexcept nogil:
    """Add a block of elements to a state of one axis.

    It is inlined, so that `step` and `fetch_ahead` are constants.
    """
    cdef Py_ssize_t i, j, size = block.size, ahead = min(AHEAD, size)
    cdef const uint32_t* positions = block.positions[0]
    cdef Amount lone
    cdef bint any_out_of_range = False, negative
    cdef double drift = 0
    cdef cell_t* cell
    if fetch_ahead:
        for i in range(ahead):
            prefetch(cells + positions[i])
    for j in range(nonzeros):
        negative = is_minus(j, nonzeros)
        lone = signed_amount(cells, weights[0], negative)
        if j + 1 == nonzeros:
            ahead = 0
        for i in range(size):
            if fetch_ahead:
                prefetch(cells + positions[i + ahead])
            cell = cells + positions[i]
            any_out_of_range |= add_to_cell(cell, signed_amount(cells, weights[i], negative) if step else lone, &drift)
        positions += size
    strain.out_of_range |= any_out_of_range
    strain.drift += drift


cdef Strain scatter_one_axis(cell_t* cells, const GridShape* shape, const ScatterWork* work) noexcept nogil:
    cdef ElementBlock block
    cdef Py_ssize_t first = 0, nonzeros = shape.nonzeros
    cdef Strain strain = Strain(False, 0)
    cdef const Amount* weights
    cdef bint is_large = shape.size * sizeof(cell_t) > CACHED
    while first < work.rows:
        weights = work.weights + first * work.step
        fill_block(&block, shape, work.codes, first, min(work.rows - first, BLOCK), work.scratch)
        if is_large:
            add_along(cells, &block, nonzeros, weights, work.step, True, &strain)
        elif work.step:
            add_along(cells, &block, nonzeros, weights, 1, False, &strain)
        else:
            add_along(cells, &block, nonzeros, weights, 0, False, &strain)
        first += BLOCK
    return strain


cdef widest_void list_visits(const GridShape* shape, const ScatterWork* work, Py_ssize_t first, Py_ssize_t rows,
                             uint32_t* last, Py_ssize_t* listed) noexcept nogil:
    """List the visits of some rows to the slab, keep their positions on the last axis, and count the visits."""
    cdef ElementBlock block
    cdef Py_ssize_t i, j, line, size, done = 0, count = 0, nonzeros = shape.nonzeros
    cdef size_t low = work.low, width = work.high - work.low
    cdef uint64_t* visits = work.visits
    cdef const uint32_t* positions
    cdef uint32_t* kept
    cdef bint negative
    while done < rows:
        size = min(rows - done, BLOCK)
        fill_block(&block, shape, work.codes, first + done, size, work.scratch)
        positions, kept = block.positions[shape.ndim - 1], last + done * nonzeros
        if nonzeros == 8 and size == BLOCK:  # With constants, the compiler transposes by shuffling vectors.
            for i in range(BLOCK):
                for j in range(8):
                    kept[i * 8 + j] = positions[j * BLOCK + i]
        else:
            for j in range(nonzeros):
                for i in range(size):
                    kept[i * nonzeros + j] = positions[j * size + i]
        for line in range(shape.lines):
            negative = choose_line(&block, shape, line)
            if width == <size_t>shape.size:
                for i in range(size):
                    visits[count + i] = <uint64_t>block.starts[i] << VISIT_BITS | (done + i) << 1 | negative
                count += size
                continue
            for i in range(size):
                visits[count] = <uint64_t>block.starts[i] << VISIT_BITS | (done + i) << 1 | negative
                count += block.starts[i] - low < width  # A visit outside the slab is overwritten by the next.
        done += size
    listed[0] = count


cdef void sort_visits(const uint64_t* visits, Py_ssize_t count, Py_ssize_t size, uint64_t* out) noexcept nogil:
    """Bring the visits to each part of the state together, so that it comes into the cache once."""
    cdef uint32_t starts[BUCKETS + 1]
    cdef Py_ssize_t i, bucket
    cdef int shift = 0
    while size - 1 >> shift >= BUCKETS:
        shift += 1
    shift += VISIT_BITS
    memset(starts, 0, sizeof(starts))
    for i in range(count):
        starts[(visits[i] >> shift) + 1] += 1
    for i in range(BUCKETS):
        starts[i + 1] += starts[i]
    for i in range(count):
        bucket = visits[i] >> shift
        out[starts[bucket]] = visits[i]
        starts[bucket] += 1
        prefetch(out + starts[bucket] + 8)


cdef inline unrolled_void make_visits(cell_t* cells, const uint64_t* visits, Py_ssize_t count, const uint32_t* last,
                                     Py_ssize_t nonzeros, const Amount* weights, Py_ssize_t step,
                                     Strain* strain) noexcept nogil:
    cdef Py_ssize_t k, j, row, later, mask = (1 << VISIT_BITS) - 1
    cdef cell_t* line
    cdef const uint32_t* positions
    cdef Amount plus, minus
    cdef bint any_out_of_range = False
    cdef double drift = 0
    for k in range(count):
        if k + 16 < count:
            later = (visits[k + 16] & mask) >> 1
            prefetch(last + later * nonzeros)
            if step:
                prefetch(weights + later)
        line, row = cells + (visits[k] >> VISIT_BITS), (visits[k] & mask) >> 1
        prefetch(<char*>line + 32768 + (k & 127) * 64)  # Sorted visits move up through the state.
        positions = last + row * nonzeros
        plus = signed_amount(cells, weights[row * step], visits[k] & 1)
        minus = signed_amount(cells, plus, 1)
        for j in range(nonzeros):
            any_out_of_range |= add_to_cell(line + positions[j], minus if is_minus(j, nonzeros) else plus, &drift)
    strain.out_of_range |= any_out_of_range
    strain.drift += drift


cdef Strain scatter(cell_t* cells, const GridShape* shape, const ScatterWork* work) noexcept nogil:
    if shape.ndim == 1:
        return scatter_one_axis(cells, shape, work)
    cdef uint32_t* last = work.scratch + shape.trits * min(work.batch, BLOCK)
    cdef uint64_t* visits
    cdef const Amount* weights
    cdef Py_ssize_t rows, count, first = 0
    cdef Strain strain = Strain(False, 0)
    while first < work.rows:
        rows, visits, weights = min(work.rows - first, work.batch), work.visits, work.weights + first * work.step
        list_visits(shape, work, first, rows, last, &count)
        if shape.size * sizeof(cell_t) > CACHED and rows * shape.lines > 16 * BUCKETS:
            visits += work.batch * shape.lines
            sort_visits(work.visits, count, shape.size, visits)
        if shape.nonzeros == 8 and not work.step:  # With constants, the compiler unrolls and shortens the inner loop.
            make_visits(cells, visits, count, last, 8, weights, 0, &strain)
        elif shape.nonzeros == 8:
            make_visits(cells, visits, count, last, 8, weights, work.step, &strain)
        else:
            make_visits(cells, visits, count, last, shape.nonzeros, weights, work.step, &strain)
        first += rows
    return strain


# Reading elements' cells, and reducing them.

cdef void gather_block(const cell_t* cells, const GridShape* shape, ElementBlock* block, double* values) noexcept nogil:
    cdef Py_ssize_t i, j, line, size = block.size
    cdef const uint32_t* last
    cdef double sign
    cdef bint negative
    for line in range(shape.lines):
        negative = choose_line(block, shape, line)
        for j in range(shape.nonzeros):
            sign = -1 if negative != is_minus(j, shape.nonzeros) else 1
            last = block.positions[shape.ndim - 1] + j * size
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


# A state, and the calls on it.

cdef enum:
    GATHERED = 8192  # This many cells are read before they are reduced.


@cython.final
cdef class Grid:
    cdef GridShape shape
    cdef void* cells
    cdef int kind  # This is the size of a cell in bytes, and is negative for floats.
    cdef Py_ssize_t first_length
    cdef tuple owners
    cdef public double drift

    def __cinit__(self, cells, axis_params):
        cdef const uint64_t[::1] params
        cdef Py_ssize_t axis, stride = 1
        self.owners = (cells, *axis_params)
        self.cells = <void*><size_t>cells.ctypes.data
        self.kind = cells.itemsize if cells.dtype.kind == "i" else -cells.itemsize
        self.shape.size, self.first_length = cells.size, cells.shape[0]
        self.shape.ndim, self.shape.lines = cells.ndim, 1
        for axis in reversed(range(cells.ndim)):
            params = axis_params[axis]
            self.shape.axis_params[axis] = <const HashParams*>&params[0]
            self.shape.strides[axis] = stride
            stride *= cells.shape[axis]
            self.shape.trits += params[2]
            self.shape.lines *= params[2]
        self.shape.nonzeros = self.shape.axis_params[self.shape.ndim - 1].nonzeros
        self.shape.lines //= self.shape.nonzeros

    cdef inline bint is_strained(self, Strain strain) noexcept:
        self.drift += strain.drift / (self.shape.lines * self.shape.nonzeros)
        return strain.out_of_range or fabs(self.drift) > DRIFT_LIMIT

    cdef Strain add(self, const ScatterWork* work) noexcept nogil:
        if self.kind == -8:
            return scatter(<double*>self.cells, &self.shape, work)
        if self.kind == -4:
            return scatter(<float*>self.cells, &self.shape, work)
        if self.kind == 8:
            return scatter(<int64_t*>self.cells, &self.shape, work)
        if self.kind == 4:
            return scatter(<int32_t*>self.cells, &self.shape, work)
        return scatter(<int16_t*>self.cells, &self.shape, work)

    cdef void read_cells(self, ElementBlock* block, double* values) noexcept nogil:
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

    cdef void read_block(self, ElementBlock* block, bint median, double* values, double* out) noexcept nogil:
        self.read_cells(block, values)
        if median:
            column_medians(values, self.shape.lines * self.shape.nonzeros, block.size, out)
        else:
            column_means(values, self.shape.lines * self.shape.nonzeros, block.size, out)

    def scatter(self, list columns, weights, Py_ssize_t slab, Py_ssize_t slabs):
        cdef const uint64_t* codes[MOST_AXES]
        cdef const int64_t[::1] bits = weights.view(np.int64)
        cdef Py_ssize_t rows = len(columns[0]), stride = self.shape.strides[0]
        cdef Py_ssize_t batch = max(1, min(rows, VISITS // max(self.shape.lines, self.shape.nonzeros)))
        cdef Py_ssize_t room = batch if self.shape.ndim > 1 else 0
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * BLOCK + room * self.shape.nonzeros, np.uint32)
        cdef uint64_t[::1] visits = np.empty(2 * room * self.shape.lines, np.uint64)
        cdef ScatterWork work = ScatterWork(&codes[0], <const Amount*>&bits[0], rows, bits.shape[0] > 1,
                              self.first_length * slab // slabs * stride,
                              self.first_length * (slab + 1) // slabs * stride, batch, &scratch[0], &visits[0])
        cdef Strain strain
        point_at(columns, codes)
        with nogil:
            strain = self.add(&work)
        return self.is_strained(strain)

    def gather(self, list columns, bint median):
        cdef const uint64_t* codes[MOST_AXES]
        cdef Py_ssize_t first = 0, n = len(columns[0]), count = self.shape.lines * self.shape.nonzeros
        cdef Py_ssize_t size = max(1, min(n, BLOCK, max(GATHERED // count, 16), (1 << 20) // count))
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * size, np.uint32)
        result = np.empty(n)
        cdef double[::1] out = result, values = np.empty(count * size)
        cdef ElementBlock block
        point_at(columns, codes)
        with nogil:
            while first < n:
                fill_block(&block, &self.shape, codes, first, min(n - first, size), &scratch[0])
                self.read_block(&block, median, &values[0], &out[first])
                first += size
        return result
