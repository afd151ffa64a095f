# Cells that lie in a buffer of UTF-8, each from a start to an end.

def codes_of_spans(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends, hash_bytes):
    cdef TextHash hash = text_hash(hash_bytes)
    cdef Py_ssize_t i
    result = np.empty(len(starts), np.uint64)
    cdef uint64_t[::1] codes = result
    with nogil:
        for i in range(codes.shape[0]):
            code_of_bytes(<const char*>&text[starts[i]], ends[i] - starts[i], &hash, &codes[i])
    return result


cdef inline bint is_space(uint8_t byte) noexcept nogil:
    return byte <= 32 and (byte >= 28 or 9 <= byte <= 13)


cdef inline bint is_ascii(const uint8_t* text, Py_ssize_t size) noexcept nogil:
    cdef uint64_t word, bits = 0
    cdef Py_ssize_t at = 0
    if size < 8:
        for at in range(size):
            bits |= text[at]
    else:
        while at < size - 8:
            memcpy(&word, text + at, 8)
            bits |= word
            at += 8
        memcpy(&word, text + size - 8, 8)
        bits |= word
    return not bits & 0x8080808080808080ULL


cdef int may_be_unclean(const uint8_t* text, Py_ssize_t size) except -1:
    cdef Py_ssize_t width, at = 0
    cdef uint32_t point
    while at < size:
        point = point_at_start(text + at, &width)
        if point >= 0x80 and traits_of_point(point) & UNSTABLE:
            return True
        at += width
    return False


def trim_spans(const uint8_t[::1] text, int64_t[::1] starts, int64_t[::1] ends):
    cdef Buffer doubtful = Buffer()
    cdef const uint8_t* data = &text[0]
    cdef int64_t i, start, end
    for i in range(starts.shape[0]):
        start, end = starts[i], ends[i]
        while start < end and is_space(data[start]):
            start += 1
        while start < end and is_space(data[end - 1]):
            end -= 1
        starts[i], ends[i] = start, end
        if not is_ascii(data + start, end - start) and may_be_unclean(data + start, end - start):
            doubtful.append(&i, 8)
    return doubtful.array(np.int64)


@cython.final
cdef class Words:
    """A few words to look for. A word's size and first byte rule out nearly every cell at one look."""

    cdef uint64_t sizes_by_first_byte[256]
    cdef bytes text
    cdef const uint8_t* first
    cdef const int64_t[::1] sizes

    def __cinit__(self, list words):
        self.text, self.sizes = b"".join(words), np.array([*map(len, words), -1], np.int64)
        self.first = self.text
        for word in words:
            if word:
                self.sizes_by_first_byte[<uint8_t>word[0]] |= 1ULL << (<Py_ssize_t>len(word) & 63)

    cdef inline Py_ssize_t find(self, const uint8_t* cell, Py_ssize_t size) noexcept nogil:
        """The number of the word that a cell is, or -1. The cell is not empty."""
        cdef const uint8_t* word = self.first
        cdef Py_ssize_t number = 0
        if self.sizes_by_first_byte[cell[0]] >> (size & 63) & 1:
            while self.sizes[number] >= 0:
                if self.sizes[number] == size and not memcmp(word, cell, size):
                    return number
                word, number = word + self.sizes[number], number + 1
        return -1


def tag_spans(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends, dict tags):
    cdef Words words = Words(list(tags))
    cdef bytes their_tags = bytes([0, *tags.values()])
    cdef const uint8_t* tag_of = their_tags
    cdef const uint8_t* cell
    cdef Py_ssize_t i, size
    cdef uint8_t tag_of_empty = tags.get(b"", 0), least = 255
    result = np.empty(len(starts), np.uint8)
    cdef uint8_t[::1] found = result
    with nogil:
        for i in range(starts.shape[0]):
            size = ends[i] - starts[i]
            if not size:
                found[i] = tag_of_empty
                continue
            cell = &text[starts[i]]
            least = min(least, min(cell[0], cell[size - 1]))
            found[i] = tag_of[1 + words.find(cell, size)]
    return result, least <= 32


