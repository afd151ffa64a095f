"""Writing a record, atomically.

The safetensors package wants every tensor whole and contiguous, which a grown sketch and a word
space are not. So the few lines of its layout are written here, and the package reads them back.
"""

import errno
import io
import math
import os
import stat
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from hri.storage.record import FORMAT, OPENING, Checksum, Record, compact_json, type_name

Path = str | os.PathLike[str]


def write(record: Record, file: BinaryIO) -> None:
    # The widest types come first, so that every tensor is aligned when the file is mapped.
    tensors = sorted(record.tensors.items(), key=lambda item: (-item[1].dtype.itemsize, item[0]))
    entries, end = {}, 0
    for name, tensor in tensors:
        start, end = end, end + math.prod(tensor.shape) * tensor.dtype.itemsize
        entries[name] = {"dtype": type_name(tensor), "shape": tensor.shape, "data_offsets": [start, end]}
    text = compact_json({"format": FORMAT} | record.fields)[1:]

    def write_header(opening: str) -> None:
        header = compact_json({"__metadata__": {"hri": opening + text}} | entries).encode()
        header += b" " * (-len(header) % 8)
        file.seek(0)
        file.write(len(header).to_bytes(8, "little") + header)

    write_header(OPENING % 0)
    checksum = Checksum(text)
    for name, tensor in tensors:
        deque(map(file.write, checksum.passing(name, tensor)), maxlen=0)
    write_header(checksum.opening())


def to_bytes(record: Record) -> bytes:
    file = io.BytesIO()
    write(record, file)
    return file.getvalue()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` when the block ends well, and otherwise vanishes.

    A new path follows the umask. An old one keeps its permissions, and a link stays a link.
    """
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        mode = os.stat(target).st_mode if os.path.exists(target) else None
        if mode is not None and not stat.S_ISREG(mode):
            raise OSError(errno.EISDIR if stat.S_ISDIR(mode) else errno.EINVAL, "Not a regular file")
        with open(temporary, "xb") as file:
            if mode is not None:
                os.chmod(temporary, stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) if error.errno else error from None
    finally:
        with suppress(OSError):
            os.remove(temporary)
    with suppress(OSError):  # Not every system can open or sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def save(record: Record, path: Path) -> None:
    with replacing(path) as file:
        write(record, file)
