"""JSON Lines, and JSON arrays of records."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

from hri import _kernel
from hri._kernel.common import DEEPEST_JSON
from hri._kernel.hashes import utf8
from hri._readers.cells import Cells, Fields, key_text
from hri._readers.checker import Checker
from hri._readers.formats import SAMPLE, Format, TableOptions, is_json, matches, peek
from hri._readers.lines import ROW_LIMIT, TOO_LONG, Lines, NumberedRows, Split, gather, scan_lines
from hri._readers.report import InputError, Report
from hri._readers.source import Source, Span
from hri._util.feedback import shown
from hri._util.typing import Int64s, Uint8s

_BATCH_ROWS = 8192
_ABSENT = object()
# Objects become tuples of pairs, since a dict would hide a repeated name.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple)
_STRING_OR_BRACKET = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[\[\]{}]')
_NOT_SPACE = re.compile(r"[^ \t\n]")

Pairs = tuple[tuple[str, object], ...]  # This is a record, as the decoder gives it.


@dataclass(frozen=True)
class Json(Format):
    """Reads records. `names` are those that the first ones use, and the paths into their nested records."""

    one_a_line: bool

    is_typed = True

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Json | None:
        sample = peek(source, options)
        if options.delimiter is not None or not (is_json(sample) or _starts_torn(sample, options)):
            return None
        try:
            return cls._of_sample(sample, source.span, options)
        except InputError:  # The first record may be longer than the sample.
            return cls._of_sample(peek(source, options, ROW_LIMIT + SAMPLE, waits=True), source.span, options)

    @classmethod
    def _of_sample(cls, sample: str, span: Span, options: TableOptions) -> Json:
        one_a_line = _is_record(sample.lstrip().partition("\n")[0]) or _starts_torn(sample, options)
        text = iter([sample])
        names: dict[str, None] = {}
        try:
            for _, value in _line_values(Lines(text, span.name)) if one_a_line else _Values(text, span.name):
                if isinstance(value, tuple):
                    names.update(dict.fromkeys(_paths(value)))
        except InputError:  # The sample may end in the middle of a record.
            if not names:
                raise
        if not names:
            raise InputError(f"{span.name} is empty: it has no records with fields. Check the step that wrote it.")
        return cls(span, options, tuple(names), one_a_line)

    def _own_name(self, report: Report, name: str) -> str:
        """A field's name as the file writes it. One that the first records lack may still come later."""
        try:
            return self.names[self.find(name)]
        except InputError as error:
            if matches(self.names, name):
                raise
            report.late_fields[self.span.name, name] = str(error)
            return name

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        fields = checker.fields.renamed(partial(self._own_name, report))
        reader = _FieldReader(self.span.name, fields, self.options, report)
        if self.one_a_line:
            lines = Lines.of(source)
            lines.scan = reader.scan
            yield from scan_lines(
                lines, reader.picks, lambda end: reader.rows(lines.before(end, report), are_lines=True), checker
            )
            return
        remaining = reader.rows(_Values(source.text(), self.span.name), are_lines=False)
        for first in remaining:
            yield from gather(_some(chain([first], () if source.may_never_end else remaining)), reader.place)

    def split(self, source: Source, count: int) -> Split[Format]:
        return super().split(source, count) if self.one_a_line else Split([self], "it is JSON, but not JSON Lines")


def _paths(record: Pairs, prefix: str = "") -> Iterator[str]:
    for name, value in record:
        yield prefix + name
        if isinstance(value, tuple):
            yield from _paths(value, f"{prefix}{name}.")


def _is_record(line: str) -> bool:
    try:
        return isinstance(_value_of(line), tuple)
    except InputError:
        return False


def _starts_torn(sample: str, options: TableOptions) -> bool:
    """Whether this starts with the end of a record, which may be skipped, and goes on with whole ones."""
    following = list(islice(filter(str.strip, sample.split("\n")), 1, 3)) if options.skip_bad_rows else []
    return bool(following) and all(line.startswith("{") and _is_record(line) for line in following)


# Records as rows


class _FieldReader:
    """Takes some fields out of records, and notes in the report when one that the first records lacked turns up."""

    def __init__(self, file: str, fields: Fields, options: TableOptions, report: Report) -> None:
        self._file, self._fields, self._options, self._report = file, fields, options, report
        self._distinct = list(dict.fromkeys(fields.names))
        self.picks = list(map(self._distinct.index, fields.names))
        self._late = [name for name in self._distinct if (file, name) in report.late_fields]
        # Wherever it could matter how a fraction is written, that is left to the standard reader.
        could_matter = options.missing or options.decimal == ","
        exact = {*fields.keys, *(each.column for each in fields.where if could_matter or not each.compares_numbers)}
        if could_matter or options.integral or fields.weight in fields.times:
            exact.add(fields.weight or "")
        self._fractional = sum(1 << number for number, name in enumerate(self._distinct[:62]) if name not in exact)

    def place(self, line: int) -> str:
        return f"{self._file}, line {line}"

    def scan(self, block: Uint8s, spans: Int64s, lines: Int64s) -> tuple[int, int, int]:
        rows, size, line_count = _kernel.scan_json(
            block, spans, lines, list(map(utf8, self._distinct)), self._fractional
        )
        for name in self._late:
            if spans[1, self._distinct.index(name), :rows].any():
                self._report.late_fields_met.add((self._file, name))
        return rows, size, line_count

    def rows(self, items: Iterable[tuple[int, Any]], are_lines: bool) -> NumberedRows:
        """The cells of numbered values, or of numbered lines that each hold one."""
        for number, item in items:
            try:
                record = _value_of(item) if are_lines else item
                if not isinstance(record, tuple):
                    raise InputError("this value is not a record.", 'Write each row as {"column": value, ...}.')
            except InputError as error:
                self._report.bad_row(error.fault, self.place(number), self._options)
            else:
                yield number, self._cells(record, number)

    def _value(self, record: Pairs, name: str) -> object:
        value = _field(record, name)
        if value is not _ABSENT and name in self._late:
            self._report.late_fields_met.add((self._file, name))
        return None if value is _ABSENT else value

    def _cells(self, record: Pairs, line: int) -> list[str]:
        fields, decimal = self._fields, self._options.decimal or "."
        try:
            cells = [key_text(self._value(record, name), name) for name in fields.keys]
            cells += [_number_text(self._value(record, name), name, ".") for name in fields.times]
            for each in fields.where:
                value = self._value(record, each.column)
                value = int(value) if isinstance(value, float) and value.is_integer() else value
                cells.append(_number_text(value, each.column, decimal if each.compares_numbers else "."))
            if fields.weight is not None:
                cells.append(_number_text(self._value(record, fields.weight), fields.weight, decimal))
        except InputError as error:
            raise error.at(self.place(line)) from None
        return cells


