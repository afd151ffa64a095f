"""JSON Lines, and JSON arrays of records."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hri.readers.cells import Batch, gather, key_text
from hri.readers.lines import ROW_LIMIT, TOO_LONG, Lines
from hri.readers.report import InputError, Unreadable, shown
from hri.readers.source import Span

# Objects become tuples of pairs, since a dict would hide a repeated name.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple)
_SPACE = re.compile(r"[ \t\n]*")
_BATCH_ROWS = 8192

Numbered = Iterator[tuple[int, Any]]


@dataclass(frozen=True)
class Records:
    """`names` are those that the first records use."""

    names: tuple[str, ...]
    one_a_line: bool

    def batches(
        self, text: Iterator[str], span: Span, keys: Sequence[int], weight: int | None, decimal: str | None
    ) -> Iterator[Batch]:
        wanted = [self.names[column] for column in keys]
        weight_name = None if weight is None else self.names[weight]

        def rows() -> Iterator[tuple[int, list[str]]]:
            for line, pairs in _values(text, span.name, span.line, self.one_a_line):
                try:
                    yield line, _cells(pairs, wanted, weight_name, decimal or ".")
                except Unreadable as fault:
                    raise fault.at(f"{span.name}, line {line}") from None

        source, more = rows(), True
        while more:
            more = False
            for batch in gather(_some(source), lambda line: f"{span.name}, line {line}"):
                more = True
                yield batch


def is_json(sample: str) -> bool:
    """JSON below a comment or a code fence counts too, so that it is refused as JSON and not as CSV."""
    return re.match(r'(\s*(#|//|```).*\n)*\s*((\[\s*)?\{\s*["}]|\[\s*\]\s*$)', sample) is not None


def find_records(sample: str, name: str) -> Records:
    """Raises if the sample does not hold one whole record."""
    one_a_line = False
    with suppress(ValueError, RecursionError):
        one_a_line = isinstance(_DECODER.decode(sample.lstrip().partition("\n")[0]), tuple)
    names: dict[str, object] = {}
    try:
        for _, pairs in _values(iter([sample]), name, 1, one_a_line):
            names.update(dict.fromkeys(dict(pairs)) if isinstance(pairs, tuple) else {})
    except InputError:
        if not names:
            raise
    if not names:
        raise InputError(f"{name} is empty: it has no records with fields. Check the step that wrote it.")
    return Records(tuple(names), one_a_line)


def _some(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    size = 0
    for row in islice(rows, _BATCH_ROWS):
        yield row
        if (size := size + sum(map(len, row[1]))) > ROW_LIMIT:
            return


def _cells(pairs: Any, keys: list[str], weight: str | None, decimal: str) -> list[str]:
    if not isinstance(pairs, tuple):
        raise Unreadable('this value is not a record. Write each row as {"column": value, ...}.')
    record = dict(pairs)
    if len(record) < len(pairs):
        names = [name for name, _ in pairs]
        for name in [*keys, weight]:
            if name is not None and names.count(name) > 1:
                raise Unreadable(f"this record has {shown(name)} more than once. Rename all but one.")
    cells = [key_text(record.get(name), name) for name in keys]
    if weight is not None:
        value = record.get(weight)
        if isinstance(value, list | tuple):
            raise Unreadable(f"column {shown(weight)} holds a nested value. Give each row one number.")
        fractional = isinstance(value, float) and value == value
        cells.append(repr(value).replace(".", decimal) if fractional else key_text(value, weight))
    return cells


def _values(text: Iterator[str], name: str, line: int, one_a_line: bool) -> Numbered:
    return _line_values(Lines(text, name, line)) if one_a_line else _Scanner(text, name).values()


def _invalid(error: Exception) -> Unreadable:
    reason = error.msg.removesuffix(" at") if isinstance(error, json.JSONDecodeError) else "too deep or long"
    return Unreadable(f"this is not valid JSON ({reason}). Repair the record, or get a complete copy.")


def _line_values(lines: Lines) -> Numbered:
    while (line := lines.line()) is not None:
        if line.strip():
            try:
                yield lines.number - 1, _DECODER.decode(line)
            except (ValueError, RecursionError) as error:
                raise _invalid(error).at(lines.place(lines.number - 1)) from None


class _Scanner:
    """Records laid out in any way, in arrays or bare, read without holding more than a few of them."""

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._text, self._at, self._line = "", 0, 1

    def values(self) -> Numbered:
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
        except Unreadable as fault:
            raise fault.at(f"{self._name}, line {self._line}") from None

    def _value(self) -> tuple[int, Any]:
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
                    raise Unreadable(f"{_invalid(error)} Or else {TOO_LONG}") from None
                if not self._extend():
                    raise _invalid(error) from None
        if end - self._at > ROW_LIMIT:
            raise Unreadable(TOO_LONG)
        line = self._line
        self._advance(end)
        return line, value

    def _take(self, character: str) -> bool:
        found = self._next_character() == character
        self._at += found
        return found

    def _next_character(self) -> str:
        while True:
            self._advance(_SPACE.match(self._text, self._at).end())  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def _advance(self, end: int) -> None:
        self._line += self._text.count("\n", self._at, end)
        self._at = end

    def _extend(self) -> bool:
        piece = next(self._pieces, "")
        self._text, self._at = self._text[self._at :] + piece, 0
        return bool(piece)
