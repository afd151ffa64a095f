"""A file's column of times: the formats that `time_format` names, and which of them to suggest."""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hri import _kernel
from hri._input import times
from hri._input.columns import SpanColumn
from hri._util import checks
from hri._util.messages import BAD_VALUE, Fault, Phrase, Setting, brief, fault_in, joined
from hri._util.typing import Int64s

_FINER_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_SHORTHANDS = {"%T": "%H:%M:%S", "%F": "%Y-%m-%d", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d", "%h": "%b"}
_DIRECTIVE = re.compile("%.?", re.DOTALL)
_KNOWN = "aAwdbBmyYHIpMSfzZjUWcxXGuV%"
_FOR_THE_KERNEL = re.compile(r"(?:%[YymbdaHIpMSzZ]|%f(?!%[^z])|[!-$&-/:-~]| (?! ))+")
_DIGITS_PAST_MICROSECONDS = re.compile(r"(?<=[.,]\d{6})\d{1,3}(?!\d)", re.ASCII)
_SMALL = range(1000, 10**8)  # These seconds end in 1973. Fewer are more likely to be counted from the start of a run.
_USUAL = range(10**8, 2**32)


def _refusal(text: str, cause: str, fix: Phrase | str) -> ValueError:
    return ValueError(Fault(Phrase("{} {}.", Setting("time_format", text), cause), fix))


def _checked_pattern(text: str, year: int | None) -> str:
    """The pattern without shorthands, if it can tell a time."""
    pattern = _DIRECTIVE.sub(lambda match: _SHORTHANDS.get(match[0], match[0]), text)
    letters = [each[1:] for each in _DIRECTIVE.findall(pattern) if each != "%%"]
    if not letters or "s" in letters:
        raise _refusal(
            text, "is no unit and no strptime pattern", "Give s, ms, us or ns, or a pattern such as %Y/%m/%d."
        )
    for letter in letters:
        if not letter or letter not in _KNOWN:
            raise _refusal(text, f"has the unknown directive %{letter}", "See the table of Python's strptime.")
        if letters.count(letter) > 1:
            raise _refusal(text, f"has %{letter} twice", "%m is the month, and %M the minute.")
    if ("I" in letters) != ("p" in letters):
        raise _refusal(text, "cannot tell the morning from the evening", "Use %H, or else both %I and %p.")
    if set(letters).isdisjoint("mbBjUWVcx"):
        raise _refusal(text, "has no date", "If that is in another column, join the two, as in date+time.")
    has_year = not set(letters).isdisjoint("yYGcx")
    if year is None and not has_year:
        raise _refusal(text, "has no year", Phrase("Give it, as in {}.", Setting("year", datetime.date.today().year)))
    if year is not None and has_year:
        raise _refusal(text, "has its own year", Phrase("Leave out {}.", Setting("year")))
    return pattern


@dataclass(frozen=True)
class TimeFormat:
    """How times are written: in a `unit`, in a `pattern`, or with neither in the forms that need no option."""

    unit: str | None = None
    pattern: str | None = None
    year: int | None = None

    @classmethod
    def of(cls, text: str | None, year: int | None) -> "TimeFormat":
        if text is None or text in _FINER_DIGITS:
            if year is not None:
                raise ValueError(Fault(Phrase("{} is for a {} with no year.", Setting("year"), Setting("time_format"))))
            return cls(unit=text)
        year = None if year is None else checks.integer("year", year, 1, 9999)
        return cls(pattern=_checked_pattern(text, year), year=year)

    def read(self, column: SpanColumn, limit: int) -> tuple[Int64s, dict[int, Fault]]:
        """Each row's seconds, and what is wrong with those that are refused."""
        seconds = self._at_once(column)
        faults: dict[int, Fault] = {}
        if len(seconds) and (seconds.min() < times.FIRST or seconds.max() > limit):
            rows, last_text = np.flatnonzero((seconds < times.FIRST) | (seconds > limit)), None
            for row, text in zip(rows.tolist(), column.take(rows), strict=True):
                if text != last_text:
                    last_text, found = text, self._one(text, limit)
                if isinstance(found, Fault):
                    faults[row] = found
                else:
                    seconds[row] = found
        return seconds, faults

    def _at_once(self, column: SpanColumn) -> Int64s:
        spans = column.data, column.starts, column.ends
        if self.unit:
            return _kernel.seconds_by_unit(*spans, _FINER_DIGITS[self.unit])
        if self.pattern:
            pattern = self.pattern.encode() if _FOR_THE_KERNEL.fullmatch(self.pattern) else b"%?"  # That fits nothing.
            return _kernel.seconds_by_pattern(*spans, pattern, self.year or 0)
        return _kernel.seconds_of_spans(*spans)

    def _one(self, text: str, limit: int) -> int | Fault:
        try:
            return times.checked_range(self._exact(text), text, limit)
        except BAD_VALUE as error:
            return fault_in(error)

    def _exact(self, text: str) -> Fraction:
        if self.unit:
            if not times.NUMBER.fullmatch(text):
                raise ValueError(Fault(Phrase("{} is no number, as {} needs.", brief(text), self._as_setting())))
            return Fraction(text) / 10 ** _FINER_DIGITS[self.unit]
        if self.pattern is None:
            return times.exact_seconds(text)
        pattern, dated = (self.pattern, text) if self.year is None else (f"%Y|{self.pattern}", f"{self.year:04}|{text}")
        # Python would take the name of this machine's zone too, and then ignore it.
        for zone in ("UTC", "GMT") if "%Z" in pattern else ("",):
            for each in dict.fromkeys([dated, _DIGITS_PAST_MICROSECONDS.sub("", dated)]):
                with suppress(ValueError, re.error):
                    return times.exact_seconds(datetime.datetime.strptime(each, pattern.replace("%Z", zone)))
        raise ValueError(Fault(Phrase("{} does not fit {}.", brief(text), self._as_setting())))

    def _as_setting(self) -> Setting:
        return Setting("time_format", self.unit or self.pattern)

    def explained(self, fault: Fault, text: str) -> Fault:
        """The fault of a time, with a format that would read it. Finding one takes too long to do for every row."""
        if fitting := [each for each in _formats_that_fit(text) if each != self]:
            fix = Phrase(f"It fits {' or '.join(['{}'] * len(fitting))}", *(each._as_setting() for each in fitting))
            year = Phrase("with {}.", Setting("year", fitting[0].year))
            fix = joined(fix, year) if fitting[0].year else Phrase(fix.template + ".", *fix.terms)
            return fault.but(fix=fix)
        if times.is_too_far_ahead(fault):
            return fault
        if re.search(_OTHER_ZONE, text):
            template = "%Z reads only UTC and GMT. Write another zone's name in {}, and its clock is read as UTC."
            return fault.but(fix=Phrase(template, Setting("time_format")))
        if self.unit or self.pattern:
            return fault.but(fix="Check the format against that value.")
        template = "Give its unit or its strptime pattern with {}, or write it in ISO 8601."
        return fault.but(fix=Phrase(template, Setting("time_format")))

    def first_doubtful(self, seconds: Int64s, column: SpanColumn) -> tuple[int, Fault] | None:
        """The first number that is unlikely to be a time in this unit, and why."""
        if self.pattern or self.unit == "s" or not len(seconds) or seconds.min() >= _SMALL.stop:
            return None
        rows = np.flatnonzero((seconds >= (1 if self.unit else _SMALL.start)) & (seconds < _SMALL.stop))[:1]
        text = "".join(column.take(rows))
        if not times.NUMBER.fullmatch(text):
            return None
        row = int(rows[0])
        moment = times.time_text(int(seconds[row]))
        cause = f"{brief(text)} is read as {self.unit or 'seconds'} since 1970, which is {moment}."
        if self.unit:
            return (row, self.explained(Fault(cause), text)) if next(_formats_that_fit(text), None) else None
        fix = "A spreadsheet's day or a date in digits looks so. Save it in ISO 8601, or give its pattern with {}."
        return row, Fault(
            cause, Phrase(fix + " If it is right, pass {}.", Setting("time_format"), Setting("time_format", "s"))
        )


# Suggestions

_CLOCK = re.compile(
    r"(?<!\d)\d\d?:\d\d?(?P<second>:\d\d?(?P<fraction>[.,:](?=\d))?\d*)?"
    r"(?P<half> ?[AP]M)?(?P<zone> ?(?:Z|[-+]\d\d:?\d\d|UTC|GMT))?",
    re.ASCII,
)
_NAMES = {
    "%A": "(Mon|Tues|Wednes|Thurs|Fri|Satur|Sun)day",
    "%a": "Mon|Tue|Wed|Thu|Fri|Sat|Sun",
    "%B": "January|February|March|April|June|July|August|September|October|November|December",
    "%b": "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec",
    "%Y%m%d": r"(?<!\d)\d{8}(?!\d)",
    "%Y": r"(?<!\d)\d{4}(?!\d)",
}
_OTHER_ZONE = r"\b(?!GMT|OCT|SAT|SEPT)[A-Z]{2,4}T\b"  # Such a name can stand for several offsets.
_IN_DIGITS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def _clock_pattern(match: re.Match[str]) -> str:
    second, fraction, half, zone = (match[name] or "" for name in ("second", "fraction", "half", "zone"))
    clock = ("%I:%M" if half else "%H:%M") + (second and ":%S") + (fraction and f"{fraction}%f")
    return clock + re.sub("[AP]M", "%p", half) + re.sub(r"\S+", "%Z" if zone[-1:] in ("C", "T") else "%z", zone)


def _patterns_like(text: str) -> list[str]:
    """The text with directives in place of its parts. Which number is the day may be open."""
    if re.search(_OTHER_ZONE, text):
        return []
    if text.isdecimal():
        return [_IN_DIGITS[len(text)]] if len(text) in _IN_DIGITS else []
    pattern = _CLOCK.sub(_clock_pattern, " ".join(text.replace("%", "%%").split()), 1)
    for directive, names in _NAMES.items():
        pattern = re.sub(names, directive, pattern, count=1, flags=re.IGNORECASE)
    first, *between = re.split(r"\d+", pattern)
    if "%b" in pattern.lower():
        orders = ["d", "dy"]
    elif pattern.startswith("%Y"):
        orders = ["", "md", "mdHMS", "mdHMSf"]
    else:
        orders = ["dm", "dmy"] if between[:1] == ["."] else ["dm", "md", "dmy", "mdy", "ymd"]
    fitting = (order for order in orders if len(order) == len(between))
    return [
        first + "".join(f"%{letter}{rest}" for letter, rest in zip(order, between, strict=True)) for order in fitting
    ]


def _formats_that_fit(text: str) -> Iterator[TimeFormat]:
    candidates = [TimeFormat(unit) for unit in _FINER_DIGITS]
    for pattern in _patterns_like(text[:100]):
        with suppress(ValueError):
            candidates.append(TimeFormat.of(pattern, None if "%y" in pattern.lower() else datetime.date.today().year))
    for candidate in candidates:
        if isinstance(seconds := candidate._one(text, times.LAST), int) and seconds in _USUAL:
            yield candidate
