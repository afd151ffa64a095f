"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import SpanColumn
from hri._readers.report import InputError, skip_advice
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Array, Bools

Parsed: TypeAlias = tuple[Array, dict[str, Fault]]  # These are weights, and what is wrong with each refused text.

USE_FLOATS = Phrase("Pass {} to count such weights.", Setting("dtype", "float64"))

# Beside "." and ",", there are two decimal marks for columns that have not shown theirs.
PLAIN = "a point, with no commas beside it"
EITHER = "whichever makes a number of the value"


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    """A number with this decimal mark. Its groups are the sign, the whole part, the fraction and the exponent."""
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+"
    in_spaced_thousands = r"[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+"
    in_lakhs = rf"[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}"
    whole = rf"\d*|{in_thousands}|{in_spaced_thousands}|{in_lakhs}"
    has_a_digit = rf"(?=[{mark}]?\d)"
    return re.compile(rf"([-+−]?){has_a_digit}({whole})(?:[{mark}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")


def _readings(text: str) -> dict[str, str]:
    """The number as Python writes it, for each decimal mark under which the text is one."""
    found = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            sign, whole, fraction, exponent = match.groups("")
            found[mark] = f"{sign.replace('−', '-')}{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}"
    return found


def decimal_mark(sample: Iterable[str], delimiter: str) -> str:
    """Settle a column's decimal mark from its first rows, so that every part of the file agrees on it."""
    has_integers = has_two_readings = False
    for text in dict.fromkeys(map(str.strip, sample)):
        if text.isdigit():
            has_integers = True
            continue
        readings = _readings(text)
        if len(readings) == 1:
            return next(iter(readings))
        has_two_readings |= len(set(readings.values())) == 2
    # Semicolons, or 987 beside 1.234, suggest a place where a point separates thousands.
    return EITHER if delimiter == ";" or (delimiter != "," and has_integers and has_two_readings) else PLAIN


def parse_weights(texts: list[str], mark: str, integral: bool) -> Parsed:
    """The numbers, as int64 if that holds them all, and what is wrong with each text that is refused."""
    if (plain := _parse_plain(texts, mark, integral)) is not None:
        return plain, {}
    numbers: dict[str, float] = dict.fromkeys(texts, 0)
    faults = {}
    for text in numbers:
        try:
            numbers[text] = _parse(text, mark, integral)
        except InputError as error:
            faults[text] = error.fault
    exact = all(isinstance(number, int) for number in numbers.values())
    return np.array(list(map(numbers.__getitem__, texts)), np.int64 if exact else np.float64), faults


def _parse_plain(texts: list[str], mark: str, integral: bool) -> Array | None:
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
    weights = as_integers_if_whole(numbers)
    return None if integral and weights.dtype.kind == "f" else weights


def _parse(text: str, mark: str, integral: bool) -> float:
    literal = _literal(text, mark)
    number = float(literal)
    if not math.isfinite(number):
        raise InputError("is too large for a weight.", skip_advice(text))
    exact = number if abs(number) < 2**53 else Decimal(literal)
    if exact == int(exact) and -(2**63) <= exact < 2**63:
        return int(exact)
    if integral:
        problem = "is too large for an integer sketch" if exact == int(exact) else "is not a whole number"
        raise InputError(f"{problem}.", USE_FLOATS)
    return number


def _literal(text: str, mark: str) -> str:
    readings = _readings(text)
    if not readings:
        raise InputError("is not a number.", skip_advice(text))
    if mark in readings:
        return readings[mark]
    if mark == PLAIN and "." in readings and "," not in text:
        return readings["."]
    if mark == EITHER and len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark in _PATTERNS:
        raise InputError(
            f"is not a number with this column's decimal mark, {mark!r}.",
            Phrase("Write the whole column one way, and name its mark with {}.", Setting("decimal")),
        )
    problem = "can be read two ways" if len(readings) == 2 else "is unlike the column's first numbers"
    fix = Phrase("Pass {} or {} to name the decimal mark.", Setting("decimal", "."), Setting("decimal", ","))
    raise InputError(f"{problem}.", fix)


def as_integers_if_whole(numbers: Array) -> Array:
    """The same numbers, as int64 if none has a fraction. They must be below 2⁶³ in size."""
    integers = numbers.astype(np.int64)
    return integers if (integers == numbers).all() else numbers


def parse_spans(column: SpanColumn, gaps: Bools, mark: str, integral: bool) -> Parsed:
    """Do what `parse_weights` does, and go to Python only for the cells that the kernel is not sure of."""
    # A fraction in an integer sketch goes the slow way, to get its error.
    plain_mark = -1 if integral else {".": ord("."), PLAIN: ord("."), ",": ord(",")}.get(mark, -1)
    numbers = _kernel.numbers_of_spans(column.data, column.starts, column.ends, plain_mark)
    numbers[gaps] = 0
    unusual = np.flatnonzero(np.isnan(numbers))
    numbers[unusual] = 0
    weights = as_integers_if_whole(numbers)
    if not len(unusual):
        return weights, {}
    others, refused = parse_weights(list(column.take(unusual)), mark, integral)
    weights = weights.astype(np.result_type(weights, others))
    weights[unusual] = others
    return weights, refused
