# Checking lines of JSON, and finding the wanted fields. Each step returns the place after what it read, or -1.

cdef enum:
    MOST_FIELDS = 64
    LONGEST_NUMBER = 100
    MOST_VALUES = 128

# Most lines differ from the one before only in their values. This is the text before a value there, and its column.
cdef struct Gap:
    Py_ssize_t start, size
    uint64_t column

# A set of columns is a word with a bit for each.
cdef struct Fields:
    const char* names[MOST_FIELDS]
    Py_ssize_t sizes[MOST_FIELDS]
    uint64_t may_be_fractional
    uint64_t found, escaped, literal  # In this line these columns occur, have escapes, or are true or false.
    int deepest
    Gap gaps[MOST_VALUES + 1]  # These are of the last line that was read in full. The last of them ends the line.
    Py_ssize_t values, last_end  # If there are more values than gaps have room for, the gaps are not to be used.


cdef inline Py_ssize_t skip_spaces(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    while text[at] == c' ' or text[at] == c'\t':
        at += 1
    return at


cdef inline int hex_at(const uint8_t* text) noexcept nogil:
    cdef int i, value = 0
    for i in range(4):
        if <uint8_t>(text[i] - c'0') <= 9:
            value = 16 * value + text[i] - c'0'
        elif <uint8_t>((text[i] | 32) - c'a') <= 5:
            value = 16 * value + (text[i] | 32) - c'a' + 10
        else:
            return -1
    return value


cdef inline Py_ssize_t skip_string(const uint8_t* text, Py_ssize_t at, bint* escaped) noexcept nogil:
    """It starts after the opening quote. A lone surrogate is left to the standard reader."""
    cdef int unit
    at = find(text, at, c'"', c'\\', 0x1F)
    while text[at] == c'\\':
        escaped[0] = True
        if text[at + 1] == c'u':
            unit = hex_at(text + at + 2)
            if 0xD800 <= unit < 0xDC00 and text[at + 6] == c'\\' and text[at + 7] == c'u':
                at += 6
                unit = 0 if 0xDC00 <= hex_at(text + at + 2) < 0xE000 else -1
            if unit < 0 or 0xD800 <= unit < 0xE000:
                return -1
            at += 4
        elif text[at + 1] not in b'"\\/bfnrt':
            return -1
        at = find(text, at + 2, c'"', c'\\', 0x1F)
    return at + 1 if text[at] == c'"' else -1


cdef void unescape(Scan* scan, Py_ssize_t column) noexcept nogil:
    """Every escape is longer than what it stands for, so the text shrinks where it lies."""
    cdef uint8_t* text = scan.text
    cdef Py_ssize_t place = column * scan.capacity + scan.rows, read = scan.starts[place], write = read
    cdef uint32_t point
    while read < scan.ends[place]:
        if text[read] != c'\\':
            text[write] = text[read]
            read, write = read + 1, write + 1
            continue
        point, read = text[read + 1], read + 2
        if point == c'u':
            point, read = hex_at(text + read), read + 4
            if 0xD800 <= point < 0xDC00:
                point, read = 0x10000 + (point - 0xD800 << 10) + hex_at(text + read + 2) - 0xDC00, read + 6
        elif point in (c'b', c'f', c'n', c'r', c't'):
            point = 8 if point == c'b' else 12 if point == c'f' else 10 if point == c'n' else 13 if point == c'r' else 9
        write += put_utf8(point, text + write)
    scan.ends[place] = write


cdef inline Py_ssize_t skip_digits(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    cdef Py_ssize_t start = at
    while <uint8_t>(text[at] - c'0') <= 9:
        at += 1
    return at if start < at < start + LONGEST_NUMBER else -1


cdef inline Py_ssize_t skip_number(const uint8_t* text, Py_ssize_t at, bint is_wanted, bint fractional) noexcept nogil:
    """A wanted number must be spelled so that its text can stand for it."""
    cdef bint negative = text[at] == c'-', is_zero = text[at + negative] == c'0'
    cdef Py_ssize_t start = at
    at = at + negative + 1 if is_zero else skip_digits(text, at + negative)
    if at < 0 or (is_wanted and negative and is_zero and text[at] != c'.'):
        return -1
    if text[at] == c'.':
        if is_wanted and not (fractional and at - start <= 15):
            return -1
        at = skip_digits(text, at + 1)
    if at < 0 or text[at] | 32 != c'e':
        return at
    return -1 if is_wanted else skip_digits(text, at + 1 + (text[at + 1] == c'+' or text[at + 1] == c'-'))


cdef inline Py_ssize_t read_scalar(Scan* scan, Fields* fields, Py_ssize_t at, uint64_t column) noexcept nogil:
    """`column` is the one that wants this value, or 0."""
    cdef const uint8_t* text = scan.text
    cdef Py_ssize_t after, start = at, end
    cdef bint escaped = False
    if text[at] == c'"':
        after = skip_string(text, at + 1, &escaped)
        start, end = at + 1, after - 1
        if escaped:
            fields.escaped |= column
    elif text[at] <= c'9':
        after = end = skip_number(text, at, column != 0, column & fields.may_be_fractional != 0)
    elif not memcmp(text + at, b"null", 4):
        after, end = at + 4, at
    elif not memcmp(text + at, b"true", 4) or not memcmp(text + at, b"false", 5):
        after, end = at + 4 + (text[at] == c'f'), at + 1
        fields.literal |= column
    else:
        return -1
    if column:
        keep(scan, lowest_bit(column), start, end)
        fields.found |= column
    return after


cdef inline void note_gap(Fields* fields, Py_ssize_t end, uint64_t column) noexcept nogil:
    if fields.values <= MOST_VALUES:
        fields.gaps[fields.values] = Gap(fields.last_end, end - fields.last_end, column)


cdef inline Py_ssize_t read_value(Scan* scan, Fields* fields, Py_ssize_t at, uint64_t column) noexcept nogil:
    note_gap(fields, at, column)
    fields.values, fields.last_end = fields.values + 1, read_scalar(scan, fields, at, column)
    return fields.last_end


cdef Py_ssize_t read_array(Scan* scan, Fields* fields, Py_ssize_t at, int depth) noexcept nogil:
    cdef const uint8_t* text = scan.text
    at = skip_spaces(text, at + 1)
    if depth > fields.deepest:
        return -1
    if text[at] == c']':
        return at + 1
    while True:
        if text[at] == c'{':
            at = read_record(scan, fields, at, depth + 1, 0, 0)
        else:
            at = read_array(scan, fields, at, depth + 1) if text[at] == c'[' else read_value(scan, fields, at, 0)
        if at < 0:
            return -1
        at = skip_spaces(text, at)
        if text[at] != c',':
            return at + 1 if text[at] == c']' else -1
        at = skip_spaces(text, at + 1)


cdef Py_ssize_t read_record(Scan* scan, Fields* fields, Py_ssize_t at, int depth, uint64_t sought,
                            Py_ssize_t prefix) noexcept nogil:
    """The `sought` columns' names start with the path of this record, which takes `prefix` bytes."""
    cdef const uint8_t* text = scan.text
    cdef uint64_t rest, here, below, met = 0
    cdef Py_ssize_t name, size, column, i
    cdef const char* wanted
    cdef bint escaped
    at = skip_spaces(text, at + 1)
    if depth > fields.deepest:
        return -1
    if text[at] == c'}':
        return at + 1
    while True:
        name, escaped = at + 1, False
        at = skip_string(text, name, &escaped) if text[at] == c'"' else -1
        if at < 0 or (escaped and sought):
            return -1
        size, rest, here, below = at - 1 - name, sought, 0, 0
        while rest:
            column, rest = lowest_bit(rest), rest & rest - 1
            wanted = fields.names[column] + prefix
            if prefix + size == fields.sizes[column] or (prefix + size < fields.sizes[column] and wanted[size] == c'.'):
                i = 0
                while i < size and <uint8_t>wanted[i] == text[name + i]:
                    i += 1
                if i == size and prefix + size == fields.sizes[column]:
                    here |= 1ULL << column
                elif i == size:
                    below |= 1ULL << column
        at = skip_spaces(text, at)
        if text[at] != c':' or (here | below) & met:  # A repeated name, or two paths to one, needs the standard reader.
            return -1
        at, met = skip_spaces(text, at + 1), met | here | below
        if text[at] != c'{' and text[at] != c'[':
            at = read_value(scan, fields, at, here)
        elif here:
            return -1
        elif text[at] == c'[':
            at = read_array(scan, fields, at, depth + 1)
        else:
            at = read_record(scan, fields, at, depth + 1, below, prefix + size + 1)
        if at < 0:
            return -1
        at = skip_spaces(text, at)
        if text[at] != c',':
            return at + 1 if text[at] == c'}' else -1
        at = skip_spaces(text, at + 1)


cdef inline Py_ssize_t read_like_the_last(Scan* scan, Fields* fields) noexcept nogil:
    """Read a line that has the same text between its values, and so the same names and nesting."""
    cdef const uint8_t* text = scan.text
    cdef const Gap* gap
    cdef Py_ssize_t number, at = scan.at
    fields.found = fields.escaped = fields.literal = 0
    for number in range(fields.values + 1):
        gap = fields.gaps + number
        if not are_same(text + at, text + gap.start, gap.size):
            return -1
        at += gap.size
        if number < fields.values:
            at = read_scalar(scan, fields, at, gap.column)
            if at < 0:
                return -1
    return at


cdef Py_ssize_t read_in_full(Scan* scan, Fields* fields, Py_ssize_t at) noexcept nogil:
    fields.found = fields.escaped = fields.literal = 0
    fields.values, fields.last_end = 0, scan.at
    at = read_record(scan, fields, at, 1, ~0ULL >> 64 - scan.columns, 0) if scan.text[at] == c'{' else -1
    if at < 0:
        return -1
    at = skip_spaces(scan.text, at)
    note_gap(fields, at + 1, 0)
    return at + 1 if scan.text[at] == c'\n' else -1


cdef inline bint scan_json_line(Scan* scan, Fields* fields) noexcept nogil:
    cdef Py_ssize_t column, at, end = read_like_the_last(scan, fields) if fields.values <= MOST_VALUES else -1
    cdef uint8_t* first
    if end < 0:
        at = skip_spaces(scan.text, scan.at)
        if scan.text[at] == c'\n':
            scan.at, scan.line = at + 1, scan.line + 1
            return True
        end = read_in_full(scan, fields, at)
        if end < 0:
            return False
    for column in range(scan.columns):  # The text is only changed now that the line is accepted.
        if not fields.found >> column & 1:
            keep(scan, column, 0, 0)
        elif fields.escaped >> column & 1:
            unescape(scan, column)
        elif fields.literal >> column & 1:
            first = scan.text + scan.starts[column * scan.capacity + scan.rows]
            first[0] = c'1' if first[0] == c't' else c'0'
    accept(scan, end, 1)
    return True


def scan_json(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines, list names, object fractional):
    cdef Scan scan = open_scan(block, spans, lines)
    cdef Fields fields
    cdef Py_ssize_t column
    if not 0 < len(names) <= MOST_FIELDS:
        return 0, 0, 0
    for column in range(len(names)):
        fields.names[column], fields.sizes[column] = PyBytes_AS_STRING(names[column]), len(names[column])
    fields.may_be_fractional, fields.deepest, fields.values = fractional, common.DEEPEST_JSON, MOST_VALUES + 1
    with nogil:
        while scan.at < scan.size and scan.rows < scan.capacity:
            if not scan_json_line(&scan, &fields):
                break
    return scan.rows, scan.at, scan.line
