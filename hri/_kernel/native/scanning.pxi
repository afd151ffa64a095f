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
    /* A bit for each of 64 bytes that is `a` or `b`. */
    static inline uint64_t hri_places(const uint8_t* text, uint8_t a, uint8_t b) {
        uint64_t places = 0;
        for (int i = 0; i < 64; i += 16) {
            __m128i bytes = _mm_loadu_si128((const __m128i*)(text + i));
            __m128i same = _mm_or_si128(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(a)), _mm_cmpeq_epi8(bytes, _mm_set1_epi8(b)));
            places |= (uint64_t)_mm_movemask_epi8(same) << i;
        }
        return places;
    }
    /* A bit for each of 16 bytes that is no digit. */
    static inline uint64_t hri_others(const uint8_t* text) {
        __m128i values = _mm_sub_epi8(_mm_loadu_si128((const __m128i*)text), _mm_set1_epi8('0'));
        return 0xFFFF ^ _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_min_epu8(values, _mm_set1_epi8(9)), values));
    }
    /* A bit for each of 16 bytes that differ. */
    static inline uint64_t hri_differences(const uint8_t* a, const uint8_t* b) {
        return 0xFFFF ^ _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128((const __m128i*)a), _mm_loadu_si128((const __m128i*)b)));
    }
    #else
    static inline uint64_t hri_others(const uint8_t* text) {
        uint64_t others = 0;
        for (int i = 0; i < 16; i++) others |= (uint64_t)((uint8_t)(text[i] - '0') > 9) << i;
        return others;
    }
    static inline uint64_t hri_differences(const uint8_t* a, const uint8_t* b) {
        uint64_t differences = 0;
        for (int i = 0; i < 16; i++) differences |= (uint64_t)(a[i] != b[i]) << i;
        return differences;
    }
    static inline uint64_t hri_places(const uint8_t* text, uint8_t a, uint8_t b) {
        uint64_t places = 0;
        for (int i = 0; i < 64; i++) places |= (uint64_t)(text[i] == a | text[i] == b) << i;
        return places;
    }
    static inline uint64_t hri_marks(const uint8_t* text, uint8_t a, uint8_t b, uint8_t c, uint8_t low) {
        uint64_t marks = 0;
        for (int i = 0; i < 16; i++) marks |= (uint64_t)(text[i] == a | text[i] == b | text[i] == c | text[i] <= low) << i;
        return marks;
    }
    #endif
    #if defined(__GNUC__)
    #define hri_lowest_bit __builtin_ctzll
    #define hri_bit_count __builtin_popcountll
    #else
    static inline int hri_bit_count(uint64_t bits) { int n = 0; for (; bits; bits &= bits - 1) n++; return n; }
    static inline int hri_lowest_bit(uint64_t bits) { int i = 0; while (!(bits >> i & 1)) i++; return i; }
    #endif
    /* The place of the next `a`, `b`, line end or byte up to `low`. The padding's zeros end any search. */
    static inline HRI_UNROLLED Py_ssize_t hri_find(const uint8_t* text, Py_ssize_t at, uint8_t a, uint8_t b, uint8_t low) {
        uint64_t marks;
        while (!(marks = hri_marks(text + at, a, b, 10, low))) at += 16;
        return at + hri_lowest_bit(marks);
    }
    """
    Py_ssize_t find "hri_find"(const uint8_t* text, Py_ssize_t at, uint8_t a, uint8_t b, uint8_t low) nogil
    uint64_t marks_in_16 "hri_marks"(const uint8_t* text, uint8_t a, uint8_t b, uint8_t c, uint8_t low) nogil
    uint64_t places_in_64 "hri_places"(const uint8_t* text, uint8_t a, uint8_t b) nogil
    uint64_t differences_in_16 "hri_differences"(const uint8_t* a, const uint8_t* b) nogil
    uint64_t non_digits_in_16 "hri_others"(const uint8_t* text) nogil
    int lowest_bit "hri_lowest_bit"(uint64_t bits) nogil
    int bit_count "hri_bit_count"(uint64_t bits) nogil

# A scan has a row in `starts` and `ends` for each column, with room for `capacity` cells.
cdef struct Scan:
    uint8_t* text
    Py_ssize_t size, columns, capacity
    Py_ssize_t rows, at, line  # So many rows have been found, before this byte and this line.
    int64_t* starts
    int64_t* ends
    int64_t* lines


cdef Scan open_scan(uint8_t[::1] block, int64_t[:, :, ::1] spans, int64_t[::1] lines) except *:
    return Scan(&block[0], len(block) - common.PADDING, spans.shape[1], spans.shape[2], 0, 0, 0, &spans[0, 0, 0],
                &spans[1, 0, 0], &lines[0])


cdef inline void keep_ahead(Scan* scan, Py_ssize_t ahead, Py_ssize_t column, Py_ssize_t start,
                            Py_ssize_t end) noexcept nogil:
    """Keep a cell of the row that is so many `ahead` of the next to be accepted."""
    cdef Py_ssize_t place = column * scan.capacity + scan.rows + ahead
    scan.starts[place], scan.ends[place] = start, end


cdef inline void keep(Scan* scan, Py_ssize_t column, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    keep_ahead(scan, 0, column, start, end)


cdef inline void accept(Scan* scan, Py_ssize_t end, Py_ssize_t lines) noexcept nogil:
    scan.lines[scan.rows] = scan.line
    scan.rows, scan.at, scan.line = scan.rows + 1, end, scan.line + lines


cdef inline Py_ssize_t end_of_digits(const uint8_t* text, Py_ssize_t at) noexcept nogil:
    cdef uint64_t others = non_digits_in_16(text + at)
    while not others:
        at += 16
        others = non_digits_in_16(text + at)
    return at + lowest_bit(others)


cdef inline bint are_same(const uint8_t* text, const uint8_t* model, Py_ssize_t size) noexcept nogil:
    """Both must be padded. The model has no zeros, so the comparison ends at the text's own."""
    while size > 16:
        if differences_in_16(text, model):
            return False
        text, model, size = text + 16, model + 16, size - 16
    return not differences_in_16(text, model) & (1ULL << size) - 1


def padded_utf8(list texts, room=None):
    cdef list parts = [text if PyUnicode_IS_COMPACT_ASCII(text) else text.encode("utf-8", "surrogatepass") for text in texts]
    cdef Py_ssize_t size, at = 0
    cdef const void* source
    size = sum(map(len, parts)) + common.PADDING
    result = np.empty(size, np.uint8) if room is None or len(room) < size else room[:size]
    cdef uint8_t[::1] data = result
    for part in parts:
        source, size = PyUnicode_DATA(part) if isinstance(part, str) else <void*>PyBytes_AS_STRING(part), len(part)
        if size < 1 << 16:
            memcpy(&data[at], source, size)
        else:
            with nogil:
                memcpy(&data[at], source, size)
        at += size
    memset(&data[at], 0, data.shape[0] - at)
    return result
