# Adding elements to their cells.

cdef enum:
    CACHED = 1 << 20  # Beyond this many bytes of state it pays to fetch ahead, and to sort.
    AHEAD = 64
    WATCHED_CELLS = 2048
    BUCKETS = 256
    VISITS = 1 << 18  # This many are sorted together.
    VISIT_BITS = 20

# A watch lists the rows whose keys may have an estimate larger than `floor`, each key about once.
cdef struct Watch:
    double floor
    int32_t* rows
    Py_ssize_t count
    int32_t* recent  # This has a row that was listed, or -1, for each value of a code's top bits.
    uint64_t mask

# A visit adds one element to one line. It packs the line's start, the element's number and the sign.
cdef struct ScatterWork:
    const uint64_t** codes
    const Amount* weights
    Py_ssize_t rows, step  # The step between weights is 0 for a lone one.
    Py_ssize_t low, high  # Only the cells from low up to high are written.
    Py_ssize_t batch  # The visits of this many rows are made together.
    uint32_t* scratch  # It holds a block's positions, and then a whole batch's on the last axis.
    uint64_t* visits  # It has room for a batch's visits, and again for them in sorted order.
    Watch* watch  # Only a state of one axis can be watched.

cdef struct Fault:
    bint out_of_range
    double drift  # This sums the noticeable roundings of float32 cells, each as a share of its cell.


cdef inline Amount signed_amount(cell_t* cell, Amount weight, uint64_t flip) noexcept nogil:
    """The weight, negated if `flip` is 1, with no branch."""
    if cell_t is double or cell_t is float:
        weight.whole ^= flip << 63
    else:
        weight.whole = (<uint64_t>weight.whole ^ -flip) + flip
    return weight


cdef inline bint add_to_cell(cell_t* cell, Amount weight, double* drift) noexcept nogil:
    """Add to a cell, wrapping, and return whether it left the range that its type holds exactly."""
    cdef double real
    cdef int64_t before, after
    if cell_t is double or cell_t is float:
        real = cell[0] + weight.real
        cell[0] = <cell_t>real
        if cell_t is float and fabs(cell[0] - real) > NOTICEABLE * fabs(weight.real):
            drift[0] += (cell[0] - real) / real
        return cell_t is float and fabs(real) > EXACT_IN_FLOAT32
    else:
        before = cell[0]
        after = <int64_t>(<uint64_t>before + <uint64_t>weight.whole)
        cell[0] = <cell_t>after
        if cell_t is int64_t:  # A sum has wrapped if its sign differs from those of both its terms.
            return ((before ^ after) & (weight.whole ^ after)) < 0
        else:
            return after != <cell_t>after


cdef inline unrolled_void add_along(cell_t* cells, const ElementBlock* block, Py_ssize_t nonzeros,
                                    const Amount* weights, Py_ssize_t step, bint fetch_ahead, cell_t* after,
                                    Fault* fault) noexcept nogil:
    """Add a block of elements to a state of one axis, and keep each cell's new value unless `after` is NULL.

    It is inlined, so that `step`, `fetch_ahead` and whether there is an `after` are constants.
    """
    cdef Py_ssize_t i, j, size = block.size, ahead = min(AHEAD, size)
    cdef const uint32_t* positions = block.positions[0]
    cdef Amount lone
    cdef bint any_out_of_range = False, negative
    cdef double drift = 0
    cdef cell_t* cell
    if fetch_ahead:
        for i in range(ahead):
            prefetch(cells + positions[i])
    for j in range(nonzeros):
        negative = 2 * j >= nonzeros
        lone = signed_amount(cells, weights[0], negative)
        if j + 1 == nonzeros:
            ahead = 0
        for i in range(size):
            if fetch_ahead:
                prefetch(cells + positions[i + ahead])
            cell = cells + positions[i]
            any_out_of_range |= add_to_cell(cell, signed_amount(cells, weights[i], negative) if step else lone, &drift)
            if after:
                after[j * size + i] = cell[0]
        positions += size
    fault.out_of_range |= any_out_of_range
    fault.drift += drift


