# Calls on one element, which take the lock themselves, since Python would take longer over that than over the rest.

cdef enum:
    FEW = 1024  # The scratch for an element of this many cells fits on the stack.

# Looking these up in the module would take as long as adding.
cdef int DECLINED_ = DECLINED, ADDED_ = ADDED, LOST_PRECISION_ = LOST_PRECISION, UNPREPARED_ = UNPREPARED
cdef uint64_t ELEMENT_START = common.ELEMENT_START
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
cdef class CountedLock:
    cdef object acquire, release
    cdef Py_ssize_t users

    def __cinit__(self, lock):
        self.acquire, self.release = lock.acquire, lock.release

    cdef int take(self) except -1:
        self.users += 1
        try:
            self.acquire()
        except BaseException:
            self.users -= 1
            raise
        return 0

    cdef int give_back(self) except -1:
        self.users -= 1
        self.release()
        return 0

    cdef inline bint is_needed(self) noexcept:
        """Whether C code must take it. If nobody has it or waits for it, the GIL keeps everyone out as well."""
        return self.users > 0 or not HAS_GIL

    def __enter__(self):
        self.take()

    def __exit__(self, kind, error, traceback):
        self.give_back()


cdef inline Strain add_to_one_axis(cell_t* cells, const HashParams* params, const uint64_t* code, Amount amount,
                                  uint32_t* positions) noexcept nogil:
    cdef Strain strain = Strain(False, 0)
    cdef Py_ssize_t j, nonzeros = params.nonzeros
    hash_one(params, code, positions)
    for j in range(nonzeros):
        strain.out_of_range |= add_to_cell(cells + positions[j], signed_amount(cells, amount, is_minus(j, nonzeros)),
                                          &strain.drift)
    return strain


@cython.final
cdef class SingleCalls:
    cdef Grid grid
    cdef TextHash hashes[MOST_AXES]
    cdef tuple hash_functions, labels
    cdef CountedLock lock
    cdef list total
    cdef object name_of_other
    cdef HeavyKeys gains, losses
    cdef public bint may_add, may_read
    cdef readonly int64_t rows_added

    def __cinit__(self, Grid grid, hash_functions, labels, CountedLock lock, list total):
        cdef Py_ssize_t axis
        self.grid, self.hash_functions, self.labels, self.total = grid, tuple(hash_functions), tuple(labels), total
        self.lock = lock
        for axis in range(grid.shape.ndim):
            self.hashes[axis] = text_hash(self.hash_functions[axis])

    def track(self, HeavyKeys gains, HeavyKeys losses, name_of_other):
        self.gains, self.losses, self.name_of_other = gains, losses, name_of_other

    cdef int encode(self, tuple keys, uint64_t* codes) except -1:
        cdef Py_ssize_t axis
        if len(keys) != self.grid.shape.ndim or self.grid.shape.lines * self.grid.shape.nonzeros > FEW:
            return False
        for axis in range(len(keys)):
            if not code_of_plain(keys[axis], &self.hashes[axis], codes + axis, MOST_NESTED):
                return False
        return True

    cdef int locate(self, const uint64_t* codes, uint64_t* located, const uint64_t** columns) except -1:
        """Return whether the element has a cell."""
        cdef Py_ssize_t axis
        for axis in range(self.grid.shape.ndim):
            located[axis], columns[axis], positions = codes[axis], located + axis, self.labels[axis]
            if positions is not None:
                code = <object>codes[axis]
                if code not in positions:
                    return False
                located[axis] = positions[code]
        return True

    cdef tuple as_tuple(self, const uint64_t* codes):
        return tuple([codes[axis] for axis in range(self.grid.shape.ndim)])

    def codes(self, tuple keys):
        cdef uint64_t codes[MOST_AXES]
        return self.as_tuple(codes) if self.encode(keys, codes) else None

    def add(self, tuple keys, weight):
        cdef uint64_t codes[MOST_AXES]
        cdef Amount amount
        cdef int overflow = 0
        if type(weight) is int or type(weight) in INTEGERS:
            amount.real = PyLong_AsLongLongAndOverflow(weight, &overflow)
        elif isinstance(weight, float) and self.grid.kind < 0:
            amount.real = weight
        else:
            return DECLINED_
        if overflow or not fabs(amount.real) < EXACT_IN_FLOAT64 or not self.encode(keys, codes):
            return DECLINED_
        if self.grid.kind > 0:
            amount.whole = <int64_t>amount.real
        if not self.lock.is_needed():
            return self.add_locked(keys, codes, amount)
        self.lock.take()
        try:
            return self.add_locked(keys, codes, amount)
        finally:
            self.lock.give_back()

    cdef Strain write(self, const uint64_t** columns, Amount amount) noexcept:
        cdef uint32_t scratch[2 * FEW + MOST_AXES]
        cdef uint64_t visits[FEW]
        cdef const GridShape* shape = &self.grid.shape
        if shape.ndim == 1 and self.grid.kind == -8:
            return add_to_one_axis(<double*>self.grid.cells, shape.axis_params[0], columns[0], amount, scratch)
        cdef ScatterWork work = ScatterWork(columns, &amount, 1, 0, 0, shape.size, 1, &scratch[0], &visits[0])
        return self.grid.add(&work)

    cdef int add_locked(self, tuple keys, const uint64_t* codes, Amount amount) except -1:
        cdef uint64_t located[MOST_AXES]
        cdef const uint64_t* columns[MOST_AXES]
        cdef bint whole = self.grid.kind > 0
        if not (self.may_add and self.locate(codes, located, columns)):
            return UNPREPARED_
        cdef double weight = amount.whole if whole else amount.real
        cdef HeavyKeys heavy = self.losses if weight < 0 else self.gains
        if self.name_of_other is not None and heavy is None:
            return DECLINED_
        # This can run out of memory, so it comes before the cells change.
        total = self.total[0] + amount.whole if whole else <double>self.total[0] + amount.real
        cdef Strain strain = self.write(columns, amount)
        cdef bint keeps = not (whole and strain.out_of_range)
        try:
            if keeps and heavy is not None:
                keeps = False
                self.count_in(heavy, keys, codes, bits_of(fabs(weight)))
                keeps = True
        finally:
            if not keeps:  # An integer has wrapped or tracking has failed, and adding the opposite undoes it.
                if whole:
                    amount.whole = -amount.whole
                else:
                    amount.real = -amount.real
                self.write(columns, amount)
        if not keeps:
            return DECLINED_
        self.total[0] = total
        self.rows_added += 1
        return LOST_PRECISION_ if self.grid.kind == -4 and self.grid.is_strained(strain) else ADDED_

    cdef int count_in(self, HeavyKeys heavy, tuple keys, const uint64_t* codes, uint64_t amount) except -1:
        cdef Py_ssize_t axis, ndim = self.grid.shape.ndim
        cdef uint64_t bound, code = ELEMENT_START if ndim > 1 else codes[0]
        for axis in range(ndim if ndim > 1 else 0):
            code = mix(code + GOLDEN) ^ codes[axis]
        if not heavy.add_without_name(code, amount, &bound):
            self.lock.take()  # Naming a key may run Python code, which may let another thread in.
            try:
                heavy.add_named(code, amount, name_of(keys if ndim > 1 else keys[0], self.name_of_other), &bound)
            finally:
                self.lock.give_back()
        heavy.note_rounding(amount)
        return 0

    def read(self, tuple keys, bint median):
        cdef uint64_t codes[MOST_AXES]
        cdef uint64_t located[MOST_AXES]
        cdef const uint64_t* columns[MOST_AXES]
        cdef uint32_t scratch[FEW + MOST_AXES]
        cdef double cells[FEW]
        cdef double result = 0
        cdef ElementBlock block
        if not self.encode(keys, codes):
            return None
        cdef bint is_locked = self.lock.is_needed()
        if is_locked:
            self.lock.take()
        try:
            if not (self.may_read and self.locate(codes, located, columns)):
                return None
            fill_block(&block, &self.grid.shape, columns, 0, 1, scratch)
            self.grid.read_block(&block, median, cells, &result)
        finally:
            if is_locked:
                self.lock.give_back()
        return result


