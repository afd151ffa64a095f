"""Reading a record, and saying what is wrong with a file that is not one."""

import json
import os
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, TypedDict, TypeVar

import numpy as np
import safetensors

from hri._kernel.dtypes import Array, Uint8s
from hri._storage import places
from hri._storage.container import DTYPE_OF_NAME, FORMAT, OPENING_SIZE, Checksum, Record
from hri._storage.deflating import MARK, inflated
from hri._storage.packing import unpacked
from hri._util import checks
from hri._util.memory import check_fits, memory_limit
from hri._util.types import Spec
from hri.errors import FormatError

Built = TypeVar("Built")

_LARGEST_HEADER = 100_000_000  # This is safetensors' own limit.
_START = 9
_PIECE = 1 << 20
_FOREIGN = "is not an hri file. Those are written by save(), hri count and hri words."


class _TensorEntry(TypedDict):
    dtype: str
    shape: list[int]
    data_offsets: list[int]


@dataclass(frozen=True)
class _Header:
    text: str
    fields: Spec
    entries: dict[str, _TensorEntry]
    data_start: int
    size: int  # This is the whole file's, as the header claims it.


@contextmanager
def as_damage(name: str) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file's contents is the file's fault."""
    try:
        yield
    except FormatError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise FormatError(
            f"{name} is damaged, or uses what only a newer release knows ({error!r}). Restore a copy, or upgrade hri."
        ) from error
    except (safetensors.SafetensorError, zlib.error) as error:
        raise FormatError(f"{name} is damaged: {error}. Restore a copy.") from error


def _parse_header(start: bytes, read: Callable[[int], bytes], name: str) -> _Header:
    """A file starts with the header's length in 8 bytes, and then its brace. `read` gives what follows those."""
    if len(start) < _START:
        raise FormatError(f"{name} is {'cut short' if start else 'empty'}: it has only {len(start)} bytes.")
    length = int.from_bytes(start[:8], "little")
    if start.startswith(b"\x1f\x8b\x08") and start[8:] != b"{":
        raise FormatError(f"{name} is compressed with gzip. Unpack it first: hri has a compression of its own.")
    if start[8:] != b"{":
        raise FormatError(f"{name} {_FOREIGN}")
    if not 2 <= length <= _LARGEST_HEADER or len(rest := read(length - 1)) < length - 1:
        raise FormatError(f"{name} is cut short or damaged: it claims a header of {length:,} bytes, and has fewer.")
    entries = json.loads((b"{" + rest).decode())
    text = entries.pop("__metadata__", {}).get("hri")
    if text is None:
        raise FormatError(f"{name} is a safetensors file, but it {_FOREIGN}")
    fields = json.loads(text)
    if checks.whole("format", fields["format"], 1) > FORMAT:
        raise FormatError(f"{name} has format {fields['format']}, newer than this release's {FORMAT}. Upgrade hri.")
    for entry in entries.values():
        checks.one_of("a tensor's type", entry["dtype"], DTYPE_OF_NAME)
    data_size = max((entry["data_offsets"][1] for entry in entries.values()), default=0)
    return _Header(text, fields, entries, 8 + length, 8 + length + data_size)


def _check_size(header: _Header, size: int, name: str) -> None:
    """This comes before anything is allocated."""
    if header.size != size:
        problem = "cut short" if header.size > size else "damaged"
        raise FormatError(f"{name} is {problem}: it claims {header.size:,} bytes, and has {size:,}. Restore a copy.")


def _verified(header: _Header, tensors: dict[str, Array], name: str) -> Record[Array]:
    checksum = Checksum(header.text[OPENING_SIZE:])
    for tensor_name, tensor in tensors.items():
        checksum.add(tensor_name, tensor)
    if not header.text.startswith(checksum.opening()):
        raise FormatError(f"{name} is damaged: its contents do not match its checksum. Restore a copy.")
    return Record(header.fields, tensors)


