"""Writing a record.

The safetensors package wants every tensor whole and contiguous, which a grown sketch and a word
space are not. So the few lines of its layout are written here, and the package reads them back.
"""

import io
import math
import os
from typing import BinaryIO

from hri._storage import places
from hri._storage.atomic import replacing
from hri._storage.container import FORMAT, OPENING, Checksum, Record, Tensor, compact_json, contents, type_name
from hri._storage.deflating import Write, deflating
from hri._storage.packing import packed


class _FilePlan:
    def __init__(self, record: Record[Tensor]) -> None:
        # The widest types come first, so that every tensor is aligned when the file is mapped.
        self.tensors = sorted(record.tensors.items(), key=lambda item: (-item[1].dtype.itemsize, item[0]))
        self._entries, end = {}, 0
        for name, tensor in self.tensors:
            start, end = end, end + math.prod(tensor.shape) * tensor.dtype.itemsize
            self._entries[name] = {"dtype": type_name(tensor), "shape": tensor.shape, "data_offsets": [start, end]}
        self.data_size = end
        self._text = compact_json({"format": FORMAT} | record.fields).removeprefix("{")  # The opening has that brace.

    def header(self, opening: str) -> bytes:
        header = compact_json({"__metadata__": {"hri": opening + self._text}} | self._entries).encode()
        header += b" " * (-len(header) % 8)
        return len(header).to_bytes(8, "little") + header

    def opening(self, write: Write | None = None) -> str:
        """Go through the tensors for their checksum, and pass on their bytes if there is a `write`."""
        checksum = Checksum(self._text)
        for name, tensor in self.tensors:
            checksum.add(name, tensor, write)
        return checksum.opening()

    def stream(self, header: bytes, write: Write) -> None:
        write(header)
        for _, tensor in self.tensors:
            for data in contents(tensor):
                write(data)


def write(record: Record[Tensor], file: BinaryIO, compress: bool = False) -> None:
    """Fill an empty file that can seek."""
    if compress:
        _send(record, file.write, compress)
        return
    # The checksum is only known at the end. It has a fixed size, so a first header keeps its place.
    plan = _FilePlan(record)
    file.write(plan.header(OPENING % 0))
    opening = plan.opening(file.write)
    file.seek(0)
    file.write(plan.header(opening))


def _send(record: Record[Tensor], write: Write, compress: bool) -> None:
    """Write from start to end, which takes a pass over the tensors beforehand for the checksum."""
    plan = _FilePlan(packed(record) if compress else record)
    header = plan.header(plan.opening())
    if not compress:
        plan.stream(header, write)
        return
    with deflating(len(header) + plan.data_size, write) as deflate:
        plan.stream(header, deflate)


def to_bytes(record: Record[Tensor], compress: bool = False) -> bytes:
    file = io.BytesIO()
    write(record, file, compress)
    return file.getvalue()


def save(record: Record[Tensor], place: places.PathOrWritable, compress: bool) -> None:
    if not isinstance(place, str | bytes | os.PathLike):
        places.check_binary_file(place, "write")
        _send(record, places.writer_of(place), compress)
    elif (path := places.local_path(place)) is not None:
        with replacing(path) as file:
            write(record, file, compress)
    else:  # An open upload would be committed even if writing failed halfway, so the bytes are made first.
        system, remote_path = places.file_system(str(place))
        system.pipe_file(remote_path, to_bytes(record, compress))
