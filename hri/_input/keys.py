"""One key: its 64-bit code, the plain form in which results show it, and its form in JSON."""

import datetime
import re
import sys
from dataclasses import dataclass
from typing import SupportsInt, TypeAlias, cast

import numpy as np

from hri._kernel.hashes import GOLDEN, MASK, HashBytes, code_of_bytes, mix, murmur3, utf8, xxh3
from hri._util.messages import Fault, brief
from hri._util.typing import DType, PlainKey
from hri.combined import Combined

FILL_OR_SKIP = "Fill or drop such rows, or pass missing='skip' to add_table."
Json: TypeAlias = "str | int | float | list[Json] | dict[str, str]"
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Coder:
    """The rules that give a key its code, with one of the hashes for text."""

    name: str
    hash_bytes: HashBytes
    mixes_nested: bool = True  # It is False only under the old rule of `_compat/key_rule.py`.

    def code(self, key: object) -> int:
        """The code of one key, or one of the `BAD_VALUE` errors."""
        if isinstance(key, str):
            return code_of_bytes(utf8(key), self.hash_bytes)
        if isinstance(key, bytes):
            return code_of_bytes(bytes(key), self.hash_bytes)
        if isinstance(key, int | np.integer | np.bool_) and not isinstance(key, np.timedelta64):
            number = int(key)
            return number & MASK if -(2**63) <= number <= MASK else self.hash_bytes(b"%d" % number)
        if isinstance(key, tuple) and key:
            return self._combined_code(key)
        if is_missing(key):
            raise ValueError(Fault(f"{missing_text(key)} is a missing value, not a key.", FILL_OR_SKIP))
        if isinstance(key, float | np.floating):
            return _integer_of(key) & MASK
        if isinstance(key, datetime.date | np.datetime64):
            return self.hash_bytes(_date_text(key).encode())
        if is_uuid(key):
            return self.hash_bytes(str(key).encode())
        raise TypeError(
            Fault(
                f"{brief(key)} ({type(key).__name__}) is not a key.",
                "Use a string, bytes, an integer, a date, or combine(...) of those.",
            )
        )

    def _combined_code(self, parts: tuple[object, ...]) -> int:
        # Mixing what came before each part makes the order matter, and the start keeps lengths apart.
        code = len(parts)
        *earlier, last = parts
        for part in earlier:
            code = mix((code + GOLDEN) & MASK) ^ self.code(part)
        last_code = self.code(last)
        if self.mixes_nested and isinstance(last, tuple):  # Its own earlier parts could otherwise cancel ours.
            last_code = mix(last_code)
        return mix((code + GOLDEN) & MASK) ^ last_code


XXH3 = Coder("xxh3", xxh3)
CODERS = {coder.name: coder for coder in (XXH3, Coder("murmur3", murmur3))}


def is_missing(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(is_missing, value))
    if isinstance(value, float | np.floating | np.datetime64 | datetime.datetime):
        return bool(value != value)  # Only NaN and NaT differ from themselves.
    return value is None or type(value).__name__ in ("NAType", "MaskedConstant")


def is_uuid(value: object) -> bool:
    """The module is slow to import, and until someone has done so there is no UUID."""
    return isinstance(value, getattr(sys.modules.get("uuid"), "UUID", ()))


def missing_text(value: object) -> str:
    return "NaN" if isinstance(value, float | np.floating) else str(value)


def float_limit(dtype: DType) -> int:
    """From here up, a float of this type may stand for more than one integer."""
    return 2 ** min(53, int(np.finfo(dtype).nmant) + 1)


def _integer_of(key: "float | np.floating") -> int:
    if not float(key).is_integer() or int(key) != key:
        raise ValueError(Fault(f"{key} is not a whole number, so it is not a key.", "Round it, or format it as text."))
    if abs(int(key)) >= float_limit(np.asarray(key).dtype):
        raise ValueError(Fault(f"the float {key} may have lost digits.", "Read such keys as integers or as text."))
    return int(key)


def _date_text(key: datetime.date | np.datetime64) -> str:
    if isinstance(key, np.datetime64):
        if key == key.astype("datetime64[D]"):
            return str(key.astype("datetime64[D]"))
    elif not isinstance(key, datetime.datetime):
        return key.isoformat()
    elif key.tzinfo is None and key.time() == datetime.time() and not getattr(key, "nanosecond", 0):
        return key.date().isoformat()
    raise ValueError(
        Fault(
            f"{brief(key)} has a time of day or a time zone, so it has no one spelling.",
            "Pass its date, or format it as text.",
        )
    )


def plain(key: object) -> PlainKey:
    """A valid key as built-in Python values, with the same code."""
    if type(key) is str or type(key) is int:
        return key
    if isinstance(key, tuple):
        return Combined(map(plain, key))
    if isinstance(key, datetime.date | np.datetime64):
        day = np.datetime64(_date_text(key)).item()
        return day if isinstance(day, datetime.date) else _date_text(key)  # Python has no year past 9999.
    if isinstance(key, str):
        return str.__str__(key)  # An enum's own str() would give its name.
    if isinstance(key, bool | np.bool_):
        return bool(key)
    if isinstance(key, float | np.floating):
        return float(key)
    if isinstance(key, bytes):
        return bytes(key)
    if is_uuid(key):
        return str(key)
    return int(cast(SupportsInt, key))


def key_to_json(key: PlainKey) -> Json:
    """Write a key that is in its plain form, such that it comes back with its type and its code."""
    if type(key) is str and key.isascii():
        return key
    if isinstance(key, str):
        # JSON would join two lone surrogates into one character, which is another key.
        return {"utf8": utf8(key).hex()} if _SURROGATE.search(key) else key
    if isinstance(key, tuple):
        return [key_to_json(part) for part in key]
    if isinstance(key, bytes):
        return {"bytes": key.hex()}
    if isinstance(key, datetime.date):
        return {"date": key.isoformat()}
    return key if abs(key) < 2**53 else {"integer": str(key)}


def key_from_json(value: object) -> PlainKey:
    match value:
        case str() | int() | float():
            return value
        case list():
            return Combined(map(key_from_json, value))
        case {"utf8": digits}:
            return bytes.fromhex(digits).decode("utf-8", "surrogatepass")
        case {"bytes": digits}:
            return bytes.fromhex(digits)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"integer": text}:
            return int(text)
    raise ValueError(f"{value!r} does not spell a key")
