"""Tensors in the narrowest form that holds them exactly: in a smaller type, and without their zeros if most are."""

import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from hri._kernel.dtypes import Array
from hri._storage.container import DTYPE_OF_NAME, Record, Tensor, type_name
from hri._util import checks
from hri._util.arrays import blocks
from hri._util.memory import check_fits

_Held = TypeVar("_Held", bound=Tensor)

_FEWEST_BYTES = 1024  # Below this, saying how a tensor was packed takes as much room as it saves.
_SPARSE_SHARE = 1 / 4


def _narrowest(values: Array) -> Array:
    low, high = values.min(initial=0), values.max(initial=0)
    for dtype in (np.int8, np.int16, np.int32):
        limits = np.iinfo(dtype)
        if limits.min <= low.item() and high.item() <= limits.max and limits.bits < 8 * values.itemsize:
            narrow = values.astype(dtype)
            return narrow if values.dtype.kind == "i" or np.array_equal(narrow, values) else values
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
    values = _joined((array[block].ravel() for block in blocks(array.shape)), array.dtype)
    return {} if values is None else {name: values}


def packed(record: Record[_Held]) -> Record[_Held | Array]:
    tensors: dict[str, _Held | Array] = dict(record.tensors)
    forms = {}
    for name, tensor in record.tensors.items():
        is_large = isinstance(tensor, np.ndarray) and tensor.nbytes >= _FEWEST_BYTES
        if is_large and tensor.dtype.kind != "u" and (parts := _parts(name, np.asarray(tensor))):
            tensors |= parts
            forms[name] = {"dtype": type_name(tensor), "shape": list(tensor.shape)}
    return Record(record.fields | {"packed": forms}, tensors) if forms else record


def unpacked_size(record: Record[Array], names: Iterable[str]) -> int:
    forms, size = record.fields.get("packed", {}), 0
    for name in names:
        if name in forms:
            lengths = (checks.whole("a length", length, 0) for length in forms[name]["shape"])
            size += math.prod(lengths) * np.dtype(DTYPE_OF_NAME[forms[name]["dtype"]]).itemsize
        else:
            size += record.tensors[name].nbytes
    return size


def unpacked(record: Record[Array]) -> Record[Array]:
    """Tensors that were not packed are shared with `record`."""
    fields, tensors = dict(record.fields), dict(record.tensors)
    forms = fields.pop("packed", {})
    check_fits("unpacking this", unpacked_size(record, forms), "Open it where there is more.")
    for name, form in forms.items():
        dtype, shape = DTYPE_OF_NAME[form["dtype"]], form["shape"]
        values, gaps = tensors[name], tensors.pop(f"{name}.gaps", None)
        if gaps is None:
            tensors[name] = values.astype(dtype).reshape(shape)
        else:
            tensors[name] = np.zeros(shape, dtype)
            tensors[name].reshape(-1)[np.cumsum(gaps, dtype=np.int64) - 1] = values
    return Record(fields, tensors)
