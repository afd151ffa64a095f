# The cells that a block of elements touches. A line is a row of the state along its last axis, and an
# element touches one line for each choice of a trit on every other axis.

cdef enum:
    MOST_WAYS = 8

cdef double EXACT_IN_FLOAT32 = 2.0 ** 24, EXACT_IN_FLOAT64 = 2.0 ** 53
cdef double NOTICEABLE = NOTICEABLE_ROUNDING, DRIFT_LIMIT = MOST_DRIFT
cdef frozenset INTEGERS = frozenset([np.int64, np.int32, np.uint32])

ctypedef fused cell_t:
    double
    float
    int64_t
    int32_t
    int16_t

# A weight is real for float cells and whole for integer ones.
cdef union Amount:
    double real
    int64_t whole

cdef struct GridShape:
    Py_ssize_t ways, size
    Py_ssize_t trits  # This is the sum of the axes' nonzeros.
    Py_ssize_t lines  # An element touches this many.
    Py_ssize_t nonzeros  # These are the last axis's.
    Py_ssize_t strides[MOST_WAYS]
    const Family* families[MOST_WAYS]

cdef struct ElementBlock:
    Py_ssize_t size
    uint32_t* positions[MOST_WAYS]
    Py_ssize_t starts[BLOCK]  # Each element's present line starts at this cell.


cdef inline void fill_block(ElementBlock* block, const GridShape* shape, const uint64_t** codes, Py_ssize_t first,
                            Py_ssize_t size, uint32_t* scratch) noexcept nogil:
    cdef Py_ssize_t way
    block.size = size
    for way in range(shape.ways):
        block.positions[way] = scratch
        if size == 1:
            hash_one(shape.families[way], codes[way] + first, scratch)
        else:
            hash_block(shape.families[way], codes[way] + first, size, scratch)
        scratch += shape.families[way].nonzeros * size


cdef inline bint choose_line(ElementBlock* block, const GridShape* shape, uint32_t line) noexcept nogil:
    """Pick one trit on each axis but the last, and return whether their product is negative."""
    cdef Py_ssize_t i, way, stride, size = block.size
    cdef uint32_t trit, nonzeros
    cdef const uint32_t* positions
    cdef bint negative = False
    memset(block.starts, 0, size * sizeof(Py_ssize_t))
    for way in range(shape.ways - 1):
        nonzeros, stride = shape.families[way].nonzeros, shape.strides[way]
        trit, line = line % nonzeros, line // nonzeros
        negative ^= 2 * trit >= nonzeros
        positions = block.positions[way] + trit * size
        for i in range(size):
            block.starts[i] += positions[i] * stride
    return negative
