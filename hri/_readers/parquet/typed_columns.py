"""A typed Arrow column as the cells that a text file of the same table would hold."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from hri._input.columns import SpanColumn
from hri._input.frames import nulls_of, spans_of, values_of
from hri._kernel.hashes import utf8
from hri._readers.cells import NumberColumn, SpanCells, as_integers_if_whole, key_text
from hri._readers.report import InputError, Unreadable, shown
from hri._util.arrays import peak
from hri._util.typing import Indices

if TYPE_CHECKING:
    import pyarrow as pa

_NUMPY_TYPES = {"double": "float64", "float": "float32"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def spans_from(texts: list[str], indices: Indices) -> SpanCells:
    """The column that has `texts[index]` in each row."""
    encoded = list(map(utf8, texts))
    bounds = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return SpanCells(SpanColumn(np.frombuffer(b"".join(encoded), np.uint8), bounds[indices], bounds[1:][indices]))


def as_numbers(array: pa.Array, whole: bool) -> NumberColumn | None:
    """Weights as they are, if every one is fit. Otherwise they must go by way of their text."""
    if (dtype := _NUMPY_TYPES.get(str(array.type))) is None:
        return None
    values = values_of(array, dtype)
    nulls = nulls_of(array) | (values != values)
    values = np.where(nulls, 0, values)
    if not peak(values) < 2**63:
        return None
    weights = as_integers_if_whole(values.astype(np.float64)) if values.dtype.kind == "f" else values.astype(np.int64)
    return None if whole and weights.dtype.kind == "f" else NumberColumn(weights, nulls)


def _of_strings(array: pa.Array) -> SpanCells:
    spans = spans_of(array)
    is_ascii = bool(spans.data.max(initial=0) < 0x80)
    if not is_ascii:
        array.validate(full=True)  # The kernel trusts its text to be UTF-8.
    if array.null_count:
        spans.ends = np.where(nulls_of(array), spans.starts, spans.ends)
    return SpanCells(spans, is_ascii)


def check_type(field: pa.Field, place: str, is_time: bool) -> None:
    import pyarrow as pa

    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    # Unless pandas is loaded, a type of its own, such as a period, passes for the integers that store it.
    extension = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode("utf-8", "replace")
    is_zoned = pa.types.is_timestamp(kind) and kind.tz and not is_time
    if extension or pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or is_zoned:
        raise InputError(f"{place}: column {shown(field.name)} has the type {extension or kind}. Save it as text.")


def as_text(array: pa.Array, name: str, decimal: str | None, place: Callable[[int], str]) -> SpanCells:
    """Keys as text, or weights if there is a `decimal` mark to write them with."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_null(kind):
        return spans_from([""], np.zeros(len(array), np.int64))
    if pa.types.is_integer(kind) or str(kind) == "string_view":
        return _of_strings(array.cast(pa.large_string()))
    if str(kind) in ("string", "large_string"):
        return _of_strings(array)
    digits = {pa.float16(): 11, pa.float32(): 24}.get(kind, 53)
    if pa.types.is_floating(kind):
        array = array.cast(pa.float64())
    elif pa.types.is_decimal(kind) and kind.bit_width < 128:
        array = array.cast(pa.decimal128(kind.precision, kind.scale))
    encoded = array.dictionary_encode(null_encoding="encode")
    values, indices = encoded.dictionary, values_of(encoded.indices, np.int32)
    if decimal and (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return spans_from([_weight_text(value, decimal) for value in values.to_pylist()], indices)
    if pa.types.is_timestamp(kind) and kind.unit == "ns":
        values = _microseconds(values, name, place)
    texts = []
    for index, value in enumerate(values):
        try:
            texts.append(key_text(_as_python(value, name), name, digits))
        except Unreadable as fault:
            raise fault.at(place(int((indices == index).argmax()))) from None
    return spans_from(texts, indices)


def as_time_text(array: pa.Array, name: str, place: Callable[[int], str]) -> SpanCells:
    """Times as text that reads as the same second."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_timestamp(array.type):
        seconds = values_of(array, f"datetime64[{array.type.unit}]").astype("datetime64[s]").view(np.int64)
        nulls = nulls_of(array)
    elif (numbers := as_numbers(array, whole=False)) is not None and array.type != pa.float32():
        seconds = np.floor(numbers.values).astype(np.int64) if numbers.values.dtype.kind == "f" else numbers.values
        nulls = numbers.nulls
    else:
        return as_text(array, name, "." if pa.types.is_decimal(array.type) else None, place)
    firsts = np.flatnonzero(np.diff(seconds, prepend=seconds[:1] - 1))
    indices = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(seconds)))
    # The point keeps eight digits from passing for a date.
    return spans_from([*(f"{each}.0" for each in seconds[firsts].tolist()), ""], np.where(nulls, len(firsts), indices))


def _as_python(value: pa.Scalar, name: str) -> object:
    try:
        return value.as_py()
    except (OverflowError, ValueError):
        cause = f"column {shown(name)} has a date or a time outside the years 1 to 9999, or finer than Python's."
        raise Unreadable(cause, "Save the column as text.") from None


def _weight_text(value: float | Decimal | None, decimal: str) -> str:
    if value is None or value != value:
        return ""
    # The shortest spelling of a large whole float is another integer.
    is_whole = abs(value) != float("inf") and value == int(value)
    return str(int(value)) if is_whole else str(value).replace(".", decimal)


def _microseconds(values: pa.Array, name: str, place: Callable[[int], str]) -> pa.Array:
    """Python's datetime has no nanoseconds, and pyarrow would import pandas for them."""
    import pyarrow as pa

    try:
        return values.cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        raise InputError(f"{place(0)}: column {shown(name)} has times of day. Save it as text.") from None