cdef widest_void count_large(const cell_t* values, Py_ssize_t nonzeros, Py_ssize_t size, double floor,
                             int64_t* large) noexcept nogil:
    """For each element, count its signed cells above `floor`, or those below its opposite if they are more."""
    cdef int64_t below[BLOCK]
    cdef Py_ssize_t i, j
    cdef double value, sign
    for i in range(size):
        large[i] = below[i] = 0
    for j in range(nonzeros):
        sign = 1 if 2 * j < nonzeros else -1
        for i in range(size):
            value = sign * values[j * size + i]
            large[i] += value > floor
            below[i] += value < -floor
    for i in range(size):
        large[i] = large[i] if large[i] > below[i] else below[i]


cdef inline void report(Watch* watch, const uint64_t* codes, Py_ssize_t first, Py_ssize_t size, Py_ssize_t nonzeros,
                        const int64_t* large) noexcept nogil:
    cdef Py_ssize_t i
    cdef int32_t* recent
    for i in range(size):
        if 2 * large[i] >= nonzeros:  # A median cannot pass the floor unless half of the cells do.
            recent = watch.recent + (codes[first + i] * GOLDEN >> 40 & watch.mask)
            if recent[0] < 0 or codes[recent[0]] != codes[first + i]:
                recent[0] = watch.rows[watch.count] = first + i
                watch.count += 1


