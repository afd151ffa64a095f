# Scanning a web server's log, in the common or the combined format.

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
