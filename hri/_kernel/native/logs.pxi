# Scanning lines whose fields a format lists, and lines that are not split at all.

cdef enum:  # These are as in `common`, and are constants here so that the compiler can fold them.
    EMPTY, QUOTED, UP_TO, WORD, HOST, DIGITS, SIZE, TAIL

# This is a row of `steps`, which the fallback describes.
cdef struct Step:
    int64_t shape, stop, barred, spaces, literal_start, literal_size, is_request, column, method, path, page

# Within a line, each search waits for the one before. So lines are read in batches, a field at a time,
# and the processor overlaps the searches of different lines. A line that fails ends the batch before it.
cdef enum:
    BATCH = 64

cdef struct Batch:
    Py_ssize_t count
    Py_ssize_t starts[BATCH + 1]
    Py_ssize_t at[BATCH]  # Each line has been read up to here.


cdef inline void open_batch(const Scan* scan, Batch* batch) noexcept nogil:
    """Find the next lines, up to one that has a NUL.

    A batch has about twice the lines that the last one kept, so little work is lost where lines often fail.
    """
    cdef Py_ssize_t end, count = 0, base = scan.at - 64
    cdef Py_ssize_t most = min(2 * batch.count + 1, BATCH, scan.capacity - scan.rows)
    cdef uint64_t ends = 0
    batch.starts[0] = scan.at
    while count < most:
        while not ends:
            base += 64
            ends = places_in_64(scan.text + base, c'\n', 0)
        end, ends = base + lowest_bit(ends), ends & ends - 1
        if not scan.text[end]:
            break
        batch.at[count], batch.starts[count + 1] = batch.starts[count], end + 1
        count += 1
    batch.count = count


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
        at = end_of_digits(text, at)
        return at if at > start else at + 1 if text[at] == c'-' else -1
    return find(text, at, c'\n', c'\n', 0) if step.shape == TAIL and text[at] == c' ' else at


cdef inline bint keep_field(Scan* scan, Py_ssize_t row, const Step* step, Py_ssize_t line_start, Py_ssize_t start,
                            Py_ssize_t end) noexcept nogil:
    if step.shape == SIZE and scan.text[start] == c'-':  # It reads as 0, so any 0 of the line will do.
        start = find(scan.text, line_start, c'0', c'0', 0)
        end = start + 1
        if scan.text[start] != c'0':
            return False
    keep_ahead(scan, row, step.column, start, end)
    return True


cdef inline bint keep_parts(Scan* scan, Py_ssize_t row, const Step* step, Py_ssize_t start,
                            Py_ssize_t end) noexcept nogil:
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
            keep_ahead(scan, row, step.method, start, gap)
        start, end = gap + 1, end - 9
    if step.path >= 0:
        keep_ahead(scan, row, step.path, start, end)
    if step.page >= 0:
        keep_ahead(scan, row, step.page, start, min(end, find(text, start, c'?', c'?', 0)))
    return True


cdef inline unrolled_void find_ends(const uint8_t* text, Batch* batch, Step step, int64_t shape, const uint8_t* literal,
                                    Py_ssize_t* ends) noexcept nogil:
    """Find where each line's field ends, and check the text after it. That is seldom longer than one word."""
    cdef Py_ssize_t row, end
    cdef uint64_t word, model, mask = 0
    step.shape = shape
    memset(&mask, 0xFF, min(8, step.literal_size))
    memcpy(&model, literal, 8)
    for row in range(batch.count):
        end = ends[row] = end_of_field(text, batch.at[row], &step)
        if end >= 0:
            memcpy(&word, text + end, 8)
            if not (word ^ model) & mask and (step.literal_size <= 8 or are_same(text + end, literal, step.literal_size)):
                continue
        batch.count = row
        return


cdef flattened_void take_step(Scan scan, Batch* batch, Step step, const uint8_t* literal) noexcept nogil:
    """The scan and the step are copies, so the compiler knows that keeping a cell does not change them."""
    cdef Py_ssize_t ends[BATCH]
    cdef Py_ssize_t row, count
    if step.shape == WORD:  # Each of the commonest shapes gets a loop of its own.
        find_ends(scan.text, batch, step, WORD, literal, ends)
    elif step.shape == QUOTED:
        find_ends(scan.text, batch, step, QUOTED, literal, ends)
    else:
        find_ends(scan.text, batch, step, step.shape, literal, ends)
    count = batch.count
    for row in range(count if step.column >= 0 else 0):
        if not keep_field(&scan, row, &step, batch.starts[row], batch.at[row], ends[row]):
            count = row
            break
    for row in range(count if (step.method & step.path & step.page) >= 0 else 0):
        if not keep_parts(&scan, row, &step, batch.at[row], ends[row]):
            count = row
            break
    for row in range(count):
        batch.at[row] = ends[row] + step.literal_size
    batch.count = count


def scan_log(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines, const int64_t[:, ::1] steps,
             const uint8_t[::1] literals, Py_ssize_t line_column, uint8_t comment):
    cdef Scan scan = open_scan(block, spans, lines)
    cdef Batch batch
    cdef const Step* step
    cdef Py_ssize_t row, number
    batch.count = 0
    with nogil:
        while scan.at < scan.size:
            if scan.text[scan.at] == c'\n' and scan.rows < scan.capacity:
                scan.at, scan.line = scan.at + 1, scan.line + 1
                continue
            open_batch(&scan, &batch)
            for row in range(batch.count):
                if not is_ink(scan.text[batch.starts[row]], comment, comment):
                    batch.count = row
                    break
            for number in range(steps.shape[0]):
                step = <const Step*>&steps[number, 0]
                take_step(scan, &batch, step[0], &literals[step.literal_start])
            if not batch.count:
                break
            for row in range(batch.count):
                if line_column >= 0:
                    keep(&scan, line_column, scan.at, batch.at[row] - 1)
                accept(&scan, batch.at[row], 1)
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