cdef Fault scatter_one_way(cell_t* cells, const GridShape* shape, const ScatterWork* work) noexcept nogil:
    cdef ElementBlock block
    cdef cell_t after[WATCHED_CELLS]
    cdef int64_t large[BLOCK]
    cdef Py_ssize_t first = 0, nonzeros = shape.nonzeros
    cdef Py_ssize_t size = min(BLOCK, WATCHED_CELLS // nonzeros) if work.watch else BLOCK
    cdef Fault fault = Fault(False, 0)
    cdef const Amount* weights
    cdef bint is_large = shape.size * sizeof(cell_t) > CACHED
    while first < work.rows:
        weights = work.weights + first * work.step
        fill_block(&block, shape, work.codes, first, min(work.rows - first, size), work.scratch)
        if work.watch:
            if is_large:
                add_along(cells, &block, nonzeros, weights, work.step, True, &after[0], &fault)
            else:
                add_along(cells, &block, nonzeros, weights, work.step, False, &after[0], &fault)
            count_large(&after[0], nonzeros, block.size, work.watch.floor, large)
            report(work.watch, work.codes[0], first, block.size, nonzeros, large)
        elif is_large:
            add_along(cells, &block, nonzeros, weights, work.step, True, <cell_t*>NULL, &fault)
        elif work.step:
            add_along(cells, &block, nonzeros, weights, 1, False, <cell_t*>NULL, &fault)
        else:
            add_along(cells, &block, nonzeros, weights, 0, False, <cell_t*>NULL, &fault)
        first += size
    return fault


cdef widest_void list_visits(const GridShape* shape, const ScatterWork* work, Py_ssize_t first, Py_ssize_t rows,
                             uint32_t* last, Py_ssize_t* listed) noexcept nogil:
    """List the visits of some rows to the slab, keep their positions on the last axis, and count the visits."""
    cdef ElementBlock block
    cdef Py_ssize_t i, j, line, size, done = 0, count = 0, nonzeros = shape.nonzeros
    cdef size_t low = work.low, width = work.high - work.low
    cdef uint64_t* visits = work.visits
    cdef const uint32_t* positions
    cdef uint32_t* kept
    cdef bint negative
    while done < rows:
        size = min(rows - done, BLOCK)
        fill_block(&block, shape, work.codes, first + done, size, work.scratch)
        positions, kept = block.positions[shape.ways - 1], last + done * nonzeros
        if nonzeros == 8 and size == BLOCK:  # With constants, the compiler transposes by shuffling vectors.
            for i in range(BLOCK):
                for j in range(8):
                    kept[i * 8 + j] = positions[j * BLOCK + i]
        else:
            for j in range(nonzeros):
                for i in range(size):
                    kept[i * nonzeros + j] = positions[j * size + i]
        for line in range(shape.lines):
            negative = choose_line(&block, shape, line)
            if width == <size_t>shape.size:
                for i in range(size):
                    visits[count + i] = <uint64_t>block.starts[i] << VISIT_BITS | (done + i) << 1 | negative
                count += size
                continue
            for i in range(size):
                visits[count] = <uint64_t>block.starts[i] << VISIT_BITS | (done + i) << 1 | negative
                count += block.starts[i] - low < width  # A visit outside the slab is overwritten by the next.
        done += size
    listed[0] = count


cdef void sort_visits(const uint64_t* visits, Py_ssize_t count, Py_ssize_t size, uint64_t* out) noexcept nogil:
    """Bring the visits to each part of the state together, so that it comes into the cache once."""
    cdef uint32_t starts[BUCKETS + 1]
    cdef Py_ssize_t i, bucket
    cdef int shift = 0
    while size - 1 >> shift >= BUCKETS:
        shift += 1
    shift += VISIT_BITS
    memset(starts, 0, sizeof(starts))
    for i in range(count):
        starts[(visits[i] >> shift) + 1] += 1
    for i in range(BUCKETS):
        starts[i + 1] += starts[i]
    for i in range(count):
        bucket = visits[i] >> shift
        out[starts[bucket]] = visits[i]
        starts[bucket] += 1
        prefetch(out + starts[bucket] + 8)


cdef inline unrolled_void make_visits(cell_t* cells, const uint64_t* visits, Py_ssize_t count, const uint32_t* last,
                                     Py_ssize_t nonzeros, const Amount* weights, Py_ssize_t step,
                                     Fault* fault) noexcept nogil:
    cdef Py_ssize_t k, j, row, later, mask = (1 << VISIT_BITS) - 1
    cdef cell_t* line
    cdef const uint32_t* positions
    cdef Amount plus, minus
    cdef bint any_out_of_range = False
    cdef double drift = 0
    for k in range(count):
        if k + 16 < count:
            later = (visits[k + 16] & mask) >> 1
            prefetch(last + later * nonzeros)
            if step:
                prefetch(weights + later)
        line, row = cells + (visits[k] >> VISIT_BITS), (visits[k] & mask) >> 1
        prefetch(<char*>line + 32768 + (k & 127) * 64)  # Sorted visits move up through the state.
        positions = last + row * nonzeros
        plus = signed_amount(cells, weights[row * step], visits[k] & 1)
        minus = signed_amount(cells, plus, 1)
        for j in range(nonzeros):
            any_out_of_range |= add_to_cell(line + positions[j], plus if 2 * j < nonzeros else minus, &drift)
    fault.out_of_range |= any_out_of_range
    fault.drift += drift


cdef Fault scatter(cell_t* cells, const GridShape* shape, const ScatterWork* work) noexcept nogil:
    if shape.ways == 1:
        return scatter_one_way(cells, shape, work)
    cdef uint32_t* last = work.scratch + shape.trits * min(work.batch, BLOCK)
    cdef uint64_t* visits
    cdef const Amount* weights
    cdef Py_ssize_t rows, count, first = 0
    cdef Fault fault = Fault(False, 0)
    while first < work.rows:
        rows, visits, weights = min(work.rows - first, work.batch), work.visits, work.weights + first * work.step
        list_visits(shape, work, first, rows, last, &count)
        if shape.size * sizeof(cell_t) > CACHED and rows * shape.lines > 16 * BUCKETS:
            visits += work.batch * shape.lines
            sort_visits(work.visits, count, shape.size, visits)
        if shape.nonzeros == 8 and not work.step:  # With constants, the compiler unrolls and shortens the inner loop.
            make_visits(cells, visits, count, last, 8, weights, 0, &fault)
        elif shape.nonzeros == 8:
            make_visits(cells, visits, count, last, 8, weights, work.step, &fault)
        else:
            make_visits(cells, visits, count, last, shape.nonzeros, weights, work.step, &fault)
        first += rows
    return fault
