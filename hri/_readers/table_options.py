"""The options that settle how a table is read."""

import codecs
from dataclasses import dataclass

from hri._util.problems import Phrase, Problem, Setting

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

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n\0':
                rule = "one character other than a quote or a line break, or the word tab"
                raise _bad_option("delimiter", rule, self.delimiter)
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise _bad_option("decimal", "'.' or ','", self.decimal)
        codec_name(self.encoding)


def _bad_option(name: str, rule: str, value: object) -> ValueError:
    return ValueError(Problem(Phrase("{} must be {}, got {}.", Setting(name), rule, repr(value))))


def codec_name(encoding: str | None) -> str | None:
    """Python's own name for an encoding."""
    if encoding is None:
        return None
    try:
        # Unlike a look-up alone, this refuses codecs that are not for text, such as base64.
        "a".encode(encoding)
    except (LookupError, ValueError):
        cause = Phrase("{} {} is not a known text encoding.", Setting("encoding"), repr(encoding))
        raise ValueError(Problem(cause, "Use a name such as utf-8 or cp1252.")) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")
