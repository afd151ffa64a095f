# A table of heavy keys, in front of small unsigned cells.
#
# An amount is a uint64 or, where `real` is set, the bits of a double. Doubles that are not negative are in the order
# of their bits, so only adding needs to know which.

cdef extern from "Python.h":
    PyObject** PySequence_Fast_ITEMS(object)
    char* text_of_bytes "PyBytes_AS_STRING"(PyObject*) nogil
    Py_ssize_t size_of_bytes "PyBytes_GET_SIZE"(PyObject*) nogil

cdef enum:
    RANKS = 2048  # A purge finds its threshold in two rounds, each of which tells so many ranks apart.
    MOST_SAMPLES = 511
    FIRST_ROOM = 1024
    FETCHED_AHEAD = 24

cdef Py_ssize_t ENTRY_BYTES = common.ENTRY_BYTES, LONG_ENTRY = common.LONG_ENTRY
cdef uint64_t MOST_IN_ALL = 0x7FFFFFFFFFFFFFFFULL

ctypedef fused small_t:
    uint8_t
    uint16_t
    uint32_t
    double

# These are the rows of a block whose keys are not in the table, and those of them that wait to join it.
cdef struct Misses:
    Py_ssize_t size, waiting
    uint64_t codes[BLOCK]
    uint64_t amounts[BLOCK]
    uint32_t words[2 * BLOCK + FETCHED_AHEAD]
    int32_t rows[BLOCK]

# The name follows it, and then padding up to a multiple of four bytes.
cdef packed struct Held:
    uint64_t code, since, before
    uint32_t size_and_share  # The low byte is the share of `before` that is believed, in 255ths.


cdef inline double as_double(uint64_t amount, bint real) noexcept nogil:
    cdef Amount both
    both.whole = amount
    return both.real if real else <double>both.whole


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef Amount both
    both.real = value
    return both.whole


cdef inline uint64_t plus(uint64_t a, uint64_t b, bint real) noexcept nogil:
    return bits_of(as_double(a, True) + as_double(b, True)) if real else a + b


cdef int compare_amounts(const void* a, const void* b) noexcept nogil:
    return ((<uint64_t*>a)[0] > (<uint64_t*>b)[0]) - ((<uint64_t*>a)[0] < (<uint64_t*>b)[0])


cdef inline void* address_of(array) except? NULL:
    return <void*><size_t>array.ctypes.data


