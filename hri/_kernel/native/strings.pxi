# Interning and tokenising, on UTF-8.

cdef enum:
    FOLLOWS = 2
    JOINS = 3
    ALONE = 4
    UNSTABLE = 8
    KNOWN = 0x80  # This bit tells a character with no traits from one that has not been met.

cdef struct Slot:
    uint64_t mark  # This is the string itself up to 8 bytes, and a digest of a longer one.
    uint32_t size
    int32_t number  # This is -1 while the slot is empty.

cdef uint8_t ROLES[0x110000]  # This is filled as characters are met.
cdef uint8_t TRAITS[0x110000]  # So is this.
cdef uint8_t BYTE_ROLES[256]  # This serves ASCII, and holds 0 beyond it.
BYTE_ROLES[:] = [characters.role(byte) if byte < 0x80 else 0 for byte in range(256)]


@cython.final
cdef class Buffer:
    """Bytes that grow at the end."""
    cdef char* data
    cdef Py_ssize_t size, room

    def __cinit__(self):
        self.reserve(256)

    def __dealloc__(self):
        free(self.data)

    cdef int reserve(self, Py_ssize_t room) except -1:
        cdef char* data = <char*>realloc(self.data, room)
        if data == NULL:
            raise MemoryError()
        self.data, self.room = data, room
        return 0

    cdef inline int append(self, const void* data, Py_ssize_t size) except -1:
        if self.size + size > self.room:
            self.reserve(self.size + size + self.size // 2)
        memcpy(self.data + self.size, data, size)
        self.size += size
        return 0

    cdef array(self, dtype):
        result = np.empty(self.size, np.uint8)
        cdef uint8_t[::1] out = result
        if self.size:
            memcpy(&out[0], self.data, self.size)
        return result.view(dtype)


cdef inline object utf8(text, const char** data, Py_ssize_t* size):
    """Point at the UTF-8 of a str, and return what keeps it alive."""
    if PyUnicode_IS_COMPACT_ASCII(text):
        data[0], size[0] = <const char*>PyUnicode_DATA(text), PyUnicode_GET_LENGTH(text)
        return text
    encoded = PyUnicode_AsEncodedString(text, "utf-8", "surrogatepass")
    data[0], size[0] = PyBytes_AS_STRING(encoded), PyBytes_GET_SIZE(encoded)
    return encoded


cdef inline uint64_t mark_of(const char* data, Py_ssize_t size) noexcept nogil:
    """A slot's mark. The reads overlap, so that they cover every byte and none goes past the end."""
    cdef uint64_t word, mark = 0
    cdef uint32_t first, last
    cdef Py_ssize_t at = 0
    if size > 8:
        while at < size - 8:
            memcpy(&word, data + at, 8)
            mark = mix(mark ^ word)
            at += 8
        memcpy(&word, data + size - 8, 8)
        return mark ^ word
    if size >= 4:
        memcpy(&first, data, 4)
        memcpy(&last, data + size - 4, 4)
        return <uint64_t>first << 32 | last
    if size:
        return <uint8_t>data[0] << 16 | <uint8_t>data[size >> 1] << 8 | <uint8_t>data[size - 1]
    return 0


cdef inline uint32_t point_at_start(const uint8_t* text, Py_ssize_t* width) noexcept nogil:
    """Decode one character of UTF-8, and set `width` to its bytes."""
    cdef uint32_t point = text[0]
    cdef Py_ssize_t i
    width[0] = 1
    if point >= 0x80:
        width[0] = 2 + (point >= 0xE0) + (point >= 0xF0)
        point &= 0x7F >> width[0]
        for i in range(1, width[0]):
            point = point << 6 | text[i] & 0x3F
    return point


cdef int role_at(const uint8_t* text, Py_ssize_t* width) except -1:
    cdef uint32_t point = point_at_start(text, width)
    if not ROLES[point]:
        ROLES[point] = characters.role(point)
    return ROLES[point]


cdef inline int traits_of_point(uint32_t point) except -1:
    if not TRAITS[point]:
        TRAITS[point] = KNOWN | characters.traits(point)
    return TRAITS[point] & ~KNOWN


cdef inline Py_ssize_t next_token(const char* data, Py_ssize_t size, Py_ssize_t* start, int first_role) except -1:
    """Move `start` to the next token and return its end, or 0 if there is none. A NUL follows the text."""
    cdef const uint8_t* text = <const uint8_t*>data
    cdef Py_ssize_t width = 1, at = start[0]
    cdef int role = 0
    while role < first_role:
        if at == size:
            return 0
        start[0], width = at, 1
        role = BYTE_ROLES[text[at]] or role_at(text + at, &width)
        at += width
    while role != ALONE:
        while BYTE_ROLES[text[at]] == JOINS:
            at += 1
        if text[at] < 0x80 or role_at(text + at, &width) not in (FOLLOWS, JOINS):
            break
        at += width
    return at


def traits_of(text):
    if not isinstance(text, str):
        raise TypeError("expected a str")
    cdef const void* data = PyUnicode_DATA(text)
    cdef int kind = PyUnicode_KIND(text), found = 0
    cdef uint32_t point
    cdef Py_ssize_t i
    for i in range(PyUnicode_GET_LENGTH(text)):
        point = PyUnicode_READ(kind, data, i)
        if point >= 0x80:
            found |= traits_of_point(point)
    return found


def split_words(text, bint marks_lead=False):
    cdef const char* data
    cdef Py_ssize_t size, start = 0, end
    cdef list tokens = []
    owner = utf8(text, &data, &size)
    while end := next_token(data, size, &start, FOLLOWS if marks_lead else JOINS):
        tokens.append(PyUnicode_DecodeUTF8(data + start, end - start, NULL))
        start = end
    return tokens


@cython.final
cdef class Interner:
    cdef Buffer text, bounds
    cdef Slot* slots
    cdef int shift
    cdef Py_ssize_t mask, count

    def __cinit__(self):
        cdef int64_t zero = 0
        self.text, self.bounds = Buffer(), Buffer()
        self.bounds.append(&zero, 8)
        self.resize(6)

    def __dealloc__(self):
        free(self.slots)

    def __len__(self):
        return self.count

    @property
    def nbytes(self):
        return self.text.size + self.bounds.size + (self.mask + 1) * sizeof(Slot)

    cdef inline const char* string(self, Py_ssize_t number, Py_ssize_t* size) noexcept:
        cdef int64_t* bounds = <int64_t*>self.bounds.data
        size[0] = bounds[number + 1] - bounds[number]
        return self.text.data + bounds[number]

    cdef inline Py_ssize_t home(self, uint64_t mark) noexcept:
        return ((mark ^ mark >> 29) * GOLDEN) >> self.shift

    cdef int resize(self, int bits) except -1:
        cdef Slot* old = self.slots
        cdef Py_ssize_t i, at, room = <Py_ssize_t>1 << bits, before = self.mask + 1 if old else 0
        cdef Slot* slots = <Slot*>malloc(room * sizeof(Slot)) if bits < 32 else NULL
        if slots == NULL:
            raise MemoryError()
        memset(slots, 0xFF, room * sizeof(Slot))
        self.slots, self.shift, self.mask = slots, 64 - bits, room - 1
        for i in range(before):
            if old[i].number >= 0:
                at = self.home(old[i].mark)
                while slots[at].number >= 0:
                    at = (at + 1) & self.mask
                slots[at] = old[i]
        free(old)
        return 0

    cdef inline int32_t number(self, const char* data, Py_ssize_t size, bint grow) except -2:
        cdef uint64_t mark = mark_of(data, size)
        cdef Py_ssize_t known_size, at = self.home(mark)
        cdef const char* known
        cdef Slot* slot = self.slots + at
        while slot.number >= 0:
            if slot.mark == mark and slot.size == <uint32_t>size:
                if size <= 8:
                    return slot.number
                known = self.string(slot.number, &known_size)
                if known_size == size and memcmp(known, data, size) == 0:
                    return slot.number
            at = (at + 1) & self.mask
            slot = self.slots + at
        return self.insert(slot, mark, data, size) if grow else -1

    cdef int32_t insert(self, Slot* slot, uint64_t mark, const char* data, Py_ssize_t size) except -2:
        cdef int64_t end = self.text.size + size
        self.text.append(data, size)
        self.bounds.append(&end, 8)
        slot.mark, slot.size, slot.number = mark, size, self.count
        self.count += 1
        if self.count * 8 > self.mask * 5:  # The table doubles when it is five eighths full.
            self.resize(64 - self.shift + 1)
        return self.count - 1

    def truncate(self, Py_ssize_t count):
        cdef const char* data
        cdef Py_ssize_t number, size, at
        cdef uint64_t mark
        self.count, self.bounds.size, self.text.size = count, 8 * (count + 1), (<int64_t*>self.bounds.data)[count]
        memset(self.slots, 0xFF, (self.mask + 1) * sizeof(Slot))
        for number in range(count):
            data = self.string(number, &size)
            mark = mark_of(data, size)
            at = self.home(mark)
            while self.slots[at].number >= 0:
                at = (at + 1) & self.mask
            self.slots[at] = Slot(mark, size, number)

    def find(self, word):
        cdef const char* data
        cdef Py_ssize_t size
        owner = utf8(word, &data, &size)
        return self.number(data, size, False)

    def add_documents(self, list documents, bint split):
        cdef Buffer ids = Buffer(), ends = Buffer()
        cdef const char* data
        cdef Py_ssize_t size, start, end
        cdef int32_t number
        cdef int64_t count
        for document in documents:
            if split and isinstance(document, str):
                owner = utf8(document, &data, &size)
                start = 0
                while end := next_token(data, size, &start, JOINS):
                    number = self.number(data + start, end - start, True)
                    ids.append(&number, 4)
                    start = end
            elif type(document) is list:
                for token in <list>document:
                    if not isinstance(token, str):
                        return None
                    owner = utf8(token, &data, &size)
                    number = self.number(data, size, True)
                    ids.append(&number, 4)
            else:
                return None
            count = ids.size // 4
            ends.append(&count, 8)
        return ids.array(np.int32), ends.array(np.int64)

    def numbers(self, const uint8_t[::1] text, const int64_t[::1] bounds, bint grow):
        cdef Py_ssize_t i
        result = np.empty(len(bounds) - 1, np.int32)
        cdef int32_t[::1] out = result
        for i in range(out.shape[0]):
            out[i] = self.number(<const char*>&text[bounds[i]], bounds[i + 1] - bounds[i], grow)
        return result

    def dump(self):
        return self.text.array(np.uint8), self.bounds.array(np.int64)

    def strings(self, const int32_t[::1] ids):
        cdef const char* data
        cdef Py_ssize_t i, size
        cdef list strings = []
        for i in range(ids.shape[0]):
            data = self.string(ids[i], &size)
            strings.append(PyUnicode_DecodeUTF8(data, size, "surrogatepass"))
        return strings

    def codes(self, const int32_t[::1] ids, hash_bytes):
        cdef const char* data
        cdef Py_ssize_t i, size
        result = np.empty(len(ids), np.uint64)
        cdef uint64_t[::1] out = result
        cdef TextHash hash = text_hash(hash_bytes)
        for i in range(ids.shape[0]):
            data = self.string(ids[i], &size)
            code_of_bytes(data, size, &hash, &out[i])
        return result
