"""A typed Arrow column as the cells that a text file of the same table would hold."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING

from hri._readers import arrow
from hri._readers.cells import TextColumn, key_text
from hri._readers.report import InputError, Unreadable, shown

if TYPE_CHECKING:
    import pyarrow as pa


def as_text(array: pa.Array, name: str, decimal: str | None, place: Callable[[int], str]) -> TextColumn:
    """Keys as text, or weights if there is a `decimal` mark to write them with."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_null(kind):
        return TextColumn([""] * len(array))
    timed = pa.types.is_timestamp(kind)
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or (timed and kind.tz):
        raise InputError(f"{place(0)}: column {shown(name)} has the type {kind}. Save it as text.")
    digits = {pa.float16(): 11, pa.float32(): 24}.get(kind, 53)
    if pa.types.is_floating(kind):
        array = array.cast(pa.float64())
    values, indices = arrow.distinct(array)
    if pa.types.is_integer(kind):
        return TextColumn([text or "" for text in values.cast(pa.string()).to_pylist()], indices, as_arrow=True)
    if decimal and (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return TextColumn([_weight_text(value, decimal) for value in values.to_pylist()], indices, as_arrow=True)
    if timed and kind.unit == "ns":
        values = _microseconds(values, name, place)
    texts = []
    for index, value in enumerate(values.to_pylist()):
        try:
            texts.append(key_text(value, name, digits))
        except Unreadable as fault:
            raise fault.at(place(int((indices == index).argmax()))) from None
    return TextColumn(texts, indices, as_arrow=True)


def _weight_text(value: float | Decimal | None, decimal: str) -> str:
    if value is None or value != value:
        return ""
    # The shortest spelling of a large whole float is another integer.
    return str(int(value)) if value % 1 == 0 else str(value).replace(".", decimal)


def _microseconds(values: pa.Array, name: str, place: Callable[[int], str]) -> pa.Array:
    """Python's datetime has no nanoseconds, and pyarrow would import pandas for them."""
    import pyarrow as pa

    try:
        return values.cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        raise InputError(f"{place(0)}: column {shown(name)} has times of day. Save it as text.") from None
