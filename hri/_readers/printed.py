"""The tables that the commands print, in each form, and reading their keys back exactly."""

import codecs
import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from hri._input.columns import Column, ListColumn
from hri._readers.csv import csv_reader
from hri._readers.lines import Lines
from hri._readers.report import InputError
from hri._readers.source import Source
from hri._util.messages import warn

_ROWS_A_RUN = 2**16
# These are controls, line separators, marks that reorder text, and what UTF-8 cannot hold.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u206f\ud800-\udfff]")
LOST_IN_CSV = re.compile("[\r\ud800-\udfff]")
_ESCAPE = re.compile(r"\\(?:[\\tnr]|x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})")
# A spreadsheet runs such a cell, unless an apostrophe comes first. One more goes before a cell that has some already.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])(?!\d+\Z)|'*\s*[=@]")
# A table is ours if its columns end so.
_RESULTS = (
    ["estimate", "low", "high"],
    ["estimate", "low", "high", "decode"],
    ["estimate", "decode"],
    ["before", "after", "change", "low", "high"],
    ["count", "low", "high"],
    ["start", "value", "low", "high", "usual", "steps"],
    ["cosine"],
    ["estimate"],
)


def escaped(text: str) -> str:
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _escaped_json(text: str) -> str:
    """JSON has no `\\x7f`."""
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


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
            if parts and _escaped_json(text) == _escaped_json(_text(parts)):
                return _key(parts)
    return None


def _text(value: object) -> str:
    # A boolean is the key 1 or 0, and the word true would be another.
    return json.dumps(int(value) if isinstance(value, bool) else value, ensure_ascii=False)


def _tsv_cell(value: object) -> str:
    if not isinstance(value, str):
        return _escaped_json(_text(value))
    cell = escaped(value.replace("\\", "\\\\"))
    return rf"\x5b{cell[1:]}" if _as_combined(cell) else cell  # Text must not pass for a combined key.


def tsv_cell(value: object) -> str:
    return _tsv_cell(_value(value))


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


@dataclass(frozen=True)
class _Header:
    """The first line of a table that a command printed. A lone `estimate` may be a user's own, so is not certain."""

    form: str
    keys: list[object]
    is_certain: bool

    def places(self, names: Sequence[str]) -> list[int] | None:
        """The number of each of these columns of keys. One that has the name of a result was printed with a `_`."""
        found = [name if name in self.keys else f"{name}_" for name in names]
        return [self.keys.index(name) for name in found] if set(found) <= set(self.keys) else None


def _header_of(first_line: str) -> _Header | None:
    form = "json" if first_line.startswith('{"') else "tsv" if "\t" in first_line else "csv"
    with suppress(ValueError):
        names = list(json.loads(first_line)) if form == "json" else next(_rows_of([first_line], form), [])
        for results in _RESULTS:
            if names[-len(results) :] == results:
                return _Header(form, names[: -len(results)], is_certain=results != ["estimate"])
    return None


def _may_have_escapes(start: bytes) -> bool:
    """Whether a table that starts so would give other keys if it were ours."""
    if start.startswith(b"{"):
        return False
    is_tsv = b"\t" in start.partition(b"\n")[0]
    return re.search(rb'\\\\|(^|\t)"' if is_tsv else rb"(^|,)'[=+@-]", start, re.MULTILINE) is not None


def _rows_of(lines: Iterable[str], form: str) -> Iterator[list[object]]:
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


def _read_keys(source: Source, form: str, places: list[int]) -> Iterator[Sequence[Column]]:
    """Runs of some columns of a printed table, with its escapes undone and nothing trimmed."""
    lines = Lines.of(source)
    if form != "json":
        lines.line()
    every_line = iter(lines.line, None)
    rows = _rows_of(every_line if form == "csv" else filter(None, every_line), form)
    try:
        while run := [[row[place] for place in places] for row in islice(filter(None, rows), _ROWS_A_RUN)]:
            yield [ListColumn(column) for column in zip(*run, strict=True)]
    except InputError:
        raise
    except (ValueError, TypeError, IndexError):
        cause = "the table starts as hri prints one, and this row does not."
        raise InputError(cause, "Mend it.", lines.place(lines.number - 1)) from None


def keys_in(source: Source, names: Sequence[str]) -> Iterator[Sequence[Column]] | None:
    """Runs of these columns, if a command printed this table."""
    own = _header_of(source.head.partition(b"\n")[0].decode("utf-8-sig", "replace").removesuffix("\r"))
    if own is None or (places := own.places(names)) is None:
        return None
    if own.is_certain or not source.span.regular:
        return _read_keys(source, own.form, places)
    if _may_have_escapes(source.head):
        warn(
            f"{source.span.name} is read as an ordinary table. If hri printed it, its escapes are not undone: "
            "pipe it in, or print it with intervals."
        )
    return None
