"""The layout of a file: a record of fields and tensors, as safetensors lays them out, with a checksum over it all.

The safetensors package wants every tensor entire and contiguous, which a grown sketch and a word space are not. So
the few lines of its layout are written here, and the package reads them back.
"""

import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypedDict, TypeVar

import numpy as np
import safetensors
import xxhash
from numpy.typing import DTypeLike

from hri._util import checks
from hri._util.arrays import blocks
from hri._util.memory import forget_pages
from hri._util.typing import Array, DType, Spec, Uint8s
from hri.errors import FormatError

FORMAT = 3
DTYPE_OF_NAME = {
    "F64": "<f8",
    "F32": "<f4",
    "I64": "<i8",
    "I32": "<i4",
    "I16": "<i2",
    "I8": "i1",
    "U64": "<u8",
    "U32": "<u4",
    "U16": "<u2",
    "U8": "u1",
}
# The metadata starts with the checksum, so that "all the rest" is the text after it, as it stands.
OPENING = '{"checksum":"%016x",'
OPENING_SIZE = len(OPENING % 0)
START = 9  # A file starts with the header's length in 8 bytes, and then its brace.
_LARGEST_HEADER = 100_000_000  # This is safetensors' own limit.
_FOREIGN = "is not an hri file. Those are written by save(), hri tally -o, hri count and hri words."

Write: TypeAlias = Callable[[bytes | memoryview], object]


class Origin(TypedDict, total=False):
    """How the input was read, so that a command can query and update a file as it was built."""

    undivided: list[str]  # These axes have a "+" in their names, and yet are single columns.
    weight: str | None  # This is the column of weights, or None if rows were counted.
    keys: str  # This is the column that a counter with no name was filled from.
    lines: bool  # This says that a counter's keys are whole lines, which were not trimmed.
    time: str  # This is a timeline's column of times.
    document: str  # This is "line" or "file".
    tokens: bool  # This says that the text was split at white space only.


@dataclass(frozen=True)
class Pieces:
    """A tensor that is written a few rows at a time, and never held whole."""

    dtype: DType
    shape: tuple[int, ...]
    rows: Callable[[], Iterable[Array]]


Tensor: TypeAlias = Array | Pieces
Tensor_co = TypeVar("Tensor_co", bound=Tensor, covariant=True)


@dataclass(frozen=True)
class Record(Generic[Tensor_co]):
    """`fields` has the kind, the spec, and whatever else the kind needs that fits in JSON.

    A record that was read holds arrays. One that is to be written may hold `Pieces` too.
    """

    fields: Spec
    tensors: Mapping[str, Tensor_co]


def checked_tensor(
    record: Record[Array], name: str, dtype: DTypeLike, *shape: int, within: tuple[float, float] | None = None
) -> Array:
    """A tensor that is fit for the kernel. With no shape given, it must have one dimension."""
    found = record.tensors[name]
    if found.dtype != dtype or found.shape != (shape or (found.size,)):
        raise ValueError(f"the tensor {name} has the wrong type or shape")
    if within and found.size and not within[0] <= found.min() <= found.max() <= within[1]:
        raise ValueError(f"the tensor {name} has a value out of range")
    return np.require(found, requirements=["C", "A"])


def type_name(tensor: Tensor) -> str:
    return next(name for name, dtype in DTYPE_OF_NAME.items() if tensor.dtype == np.dtype(dtype).newbyteorder("="))


def contents(tensor: Tensor) -> Iterator[memoryview]:
    """A tensor's bytes, in C order, in buffers of bounded size."""
    little_endian = DTYPE_OF_NAME[type_name(tensor)]
    arrays = tensor.rows() if isinstance(tensor, Pieces) else [tensor]
    for array in arrays:
        for block in blocks(array.shape):
            yield np.ascontiguousarray(array[block], little_endian).reshape(-1).view(np.uint8).data
            forget_pages(array)


class Checksum:
    """A hash of the metadata's text, and of a line for each tensor that holds the hash of its bytes."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._lines: dict[str, str] = {}

    def add(self, name: str, tensor: Tensor, write: Callable[[memoryview], object] | None = None) -> None:
        """Hash a tensor. With `write`, its bytes are passed on as well, so that it is gone through only once."""
        digest = xxhash.xxh3_64()
        for data in contents(tensor):
            digest.update(data)
            if write:
                write(data)
        shape = ",".join(map(str, tensor.shape))
        self._lines[name] = f"\n{name} {type_name(tensor)} {shape} {digest.hexdigest()}"

    def opening(self) -> str:
        """The start of the metadata, once every tensor has been added."""
        lines = "".join(self._lines[name] for name in sorted(self._lines))
        return OPENING % xxhash.xxh3_64_intdigest((self._text + lines).encode("utf-8", "surrogatepass"))


def compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def json_tensor(value: object) -> Uint8s:
    return np.frombuffer(compact_json(value).encode(), np.uint8)


def tensor_json(tensor: Uint8s) -> Any:
    return json.loads(tensor.tobytes())


class Layout:
    """Where each tensor of a record goes in its file."""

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


class _TensorEntry(TypedDict):
    dtype: str
    shape: list[int]
    data_offsets: list[int]


@dataclass(frozen=True)
class Header:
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


def parse_header(start: bytes, read: Callable[[int], bytes], name: str) -> Header:
    """`read` gives what follows the `START`."""
    if len(start) < START:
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
    if checks.integer("format", fields["format"], 1) > FORMAT:
        raise FormatError(f"{name} has format {fields['format']}, newer than this release's {FORMAT}. Upgrade hri.")
    for entry in entries.values():
        checks.one_of("a tensor's type", entry["dtype"], DTYPE_OF_NAME)
    data_size = max((entry["data_offsets"][1] for entry in entries.values()), default=0)
    return Header(text, fields, entries, 8 + length, 8 + length + data_size)


def check_size(header: Header, size: int, name: str) -> None:
    """This comes before anything is allocated."""
    if header.size != size:
        problem = "cut short" if header.size > size else "damaged"
        raise FormatError(f"{name} is {problem}: it claims {header.size:,} bytes, and has {size:,}. Restore a copy.")


def verified(header: Header, tensors: dict[str, Array], name: str) -> Record[Array]:
    checksum = Checksum(header.text[OPENING_SIZE:])
    for tensor_name, tensor in tensors.items():
        checksum.add(tensor_name, tensor)
    if not header.text.startswith(checksum.opening()):
        raise FormatError(f"{name} is damaged: its contents do not match its checksum. Restore a copy.")
    return Record(header.fields, tensors)


def views(data: Uint8s, header: Header) -> dict[str, Array]:
    """The tensors, where they lie in the bytes that follow the header."""
    return {
        name: data[slice(*entry["data_offsets"])].view(DTYPE_OF_NAME[entry["dtype"]]).reshape(entry["shape"])
        for name, entry in header.entries.items()
    }
