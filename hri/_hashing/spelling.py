"""Keys in JSON, such that each comes back with its type and its code."""

import datetime
import re
from typing import TypeAlias

from hri._kernel.combined import Combined
from hri._kernel.mixing import utf8
from hri._util.types import PlainKey

Json: TypeAlias = "str | int | float | list[Json] | dict[str, str]"

_SURROGATE = re.compile("[\ud800-\udfff]")


def to_json(key: PlainKey) -> Json:
    if type(key) is str and key.isascii():
        return key
    """Spell a key that is in its plain form."""
    if isinstance(key, str):
        # JSON would join two lone surrogates into one character, which is another key.
        return {"utf8": utf8(key).hex()} if _SURROGATE.search(key) else key
    if isinstance(key, tuple):
        return [to_json(part) for part in key]
    if isinstance(key, bytes):
        return {"bytes": key.hex()}
    if isinstance(key, datetime.date):
        return {"date": key.isoformat()}
    return key if abs(key) < 2**53 else {"integer": str(key)}


def from_json(value: object) -> PlainKey:
    match value:
        case str() | int() | float():
            return value
        case list():
            return Combined(map(from_json, value))
        case {"utf8": digits}:
            return bytes.fromhex(digits).decode("utf-8", "surrogatepass")
        case {"bytes": digits}:
            return bytes.fromhex(digits)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"integer": text}:
            return int(text)
    raise ValueError(f"{value!r} does not spell a key")
