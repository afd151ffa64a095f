# Finding the wanted cells of a block of lines. A scanner stops before the first row that it is not sure of.

cdef extern from *:
    """
    #include <stdint.h>
    #if defined(__SSE2__) || defined(_M_X64)
    #include <emmintrin.h>
    /* A bit for each of 16 bytes that is one of three, or at most `low`. */
    static inline uint64_t hri_marks(const uint8_t* text, uint8_t a, uint8_t b, uint8_t c, uint8_t low) {
        __m128i bytes = _mm_loadu_si128((const __m128i*)text);
        __m128i first = _mm_or_si128(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(a)), _mm_cmpeq_epi8(bytes, _mm_set1_epi8(b)));
        __m128i small = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(low)), bytes);
        return _mm_movemask_epi8(_mm_or_si128(first, _mm_or_si128(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(c)), small)));
    }
    #else
    static inline uint64_t hri_marks(const uint8_t* text, uint8_t a, uint8_t b, uint8_t c, uint8_t low) {
        uint64_t marks = 0;
        for (int i = 0; i < 16; i++) marks |= (uint64_t)(text[i] == a | text[i] == b | text[i] == c | text[i] <= low) << i;
        return marks;
    }
    #endif
    #if defined(__GNUC__)
    #define hri_lowest_bit __builtin_ctzll
    #else
    static inline int hri_lowest_bit(uint64_t bits) { int i = 0; while (!(bits >> i & 1)) i++; return i; }
    #endif
    """
    uint64_t marks_in_16 "hri_marks"(const uint8_t* text, uint8_t a, uint8_t b, uint8_t c, uint8_t low) nogil
    int lowest_bit "hri_lowest_bit"(uint64_t bits) nogil

# A scan has a row in `starts` and `ends` for each column, with room for `capacity` cells.
cdef struct Scan:
    uint8_t* text
    Py_ssize_t size, columns, capacity
    Py_ssize_t rows, at, line  # So many rows have been found, before this byte and this line.
    int64_t* starts
    int64_t* ends
    int64_t* lines

# This walks through the delimiters, quotes, line ends and NULs of a text, which it finds 64 bytes at a time.
cdef struct Marks:
    const uint8_t* text
    Py_ssize_t base
    uint64_t bits
    uint8_t delimiter, quote


cdef Scan open_scan(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines) except *:
    return Scan(&block[0], len(block) - scans.PADDING, spans.shape[1], spans.shape[2], 0, 0, 0, &spans[0, 0, 0],
                &spans[1, 0, 0], &lines[0])


