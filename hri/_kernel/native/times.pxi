# Times in the forms that programs write. Whatever is not certain is left to the standard parser.

cdef int64_t UNSURE = scans.UNSURE_TIME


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
