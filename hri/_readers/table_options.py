"""The options that settle how a table is read."""

import codecs
import re
from dataclasses import dataclass

from hri._util.messages import Fault, Phrase, Setting

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}


@dataclass(frozen=True)
class TableOptions:
    """None means "find out from the file". A bad value is a ValueError.

    `whole` says that the sketch has an integer dtype, so that a fractional weight is an error.
    """

    delimiter: str | None = None
    encoding: str | None = None
    header: bool = True
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    strict: bool = False
    whole: bool = False
    quote: str = '"'  # This is empty for none.
    skip_lines: int = 0
    skip_bad_rows: bool = False
    log: str | None = None
    regex: str | None = None
    time: str | None = None  # This is a column of times, which every chunk then has beside its keys.
    future: bool = False
    is_live: bool = False  # Rows are then handed over as they come, and those before a fault are not lost.
    folders: tuple[str, ...] = ()  # Below these, a folder named key=value gives a Parquet file a column.

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in f"{self.quote}\r\n\0":
                rule = "one character other than a quote or a line break, or the word tab"
                raise _bad_option("delimiter", rule, self.delimiter)
            object.__setattr__(self, "delimiter", delimiter)
        if self.quote == "none":
            object.__setattr__(self, "quote", "")
        if (
            len(self.quote) > 1
            or not self.quote.isascii()
            or self.quote.isalnum()
            or not set(self.quote).isdisjoint(" \t\r\n\0,;|")
        ):
            raise _bad_option("quote", "one ASCII sign that is no delimiter, or the word none", self.quote)
        if self.strict and self.skip_bad_rows:
            raise ValueError(
                Fault(Phrase("{} and {} contradict each other.", Setting("strict"), Setting("skip_bad_rows")))
            )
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


def codec_name(encoding: str | None) -> str | None:
    """Python's own name for an encoding."""
    if encoding is None:
        return None
    try:
        # Unlike a look-up alone, this refuses codecs that are not for text, such as base64.
        "a".encode(encoding)
    except (LookupError, ValueError):
        cause = Phrase("{} {} is not a known text encoding.", Setting("encoding"), repr(encoding))
        raise ValueError(Fault(cause, "Use a name such as utf-8 or cp1252.")) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")