@cython.final
cdef class SingleCounts:
    cdef public HeavyKeys heavy
    cdef public uint64_t total
    cdef TextHash hash
    cdef object hash_bytes, name_of_other
    cdef CountedLock lock

    def __cinit__(self, HeavyKeys heavy, hash_bytes, name_of_other, CountedLock lock):
        self.heavy, self.name_of_other, self.lock = heavy, name_of_other, lock
        self.hash_bytes, self.hash = hash_bytes, text_hash(hash_bytes)

    def add(self, key, weight):
        cdef uint64_t code, bound
        cdef int overflow = 0
        cdef int64_t amount = PyLong_AsLongLongAndOverflow(weight, &overflow) if type(weight) is int else -1
        if amount < 0 or self.heavy is None or not code_of_plain(key, &self.hash, &code, MOST_NESTED):
            return None
        if not self.lock.is_needed() and self.total + amount <= MOST_IN_ALL:
            if self.heavy.add_without_name(code, amount, &bound):
                self.total += amount
                return bound
        self.lock.take()  # Naming a key may run Python code, which may let another thread in.
        try:
            if self.heavy is None or self.total + amount > MOST_IN_ALL:
                return None
            if not self.heavy.add_without_name(code, amount, &bound):
                self.heavy.add_named(code, amount, name_of(key, self.name_of_other), &bound)
            self.total += amount
            return bound
        finally:
            self.lock.give_back()

    def read(self, key):
        cdef uint64_t code, before
        cdef uint32_t words[2]
        cdef Held* held
        if not code_of_plain(key, &self.hash, &code, MOST_NESTED) or self.heavy is None or self.lock.is_needed():
            return None
        held = self.heavy.find(code)
        if held:
            return held.since, held.before, self.heavy.guess_of(held)
        hash_one(self.heavy.params, &code, words)
        before = self.heavy.bound_outside(words[0], words[1])
        return 0, before, self.heavy.believed(before)
