"""Writing a record.

The safetensors package wants every tensor whole and contiguous, which a grown sketch and a word
space are not. So the few lines of its layout are written here, and the package reads them back.
"""

import io
import math
from typing import BinaryIO

from hri._storage.container import FORMAT, OPENING, Checksum, Record, Tensor, compact_json, type_name


def write(record: Record[Tensor], file: BinaryIO) -> None:
    # The widest types come first, so that every tensor is aligned when the file is mapped.
    tensors = sorted(record.tensors.items(), key=lambda item: (-item[1].dtype.itemsize, item[0]))
    entries, end = {}, 0
    for name, tensor in tensors:
        start, end = end, end + math.prod(tensor.shape) * tensor.dtype.itemsize
        entries[name] = {"dtype": type_name(tensor), "shape": tensor.shape, "data_offsets": [start, end]}
    text = compact_json({"format": FORMAT} | record.fields).removeprefix("{")  # The opening has that brace.

    def write_header(opening: str) -> None:
        header = compact_json({"__metadata__": {"hri": opening + text}} | entries).encode()
        header += b" " * (-len(header) % 8)
        file.seek(0)
        file.write(len(header).to_bytes(8, "little") + header)

    # The checksum is only known at the end. It has a fixed size, so a first header keeps its place.
    write_header(OPENING % 0)
    checksum = Checksum(text)
    for name, tensor in tensors:
        checksum.add(name, tensor, file.write)
    write_header(checksum.opening())


def to_bytes(record: Record[Tensor]) -> bytes:
    file = io.BytesIO()
    write(record, file)
    return file.getvalue()
