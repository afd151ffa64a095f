# Times in the forms that programs write. Whatever is not certain is left to the standard parser.

cdef int64_t UNSURE = common.UNSURE_TIME
cdef const char* MONTHS = b"JanFebMarAprMayJunJulAugSepOctNovDec"


cdef inline bint is_digit(uint8_t byte) noexcept nogil:
    return <uint8_t>(byte - c'0') <= 9


cdef inline int64_t digits_at(const uint8_t* text, Py_ssize_t count) noexcept nogil:
    """Their value, or a number so far below zero that no check lets it pass."""
    cdef int64_t value = 0
    cdef Py_ssize_t i
    for i in range(count):
        if not is_digit(text[i]):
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
    cdef Py_ssize_t month = 0
    cdef int64_t days
    if size >= 19 and text[4] == c'-' and text[7] == c'-' and text[10] in b"T ":
        days = days_since_1970(digits_at(text, 4), digits_at(text + 5, 2), digits_at(text + 8, 2))
        return with_clock(days, text + 11, size - 11)
    if size >= 20 and text[2] == c'/' and text[6] == c'/' and text[11] == c':':
        while month < 12 and memcmp(MONTHS + 3 * month, text + 3, 3):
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


def seconds_by_unit(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends, int finer_digits):
    cdef Py_ssize_t i, at, end, point
    result = np.empty(len(starts), np.int64)
    cdef int64_t[::1] seconds = result
    with nogil:
        for i in range(starts.shape[0]):
            at, end, point = starts[i], ends[i], ends[i]
            while at < end and (is_digit(text[at]) or (text[at] == c'.' and point == end)):
                point = at if text[at] == c'.' else point
                at += 1
            if at == end and 0 < point - finer_digits - starts[i] <= 12:
                seconds[i] = digits_at(&text[starts[i]], point - finer_digits - starts[i])
            else:
                seconds[i] = UNSURE
    return result


cdef struct Cursor:
    const uint8_t* at
    const uint8_t* end


cdef inline int64_t take_number(Cursor* text, int fewest, int most, int64_t low, int64_t high) noexcept nogil:
    """As many digits as there are, up to `most`, or -1."""
    cdef int64_t value = 0
    cdef int count = 0
    while count < most and text.at < text.end and is_digit(text.at[0]):
        value, count = 10 * value + text.at[0] - c'0', count + 1
        text.at += 1
    return value if count >= fewest and low <= value <= high else -1


cdef inline int64_t take_name(Cursor* text, const char* names, Py_ssize_t size) noexcept nogil:
    """Which of some names of one size comes next, or -1."""
    cdef int64_t number = 0
    while names[size * number] and text.end - text.at >= size:
        if not memcmp(names + size * number, text.at, size):
            text.at += size
            return number
        number += 1
    return -1


cdef inline int64_t take_offset(Cursor* text, int64_t* seconds) noexcept nogil:
    """Z, or hours and minutes with a sign. It is -1 if they are not there, or if seconds may follow."""
    cdef int64_t hours, minutes, sign = take_name(text, b"Z+-", 1)
    if sign <= 0:
        return sign
    hours = take_number(text, 2, 2, 0, 23)
    take_name(text, b":", 1)
    minutes = take_number(text, 2, 2, 0, 59)
    seconds[0] = (3600 * hours + 60 * minutes) * (1 if sign == 1 else -1)
    return -1 if text.at < text.end and (text.at[0] == c':' or is_digit(text.at[0])) else min(hours, minutes)


cdef int64_t seconds_as_in(Cursor text, const uint8_t* pattern, int64_t year) noexcept nogil:
    cdef int64_t found, month = -1, day = -1, hour = 0, minute = 0, second = 0, offset = 0, is_late = 0, days
    cdef bint has_twelve_hours = False
    while pattern[0]:
        found = -1
        if pattern[0] == c' ':
            while take_name(&text, b" ", 1) == 0:
                found = 0
        elif pattern[0] != c'%':
            if text.at < text.end and text.at[0] == pattern[0]:
                found = 0
                text.at += 1
        else:
            pattern += 1
            if pattern[0] == c'Y':
                found = year = take_number(&text, 4, 4, 0, 9999)
            elif pattern[0] == c'y':
                found = take_number(&text, 2, 2, 0, 99)
                year = found + (2000 if found < 69 else 1900)
            elif pattern[0] == c'm':
                found = month = take_number(&text, 1, 2, 1, 12)
            elif pattern[0] == c'b':
                found = take_name(&text, MONTHS, 3)
                month = found + 1
            elif pattern[0] == c'd':
                found = day = take_number(&text, 1, 2, 1, 31)
            elif pattern[0] == c'a':
                found = take_name(&text, b"MonTueWedThuFriSatSun", 3)
            elif pattern[0] == c'H':
                found = hour = take_number(&text, 1, 2, 0, 23)
                has_twelve_hours = False
            elif pattern[0] == c'I':
                found = hour = take_number(&text, 1, 2, 1, 12)
                has_twelve_hours = True
            elif pattern[0] == c'p':
                found = is_late = take_name(&text, b"AMPM", 2)
            elif pattern[0] == c'M':
                found = minute = take_number(&text, 1, 2, 0, 59)
            elif pattern[0] == c'S':
                found = second = take_number(&text, 1, 2, 0, 59)
            elif pattern[0] == c'f':
                found = take_number(&text, 1, 9 if (pattern - 2)[0] in b".," else 6, 0, 999999999)
            elif pattern[0] == c'z':
                found = take_offset(&text, &offset)
            elif pattern[0] == c'Z':
                found = take_name(&text, b"UTCGMT", 3)
        if found < 0:
            return UNSURE
        pattern += 1
    days = days_since_1970(year, month, day)
    if days == UNSURE or text.at != text.end:
        return UNSURE
    return 86400 * days + 3600 * (hour % 12 + 12 * is_late if has_twelve_hours else hour) + 60 * minute + second - offset


def seconds_by_pattern(const uint8_t[::1] text, const offset_t[::1] starts, const offset_t[::1] ends, bytes pattern,
                       int64_t year):
    cdef bytes padded = b" " + pattern  # A fraction looks at the character before its directive.
    cdef const uint8_t* directives = <const uint8_t*>PyBytes_AS_STRING(padded) + 1
    cdef Py_ssize_t i, size, last_size = -1
    result = np.empty(len(starts), np.int64)
    cdef int64_t[::1] seconds = result
    with nogil:
        for i in range(starts.shape[0]):
            size = ends[i] - starts[i]
            if size == last_size and not memcmp(&text[starts[i]], &text[starts[i - 1]], size):
                seconds[i] = seconds[i - 1]
            else:
                seconds[i] = seconds_as_in(Cursor(&text[starts[i]], &text[starts[i]] + size), directives, year)
                last_size = size
    return result
