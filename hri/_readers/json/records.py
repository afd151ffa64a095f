"""JSON records as rows of cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

from hri import _kernel
from hri._kernel.hashes import utf8
from hri._readers import scanner
from hri._readers.cells import CellBatch, gather, key_text
from hri._readers.json.values import json_values, value_of
from hri._readers.report import InputError, Report, Unreadable, shown
from hri._readers.sources.lines import ROW_LIMIT, Lines
from hri._readers.sources.source import Span
from hri._readers.table_options import TableOptions
from hri._util.typing import Int64s, Uint8s

_BATCH_ROWS = 8192
_ABSENT = object()

Pairs = tuple[tuple[str, object], ...]  # This is a record, as the decoder gives it.


@dataclass(frozen=True)
class JsonRecords:
    """`names` are those that the first records use, and the paths into their nested records."""

    names: tuple[str, ...]
    one_a_line: bool

    def batches(
        self,
        text: Iterator[str],
        span: Span,
        keys: list[str],
        weight: str | None,
        options: TableOptions,
        report: Report,
    ) -> Iterator[CellBatch]:
        reader = _FieldReader(span.name, keys, weight, options, report)
        if self.one_a_line:
            lines = Lines(text, span.name, span.line, options.is_live)
            yield from scanner.batches(lines, reader.scan, reader.picks, partial(reader.rows_of_lines, lines))
            return
        remaining = reader.rows_of_values(json_values(text, span.name, span.line, one_a_line=False))
        for first in remaining:
            yield from gather(
                _some(chain([first], () if options.is_live and not span.regular else remaining)),
                lambda line: f"{span.name}, line {line}",
            )


class _FieldReader:
    """It also notes in the report when a field that the first records lacked turns up."""

    def __init__(self, file: str, keys: list[str], weight: str | None, options: TableOptions, report: Report) -> None:
        self._file, self._keys, self._weight, self._options, self._report = file, keys, weight, options, report
        names = keys if weight is None else [*keys, weight]
        self._distinct = list(dict.fromkeys(names))
        self.picks = list(map(self._distinct.index, names))
        self._late = [name for name in self._distinct if (file, name) in report.late_fields]
        # Wherever the spelling of a fraction could matter, it must be the standard reader's.
        any_spelling = not (options.whole or options.missing or options.decimal == "," or weight in keys)
        self._fractional = 1 << self.picks[-1] if weight is not None and any_spelling else 0
        self._time = keys[-1] if options.time is not None else None  # It is asked for after the true keys.
        if self._time is not None and names.count(self._time) == 1:
            self._fractional |= 1 << self._distinct.index(self._time)

    def scan(self, block: Uint8s, spans: Int64s, lines: Int64s) -> tuple[int, int, int]:
        taken = _kernel.scan_json(block, spans, lines, list(map(utf8, self._distinct)), self._fractional)
        for name in self._late:
            if spans[1, self._distinct.index(name), : taken[0]].any():
                self._report.late_fields_met.add((self._file, name))
        return taken

    def rows_of_lines(self, lines: Lines, end: int) -> Iterator[tuple[int, list[str]]]:
        while (number := lines.number) < end:
            if (line := lines.line() or "").strip():
                try:
                    record = _as_record(value_of(line))
                except Unreadable as fault:
                    self._report.bad_row(fault, lines.place(number), self._options.skip_bad_rows)
                else:
                    yield number, self._cells(record, number)

    def rows_of_values(self, values: Iterator[tuple[int, object]]) -> Iterator[tuple[int, list[str]]]:
        for line, value in values:
            try:
                record = _as_record(value)
            except Unreadable as fault:
                self._report.bad_row(fault, f"{self._file}, line {line}", self._options.skip_bad_rows)
            else:
                yield line, self._cells(record, line)

    def _value(self, record: Pairs, name: str) -> object:
        value = _field(record, name)
        if value is not _ABSENT and name in self._late:
            self._report.late_fields_met.add((self._file, name))
        return None if value is _ABSENT else value

    def _cells(self, record: Pairs, line: int) -> list[str]:
        try:
            cells = [key_text(self._value(record, name), name) for name in self._keys[: -1 if self._time else None]]
            if self._time:
                cells.append(_weight_text(self._value(record, self._time), self._time, "."))
            if self._weight is not None:
                cells.append(
                    _weight_text(self._value(record, self._weight), self._weight, self._options.decimal or ".")
                )
        except Unreadable as fault:
            raise fault.at(f"{self._file}, line {line}") from None
        return cells


def is_json(sample: str) -> bool:
    """JSON below a comment or a code fence counts too, so that it is refused as JSON and not as CSV."""
    comments = r"(\s*(#|//|```).*\n)*"
    record_or_array_of_them = r'(\[\s*)?\{\s*["}]'
    empty_array = r"\[\s*\]\s*$"
    return re.match(rf"{comments}\s*({record_or_array_of_them}|{empty_array})", sample) is not None


def _paths(record: Pairs, prefix: str = "") -> Iterator[str]:
    for name, value in record:
        yield prefix + name
        if isinstance(value, tuple):
            yield from _paths(value, f"{prefix}{name}.")


def _is_record(line: str) -> bool:
    try:
        return isinstance(value_of(line), tuple)
    except Unreadable:
        return False


def starts_with_a_torn_record(sample: str) -> bool:
    """A log that was cut anywhere starts with the end of a record, and goes on with whole ones."""
    _, *following = islice(filter(str.strip, sample.split("\n")), 3) if sample.strip() else [""]
    return bool(following) and all(line.startswith("{") and _is_record(line) for line in following)


def find_records(sample: str, name: str, may_be_torn: bool) -> JsonRecords:
    """Raises if the sample does not hold one whole record."""
    one_a_line = _is_record(sample.lstrip().partition("\n")[0]) or (may_be_torn and starts_with_a_torn_record(sample))
    names: dict[str, None] = {}
    try:
        for _, value in json_values(iter([sample]), name, 1, one_a_line):
            if isinstance(value, tuple):
                names.update(dict.fromkeys(_paths(value)))
    except InputError:  # The sample may end in the middle of a record.
        if not names:
            raise
    if not names:
        raise InputError(f"{name} is empty: it has no records with fields. Check the step that wrote it.")
    return JsonRecords(tuple(names), one_a_line)


def _some(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """The next rows, as many as make one batch."""
    size = 0
    for row in islice(rows, _BATCH_ROWS):
        yield row
        if (size := size + sum(map(len, row[1]))) > ROW_LIMIT:
            return


def _as_record(value: object) -> Pairs:
    if not isinstance(value, tuple):
        raise Unreadable("this value is not a record.", 'Write each row as {"column": value, ...}.')
    return value


def _only(record: Pairs, name: str) -> object:
    values = [value for each, value in record if each == name]
    if len(values) > 1:
        raise Unreadable(f"this record has {shown(name)} more than once. Rename all but one.")
    return values[0] if values else _ABSENT


def _field(record: Pairs, path: str) -> object:
    """A field that is really named so wins. Otherwise each dot may lead into a nested record."""
    value, dot = _only(record, path), path.find(".")
    while value is _ABSENT and dot >= 0:
        inner = _only(record, path[:dot])
        value, dot = _field(inner, path[dot + 1 :]) if isinstance(inner, tuple) else _ABSENT, path.find(".", dot + 1)
    return value


def _weight_text(value: object, name: str, decimal: str) -> str:
    if isinstance(value, list | tuple):
        raise Unreadable(f"column {shown(name)} holds a nested value. Give each row one number.")
    is_fractional = isinstance(value, float) and value == value
    return repr(value).replace(".", decimal) if is_fractional else key_text(value, name)
