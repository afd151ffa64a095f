"""Reading strings through Arrow's C stream interface, so that a Polars column needs no pyarrow."""

import ctypes
from collections.abc import Iterator

import numpy as np

from hri._kernel.dtypes import Uint8s
from hri._util.types import ArrowStream

_VIEW_BYTES = 16
_Release = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_Get = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)


# These three are the structures of the Arrow specification's C data and C stream interfaces.
class _CSchema(ctypes.Structure):
    _fields_ = (
        ("format", ctypes.c_char_p),
        ("name", ctypes.c_char_p),
        ("metadata", ctypes.c_void_p),
        ("flags", ctypes.c_int64),
        ("n_children", ctypes.c_int64),
        ("children", ctypes.c_void_p),
        ("dictionary", ctypes.c_void_p),
        ("release", _Release),
        ("private_data", ctypes.c_void_p),
    )


class _CArray(ctypes.Structure):
    _fields_ = (
        ("length", ctypes.c_int64),
        ("null_count", ctypes.c_int64),
        ("offset", ctypes.c_int64),
        ("n_buffers", ctypes.c_int64),
        ("n_children", ctypes.c_int64),
        ("buffers", ctypes.POINTER(ctypes.c_void_p)),
        ("children", ctypes.c_void_p),
        ("dictionary", ctypes.c_void_p),
        ("release", _Release),
        ("private_data", ctypes.c_void_p),
    )


class _CStream(ctypes.Structure):
    _fields_ = (("get_schema", _Get), ("get_next", _Get))  # The capsule releases the stream, so the rest is not needed.


def _stream_in(capsule: object) -> _CStream:
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return _CStream.from_address(signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"arrow_array_stream"))


def _check(status: int) -> None:
    if status:
        raise OSError(status, "an Arrow stream could not be read")


def _bytes_at(address: int | None, size: int) -> Uint8s:
    if not size or address is None:
        return np.zeros(0, np.uint8)
    return np.frombuffer(memoryview((ctypes.c_uint8 * size).from_address(address)), np.uint8)


def holds_string_views(column: ArrowStream) -> bool:
    capsule, schema = column.__arrow_c_stream__(), _CSchema()
    stream = _stream_in(capsule)
    _check(stream.get_schema(ctypes.byref(stream), ctypes.byref(schema)))
    try:
        return schema.format in (b"vu", b"vz")
    finally:
        schema.release(ctypes.byref(schema))


def string_views(column: ArrowStream) -> Iterator[tuple[Uint8s, list[Uint8s]]]:
    """Each chunk's views and the buffers that they point into. Those are only valid until the next is asked for."""
    capsule = column.__arrow_c_stream__()
    stream = _stream_in(capsule)
    while True:
        array = _CArray()
        _check(stream.get_next(ctypes.byref(stream), ctypes.byref(array)))
        if not array.release:
            return
        try:
            _validity, views, *buffers, sizes = array.buffers[: array.n_buffers]
            lengths = _bytes_at(sizes, 8 * len(buffers)).view(np.int64).tolist()
            every_view = _bytes_at(views, _VIEW_BYTES * (array.offset + array.length))
            yield every_view[_VIEW_BYTES * array.offset :], list(map(_bytes_at, buffers, lengths))
        finally:
            array.release(ctypes.byref(array))
