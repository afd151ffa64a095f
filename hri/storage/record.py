"""What a file holds, and the checksum over it."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash

from hri._kernel.scalar import Array
from hri.arrays import blocks

FORMAT = 1
TYPES = {"F64": "<f8", "F32": "<f4", "I64": "<i8", "I32": "<i4", "I16": "<i2", "I8": "i1"}
TYPES |= {"U64": "<u8", "U8": "u1"}
# The metadata starts with the checksum, so that "all the rest" is the text after it, as it stands.
OPENING = '{"checksum":"%016x",'
OPENING_SIZE = len(OPENING % 0)


@dataclass(frozen=True)
class Pieces:
    """A tensor that is written a few rows at a time, and never held whole."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    rows: Callable[[], Iterable[Array]]


@dataclass(frozen=True)
class Record:
    """`fields` has the kind, the spec, and whatever else the kind needs that fits in JSON."""

    fields: dict[str, Any]
    tensors: Mapping[str, Any]  # Arrays or, to write, `Pieces`.


def type_name(tensor: Array | Pieces) -> str:
    return next(name for name, dtype in TYPES.items() if tensor.dtype == np.dtype(dtype).newbyteorder("="))


def contents(tensor: Array | Pieces) -> Iterator[Any]:
    """A tensor's bytes, in C order, in buffers of bounded size."""
    for array in tensor.rows() if isinstance(tensor, Pieces) else [tensor]:
        for block in blocks(array.shape):
            yield np.ascontiguousarray(array[block], TYPES[type_name(tensor)]).reshape(-1).view(np.uint8).data


class Checksum:
    def __init__(self, text: str) -> None:
        self._text, self._tensors = text, dict[str, str]()

    def passing(self, name: str, tensor: Array | Pieces) -> Iterator[Any]:
        """`contents`, hashed on the way."""
        digest = xxhash.xxh3_64()
        for data in contents(tensor):
            digest.update(data)
            yield data
        shape = ",".join(map(str, tensor.shape))
        self._tensors[name] = f"\n{name} {type_name(tensor)} {shape} {digest.hexdigest()}"

    def opening(self) -> str:
        lines = "".join(self._tensors[name] for name in sorted(self._tensors))
        return OPENING % xxhash.xxh3_64_intdigest((self._text + lines).encode("utf-8", "surrogatepass"))


def compact_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def json_tensor(value: Any) -> Array:
    return np.frombuffer(compact_json(value).encode(), np.uint8)


def tensor_json(tensor: Array) -> Any:
    return json.loads(tensor.tobytes())
