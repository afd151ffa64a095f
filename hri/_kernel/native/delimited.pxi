# Scanning CSV and TSV.

cdef enum:
    WINDOW = 4096

# This walks through the delimiters, quotes, line ends and NULs of a text, which it finds 64 bytes at a time.
cdef struct Marks:
    const uint8_t* text
    Py_ssize_t base
    uint64_t bits
    uint8_t delimiter, quote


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


cdef inline unrolled_void list_places(uint64_t bits, Py_ssize_t base, uint32_t* places, int batch) noexcept nogil:
    """Write the places of the set bits. They go a whole `batch` at a time, so that the processor can guess how many."""
    cdef int i
    while True:
        for i in range(batch):
            places[i] = base + lowest_bit(bits | 1ULL << 63)
            bits &= bits - 1
        if not bits:
            return
        places += batch


cdef wide_void scan_unquoted_rows(Scan* shared, const int64_t* wanted, Py_ssize_t length, uint8_t delimiter,
                                  uint8_t quote) noexcept nogil:
    """Take the rows at the start of a window that have no quote, and exactly `length` cells.

    The ends of all cells are listed first. A row's own are then found by counting, with no search and no branch.
    """
    cdef uint32_t cell_ends[WINDOW + 80]
    cdef uint32_t line_ends[WINDOW + 80]
    cdef Scan scan = shared[0]
    cdef const uint8_t* text = scan.text + scan.at
    cdef Py_ssize_t row, cell, rows = 0, base = 0, cells = 1, lines = 0, size = min(WINDOW, scan.size - scan.at)
    cdef uint64_t stops = 0, before_stop, ends, breaks
    cdef int64_t* starts
    cdef int64_t* finishes
    cell_ends[0] = <uint32_t>-1  # The first cell starts after this.
    while base < size and not stops:
        stops = places_in_64(text + base, quote, 0)
        before_stop = (stops & -stops) - 1
        breaks = places_in_64(text + base, c'\n', c'\n') & before_stop
        ends = places_in_64(text + base, delimiter, delimiter) & before_stop | breaks
        list_places(ends, base, cell_ends + cells, 8)
        list_places(breaks, base, line_ends + lines, 2)
        cells, lines, base = cells + bit_count(ends), lines + bit_count(breaks), base + 64
    lines = min(lines, (cells - 1) // length, scan.capacity - scan.rows)
    while rows < lines and cell_ends[(rows + 1) * length] == line_ends[rows]:
        if not is_ink(text[<uint32_t>(cell_ends[rows * length] + 1)], delimiter, quote):  # The row may be blank.
            break
        scan.lines[scan.rows + rows] = scan.line + rows
        rows += 1
    for cell in range(length):
        if wanted[cell] >= 0:
            starts = scan.starts + wanted[cell] * scan.capacity + scan.rows
            finishes = scan.ends + wanted[cell] * scan.capacity + scan.rows
            for row in range(rows):
                starts[row] = scan.at + <uint32_t>(cell_ends[row * length + cell] + 1)
                finishes[row] = scan.at + cell_ends[row * length + cell + 1]
    if rows:
        shared.rows, shared.at, shared.line = scan.rows + rows, scan.at + line_ends[rows - 1] + 1, scan.line + rows


def scan_delimited(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines, const int64_t[::1] wanted,
                   Py_ssize_t width, uint8_t delimiter, uint8_t quote):
    cdef Scan scan = open_scan(block, spans, lines)
    cdef Marks marks = Marks(scan.text, -64, 0, delimiter, quote)
    cdef Py_ssize_t before, next_try = 0 if wanted.shape[0] <= width else scan.size
    with nogil:
        while scan.at < scan.size and scan.rows < scan.capacity:
            if scan.at < next_try:
                if not scan_delimited_row(&scan, &marks, &wanted[0], wanted.shape[0], width):
                    break
                continue
            before = scan.at
            scan_unquoted_rows(&scan, &wanted[0], wanted.shape[0], delimiter, quote)
            if scan.at - before < WINDOW // 2:  # Such rows are rare here, so the next ones are taken one by one.
                next_try, marks = scan.at + 2 * WINDOW, Marks(scan.text, scan.at - 64, 0, delimiter, quote)
    return scan.rows, scan.at, scan.line
