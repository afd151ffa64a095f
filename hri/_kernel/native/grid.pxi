# A state, and the calls on it.

cdef enum:
    GATHERED = 8192  # This many cells are read before they are reduced.
    FEW = 1024  # The scratch for an element of this many cells fits on the stack.


cdef int code_of_plain(key, hash_bytes, uint64_t* code, int depth) except -1:
    """Find the code of a key that needs no check, and return whether it was one."""
    cdef const char* data
    cdef Py_ssize_t size
    cdef uint64_t part_code
    cdef int overflow = 0
    if isinstance(key, str):
        owner = utf8(key, &data, &size)
        code[0] = code_of_bytes(data, size, hash_bytes)
    elif type(key) is int or type(key) in INTEGERS:
        code[0] = PyLong_AsLongLongAndOverflow(key, &overflow)
    elif isinstance(key, bytes):
        code[0] = code_of_bytes(PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key), hash_bytes)
    elif type(key) is Combined and len(key) and depth and not isinstance(key[len(key) - 1], tuple):
        code[0] = len(key)
        for part in key:
            if not code_of_plain(part, hash_bytes, &part_code, depth - 1):
                return False
            code[0] = mix(code[0] + GOLDEN) ^ part_code
    else:
        return False
    return not overflow


@cython.final
cdef class Grid:
    cdef GridShape shape
    cdef void* cells
    cdef int kind  # This is the size of a cell in bytes, and is negative for floats.
    cdef Py_ssize_t first_length
    cdef tuple owners, coders
    cdef public double drift

    def __cinit__(self, cells, families, coders):
        cdef const uint64_t[::1] family
        cdef Py_ssize_t way, stride = 1
        self.owners, self.coders = (cells, *families), tuple(coders)
        self.cells = <void*><size_t>cells.ctypes.data
        self.kind = cells.itemsize if cells.dtype.kind == "i" else -cells.itemsize
        self.shape.size, self.first_length = cells.size, cells.shape[0]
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

    cdef inline bint is_faulty(self, Fault fault) noexcept:
        self.drift += fault.drift / (self.shape.lines * self.shape.nonzeros)
        return fault.out_of_range or fabs(self.drift) > DRIFT_LIMIT

    cdef Fault add(self, const ScatterWork* work) noexcept nogil:
        if self.kind == -8:
            return scatter(<double*>self.cells, &self.shape, work)
        if self.kind == -4:
            return scatter(<float*>self.cells, &self.shape, work)
        if self.kind == 8:
            return scatter(<int64_t*>self.cells, &self.shape, work)
        if self.kind == 4:
            return scatter(<int32_t*>self.cells, &self.shape, work)
        return scatter(<int16_t*>self.cells, &self.shape, work)

    cdef void read_block(self, ElementBlock* block, bint median, double* values, double* out) noexcept nogil:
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
        cdef Py_ssize_t rows = len(columns[0]), stride = self.shape.strides[0]
        cdef Py_ssize_t batch = max(1, min(rows, VISITS // max(self.shape.lines, self.shape.nonzeros)))
        cdef Py_ssize_t room = batch if self.shape.ways > 1 else 0
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * BLOCK + room * self.shape.nonzeros, np.uint32)
        cdef uint64_t[::1] visits = np.empty(2 * room * self.shape.lines, np.uint64)
        cdef ScatterWork work = ScatterWork(&codes[0], <const Amount*>&bits[0], rows, bits.shape[0] > 1,
                              self.first_length * slab // slabs * stride,
                              self.first_length * (slab + 1) // slabs * stride, batch, &scratch[0], &visits[0])
        cdef Fault fault
        point_at(columns, codes)
        with nogil:
            fault = self.add(&work)
        return self.is_faulty(fault)

    def gather(self, list columns, bint median):
        cdef const uint64_t* codes[MOST_WAYS]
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

    cdef int locate(self, tuple keys, uint64_t* values, const uint64_t** codes) except -1:
        """Find the codes of one element, and return whether the methods for one element can serve it."""
        cdef Py_ssize_t way
        if len(keys) != self.shape.ways or self.shape.lines * self.shape.nonzeros > FEW:
            return False
        for way in range(self.shape.ways):
            hash_bytes, positions_by_code = <tuple>self.coders[way]
            if not code_of_plain(keys[way], hash_bytes, values + way, MOST_NESTED):
                return False
            if positions_by_code is not None:
                if values[way] not in positions_by_code:
                    return False
                values[way] = positions_by_code[values[way]]
            codes[way] = values + way
        return True

    def add_one(self, tuple keys, weight, list total):
        cdef uint64_t values[MOST_WAYS]
        cdef const uint64_t* codes[MOST_WAYS]
        cdef uint32_t scratch[2 * FEW + MOST_WAYS]
        cdef uint64_t visits[FEW]
        cdef Amount amount
        cdef ScatterWork work = ScatterWork(&codes[0], &amount, 1, 0, 0, self.shape.size, 1, &scratch[0], &visits[0])
        cdef int overflow = 0
        if type(weight) is int or type(weight) in INTEGERS:
            amount.real = PyLong_AsLongLongAndOverflow(weight, &overflow)
        elif isinstance(weight, float) and self.kind < 0:
            amount.real = weight
        else:
            return DECLINED
        if overflow or not fabs(amount.real) < EXACT_IN_FLOAT64 or not self.locate(keys, values, codes):
            return DECLINED
        if self.kind < 0:
            total[0] += amount.real
            return LOST_PRECISION if self.is_faulty(self.add(&work)) else ADDED
        amount.whole = <int64_t>amount.real
        new_total = total[0] + amount.whole  # This can run out of memory, so it comes before the cells change.
        if self.add(&work).out_of_range:  # An integer has wrapped, and adding the opposite undoes that.
            amount.whole = -amount.whole
            self.add(&work)
            return DECLINED
        total[0] = new_total
        return ADDED

    def read_one(self, tuple keys, bint median):
        cdef uint64_t values[MOST_WAYS]
        cdef const uint64_t* codes[MOST_WAYS]
        cdef uint32_t scratch[FEW + MOST_WAYS]
        cdef double cells[FEW]
        cdef double result
        cdef ElementBlock block
        if not self.locate(keys, values, codes):
            return None
        fill_block(&block, &self.shape, codes, 0, 1, scratch)
        self.read_block(&block, median, cells, &result)
        return result
