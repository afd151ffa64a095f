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


def tag_spans(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends, dict tags):
    # A word's size and first byte rule out nearly every cell at one look.
    cdef uint64_t sizes_by_first_byte[256]
    cdef bytes words = b"".join(tags), their_tags = bytes(tags.values())
    cdef const int64_t[::1] sizes = np.array([*map(len, tags), 0], np.int64)
    cdef const uint8_t* first_word = words
    cdef const uint8_t* tag_of = their_tags
    cdef const uint8_t* word
    cdef const uint8_t* cell
    cdef Py_ssize_t i, number, size, count = len(tags)
    cdef uint8_t tag_of_empty = tags.get(b"", 0), least = 255
    result = np.zeros(len(starts), np.uint8)
    cdef uint8_t[::1] found = result
    memset(sizes_by_first_byte, 0, sizeof(sizes_by_first_byte))
    for each in tags:
        if each:
            sizes_by_first_byte[<uint8_t>each[0]] |= 1ULL << (<Py_ssize_t>len(each) & 63)
    with nogil:
        for i in range(starts.shape[0]):
            size = ends[i] - starts[i]
            if not size:
                found[i] = tag_of_empty
                continue
            cell, word = &text[starts[i]], first_word
            least = min(least, min(cell[0], cell[size - 1]))
            if sizes_by_first_byte[cell[0]] >> (size & 63) & 1:
                for number in range(count):
                    if sizes[number] == size and not memcmp(word, cell, size):
                        found[i] = tag_of[number]
                        break
                    word += sizes[number]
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
