"""What a format of tables must offer, and what every format is given: options and a sample of the text.

A new format subclasses `Format` in a module of its own, and is entered in `table.FORMATS`.
"""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

from hri._input.rows import Rows
from hri._input.times import Future
from hri._readers.cells import Cells, Fields
from hri._readers.checker import Checker, Encode
from hri._readers.conditions import Condition
from hri._readers.lines import ROW_LIMIT, TOO_LONG, Split, cut
from hri._readers.log_formats import log_format
from hri._readers.numbers import PLAIN
from hri._readers.report import InputError, Report
from hri._readers.source import Progress, Source, Span, codec_name
from hri._readers.times import TimeFormat
from hri._util.feedback import shown
from hri._util.messages import Fault, Phrase, Setting, Text

SAMPLE = 1 << 17
_NAMES_SHOWN = 50
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}


@dataclass(frozen=True)
class TableOptions:
    """How a table is read. None means "find out from the file". A bad value is a ValueError.

    `integral` says that the sketch has an integer dtype, so that a fractional weight is an error. With `unsigned`,
    so is a negative one.
    """

    delimiter: str | None = None
    encoding: str | None = None
    header: bool = True
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    strict: bool = False
    integral: bool = False
    unsigned: bool = False
    quote: str = '"'  # This is empty for none.
    always_quotes: bool = False  # A quote at the start of a cell then opens it in TSV too, as it does in CSV.
    skip_lines: int = 0
    skip_bad_rows: bool = False
    log: str | None = None
    regex: str | None = None
    lines: bool = False
    where: tuple[Condition, ...] = ()
    time_format: TimeFormat = field(default_factory=TimeFormat)
    time: str | None = None  # This is a column of times, which every row then has beside its keys.
    future: Future = False
    folders: tuple[str, ...] = ()  # Below these, a folder named key=value gives a Parquet file a column.

    def __post_init__(self) -> None:
        if self.quote == "always":
            object.__setattr__(self, "quote", '"')
            object.__setattr__(self, "always_quotes", True)
        elif self.quote == "none":
            object.__setattr__(self, "quote", "")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in f"{self.quote}\r\n\0":
                rule = "one character other than a quote or a line break, or the word tab"
                raise _bad_option("delimiter", rule, self.delimiter)
            object.__setattr__(self, "delimiter", delimiter)
        if (
            len(self.quote) > 1
            or not self.quote.isascii()
            or self.quote.isalnum()
            or not set(self.quote).isdisjoint(" \t\r\n\0,;|")
        ):
            raise _bad_option("quote", "one ASCII sign that is no delimiter, or the word none or always", self.quote)
        if self.strict and self.skip_bad_rows:
            raise ValueError(
                Fault(Phrase("{} and {} contradict each other.", Setting("strict"), Setting("skip_bad_rows")))
            )
        ways = [Setting(name) for name in ("log", "regex", "lines") if getattr(self, name) not in (None, False)]
        if len(ways) > 1:
            raise ValueError(Fault(Phrase("{} and {} are two ways to read a line.", *ways[:2]), "Give one."))
        if self.log is not None:
            log_format(self.log)
        if self.regex is not None:
            _check_regex(self.regex)
        if self.decimal not in (None, ".", ","):
            raise _bad_option("decimal", "'.' or ','", self.decimal)
        codec_name(self.encoding)


def _bad_option(name: str, rule: str, value: object) -> ValueError:
    return ValueError(Fault(Phrase("{} must be {}, got {}.", Setting(name), rule, repr(value))))


def _check_regex(pattern: str) -> None:
    try:
        names = re.compile(pattern).groupindex
    except (re.error, OverflowError, RecursionError) as error:
        raise _bad_option("regex", f"a regular expression ({error})", pattern) from None
    if not names:
        raise _bad_option("regex", "a pattern with a named group, as in (?P<user>\\w+), for each column", pattern)


