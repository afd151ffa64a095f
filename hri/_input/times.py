"""Times as whole seconds since 1970 in UTC, and lengths of time."""

import datetime
import math
import numbers
import re
import time
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from hri import _kernel
from hri._input import frames
from hri._input.batches import as_column
from hri._input.columns import ArrayColumn, Column, RepeatedColumn, SpanColumn
from hri._input.keys import FILL_OR_SKIP, is_missing, missing_text
from hri._kernel.common import UNSURE_TIME
from hri._util.arrays import chunked
from hri._util.messages import BAD_VALUE, Fault, Numbering, Phrase, Setting, amend, brief, locate, warn
from hri._util.typing import Array, Int64s

DAY = 86_400
FIRST, LAST = -62_135_596_800, 253_402_300_799  # These are the ends of the years 1 to 9999.

# This is how many seconds a time may be ahead of the clock: True for any number, and False for the usual day.
Future: TypeAlias = bool | int

_EPOCH = datetime.datetime(1970, 1, 1)
_UNITS: dict[str, int | Fraction] = {"w": 7 * DAY, "d": DAY, "h": 3600, "m": 60, "s": 1, "ms": Fraction(1, 1000)}
_AMOUNT = r"(\d+(?:\.\d+)?) ?(ms|[wdhms])"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ISO_DATE = r"(?P<year>\d{4})(?P<dash>-?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)"
_LOG_DATE = rf"(?P<day>\d\d)/(?P<month>{'|'.join(_MONTHS)})/(?P<year>\d{{4}})"
_CLOCK = (
    r"(?P<hour>[01]\d|2[0-3])(?::?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:[Zz]|UTC|GMT|(?P<sign>[-+])(?P<hours_off>[01]\d|2[0-3])(?::?(?P<minutes_off>[0-5]\d))?)?"
)
_FORMS = [re.compile(rf"{_ISO_DATE}(?:[Tt ]{_CLOCK})?", re.ASCII), re.compile(rf"{_LOG_DATE}:{_CLOCK}", re.ASCII)]
NUMBER = re.compile(r"[-+]?\d{1,25}(\.\d{0,25})?([eE][-+]?\d\d?)?", re.ASCII)
_LIKE_A_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_HOW_TO_WRITE = "Write it in ISO 8601, such as 2026-01-31T09:30:00Z, or as seconds since 1970."
_TOO_FAR_AHEAD = "is too far in the future, and would push the other steps out."
_PERHAPS_MILLISECONDS = "The usual cause is milliseconds taken for seconds: divide those by 1,000."


def length_of(name: str, value: object) -> Fraction:
    """The seconds in a length of time, which must be above zero."""
    seconds = None
    if isinstance(value, str) and re.fullmatch(rf"( *{_AMOUNT})+ *", value, re.ASCII):
        seconds = sum((Fraction(amount) * _UNITS[unit] for amount, unit in re.findall(_AMOUNT, value)), Fraction())
    elif isinstance(value, str) and NUMBER.fullmatch(value):
        seconds = Fraction(value)
    elif isinstance(value, datetime.timedelta):
        seconds = Fraction(value // datetime.timedelta(microseconds=1), 10**6)
    elif isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] not in ("generic", "M", "Y") and not np.isnat(value):
            seconds = Fraction(value / np.timedelta64(1, "s"))
    elif isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        seconds = Fraction(float(value))
    if seconds is None or not 0 < seconds <= LAST - FIRST:
        cause = Phrase("{} must be a length of time, such as 30s, 5m, 1h or 1d, got {}.", Setting(name), brief(value))
        raise ValueError(Fault(cause))
    return seconds


def length_text(seconds: int) -> str:
    unit = next(unit for unit in "dhms" if seconds % _UNITS[unit] == 0)
    return f"{seconds // _UNITS[unit]}{unit}"


def time_text(seconds: int) -> str:
    return f"{np.datetime64(seconds, 's')}Z"


