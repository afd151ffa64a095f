"""The cells that a format hands over, and what can be done with a column of them, in a list or in a buffer."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import repeat
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from hri import _kernel
from hri._input.columns import ListColumn, SpanColumn
from hri._kernel.hashes import utf8
from hri._readers.conditions import Condition
from hri._readers.numbers import Parsed, parse_spans, parse_weights
from hri._readers.report import InputError
from hri._util.feedback import shown
from hri._util.typing import Array, Bools, Indices, Int64s, Uint8s

if TYPE_CHECKING:
    from hri._readers.checker import Checked

TextColumn: TypeAlias = ListColumn | SpanColumn
# The words to look out for, each with a number from 1 to 255. Any other cell has the tag 0.
Tags: TypeAlias = Mapping[str, int]


class AsciiColumn(SpanColumn):
    """Spans that are known to be ASCII, and so to need no normalising."""


@dataclass(frozen=True)
class Fields:
    """The columns to read. Several columns of `times` are joined into one."""

    keys: Sequence[str]
    times: Sequence[str] = ()
    where: Sequence[Condition] = ()
    weight: str | None = None

    @property
    def names(self) -> list[str]:
        """All of them, in the order of the columns of `Cells`."""
        tested = (condition.column for condition in self.where)
        return [*self.keys, *self.times, *tested, *([] if self.weight is None else [self.weight])]

    def renamed(self, rename: Callable[[str], str]) -> Fields:
        where = [replace(condition, column=rename(condition.column)) for condition in self.where]
        weight = None if self.weight is None else rename(self.weight)
        return Fields(list(map(rename, self.keys)), list(map(rename, self.times)), where, weight)


@dataclass
class Cells:
    """Some rows as a format hands them over: a column of raw text for each field, and how to name a row's place.

    Weights that came as numbers, and need no check, have no column. They are `numbers`, beside a mask of the nulls.
    """

    columns: Sequence[TextColumn]
    place: Callable[[int], str] = str
    numbers: tuple[Array, Bools] | None = None
    checked: Checked | None = None


def clean_key(text: str) -> str:
    """Trim a key and put it in NFC, as is done to every key cell."""
    return unicodedata.normalize("NFC", text.strip())


def key_text(value: object, column: str, float_digits: int = 53) -> str:
    """The text that is the same key as a typed value; empty if the value is missing."""
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float | Decimal):
        if not math.isfinite(value) or value != int(value):
            problem = "is not a whole number"
        elif isinstance(value, float) and abs(value) >= 2**float_digits:
            problem = "is a float so large that it may have lost digits"
        else:
            return str(int(value))
    elif isinstance(value, datetime.datetime):
        if value.tzinfo is None and value.time() == datetime.time():
            return value.date().isoformat()
        problem = "has a time of day or a time zone"
    elif isinstance(value, datetime.date):
        return value.isoformat()
    elif isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            problem = "is not UTF-8 text"
    else:
        problem = "is not a single text, number or date"
    cause = f"{shown(str(value))} in column {shown(column)} {problem}, so it cannot be a key."
    raise InputError(cause, "Save the column as text.")


# One column, in a list or in a buffer


def _texts(column: ListColumn) -> list[str]:
    return cast("list[str]", column.values)


def text_at(column: TextColumn, row: int) -> str:
    return str(column.take(slice(row, row + 1)).items()[0])


def _tag_spans(column: SpanColumn, tags: Tags) -> tuple[Uint8s, bool]:
    return _kernel.tag_spans(column.data, column.starts, column.ends, {utf8(word): tag for word, tag in tags.items()})


def tagged(column: TextColumn, tags: Tags) -> Uint8s:
    if isinstance(column, SpanColumn):
        return _tag_spans(column, tags)[0]
    if tags.keys().isdisjoint(texts := _texts(column)):
        return np.zeros(len(texts), np.uint8)
    return np.fromiter(map(tags.get, texts, repeat(0)), np.uint8, len(texts))


def cleaned(column: TextColumn, tags: Tags) -> tuple[TextColumn, Uint8s]:
    """The column with every cell trimmed and in NFC, and each one's tag."""
    if isinstance(column, AsciiColumn):
        found, may_have_spaces = _tag_spans(column, tags)
        if not may_have_spaces:
            return column, found
    if isinstance(column, SpanColumn):
        column = _cleaned_spans(column)
    else:
        texts = _texts(column)
        column = ListColumn(list(map(str.strip if "".join(texts).isascii() else clean_key, texts)))
    return column, tagged(column, tags)


def _cleaned_spans(column: SpanColumn) -> SpanColumn:
    data, starts, ends = column.data, column.starts.astype(np.int64), column.ends.astype(np.int64)
    unsure, more = _kernel.trim_spans(data, starts, ends), bytearray()
    for row, text in zip(unsure.tolist(), SpanColumn(data, starts[unsure], ends[unsure]), strict=True):
        if (clean := clean_key(text)) != text:
            starts[row] = len(data) + len(more)
            more += utf8(clean)
            ends[row] = len(data) + len(more)
    return SpanColumn(np.append(data, np.frombuffer(more, np.uint8)) if more else data, starts, ends)


def plain(columns: Sequence[TextColumn], words: list[bytes], has_numbers: bool) -> Int64s | None:
    """The kernel's `plain_cells`, for columns that a scanner found in one block of ASCII. Any others give None."""
    spans = [column for column in columns if isinstance(column, AsciiColumn) and column.starts.dtype == np.int64]
    if len(spans) < len(columns) or any(column.data is not spans[0].data for column in spans):
        return None
    edges: list[Any] = [(column.starts, column.ends) for column in spans]
    return _kernel.plain_cells(spans[0].data, edges, words, has_numbers)


def numbers_in(column: TextColumn, gaps: Bools, mark: str, integral: bool) -> Parsed:
    if isinstance(column, SpanColumn):
        return parse_spans(column, gaps, mark, integral)
    texts = ["0" if gap else text for text, gap in zip(_texts(column), gaps.tolist(), strict=True)]
    return parse_weights(texts, mark, integral)


def only(column: TextColumn, rows: Indices) -> TextColumn:
    if isinstance(column, SpanColumn):
        return type(column)(column.data, column.starts[rows], column.ends[rows])
    return ListColumn(list(map(column.values.__getitem__, rows.tolist())))


def as_spans(column: TextColumn) -> SpanColumn:
    if isinstance(column, SpanColumn):
        return column
    texts = _texts(column)
    edges = np.cumsum([0, *(len(text if text.isascii() else utf8(text)) for text in texts)], dtype=np.int64)
    return SpanColumn(_kernel.padded_utf8(texts), edges[:-1], edges[1:])


def joined_with_spaces(left: SpanColumn, right: SpanColumn) -> SpanColumn:
    sides = ((side.data, side.starts.astype(np.int64), side.ends.astype(np.int64)) for side in (left, right))
    data, edges = _kernel.join_spans(*next(sides), *next(sides))
    return SpanColumn(data, edges[:-1], edges[1:])


def start_with(column: TextColumn, start: str) -> Bools:
    spans = as_spans(column)
    ends = spans.starts + np.minimum(spans.ends - spans.starts, len(utf8(start)), dtype=spans.starts.dtype)
    return tagged(SpanColumn(spans.data, spans.starts, ends), {start: 1}) > 0