cdef inline int64_t value_of_digits(const uint8_t* text, Py_ssize_t size) noexcept nogil:
    """The value of one to eight digits, or -1. It reads eight bytes, and adds up pairs, then fours, then all."""
    cdef uint64_t word = 0
    cdef int i
    for i in range(8):
        word |= <uint64_t>text[i] << 8 * i
    word = (word ^ 0x3030303030303030ULL) << 8 * (8 - size)
    if (word | word + 0x0606060606060606ULL) & 0xF0F0F0F0F0F0F0F0ULL:
        return -1
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FFULL
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFFULL
    return (word * 10000 + (word >> 32)) & 0xFFFFFFFFULL


cdef inline int64_t plain_number(const uint8_t* cell, Py_ssize_t size, bint may_read_on) noexcept nogil:
    cdef int64_t value = 0
    cdef Py_ssize_t at
    if size <= 8 and may_read_on:
        return value_of_digits(cell, size)
    for at in range(size):
        if at == 15 or <uint8_t>(cell[at] - c'0') > 9:
            return -1
        value = 10 * value + cell[at] - c'0'
    return value


def plain_cells(const uint8_t[::1] text, list columns, list words, bint has_numbers):
    cdef Words special = Words(words)
    cdef const int64_t[::1] starts, ends
    cdef const uint8_t* cell
    cdef Py_ssize_t i, size, number
    cdef bint is_plain = True, is_numeric
    result = np.empty(len(columns[0][0]) if has_numbers else 0, np.int64)
    cdef int64_t[::1] values = result
    for number, (starts, ends) in enumerate(columns):
        is_numeric = has_numbers and number == len(columns) - 1
        with nogil:
            for i in range(starts.shape[0]):
                cell, size = &text[starts[i]], ends[i] - starts[i]
                is_plain = size > 0 and min(cell[0], cell[size - 1]) > 32 and special.find(cell, size) < 0
                if is_plain and is_numeric:
                    values[i] = plain_number(cell, size, starts[i] + 8 <= text.shape[0])
                    is_plain = values[i] >= 0
                if not is_plain:
                    break
        if not is_plain:
            return None
    return result


def numbers_of_spans(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends, int mark):
    cdef double powers[16]
    cdef Py_ssize_t i, at, end, digits, point
    cdef int64_t value
    cdef uint8_t digit
    cdef bint negative
    result = np.empty(len(starts))
    cdef double[::1] numbers = result
    powers[:] = [10.0 ** power for power in range(16)]
    with nogil:
        for i in range(starts.shape[0]):
            at, end = starts[i], ends[i]
            value = value_of_digits(&text[at], end - at) if at < end <= at + 8 <= text.shape[0] else -1
            if value >= 0:
                numbers[i] = value
                continue
            value, point = 0, -1
            negative = at < end and text[at] == c'-'
            at += negative
            digits, numbers[i] = end - at, NAN
            if not 0 < digits <= 16:
                continue
            while at < end:
                digit = text[at] - c'0'
                if digit <= 9:
                    value = 10 * value + digit
                elif text[at] == mark and point < 0:
                    point, digits = end - at - 1, digits - 1
                else:
                    break
                at += 1
            if at == end and 0 < digits <= 15:  # Both are exact, so their quotient is rounded as float() would.
                numbers[i] = (-value if negative else value) / powers[point] if point > 0 else -value if negative else value
    return result


def join_spans(const uint8_t[::1] left, const int64_t[::1] left_starts, const int64_t[::1] left_ends,
               const uint8_t[::1] right, const int64_t[::1] right_starts, const int64_t[::1] right_ends):
    cdef Py_ssize_t i, size, count = left_starts.shape[0]
    edges = np.zeros(count + 1, np.int64)
    cdef int64_t[::1] at = edges
    for i in range(count):
        at[i + 1] = at[i] + left_ends[i] - left_starts[i] + 1 + right_ends[i] - right_starts[i]
    result = np.empty(at[count], np.uint8)
    cdef uint8_t[::1] text = result
    with nogil:
        for i in range(count):
            size = left_ends[i] - left_starts[i]
            memcpy(&text[at[i]], &left[left_starts[i]], size)
            text[at[i] + size] = c' '
            memcpy(&text[at[i]] + size + 1, &right[right_starts[i]], right_ends[i] - right_starts[i])
    return result, edges
