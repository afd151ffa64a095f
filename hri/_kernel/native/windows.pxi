# Adding the contexts of words to their rows.

ctypedef fused count_t:
    int8_t
    int16_t
    int32_t
    int64_t


@cython.final
cdef class Windows:
    cdef const int32_t[::1] owners, places, stream
    cdef const int64_t[:, ::1] taps
    cdef const int64_t[::1] weights
    cdef const uint32_t[:, :, ::1] positions
    cdef int32_t[::1] centres, bounds

    def __cinit__(self, const int32_t[::1] owners, const int32_t[::1] centres, Py_ssize_t words, stream,
                  taps, weights, positions):
        cdef Py_ssize_t i
        self.stream, self.taps, self.weights, self.positions = stream, taps, weights, positions
        self.owners, self.places = owners, centres
        # Occurrences are sorted by word, so that each row comes into the cache once. Spare zeros allow looking ahead.
        self.centres, self.bounds = np.zeros(len(centres) + 8, np.int32), np.zeros(words + 2, np.int32)
        with nogil:
            for i in range(owners.shape[0]):
                self.bounds[owners[i] + 2] += 1
            for i in range(2, words + 2):
                self.bounds[i] += self.bounds[i - 1]
            for i in range(owners.shape[0]):
                self.centres[self.bounds[owners[i] + 1]] = centres[i]
                self.bounds[owners[i] + 1] += 1

    def weigh(self):
        cdef Py_ssize_t i, tap, context
        cdef int64_t weight, total
        cdef const int32_t* stream
        by_word = np.zeros(len(self.bounds) - 2, np.int64)
        by_context = np.zeros((self.positions.shape[0], self.positions.shape[1]), np.int64)
        cdef int64_t[::1] totals = by_word
        cdef int64_t[:, ::1] masses = by_context
        with nogil:
            for i in range(self.owners.shape[0]):
                total, stream = 0, &self.stream[self.places[i]]
                for tap in range(self.taps.shape[0]):
                    context = stream[self.taps[tap, 0]]
                    weight = self.taps[tap, 1] * self.weights[context]
                    total += weight
                    masses[self.taps[tap, 2], context] += weight
                totals[self.owners[i]] += total
        return by_word, by_context

    def add_to(self, count_t[:, ::1] rows, const int32_t[::1] words, const int32_t[::1] slots,
               uint8_t[::1] added):
        cdef Py_ssize_t k, ahead, nonzeros = self.positions.shape[2]
        cdef bint wrapped
        with nogil:
            for k in range(words.shape[0]):
                if k + 1 < words.shape[0]:
                    for ahead in range(min(rows.shape[1] * <Py_ssize_t>sizeof(count_t), 2048) // 64):
                        prefetch(<char*>&rows[slots[k + 1], 0] + 64 * ahead)
                    prefetch(&self.stream[self.centres[self.bounds[words[k + 1]]]])
                if nonzeros == 2:
                    add_word(self, &rows[slots[k], 0], words[k], 1, 2, &wrapped)
                else:
                    add_word(self, &rows[slots[k], 0], words[k], 1, nonzeros, &wrapped)
                added[words[k]] = not wrapped
                if wrapped:
                    add_word(self, &rows[slots[k], 0], words[k], -1, nonzeros, &wrapped)

    def take_from(self, count_t[:, ::1] rows, const int32_t[::1] words, const int32_t[::1] slots):
        cdef Py_ssize_t k
        cdef bint wrapped
        with nogil:
            for k in range(words.shape[0]):
                add_word(self, &rows[slots[k], 0], words[k], -1, self.positions.shape[2], &wrapped)


cdef inline unrolled_void add_word(Windows windows, count_t* row, Py_ssize_t word, int64_t sign,
                                   Py_ssize_t nonzeros, bint* wrapped) noexcept nogil:
    # The fields are copied, because a store to an int8 row might otherwise change any field, for all C knows.
    cdef const int32_t* centres = &windows.centres[0]
    cdef const int64_t* weights = &windows.weights[0]
    cdef const int64_t* taps = &windows.taps[0, 0]
    cdef const int32_t* stream = &windows.stream[0]
    cdef const uint32_t* table = &windows.positions[0, 0, 0]
    cdef const uint32_t* positions
    cdef Py_ssize_t tap, i, j, context, reach = 3 * windows.taps.shape[0], contexts = windows.positions.shape[1]
    cdef int64_t weight, value, lost = 0
    for i in range(windows.bounds[word], windows.bounds[word + 1]):
        prefetch(stream + centres[i + 8] - 4)
        prefetch(stream + centres[i + 8] + 4)
        for tap in range(0, reach, 3):
            context = stream[centres[i] + taps[tap]]
            weight = sign * taps[tap + 1] * weights[context]
            positions = table + (taps[tap + 2] * contexts + context) * nonzeros
            for j in range(nonzeros):
                value = row[positions[j]] + (-weight if is_minus(j, nonzeros) else weight)
                row[positions[j]] = <count_t>value
                lost |= value ^ <count_t>value
    wrapped[0] = lost != 0


ctypedef fused addend_t:
    int8_t
    int16_t
    int32_t
    int64_t


def copy_rows(count_t[:, ::1] rows, const int32_t[::1] slots, const addend_t[:, ::1] others,
              const int32_t[::1] other_slots):
    cdef Py_ssize_t k, i, length = rows.shape[1]
    cdef count_t* row
    cdef const addend_t* other
    with nogil:
        for k in range(slots.shape[0]):
            row, other = &rows[slots[k], 0], &others[other_slots[k], 0]
            for i in range(length):
                row[i] = <count_t>other[i]


def add_rows(count_t[:, ::1] rows, const int32_t[::1] slots, const addend_t[:, ::1] others,
             const int32_t[::1] other_slots, const int32_t[::1] places, uint8_t[::1] added):
    cdef Py_ssize_t k, i, length = rows.shape[1]
    cdef count_t* row
    cdef const addend_t* other
    cdef count_t before, after, addend, wrapped
    cdef addend_t lost
    with nogil:
        for k in range(slots.shape[0]):
            row, other, wrapped, lost = &rows[slots[k], 0], &others[other_slots[k], 0], 0, 0
            for i in range(length):
                before, addend = row[i], <count_t>other[i]
                after = row[i] = <count_t>(<uint64_t>before + <uint64_t>addend)
                wrapped |= (before ^ after) & (addend ^ after)  # The sign of a wrapped sum differs from both terms'.
                lost |= other[i] ^ <addend_t>addend
            added[places[k]] = wrapped >= 0 and not lost
            if not added[places[k]]:
                for i in range(length):
                    row[i] = <count_t>(<uint64_t>row[i] - <uint64_t>other[i])
