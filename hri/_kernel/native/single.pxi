# Calls on one element, which take the lock themselves, since Python would take longer over that than over the rest.

cdef enum:
    FEW = 1024  # The scratch for an element of this many cells fits on the stack.

# Looking these up in the module would take as long as adding.
cdef int DECLINED_ = DECLINED, ADDED_ = ADDED, LOST_PRECISION_ = LOST_PRECISION, UNPREPARED_ = UNPREPARED
cdef object COMBINED_TYPE = Combined


cdef int code_of_plain(key, const TextHash* hash, uint64_t* code, int depth) except -1:
    """Find the code of a key that needs no check, and return whether it was one."""
    cdef uint64_t part_code
    cdef int overflow = 0
    if isinstance(key, str):
        code_of_text(key, hash, code)
    elif type(key) is int or type(key) in INTEGERS:
        code[0] = PyLong_AsLongLongAndOverflow(key, &overflow)
    elif isinstance(key, bytes):
        code_of_bytes(PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key), hash, code)
    elif type(key) is COMBINED_TYPE and len(key) and depth and not isinstance(key[len(key) - 1], tuple):
        code[0] = len(key)
        for part in key:
            if not code_of_plain(part, hash, &part_code, depth - 1):
                return False
            code[0] = mix(code[0] + GOLDEN) ^ part_code
    else:
        return False
    return not overflow


@cython.final
cdef class SingleCalls:
    cdef Grid grid
    cdef TextHash hashes[MOST_WAYS]
    cdef tuple hash_functions, labels
    cdef object acquire, release, offer
    cdef list total
    cdef dict tracked
    cdef double floor
    cdef Py_ssize_t patience
    cdef public bint may_add, may_read

    def __cinit__(self, Grid grid, hash_functions, labels, lock, list total):
        cdef Py_ssize_t way
        self.grid, self.hash_functions, self.labels, self.total = grid, tuple(hash_functions), tuple(labels), total
        self.acquire, self.release = lock.acquire, lock.release
        for way in range(grid.shape.ways):
            self.hashes[way] = text_hash(self.hash_functions[way])

    def track(self, offer, dict tracked, double floor, Py_ssize_t patience):
        self.offer, self.tracked, self.floor, self.patience = offer, tracked, floor, patience

    cdef int encode(self, tuple keys, uint64_t* codes) except -1:
        cdef Py_ssize_t way
        if len(keys) != self.grid.shape.ways or self.grid.shape.lines * self.grid.shape.nonzeros > FEW:
            return False
        for way in range(len(keys)):
            if not code_of_plain(keys[way], &self.hashes[way], codes + way, MOST_NESTED):
                return False
        return True

    cdef int locate(self, const uint64_t* codes, uint64_t* located, const uint64_t** columns) except -1:
        """Return whether the element has a cell."""
        cdef Py_ssize_t way
        for way in range(self.grid.shape.ways):
            located[way], columns[way], positions = codes[way], located + way, self.labels[way]
            if positions is not None:
                code = <object>codes[way]
                if code not in positions:
                    return False
                located[way] = positions[code]
        return True

    cdef tuple as_tuple(self, const uint64_t* codes):
        return tuple([codes[way] for way in range(self.grid.shape.ways)])

    def codes(self, tuple keys):
        cdef uint64_t codes[MOST_WAYS]
        return self.as_tuple(codes) if self.encode(keys, codes) else None

    def add(self, tuple keys, weight, owner):
        cdef uint64_t codes[MOST_WAYS]
        cdef Amount amount
        cdef int overflow = 0, outcome = DECLINED_
        if type(weight) is int or type(weight) in INTEGERS:
            amount.real = PyLong_AsLongLongAndOverflow(weight, &overflow)
        elif isinstance(weight, float) and self.grid.kind < 0:
            amount.real = weight
        else:
            return outcome
        if overflow or not fabs(amount.real) < EXACT_IN_FLOAT64 or not self.encode(keys, codes):
            return outcome
        if self.grid.kind > 0:
            amount.whole = <int64_t>amount.real
        self.acquire()
        try:
            outcome = self.add_locked(keys, codes, amount, owner) if self.may_add else UNPREPARED_
        finally:
            self.release()
        return outcome

    cdef int add_locked(self, tuple keys, const uint64_t* codes, Amount amount, owner) except -1:
        cdef uint64_t located[MOST_WAYS]
        cdef const uint64_t* columns[MOST_WAYS]
        cdef uint32_t scratch[2 * FEW + MOST_WAYS]
        cdef uint64_t visits[FEW]
        cdef bint whole = self.grid.kind > 0
        cdef ScatterWork work = ScatterWork(&columns[0], &amount, 1, 0, 0, self.grid.shape.size, 1, &scratch[0],
                                            &visits[0], NULL)
        if not self.locate(codes, located, columns):
            return UNPREPARED_
        # This can run out of memory, so it comes before the cells change.
        total = self.total[0] + amount.whole if whole else <double>self.total[0] + amount.real
        cdef Fault fault = self.grid.add(&work)
        cdef bint keeps = not (whole and fault.out_of_range)
        try:
            if keeps and self.offer is not None:
                keeps = False
                self.consider(keys, codes, columns, scratch, owner)
                keeps = True
        finally:
            if not keeps:  # An integer has wrapped or tracking has failed, and adding the opposite undoes it.
                if whole:
                    amount.whole = -amount.whole
                else:
                    amount.real = -amount.real
                self.grid.add(&work)
        if not keeps:
            return DECLINED_
        self.total[0] = total
        return LOST_PRECISION_ if self.grid.kind == -4 and self.grid.is_faulty(fault) else ADDED_

    cdef int consider(self, tuple keys, const uint64_t* codes, const uint64_t** columns, uint32_t* scratch,
                      owner) except -1:
        cdef double cells[FEW]
        cdef ElementBlock block
        cdef Py_ssize_t i, large = 0, count = self.grid.shape.lines * self.grid.shape.nonzeros
        fill_block(&block, &self.grid.shape, columns, 0, 1, scratch)
        self.grid.read_cells(&block, cells)
        for i in range(count):
            large += fabs(cells[i]) > self.floor
        self.patience -= 1
        if self.patience < 0 or 2 * large >= count:
            element = self.as_tuple(codes)
            if self.patience < 0 or element not in self.tracked:
                self.offer(owner, element, keys, self.patience < 0)
        return 0

    def read(self, tuple keys, bint median):
        cdef uint64_t codes[MOST_WAYS]
        cdef uint64_t located[MOST_WAYS]
        cdef const uint64_t* columns[MOST_WAYS]
        cdef uint32_t scratch[FEW + MOST_WAYS]
        cdef double cells[FEW]
        cdef double result = 0
        cdef ElementBlock block
        if not self.encode(keys, codes):
            return None
        self.acquire()
        try:
            if not (self.may_read and self.locate(codes, located, columns)):
                return None
            fill_block(&block, &self.grid.shape, columns, 0, 1, scratch)
            self.grid.read_block(&block, median, cells, &result)
        finally:
            self.release()
        return result
