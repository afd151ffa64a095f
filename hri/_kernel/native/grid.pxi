# A state, and the calls on it.

cdef enum:
    GATHERED = 8192  # This many cells are read before they are reduced.
    RECENT = 1 << 13  # A key that stands out is reported once, as long as it stays among about this many.


@cython.final
cdef class Grid:
    cdef GridShape shape
    cdef void* cells
    cdef int kind  # This is the size of a cell in bytes, and is negative for floats.
    cdef Py_ssize_t first_length
    cdef tuple owners
    cdef public double drift

    def __cinit__(self, cells, families):
        cdef const uint64_t[::1] family
        cdef Py_ssize_t way, stride = 1
        self.owners = (cells, *families)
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
        cdef const uint64_t* codes[MOST_WAYS]
        cdef const int64_t[::1] bits = weights.view(np.int64)
        cdef Py_ssize_t rows = len(columns[0]), stride = self.shape.strides[0]
        cdef Py_ssize_t batch = max(1, min(rows, VISITS // max(self.shape.lines, self.shape.nonzeros)))
        cdef Py_ssize_t room = batch if self.shape.ways > 1 else 0
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * BLOCK + room * self.shape.nonzeros, np.uint32)
        cdef uint64_t[::1] visits = np.empty(2 * room * self.shape.lines, np.uint64)
        cdef ScatterWork work = ScatterWork(&codes[0], <const Amount*>&bits[0], rows, bits.shape[0] > 1,
                              self.first_length * slab // slabs * stride,
                              self.first_length * (slab + 1) // slabs * stride, batch, &scratch[0], &visits[0], NULL)
        cdef Fault fault
        point_at(columns, codes)
        with nogil:
            fault = self.add(&work)
        return self.is_faulty(fault)

    def scatter_and_watch(self, const uint64_t[::1] codes, weights, double floor, int32_t[::1] rows):
        cdef const uint64_t* column = &codes[0]
        cdef const int64_t[::1] bits = weights.view(np.int64)
        cdef uint32_t[::1] scratch = np.empty(self.shape.trits * BLOCK, np.uint32)
        cdef int32_t[::1] recent = np.full(RECENT, -1, np.int32)
        cdef Watch watch = Watch(floor, &rows[1], 0, &recent[0], RECENT - 1)
        cdef ScatterWork work = ScatterWork(&column, <const Amount*>&bits[0], len(codes), bits.shape[0] > 1, 0,
                                            self.shape.size, 0, &scratch[0], NULL, &watch)
        cdef Fault fault
        with nogil:
            fault = self.add(&work)
        rows[0] = watch.count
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
