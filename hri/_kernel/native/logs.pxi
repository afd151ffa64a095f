# Scanning lines whose fields a format lists, and lines that are not split at all.

cdef int QUOTED = common.QUOTED, UP_TO = common.UP_TO, WORD = common.WORD, HOST = common.HOST
cdef int DIGITS = common.DIGITS, SIZE = common.SIZE, TAIL = common.TAIL

# This is a row of `steps`, which the fallback describes.
cdef struct Step:
    int64_t shape, stop, barred, spaces, literal_start, literal_size, is_request, column, method, path, page


cdef inline Py_ssize_t end_of_quoted(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    """The place of a log's closing quote, or -1."""
    at = find(text, at, c'"', c'\\', 0)
    while text[at] == c'\\' and text[at + 1] > c'\n':
        at = find(text, at + 2, c'"', c'\\', 0)
    return at if text[at] == c'"' else -1


cdef inline Py_ssize_t end_of_host(const uint8_t* text, Py_ssize_t at, uint8_t stop) noexcept nogil:
    """Or -1, if it has a comma, or a colon that follows anything but the start of an address."""
    cdef Py_ssize_t first = at, end = find(text, at, stop, c',', c' ')
    cdef Py_ssize_t colon = find(text, at, stop, c':', c' ')
    while colon < end and at < colon:
        if not (<uint8_t>(text[at] - c'0') <= 9 or <uint8_t>((text[at] | 32) - c'a') < 6 or text[at] in b".["):
            return -1
        at += 1
    return end if end > first else -1


cdef inline Py_ssize_t end_of_field(const uint8_t* text, Py_ssize_t start, const Step* step) noexcept nogil:
    """Or -1, if the field is not as usual."""
    cdef Py_ssize_t space, at = start
    if step.shape == QUOTED:
        return end_of_quoted(text, at)
    if step.shape == UP_TO:
        for space in range(step.spaces):
            at = find(text, at, c' ', c' ', 0) + 1
            if text[at - 1] != c' ':
                return -1
            while text[at] == c' ':
                at += 1
        return find(text, at, step.stop, step.barred, 0)
    if step.shape == WORD:
        at = find(text, at, step.stop, c' ', 0)
        return at if at > start and text[at - 1] != c',' else -1
    if step.shape == HOST:
        return end_of_host(text, at, step.stop)
    if step.shape == DIGITS or step.shape == SIZE:
        while <uint8_t>(text[at] - c'0') <= 9:
            at += 1
        return at if at > start else at + 1 if text[at] == c'-' else -1
    return find(text, at, c'\n', c'\n', 0) if step.shape == TAIL and text[at] == c' ' else at


cdef inline bint keep_parts(Scan* scan, const Step* step, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Only the usual request is taken: a method, a path, and a protocol such as HTTP/1.1."""
    cdef const uint8_t* text = scan.text
    cdef Py_ssize_t gap
    if step.is_request:
        gap = find(text, start, c' ', c' ', 0)
        if end - 9 <= gap or gap == start or memcmp(text + end - 9, b" HTTP/", 6) or text[end - 2] != c'.':
            return False
        if <uint8_t>(text[end - 3] - c'0') > 9 or <uint8_t>(text[end - 1] - c'0') > 9:
            return False
        if step.method >= 0:
            keep(scan, step.method, start, gap)
        start, end = gap + 1, end - 9
    if step.path >= 0:
        keep(scan, step.path, start, end)
    if step.page >= 0:
        keep(scan, step.page, start, min(end, find(text, start, c'?', c'?', 0)))
    return True


cdef inline bint scan_log_line(Scan* scan, const Step* steps, Py_ssize_t count, const uint8_t* literals,
                               Py_ssize_t line_column, uint8_t comment) noexcept nogil:
    cdef const uint8_t* text = scan.text
    cdef const Step* step
    cdef Py_ssize_t number, end, zero, at = scan.at
    if text[at] == c'\n':
        scan.at, scan.line = at + 1, scan.line + 1
        return True
    if not is_ink(text[at], comment, comment):
        return False
    for number in range(count):
        step = steps + number
        end = end_of_field(text, at, step)
        if end < 0:
            return False
        if not are_same(text + end, literals + step.literal_start, step.literal_size):
            return False
        if step.column >= 0 and step.shape == SIZE and text[at] == c'-':  # It reads as 0, so any 0 of the line will do.
            zero = find(text, scan.at, c'0', c'0', 0)
            if text[zero] != c'0':
                return False
            keep(scan, step.column, zero, zero + 1)
        elif step.column >= 0:
            keep(scan, step.column, at, end)
        if (step.method & step.path & step.page) >= 0 and not keep_parts(scan, step, at, end):
            return False
        at = end + step.literal_size
    if line_column >= 0:
        keep(scan, line_column, scan.at, at - 1)
    accept(scan, at, 1)
    return True


def scan_log(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines, const int64_t[:, ::1] steps,
             const uint8_t[::1] literals, Py_ssize_t line_column, uint8_t comment):
    cdef Scan scan = open_scan(block, spans, lines)
    with nogil:
        while scan.at < scan.size and scan.rows < scan.capacity:
            if not scan_log_line(&scan, <const Step*>&steps[0, 0], steps.shape[0], &literals[0], line_column, comment):
                break
    return scan.rows, scan.at, scan.line


def scan_whole_lines(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines):
    cdef Scan scan = open_scan(block, spans, lines)
    cdef Py_ssize_t end, base = -64
    cdef uint64_t ends = 0
    with nogil:
        while scan.at < scan.size and scan.rows < scan.capacity:
            while not ends:
                base += 64
                ends = places_in_64(scan.text + base, c'\n', 0)
            end = base + lowest_bit(ends)
            ends &= ends - 1
            if not scan.text[end]:
                break
            keep(&scan, 0, scan.at, end)
            accept(&scan, end + 1, 1)
    return scan.rows, scan.at, scan.line
