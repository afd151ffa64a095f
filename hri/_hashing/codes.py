"""One key: its 64-bit code, and the plain form in which results show it."""

import datetime
from dataclasses import dataclass
from typing import SupportsInt, cast

import numpy as np

from hri._kernel.combined import Combined
from hri._kernel.dtypes import DType
from hri._kernel.mixing import GOLDEN, MASK, HashBytes, code_of_bytes, mix, utf8
from hri._kernel.text_hashes import murmur3, xxh3
from hri._util.problems import BadValue, MissingValue, brief
from hri._util.types import PlainKey

# Under the first rule, a combined last part went into a key's code unmixed, so that `(q, (q, x))` had the code of
# `x`. Only what was saved in format 1 has it.
OLD_KEY_RULE, KEY_RULE = 1, 2


@dataclass(frozen=True)
class Coder:
    """The rules that give a key its code, with one of the hashes for text."""

    name: str
    hash_bytes: HashBytes
    mixes_nested: bool = True

    def code(self, key: object) -> int:
        """The code of one key, or `BadValue` if it is none."""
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
            raise MissingValue(f"{missing_text(key)} is a missing value, not a key.")
        if isinstance(key, float | np.floating):
            return _whole_number(key) & MASK
        if isinstance(key, datetime.date | np.datetime64):
            return self.hash_bytes(_date_text(key).encode())
        raise BadValue(
            f"{brief(key)} ({type(key).__name__}) is not a key.",
            "Use a string, bytes, an integer, a date, or combine(...) of those.",
            TypeError,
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


def missing_text(value: object) -> str:
    return "NaN" if isinstance(value, float | np.floating) else str(value)


def float_limit(dtype: DType) -> int:
    """From here up, a float of this type may stand for more than one integer."""
    return 2 ** min(53, int(np.finfo(dtype).nmant) + 1)


def _whole_number(key: "float | np.floating") -> int:
    if not float(key).is_integer() or int(key) != key:
        raise BadValue(f"{key} is not a whole number, so it is not a key.", "Round it, or format it as text.")
    if abs(int(key)) >= float_limit(np.asarray(key).dtype):
        raise BadValue(f"the float {key} may have lost digits.", "Read such keys as integers or as text.")
    return int(key)


def _date_text(key: datetime.date | np.datetime64) -> str:
    if isinstance(key, np.datetime64):
        if key == key.astype("datetime64[D]"):
            return str(key.astype("datetime64[D]"))
    elif not isinstance(key, datetime.datetime):
        return key.isoformat()
    elif key.tzinfo is None and key.time() == datetime.time() and not getattr(key, "nanosecond", 0):
        return key.date().isoformat()
    raise BadValue(
        f"{brief(key)} has a time of day or a time zone, so it has no one spelling.",
        "Pass its date, or format it as text.",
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
    return int(cast(SupportsInt, key))