@cython.final
cdef class SmallCells:
    cdef readonly Py_ssize_t length, width, overflow_room
    cdef readonly bint real
    cdef public int64_t spills
    cdef public double noise, high_noise
    cdef int shift  # A position is the top of a 32-bit word, without so many bits.
    cdef uint64_t full  # A cell that holds this has its true value in the overflow table.
    cdef Py_ssize_t slots, overflowed
    cdef uint8_t* data
    cdef uint32_t* overflow_cells  # Each is a cell's number plus one, or 0 for a free slot.
    cdef uint64_t* overflow_values
    cdef tuple owners

    def __cinit__(self, Py_ssize_t size, Py_ssize_t overflow_room, bint real):
        self.real, self.overflow_room, self.slots = real, overflow_room, overflow_room + overflow_room // 4 + 2
        self.owners = np.zeros(size // 8, np.uint64), np.zeros(self.slots, np.uint32), np.zeros(self.slots, np.uint64)
        self.data = <uint8_t*>address_of(self.owners[0])
        self.overflow_cells = <uint32_t*>address_of(self.owners[1])
        self.overflow_values = <uint64_t*>address_of(self.owners[2])
        self.set_width(size, 8 if real else 1)

    cdef void set_width(self, Py_ssize_t size, Py_ssize_t width) noexcept nogil:
        self.width, self.length, self.full = width, size // (2 * width), ~(<uint64_t>0) >> (64 - 8 * width)
        self.shift = 32
        while (<Py_ssize_t>1 << (32 - self.shift)) < self.length:
            self.shift -= 1

    def copy(self):
        cdef SmallCells other = SmallCells(self.owners[0].nbytes, self.overflow_room, self.real)
        other.set_width(self.owners[0].nbytes, self.width)
        other.spills, other.overflowed = self.spills, self.overflowed
        other.noise, other.high_noise = self.noise, self.high_noise
        for ours, theirs in zip(self.owners, other.owners) if self.spills else ():  # Untouched pages take no memory.
            theirs[:] = ours
        return other

    cdef inline Py_ssize_t cell_at(self, int side, uint32_t word) noexcept nogil:
        return side * self.length + (word >> self.shift)

    cdef inline uint64_t stored(self, Py_ssize_t cell) noexcept nogil:
        if self.width == 1:
            return self.data[cell]
        if self.width == 2:
            return (<uint16_t*>self.data)[cell]
        return (<uint32_t*>self.data)[cell] if self.width == 4 else (<uint64_t*>self.data)[cell]

    cdef inline void store(self, Py_ssize_t cell, uint64_t value) noexcept nogil:
        if self.width == 1:
            self.data[cell] = value
        elif self.width == 2:
            (<uint16_t*>self.data)[cell] = value
        elif self.width == 4:
            (<uint32_t*>self.data)[cell] = value
        else:
            (<uint64_t*>self.data)[cell] = value

    cdef Py_ssize_t overflow_slot(self, Py_ssize_t cell) noexcept nogil:
        """The slot that has this cell, or the free one that it would take."""
        cdef Py_ssize_t slot = (<uint64_t>cell * GOLDEN >> 32) * self.slots >> 32
        while self.overflow_cells[slot] and self.overflow_cells[slot] != cell + 1:
            slot = slot + 1 if slot + 1 < self.slots else 0
        return slot

    cdef inline uint64_t value(self, Py_ssize_t cell) noexcept nogil:
        cdef uint64_t stored = self.stored(cell)
        return stored if stored != self.full else self.overflow_values[self.overflow_slot(cell)]

    cdef inline uint64_t least(self, uint32_t plus_word, uint32_t minus_word) noexcept nogil:
        return min(self.value(self.cell_at(0, plus_word)), self.value(self.cell_at(1, minus_word)))

    cdef inline void add_to(self, Py_ssize_t cell, uint64_t amount) noexcept nogil:
        cdef uint64_t value = plus(self.value(cell), amount, self.real)
        cdef Py_ssize_t slot
        if value < self.full:
            self.store(cell, value)
            return
        slot = self.overflow_slot(cell)
        self.overflowed += self.overflow_cells[slot] == 0
        self.overflow_cells[slot], self.overflow_values[slot] = cell + 1, value
        self.store(cell, self.full)
        while self.overflowed > self.overflow_room:
            self.fold_once()

    cdef inline void spill(self, uint32_t plus_word, uint32_t minus_word, uint64_t amount) noexcept nogil:
        self.add_to(self.cell_at(0, plus_word), amount)
        self.add_to(self.cell_at(1, minus_word), amount)
        self.spills += 1
        if self.spills & (self.period() - 1) == 0:
            self.take_noise()

    cdef inline Py_ssize_t period(self) noexcept nogil:
        return max(64, self.length >> 2)

    cdef void take_noise(self) noexcept nogil:
        cdef uint64_t samples[MOST_SAMPLES]
        cdef Py_ssize_t i, cell, count = min(MOST_SAMPLES, max(15, (self.length >> 7) - 1))
        for i in range(count):
            cell = i * self.length // count
            samples[i] = min(self.value(cell), self.value(self.length + cell))
        qsort(samples, count, sizeof(uint64_t), compare_amounts)
        self.high_noise = as_double(samples[count - 1 - count // 128], self.real)
        self.noise = self.high_noise if self.real else as_double(samples[count // 2], False)

    cdef void fold_once(self) noexcept nogil:
        """Two neighbours become one cell in their own bytes, so no memory is needed."""
        cdef Py_ssize_t cell, slot, cells = self.length, width = self.width
        cdef uint64_t value
        cdef uint32_t waiting, mark = 1U << 31  # It marks the entries of the overflow table that are not yet placed.
        for slot in range(self.slots):
            if self.overflow_cells[slot]:
                self.store(self.overflow_cells[slot] - 1, 0)
        for cell in range(cells):
            value = self.stored(2 * cell) + self.stored(2 * cell + 1)
            self.width = 2 * width
            self.store(cell, value)
            self.width = width
        self.set_width(2 * cells * width, 2 * width)
        # The overflowed values are added anew. One that overflows again may need the slot of one that still waits,
        # which then goes next.
        self.overflowed = 0
        for slot in range(self.slots):
            if self.overflow_cells[slot]:
                self.overflow_cells[slot] = mark | (self.overflow_cells[slot] - 1) >> 1
        for slot in range(self.slots):
            if self.overflow_cells[slot] & mark:
                waiting, value = self.overflow_cells[slot], self.overflow_values[slot]
                self.overflow_cells[slot] = 0
                while waiting & mark:
                    waiting = self.add_back(waiting ^ mark, &value, mark)

    cdef uint32_t add_back(self, Py_ssize_t cell, uint64_t* value, uint32_t mark) noexcept nogil:
        """Return what the slot held that the cell took, if it took one, and set `value` to that entry's."""
        cdef uint64_t total = self.value(cell) + value[0]
        cdef Py_ssize_t slot = (<uint64_t>cell * GOLDEN >> 32) * self.slots >> 32
        cdef uint32_t displaced
        self.store(cell, min(total, self.full))
        if total < self.full:
            return 0
        while self.overflow_cells[slot] and self.overflow_cells[slot] != cell + 1:
            if self.overflow_cells[slot] & mark:
                break
            slot = slot + 1 if slot + 1 < self.slots else 0
        displaced, value[0] = self.overflow_cells[slot], self.overflow_values[slot]
        self.overflowed += displaced != cell + 1
        self.overflow_cells[slot], self.overflow_values[slot] = cell + 1, total
        return displaced

    def fold(self, Py_ssize_t length):
        while self.length > length or self.overflowed > self.overflow_room:
            self.fold_once()

    def measure_noise(self):
        self.take_noise()

    def values(self, int side, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t i
        result = np.empty(stop - start, np.uint64)
        cdef uint64_t[::1] out = result
        for i in range(stop - start):
            out[i] = self.value(side * self.length + start + i)
        return result.view(np.float64 if self.real else np.int64)

    def add_values(self, int side, Py_ssize_t start, Py_ssize_t length, values):
        cdef const uint64_t[::1] amounts = values.view(np.uint64)
        cdef uint64_t step = (<uint64_t>1 << 32) // length
        cdef Py_ssize_t i
        for i in range(amounts.shape[0]):
            if amounts[i]:
                self.add_to(self.cell_at(side, (start + i) * step), amounts[i])
                self.spills = max(self.spills, 1)


cdef inline Py_ssize_t entry_size(Py_ssize_t name_size) noexcept nogil:
    return ENTRY_BYTES + (name_size + 3 & ~3)


cdef inline Py_ssize_t size_of(const Held* held) noexcept nogil:
    return entry_size(held.size_and_share >> 8)


cdef inline double density(double weight, Py_ssize_t size) noexcept nogil:
    return weight if size <= LONG_ENTRY else weight * LONG_ENTRY / size


cdef bytes name_of_part(key, name_of_other):
    cdef const char* data
    cdef Py_ssize_t size
    if isinstance(key, str):
        owner = utf8(key, &data, &size)
        return PyBytes_FromStringAndSize(data, size)
    return b"\xf8%d" % key if type(key) is int else name_of_other(key)


cdef bytes name_of(key, name_of_other):
    if not isinstance(key, tuple):
        return name_of_part(key, name_of_other)
    parts = [name_of_part(part, name_of_other) for part in key]
    parts.append(b"")
    return b"\xff".join(parts)


def names_of(list keys, name_of_other):
    return [name_of(key, name_of_other) for key in keys]


def names_of_spans(list parts, bint are_combined):
    cdef const uint8_t[::1] text
    cdef const int64_t[::1] starts, ends
    cdef Py_ssize_t row, size
    cdef char* name
    sizes = sum([part[2] - part[1] + are_combined for part in parts])
    cdef list names = [PyBytes_FromStringAndSize(NULL, size) for size in sizes.tolist()]
    cdef int64_t[::1] written = np.zeros(len(names), np.int64)
    for text, starts, ends in parts:
        for row in range(starts.shape[0]):
            name, size = PyBytes_AS_STRING(names[row]) + written[row], ends[row] - starts[row]
            memcpy(name, &text[starts[row]], size)
            if are_combined:
                name[size] = <char>0xff
            written[row] += size + are_combined
    return names


@cython.final
cdef class HeavyKeys:
    cdef readonly SmallCells cells
    cdef readonly Py_ssize_t places, room, longest
    cdef public double bar
    cdef public bint is_rounded
    cdef uint64_t cutoff_, base_
    cdef bint real
    cdef object params_array, log_array, index_array
    cdef const HashParams* params
    # The entries lie end to end in the log. The index has, by linear probing, each one's offset in fours, plus one,
    # under as many bits of its hash as that leaves room for.
    cdef uint8_t* log
    cdef uint32_t* index
    cdef Py_ssize_t count, used, capacity, indexable, slots
    cdef uint32_t offset_mask

    def __cinit__(self, SmallCells cells, params, Py_ssize_t places, Py_ssize_t room, Py_ssize_t longest):
        self.cells, self.real, self.places, self.room, self.longest = cells, cells.real, places, room, longest
        self.params_array, self.params = params, <const HashParams*>address_of(params)
        self.allocate(room or FIRST_ROOM, places if room else min(places, FIRST_ROOM // ENTRY_BYTES))

    cdef int allocate(self, Py_ssize_t capacity, Py_ssize_t places) except -1:
        if capacity >= <Py_ssize_t>1 << 34:
            raise MemoryError("the tracked keys would take more than 16 GiB. Track fewer.")
        cdef Py_ssize_t slots = places + places // 2 + 1 if self.room else 4 * places  # A sparse index is faster.
        log_array, index_array = np.empty(capacity, np.uint8), np.zeros(slots, np.uint32)
        cdef uint8_t* log = <uint8_t*>address_of(log_array)
        cdef uint32_t* index = <uint32_t*>address_of(index_array)
        if self.used:
            memcpy(log, self.log, self.used)
        self.log_array, self.index_array, self.log, self.index = log_array, index_array, log, index
        self.capacity, self.indexable, self.slots, self.offset_mask = capacity, places, slots, 1
        while self.offset_mask < capacity // 4:
            self.offset_mask = 2 * self.offset_mask + 1
        self.index_all()
        return 0

    cdef void index_all(self) noexcept nogil:
        cdef Py_ssize_t offset = 0
        while offset < self.used:
            self.index_one(offset)
            offset += size_of(<Held*>(self.log + offset))

    cdef inline uint64_t hash_of(self, uint64_t code) noexcept nogil:
        return mix(code ^ self.params.salt)

    cdef inline Py_ssize_t slot_of(self, uint64_t hashed) noexcept nogil:
        return (hashed >> 32) * self.slots >> 32

    cdef inline void index_one(self, Py_ssize_t offset) noexcept nogil:
        cdef uint64_t hashed = self.hash_of((<Held*>(self.log + offset)).code)
        cdef Py_ssize_t slot = self.slot_of(hashed)
        while self.index[slot]:
            slot = slot + 1 if slot + 1 < self.slots else 0
        self.index[slot] = <uint32_t>hashed & ~self.offset_mask | offset // 4 + 1

    cdef inline Held* probe(self, uint64_t hashed, uint64_t code, bint checks) noexcept nogil:
        """The key's entry, or NULL. Without `checks` no entry is read, and the result may be another key's."""
        cdef Py_ssize_t slot = self.slot_of(hashed)
        cdef uint32_t found = self.index[slot], tag = <uint32_t>hashed & ~self.offset_mask
        cdef Held* held
        while found:
            if found ^ tag <= self.offset_mask:
                held = <Held*>(self.log + 4 * <Py_ssize_t>((found ^ tag) - 1))
                if not checks or held.code == code:
                    return held
            slot = slot + 1 if slot + 1 < self.slots else 0
            found = self.index[slot]
        return NULL

    cdef inline Held* find(self, uint64_t code) noexcept nogil:
        return self.probe(self.hash_of(code), code, True)

    def __len__(self):
        return self.count

    cdef object to_python(self, uint64_t amount):
        return <object>as_double(amount, True) if self.real else <object>amount

    cdef uint64_t from_python(self, amount) except? 0:
        return bits_of(amount) if self.real else <uint64_t>amount

    @property
    def cutoff(self):
        return self.to_python(self.cutoff_)

    @cutoff.setter
    def cutoff(self, amount):
        self.cutoff_ = self.from_python(amount)

    @property
    def base(self):
        return self.to_python(self.base_)

    @base.setter
    def base(self, amount):
        self.base_ = self.from_python(amount)

    def copy(self):
        cdef HeavyKeys other = HeavyKeys(self.cells.copy(), self.params_array, self.places, self.room, self.longest)
        if not self.room:
            other.allocate(self.capacity, self.indexable)
        if self.used:
            memcpy(other.log, self.log, self.used)
            memcpy(other.index, self.index, 4 * self.slots)
        other.count, other.used, other.bar, other.is_rounded = self.count, self.used, self.bar, self.is_rounded
        other.cutoff_, other.base_ = self.cutoff_, self.base_
        return other

    # Keys outside the table

    cdef inline uint64_t bound_outside(self, uint32_t plus_word, uint32_t minus_word) noexcept nogil:
        if not self.cutoff_:
            return 0
        return min(self.cutoff_, plus(self.base_, self.cells.least(plus_word, minus_word), self.real))

    cdef inline double believed(self, uint64_t bound) noexcept nogil:
        return max(0.0, as_double(bound, self.real) - self.cells.noise - as_double(self.base_, self.real))

    cdef inline bint may_join(self, uint64_t amount, uint64_t bound) noexcept nogil:
        cdef bint stands_out = as_double(bound, self.real) > self.cells.high_noise + as_double(self.base_, self.real)
        return as_double(amount, self.real) + stands_out * self.believed(bound) > self.bar

    cdef inline void leave_out(self, uint32_t plus_word, uint32_t minus_word, uint64_t since,
                               uint64_t before) noexcept nogil:
        self.cutoff_ = max(self.cutoff_, plus(since, before, self.real))
        self.cells.spill(plus_word, minus_word, since)

    # Keys in the table

    cdef inline double guess_of(self, const Held* held) noexcept nogil:
        return as_double(held.before, self.real) * ((held.size_and_share & 255) / 255.0)

    cdef inline uint32_t rank_of(self, const Held* held) noexcept nogil:
        """The exponent of its density, and the top 11 bits of the fraction."""
        return bits_of(density(as_double(held.since, self.real) + self.guess_of(held), size_of(held))) << 1 >> 42

    cdef void purge(self) noexcept nogil:
        cdef int64_t loads[RANKS]
        cdef Py_ssize_t offset, size, kept = 0, digit, round
        cdef bint by_count = self.count >= self.places
        cdef int64_t left = ((self.count if by_count else self.used) + 3) // 4
        cdef uint32_t rank, threshold = 0
        cdef uint64_t code
        cdef uint32_t words[2]
        cdef Held* held
        for round in range(2):
            memset(loads, 0, sizeof(loads))
            offset = 0
            while offset < self.used:
                held = <Held*>(self.log + offset)
                rank, size = self.rank_of(held) >> (0 if round else 11), size_of(held)
                if rank >> 11 == threshold:
                    loads[rank & (RANKS - 1)] += 1 if by_count else size
                offset += size
            digit = 0
            while loads[digit] < left:
                left -= loads[digit]
                digit += 1
            threshold = threshold << 11 | digit
        # All that rank below the threshold go, and of those at it, the oldest, until `left` is used up.
        offset = 0
        while offset < self.used:
            held = <Held*>(self.log + offset)
            rank, size = self.rank_of(held), size_of(held)
            if rank < threshold or (rank == threshold and left > 0):
                if rank == threshold:
                    left -= 1 if by_count else size
                code = held.code
                hash_one(self.params, &code, words)
                self.leave_out(words[0], words[1], held.since, held.before)
                self.count -= 1
            else:
                memmove(self.log + kept, held, size)
                kept += size
            offset += size
        self.used, self.bar = kept, as_double(<uint64_t>threshold << 41, True)
        memset(self.index, 0, 4 * self.slots)
        self.index_all()

    cdef int offer(self, uint64_t code, uint64_t since, uint64_t before, double guess, const char* name,
                   Py_ssize_t name_size) except -1 nogil:
        """If this raises, nothing has changed."""
        cdef Py_ssize_t size = entry_size(name_size)
        cdef uint32_t words[2]
        cdef Held* held
        if name_size > self.longest or not density(as_double(since, self.real) + guess, size) > self.bar:
            hash_one(self.params, &code, words)
            self.leave_out(words[0], words[1], since, before)
            return 0
        if not self.room and (self.used + size > self.capacity or self.indexable <= self.count < self.places):
            with gil:
                self.allocate(2 * (self.used + size), min(self.places, max(self.indexable, 2 * self.count)))
        while self.count >= self.places or self.used + size > self.capacity:
            self.purge()
        held = <Held*>(self.log + self.used)
        held.code, held.since, held.before, held.size_and_share = code, since, before, name_size << 8
        if guess > 0:
            held.size_and_share |= <uint32_t>(255 * min(1.0, guess / as_double(before, self.real)) + 0.5)
        memcpy(self.log + self.used + ENTRY_BYTES, name, name_size)
        self.index_one(self.used)
        self.used += size
        self.count += 1
        return 0

    cdef inline int add_without_name(self, uint64_t code, uint64_t amount, uint64_t* bound) noexcept nogil:
        """Return whether that could be done, and if so set the key's new upper bound."""
        cdef Held* held = self.find(code)
        cdef uint32_t words[2]
        if held:
            held.since = plus(held.since, amount, self.real)
            bound[0] = plus(held.since, held.before, self.real)
            return True
        hash_one(self.params, &code, words)
        bound[0] = self.bound_outside(words[0], words[1])
        if amount and self.may_join(amount, bound[0]):
            return False
        if amount:
            self.leave_out(words[0], words[1], amount, bound[0])
        bound[0] = plus(bound[0], amount, self.real)
        return True

    cdef int add_named(self, uint64_t code, uint64_t amount, bytes name, uint64_t* bound) except -1:
        """For a key that `add_without_name` has just declined, having set its `bound`."""
        self.offer(code, amount, bound[0], self.believed(bound[0]), PyBytes_AS_STRING(name), len(name))
        bound[0] = plus(bound[0], amount, self.real)
        return 0

    cdef inline void note_rounding(self, uint64_t amount) noexcept nogil:
        self.is_rounded |= self.real and as_double(amount, True) != <double><int64_t>min(as_double(amount, True), 9e18)

    def update(self, const uint64_t[::1] codes, weights):
        cdef const uint64_t[::1] amounts = weights.view(np.uint64)
        cdef Py_ssize_t i, first = 0, waiting = 0
        result = np.empty(codes.shape[0], np.int32)
        cdef int32_t[::1] rows = result
        with nogil:
            for i in range(amounts.shape[0] if self.real else 0):
                self.note_rounding(amounts[i])
            while first < codes.shape[0]:
                waiting += self.update_block(&codes[0], &amounts[0], amounts.shape[0] > 1, first,
                                             min(BLOCK, codes.shape[0] - first), &rows[waiting])
                first += BLOCK
        return result[:waiting]

    cdef Py_ssize_t update_block(self, const uint64_t* codes, const uint64_t* amounts, Py_ssize_t step,
                                 Py_ssize_t first, Py_ssize_t size, int32_t* waiting) noexcept nogil:
        """Each pass fetches ahead what the next one reads. No key joins or leaves, so hits may go before misses."""
        cdef uint64_t hashed[BLOCK]
        cdef Held* found[BLOCK]
        cdef Misses misses
        cdef Py_ssize_t i, count = 0
        cdef Held* held
        cdef bint real = self.real
        for i in range(size):
            hashed[i] = self.hash_of(codes[first + i])
        for i in range(min(size, FETCHED_AHEAD)):
            prefetch(self.index + self.slot_of(hashed[i]))
        for i in range(size):
            if i + FETCHED_AHEAD < size:
                prefetch(self.index + self.slot_of(hashed[i + FETCHED_AHEAD]))
            found[i] = held = self.probe(hashed[i], 0, False)
            if held:
                prefetch(held)
        for i in range(size):
            held = found[i]
            if held and held.code != codes[first + i]:
                held = self.probe(hashed[i], codes[first + i], True)
            if held:
                held.since = plus(held.since, amounts[(first + i) * step], real)
            else:
                misses.rows[count], misses.codes[count] = first + i, codes[first + i]
                misses.amounts[count] = amounts[(first + i) * step]
                if amounts[(first + i) * step]:
                    count += 1
        if not count:
            return 0
        misses.size, misses.waiting = count, 0
        self.add_misses(&misses)
        memcpy(waiting, misses.rows, misses.waiting * sizeof(int32_t))
        return misses.waiting

    cdef void add_misses(self, Misses* misses) noexcept nogil:
        cdef Py_ssize_t i = 0, size = misses.size
        cdef uint64_t bound
        hash_block(self.params, misses.codes, size, misses.words)
        memset(misses.words + 2 * size, 0, FETCHED_AHEAD * sizeof(uint32_t))
        while True:
            if self.real:
                i = add_usual_misses(self, <double*>self.cells.data, misses, i)
            elif self.cells.width == 1:
                i = add_usual_misses(self, self.cells.data, misses, i)
            elif self.cells.width == 2:
                i = add_usual_misses(self, <uint16_t*>self.cells.data, misses, i)
            elif self.cells.width == 4:
                i = add_usual_misses(self, <uint32_t*>self.cells.data, misses, i)
            if i == size:
                return
            bound = self.bound_outside(misses.words[i], misses.words[size + i])
            if self.may_join(misses.amounts[i], bound):
                misses.rows[misses.waiting] = misses.rows[i]
                misses.waiting += 1
            else:
                self.leave_out(misses.words[i], misses.words[size + i], misses.amounts[i], bound)
            i += 1

    def admit(self, const uint64_t[::1] codes, weights, list names):
        cdef const uint64_t[::1] amounts = weights.view(np.uint64)
        cdef uint64_t bound
        cdef Py_ssize_t i, size = self.longest + 1  # A key with no name is taken for one whose name is too long.
        cdef PyObject** name = NULL if names is None else PySequence_Fast_ITEMS(names)
        with nogil:
            for i in range(codes.shape[0]):
                if i + 8 < codes.shape[0]:
                    prefetch(self.index + self.slot_of(self.hash_of(codes[i + 8])))
                if not self.add_without_name(codes[i], amounts[i], &bound):
                    self.offer(codes[i], amounts[i], bound, self.believed(bound), text_of_bytes(name[i]) if name else NULL,
                               size_of_bytes(name[i]) if name else size)

    def insert(self, const uint64_t[::1] codes, since, before, const double[::1] guesses, list names):
        cdef const uint64_t[::1] since_bits = since.view(np.uint64), before_bits = before.view(np.uint64)
        cdef Py_ssize_t i
        for i in range(codes.shape[0]):
            self.offer(codes[i], since_bits[i], before_bits[i], guesses[i], <bytes?>names[i], len(names[i]))

    def read(self, const uint64_t[::1] codes):
        cdef Py_ssize_t i, count = codes.shape[0]
        arrays = np.zeros(count, np.uint64), np.empty(count, np.uint64), np.empty(count)
        cdef uint64_t[::1] since = arrays[0], before = arrays[1]
        cdef double[::1] guesses = arrays[2]
        cdef uint32_t words[2]
        cdef Held* held
        with nogil:
            for i in range(count):
                held = self.find(codes[i])
                if held:
                    since[i], before[i], guesses[i] = held.since, held.before, self.guess_of(held)
                else:
                    hash_one(self.params, &codes[i], words)
                    before[i] = self.bound_outside(words[0], words[1])
                    guesses[i] = self.believed(before[i])
        dtype = np.float64 if self.real else np.int64
        return arrays[0].view(dtype), arrays[1].view(dtype), arrays[2]

    def codes(self):
        cdef Py_ssize_t i, offset = 0
        result = np.empty(self.count, np.uint64)
        cdef uint64_t[::1] out = result
        for i in range(self.count):
            out[i] = (<Held*>(self.log + offset)).code
            offset += size_of(<Held*>(self.log + offset))
        return result

    def names(self, const uint64_t[::1] codes):
        cdef Py_ssize_t i
        cdef Held* held
        names = []
        for i in range(codes.shape[0]):
            held = self.find(codes[i])
            if not held:
                raise KeyError(codes[i])
            names.append(PyBytes_FromStringAndSize(<char*>held + ENTRY_BYTES, held.size_and_share >> 8))
        return names


cdef Py_ssize_t add_usual_misses(HeavyKeys heavy, small_t* cells, Misses* misses, Py_ssize_t start) noexcept nogil:
    """The loop of `add_misses`, in registers. It returns the first row that overflows or at which noise is measured."""
    cdef Py_ssize_t i, size = misses.size, period = heavy.cells.period(), waiting = misses.waiting
    cdef Py_ssize_t stop = min(size, start + period - 1 - (heavy.cells.spills & (period - 1)))
    cdef small_t* minus_cells = cells + heavy.cells.length
    cdef small_t* plus_cell
    cdef small_t* minus_cell
    cdef const uint32_t* words = misses.words
    cdef int shift = heavy.cells.shift
    cdef bint real = small_t is double
    cdef uint64_t a, b, amount, bound, cutoff = heavy.cutoff_, base = heavy.base_, full = heavy.cells.full
    cdef double bar = heavy.bar, noise = heavy.cells.noise, gate = heavy.cells.high_noise + as_double(base, real)
    for i in range(start, min(size, FETCHED_AHEAD)):
        prefetch(cells + (words[i] >> shift))
        prefetch(minus_cells + (words[size + i] >> shift))
    i = start
    while i < stop:
        prefetch(cells + (words[i + FETCHED_AHEAD] >> shift))
        prefetch(minus_cells + (words[size + i + FETCHED_AHEAD] >> shift))
        plus_cell, minus_cell = cells + (words[i] >> shift), minus_cells + (words[size + i] >> shift)
        amount = misses.amounts[i]
        if small_t is double:
            a, b = bits_of(plus_cell[0]), bits_of(minus_cell[0])
        else:
            a, b = plus_cell[0], minus_cell[0]
            if max(a, b) + amount >= full:
                break
        bound = min(cutoff, plus(base, min(a, b), real))
        if as_double(amount, real) > bar or (
                as_double(bound, real) > gate
                and as_double(amount, real) + (as_double(bound, real) - noise - as_double(base, real)) > bar):
            misses.rows[waiting] = misses.rows[i]
            waiting += 1
        else:
            cutoff = max(cutoff, plus(amount, bound, real))
            if small_t is double:
                plus_cell[0] += as_double(amount, True)
                minus_cell[0] += as_double(amount, True)
            else:
                plus_cell[0], minus_cell[0] = a + amount, b + amount
        i += 1
    heavy.cells.spills += i - start - (waiting - misses.waiting)
    heavy.cutoff_, misses.waiting = cutoff, waiting
    return i
