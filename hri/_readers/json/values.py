"""Finding the JSON values in a text, each with its line."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

from hri._kernel.common import DEEPEST_JSON
from hri._readers.report import Unreadable
from hri._readers.sources.lines import ROW_LIMIT, TOO_LONG, Lines

# Objects become tuples of pairs, since a dict would hide a repeated name.
DECODER = json.JSONDecoder(object_pairs_hook=tuple)
_STRING_OR_BRACKET = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[\[\]{}]')
_NOT_SPACE = re.compile(r"[^ \t\n]")

Numbered: TypeAlias = Iterator[tuple[int, object]]


def json_values(text: Iterator[str], name: str, line: int, one_a_line: bool) -> Numbered:
    return _line_values(Lines(text, name, line)) if one_a_line else _Scanner(text, name).values()


def _invalid(error: Exception) -> Unreadable:
    if isinstance(error, RecursionError):
        return _too_deep()
    reason = error.msg.removesuffix(" at") if isinstance(error, json.JSONDecodeError) else "a number is too long"
    return Unreadable(f"this is not valid JSON ({reason}).", "Repair the record, or get a complete copy.")


def _too_deep() -> Unreadable:
    return Unreadable(f"this JSON is nested deeper than the limit of {DEEPEST_JSON} levels.", "Flatten it.")


def _check_depth(text: str) -> None:
    if text.count("{") + text.count("[") > DEEPEST_JSON:
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(text):
            depth += (token[0] in "[{") - (token[0] in "]}")
            if depth > DEEPEST_JSON:
                raise _too_deep()


def value_of(line: str) -> object:
    _check_depth(line)
    try:
        return DECODER.decode(line)
    except (ValueError, RecursionError) as error:
        raise _invalid(error) from None


def _line_values(lines: Lines) -> Numbered:
    """These are only for finding names, so a line that is not JSON is passed over."""
    while (line := lines.line()) is not None:
        with suppress(Unreadable):
            yield lines.number - 1, value_of(line)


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

    def _value(self) -> tuple[int, object]:
        self._next_character()
        while True:
            try:
                value, end = DECODER.raw_decode(self._text, self._at)
                break
            except (ValueError, RecursionError) as error:
                # More text can mend only a fault on the last line: no JSON token holds a line break.
                if not isinstance(error, json.JSONDecodeError) or self._text.find("\n", error.pos) >= 0:
                    raise _invalid(error) from None
                if len(self._text) - self._at > ROW_LIMIT:
                    raise Unreadable(f"{_invalid(error).cause} Or else {TOO_LONG}") from None
                if not self._extend():
                    raise _invalid(error) from None
        if end - self._at > ROW_LIMIT:
            raise Unreadable(TOO_LONG)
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