def _of_match(parts: dict[str, str]) -> Fraction:
    month = _MONTHS.index(parts["month"]) + 1 if parts["month"] in _MONTHS else int(parts["month"])
    days = (datetime.datetime(int(parts["year"]), month, int(parts["day"])) - _EPOCH).days
    second = min(59, int(parts["second"]))  # 60 is a leap second.
    clock = 3600 * int(parts["hour"]) + 60 * int(parts["minute"]) + second
    offset = (3600 * int(parts["hours_off"]) + 60 * int(parts["minutes_off"])) * (-1 if parts["sign"] == "-" else 1)
    return DAY * days + clock - offset + Fraction(f"0.{parts['fraction'][:25]}")


def _of_text(text: str) -> Fraction:
    if _LIKE_A_DATE.fullmatch(text):
        fix = f"Write {text[:4]}-{text[4:6]}-{text[6:]} for the date, or {text}.0 for the seconds."
        raise ValueError(Fault(f"{text!r} could be a date, or seconds since 1970.", fix))
    if NUMBER.fullmatch(text):
        return Fraction(text)
    for form in _FORMS:
        if match := form.fullmatch(text):
            with suppress(ValueError):  # There is no such day.
                return _of_match(match.groupdict("0"))
    raise ValueError(Fault(f"{brief(text)} is not a time.", _HOW_TO_WRITE))


def exact_seconds(value: object) -> Fraction:
    """One time, with its fraction of a second, or one of the `BAD_VALUE` errors."""
    if is_missing(value):
        raise ValueError(Fault(f"the time is missing ({missing_text(value)}).", FILL_OR_SKIP))
    if isinstance(value, str):
        return _of_text(value.strip())
    if isinstance(value, datetime.datetime):
        since = value.replace(tzinfo=None) - _EPOCH - (value.utcoffset() or datetime.timedelta())
        return DAY * since.days + since.seconds + Fraction(since.microseconds, 10**6)
    if isinstance(value, datetime.date):
        return Fraction(DAY * (value - _EPOCH.date()).days)
    if isinstance(value, np.datetime64):
        floor = value.astype("datetime64[s]")
        return int(floor.astype(np.int64)) + Fraction((value - floor) / np.timedelta64(1, "s"))
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError(Fault(f"{brief(value)} is not a time.", "Pass epoch seconds, a datetime or ISO 8601 text."))
    if not math.isfinite(value):
        raise ValueError(Fault(f"the time is {value}.", "Drop such rows."))
    if isinstance(value, np.float32 | np.float16) and abs(value) > 2 ** (np.finfo(value.dtype).nmant + 1):
        raise ValueError(
            Fault(f"the time {value} is a {value.dtype}, which has lost its last digits.", "Keep times in 64 bits.")
        )
    return Fraction(int(value)) if isinstance(value, numbers.Integral) else Fraction(float(value))


def check_future(future: object) -> Future:
    if not future or isinstance(future, bool | np.bool_) or (type(future) is int and future == 1):
        return bool(future)
    return math.ceil(length_of("future", future))


def future_of_sum(left: Future, right: Future) -> Future:
    """The more lenient of two, except that a length that was chosen wins over the usual one."""
    return True if left is True or right is True else max(left, right)


def latest(future: Future) -> int:
    """The latest time that a timeline takes now."""
    return LAST if future is True else int(time.time()) + (future or DAY)


def seconds_of(value: object, limit: int) -> int:
    """One time, rounded down. It may be no later than `limit`."""
    return checked_range(exact_seconds(value), value, limit)


def checked_range(exact: Fraction, value: object, limit: int) -> int:
    """The same, for the seconds that a `value` was found to stand for."""
    seconds = math.floor(exact)
    if not FIRST <= seconds <= LAST:
        raise ValueError(Fault(f"the time {brief(value)} is outside the years 1 to 9999.", _PERHAPS_MILLISECONDS))
    if seconds > limit:
        cause = f"the time {time_text(seconds)} {_TOO_FAR_AHEAD}"
        check = "Check the clock that gave it, and that it counts seconds and not milliseconds."
        fix = Phrase("{} If it is right, pass {}.", check, Setting("future", True))
        raise ValueError(Fault(cause, fix))
    return seconds


def is_too_far_ahead(fault: Fault) -> bool:
    return fault.cause.endswith(_TOO_FAR_AHEAD) if isinstance(fault.cause, str) else False


