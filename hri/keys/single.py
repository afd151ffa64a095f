"""One key: its code, and the plain form in which results show it."""

import datetime
from typing import Any

import mmh3
import numpy as np
import xxhash

from hri._kernel.combined import Combined
from hri._kernel.scalar import GOLDEN, MASK, Array, Hasher, code_of_bytes, mix, utf8
from hri.checks import brief


def _murmur3(data: bytes) -> int:
    return mmh3.mmh3_x64_128_utupledigest(data, 0)[0]


HASHERS: dict[str, Hasher] = {"xxh3": xxhash.xxh3_64_intdigest, "murmur3": _murmur3}


Numbering = int | Array  # For messages: the caller's number of a batch's first row, or of every row.


def row_number(numbering: Numbering, row: int) -> int:
    return numbering + row if isinstance(numbering, int) else int(numbering[row])


class BadKey(Exception):
    """A value that is no key, on its way to a caller that can say where it stood."""

    def __init__(self, reason: str, kind: type[Exception] = ValueError, row: int | None = None) -> None:
        self.reason, self.kind, self.row = reason, kind, row

    def at(self, place: str, numbering: Numbering = 0) -> Exception:
        """The error for the user."""
        row = "" if self.row is None else f", row {row_number(numbering, self.row)}"
        return self.kind(f"{place}{row}: {self.reason}")


def is_missing(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(is_missing, value))
    if isinstance(value, float | np.floating | np.datetime64 | datetime.datetime):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "MaskedConstant")


def missing_text(value: Any) -> str:
    return "NaN" if isinstance(value, float | np.floating) else str(value)


def float_limit(kind: Any) -> int:
    """From here up, a float of this type may stand for more than one integer."""
    return 2 ** min(53, int(np.finfo(kind).nmant) + 1)


def _date_text(key: datetime.date | np.datetime64) -> str:
    if isinstance(key, np.datetime64):
        if key == key.astype("datetime64[D]"):
            return str(key.astype("datetime64[D]"))
    elif not isinstance(key, datetime.datetime):
        return key.isoformat()
    elif key.tzinfo is None and key.time() == datetime.time() and not getattr(key, "nanosecond", 0):
        return key.date().isoformat()
    raise BadKey(
        f"{brief(key)} has a time of day or a time zone, so it has no one spelling. "
        "Pass its date, or format it as text."
    )


def code_of(key: Any, hasher: Hasher) -> int:
    """The code of one key."""
    if isinstance(key, str | bytes):
        return code_of_bytes(utf8(key) if isinstance(key, str) else bytes(key), hasher)
    if isinstance(key, int | np.integer | np.bool_) and not isinstance(key, np.timedelta64):
        number = int(key)
        return number & MASK if -(2**63) <= number <= MASK else hasher(b"%d" % number)
    if isinstance(key, tuple) and key:
        code = len(key)
        for part in key:
            code = mix((code + GOLDEN) & MASK) ^ code_of(part, hasher)
        return code
    if is_missing(key):
        raise BadKey(
            f"{missing_text(key)} is a missing value, not a key. "
            "Fill or drop such rows, or pass missing='skip' to add_table."
        )
    if isinstance(key, float | np.floating):
        if not float(key).is_integer() or int(key) != key:
            raise BadKey(f"{key} is not a whole number, so it is not a key. Round it, or format it as text.")
        if abs(int(key)) >= float_limit(type(key) if isinstance(key, np.floating) else float):
            raise BadKey(f"the float {key} may have lost digits. Read such keys as integers or as text.")
        return int(key) & MASK
    if isinstance(key, datetime.date | np.datetime64):
        return hasher(_date_text(key).encode())
    raise BadKey(
        f"{brief(key)} ({type(key).__name__}) is not a key. "
        "Use a string, bytes, an integer, a date, or combine(...) of those.",
        TypeError,
    )


def plain(key: Any) -> Any:
    """A valid key as built-in Python values, with the same code."""
    if type(key) in (str, int):
        return key
    if isinstance(key, tuple):
        return Combined(map(plain, key))
    if isinstance(key, datetime.date | np.datetime64):
        day = np.datetime64(_date_text(key)).item()
        return day if isinstance(day, datetime.date) else _date_text(key)
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, bool | np.bool_):
        return bool(key)
    if isinstance(key, float | np.floating):
        return float(key)
    return bytes(key) if isinstance(key, bytes) else int(key)
