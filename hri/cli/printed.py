"""The tables that the commands print, in each form, and reading their keys back exactly."""

import codecs
import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from hri._readers.delimited.layout import csv_reader

# These are controls, line separators, marks that reorder text, and what UTF-8 cannot hold.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ESCAPE = re.compile(r"\\(?:[\\tnr]|x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})")
# A spreadsheet runs such a cell, unless an apostrophe comes first. One more goes before a cell that has some already.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])(?!\d+\Z)|'*\s*[=@]")
# A table is ours if its columns end so.
_RESULTS = re.compile(r"(?P<keys>.+?)(?P<delimiter>[\t,])(estimate((?P=delimiter)(low|high|decode))*|cosine)")


def escaped(text: str) -> str:
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _value(value: object) -> object:
    """A key or a number as JSON can hold it."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**63 else value
    if isinstance(value, tuple | list):
        return list(map(_value, value))
    if isinstance(value, bytes):
        return value.decode("utf-8", "surrogateescape")
    return value if isinstance(value, str | int | dict | None) else str(value)


def _key(value: object) -> object:
    """The inverse of `_value`."""
    if isinstance(value, list):
        return tuple(map(_key, value))
    if isinstance(value, str) and re.search("[\udc80-\udcff]", value):
        with suppress(UnicodeEncodeError):
            return value.encode("utf-8", "surrogateescape")
    return value


def _as_combined(text: str) -> object | None:
    """The combined key that is printed as this text, if any is."""
    if text.startswith("[") and text.endswith("]"):
        with suppress(ValueError, RecursionError):
            parts = json.loads(text)
            if parts and json.dumps(parts, ensure_ascii=False) == text:
                return _key(parts)
    return None


def _text(value: object) -> str:
    # A boolean is the key 1 or 0, and the word true would be another.
    return json.dumps(int(value) if isinstance(value, bool) else value, ensure_ascii=False)


def _tsv_cell(value: object) -> str:
    if not isinstance(value, str):
        return escaped(_text(value))
    cell = escaped(value.replace("\\", "\\\\"))
    return rf"\x5b{cell[1:]}" if _as_combined(cell) else cell  # Text must not pass for a combined key.


def _tsv_key(cell: str) -> object:
    return _as_combined(cell) or _key(_ESCAPE.sub(lambda match: codecs.decode(match[0], "unicode_escape"), cell))


def _csv_cell(value: object) -> str:
    if not isinstance(value, str):
        value = _text(value)
    elif _FORMULA.match(value) or _as_combined(value.lstrip("'")):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"' if re.search('[",\r\n]|^\\s', value) else value


def _csv_key(cell: str) -> object:
    if cell.startswith("'") and (_FORMULA.match(cell[1:]) or _as_combined(cell.lstrip("'"))):
        return cell[1:]
    return _as_combined(cell) or cell


def lines_of(names: Sequence[str], rows: Iterable[Sequence[object]], form: str) -> Iterator[str]:
    """`form` is "tsv", "csv" or "json"."""
    values = (list(map(_value, row)) for row in rows)
    if form == "json":
        return (json.dumps(dict(zip(names, row, strict=True))) for row in values)
    delimiter, cell = ("\t", _tsv_cell) if form == "tsv" else (",", _csv_cell)
    return (delimiter.join(map(cell, row)) for row in chain([names], values))


def key_columns(first_line: str) -> tuple[str, list[object]] | None:
    """The form of a table that a command printed, and the names of its columns of keys. Any other gives None."""
    if first_line.startswith('{"'):
        with suppress(ValueError):
            if match := _RESULTS.fullmatch("\t".join(json.loads(first_line))):
                return "json", list(match["keys"].split("\t"))
    elif match := _RESULTS.fullmatch(first_line):
        form = "tsv" if match["delimiter"] == "\t" else "csv"
        return form, next(rows_of([match["keys"]], form))
    return None


def rows_of(lines: Iterable[str], form: str) -> Iterator[list[object]]:
    """Each line's cells, as the keys that were printed. A line that is not of this form raises `ValueError`."""
    if form == "json":
        yield from (list(map(_key, dict(json.loads(line)).values())) for line in lines)
    elif form == "tsv":
        yield from (list(map(_tsv_key, line.split("\t"))) for line in lines)
    else:
        reader = csv_reader((f"{line}\n" for line in lines), ",", strict=True)
        try:
            while (cells := next(reader, None)) is not None:
                yield list(map(_csv_key, cells))
        except csv.Error as error:
            raise ValueError(str(error)) from None
