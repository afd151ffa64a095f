# One element, read in each step of a period. The caller holds the timeline's lock.

ctypedef fused packed_t:
    double
    float
    int64_t
    int32_t
    int16_t
    int8_t


@cython.final
cdef class StepCells:
    cdef const void* values
    cdef const uint32_t* places
    cdef uint32_t* starts  # The places that have each value of their top bits start here.
    cdef int kind, shift
    cdef Py_ssize_t strides[MOST_AXES]
    cdef tuple labels, owners
    cdef SingleCalls single

    def __cinit__(self, values, places, tuple shape, tuple labels, SingleCalls single):
        cdef Py_ssize_t axis, i, size = 1
        self.values, self.labels, self.single, self.owners = address_of(values), labels, single, (values,)
        self.kind = values.itemsize if values.dtype.kind == "i" else -values.itemsize
        for axis in reversed(range(len(shape))):
            self.strides[axis] = size
            size *= shape[axis]
        if places is None:
            return
        cdef Py_ssize_t count = len(places)
        while size >> self.shift > max(count, 2):
            self.shift += 1
        self.owners = values, places, np.zeros((size >> self.shift) + 2, np.uint32)
        self.places, self.starts = <uint32_t*>address_of(places), <uint32_t*>address_of(self.owners[2])
        for i in range(count):
            self.starts[(self.places[i] >> self.shift) + 1] += 1
        for i in range((size >> self.shift) + 1):
            self.starts[i + 1] += self.starts[i]

    cdef inline void add_to(self, const Py_ssize_t* cells, Py_ssize_t count, double* sums) noexcept:
        if self.kind == -8:
            add_cells_of_step(self, <const double*>self.values, cells, count, sums)
        elif self.kind == -4:
            add_cells_of_step(self, <const float*>self.values, cells, count, sums)
        elif self.kind == 8:
            add_cells_of_step(self, <const int64_t*>self.values, cells, count, sums)
        elif self.kind == 4:
            add_cells_of_step(self, <const int32_t*>self.values, cells, count, sums)
        elif self.kind == 2:
            add_cells_of_step(self, <const int16_t*>self.values, cells, count, sums)
        else:
            add_cells_of_step(self, <const int8_t*>self.values, cells, count, sums)


cdef inline void add_cells_of_step(StepCells step, const packed_t* values, const Py_ssize_t* cells, Py_ssize_t count,
                                   double* sums) noexcept:
    cdef Py_ssize_t i, entry, bucket
    if not step.starts:
        for i in range(count):
            sums[i] += values[cells[i]]
        return
    for i in range(count):
        bucket = cells[i] >> step.shift
        for entry in range(step.starts[bucket], step.starts[bucket + 1]):
            if step.places[entry] == cells[i]:
                sums[i] += values[entry]
                break


@cython.final
cdef class PeriodCells:
    cdef SingleCalls template
    cdef list steps
    cdef const double[::1] signs
    cdef bint has_labels

    def __cinit__(self, SingleCalls template, signs, list steps):
        self.template, self.signs, self.steps = template, signs, steps
        self.has_labels = template.labels.count(None) < len(template.labels)

    cdef int find_cells(self, StepCells step, const uint64_t* codes, ElementBlock* block, Py_ssize_t* cells) except -1:
        """Number the element's cells in a step, and return whether it has any there."""
        cdef Py_ssize_t axis, i, j, start, nonzeros, count = 1
        cells[0] = 0
        for axis in range(len(step.labels)):
            if (labels := step.labels[axis]) is not None:
                if (code := <object>codes[axis]) not in labels:
                    return False
                block.positions[axis][0] = labels[code]
            nonzeros = self.template.grid.shape.axis_params[axis].nonzeros
            for i in reversed(range(count)):
                start = cells[i]
                for j in range(nonzeros):
                    cells[i * nonzeros + j] = start + block.positions[axis][j] * step.strides[axis]
            count *= nonzeros
        return True

    def read(self, tuple keys):
        cdef uint64_t codes[MOST_AXES]
        cdef const uint64_t* columns[MOST_AXES]
        cdef uint32_t scratch[FEW + MOST_AXES]
        cdef Py_ssize_t cells[FEW]
        cdef double sums[FEW]
        cdef Py_ssize_t i, count = self.signs.shape[0]
        cdef ElementBlock block
        cdef StepCells step
        cdef double result
        cdef bint has_cells = False
        if not self.template.encode(keys, codes):
            return None
        for i in range(len(keys)):
            columns[i] = codes + i
        fill_block(&block, &self.template.grid.shape, columns, 0, 1, scratch)
        memset(sums, 0, count * sizeof(double))
        for step in self.steps:
            if step.single is not None and not step.single.may_read:
                return None
            if self.has_labels or not has_cells:
                if not self.find_cells(step, codes, &block, cells):
                    continue
                has_cells = True
            step.add_to(cells, count, sums)
        for i in range(count):
            sums[i] *= self.signs[i]
        column_medians(sums, count, 1, &result)
        return result if has_cells and isfinite(result) else None


@cython.final
cdef class PeriodCounts:
    cdef SingleCounts template
    cdef list steps

    def __cinit__(self, SingleCounts template, list steps):
        self.template, self.steps = template, steps

    def read(self, key):
        cdef uint64_t code, before, low = 0, believed = 0, width = 0
        cdef uint32_t words[2]
        cdef double guess
        cdef Held* held
        cdef SingleCounts step
        if not code_of_plain(key, &self.template.hash, &code, MOST_NESTED):
            return None
        hash_one(self.template.heavy.params, &code, words)
        cdef uint64_t hashed = self.template.heavy.hash_of(code)
        for step in self.steps:
            if step.heavy is None:
                return None
            held = step.heavy.probe(hashed, code, True)
            if held:
                low, before, guess = low + held.since, held.before, step.heavy.guess_of(held)
            else:
                before = step.heavy.bound_outside(words[0], words[1])
                guess = step.heavy.believed(before) if before else 0
            if before:
                width += before
                believed += <uint64_t>rint(min(guess, 2.0**62)) if guess < <double>before else before
            if (low | width | low + width) > MOST_IN_ALL:
                return None
        return low + believed, low, low + width