def _some(rows: NumberedRows) -> NumberedRows:
    """The next rows, as many as make one batch."""
    size = 0
    for row in islice(rows, _BATCH_ROWS):
        yield row
        if (size := size + sum(map(len, row[1]))) > ROW_LIMIT:
            return


def _only(record: Pairs, name: str) -> object:
    values = [value for each, value in record if each == name]
    if len(values) > 1:
        raise InputError(f"this record has {shown(name)} more than once. Rename all but one.")
    return values[0] if values else _ABSENT


def _field(record: Pairs, path: str) -> object:
    """A field that is really named so wins. Otherwise each dot may lead into a nested record."""
    value, dot = _only(record, path), path.find(".")
    while value is _ABSENT and dot >= 0:
        inner = _only(record, path[:dot])
        value, dot = _field(inner, path[dot + 1 :]) if isinstance(inner, tuple) else _ABSENT, path.find(".", dot + 1)
    return value


def _number_text(value: object, name: str, decimal: str) -> str:
    if isinstance(value, list | tuple):
        raise InputError(f"column {shown(name)} holds a nested value. Give each row one value.")
    is_fractional = isinstance(value, float) and value == value
    return repr(value).replace(".", decimal) if is_fractional else key_text(value, name)


# Finding the values in a text, each with its line


def _invalid(error: Exception) -> InputError:
    if isinstance(error, RecursionError):
        return _too_deep()
    reason = error.msg.removesuffix(" at") if isinstance(error, json.JSONDecodeError) else "a number is too long"
    return InputError(f"this is not valid JSON ({reason}).", "Repair the record, or get a complete copy.")


def _too_deep() -> InputError:
    return InputError(f"this JSON is nested deeper than the limit of {DEEPEST_JSON} levels.", "Flatten it.")


def _check_depth(text: str) -> None:
    if text.count("{") + text.count("[") > DEEPEST_JSON:
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(text):
            depth += (token[0] in "[{") - (token[0] in "]}")
            if depth > DEEPEST_JSON:
                raise _too_deep()


def _value_of(line: str) -> object:
    _check_depth(line)
    try:
        return _DECODER.decode(line)
    except (ValueError, RecursionError) as error:
        raise _invalid(error) from None


def _line_values(lines: Lines) -> Iterator[tuple[int, object]]:
    """Each line's value. These are only for finding names, so a line that is not JSON is passed over."""
    while (line := lines.line()) is not None:
        with suppress(InputError):
            yield lines.number - 1, _value_of(line)


class _Values:
    """Records laid out in any way, in arrays or bare, read without holding more than a few of them."""

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._text, self._at, self._line = "", 0, 1

    def __iter__(self) -> Iterator[tuple[int, object]]:
        try:
            while self._next_character():
                if not self._take("["):
                    yield self._value()
                elif not self._take("]"):
                    yield self._value()
                    while self._take(","):
                        yield self._value()
                    if not self._take("]"):
                        raise _invalid(json.JSONDecodeError("Expecting ',' or ']'", "", 0))
        except InputError as error:
            raise error.at(f"{self._name}, line {self._line}") from None

    def _value(self) -> tuple[int, object]:
        self._next_character()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
                break
            except (ValueError, RecursionError) as error:
                # More text can mend only a fault on the last line: no JSON token holds a line break.
                if not isinstance(error, json.JSONDecodeError) or self._text.find("\n", error.pos) >= 0:
                    raise _invalid(error) from None
                if len(self._text) - self._at > ROW_LIMIT:
                    raise InputError(f"{_invalid(error).fault.cause} Or else {TOO_LONG}") from None
                if not self._extend():
                    raise _invalid(error) from None
        if end - self._at > ROW_LIMIT:
            raise InputError(TOO_LONG)
        _check_depth(self._text[self._at : end])
        line = self._line
        self._advance(end)
        return line, value

    def _take(self, character: str) -> bool:
        found = self._next_character() == character
        if found:
            self._at += 1
        return found

    def _next_character(self) -> str:
        while True:
            found = _NOT_SPACE.search(self._text, self._at)
            self._advance(found.start() if found else len(self._text))
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def _advance(self, end: int) -> None:
        self._line += self._text.count("\n", self._at, end)
        self._at = end

    def _extend(self) -> bool:
        piece = next(self._pieces, "")
        self._text, self._at = self._text[self._at :] + piece, 0
        return bool(piece)
