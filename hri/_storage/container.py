"""What a file holds, and the checksum over it."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypedDict, TypeVar

import numpy as np
import xxhash
from numpy.typing import DTypeLike

from hri._kernel.dtypes import Array, DType, Uint8s
from hri._util.arrays import blocks
from hri._util.types import Spec

FORMAT = 2
DTYPE_OF_NAME = {
    "F64": "<f8",
    "F32": "<f4",
    "I64": "<i8",
    "I32": "<i4",
    "I16": "<i2",
    "I8": "i1",
    "U64": "<u8",
    "U8": "u1",
}
# The metadata starts with the checksum, so that "all the rest" is the text after it, as it stands.
OPENING = '{"checksum":"%016x",'
OPENING_SIZE = len(OPENING % 0)


class Origin(TypedDict, total=False):
    """How the input was read, so that a command can query and update a file as it was built."""

    undivided: list[str]  # These axes have a "+" in their names, and yet are single columns.
    weight: str | None  # This is the column of weights, or None if rows were counted.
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
    record: Record[Array], name: str, dtype: DTypeLike, *shape: int, within: tuple[int, int] | None = None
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