def _views(data: Uint8s, header: _Header) -> dict[str, Array]:
    """The tensors, where they lie in the bytes that follow the header."""
    return {
        name: data[slice(*entry["data_offsets"])].view(DTYPE_OF_NAME[entry["dtype"]]).reshape(entry["shape"])
        for name, entry in header.entries.items()
    }


def _open(path: str) -> BinaryIO:
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FormatError(f"{path} is not a regular file. Pass it as an open file, or as - to a command.")
    return open(path, "rb")


def looks_like_ours(start: bytes) -> bool:
    """Whether a file that starts so is, or before some damage was, an hri file."""
    return start.startswith(MARK) or (start[8:9] == b"{" and b'"__metadata__":{"hri":' in start)


def _of_path(path: str, mmap: bool) -> Record[Array]:
    while True:
        with _open(path) as file:
            start, size = file.read(_START), os.fstat(file.fileno()).st_size
            if start.startswith(MARK):
                return _of_bytes(memoryview(start + file.read()), path)
            header = _parse_header(start, file.read, path)
            _check_size(header, size, path)
            if mmap:
                data = np.asarray(np.memmap(file, np.uint8, "r"))
                return Record(header.fields, _views(data[header.data_start :], header))
            check_fits(f"loading {path}", size, "Open it with mmap=True.")
            # The default reader maps the file and then copies it, which doubles the memory.
            with safetensors.safe_open(path, "np", backend="pread") as tensors:
                # It opens the path anew. If a save has replaced the file in between, the loop starts again.
                if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                    return _verified(header, {key: tensors.get_tensor(key) for key in header.entries}, path)


def _of_bytes(given: memoryview, name: str) -> Record[Array]:
    is_compressed = given[: len(MARK)] == MARK
    data = inflated(given, name) if is_compressed else np.frombuffer(given, np.uint8)
    header = _parse_header(data[:_START].tobytes(), lambda size: data[_START : _START + size].tobytes(), name)
    _check_size(header, len(data), name)
    tensors = _views(data[header.data_start :], header)
    return _verified(header, tensors if is_compressed else {key: each.copy() for key, each in tensors.items()}, name)


def _up_to(file: places.Readable, size: int) -> bytearray:
    """So many bytes, unless the file ends first. Memory is only taken as they come."""
    data = bytearray()
    while len(data) < size and (piece := file.read(min(_PIECE, size - len(data)))):
        data += piece
    return data


def _of_stream(file: places.Readable, name: str) -> Record[Array]:
    start = bytes(_up_to(file, _START))
    if start.startswith(MARK):
        return _of_bytes(memoryview(start + _up_to(file, memory_limit() // 2)), name)
    header = _parse_header(start, lambda size: bytes(_up_to(file, size)), name)
    check_fits(f"loading {name}", header.size, "Save it to a file, and open that with mmap=True.")
    data = _up_to(file, header.size - header.data_start + 1)
    _check_size(header, header.data_start + len(data), name)
    return _verified(header, _views(np.frombuffer(data, np.uint8), header), name)


def read(place: places.PathOrReadable, build: Callable[[Record[Array]], Built], mmap: bool) -> Built:
    if isinstance(place, str | bytes | os.PathLike) and (path := places.local_path(place)) is not None:
        with as_damage(path):
            return build(unpacked(_of_path(path, mmap)))
    if mmap:
        raise ValueError("only a file at a local path can be mapped. Leave out mmap=True, or save it to one first.")
    if isinstance(place, str | os.PathLike):
        system, remote_path = places.file_system(str(place))
        with system.open(remote_path, "rb") as file, as_damage(str(place)):
            return build(unpacked(_of_stream(file, str(place))))
    places.check_binary_file(place, "read")
    place.read(0)  # A file that is closed, or only open for writing, is not to be called damaged.
    with as_damage(name := places.name_of(place)):
        return build(unpacked(_of_stream(place, name)))


def from_bytes(data: bytes | bytearray | memoryview, build: Callable[[Record[Array]], Built], name: str) -> Built:
    view = memoryview(data)
    with as_damage(name):
        return build(unpacked(_of_bytes(view.cast("B") if view.c_contiguous else memoryview(bytes(view)), name)))