@dataclass(frozen=True)
class Format(ABC):
    """One format's reader for a file, or for a part of one. It holds nothing open, so it can be sent to a worker."""

    span: Span
    options: TableOptions
    names: Sequence[str]

    no_number: ClassVar[tuple[str, ...]] = ()  # The format writes these where a number is missing.
    is_typed: ClassVar[bool] = False  # Its booleans become the cells 1 and 0.

    @classmethod
    @abstractmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Format | None:
        """A reader for the whole file, if it is in this format. This may only peek at the source."""

    @abstractmethod
    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        """Read the cells of the checker's fields, a run of rows at a time."""

    def split(self, source: Source, count: int) -> Split[Format]:
        """Up to `count` readers that share a regular file. By default, a cut may fall between any two lines."""
        return cut(source, count, self._over)

    def decimal_mark(self, column: str) -> str:
        """The mark of a column of numbers, where the options name none."""
        return PLAIN

    @property
    def size(self) -> int:
        return self.span.size

    def _over(self, span: Span) -> Format:
        return replace(self, span=span)

    def has(self, name: str) -> bool:
        return bool(matches(self.names, name))

    def is_verbatim(self, name: str) -> bool:
        """Whether this column's cells are keys just as they are written, with no trimming."""
        return False

    def find(self, name: str) -> int:
        """The number of the one column with this name."""
        return find_column(self.names, name, self.span.name)

    def rows(
        self,
        keys: Sequence[str],
        weight: str | None,
        report: Report,
        progress: Progress = None,
        encode: Encode | None = None,
    ) -> Iterator[Rows]:
        """Open a regular file anew and read this part of it, in any process that sees the same path."""
        with closing(Source(self.span, skip_lines=self.options.skip_lines)) as source:
            source.progress, source.threads = progress, 1  # The other cores have parts of their own.
            yield from self.read(source, keys, weight, report, encode)

    def read(
        self, source: Source, keys: Sequence[str], weight: str | None, report: Report, encode: Encode | None
    ) -> Iterator[Rows]:
        """Read checked rows from a source that is open."""
        time, where = self.options.time, self.options.where
        times = [] if time is None else [time] if self.has(time) else time.split("+")
        checker = Checker(self, Fields(keys, times, where, weight), encode, source.is_live)
        for cells in self.cells(source, checker, report):
            yield from checker.rows(cells, report)
            del cells
            source.report_progress()
            if self.span.is_whole:
                report.check_times(is_complete=False)
        source.finish(report)


# Finding columns by name


def folded(name: str) -> str:
    """A name without its case, its padding, or the '#' that some tools put before a header."""
    return unicodedata.normalize("NFC", name).strip().casefold().removeprefix("#").lstrip() or name.strip()


def matches(names: Sequence[str], wanted: str) -> list[int]:
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [index for index, name in enumerate(names) if folded(name) == folded(wanted)]


def find_column(names: Sequence[str], wanted: str, place: str, fix: Text = "") -> int:
    """The number of the one column with this name. `fix` is what to try if there is none."""
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    listed = ", ".join(map(shown, names[:_NAMES_SHOWN]))
    if len(names) > _NAMES_SHOWN:
        listed += f" and {len(names) - _NAMES_SHOWN:,} more"
    if found:
        cause = f"{len(found)} columns are named {shown(wanted)}."
        raise InputError(cause, f"Rename all but one. The columns are {listed}.", place)
    raise InputError(f"there is no column {shown(wanted)}. The columns are {listed}.", fix, place)


# Samples


def is_json(sample: str) -> bool:
    """Whether text starts as JSON records do. Below a comment or a code fence they count too, to be refused as JSON."""
    comments = r"(\s*(#|//|```).*\n)*"
    record_or_array_of_them = r'(\[\s*)?\{\s*["}]'
    empty_array = r"\[\s*\]\s*$"
    return re.match(rf"{comments}\s*({record_or_array_of_them}|{empty_array})", sample) is not None


def _has_a_row(start: str, options: TableOptions) -> bool:
    lines = list(filter(str.strip, start.split("\n")[:-1]))
    if all(line.startswith("#") for line in lines):
        return False
    needs_two = options.header and not is_json(start)
    return len(lines) > needs_two + start.lstrip().lower().startswith("sep=")


def peek(source: Source, options: TableOptions, size: int | None = None, waits: bool = False) -> str:
    """The first `size` characters, or by default enough to find the format and the columns.

    A live pipe may go silent, so unless this `waits`, its sample is what has come by the time that there is a row.
    """
    text, size, is_live = source.text(), size or SAMPLE + options.skip_lines, source.is_live and not waits
    sample = text.peek(size, partial(_has_a_row, options=options) if is_live else None)
    if text.failure and len(sample) < size:
        line = sample.count("\n") + 1
        raise text.failure.at(f"{source.span.name}, line {line}")
    if is_live and len(sample) < size and _has_a_row(sample, options):
        return sample[: sample.rfind("\n") + 1]
    return sample


def peek_lines(source: Source, options: TableOptions, sample: str) -> str:
    """Grow the usual sample until it has two whole lines, and drop any line that it cuts."""
    size = SAMPLE + options.skip_lines
    while len(sample) == size and sample.count("\n") < 2 + options.skip_lines and size <= ROW_LIMIT:
        size *= 2
        sample = peek(source, options, size)
    if len(sample) == size and not (sample := sample[: sample.rfind("\n") + 1]):
        raise InputError(TOO_LONG, place=f"{source.span.name}, line 1")
    return sample
