"""The compressed form of a file: a mark, the file's size, its bytes through zlib, and a hash of all that."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import xxhash

from hri._kernel.dtypes import Uint8s
from hri._util.memory import check_fits
from hri.errors import FormatError

Write: TypeAlias = Callable[[bytes | memoryview], object]

MARK = b"\x89hri.z\r\n"
_START, _END = len(MARK) + 8, 8
_LEVEL = 1  # Cells are mostly noise, in which a longer search finds nothing more.
_MOST_GROWTH = 1032  # No zlib stream inflates by a larger factor.
_PIECE = 1 << 20


@contextmanager
def deflating(size: int, write: Write) -> Iterator[Write]:
    """What this yields takes the `size` bytes of a file, and passes on their compressed form."""
    digest, deflater = xxhash.xxh3_64(), zlib.compressobj(_LEVEL)

    def hash_and_write(data: bytes) -> None:
        digest.update(data)
        write(data)

    hash_and_write(MARK + size.to_bytes(8, "little"))
    yield lambda data: hash_and_write(deflater.compress(data))
    hash_and_write(deflater.flush())
    write(digest.digest())


def inflated(data: memoryview, name: str) -> Uint8s:
    """The claimed size is checked first, and nothing past it is ever inflated."""
    if len(data) < _START + _END or xxhash.xxh3_64_digest(data[:-_END]) != data[-_END:]:
        raise FormatError(f"{name} is cut short or damaged: it does not match its checksum. Restore a copy.")
    size, stream = int.from_bytes(data[len(MARK) : _START], "little"), data[_START:-_END]
    misfit = FormatError(f"{name} is damaged: it does not inflate to the {size:,} bytes that it claims.")
    if size > _MOST_GROWTH * len(stream):
        raise misfit
    check_fits(f"inflating {name}", size, "Open it where there is more.")
    result, done, inflater = np.empty(size, np.uint8), 0, zlib.decompressobj()
    for start in range(0, len(stream), _PIECE):
        rest: bytes | memoryview = stream[start : start + _PIECE]
        while piece := inflater.decompress(rest, min(_PIECE, size - done + 1)):
            if done + len(piece) > size:
                raise misfit
            result.data[done : done + len(piece)] = piece
            done, rest = done + len(piece), inflater.unconsumed_tail
    if done < size or not inflater.eof or inflater.unused_data:
        raise misfit
    return result
