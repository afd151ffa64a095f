"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hri.readers.report import Unreadable, missing_flag

# Beside "." and ",", two decimal marks for columns that have not shown theirs.
PLAIN = "a point, with no commas beside it"
EITHER = "whichever makes a number of the value"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?:[ \xa0\u202f\u2009'’]\d{{3}})+)"
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    return re.compile(rf"([-+−]?)(?=[{mark}]?\d)(\d*|{grouped})(?:[{mark}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")


def _readings(text: str) -> dict[str, str]:
    """The number in Python's spelling, for each decimal mark under which the text is one."""
    found = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            sign, whole, fraction, exponent = match.groups("")
            found[mark] = f"{sign.replace('−', '-')}{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}"
    return found


def decimal_mark(sample: Iterable[str], delimiter: str) -> str:
    """Settle a column's decimal mark from its first rows, so that every part of the file agrees on it."""
    integers = doubtful = False
    for text in dict.fromkeys(map(str.strip, sample)):
        readings = _readings(text)
        if len(readings) == 1:
            return next(iter(readings))
        integers |= text.isdigit()
        doubtful |= len(set(readings.values())) == 2
    # Semicolons, or 987 beside 1.234, suggest a place where a point separates thousands.
    return EITHER if delimiter == ";" or (delimiter != "," and integers and doubtful) else PLAIN


def parse_weights(texts: list[str], mark: str, whole: bool) -> tuple[NDArray[Any], dict[str, str]]:
    """The numbers, as int64 if that holds them all, and what is wrong with each text that is refused."""
    if (plain := _parse_plain(texts, mark, whole)) is not None:
        return plain, {}
    numbers: dict[str, float] = dict.fromkeys(texts, 0)
    faults = {}
    for text in numbers:
        try:
            numbers[text] = _parse(text, mark, whole)
        except Unreadable as fault:
            faults[text] = str(fault)
    exact = all(isinstance(number, int) for number in numbers.values())
    return np.array(list(map(numbers.__getitem__, texts)), np.int64 if exact else np.float64), faults


def _parse_plain(texts: list[str], mark: str, whole: bool) -> NDArray[Any] | None:
    """A short cut for what programs write. It gives up wherever `_parse` might disagree."""
    joined = "".join(texts)
    if _NOT_PLAIN.search(joined) or ("." in joined and mark not in (".", PLAIN)):
        return None
    try:
        numbers = np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        return None
    if np.abs(numbers).max() >= 2**53:
        return None
    integers = numbers.astype(np.int64)
    if (integers == numbers).all():
        return integers
    return None if whole else numbers


def _parse(text: str, mark: str, whole: bool) -> float:
    spelled = _spell(text, mark)
    number = float(spelled)
    if not math.isfinite(number):
        raise Unreadable(f"is too large for a weight. Pass {missing_flag(text)} to skip such rows.")
    exact = number if abs(number) < 2**53 else Decimal(spelled)
    if exact == int(exact) and -(2**63) <= exact < 2**63:
        return int(exact)
    if whole:
        problem = "is too large for an integer sketch" if exact == int(exact) else "is not a whole number"
        raise Unreadable(f"{problem}. Pass --dtype float64 to count such weights.")
    return number


def _spell(text: str, mark: str) -> str:
    readings = _readings(text)
    if not readings:
        raise Unreadable(f"is not a number. Pass {missing_flag(text)} to skip such rows.")
    if mark in readings:
        return readings[mark]
    if mark == PLAIN and "." in readings and "," not in text:
        return readings["."]
    if mark == EITHER and len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark in _PATTERNS:
        raise Unreadable(
            f"is not a number with this column's decimal mark, {mark!r}. "
            "Write the whole column one way, and name its mark with --decimal."
        )
    problem = "can be read two ways" if len(readings) == 2 else "is unlike the column's first numbers"
    raise Unreadable(f"{problem}. Pass --decimal . or --decimal , to name the decimal mark.")
