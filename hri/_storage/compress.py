"""Making a file smaller, in two stages.

*Packing* gives each tensor the narrowest form that holds it exactly: a smaller type, and no zeros if most cells are.
*Deflating* makes of a file a mark, its size, its bytes through zlib, and a hash of all that.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np
import xxhash

from hri._storage.format import DTYPE_OF_NAME, Record, Tensor, Write, type_name
from hri._util import checks
from hri._util.arrays import blocks
from hri._util.memory import check_fits
from hri._util.typing import Array, Indices, Int64s, Uint8s
from hri.errors import FormatError

_Held = TypeVar("_Held", bound=Tensor)

_FEWEST_BYTES = 1024  # Below this, saying how a tensor was packed takes as much room as it saves.
_SPARSE_SHARE = 1 / 4
MARK = b"\x89hri.z\r\n"
_START, _END = len(MARK) + 8, 8
_LEVEL = 1  # Cells are mostly noise, in which a longer search finds nothing more.
_MOST_GROWTH = 1032  # No zlib stream inflates by a larger factor.
_PIECE = 1 << 20


def _narrowest(values: Array) -> Array:
    low, high = values.min(initial=0), values.max(initial=0)
    for dtype in (np.int8, np.int16, np.int32):
        limits = np.iinfo(dtype)
        if limits.min <= low.item() and high.item() <= limits.max and limits.bits < 8 * values.itemsize:
            narrow = values.astype(dtype)
            return narrow if values.dtype.kind != "f" or np.array_equal(narrow, values) else values
    return values


def _joined(parts: Iterable[Array], dtype: np.dtype) -> Array | None:
    """The parts end to end, if all have a type that is narrower than `dtype`."""
    narrow = []
    for part in parts:
        narrow.append(_narrowest(part))
        if narrow[-1].dtype == dtype:
            return None
    return np.concatenate(narrow)


def _places_of_nonzeros(array: Array) -> Array | None:
    """They are numbered in C order. None if they are too many to be worth listing."""
    places, first, room = [], 0, array.size * _SPARSE_SHARE
    for block in blocks(array.shape):
        is_nonzero = array[block] != 0
        if (room := room - np.count_nonzero(is_nonzero)) < 0:
            return None
        places.append(first + np.flatnonzero(is_nonzero))
        first += is_nonzero.size
    return np.concatenate(places)


def _parts(name: str, array: Array) -> dict[str, Array]:
    """The tensors that stand for an array, or none if it is best left as it is."""
    if (places := _places_of_nonzeros(array)) is not None:
        return {name: _narrowest(array.flat[places]), f"{name}.gaps": _narrowest(np.diff(places, prepend=-1))}
    if array.dtype.kind == "u":  # These are hashes, text, or cells that are narrow already.
        return {}
    values = _joined((array[block].ravel() for block in blocks(array.shape)), array.dtype)
    return {} if values is None else {name: values}


def packed(record: Record[_Held]) -> Record[_Held | Array]:
    tensors: dict[str, _Held | Array] = dict(record.tensors)
    forms = {}
    for name, tensor in record.tensors.items():
        is_large = isinstance(tensor, np.ndarray) and tensor.nbytes >= _FEWEST_BYTES
        if is_large and (parts := _parts(name, np.asarray(tensor))):
            tensors |= parts
            forms[name] = {"dtype": type_name(tensor), "shape": list(tensor.shape)}
    return Record(record.fields | {"packed": forms}, tensors) if forms else record


def unpacked_size(record: Record[Array], names: Iterable[str]) -> int:
    forms, size = record.fields.get("packed", {}), 0
    for name in names:
        if name in forms:
            lengths = (checks.integer("a length", length, 0) for length in forms[name]["shape"])
            size += math.prod(lengths) * np.dtype(DTYPE_OF_NAME[forms[name]["dtype"]]).itemsize
        else:
            size += record.tensors[name].nbytes
    return size


def unpacked(record: Record[Array], spare: Array | None = None) -> Record[Array]:
    """Tensors that were not packed are shared with `record`. One may take over a `spare` array like it."""
    fields, tensors = dict(record.fields), dict(record.tensors)
    forms = fields.pop("packed", {})
    check_fits("unpacking this", unpacked_size(record, forms), "Open it where there is more.")
    for name, form in forms.items():
        dtype, shape = DTYPE_OF_NAME[form["dtype"]], form["shape"]
        values, gaps = tensors[name], tensors.pop(f"{name}.gaps", None)
        if gaps is None:
            tensors[name] = values.astype(dtype).reshape(shape)
            continue
        if spare is not None and list(spare.shape) == shape and spare.dtype == dtype:
            spare.fill(0)  # This takes a tenth as long as being given new memory by the system.
            tensors[name], spare = spare, None
        else:
            tensors[name] = np.zeros(shape, dtype)
        tensors[name].reshape(-1)[np.cumsum(gaps, dtype=np.int64) - 1] = values
    return Record(fields, tensors)


def without(record: Record[Array], name: str) -> Record[Array]:
    """A packed record less one tensor, so that the rest can be unpacked cheaply."""
    forms = {other: form for other, form in record.fields.get("packed", {}).items() if other != name}
    return Record(record.fields | {"packed": forms}, {k: v for k, v in record.tensors.items() if k != name})


class PackedCells(NamedTuple):
    """A tensor that is read as it was packed: all its values in C order, or only those at some rising `places`."""

    values: Array
    places: Indices | None
    shape: tuple[int, ...]

    @classmethod
    def of(cls, record: Record[Array], name: str) -> PackedCells:
        """The kernel trusts the result, so it is checked."""
        values, form = np.require(record.tensors[name], requirements=["C", "A"]), record.fields.get("packed", {})
        shape = tuple(form[name]["shape"]) if name in form else values.shape
        size, gaps = math.prod(shape), record.tensors.get(f"{name}.gaps") if name in form else None
        if values.dtype.kind == "u" or values.size != (size if gaps is None else len(gaps)):
            raise ValueError(f"the tensor {name} has the wrong type or size")
        if gaps is None:
            return cls(values.reshape(-1), None, shape)
        if gaps.ndim != 1 or gaps.dtype.kind != "i" or gaps.min(initial=1) < 1 or gaps.sum(dtype=float) > size:
            raise ValueError(f"the tensor {name} has a cell out of range")
        places = np.cumsum(gaps, dtype=np.int64) - 1
        return cls(values.reshape(-1), places.astype(np.uint32) if size <= 2**32 else places, shape)

    def at(self, cells: Int64s) -> Array:
        if self.places is None:
            return self.values[cells]
        if not len(self.places):
            return np.zeros(cells.shape)
        nearest = self.places.searchsorted(cells.astype(self.places.dtype)).clip(max=len(self.places) - 1)
        return np.where(self.places[nearest] == cells, self.values[nearest], 0)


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
