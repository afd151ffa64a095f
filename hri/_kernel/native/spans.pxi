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
    cdef Py_ssize_t i, size
    cdef const uint8_t* cell
    cdef uint8_t tag_of_empty = tags.get(b"", 0), least = 255
    result = np.zeros(len(starts), np.uint8)
    cdef uint8_t[::1] found = result
    memset(sizes_by_first_byte, 0, sizeof(sizes_by_first_byte))
    for word in tags:
        if word:
            sizes_by_first_byte[<uint8_t>word[0]] |= 1ULL << (<Py_ssize_t>len(word) & 63)
    for i in range(starts.shape[0]):
        size = ends[i] - starts[i]
        if not size:
            found[i] = tag_of_empty
            continue
        cell = &text[starts[i]]
        least = min(least, min(cell[0], cell[size - 1]))
        if sizes_by_first_byte[cell[0]] >> (size & 63) & 1:
            found[i] = tags.get(PyBytes_FromStringAndSize(<const char*>cell, size), 0)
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


# Times in the forms that programs write. Whatever is not certain is left to the standard parser.

cdef int64_t UNSURE = common.UNSURE_TIME


cdef inline int64_t digits_at(const uint8_t* text, Py_ssize_t count) noexcept nogil:
    """Their value, or a number so far below zero that no check lets it pass."""
    cdef int64_t value = 0
    cdef Py_ssize_t i
    for i in range(count):
        if <uint8_t>(text[i] - c'0') > 9:
            return -100000
        value = 10 * value + text[i] - c'0'
    return value


cdef inline int64_t days_since_1970(int64_t year, int64_t month, int64_t day) noexcept nogil:
    cdef bint is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if year < 2 or year > 9998 or not 1 <= month <= 12 or day < 1:
        return UNSURE
    if day > (28 + is_leap if month == 2 else 30 + (month + month // 8) % 2):
        return UNSURE
    # Years that start in March have their leap day last, and their months' lengths repeat in fives of 153 days.
    year, month = year - (month < 3), (month + 9) % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 719469


cdef inline int64_t with_clock(int64_t days, const uint8_t* text, Py_ssize_t size) noexcept nogil:
    """The text is HH:MM:SS, perhaps a fraction, and then nothing, Z, or an offset such as +0100 or +01:00."""
    cdef int64_t seconds, hour = digits_at(text, 2), minute = digits_at(text + 3, 2), second = digits_at(text + 6, 2)
    cdef Py_ssize_t at = 8
    if days == UNSURE or text[2] != c':' or text[5] != c':' or not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
        return UNSURE
    seconds = 86400 * days + 3600 * hour + 60 * minute + second
    if at + 1 < size and text[at] == c'.' and digits_at(text + at + 1, 1) >= 0:
        at += 1
        while at < size and digits_at(text + at, 1) >= 0:
            at += 1
    if at == size or (at + 1 == size and text[at] == c'Z'):
        return seconds
    at += text[at] == c' '
    if not (size - at == 5 or (size - at == 6 and text[at + 3] == c':')) or text[at] not in b"+-":
        return UNSURE
    hour, minute = digits_at(text + at + 1, 2), digits_at(text + size - 2, 2)
    if not (0 <= hour < 24 and 0 <= minute < 60):
        return UNSURE
    return seconds + (3600 * hour + 60 * minute) * (1 if text[at] == c'-' else -1)


cdef inline int64_t seconds_of_text(const uint8_t* text, Py_ssize_t size) noexcept nogil:
    cdef const char* months = b"JanFebMarAprMayJunJulAugSepOctNovDec"
    cdef Py_ssize_t month = 0
    cdef int64_t days
    if size >= 19 and text[4] == c'-' and text[7] == c'-' and text[10] in b"T ":
        days = days_since_1970(digits_at(text, 4), digits_at(text + 5, 2), digits_at(text + 8, 2))
        return with_clock(days, text + 11, size - 11)
    if size >= 20 and text[2] == c'/' and text[6] == c'/' and text[11] == c':':
        while month < 12 and memcmp(months + 3 * month, text + 3, 3):
            month += 1
        return with_clock(days_since_1970(digits_at(text + 7, 4), month + 1, digits_at(text, 2)), text + 12, size - 12)
    if 11 < size <= 20 and text[10] == c'.' and digits_at(text + 11, size - 11) >= 0:
        size = 10
    if 0 < size <= 10 and size != 8 and digits_at(text, size) >= 0:  # Eight digits could be a date.
        return digits_at(text, size)
    return UNSURE


def seconds_of_spans(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends):
    cdef Py_ssize_t i, size, last_size = -1
    result = np.empty(len(starts), np.int64)
    cdef int64_t[::1] seconds = result
    with nogil:
        for i in range(starts.shape[0]):
            size = ends[i] - starts[i]
            if size == last_size and not memcmp(&text[starts[i]], &text[starts[i - 1]], size):
                seconds[i] = seconds[i - 1]
            else:
                seconds[i], last_size = seconds_of_text(&text[starts[i]], size), size
    return result