def as_times(values: Any) -> Column:
    """Wrap a batch of times. A column with a time zone would otherwise be read one Python object at a time."""
    library, kind = frames.library(values), getattr(values, "dtype", None) or getattr(values, "type", None)
    if library == "pandas" and getattr(kind, "tz", None):
        return ArrayColumn(np.asarray(values.to_numpy(f"datetime64[{getattr(kind, 'unit', 'ns')}]")))
    if library and (getattr(kind, "tz", None) or getattr(kind, "time_zone", None)):
        return ArrayColumn(np.asarray(values))
    return as_column(values)


def _of_array(values: Array) -> Int64s | None:
    if values.dtype.kind == "M":
        return values.astype("datetime64[s]", copy=False).view(np.int64)  # NaT becomes `UNSURE_TIME`.
    if values.dtype.kind == "i":
        return values.astype(np.int64, copy=False)
    if (values.dtype.kind == "u" or values.dtype == np.float64) and 0 <= values.min() <= values.max() <= LAST:
        return values.astype(np.int64)
    return None


def _at_once(column: Column) -> Int64s:
    """The seconds of as many times as need no look at each, and `UNSURE_TIME` for the others. None is checked yet."""
    if isinstance(column, SpanColumn):
        return _kernel.seconds_of_spans(column.data, column.starts, column.ends)
    is_array = isinstance(column, ArrayColumn) and not np.ma.is_masked(column.values)
    if isinstance(column, ArrayColumn) and is_array and (seconds := _of_array(np.asarray(column.values))) is not None:
        return seconds
    return np.concatenate([_of_objects(column.take(rows).items()) for rows in chunked(len(column))])


def _of_objects(items: list[Any]) -> Int64s:
    kinds, seconds = set(map(type, items)), None
    if kinds <= {int, float}:
        with suppress(OverflowError):
            seconds = _of_array(np.array(items, np.float64))
    elif kinds == {str} and all(map(str.isascii, items)):
        bounds = np.cumsum([0, *map(len, items)], dtype=np.int64)
        seconds = _kernel.seconds_of_spans(_kernel.padded_utf8(items), bounds[:-1], bounds[1:])
    return np.full(len(items), UNSURE_TIME, np.int64) if seconds is None else seconds


def _look_like_dates(seconds: Int64s) -> bool:
    """Whether these are all numbers such as 20260131, which is what a reader of CSV makes of such dates."""
    if not len(seconds) or not 19_000_101 <= seconds[0] <= 20_991_231:
        return False
    return all(_LIKE_A_DATE.fullmatch(str(number)) for number in np.unique(seconds).tolist())


def read_times(column: Column, limit: int) -> tuple[Int64s, list[Exception]]:
    """Each row's seconds, or one for all if it is broadcast, and an error with its row for each that is refused."""
    if not len(column):
        return np.zeros(0, np.int64), []
    if isinstance(column, RepeatedColumn):
        return np.array([seconds_of(column.value, limit)], np.int64), []
    seconds = _at_once(column)
    errors: list[Exception] = []
    if seconds.min() >= FIRST and seconds.max() <= limit:
        return seconds, []
    rows, seconds = np.flatnonzero((seconds < FIRST) | (seconds > limit)), seconds.copy()
    last_text, found = None, 0
    for row, value in zip(rows.tolist(), column.take(rows).items(), strict=True):
        try:
            if type(value) is not str or value != last_text:
                found, last_text = seconds_of(value, limit), value if type(value) is str else None
            seconds[row] = found
        except BAD_VALUE as error:
            amend(error, row=row)
            errors.append(error.with_traceback(None))
    return seconds, errors


def checked_seconds(column: Column, future: Future, numbering: Numbering) -> Int64s:
    """A call's `time` argument, or an error that says where the first bad one stood."""
    try:
        seconds, errors = read_times(column, latest(future))
        if errors:
            raise errors[0]
    except BAD_VALUE as error:
        locate(error, "time", numbering)
        raise
    if _look_like_dates(seconds):
        warn(f"times such as {seconds[0]} look like dates, and are taken as seconds since 1970. Convert them to dates.")
    return seconds