cdef inline void keep(Scan* scan, Py_ssize_t column, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    scan.starts[column * scan.capacity + scan.rows], scan.ends[column * scan.capacity + scan.rows] = start, end


cdef inline void accept(Scan* scan, Py_ssize_t end, Py_ssize_t lines) noexcept nogil:
    scan.lines[scan.rows] = scan.line
    scan.rows, scan.at, scan.line = scan.rows + 1, end, scan.line + lines


cdef inline Py_ssize_t find(const uint8_t* text, Py_ssize_t at, uint8_t a, uint8_t b, uint8_t low) noexcept nogil:
    """The place of the next `a`, `b`, line end or byte up to `low`. The padding's zeros end any search."""
    cdef uint64_t marks = marks_in_16(text + at, a, b, c'\n', low)
    while not marks:
        at += 16
        marks = marks_in_16(text + at, a, b, c'\n', low)
    return at + lowest_bit(marks)


cdef inline Py_ssize_t next_mark(Marks* marks) noexcept nogil:
    cdef Py_ssize_t place, part
    while not marks.bits:
        marks.base += 64
        for part in range(4):
            marks.bits |= marks_in_16(marks.text + marks.base + 16 * part, marks.delimiter, marks.quote, c'\n', 0) << 16 * part
    place = marks.base + lowest_bit(marks.bits)
    marks.bits &= marks.bits - 1
    return place


cdef inline bint is_ink(uint8_t byte, uint8_t delimiter, uint8_t quote) noexcept nogil:
    """Whether a byte surely starts a character that is no space. Spaces outside ASCII start with C2 or E1 to E3."""
    return (32 < byte < 127 or (byte > 0xC2 and not 0xE1 <= byte <= 0xE3)) and byte != delimiter and byte != quote


cdef void undouble(Scan* scan, Py_ssize_t column, uint8_t quote) noexcept nogil:
    cdef Py_ssize_t place = column * scan.capacity + scan.rows, read = scan.starts[place], write = read
    while read < scan.ends[place]:
        scan.text[write] = scan.text[read]
        read += 1 + (scan.text[write] == quote)
        write += 1
    scan.ends[place] = write


cdef inline bint scan_delimited_row(Scan* scan, Marks* marks, const int64_t* wanted, Py_ssize_t length,
                                    Py_ssize_t width) noexcept nogil:
    cdef const uint8_t* text = scan.text
    cdef Py_ssize_t first, end, inside, breaks, column, cell = 0, lines = 1, start = scan.at, mark = next_mark(marks)
    cdef bint has_doubled = False
    if mark == start and text[mark] == c'\n':
        scan.at, scan.line = mark + 1, scan.line + 1
        return True
    while True:
        first, end = start, mark
        if text[mark] == marks.quote and marks.quote:
            if mark != start:
                return False
            inside = breaks = 0
            while True:
                end = next_mark(marks)
                if not text[end]:
                    return False
                if text[end] == marks.quote:
                    mark = next_mark(marks)
                    if mark != end + 1:
                        return False
                    if text[mark] != marks.quote:
                        break
                    has_doubled = True
                inside += text[end] == marks.delimiter
                breaks += text[end] == c'\n'
            # In TSV an open quote may be text. And a cell that could be whole rows needs a warning.
            if breaks and (marks.delimiter == c'\t' or inside >= breaks * (width - 1)):
                return False
            first, lines = start + 1, lines + breaks
        if not text[mark] or cell == length or (cell >= width and mark > start):
            return False
        if wanted[cell] >= 0:
            keep(scan, wanted[cell], first, end)
        cell += 1
        if text[mark] == c'\n':
            break
        start, mark = mark + 1, next_mark(marks)
    first = scan.at
    while first < mark and not is_ink(text[first], marks.delimiter, marks.quote):
        first += 1
    if cell != length or first == mark:
        return False
    if has_doubled:
        for column in range(scan.columns):
            undouble(scan, column, marks.quote)
    accept(scan, mark + 1, lines)
    return True


def scan_delimited(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines, const int64_t[::1] wanted,
                   Py_ssize_t width, uint8_t delimiter, uint8_t quote):
    cdef Scan scan = open_scan(block, spans, lines)
    cdef Marks marks = Marks(scan.text, -64, 0, delimiter, quote)
    with nogil:
        while scan.at < scan.size and scan.rows < scan.capacity:
            if not scan_delimited_row(&scan, &marks, &wanted[0], wanted.shape[0], width):
                break
    return scan.rows, scan.at, scan.line


cdef inline Py_ssize_t end_of_quoted(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    """The place of a log's closing quote, or -1."""
    at = find(text, at, c'"', c'\\', 0)
    while text[at] == c'\\' and text[at + 1] > c'\n':
        at = find(text, at + 2, c'"', c'\\', 0)
    return at if text[at] == c'"' else -1


cdef inline bint scan_log_line(Scan* scan, const int64_t* wanted, bint combined) noexcept nogil:
    cdef const uint8_t* text = scan.text
    cdef Py_ssize_t starts[9]
    cdef Py_ssize_t ends[9]
    cdef Py_ssize_t field, end, gap, at = scan.at
    if text[at] == c'\n':
        scan.at, scan.line = at + 1, scan.line + 1
        return True
    for field in range(3):  # The host comes first, and the user overwrites the identity.
        end = find(text, at, c' ', c' ', 0)
        if text[end] != c' ' or end == at:
            return False
        starts[min(field, 1)], ends[min(field, 1)], at = at, end, end + 1
    end = find(text, at, c']', c']', 0)
    if text[at] != c'[' or memcmp(text + end, b'] "', 3):
        return False
    starts[2], ends[2], at = at + 1, end, end + 3
    end, gap = end_of_quoted(text, at), find(text, at, c' ', c' ', 0)
    # Only the usual request is taken: a method, a path, and a protocol such as HTTP/1.1.
    if end - 9 <= gap or gap == at or memcmp(text + end - 9, b" HTTP/", 6) or text[end - 2] != c'.':
        return False
    if <uint8_t>(text[end - 3] - c'0') > 9 or <uint8_t>(text[end - 1] - c'0') > 9:
        return False
    starts[3], ends[3], starts[4], ends[4], at = at, gap, gap + 1, end - 9, end + 1
    for field in range(5, 7):
        if text[at] != c' ':
            return False
        at = starts[field] = at + 1
        while <uint8_t>(text[at] - c'0') <= 9:
            at += 1
        at += at == starts[field] and text[at] == c'-'
        if at == starts[field]:
            return False
        ends[field] = at
    for field in range(7, 9 if combined else 7):
        end = end_of_quoted(text, at + 2) if text[at] == c' ' and text[at + 1] == c'"' else -1
        if end < 0:
            return False
        starts[field], ends[field], at = at + 2, end, end + 1
    if text[at] == c' ':
        at = find(text, at, c'\n', c'\n', 0)
    if text[at] != c'\n':
        return False
    if text[starts[6]] == c'-':
        scan.text[starts[6]] = c'0'
    for field in range(9 if combined else 7):
        if wanted[field] >= 0:
            keep(scan, wanted[field], starts[field], ends[field])
    accept(scan, at + 1, 1)
    return True


def scan_log(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines, const int64_t[::1] wanted):
    cdef Scan scan = open_scan(block, spans, lines)
    with nogil:
        while scan.at < scan.size and scan.rows < scan.capacity:
            if not scan_log_line(&scan, &wanted[0], wanted.shape[0] == 9):
                break
    return scan.rows, scan.at, scan.line
